package ldm

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A Consignment is messages from the head of one lane of HRDATAQ.
type Consignment struct {
	Lane    uint16 // Counted from the last.
	Serial  uint64 // Rises with each use of a lane for another node.
	To      Addr
	First   uint32 // The first message's number in the lane.
	Freight []byte
}

// Freight is a row of messages. It is little-endian, and owes nothing to the segment's
// layout, since nodes may be of different releases.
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
	freightHeader   = 13
	freightEnvelope = 48

	maxHops = 8 // Nodes that may pass a message on by a mapping. More would be a loop.
)

var little = binary.LittleEndian

func (v *view) appendFreight(b []byte, m *Message) []byte {
	b = little.AppendUint32(little.AppendUint64(b, uint64(v.abroad(m.From))), uint32(len(m.Data)))
	if m.Envelope == (Envelope{}) {
		return append(append(b, 0), m.Data...)
	}
	b = append(b, 1, m.Type, m.Mode)
	b = little.AppendUint16(little.AppendUint16(little.AppendUint16(b, uint16(m.Status)), m.Tags[0]), m.Tags[1])
	b = little.AppendUint64(b, m.call)
	for _, addr := range [...]Addr{m.replyTo, m.To, m.Origin} {
		b = little.AppendUint64(b, uint64(v.abroad(addr)))
	}
	b = append(little.AppendUint32(b, m.Session), uint8(m.Request), uint8(m.Priority), uint8(m.circuit), m.life)
	return append(b, m.Data...)
}

var errCutShort = errors.New("it is cut short")

// cutFreight fills m with the first message of b, and returns the rest. b may be anything.
func cutFreight(b []byte, m *Message) (rest []byte, err error) {
	if len(b) < freightHeader {
		return nil, errCutShort
	}
	size, flags := uint64(little.Uint32(b[8:])), b[12]
	*m, b = Message{From: Addr(little.Uint64(b))}, b[freightHeader:]
	switch {
	case flags > 1:
		return nil, fmt.Errorf("it has unknown flags, %#x", flags)
	case uint64(len(b)) < uint64(flags)*freightEnvelope+size:
		return nil, errCutShort
	case flags == 1:
		m.Envelope = Envelope{
			Type: b[0], Mode: b[1], Status: int16(little.Uint16(b[2:])), Tags: [2]uint16{little.Uint16(b[4:]), little.Uint16(b[6:])},
			call: little.Uint64(b[8:]), replyTo: Addr(little.Uint64(b[16:])), To: Addr(little.Uint64(b[24:])), Origin: Addr(little.Uint64(b[32:])),
			Session: little.Uint32(b[40:]), Request: Request(b[44]), Priority: Priority(b[45]), circuit: uint16(b[46]), life: b[47],
		}
		b = b[freightEnvelope:]
	}
	m.Data = b[:size:size]
	return b[size:], m.vet()
}

// vet refuses what no node would send.
func (m *Message) vet() error {
	for _, addr := range [...]Addr{m.From, m.replyTo, m.To, m.Origin} {
		if addr != 0 && addr.Node() == 0 {
			return errors.New("one of its addresses names no node")
		}
	}
	switch {
	case m.Type > TypeResponse && m.Type != TypeStatus:
		return fmt.Errorf("its type is %d", m.Type)
	case !validMode(m.Mode):
		return fmt.Errorf("its mode is %d", m.Mode)
	case m.Origin != 0 && m.Type != TypeCompletion:
		return errors.New("it has an origin, and is no completion")
	case m.Priority >= priorities || m.life > 1:
		return errors.New("its options are unknown")
	case m.Request > LoggedOut, m.Type == 0 && m.Request != 0 && !m.Request.control():
		return fmt.Errorf("its request is %d", m.Request)
	}
	return nil
}

// arrive returns the letter that delivers m on this node. See embark.
func (v *view) arrive(m *Message) letter {
	l := letter{Envelope: m.Envelope, from: v.atHome(m.From), onward: true, hops: uint8(min(m.circuit, maxHops)) + 1}
	if l.Envelope == (Envelope{}) {
		return l
	}
	l.replyTo, l.To, l.Origin, l.circuit, l.life = v.atHome(m.replyTo), v.atHome(m.To), v.atHome(m.Origin), 0, 0
	switch l.Type {
	case 0:
		l.terminal = terminalOptions{session: m.Session, priority: m.Priority, request: m.Request, direct: m.life != 0}
		l.Session, l.Priority, l.Request = 0, 0, 0
	case TypeInput, TypeStatus:
		l.call = 0 // A login is its own node's affair.
	case TypeResponse, TypeCompletion:
		l.exempt = true
	}
	return l
}

func tooLargeFor(node uint16, size, most int) error {
	return ErrTooLarge.because(fmt.Errorf("a message of %d bytes is over the Max-Message of node %d, %d; "+
		"split it, or raise Max-Message and Buffer-Pool there", size, node, most))
}
