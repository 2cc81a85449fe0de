package terminal

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// Start fills in what the table compiler could not know: the receivers' checksums and the holding queues' limits.
func (ts *Terminals) Start() error {
	b := ts.core.Tables
	for i := range int(b.Header().HLTMAX) {
		ltt := b.LTT(i)
		ltt.LTZPRCVR = ts.core.ResolveReceiver(ltt.LTZPRCVR)
		openHolding(ltt)
	}
	for i := range b.PTTs() {
		ptt := &b.PTTs()[i]
		ptt.PTZPRCVR = ts.core.ResolveReceiver(ptt.PTZPRCVR)
	}
	return nil
}

// Release undoes what the process in slot was in the middle of.
func (ts *Terminals) Release(slot int) {
	if ts.core.HoldsLock(slot) {
		// Replaying its change may have overwritten fields that a driver has set since, so the monitor must look again.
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

// Wake makes the Server and any waiting requests look again. It may be called after Close.
func (ts *Terminals) Wake() { ts.core.Signal(&ts.control.reconfigured) }

// standDown marks every terminal, port and interface as not served, once there is no monitor.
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

// SaveState adds each PTT's numbering of its connections, and each master's next slave.
func (ts *Terminals) SaveState(state *saved.State) {
	for i := range ts.states {
		state.Circuits = append(state.Circuits, saved.Circuit{Session: ts.states[i].session.Load(), Turn: ts.states[i].turn.Load()})
	}
}

// SaveMessages writes the output that is spooled, and then what the monitor has yet to take.
func (ts *Terminals) SaveMessages(s *queue.Saving) error {
	var e queue.Entry
	for _, sp := range slices.DeleteFunc(ts.spooled(), ts.isDuplicate) {
		if err := ts.load(sp, &e); err != nil {
			return sp.damaged(err)
		} else if err := s.Put(saved.Place{Kind: saved.InOutput}, &e, nil); err != nil {
			return err
		}
	}
	return s.EachQueued(queue.OutputQueue, func(e *queue.Entry) error { return s.Put(saved.Place{Kind: saved.InExchange}, e, nil) })
}

// Restore puts back what SaveState and SaveMessages wrote, and clears the tables' record of processes and connections.
func (ts *Terminals) Restore(r *queue.Restoring) error {
	if len(r.State.Circuits) != len(ts.states) {
		return saved.ErrMismatch
	}
	b := ts.core.Tables
	b.Header().HCSTATE, b.Header().HCSWAIT = min(b.Header().HCSTATE, 0), 0
	ts.standDown()
	for i, c := range r.State.Circuits {
		ts.states[i].session.Store(c.Session)
		ts.states[i].turn.Store(c.Turn)
	}
	var serial uint64
	restore := func(m *saved.Message) error {
		out := m.Restored()
		if out.Type != msg.TypeTransmit || int(out.PTT) >= len(ts.states) {
			return saved.Unsound("it has output for no terminal")
		}
		ts.reserve(new(ts.reservationFor(&msg.Outgoing{Envelope: out.Envelope, Exempt: true}, 0, len(m.Data))))
		if m.At.Kind == saved.InExchange {
			return r.Enqueue(ts.core.SystemAddr(queue.OutputQueue), m)
		}
		serial++
		id, note := spoolID(out.PTT, serial)
		_, err := ts.core.Store(queue.Spooled, id, queue.Note{Short: note}, out)
		return err
	}
	r.Handle(saved.InOutput, restore)
	r.Handle(saved.InExchange, restore)
	r.Finally(func() {
		for i := 0; b.LTT(i) != nil; i++ { // A restored message has a new stamp; see holding.go.
			parts := &b.LTT(i).LTHLDQ
			parts.QFDATA = uint32(r.Stamp(queue.Stamp(parts.QFDATA)))
		}
	})
	return nil
}
