package queue

import (
	"errors"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/shm"
)

// A stored message is one that a feature keeps outside any queue, in a pool block of its own.
// The block's owner word has the feature's kind and an ID of its choice. Those words are the
// only record of what is stored, so there are no links to tear, and the next process to do the
// feature's work reads them off the pool.
//
//	0           8      16       20           24         72
//	+-----------+------+--------+------------+----------+------+
//	| Note.Long | from | length | Note.Short | envelope | data |
//	+-----------+------+--------+------------+----------+------+
//
// An envelope that is longer than those 48 bytes follows the data too, whole. The length's top bit says so.
//
// Spooled output has its data first, and those 72 bytes at the very end of its block. So the
// block of a queued message can become a stored message where it lies; see Spool.
const (
	storedHeader = 24 + msg.EnvelopeSize
	longEnvelope = 1 << 31
)

// A StoredKind says which feature keeps a stored message. It is the kind of the owner word.
type StoredKind uint8

// The kinds.
const (
	Spooled  StoredKind = iota + StoredKind(ownedByTable) + 1 // It waits for its device.
	Delayed                                                   // It is not yet due.
	Retained                                                  // It is one of the last that were published on its topic.
)

func (o blockOwner) stored() bool {
	return StoredKind(o.kind()) >= Spooled && StoredKind(o.kind()) <= Retained
}

// A Stored is a handle on a stored message.
type Stored struct {
	alloc.Block
	Kind StoredKind
	ID   uint64 // It has 56 bits.
}

func (s Stored) owner() uint64 { return s.ID<<8 | uint64(s.Kind) }

func storedIn(block alloc.Block, owner uint64) Stored {
	return Stored{block, StoredKind(owner), owner >> 8}
}

// partsOf returns where a stored message has its header, and the room for its data.
func (v *View) partsOf(s Stored) (header, data []byte) {
	b := v.mem[s.Offset:][:s.Size]
	if s.Kind == Spooled {
		return b[len(b)-storedHeader:], b[:len(b)-storedHeader]
	}
	return b[:storedHeader], b[storedHeader:]
}

// spare returns the bytes that a message needs after its data. If it needs any, it takes a block however
// short it is. So it is the sender of output that waits for the pool, and never the monitor, which serves all.
func (h *outHeader) spare() int {
	if h.Type == msg.TypeTransmit && !h.Request.Immediate() {
		return storedHeader + overflow(&h.Envelope)
	}
	return 0
}

// A Note is what a feature keeps with a stored message, besides the ID.
type Note struct {
	Long  uint64
	Short uint32
}

// Cost returns an upper bound on the pool bytes that a message of n bytes takes, queued or stored.
func (v *View) Cost(n int) int64 { return int64(v.pool.SizeFor(n + storedHeader)) }

// overflow returns the bytes that an envelope takes after a stored message's data: its count of units, and itself.
func overflow(e *msg.Envelope) int {
	if size := e.Size(); size > msg.EnvelopeSize {
		return 1 + size
	}
	return 0
}

// CostOf is Cost for a message with an envelope of any size.
func (v *View) CostOf(e *msg.Envelope, n int) int64 { return v.Cost(n + overflow(e)) }

// label writes all of a stored message but its data, of length bytes.
func (v *View) label(s Stored, note Note, e *msg.Envelope, from msg.Addr, length int) {
	header, data := v.partsOf(s)
	v.SetNote(s, note)
	native.PutUint64(header[8:], uint64(from))
	native.PutUint32(header[16:], uint32(length))
	e.Encode(header[24:])
	if size := overflow(e) - 1; size > 0 {
		native.PutUint32(header[16:], uint32(length)|longEnvelope)
		data[length] = msg.Units(size)
		e.Encode(data[length+1:][:size])
	}
}

// Store keeps a copy of m. One goroutine at a time may call it.
func (a *Attachment) Store(kind StoredKind, id uint64, note Note, m *msg.Message) (Stored, error) {
	block, draft, err := a.draft(storedHeader+len(m.Data)+overflow(&m.Envelope), &a.storeRover)
	if err != nil {
		return Stored{}, err
	}
	s := Stored{block, kind, id}
	_, data := a.partsOf(s)
	copy(data, m.Data)
	a.label(s, note, &m.Envelope, m.From, len(m.Data))
	a.Adopt(Effect{Kind: kind, Offset: block.Offset, Owner: uint64(draft)}, id) // The commit.
	return s, nil
}

// StoredAt returns the stored message of a kind whose block starts at offset, if there is one.
func (v *View) StoredAt(kind StoredKind, offset uint32) (Stored, bool) {
	fence.Loads() // So that it vouches for what has been read of that message.
	block, owner := v.pool.Find(offset)
	return storedIn(block, owner), StoredKind(owner) == kind && block.Offset == offset && block.Size != 0
}

// Holds reports whether s is still stored under its ID, and so whether what has been read of it is good.
func (v *View) Holds(s Stored) bool {
	fence.Loads()
	return v.pool.Owner(s.Offset) == s.owner()
}

// Renumber gives s another ID, unless it has been consumed or renumbered. Of several who try, one succeeds.
func (a *Attachment) Renumber(s Stored, id uint64) (Stored, bool) {
	to := Stored{s.Block, s.Kind, id}
	return to, a.pool.Transfer(s.Offset, s.owner(), to.owner())
}

