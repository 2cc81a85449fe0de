package queue

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A ring record's word is the sender's Addr. Its body is an envelope, if flagged, and then
// either the data or, if flagged, a reference to the pool block that has the data.
//
//	0        4        8
//	+--------+--------+
//	| offset | length |  a reference
//	+--------+--------+
const (
	flagEnvelope = 1 << iota
	flagLongEnvelope
	flagBlock
	flagShared // The block starts with a list of its holders; see shared_block.go.

	referenceSize = 8
)

var native = binary.NativeEndian

// An Entry is a message as found in the segment, with what it takes to consume it: one
// store, of after over before, to the word that its place stands for.
type Entry struct {
	msg.Message
	record        ring.Record
	place         place
	before, after uint64
	lane          int         // The lane that it came by,
	count         uint32      // its number there,
	state         laneState   // and that lane's state, while the message is in it.
	orphan        claimOwner  // The owner word of the orphaned claim slot that it is in.
	block         alloc.Block // Its data, if that is not in the record.
	storedSize    uint32      // The size of its block, if it is a stored message.
}

func (e *Entry) owner() blockOwner { return newOwner(ownedByMessage, e.lane, e.count) }

func (e *Entry) shared() bool { return e.record.Mark.Flags()&flagShared != 0 }

// A Stamp tells a message from its neighbours, and is the same if it is redelivered.
type Stamp uint32

// Stamp returns the Stamp of a message that came by a lane. It is never 0.
func (e *Entry) Stamp() Stamp { return Stamp(1<<31 | uint32(e.lane)<<16 ^ e.count&(1<<31-1)) }

// WordEntry returns an Entry that is consumed by changing a word of the segment from before to
// after. With it a commit can move a feature's own cursor. Only the caller may write that word.
func (v *View) WordEntry(word *atomic.Uint64, before, after uint64) Entry {
	return Entry{place: newPlace(inWord, v.OffsetOf(shm.Bytes(word))), before: before, after: after}
}

// unpack fills in e's Message, but for Redelivered, from its record.
func (v *View) unpack(e *Entry) error {
	body, flags := e.record.Body, e.record.Mark.Flags()
	e.From, e.Envelope, e.block = msg.Addr(e.record.Word), msg.Envelope{}, alloc.Block{}
	size := msg.EnvelopeSize
	if flags&flagLongEnvelope != 0 {
		size = msg.LongEnvelopeSize
	}
	if flags&flagEnvelope != 0 && len(body) >= size {
		e.Decode(body[:size])
		body, flags = body[size:], flags&^(flagEnvelope|flagLongEnvelope)
	}
	switch {
	case flags == 0 && len(body) <= v.layout.inline:
		e.Data = body
		return nil
	case flags&^flagShared != flagBlock || len(body) != referenceSize:
		return errors.New("its flags and length do not agree")
	}
	offset, length := uint64(native.Uint32(body)), uint64(native.Uint32(body[4:]))
	block, _ := v.pool.Find(uint32(offset))
	if uint64(block.Offset) != offset || length > uint64(block.Size) || block.Size == 0 {
		return fmt.Errorf("no buffer of %d bytes starts at %d", length, offset)
	}
	e.Data, e.block = v.mem[offset:offset+length:offset+length], block
	if e.shared() {
		start := holdersSize(len(v.holders(block)))
		if start > len(e.Data) {
			return fmt.Errorf("the buffer at %d has more readers than bytes", offset)
		}
		e.Data = e.Data[start:]
	}
	return nil
}
