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
	smallRing    = 4096     // A lane keeps a ring of up to this size however long it idles.
	wantedRing   = 32 << 10 // No ring is larger while a message waits for the pool.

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
// four times that cache, kept between 512 KiB and 4 MiB, and at most a tenth of the pool.
func ringCeiling(pool int) int {
	size := max(smallRing, min(max(4*shm.CoreCache(), 512<<10), 4<<20, pool/10))
	return 1 << (bits.Len(uint(size)) - 1)
}

// ceiling is ringCeiling for this writer. It is lower if the queue has other busy lanes,
// since they share the reader's cache.
func (w *laneWriter) ceiling() int {
	most := w.a.maxRing >> bits.Len(uint(w.busyPairs))
	if w.target.queue == w.a.effectQueue() { // It is emptied after every commit.
		return smallRing
	} else if w.cast != nil && w.cast.ceiling != 0 {
		most = min(most, w.cast.ceiling)
	}
	return max(smallRing, most)
}

// admit checks that the queue's backlog may have size more bytes of the pool, and returns the headroom that
// it must leave. essential says that the message cannot do without the bytes. An empty queue takes any one
// such message, or batch, and then the headroom may be used if there is no other room.
func (w *laneWriter) admit(size int64, essential bool) (headroom int64, mayUse bool, err error) {
	a, s, share := w.a, &w.staged, w.share()
	if s.Exempt {
		return a.mostHeadroom(share), true, nil
	}
	sum := w.measureBytes()
	held, first := sum.bytes+w.uncharged+size, essential && w.countsAsEmpty(sum)
	switch {
	case first && a.plenty(share, size):
		return a.mostHeadroom(share), true, nil
	case first && (!s.lossy || size <= smallRing):
		return a.headroom(share, held, size), true, nil
	case first:
	case held > share:
		return 0, false, errShare
	case s.lossy && !a.admitsLossy(held, size):
		return 0, false, errBacklog
	default:
		headroom = a.headroom(share, held, size)
	}
	if s.lossy { // Or many short backlogs would together take what their publisher needs.
		headroom = max(headroom, a.lossyHeadroom(share))
	}
	if !a.leaves(headroom, size) {
		return 0, false, errBacklog
	}
	return headroom, false, nil
}

func (w *laneWriter) share() int64 { return w.a.Share >> w.queue.shareShift.Load() }

// countsAsEmpty reports whether the queue, which holds sum, is empty, or was when the staged message began to wait for the pool.
func (w *laneWriter) countsAsEmpty(sum load) bool {
	return sum.messages == 0 || w.staged.waiter != nil && w.staged.waiter.entitled == w.target.queue+1
}

// measureBytes is measureLoad in the middle of staging a message.
func (w *laneWriter) measureBytes() load {
	if l := w.lane; w.a.backlogOf(l) == 0 && w.batch.size == 0 { // Deaths make the estimate drift, but an empty lane has only its ring.
		l.charged.Store(l.released.Load() + int64(w.staged.ringBefore.Size()) + int64(w.listSize()))
	}
	return w.measureLoad()
}

// allocate takes a block for the message being staged.
func (w *laneWriter) allocate(kind blockOwner, n int, rover *alloc.Rover, essential bool) (alloc.Block, error) {
	a, pool := w.a, w.a.pool
	size, owner := int64(pool.SizeFor(n)), uint64(newOwner(kind, w.index, w.ring.Tail().Count()))
	huge := size > int64(a.PoolSize/largeHeadroom) && kind != ownedByRing // Below the headroom it would split the free space in two.
	var block alloc.Block
	var ok bool
	if w.cast != nil && !w.mayShare(size) {
		return block, errBacklog
	}
	if share := w.share(); w.peer == nil && !huge && a.plenty(share, size) { // Then the backlog need not be counted.
		block, ok = pool.allocBelow(a.mostHeadroom(share), n, owner, rover)
	}
	if !ok && w.cast != nil { // Only a plentiful pool is known to suit every subscriber.
		return block, errBacklog
	} else if !ok {
		headroom, mayUse, err := w.admit(size, essential)
		if err != nil {
			return block, err
		}
		if !huge && a.poolWanted() { // Out of the way of the largest message, if that can be.
			block, ok = pool.allocBelow(max(headroom, int64(pool.SizeFor(a.MaxMessage))), n, owner, rover)
		}
		if !ok && (!mayUse || !huge) {
			block, ok = pool.allocBelow(headroom, n, owner, rover)
		}
		if !ok && (!mayUse || !essential) {
			return block, errBacklog
		} else if !ok {
			block, ok = pool.allocBelow(0, n, owner, rover)
		}
	}
	// The reserve is for a response, or for the first message of an empty queue.
	if !ok && (w.staged.Exempt || w.batch.size == 0) {
		block, ok = pool.Reserve(n, owner)
	}
	if !ok {
		return block, w.noBlock(int(size))
	}
	shm.CrashPoint("send.allocated")
	return block, nil
}

