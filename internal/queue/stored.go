package queue

import (
	"errors"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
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
const storedHeader = 24 + msg.EnvelopeSize

// A StoredKind says which feature keeps a stored message. It is the kind of the owner word.
type StoredKind uint8

// The kinds.
const (
	Spooled StoredKind = iota + StoredKind(ownedByTable) + 1 // It waits for its device.
	Delayed                                                  // It is not yet due.
)

func (o blockOwner) stored() bool {
	return StoredKind(o.kind()) == Spooled || StoredKind(o.kind()) == Delayed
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

// A Note is what a feature keeps with a stored message, besides the ID.
type Note struct {
	Long  uint64
	Short uint32
}

// Cost returns an upper bound on the pool bytes that a message of n bytes takes, queued or stored.
func (v *View) Cost(n int) int64 { return int64(v.pool.SizeFor(n + storedHeader)) }

func encodeStored(b []byte, note Note, e *msg.Envelope, from msg.Addr, length int) {
	native.PutUint64(b, note.Long)
	native.PutUint64(b[8:], uint64(from))
	native.PutUint32(b[16:], uint32(length))
	native.PutUint32(b[20:], note.Short)
	e.Encode(b[24:storedHeader])
}

// Store keeps a copy of m, which must have no long envelope. One goroutine at a time may call it.
func (a *Attachment) Store(kind StoredKind, id uint64, note Note, m *msg.Message) (Stored, error) {
	block, draft, err := a.draft(storedHeader+len(m.Data), &a.storeRover)
	if err != nil {
		return Stored{}, err
	}
	s := Stored{block, kind, id}
	encodeStored(a.mem[block.Offset:], note, &m.Envelope, m.From, len(m.Data))
	copy(a.mem[block.Offset+storedHeader:], m.Data)
	a.pool.Transfer(block.Offset, uint64(draft), s.owner()) // The commit.
	return s, nil
}

// Retain makes a stored message of e, which Plan.DeliverStored has queued, and which the caller
// then consumes. It reports false if an earlier reader had done so before it died.
func (a *Attachment) Retain(e *Entry, kind StoredKind, id uint64) (Stored, bool) {
	s := Stored{e.block, kind, id}
	return s, a.pool.Transfer(s.Offset, uint64(e.owner()), s.owner())
}

// AsStored returns a handle by which such an e can be loaded, and whether it has been retained.
func (v *View) AsStored(e *Entry) (s Stored, retained bool) {
	owner := v.pool.Owner(e.block.Offset)
	return storedIn(e.block, owner), blockOwner(owner).stored()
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
	b := v.mem[s.Offset:][:block.Size]
	length := int(native.Uint32(b[16:]))
	*e = v.WordEntry(v.pool.OwnerWord(s.Offset), s.owner(), 0)
	if e.Decode(b[24:storedHeader]); length > len(b)-storedHeader {
		return errors.New("its length is more than it holds")
	}
	e.storedSize = block.Size
	e.From, e.Data = msg.Addr(native.Uint64(b[8:])), b[storedHeader:][:length:length]
	return nil
}

// Note returns what was kept with a stored message.
func (v *View) Note(s Stored) Note {
	return Note{native.Uint64(v.mem[s.Offset:]), native.Uint32(v.mem[s.Offset+20:])}
}

// A feature that stores a copy of a queued message, and then consumes the original, may die in
// between. So it gives Store the original's Source as the Note's Long, and clears that afterwards.

// Source identifies e among the messages in lanes.
func (e *Entry) Source() uint64 { return uint64(e.owner()) }

// IsDuplicate reports whether the original of such a copy has yet to be consumed.
func (v *View) IsDuplicate(s Stored) bool {
	source := blockOwner(v.Note(s).Long)
	return source != 0 && source.lane() < len(v.lanes) && v.lanes[source.lane()].cursorAt().Count() == source.count()
}

// ClearSource frees such a copy if it is a duplicate, and reports whether it did.
// Otherwise it clears the copy's Source.
func (a *Attachment) ClearSource(s Stored) (freed bool) {
	if a.IsDuplicate(s) {
		return a.pool.Free(s.Offset, s.owner())
	}
	native.PutUint64(a.mem[s.Offset:], 0)
	return false
}

// Freed wakes those who wait for the pool, or for a feature's own share of it.
func (a *Attachment) Freed() { a.signal(&a.control.freed) }
