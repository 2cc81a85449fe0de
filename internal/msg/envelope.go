package msg

import (
	"cmp"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
)

// HP's message types.
const (
	TypeInput      = 1
	TypeData       = 2
	TypeTimer      = 3
	TypeOutput     = 4
	TypeEvent      = 5
	TypeCompletion = 6
	TypeResponse   = 7

	// These are ours.
	TypeStatus   = 16
	TypeTransmit = 17 // Output on its way to the monitor, which writes it to its terminal.
)

// The bits of HP's send modes, which say when the sender gets a response.
const (
	ModeOnFailure = 1 << iota
	ModeAlways
	ModeWithData
	ModeWait
)

// ValidMode reports whether mode is one of the combinations that HP allows.
func ValidMode(mode uint8) bool {
	switch mode {
	case 0, ModeOnFailure, ModeAlways, ModeOnFailure | ModeWithData, ModeOnFailure | ModeAlways | ModeWithData, ModeWait:
		return true
	}
	return false
}

// An Envelope is what a message carries besides its sender and data. Most messages have
// the zero Envelope, which takes no room.
type Envelope struct {
	Type    uint8 // 0 stands for TypeData.
	Mode    uint8
	Status  int16
	Tags    [2]uint16
	Call    uint64 // Matches a reply to its call.
	ReplyTo Addr   // The caller's reply queue.
	To      Addr   // The topic or terminal that the message was sent to.
	Origin  Addr   // The first sender of output that a multiplexer has relayed.
	Login   uint64 // The login that input or status belongs to; see package logon.

	Session  uint32 // The connection that input came by, or that output is meant for; 0 for any.
	PTT      uint16 // The index of that connection's physical terminal,
	Life     uint8  // and the low byte of its Life, which tells when it has been deleted.
	Request  Request
	Priority Priority

	// Only a message on its way to another node has these.
	Hops   uint8 // The nodes that have passed it on.
	Direct bool  // It is to bypass any outbound multiplexer there.

	Again    bool   // It is marked as redelivered, wherever it lies: it has been moved within its queue, or has come back after a cut.
	Failures uint16 // Readers that have died holding it, or have asked for it to be retried.

	// Times are Unix nanoseconds on the wall clock, which alone means the same after a restore and on another node.
	Time     int64 // When it was sent, if the sender asked for that.
	Expires  int64 // It is not delivered from then on.
	Deadline int64 // Its caller stops waiting then. It is delivered all the same.

	Queue   Addr   // Where it goes back to, while it waits to be retried.
	Missed  uint64 // The messages of its topic that its reader has missed just before it. It is never encoded.
	Headers Headers
}

// A Message is what a reader gets.
type Message struct {
	Envelope
	From        Addr
	Data        []byte
	Redelivered bool
}

// Expired reports whether the message's time to live is over.
func (e *Envelope) Expired() bool { return HasCome(e.Expires) }

// HasCome reports whether a time on the wall clock, where 0 means never, is now or past.
func HasCome(at int64) bool { return at != 0 && at <= clock.WallNow() }

// Sooner returns the earlier of two times, where 0 means never.
func Sooner(a, b int64) int64 { return int64(clock.Sooner(time.Duration(a), time.Duration(b))) }

// FromTerminal reports whether the message is a terminal's input or status.
func (e *Envelope) FromTerminal() bool { return e.Type == TypeInput || e.Type == TypeStatus }

// IsResponse reports whether the message says what became of another.
func (e *Envelope) IsResponse() bool { return e.Type == TypeResponse || e.Type == TypeCompletion }

// WantsResponse reports whether the sender asked to be told that the message was consumed
// with status, which is 0 if it was read.
func (e *Envelope) WantsResponse(status int16) bool {
	switch {
	case e.Type == TypeCompletion: // Its mode is that of the output that it answers.
		return false
	case status != 0:
		return e.Mode != 0 || e.ReplyTo != 0
	}
	return e.Mode&(ModeAlways|ModeWait) != 0 && e.Type != TypeOutput // For output, the multiplexer responds later.
}

// Response returns the response to m, and where it goes. Its From is 0 unless m was output.
func (m *Message) Response(status int16) (Outgoing, Addr) {
	h := Outgoing{Envelope: Envelope{Type: TypeResponse, Status: status, Tags: m.Tags, Call: m.Call}, Exempt: true}
	if m.Type == TypeTransmit || m.Type == TypeOutput {
		h.Type, h.Request, h.From = TypeCompletion, m.Request, m.To
	}
	if m.Origin != 0 { // The multiplexer that relayed m gets the response, and passes it on.
		h.Origin, h.Mode, h.ReplyTo = m.Origin, m.Mode, m.ReplyTo
		return h, m.From
	}
	return h, cmp.Or(m.ReplyTo, m.From)
}