// noBlock returns the shortage for a block of size bytes that not even an empty queue can have.
func (w *laneWriter) noBlock(size int) error {
	if waiter := w.staged.waiter; waiter != nil {
		waiter.sizeClass, waiter.emptyQueue = uint32(bits.Len(uint(size))), w.target.queue+1
	}
	if pool := w.a.pool; size > maxReserved && pool.used() <= int64(pool.Largest()-size) {
		return errPieces
	}
	return errPool
}

// roomForData gets the staged message its pool block.
func (w *laneWriter) roomForData() (err error) {
	s := &w.staged
	if s.moved.Size != 0 {
		if stays, err := w.admitMoved(); stays || err != nil {
			return err
		}
		s.moved = alloc.Block{}
	}
	if w.unpaced += s.size; w.unpaced > w.a.maxRing/4 {
		if w.unpaced = 0; s.patient {
			w.paceBlocks()
		}
		w.measureBytes()
	}
	if w.rover.Spread = 0; w.stream.Brisk() { // A fast stream goes round as much memory as the largest rings have; see ringCeiling.
		w.rover.Spread = w.a.maxRing
	}
	size := s.size + s.spare()
	w.a.pool.noteMessage(w.a.pool.SizeFor(size))
	s.block, err = w.allocate(ownedByMessage, size, &w.rover, true)
	return err
}

// admitMoved is admit for the block that the staged message already has. It reports false if the
// data is to be copied, because that block lies in the headroom which the queue's backlog must leave.
func (w *laneWriter) admitMoved() (stays bool, err error) {
	s, share := &w.staged, w.share()
	size, above := int64(s.moved.Size), int64(len(w.a.mem))-int64(s.moved.Offset+s.moved.Size)
	if w.peer == nil && w.a.plenty(share, size) && (!s.mayCopy || above >= w.a.mostHeadroom(share)) {
		return true, nil
	}
	headroom, mayUse, err := w.admit(size, true)
	return !s.mayCopy || mayUse || above >= headroom, err
}

// ringSize returns the pool bytes of the writer's ring.
func (w *laneWriter) ringSize() int { return int(w.ring.Size()) + w.listSize() }

// stretch is roomInRing for a large ring that is known to have plenty of room further on. Nothing then
// needs deciding, and the reader's cache line is left alone.
func (w *laneWriter) stretch(n int) bool {
	if w.readerSeen == 0 || w.ring.Size() < minNapRing || w.ring.Free(w.readerSeen) < w.ring.Size()/16 {
		return false
	}
	before := w.ring
	if found, wrapped := w.ring.Seek(n, w.readerSeen, &w.stream); found && !wrapped {
		return true
	}
	w.ring = before
	return false
}

// roomInRing finds room for a record with a body of n bytes: further on, back
// at the start, or in a new ring.
func (w *laneWriter) roomInRing(n int) (err error) {
	a, size := w.a, w.ringSize()
	if w.staged.patient && w.staged.block.Size == 0 {
		w.paceRing()
	}
	_, w.readerSeen = w.slowest()
	found, wrapped := w.ring.Seek(n, w.readerSeen, &w.stream)
	if found && !wrapped {
		return nil
	}
	for its := range w.lanes {
		a.countSent(its.index)
	}
	w.chooseFencing()
	now := clock.Now()
	brisk := now-w.lastLap < fastLap+time.Duration(size)
	w.lastLap = now
	if size >= smallRing && (!found || w.busyPairs > 0 && size >= w.ceiling() || brisk && size < w.ceiling()) {
		w.measureBytes() // The ceiling depends on how many other lanes are busy.
	}
	least := a.pool.SizeFor(w.listSize() + ring.BufferFor(n))
	want := max(min(2*size, w.ceiling()), least)
	resize := brisk && size < w.ceiling()
	if a.poolWanted() { // A busy ring would stay in the way for good, so it moves down.
		want = max(min(want, wantedRing), least)
		resize = size > want || resize && size < want || int(w.ring.Tail().Offset())+size > len(a.mem)-a.MaxMessage
	}
	if found {
		if resize {
			_ = w.handOver(want, false) // The old ring will do if there is no other.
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
	rover := new(alloc.Rover)
	if shared := &w.a.ringRover; size <= smallRing && shared.TryLock() { // Thousands of new lanes would each pass all the others' rings.
		defer shared.Unlock()
		rover = &shared.Rover
	}
	if s.newRing, err = w.allocate(ownedByRing, size, rover, essential); err == nil {
		list := uint32(w.listSize())
		w.ring.HandOver(s.newRing.Offset+list, s.newRing.Size-list)
		w.readerSeen = 0
		w.noteRing()
		w.gaveUp = false
	}
	return err
}
