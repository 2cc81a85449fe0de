package msg

import (
	"cmp"
	"encoding/binary"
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
}

// A Message is what a reader gets.
type Message struct {
	Envelope
	From        Addr
	Data        []byte
	Redelivered bool
}

// In the segment an envelope has up to four units. Those at its end that are all zero are left out.
//
//	0      1      2        4      8    16     24        32       40        44    46     47
//	+------+------+--------+------+----+------+---------+--------+---------+-----+------+-------------------+
//	| type | mode | status | tags | to | call | replyTo | origin | session | PTT | life | request, priority |
//	+------+------+--------+------+----+------+---------+--------+---------+-----+------+-------------------+
//	48      56     57       58        64
//	+-------+------+--------+---------+
//	| login | hops | direct | padding |
//	+-------+------+--------+---------+
const (
	EnvelopeUnit     = 16 // Enough for tags and a topic.
	CallEnvelopeSize = 32
	EnvelopeSize     = 48
	LongEnvelopeSize = 64
)

var native = binary.NativeEndian

// Size returns the bytes that Encode needs.
func (e *Envelope) Size() int {
	switch {
	case e.Login|uint64(e.Hops) != 0 || e.Direct:
		return LongEnvelopeSize
	case uint64(e.Origin)|uint64(e.Session|uint32(e.PTT|uint16(e.Life|uint8(e.Request)|uint8(e.Priority)))) != 0:
		return EnvelopeSize
	case e.Call|uint64(e.ReplyTo) != 0:
		return CallEnvelopeSize
	case uint64(e.To)|uint64(e.Tags[0]|e.Tags[1]|uint16(e.Status)|uint16(e.Type|e.Mode)) != 0:
		return EnvelopeUnit
	}
	return 0
}

// Encode fills b, which has one unit or more.
func (e *Envelope) Encode(b []byte) {
	native.PutUint64(b[8:], uint64(e.To))
	b[0], b[1] = e.Type, e.Mode
	native.PutUint16(b[2:], uint16(e.Status))
	native.PutUint16(b[4:], e.Tags[0])
	native.PutUint16(b[6:], e.Tags[1])
	if len(b) < CallEnvelopeSize {
		return
	}
	native.PutUint64(b[16:], e.Call)
	native.PutUint64(b[24:], uint64(e.ReplyTo))
	if len(b) < EnvelopeSize {
		return
	}
	native.PutUint64(b[32:], uint64(e.Origin))
	native.PutUint32(b[40:], e.Session)
	native.PutUint16(b[44:], e.PTT)
	b[46], b[47] = e.Life, uint8(e.Request)<<2|uint8(e.Priority)
	if len(b) == LongEnvelopeSize {
		native.PutUint64(b[48:], e.Login)
		if b[56], b[57] = e.Hops, 0; e.Direct {
			b[57] = 1
		}
	}
}

// Decode undoes Encode. e must be zero.
func (e *Envelope) Decode(b []byte) {
	e.To = Addr(native.Uint64(b[8:]))
	e.Type, e.Mode, e.Status = b[0], b[1], int16(native.Uint16(b[2:]))
	e.Tags = [2]uint16{native.Uint16(b[4:]), native.Uint16(b[6:])}
	if len(b) < CallEnvelopeSize {
		return
	}
	e.Call, e.ReplyTo = native.Uint64(b[16:]), Addr(native.Uint64(b[24:]))
	if len(b) < EnvelopeSize {
		return
	}
	e.Origin, e.Session = Addr(native.Uint64(b[32:])), native.Uint32(b[40:])
	e.PTT, e.Life, e.Request, e.Priority = native.Uint16(b[44:]), b[46], Request(b[47]>>2), min(Priority(b[47]&3), Priorities-1)
	if len(b) == LongEnvelopeSize {
		e.Login, e.Hops, e.Direct = native.Uint64(b[48:]), b[56], b[57] != 0
	}
}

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
