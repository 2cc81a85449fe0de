package demo

import (
	"encoding/binary"
	"fmt"
)

// A message is a row of 64-bit words. The first is its sequence number, and the
// others follow from that, so any reader can check every byte. An empty message
// ends a stream.
const (
	wordBytes   = 8
	smallSize   = 64
	doublings   = 7
	largestSize = smallSize << doublings
	// repeatMark is set in the first word by a relay that got the message redelivered.
	repeatMark = 1 << 63
)

// A sizing gives the length of each message of a stream.
type sizing func(seq int) int

func small(int) int { return smallSize }

// mixed has messages that travel in the ring, and ones that take pool buffers.
func mixed(seq int) int { return smallSize << (seq % (doublings + 1)) }

// scramble is odd, so no two sequence numbers share a pattern.
const scramble = 0x9e3779b97f4a7c15

func fill(data []byte, seq int) {
	binary.LittleEndian.PutUint64(data, uint64(seq))
	word := uint64(seq) * scramble
	for data = data[wordBytes:]; len(data) >= wordBytes; data = data[wordBytes:] {
		word++
		binary.LittleEndian.PutUint64(data, word)
	}
}

func markRepeat(data []byte) {
	binary.LittleEndian.PutUint64(data, binary.LittleEndian.Uint64(data)|repeatMark)
}

// A ledger checks that a stream is whole, in order and undamaged.
type ledger struct {
	size    sizing
	arrived int // Distinct messages, and so the next sequence number.
	repeats int // Second arrivals, which must be marked.
}

func (l *ledger) enter(data []byte) error {
	if len(data) < wordBytes {
		return fmt.Errorf("message %d has only %d bytes", l.arrived, len(data))
	}
	first := binary.LittleEndian.Uint64(data)
	seq := int(first &^ repeatMark)
	switch {
	case seq == l.arrived:
		l.arrived++
	case seq == l.arrived-1 && first&repeatMark != 0:
		l.repeats++
	default:
		return fmt.Errorf("message %d arrived when %d was due", seq, l.arrived)
	}
	if want := l.size(seq); len(data) != want {
		return fmt.Errorf("message %d has %d bytes, not %d", seq, len(data), want)
	}
	word := uint64(seq) * scramble
	for data = data[wordBytes:]; len(data) >= wordBytes; data = data[wordBytes:] {
		if word++; binary.LittleEndian.Uint64(data) != word {
			return fmt.Errorf("message %d is damaged", seq)
		}
	}
	return nil
}
