package terminal

import (
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// Start completes the tables that the compiler has made.
func (ts *Terminals) Start() error {
	b := ts.core.Tables
	for i := range int(b.Header().HLTMAX) {
		ltt := b.LTT(i)
		ltt.LTZPRCVR = ts.core.Receiver(ltt.LTZPRCVR)
		openHolding(ltt)
	}
	for i := range b.PTTs() {
		ptt := &b.PTTs()[i]
		ptt.PTZPRCVR = ts.core.Receiver(ptt.PTZPRCVR)
	}
	return nil
}

// Release undoes what the process in slot was in the middle of.
func (ts *Terminals) Release(slot int) {
	if ts.core.HoldsLock(slot) {
		// Replaying its change may have overwritten what a driver had set since.
		atomic.AddUint64(&ts.control.configVersion, 1)
		ts.setRequests(0)
	}
	if ts.core.Holder(queue.Monitor) == slot {
		ts.standDown()
	}
	its := &ts.control.slots[slot]
	if its.reserving.Load() != 0 { // It may have counted output that it never committed.
		its.reserving.Store(-1) // Recount need not wait for it, and a second recovery still comes here.
		shm.CrashPoint("recover.admitting")
		ts.control.miscounted.Add(1)
		its.reserving.Store(0)
	}
	its.deferred.Store(0)
	ts.recountDeferred()
}

// Wake makes the Server, and those who wait to reconfigure, look again.
func (ts *Terminals) Wake() { ts.core.Signal(&ts.control.reconfigured) }

// standDown has the tables say that nothing is being served.
func (ts *Terminals) standDown() {
	b := ts.core.Tables
	for i := range b.PTTs() {
		if ptt := &b.PTTs()[i]; ptt.PTDRST&tables.StateUp != 0 {
			ptt.PTTXQC.QNMSG, ptt.PTTXQC.QBYTES = 0, 0
			shm.CrashPoint("monitor.lowering")
			setState(ptt, tables.StateUp, false) // Last, since it tells a recoverer what is left to do.
		}
	}
	for i := range b.Ports() {
		port := &b.Ports()[i]
		port.State, port.Connected, port.Unacknowledged = tables.PortStopped, 0, 0
	}
	for i := range b.IFTs() {
		if ift := &b.IFTs()[i]; ift.State == tables.InterfaceRunning {
			ift.State = tables.InterfaceNotStarted
		}
	}
}

// References yields the lists of receivers, and the holding queues.
func (ts *Terminals) References(yield func(queue.Reference) bool) {
	b, more := ts.core.Tables, true
	list := func(kind saved.Kind, i int, list *uint64, name func() string) {
		more = more && yield(queue.Reference{Subscribers: list, Place: saved.Place{Kind: kind, Index: i}, Name: name})
	}
	list(saved.OfEvents, 0, &b.Header().DSC_ercvrs, func() string { return "the header" })
	for i := range b.PTTs() {
		ptt, name := &b.PTTs()[i], func() string { return fmt.Sprint("PTT ", i) }
		list(saved.OfPTT, i, &ptt.PTZSHRCVRS, name)
		list(saved.OfControl, i, &ptt.PTZSHCTLRCVRS, name)
	}
	for i := 0; more && b.LTT(i) != nil; i++ {
		ltt := b.LTT(i)
		list(saved.OfLTT, i, &ltt.LTZSHRCVRS, func() string { return fmt.Sprint("terminal ", ltt.LTZLU) })
		for n := range 1 + HoldingQueues {
			more = more && yield(queue.Reference{
				Chain: holding(ltt, n), Place: saved.Place{Kind: saved.InHolding, Index: i*(1+HoldingQueues) + n},
				Name: func() string { return fmt.Sprintf("holding queue %d of terminal %d", n, ltt.LTZLU) },
			})
		}
	}
}
