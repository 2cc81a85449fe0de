package queue

import (
	"iter"
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

// A block can have several users. Large data for several receivers is in one block that their messages
// share, and a broadcast's lanes share its rings. Such a block starts with a list of its holders: the
// owner word that each would have given to a block of its own.
//
//	+-------+--------------------------+---------+-----------------+
//	| count | each holder's owner word | padding | data or records |
//	+-------+--------------------------+---------+-----------------+
//
// The block is garbage once all of those blocks would be. Each holder zeroes its
// word when it has done with the block, and frees the block if it was the last.

func holdersSize(readers int) int { return int(roundUp(uint64(8+8*readers), 64)) }

// holders returns the words of a shared block. If the block has been reused, they are nonsense.
func (v *View) holders(block alloc.Block) []atomic.Uint64 {
	if block.Size == 0 {
		return nil
	}
	n := min(shm.Word(v.mem[block.Offset:]).Load(), MaxAudience, uint64(block.Size)/8-1)
	words, _ := shm.Slice[atomic.Uint64](v.mem, uint64(block.Offset)+8, n) // It lies inside the block.
	return words
}

// usersOf yields a block's owner or, if that says that it is shared, its holders.
func (v *View) usersOf(block alloc.Block, owner blockOwner) iter.Seq[blockOwner] {
	return func(yield func(blockOwner) bool) {
		if owner.kind() != ownedByMany {
			yield(owner)
			return
		}
		for i, holders := 0, v.holders(block); i < len(holders); i++ {
			if holder := blockOwner(holders[i].Load()); holder != 0 && !yield(holder) {
				return
			}
		}
	}
}

func (v *View) stateOfShared(block alloc.Block) blockState {
	holders, state := v.holders(block), blockGarbage
	for i := 0; i < len(holders) && state != blockQueued; {
		holder := holders[i].Load()
		if holder != 0 {
			state = min(state, v.stateOfUser(block, blockOwner(holder)))
		}
		if holders[i].Load() == holder { // If not, the block may just have been passed to a keeper.
			i++
		}
	}
	return state
}

// passOn makes to a user of a block in place of from, and reports false if from was none. With to 0 a
// block of one user is freed. If from is garbage, anybody may have freed the block and reused it.
func (a *Attachment) passOn(block alloc.Block, from, to blockOwner) bool {
	if blockOwner(a.pool.Owner(block.Offset)).kind() != ownedByMany {
		return a.pool.Transfer(block.Offset, uint64(from), uint64(to))
	}
	for i, holders := 0, a.holders(block); i < len(holders); i++ {
		if blockOwner(holders[i].Load()) == from {
			return holders[i].CompareAndSwap(uint64(from), uint64(to)) // Also the fence between two last holders.
		}
	}
	return false
}

// letGo ends one user's use of a block, and reports whether that has freed it.
func (a *Attachment) letGo(block alloc.Block, user blockOwner) bool {
	owner := a.pool.Owner(block.Offset)
	if blockOwner(owner).kind() != ownedByMany {
		return a.pool.Free(block.Offset, uint64(user))
	}
	if !a.passOn(block, user, 0) {
		return false
	}
	shm.CrashPoint("shared.left")
	return a.stateOfShared(block) == blockGarbage && a.pool.Free(block.Offset, owner)
}

func (w *laneWriter) nextOwner() blockOwner {
	return newOwner(ownedByMessage, w.index, w.ring.Tail().Count())
}

// A sharedData is a shared block on its way to being committed.
type sharedData struct {
	places int // In its list of holders.
	data   []byte
	lent   bool        // The data is written in place, so it is never copied.
	block  alloc.Block // Zero until the first of its messages is staged, unless it was lent.
	first  blockOwner  // Who owns the block until passToHolders: that message, or the borrower.
	filled int         // Places that have been filled.
	lane   int         // That of the last holder.
}

func (s *sharedData) size() int { return holdersSize(s.places) + len(s.data) }

// describe makes h the header of a message that shares s.
func (s *sharedData) describe(h *outHeader) { h.size, h.moved, h.shared = s.size(), s.block, true }

// fill is called when w has staged a message that shares s. If that is the first, its block becomes the shared one.
func (s *sharedData) fill(w *laneWriter) {
	if s.block.Size != 0 {
		return
	}
	s.block, s.first = w.staged.block, w.nextOwner()
	if body := s.startList(w.a); !s.lent {
		w.stream.Copy(body, s.data)
	}
}

// startList writes an empty list of holders, and returns the rest of the block.
func (s *sharedData) startList(a *Attachment) []byte {
	body := a.mem[s.block.Offset:][:s.block.Size]
	clear(body[:holdersSize(s.places)])
	native.PutUint64(body, uint64(s.places))
	return body[holdersSize(s.places):]
}

func (s *sharedData) addHolder(a *Attachment, holder blockOwner) {
	s.filled, s.lane = s.filled+1, holder.lane()
	native.PutUint64(a.mem[int(s.block.Offset)+8*s.filled:], uint64(holder))
}

// passToHolders passes the block from its first owner to its holders, if it has any.
func (s *sharedData) passToHolders(a *Attachment) {
	if s.filled == 0 {
		return
	}
	// A message's number is used again if its sender dies, but this owner word must not be:
	// whoever had judged the block by holders that were being overwritten could then free it.
	a.pool.Transfer(s.block.Offset, uint64(s.first), uint64(newOwner(ownedByMany, s.lane, a.lanes[s.lane].prepared.shared.Add(1))))
	shm.CrashPoint("shared.filled")
}