// FreeStored throws a stored message away, unless it has been consumed or renumbered.
func (a *Attachment) FreeStored(s Stored) bool {
	freed := a.pool.Free(s.Offset, s.owner())
	if freed {
		a.pool.countStored(s.Kind, -int64(s.Size))
		a.Freed()
	}
	return freed
}

// StoredBytes estimates the pool bytes of the Delayed or of the Retained messages.
func (v *View) StoredBytes(kind StoredKind) int64 {
	return v.control.usage.stored[kind-Delayed].level()
}

// StoredMessages lists those of one kind, in no particular order.
func (v *View) StoredMessages(kind StoredKind) (list []Stored) {
	for block, owner := range v.pool.Held() {
		if StoredKind(owner) == kind && block.Size != 0 {
			list = append(list, storedIn(block, owner))
		}
	}
	return list
}

// Load fills e with a stored message. Consuming e frees the block.
func (v *View) Load(s Stored, e *Entry) error {
	block, _ := v.pool.Find(s.Offset)
	if block.Offset != s.Offset || block.Size == 0 {
		return errors.New("no buffer starts there")
	}
	s.Size = block.Size
	b, data := v.partsOf(s)
	word := native.Uint32(b[16:])
	length := int(word &^ longEnvelope)
	*e = v.WordEntry(v.pool.OwnerWord(s.Offset), s.owner(), 0)
	if length+int(word/longEnvelope) > len(data) {
		return errors.New("its length is more than it holds")
	}
	envelope := b[24:storedHeader]
	if word&longEnvelope != 0 {
		size := msg.SizeIn(data[length+1:], data[length])
		if size <= 0 {
			return errors.New("its envelope is longer than it is")
		}
		envelope = data[length+1:][:size]
	}
	e.Decode(envelope)
	e.storedSize = block.Size
	e.From, e.Data = msg.Addr(native.Uint64(b[8:])), data[:length:length]
	return nil
}

// Note returns what was kept with a stored message.
func (v *View) Note(s Stored) Note {
	b, _ := v.partsOf(s)
	return Note{native.Uint64(b), native.Uint32(b[20:])}
}

// Expiry returns when a stored message expires, or 0.
func (v *View) Expiry(s Stored) int64 {
	var e Entry
	if header, _ := v.partsOf(s); native.Uint32(header[16:])&longEnvelope == 0 || v.Load(s, &e) != nil {
		return 0
	}
	return e.Expires
}

// SetNote changes a stored message's Note. Nobody else may be using the message yet.
func (v *View) SetNote(s Stored, note Note) {
	b, _ := v.partsOf(s)
	native.PutUint64(b, note.Long)
	native.PutUint32(b[20:], note.Short)
}

// Spool makes a stored message of the output e, with another envelope. It takes nothing from the pool.
// The caller then consumes e, and may die before that. So the Note's Long is the block's last owner
// word, the source, until ClearSource.
func (a *Attachment) Spool(e *Entry, envelope *msg.Envelope, id uint64, note uint32) (Stored, error) {
	s := Stored{e.block, Spooled, id}
	if len(e.Data)+storedHeader+overflow(envelope) <= int(s.Size) && a.pool.Owner(s.Offset) == uint64(e.owner()) {
		a.label(s, Note{uint64(e.owner()), note}, envelope, e.From, len(e.Data))
		shm.CrashPoint("parcel.labelled")
		a.pool.Transfer(s.Offset, uint64(e.owner()), s.owner()) // The commit.
		return s, nil
	}
	return s, errs.Damagef("message %d of lane %d is output, and has no buffer to wait in", e.count, e.lane)
}

// IsDuplicate reports whether the message that s was spooled from has yet to be consumed.
func (v *View) IsDuplicate(s Stored) bool {
	source := blockOwner(v.Note(s).Long)
	return source != 0 && source.lane() < len(v.lanes) && v.lanes[source.lane()].cursorAt().Count() == source.count()
}

// ClearSource gives the block of a duplicate back to its source, and reports whether it did.
// Otherwise it forgets the source.
func (a *Attachment) ClearSource(s Stored) (undone bool) {
	if a.IsDuplicate(s) {
		return a.pool.Transfer(s.Offset, s.owner(), a.Note(s).Long)
	}
	header, _ := a.partsOf(s)
	native.PutUint64(header, 0)
	return false
}

// retained reports whether the monitor has made a stored message of e's block, and has yet to consume e.
func (v *View) retained(e *Entry, owner blockOwner) bool {
	q := v.laneState(e.lane).queue()
	return owner.stored() && q == v.indexOf(OutputQueue) && v.lanes[e.lane].cursorAt().Count() == e.count
}

// CostOfQueue estimates the sum of Cost over the messages in the queue at addr. It is 0 if there are none.
func (v *View) CostOfQueue(addr msg.Addr) int64 {
	t, err := v.resolve(addr)
	if err != nil {
		return 0
	}
	sum := v.loadOf(t.queue)
	return max(sum.bytes, 0) + int64(sum.messages)*v.Cost(0)
}

// LaneBacklog returns how many messages wait in the lane that took the message at m.
func (v *View) LaneBacklog(m Mark) int {
	if l := &v.lanes[m.owner.lane()]; m.owner != 0 && msg.Addr(l.to.Load()) == m.To {
		return v.backlogOf(l)
	}
	return 0
}

// Freed wakes those who wait for the pool, or for a feature's own share of it.
func (a *Attachment) Freed() { a.signal(&a.control.freed) }
