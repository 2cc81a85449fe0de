package queue

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

// Large data for several receivers is in one block that their messages share. The block
// starts with a list of its holders:
//
//	+-------+---------------------------+---------+------+
//	| count | each message's owner word | padding | data |
//	+-------+---------------------------+---------+------+
//
// The block is garbage once all of those messages would be. Each reader zeroes
// its word after consuming its message, and frees the block if it was the last.

func holdersSize(readers int) int { return int(roundUp(uint64(8+8*readers), 64)) }

// holders returns the words of a shared block. If the block has been reused, they are nonsense.
func (v *View) holders(block alloc.Block) []atomic.Uint64 {
	if block.Size == 0 {
		return nil
	}
	n := min(shm.Word(v.mem[block.Offset:]).Load(), maxAudience, uint64(block.Size)/8-1)
	words, _ := shm.Slice[atomic.Uint64](v.mem, uint64(block.Offset)+8, n) // It lies inside the block.
	return words
}

func (v *View) stateOfShared(block alloc.Block) blockState {
	holders, state := v.holders(block), blockGarbage
	for i := 0; i < len(holders) && state != blockQueued; i++ {
		if holder := blockOwner(holders[i].Load()); holder.kind() == ownedByMessage && holder.lane() < len(v.lanes) {
			state = min(state, v.stateInLane(block, holder))
		}
	}
	return state
}

// releaseShared takes e, just consumed, off its block's holders. By now anybody may have freed the block and
// reused it, so a holder's word is cleared only if it is still e's owner word.
func (a *Attachment) releaseShared(e *Entry) {
	owner, holders := a.pool.Owner(e.block.Offset), a.holders(e.block)
	if blockOwner(owner).kind() != ownedByMany {
		return
	}
	for i := range holders {
		if blockOwner(holders[i].Load()) == e.owner() {
			holders[i].CompareAndSwap(uint64(e.owner()), 0) // Also the fence between two last readers.
		}
	}
	shm.CrashPoint("shared.left")
	if a.stateOfShared(e.block) == blockGarbage {
		a.pool.Free(e.block.Offset, owner)
	}
}

func (w *laneWriter) nextOwner() blockOwner {
	return newOwner(ownedByMessage, w.index, w.ring.Tail().Count())
}

// A sharedData is a shared block on its way to being committed.
type sharedData struct {
	places int // In its list of holders.
	data   []byte
	block  alloc.Block // Zero until the first of its messages is staged.
	first  blockOwner  // That message, which owns the block until passToHolders.
	filled int         // Places that have been filled.
}

func (s *sharedData) size() int { return holdersSize(s.places) + len(s.data) }

// describe makes h the header of a message that shares s. Setting lent keeps the data out of the ring.
func (s *sharedData) describe(h *outHeader) {
	h.size, h.moved, h.shared, h.lent = s.size(), s.block, true, true
}

// fill is called when w has staged a message that shares s. If that is the first, its block becomes the shared one.
func (s *sharedData) fill(w *laneWriter) {
	if s.block.Size != 0 {
		return
	}
	s.block, s.first = w.staged.block, w.nextOwner()
	body := w.a.mem[s.block.Offset:][:s.block.Size]
	clear(body[:holdersSize(s.places)])
	native.PutUint64(body, uint64(s.places))
	w.stream.Copy(body[holdersSize(s.places):], s.data)
}

func (s *sharedData) addHolder(a *Attachment, message blockOwner) {
	s.filled++
	native.PutUint64(a.mem[int(s.block.Offset)+8*s.filled:], uint64(message))
}

// passToHolders passes the block, if there is one, from its first message to its holders.
func (s *sharedData) passToHolders(a *Attachment) {
	if s.block.Size == 0 {
		return
	}
	// A message's number is used again if its sender dies, but this owner word must not be:
	// whoever had judged the block by holders that were being overwritten could then free it.
	lane := s.first.lane()
	a.pool.Transfer(s.block.Offset, uint64(s.first), uint64(newOwner(ownedByMany, lane, a.lanes[lane].prepared.shared.Add(1))))
	shm.CrashPoint("shared.filled")
}
