package remote

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Batch is messages from the head of one lane of queue.RemoteQueue.
type Batch struct {
	queue.RemoteHead
	Payload []byte

	// Only Load sets these.
	messages int
	expires  int64 // The first message's.
}

// A payload is a sequence of messages. It is little-endian, and independent of the segment's
// layout, since nodes may run different releases.
//
//	0      8      12      13
//	+------+------+-------+--------------------------+----------------------------+------+
//	| from | size | flags | envelope, if hasEnvelope | extension, if hasExtension | data |
//	+------+------+-------+--------------------------+----------------------------+------+
//
//	0      1      2        4      8      16        24   32       40        44        45         46     47
//	+------+------+--------+------+------+---------+----+--------+---------+---------+----------+------+--------+
//	| type | mode | status | tags | call | replyTo | to | origin | session | request | priority | hops | direct |
//	+------+------+--------+------+------+---------+----+--------+---------+---------+----------+------+--------+
//
//	0      8         16         24         26              28
//	+------+---------+----------+----------+---------------+---------+
//	| time | expires | deadline | failures | header length | headers |
//	+------+---------+----------+----------+---------------+---------+
//
// The first release drops a whole batch that has an extension, so only a node that says it reads them is sent one.
const (
	payloadHeader    = 13
	payloadEnvelope  = 48
	payloadExtension = 28 // Without the headers.
	maxOverhead      = payloadHeader + payloadEnvelope + payloadExtension + msg.MaxEncodedHeaders

	maxHops = 8 // Nodes that may pass a message on by a mapping. More would be a loop.
)

// The flags.
const (
	hasEnvelope = 1 << iota
	hasExtension
)

var little = binary.LittleEndian

// flagsOf says which parts a message with envelope e has, for a node that reads extensions or does not.
func flagsOf(e msg.Envelope, extensions bool) (flags uint8) {
	if extensions && (e.Time|e.Expires|e.Deadline != 0 || e.Failures != 0 || e.Headers != "") {
		flags = hasExtension
	}
	if e.Time, e.Expires, e.Deadline, e.Failures, e.Headers = 0, 0, 0, 0, ""; e != (msg.Envelope{}) {
		flags |= hasEnvelope
	}
	return flags
}

// payloadSize returns the bytes that appendPayload adds.
func payloadSize(m *msg.Message, flags uint8) int {
	size := payloadHeader + len(m.Data)
	if flags&hasEnvelope != 0 {
		size += payloadEnvelope
	}
	if flags&hasExtension != 0 {
		size += payloadExtension + len(m.Headers)
	}
	return size
}

func appendPayload(b []byte, v *queue.View, m *msg.Message, flags uint8) []byte {
	b = append(little.AppendUint32(little.AppendUint64(b, uint64(v.ToWire(m.From))), uint32(len(m.Data))), flags)
	if flags&hasEnvelope != 0 {
		b = appendEnvelope(b, v, &m.Envelope)
	}
	if flags&hasExtension != 0 {
		b = little.AppendUint64(little.AppendUint64(little.AppendUint64(b, uint64(m.Time)), uint64(m.Expires)), uint64(m.Deadline))
		b = append(little.AppendUint16(little.AppendUint16(b, m.Failures), uint16(len(m.Headers))), m.Headers...)
	}
	return append(b, m.Data...)
}

func appendEnvelope(b []byte, v *queue.View, e *msg.Envelope) []byte {
	b = append(b, e.Type, e.Mode)
	b = little.AppendUint16(little.AppendUint16(little.AppendUint16(b, uint16(e.Status)), e.Tags[0]), e.Tags[1])
	b = little.AppendUint64(b, e.Call)
	for _, addr := range [...]msg.Addr{e.ReplyTo, e.To, e.Origin} {
		b = little.AppendUint64(b, uint64(v.ToWire(addr)))
	}
	b = append(little.AppendUint32(b, e.Session), uint8(e.Request), uint8(e.Priority), e.Hops, 0)
	if e.Direct {
		b[len(b)-1] = 1
	}
	return b
}

