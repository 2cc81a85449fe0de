package ldm

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/tables"
)

// What is here is for an onlooker that comes back every second, so it reads as little as it can.

// A TerminalGauge is the part of a terminal's tables that changes with its traffic.
type TerminalGauge struct {
	Addr                   Addr
	Sent, Received, Errors uint32
	Queued                 uint32 // Output not yet completed, for its whole group.
	Limit                  uint32 // Of the priority that has most of that; 0 if there is none.
	Held                   uint32 // Items in its holding queues.
	Receiver               uint16 // The primary one's ZLU, if it is on this node.
	Interface              uint16
	Port                   uint8

	Enabled, Activated, Up bool
	Full                   bool // Its output of some priority is at the limit.
	Association            bool
	Leader                 bool // The one of its group that input comes from.
	Name                   [30]byte
}

// TerminalGauges reads every terminal's gauge, by ZLU.
func (a *Attachment) TerminalGauges() ([]TerminalGauge, error) {
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	list := make([]TerminalGauge, 0, len(a.circuits))
	const stretch = 64 // Terminals in a snapshot: few, so that a run of updates cannot starve it.
	for first := 1; first < int(a.firstZLU); first += stretch {
		before := len(list)
		err := a.inspect(func(s snapshot) error {
			list = list[:before]
			for zlu := first; zlu < min(first+stretch, int(a.firstZLU)); zlu++ {
				if t, err := s.terminalAt(uint16(zlu)); err != nil {
					return err
				} else if t.addr != 0 {
					list = append(list, TerminalGauge{})
					s.gauge(t, &list[len(list)-1])
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// gauge takes each direction's counters from the LTT if that is multiplexed, and otherwise the PTT.
func (s snapshot) gauge(t terminal, g *TerminalGauge) {
	ltt, ptt, receiver := t.ltt, t.ptt, &t.ptt.PTZPRCVR
	g.Addr, g.Name, g.Interface, g.Port = t.addr, get(s, &ltt.LTNAME), get(s, &ltt.LTMUX), get(s, &ltt.LTPORT)
	g.Sent, g.Received, g.Errors = get(s, &ptt.PTTXCT), get(s, &ptt.PTRXCT), get(s, &ptt.PTERCT)
	g.Leader = get(s, &ptt.PTZLU) == t.addr.ZLU()
	g.Enabled, g.Activated, g.Up = s.stateOf(t)
	flags := get(s, &ltt.LTFLAG)
	if flags&tables.LTFlagIMX != 0 {
		g.Received, g.Errors, receiver = get(s, &ltt.LTRXCT), g.Errors+get(s, &ltt.LTERCT), &ltt.LTZPRCVR
	}
	if flags&tables.LTFlagOMX != 0 {
		g.Sent, g.Errors = get(s, &ltt.LTTXCT), get(s, &ltt.LTERCT)
	}
	if to := get(s, receiver); to.ZLU != 0 && s.here(to.Node) {
		g.Receiver = s.expand(to).ZLU()
	}
	if record := s.lterm(t.circuit); record != nil {
		g.Association = record.Kind == tables.LTERMAssociation
	}
	if s.control.kept != 0 {
		g.Held = uint32(holds(ltt))
	}
	most := uint32(0)
	for p := range priorities {
		if level := uint32(s.circuits[t.circuit].messages[p].level()); level > 0 {
			limit := get(s, &outputQueue(ptt, p).QLIMIT)
			g.Queued, g.Full = g.Queued+level, g.Full || level >= limit
			if level > most {
				most, g.Limit = level, limit
			}
		}
	}
}

// A Feed is one sender's lane to a program's queue.
type Feed struct {
	Queue  int // Its ZLU.
	Slot   int // Negative if the sender has gone.
	Queued int
}

// Holdings say who has what, beyond what a Status does. Bytes are estimates.
type Holdings struct {
	Readers map[int][]int // Slots, by ZLU.
	Feeds   []Feed

	// Pool bytes outside programs' queues.
	Output, Delayed, Kept, Remote int64
}

// Holdings reads them.
func (a *Attachment) Holdings() (Holdings, error) {
	if err := a.enter(false); err != nil {
		return Holdings{}, err
	}
	defer a.life.RUnlock()
	h := Holdings{
		Readers: map[int][]int{}, Output: int64(a.control.output.level()) * outputUnit, Delayed: a.control.delayed.Load(),
		Kept: int64(atomic.LoadUint64(&a.control.kept)), Remote: a.loadOf(a.remoteQueue()).bytes,
	}
	for seat := range a.seats {
		if holder := a.holder(seat); a.present(holder.slot()) && holder.queue() < len(a.zlus) {
			zlu := int(a.firstZLU) + holder.queue()
			h.Readers[zlu] = append(h.Readers[zlu], holder.slot())
		}
	}
	for i := range a.lanesUsed() {
		if s := a.laneState(i); s.feeds(s.queue()) && s.queue() < len(a.zlus) {
			feed := Feed{int(a.firstZLU) + s.queue(), nobody, a.lanes[i].backlog()}
			if s.owned() {
				feed.Slot = s.owner()
			}
			h.Feeds = append(h.Feeds, feed)
		}
	}
	return h, nil
}

// Progress counts the messages that have left the lanes of the program at a ZLU,
// which wraps, and those that it has yet to consume.
func (a *Attachment) Progress(zlu int) (taken uint32, queued int) {
	q := zlu - int(a.firstZLU)
	if q < 0 || q >= len(a.zlus) || a.enter(false) != nil {
		return 0, 0
	}
	defer a.life.RUnlock()
	for i := range a.lanesOf(q) {
		l := &a.lanes[i]
		taken, queued = taken+l.cursorAt().Count()-l.counted.Load(), queued+l.backlog()
	}
	return taken + uint32(a.queues[q].total.Load()), queued + a.inTrays(q)
}

// HoldsLock reports whether the process in slot has the table lock.
func (a *Attachment) HoldsLock(slot int) bool {
	if a.enter(false) != nil {
		return false
	}
	defer a.life.RUnlock()
	holder, held := a.control.tableLock.Holder()
	return held && holder == slot
}
