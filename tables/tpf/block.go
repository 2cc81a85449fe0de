package tpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// A block is a chain of records in one run of bytes. A record's file address is its
// offset there, so the prime record's is 0.
//
//	0     2     3     4     8     12    16    18    21    22    23
//	+-----+-----+-----+-----+-----+-----+-----+-----+-----+-----+-----+
//	| rid | rcc | ctl | pgm | fch | bch | cct | lit | np1 | np2 | txt |  AM0SG
//	+-----+-----+-----+-----+-----+-----+-----+-----+-----+-----+-----+
//
// MI0MI lacks np1 and np2. In both, cct counts the bytes from lit on.
const (
	atForward  = 8
	atBackward = 12
	atCount    = 16
	atOrigin   = 18

	headerMI0MI = 21
	headerAM0SG = 23
)

// The sizes of a record.
const (
	Small = 381
	Large = 1055
	FourK = 4095
)

// ErrMalformed is wrapped in every error about bytes that are not in their format.
var ErrMalformed = errors.New("malformed")

var bigEndian = binary.BigEndian

// A Message is what a block holds.
type Message struct {
	Output bool    // Its record ID is OM, not MI.
	Origin [3]byte // am0lit: for input, the terminal's LNIATA.
	// Text is never in EBCDIC here. With EBCDIC it is taken as ISO 8859-1, and is in code
	// page 037 in the block, as is the record ID.
	Text   []byte
	EBCDIC bool
	// RecordSize is Small, Large or FourK; any other stands for FourK. Decoding finds it only
	// in a chain.
	RecordSize int
}

func (m *Message) recordID() []byte {
	id := []byte("MI")
	if m.Output {
		id = []byte("OM")
	}
	if m.EBCDIC {
		translate(id, &toEBCDIC)
	}
	return id
}

// AppendAM0SG appends m to dst as an AM0SG block. All records but the last are full.
func AppendAM0SG(dst []byte, m Message) []byte { return m.appendTo(dst, headerAM0SG) }

func (m *Message) appendTo(dst []byte, header int) []byte {
	size := m.RecordSize
	if size != Small && size != Large {
		size = FourK
	}
	room := size - header
	records := max(1, (len(m.Text)+room-1)/room)
	dst = slices.Grow(dst, records*header+len(m.Text))
	for i := range records {
		text := m.Text[i*room : min((i+1)*room, len(m.Text))]
		var h [headerAM0SG]byte
		copy(h[:], m.recordID())
		if i+1 < records {
			bigEndian.PutUint32(h[atForward:], uint32((i+1)*size))
		}
		if i == 0 {
			bigEndian.PutUint32(h[atBackward:], uint32((records-1)*size))
		}
		bigEndian.PutUint16(h[atCount:], uint16(header-atOrigin+len(text)))
		copy(h[atOrigin:], m.Origin[:])
		if dst = append(append(dst, h[:header]...), text...); m.EBCDIC {
			translate(dst[len(dst)-len(text):], &toEBCDIC)
		}
	}
	return dst
}

// DecodeAM0SG returns the message in a block, with a copy of its text. The records may
// lie in any order, with gaps. The record ID tells whether the text is in EBCDIC.
func DecodeAM0SG(block []byte) (Message, error) { return decode(block, headerAM0SG, "AM0SG") }

// DecodeMI0MI is DecodeAM0SG for the older format.
func DecodeMI0MI(block []byte) (Message, error) { return decode(block, headerMI0MI, "MI0MI") }

// ToMI0MI returns an AM0SG block in the older format, for an application's editor to pass on.
func ToMI0MI(block []byte) ([]byte, error) {
	m, err := DecodeAM0SG(block)
	if err != nil {
		return nil, err
	}
	return m.appendTo(nil, headerMI0MI), nil
}

func decode(block []byte, header int, format string) (Message, error) {
	m, err := follow(block, header)
	if err != nil {
		return Message{}, fmt.Errorf("%w %s block: %w", ErrMalformed, format, err)
	}
	if m.EBCDIC {
		translate(m.Text, &fromEBCDIC)
	}
	return m, nil
}

// follow goes along the chain.
func follow(block []byte, header int) (m Message, err error) {
	if len(block) < header {
		return m, fmt.Errorf("it has %d bytes, and a header takes %d", len(block), header)
	}
	m = Message{Origin: [3]byte(block[atOrigin:]), EBCDIC: block[0] >= 0x80, Text: []byte{}}
	m.Output = !slices.Equal(block[:2], m.recordID())
	sizes, taken := map[uint32]int{}, 0 // Of the records so far, by address, and in all.
	for at := uint32(0); ; {
		record, err := m.recordAt(block, at, header)
		if err != nil {
			return m, fmt.Errorf("the record at %d %w", at, err)
		}
		sizes[at] = len(record)
		if taken += len(record); taken > len(block) { // Before the text can outgrow the block.
			return m, errOverlap
		}
		m.Text = append(m.Text, record[header:]...)
		next := bigEndian.Uint32(record[atForward:])
		switch last := bigEndian.Uint32(block[atBackward:]); {
		case next == 0 && at != last:
			return m, fmt.Errorf("its last record is at %d, but the prime record's backward chain says %d", at, last)
		case next == 0 && at != 0 && overlap(sizes):
			return m, errOverlap
		case next == 0:
			return m, nil
		case sizes[next] != 0:
			return m, fmt.Errorf("its chain loops back to the record at %d", next)
		case at == 0:
			m.RecordSize = sizeFor(len(record))
		}
		at = next
	}
}

var errOverlap = errors.New("its records overlap")

func overlap(sizes map[uint32]int) bool {
	var end uint64
	for _, at := range slices.Sorted(maps.Keys(sizes)) {
		if uint64(at) < end {
			return true
		}
		end = uint64(at) + uint64(sizes[at])
	}
	return false
}

func (m *Message) recordAt(block []byte, at uint32, header int) ([]byte, error) {
	if uint64(at)+uint64(header) > uint64(len(block)) {
		return nil, fmt.Errorf("would end beyond the block's %d bytes", len(block))
	}
	record := block[at:]
	switch size := atOrigin + int(bigEndian.Uint16(record[atCount:])); {
	case !slices.Equal(record[:2], m.recordID()):
		return nil, fmt.Errorf("has the record ID %X; all must have MI, or all OM", record[:2])
	case size < header || size > min(len(record), FourK):
		return nil, fmt.Errorf("has the count %d, where it could have %d to %d", size-atOrigin, header-atOrigin, min(len(record), FourK)-atOrigin)
	case at != 0 && bigEndian.Uint32(record[atBackward:]) != 0:
		return nil, errors.New("has a backward chain, which only the prime record may")
	default:
		return record[:size], nil
	}
}

func sizeFor(n int) int {
	switch {
	case n <= Small:
		return Small
	case n <= Large:
		return Large
	}
	return FourK
}