var (
	errCutShort = errors.New("it is cut short")
	errOptions  = errors.New("its options are unknown")
)

// cutPayload decodes the first message of b into m, and returns the rest. b comes from the network, so is not trusted.
func cutPayload(b []byte, m *msg.Message) (rest []byte, err error) {
	if len(b) < payloadHeader {
		return nil, errCutShort
	}
	size, flags := uint64(little.Uint32(b[8:])), b[12]
	*m, b = msg.Message{From: msg.Addr(little.Uint64(b))}, b[payloadHeader:]
	if flags&^(hasEnvelope|hasExtension) != 0 {
		return nil, fmt.Errorf("it has unknown flags, %#x", flags)
	}
	if flags&hasEnvelope != 0 {
		b, err = cutEnvelope(b, &m.Envelope)
	}
	if flags&hasExtension != 0 && err == nil {
		b, err = cutExtension(b, &m.Envelope)
	}
	if err != nil {
		return nil, err
	} else if uint64(len(b)) < size {
		return nil, errCutShort
	}
	m.Data = b[:size:size]
	return b[size:], vet(m)
}

func cutEnvelope(b []byte, e *msg.Envelope) (rest []byte, err error) {
	if len(b) < payloadEnvelope {
		return nil, errCutShort
	} else if b[47] > 1 {
		return nil, errOptions
	}
	*e = msg.Envelope{
		Type: b[0], Mode: b[1], Status: int16(little.Uint16(b[2:])), Tags: [2]uint16{little.Uint16(b[4:]), little.Uint16(b[6:])},
		Call: little.Uint64(b[8:]), ReplyTo: msg.Addr(little.Uint64(b[16:])), To: msg.Addr(little.Uint64(b[24:])), Origin: msg.Addr(little.Uint64(b[32:])),
		Session: little.Uint32(b[40:]), Request: msg.Request(b[44]), Priority: msg.Priority(b[45]), Hops: b[46], Direct: b[47] == 1,
	}
	return b[payloadEnvelope:], nil
}

func cutExtension(b []byte, e *msg.Envelope) (rest []byte, err error) {
	if len(b) < payloadExtension {
		return nil, errCutShort
	}
	end := payloadExtension + int(little.Uint16(b[26:]))
	if len(b) < end {
		return nil, errCutShort
	}
	e.Time, e.Expires, e.Deadline = int64(little.Uint64(b)), int64(little.Uint64(b[8:])), int64(little.Uint64(b[16:]))
	if e.Failures, e.Headers = little.Uint16(b[24:]), msg.Headers(b[payloadExtension:end]); e.Expires < 0 {
		return nil, errors.New("it expires before 1970")
	}
	return b[end:], e.Headers.Check()
}

// vet refuses what no node would send.
func vet(m *msg.Message) error {
	for _, addr := range [...]msg.Addr{m.From, m.ReplyTo, m.To, m.Origin} {
		if addr != 0 && addr.Node() == 0 {
			return errors.New("one of its addresses names no node")
		}
	}
	switch {
	case m.Type > msg.TypeResponse && m.Type != msg.TypeStatus:
		return fmt.Errorf("its type is %d", m.Type)
	case !msg.ValidMode(m.Mode):
		return fmt.Errorf("its mode is %d", m.Mode)
	case m.Origin != 0 && m.Type != msg.TypeCompletion:
		return errors.New("it has an origin, and is no completion")
	case m.Priority >= msg.Priorities:
		return errOptions
	case m.Request > msg.LoggedOut, m.Type == 0 && m.Request != 0 && !m.Request.IsControl():
		return fmt.Errorf("its request is %d", m.Request)
	}
	return nil
}

// arrive returns the header that delivers m on this node.
func arrive(v *queue.View, m *msg.Message) msg.Outgoing {
	h := msg.Outgoing{Envelope: m.Envelope, From: v.FromWire(m.From)}
	if h.UnpackFromNode(); h.Envelope != (msg.Envelope{}) {
		h.ReplyTo, h.To, h.Origin = v.FromWire(m.ReplyTo), v.FromWire(m.To), v.FromWire(m.Origin)
	}
	return h
}
