package terminal

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

var Uncount = uncount

// BumpConfigVersion is the last step of every change to the ports and terminals.
func (ts *Terminals) BumpConfigVersion(e *queue.Edit) {
	queue.Set(e, &ts.control.configVersion, ts.control.configVersion+1)
}

// CountUnsent leaves the counts as a sender does that has died between counting output for a PTT and committing it.
func (ts *Terminals) CountUnsent(ptt int) {
	ts.states[ptt].messages[msg.High].in.Add(1)
	ts.states[ptt].units.in.Add(1)
	ts.control.output.in.Add(2)
	ts.control.miscounted.Add(1)
}

// CountCompleted counts a PTT's messages of high priority as completed.
func (ts *Terminals) CountCompleted(ptt int, messages uint32) {
	ts.states[ptt].messages[msg.High].out.Add(messages)
}

// CountedMessages returns how many messages of high priority are counted as waiting for a PTT.
func (ts *Terminals) CountedMessages(ptt int) int { return ts.states[ptt].messages[msg.High].level() }

// Reserve counts a message of size bytes for a PTT, whatever the limits.
func (ts *Terminals) Reserve(ptt, size int) {
	ts.reserve(new(ts.reservationFor(&msg.Outgoing{Envelope: msg.Envelope{PTT: uint16(ptt)}, Exempt: true}, 0, size)))
}

// SkipSerials moves on the serial numbers of spooled output.
func (x *Server) SkipSerials(n uint64) { x.lastSerial += n }
