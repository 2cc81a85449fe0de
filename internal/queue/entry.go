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

// A ring record's word is the sender's Addr. Its body is an envelope, if that is not empty or preset,
// and then either the data or, if flagged, a reference to the pool block that has the data.
//
//	0        4        8
//	+--------+--------+
//	| offset | length |  a reference
//	+--------+--------+
const (
	flagUnits  = 7      // How many units of envelope the body starts with.
	flagPreset = 1 << 3 // The envelope is the lane's preset.
	flagBlock  = 1 << 4
	flagShared = 1 << 5 // The block starts with a list of its holders; see shared_block.go.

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
	keeper        blockOwner  // Who is to have that block once the message is consumed, or 0.
	deaths        uint32      // Readers that have died holding it, which its record does not count.
	storedSize    uint32      // The size of its block, if it is a stored message.
}

func (e *Entry) owner() blockOwner { return newOwner(ownedByMessage, e.lane, e.count) }

func (e *Entry) shared() bool { return e.record.Mark.Flags()&flagShared != 0 }

// A Stamp tells a message from its neighbours, and is the same if it is redelivered.
type Stamp uint32

// Stamp returns the Stamp of a message that came by a lane. It is never 0.
func (e *Entry) Stamp() Stamp { return Stamp(1<<31 | uint32(e.lane)<<16 ^ e.count&(1<<31-1)) }

// WordEntry returns an Entry that is consumed by changing a word of the segment from before to
// after. With it a commit can move a feature's own cursor. If the word has changed by then, it is left alone.
func (v *View) WordEntry(word *atomic.Uint64, before, after uint64) Entry {
	return Entry{place: newPlace(inWord, v.OffsetOf(shm.Bytes(word))), before: before, after: after}
}

// open fills in m, but for Redelivered, from the parts of a record. m.Data is whatever follows
// the envelope. It reports false if the record cannot have such an envelope.
func open(m *msg.Message, flags uint8, word uint64, body []byte, p *preset) bool {
	size := msg.SizeIn(body, flags&flagUnits)
	if size < 0 {
		return false
	}
	m.Envelope, m.From, m.Data = msg.Envelope{}, msg.Addr(word), body[size:]
	if size != 0 {
		m.Decode(body[:size])
	} else if flags&flagPreset != 0 {
		m.Decode(p[:])
	}
	return true
}

// presetAt returns the preset for a message in a lane or a claim slot.
func (v *View) presetAt(p place) *preset {
	if p.kind() == inClaimSlot {
		return &v.claimSlots[p.index()].preset
	}
	return &v.lanes[p.index()].preset
}

// unpack fills in e's Message, but for Redelivered, from its record.
func (v *View) unpack(e *Entry) error {
	e.block = alloc.Block{}
	if !open(&e.Message, e.record.Mark.Flags(), e.record.Word, e.record.Body, v.presetAt(e.place)) {
		return errors.New("its envelope is longer than it is")
	}
	e.Failures, e.Redelivered = addFailures(e.Failures, e.deaths), e.Redelivered || e.Again
	body := e.Data
	switch flags := e.record.Mark.Flags() &^ (flagUnits | flagPreset); {
	case flags == 0 && len(body) <= v.layout.inline:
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
