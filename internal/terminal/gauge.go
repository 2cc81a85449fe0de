package terminal

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// Gauges are for displays that refresh every second, so they read as little of the tables as they can.

// A TerminalGauge is the part of a terminal's tables that changes with its traffic.
type TerminalGauge struct {
	Addr                   msg.Addr
	Sent, Received, Errors uint32
	Queued                 uint32 // Output not yet completed, for its whole group.
	Limit                  uint32 // The limit of the priority that has most queued; 0 if nothing is queued.
	Held                   uint32 // Items in its holding queues.
	Receiver               uint16 // The primary receiver's ZLU, if that is on this node.
	Interface              uint16
	Port                   uint8

	Enabled, Activated, Up bool
	Full                   bool // Its output of some priority is at the limit.
	Association            bool
	Leader                 bool // Its group's input comes from its address.
	Name                   [30]byte
}

// TerminalGauges reads every terminal's gauge, by ZLU.
func (ts *Terminals) TerminalGauges() ([]TerminalGauge, error) { return Collect(ts, View.gauge) }

// gauge takes each direction's counters from the LTT if that direction is multiplexed, and otherwise from the PTT.
func (s View) gauge(t Ref) (g TerminalGauge, _ error) {
	ltt, ptt, receiver := t.LTT, t.PTT, &t.PTT.PTZPRCVR
	g.Addr, g.Name, g.Interface, g.Port = t.Addr, get(s, &ltt.LTNAME), get(s, &ltt.LTMUX), get(s, &ltt.LTPORT)
	g.Sent, g.Received, g.Errors = get(s, &ptt.PTTXCT), get(s, &ptt.PTRXCT), get(s, &ptt.PTERCT)
	g.Leader = get(s, &ptt.PTZLU) == t.Addr.ZLU()
	g.Enabled, g.Activated, g.Up = s.stateOf(t)
	flags := get(s, &ltt.LTFLAG)
	if flags&tables.LTFlagIMX != 0 {
		g.Received, g.Errors, receiver = get(s, &ltt.LTRXCT), g.Errors+get(s, &ltt.LTERCT), &ltt.LTZPRCVR
	}
	if flags&tables.LTFlagOMX != 0 {
		g.Sent, g.Errors = get(s, &ltt.LTTXCT), get(s, &ltt.LTERCT)
	}
	if to := get(s, receiver); to.ZLU != 0 && s.Here(to.Node) {
		g.Receiver = s.Expand(to).ZLU()
	}
	if record := s.lterm(t.PTTIndex); record != nil {
		g.Association = record.Kind == tables.LTERMAssociation
	}
	if s.HeldBytes() != 0 {
		g.Held = uint32(holds(ltt))
	}
	most := uint32(0)
	for p := range msg.Priorities {
		if level := uint32(s.states[t.PTTIndex].messages[p].level()); level > 0 {
			limit := get(s, &outputQueue(ptt, p).QLIMIT)
			g.Queued, g.Full = g.Queued+level, g.Full || level >= limit
			if level > most {
				most, g.Limit = level, limit
			}
		}
	}
	return g, nil
}

// ResetCounters zeroes the counts of control writes, messages and errors in a terminal's LTT
// and PTT, all in one change. Traffic that is counted during the change may be zeroed too.
func (ts *Terminals) ResetCounters(addr msg.Addr) error {
	return ts.AmendOne(addr, func(e Edit, t Ref) error {
		l, p := t.LTT, t.PTT
		// Not with alter: a byte that is 0 now may not be when the change is applied.
		for _, counter := range [...]*uint32{&l.LTCWCT, &l.LTTXCT, &l.LTRXCT, &l.LTERCT, &p.PTCWCT, &p.PTTXCT, &p.PTRXCT, &p.PTERCT} {
			set(e, counter, 0)
		}
		return nil
	})
}
