package queue

import (
	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/shm"
)

// A blockState says what a pool block is being used for. It follows from the block's owner word.
type blockState int

// A shared block has the first of these that any of its holders gives it.
const (
	blockQueued  blockState = iota // It holds, or leads to, a message that has not been consumed.
	blockStaged                    // It is for a message that its lane's writer has yet to commit.
	blockDraft                     // A process is filling it, or keeps it.
	blockGarbage                   // Its messages have been consumed.
	blockInTable                   // The tables point to it.
	blockStored                    // A feature keeps a message in it.
	blockUnknown                   // Its owner word is nonsense.
)

// stateOf judges a block whose owner word was read before the call. A block that is garbage stays so.
func (v *View) stateOf(block alloc.Block, owner blockOwner) blockState {
	if owner.kind() == ownedByMany && owner.lane() < len(v.lanes) {
		return v.stateOfShared(block)
	}
	return v.stateOfUser(block, owner)
}

// stateOfUser judges a block as if it had only one user.
func (v *View) stateOfUser(block alloc.Block, owner blockOwner) blockState {
	switch kind := owner.kind(); {
	case kind == ownedByProcess:
		return blockDraft
	case kind == ownedByTable:
		return blockInTable
	case owner.stored():
		return blockStored
	case owner.lane() >= len(v.lanes):
	case kind == ownedByMessage || kind == ownedByRing:
		return v.stateInLane(block, owner)
	}
	return blockUnknown
}

func (v *View) stateInLane(block alloc.Block, t blockOwner) blockState {
	l := &v.lanes[t.lane()]
	cursor := l.cursorAt()
	tail := v.tailOf(l)
	ahead, backlog := int32(t.count()-cursor.Count()), int32(tail.Count()-cursor.Count())
	if ahead >= 0 && ahead < backlog {
		return blockQueued
	}
	// A ring is needed for as long as the cursor is inside it. The pool is asked now, after
	// the cursor was read: block may have been seen while it was being allocated, with no size.
	if t.kind() == ownedByRing {
		if current, owner := v.ringAt(t.lane(), cursor.Offset()); owner != 0 && current.Offset == block.Offset {
			return blockQueued
		}
	}
	// A shared reader's claim slot is marked full before the cursor moves, so a claimed message
	// cannot be missed here. It may be so old that its number is about to come round again.
	for n := range v.claimSlotsUsed() {
		if t.kind() == ownedByMessage && v.claimContent(n) == newClaimContent(claimFull, t.lane(), t.count()) {
			return blockQueued
		}
	}
	if ahead >= 0 && uint32(ahead-backlog) <= maxBatch {
		return blockStaged
	}
	if t.kind() == ownedByMessage && v.beingKept(t) {
		return blockQueued
	}
	return blockGarbage
}

// collectGarbage frees all garbage. It first takes away what the process in slot dead was filling or
// keeping, and what that process had staged in deadLanes.
func (a *Attachment) collectGarbage(dead int, deadLanes map[int]bool) (freed int) {
	for block, word := range a.pool.Held() {
		owner, gone := blockOwner(word), false
		for user := range a.usersOf(block, owner) {
			abandoned := user.kind() == ownedByProcess && user.lane() == dead || deadLanes[user.lane()] && a.stateOfUser(block, user) == blockStaged
			fence.Loads()
			// If the block had been reused, user would be nonsense. If it has not, user keeps it from being so until letGo.
			gone = abandoned && a.pool.Owner(block.Offset) == word && a.letGo(block, user) || gone
		}
		if gone || a.stateOf(block, owner) == blockGarbage && a.pool.Free(block.Offset, word) {
			freed++
			shm.CrashPoint("recover.freed")
		}
	}
	return freed
}
