package queue

import (
	"math/bits"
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

// withinShare reports whether the queue's share of the pool has room for size more
// bytes. An empty queue may take any one message, or batch.
func (w *laneWriter) withinShare(size int64) bool {
	if w.bytes -= size; w.bytes >= 0 || w.staged.Exempt || w.staged.stored {
		return true
	}
	a, l := w.a, w.lane
	if l.backlog() == 0 && w.batch.size == 0 { // Deaths make the estimate drift, but an empty lane has only its ring.
		l.charged.Store(l.released.Load() + int64(w.staged.ringBefore.Size()))
	}
	sum, share := w.measureLoad(), a.Share>>w.queue.shareShift.Load()
	room := share - sum.bytes - w.uncharged - size
	// Take a little credit, so as not to measure for every message. Past half the share, cancel
	// the other senders' credit, which together could be too much.
	w.bytes = max(0, min(room/int64(2*max(sum.lanes, 1)), int64(a.maxRing)/2))
	if sum.lanes > 1 && sum.bytes > share/2 {
		if epoch := w.queue.epoch.Add(1); epoch == w.epoch+1 {
			w.epoch = epoch
		}
	}
	return room >= 0 || sum.messages == 0
}

// allocate takes a block for the message being staged. essential says that the message cannot do
// without the block. Then a response, or the first message of an empty queue, may use the pool's reserve.
func (w *laneWriter) allocate(kind blockOwner, n int, rover *alloc.Rover, essential bool) (alloc.Block, error) {
	pool := w.a.pool
	if !w.withinShare(int64(pool.SizeFor(n))) {
		return alloc.Block{}, errShare
	}
	owner := uint64(newOwner(kind, w.index, w.ring.Tail().Count()))
	block, ok := pool.Alloc(n, owner, rover)
	if !ok && essential && (w.staged.Exempt || w.batch.size == 0 && !w.staged.stored && w.measureLoad().messages == 0) {
		block, ok = pool.Reserve(n, owner)
	}
	if !ok {
		return block, errPool
	}
	shm.CrashPoint("send.allocated")
	return block, nil
}

// roomForData gets the staged message its pool block.
func (w *laneWriter) roomForData() (err error) {
	s := &w.staged
	if s.moved.Size != 0 {
		if !w.withinShare(int64(s.moved.Size)) {
			return errShare
		}
		return nil
	}
	if s.patient && w.bytes < int64(s.size) {
		w.paceBlocks()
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
	if w.busyPairs > 0 && size >= w.ceiling() {
		w.measureLoad() // The others may have gone quiet.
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
	if s.newRing, err = w.allocate(ownedByRing, size, nil, essential); err == nil {
		w.ring.HandOver(s.newRing.Offset, s.newRing.Size)
		w.noteRing()
		w.gaveUp = false
	}
	return err
}
