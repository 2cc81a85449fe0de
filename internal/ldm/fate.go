package ldm

import (
	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

// What a pool block is for.
type fate int

const (
	fateQueued  fate = iota // It holds, or leads to, a message that has not been consumed.
	fateStaged              // It is for a message that its lane's writer has yet to commit.
	fateGarbage             // Its messages have been consumed.
	fateDraft               // A process is filling it.
	fateKept                // The tables point to it.
	fateParcel              // It is output that waits for a terminal.
	fateDelayed             // It is a message in the timetable.
	fateUnknown             // Its tag is nonsense.
)

// fateOf judges a block whose tag was read before the call. Garbage stays garbage.
func (a *Attachment) fateOf(block alloc.Block, t tag) fate {
	switch kind := t.kind(); {
	case kind == tagDraft:
		return fateDraft
	case kind == tagKept:
		return fateKept
	case kind == tagDelayed:
		return fateDelayed
	case kind == tagParcel && t.lane() < len(a.circuits):
		return fateParcel
	case t.lane() >= len(a.lanes):
	case kind == tagShared:
		return a.fateOfShared(block)
	case kind == tagMessage || kind == tagRing:
		return a.fateInLane(block, t)
	}
	return fateUnknown
}

func (a *Attachment) fateInLane(block alloc.Block, t tag) fate {
	l := &a.lanes[t.lane()]
	cursor := l.cursorAt()
	tail := l.tailAt()
	ahead, backlog := int32(t.count()-cursor.Count()), int32(tail.Count()-cursor.Count())
	if ahead >= 0 && ahead < backlog {
		return fateQueued
	}
	// A ring is needed for as long as the cursor is inside it. The pool is asked now, after
	// the cursor was read: block may have been seen while it was being allocated, with no size.
	if t.kind() == tagRing {
		if current, owner := a.pool.Find(cursor.Offset()); owner != 0 && current.Offset == block.Offset {
			return fateQueued
		}
	}
	// A tray is marked full before the cursor moves, so it cannot be missed here. Its
	// message may be so old that its number is about to come round again.
	for n := range a.traysUsed() {
		if t.kind() == tagMessage && a.trayContent(n) == newTrayContent(trayFull, t.lane(), t.count()) {
			return fateQueued
		}
	}
	if ahead >= 0 && uint32(ahead-backlog) <= maxBatch {
		return fateStaged
	}
	return fateGarbage
}

// sweep frees all garbage, and what the process in slot dead, which wrote
// deadLanes, had staged or drafted.
func (a *Attachment) sweep(dead int, deadLanes map[int]bool) (freed int) {
	for block, owner := range a.pool.Held() {
		t := tag(owner)
		f := a.fateOf(block, t)
		if (f == fateGarbage || f == fateStaged && deadLanes[t.lane()] || f == fateDraft && t.lane() == dead) && a.pool.Free(block.Offset, owner) {
			freed++
			shm.CrashPoint("recover.freed")
		}
	}
	return freed
}
