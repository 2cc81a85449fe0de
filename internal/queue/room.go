package queue

import (
	"math/bits"
	"sync"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

const (
	maxBusyPairs = 7
	minRing      = 256
	smallRing    = 4096 // A lane keeps a ring of up to this size however long it idles.

	// A ring that is gone round in this time, plus a nanosecond for each byte, is doubled.
	fastLap = 250 * time.Microsecond
)

// A lockedRover is a Rover for whichever goroutine has its lock.
type lockedRover struct {
	sync.Mutex
	alloc.Rover
}

// ringCeiling returns the size at which rings stop growing. A sender rewrites memory two or
// three times as fast once it has dropped out of the reader's own cache. So the ceiling is
// twice that cache, kept between 512 KiB and 4 MiB, and at most a sixteenth of the pool.
func ringCeiling(pool int) int {
	size := max(smallRing, min(max(2*shm.CoreCache(), 512<<10), 4<<20, pool/16))
	return 1 << (bits.Len(uint(size)) - 1)
}

// ceiling is ringCeiling for this writer. It is lower if the queue has other busy lanes,
// since they share the reader's cache.
func (w *laneWriter) ceiling() int { return max(smallRing, w.a.maxRing>>bits.Len(uint(w.busyPairs))) }

// admit checks that the queue's backlog may have size more bytes of the pool. essential says
// that the message cannot do without them; an empty queue takes any one such message, or batch.
func (w *laneWriter) admit(size int64, essential bool) error {
	a, share := w.a, w.a.Share>>w.queue.shareShift.Load()
	if w.staged.Exempt || w.staged.stored || w.peer == nil && a.pool.usesAtMost(share-size) && !a.poolWanted() {
		return nil // In the last case the queue is within its share even if it has all that is in use.
	}
	sum := w.measureBytes()
	if sum.messages == 0 && essential {
		return nil
	}
	return a.Admit(share, sum.bytes+w.uncharged, size, errShare)
}

// measureBytes is measureLoad in the middle of staging a message.
func (w *laneWriter) measureBytes() load {
	if l := w.lane; l.backlog() == 0 && w.batch.size == 0 { // Deaths make the estimate drift, but an empty lane has only its ring.
		l.charged.Store(l.released.Load() + int64(w.staged.ringBefore.Size()))
	}
	return w.measureLoad()
}

// allocate takes a block for the message being staged. If that is essential, then a response,
// or the first message of an empty queue, may use the pool's reserve.
func (w *laneWriter) allocate(kind blockOwner, n int, rover *alloc.Rover, essential bool) (alloc.Block, error) {
	pool := w.a.pool
	if err := w.admit(int64(pool.SizeFor(n)), essential); err != nil {
		return alloc.Block{}, err
	}
	owner := uint64(newOwner(kind, w.index, w.ring.Tail().Count()))
	block, ok := pool.Alloc(n, owner, rover)
	if !ok && (!essential || !w.staged.Exempt && w.measureLoad().messages > 0) {
		return block, errCrowded
	}
	if !ok && (w.staged.Exempt || w.batch.size == 0 && !w.staged.stored) {
		block, ok = pool.Reserve(n, owner)
	}
	if !ok {
		return block, errPool
	}
	if kind == ownedByMessage {
		raise(&pool.usage.largest, int(block.Size))
	}
	shm.CrashPoint("send.allocated")
	return block, nil
}

// roomForData gets the staged message its pool block.
func (w *laneWriter) roomForData() (err error) {
	s := &w.staged
	if s.moved.Size != 0 {
		return w.admit(int64(s.moved.Size), true)
	}
	if w.unpaced += s.size; w.unpaced > w.a.maxRing/2 {
		if w.unpaced = 0; s.patient {
			w.paceBlocks()
		}
		w.measureBytes()
	}
	if w.rover.Spread = 0; w.stream.Brisk() { // A fast stream goes round as much memory as the largest rings have; see ringCeiling.
		w.rover.Spread = 2 * w.a.maxRing
	}
	s.block, err = w.allocate(ownedByMessage, s.size, &w.rover, true)
	return err
}

// roomInRing finds room for a record with a body of n bytes: further on, back
// at the start, or in a new ring.
func (w *laneWriter) roomInRing(n int) (err error) {
	a, size := w.a, int(w.ring.Size())
	if w.staged.patient && w.staged.block.Size == 0 {
		w.paceRing()
	}
	found, wrapped := w.ring.Seek(n, w.lane.cursorAt(), &w.stream)
	if found && !wrapped {
		return nil
	}
	a.countSent(w.index)
	w.chooseFencing()
	now := clock.Now()
	brisk := now-w.lastLap < fastLap+time.Duration(size)
	w.lastLap = now
	if size >= smallRing && (!found || w.busyPairs > 0 && size >= w.ceiling() || brisk && size < w.ceiling()) {
		w.measureBytes() // The ceiling depends on how many other lanes are busy.
	}
	least := a.pool.SizeFor(ring.BufferFor(n))
	want := max(min(2*size, w.ceiling()), least)
	if found {
		if brisk && size < w.ceiling() {
			_ = w.handOver(want, false) // The old ring will do if there is no larger.
		}
		return nil
	}
	for _, size := range [...]int{want, min(want, smallRing)} {
		if size > least && w.handOver(size, false) == nil {
			return nil
		}
	}
	return w.handOver(least, true)
}

// handOver moves the writer on to a new ring. The reader frees the old one when it leaves it.
func (w *laneWriter) handOver(size int, essential bool) (err error) {
	s := &w.staged
	var rover *alloc.Rover
	if shared := &w.a.ringRover; size <= smallRing && shared.TryLock() { // Thousands of new lanes would each pass all the others' rings.
		defer shared.Unlock()
		rover = &shared.Rover
	}
	if s.newRing, err = w.allocate(ownedByRing, size, rover, essential); err == nil {
		w.ring.HandOver(s.newRing.Offset, s.newRing.Size)
		w.noteRing()
		w.gaveUp = false
	}
	return err
}
