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
}

// A payload is a sequence of messages. It is little-endian, and independent of the segment's
// layout, since nodes may run different releases.
//
//	0      8      12      13
//	+------+------+-------+-------------------------+------+
//	| from | size | flags | envelope, if flags is 1 | data |
//	+------+------+-------+-------------------------+------+
//
//	0      1      2        4      8      16        24   32       40        44        45         46     47
//	+------+------+--------+------+------+---------+----+--------+---------+---------+----------+------+--------+
//	| type | mode | status | tags | call | replyTo | to | origin | session | request | priority | hops | direct |
//	+------+------+--------+------+------+---------+----+--------+---------+---------+----------+------+--------+
const (
	payloadHeader   = 13
	payloadEnvelope = 48

	maxHops = 8 // Nodes that may pass a message on by a mapping. More would be a loop.
)

var little = binary.LittleEndian

func appendPayload(b []byte, v *queue.View, m *msg.Message) []byte {
	b = little.AppendUint32(little.AppendUint64(b, uint64(v.ToWire(m.From))), uint32(len(m.Data)))
	if m.Envelope == (msg.Envelope{}) {
		return append(append(b, 0), m.Data...)
	}
	b = append(b, 1, m.Type, m.Mode)
	b = little.AppendUint16(little.AppendUint16(little.AppendUint16(b, uint16(m.Status)), m.Tags[0]), m.Tags[1])
	b = little.AppendUint64(b, m.Call)
	for _, addr := range [...]msg.Addr{m.ReplyTo, m.To, m.Origin} {
		b = little.AppendUint64(b, uint64(v.ToWire(addr)))
	}
	b = append(little.AppendUint32(b, m.Session), uint8(m.Request), uint8(m.Priority), m.Hops, 0)
	if m.Direct {
		b[len(b)-1] = 1
	}
	return append(b, m.Data...)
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
	switch {
	case flags > 1:
		return nil, fmt.Errorf("it has unknown flags, %#x", flags)
	case uint64(len(b)) < uint64(flags)*payloadEnvelope+size:
		return nil, errCutShort
	case flags == 1:
		m.Envelope = msg.Envelope{
			Type: b[0], Mode: b[1], Status: int16(little.Uint16(b[2:])), Tags: [2]uint16{little.Uint16(b[4:]), little.Uint16(b[6:])},
			Call: little.Uint64(b[8:]), ReplyTo: msg.Addr(little.Uint64(b[16:])), To: msg.Addr(little.Uint64(b[24:])), Origin: msg.Addr(little.Uint64(b[32:])),
			Session: little.Uint32(b[40:]), Request: msg.Request(b[44]), Priority: msg.Priority(b[45]), Hops: b[46], Direct: b[47] == 1,
		}
		if b[47] > 1 {
			return nil, errOptions
		}
		b = b[payloadEnvelope:]
	}
	m.Data = b[:size:size]
	return b[size:], vet(m)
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
