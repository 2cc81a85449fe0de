package saved

import (
	"cmp"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// NewMessage returns m as it is saved at a place. Its Data is m's.
//
// The format gives three fields a second use: Call has the login of input or status, and
// in transit, Circuit and Life have the hops and the choice of direct output.
func NewMessage(at Place, m *msg.Message) *Message {
	out := &Message{At: at, From: uint64(m.From), Data: m.Data}
	if m.Envelope == (msg.Envelope{}) {
		return out
	}
	out.Envelope = new(NewEnvelope(&m.Envelope))
	return out
}

// NewEnvelope returns m as NewMessage saves it.
func NewEnvelope(m *msg.Envelope) Envelope {
	out := Envelope{
		Type: m.Type, Mode: m.Mode, Request: uint8(m.Request), Priority: uint8(m.Priority), Status: m.Status, Tags: m.Tags,
		Call: cmp.Or(m.Login, m.Call), ReplyTo: uint64(m.ReplyTo), To: uint64(m.To), Origin: uint64(m.Origin),
		Session: m.Session, Circuit: cmp.Or(uint16(m.Hops), m.PTT), Life: m.Life,
		Failures: m.Failures, Time: m.Time, Expires: m.Expires, Deadline: m.Deadline, Queue: uint64(m.Queue), Headers: string(m.Headers),
	}
	if m.Direct {
		out.Life = 1
	}
	return out
}

// Restored undoes NewMessage.
func (m *Message) Restored() *msg.Message {
	out, e := &msg.Message{From: msg.Addr(m.From), Data: m.Data}, m.Envelope
	if out.Again = m.Again; e == nil {
		return out
	}
	out.Envelope = msg.Envelope{
		Type: e.Type, Mode: e.Mode, Request: msg.Request(e.Request), Priority: min(msg.Priority(e.Priority), msg.Priorities-1),
		Status: e.Status, Tags: e.Tags, Call: e.Call, ReplyTo: msg.Addr(e.ReplyTo), To: msg.Addr(e.To), Origin: msg.Addr(e.Origin),
		Session: e.Session, PTT: e.Circuit, Life: e.Life,
		Failures: e.Failures, Time: e.Time, Expires: e.Expires, Deadline: e.Deadline, Queue: msg.Addr(e.Queue), Headers: msg.Headers(e.Headers),
		Again: m.Again,
	}
	if m.At.Kind == InTransit {
		out.PTT, out.Life, out.Hops, out.Direct = 0, 0, uint8(e.Circuit), e.Life != 0
	}
	if out.FromTerminal() && out.ReplyTo == 0 {
		out.Call, out.Login = 0, e.Call
	}
	return out
}

// Unsound returns the error for a save whose contents contradict each other.
func Unsound(what string) error {
	return errs.Invalid.Errorf("the save has the right checksum, but %s; use another copy", what)
}

// These say how a save can be unsound, where several packages may find it so.
var (
	ErrMismatch = Unsound("its state does not match its tables")
	ErrNowhere  = Unsound("it has a message that belongs nowhere")
)
