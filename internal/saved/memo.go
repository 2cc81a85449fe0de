package saved

import (
	"encoding/binary"
	"errors"
)

// A Memo records something that a commit has done outside the durable queues. Its encoding is part of the data folder's
// format, and is little-endian.
//
//	Stored     1 | serial (8) | due (8) | slave (2) | 1 if relative + 2 if direct | data
//	Gone       2 | serial (8)
//	Delivered  3 | node (2) | incarnation (8) | lane (2) | its serial (8) | of (4) | next (4)
type Memo struct {
	Kind MemoKind

	// Of a message for later.
	Serial uint64
	Delay  Delay
	Data   []byte

	// Of another node.
	Node        int // In State.Nodes.
	Incarnation uint64
	Tally       Tally
}

// A MemoKind says what has happened.
type MemoKind uint8

// The kinds.
const (
	Stored    MemoKind = 1 // A message has been put off until later.
	Gone      MemoKind = 2 // It has been sent or withdrawn.
	Delivered MemoKind = 3 // Messages from another node have been queued.
)

var little = binary.LittleEndian

// Append appends the memo's encoding to b.
func (m *Memo) Append(b []byte) []byte {
	switch b = append(b, byte(m.Kind)); m.Kind {
	case Stored:
		var flags byte
		if m.Delay.Relative {
			flags |= 1
		}
		if m.Delay.Direct {
			flags |= 2
		}
		b = little.AppendUint16(little.AppendUint64(little.AppendUint64(b, m.Serial), uint64(m.Delay.Due)), m.Delay.Slave)
		return append(append(b, flags), m.Data...)
	case Gone:
		return little.AppendUint64(b, m.Serial)
	default:
		b = little.AppendUint16(little.AppendUint64(little.AppendUint16(b, uint16(m.Node)), m.Incarnation), uint16(m.Tally.Lane))
		return little.AppendUint32(little.AppendUint32(little.AppendUint64(b, m.Tally.Serial), m.Tally.Of), m.Tally.Next)
	}
}

// ParseMemo undoes Append. The Memo refers to b.
func ParseMemo(b []byte) (m Memo, err error) {
	if len(b) > 0 {
		m.Kind, b = MemoKind(b[0]), b[1:]
	}
	switch {
	case m.Kind == Stored && len(b) >= 19:
		m.Serial, m.Data = little.Uint64(b), b[19:]
		m.Delay = Delay{Due: int64(little.Uint64(b[8:])), Slave: little.Uint16(b[16:]), Relative: b[18]&1 != 0, Direct: b[18]&2 != 0, Durable: true}
	case m.Kind == Gone && len(b) == 8:
		m.Serial = little.Uint64(b)
	case m.Kind == Delivered && len(b) == 28:
		m.Node, m.Incarnation = int(little.Uint16(b)), little.Uint64(b[2:])
		m.Tally = Tally{Lane: int(little.Uint16(b[10:])), Serial: little.Uint64(b[12:]), Of: little.Uint32(b[20:]), Next: little.Uint32(b[24:])}
	default:
		return m, errors.New("a memo is of no known kind and length")
	}
	return m, nil
}
