package queue

import (
	"iter"
	"maps"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// After a burst, one unread message would keep a large ring out of the pool for as long as it stayed
// unread. So the records of a sparse lane are moved to a small ring. They keep their lane and their
// numbers, and only the lane's cursor and tail change.
//
// That takes both ends of the lane. A sender gives up a sparse lane when it idles. The mover adopts
// the lane, and has the table lock, so that no reader can come; the queue has none, or only the mover.

// sparseness is how many times larger than their records a lane's rings must be.
const sparseness = 4

// sparseBytes returns the size of a ring for lane i's messages, or 0 unless it has some and is sparse.
// To any but the lane's reader and writer it is only a hint.
func (v *View) sparseBytes(i int) int {
	l := &v.lanes[i]
	most := max(v.partOfRing(i, l.cursorAt()), v.partOfRing(i, v.tailOf(l))) / sparseness
	if most <= smallRing/sparseness || v.backlogOf(l) == 0 || v.backlogOf(l)*ring.HeaderSize >= most {
		return 0
	}
	bytes := ring.HeaderSize
	for it := v.iterate(i); it.left() > 0; it.next() {
		if bytes += ring.BufferFor(len(it.record.Body)) - ring.HeaderSize; it.failure() != nil || bytes > most {
			return 0
		}
	}
	return bytes
}

// partOfRing returns the size of lane i's ring at a position, divided among the lanes that are
// still in it. Each of those would need a small ring of its own before the large one came free.
func (v *View) partOfRing(i int, at ring.Position) int {
	block, _ := v.ringAt(i, at.Offset())
	lanes := 0
	for range v.usersOf(block, blockOwner(v.pool.Owner(block.Offset))) {
		lanes++
	}
	return int(block.Size) / max(lanes, 1)
}

// askToShrink has the janitor shrink q's sparse lanes, if it has any.
func (a *Attachment) askToShrink(q int) {
	for i := range a.busyLanesOf(q) {
		if a.sparseBytes(i) != 0 {
			a.askToTidy(a.slot, tidyOwn)
			return
		}
	}
}

// shrinkLane moves the records of lane i if it is a sparse orphan. If another process reads its queue, and
// mayAsk is set, it asks that one to. Only the janitor calls it, so that no send takes the table lock.
func (a *Attachment) shrinkLane(i int, mayAsk bool) {
	s := a.laneState(i)
	q := s.queue()
	if s.phase() != laneOrphan || q >= len(a.zlus) || a.sparseBytes(i) == 0 {
		return
	}
	if h := a.otherReader(q, nobody); h != 0 && h.slot() != a.slot {
		if mayAsk && !h.shared() {
			a.askToTidy(h.slot(), tidyOwn)
		}
		return
	}
	if _, locked := a.control.tableLock.Holder(); locked { // It is not worth waiting for.
		return
	}
	_, _, _ = a.tryWithTableLock(func() (int, error) {
		readerSlot := nobody
		for _, p := range keys(a, a.programs) {
			if r := p.reader; p.queue == q && r.TryLock() {
				defer r.Unlock()
				if r.closed || r.shared || r.holds != holdsNothing { // A message in hand is being read in place.
					return nobody, nil
				}
				readerSlot = p.readerSlot
				r.endRow()
			}
		}
		if a.otherReader(q, readerSlot) == 0 && a.swapLane(i, s, s.become(laneLive, a.slot)) {
			a.moveRecords(i)
			a.dropLane(i, a.slot)
		}
		return nobody, nil
	})
}

// moveRecords needs lane i to be the caller's, with nobody else reading it.
func (a *Attachment) moveRecords(i int) {
	l, bytes := &a.lanes[i], a.sparseBytes(i)
	if bytes == 0 {
		return
	}
	// Until the cursor is in it, the new ring passes for one that the lane's next message has staged.
	owner := uint64(newOwner(ownedByRing, i, a.tailOf(l).Count()))
	block, ok := a.pool.Alloc(bytes, owner, nil)
	if !ok {
		if block, ok = a.pool.Reserve(bytes, owner); !ok {
			return
		}
	}
	cursor := l.cursorAt()
	start := ring.At(cursor.Count(), block.Offset)
	w, old := ring.NewWriter(a.mem, start, block.Offset, block.Size), map[alloc.Block]uint64{}
	note := func(at ring.Position) { b, its := a.pool.Find(at.Offset()); old[b] = its }
	note(cursor)
	for it := a.iterate(i); it.left() > 0; it.next() {
		n := len(it.record.Body)
		d := w.Draft(n)
		copy(d.Body(n), it.record.Body)
		d.Publish(it.record.Mark, it.record.Word, n)
		note(it.record.Next)
	}
	a.self.freeing.Add(1)
	defer a.self.freeing.Add(-1)
	l.movedTail.Store(uint64(w.Tail()))
	shm.CrashPoint("shrink.copied")
	l.cursor.Store(uint64(start | cursor&cursorHeld)) // The commit.
	shm.CrashPoint("shrink.decided")
	l.charged.Add(int64(block.Size))
	a.finishMove(i, maps.All(old))
}

// finishMove ends a move of lane i's records, if its cursor has been moved, and frees those of blocks that are
// its old rings. The lane's writer is the caller, or dead.
func (a *Attachment) finishMove(i int, blocks iter.Seq2[alloc.Block, uint64]) {
	l := &a.lanes[i]
	tail := ring.Position(l.movedTail.Load())
	if tail == 0 {
		return
	}
	if current, _ := a.ringAt(i, l.cursorAt().Offset()); tail.Offset()-current.Offset < current.Size {
		l.tail.Store(uint64(tail))
		a.lanes[i].moves.Add(1)
		for s := a.laneState(i); !a.swapLane(i, s, s.become(s.phase(), s.owner())); { // Onlookers must not trust the old rings.
			s = a.laneState(i)
		}
		shm.CrashPoint("shrink.moved")
		for block, word := range blocks {
			if owner := a.ringOwner(i, block, blockOwner(word)); owner != 0 && block != current && a.pool.Owner(block.Offset) == word {
				a.letGo(block, owner)
				l.released.Add(int64(block.Size))
				shm.CrashPoint("shrink.freed")
			}
		}
		a.signal(&a.control.freed)
	}
	l.movedTail.Store(0)
}

// A laneVersion changes whenever a lane's records are moved, and at some other times.
type laneVersion struct {
	state  laneState
	cursor uint64 // Only during a move, when nothing else changes it.
}

func (v *View) versionOf(i int) laneVersion {
	version := laneVersion{state: v.laneState(i).withMode(0)}
	if l := &v.lanes[i]; l.movedTail.Load() != 0 {
		version.cursor = l.cursor.Load()
	}
	return version
}
