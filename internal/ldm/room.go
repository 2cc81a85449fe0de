package ldm

import (
	"math/bits"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

const (
	minRing   = 256
	smallRing = 4096 // A lane keeps a ring of up to this size however long it idles.

	// A ring that is lapped faster than this is doubled, since each lap costs a
	// look at the reader's cache line.
	briskLap = 250 * time.Microsecond

	// paceTime is how long a sender that is well ahead waits for a moving reader
	// before it takes more memory. Reusing warm memory is much the faster.
	paceTime = 50 * time.Microsecond
)

// ringCeiling returns the size at which rings stop growing: a core's own cache,
// within reason, and a small part of the pool.
func ringCeiling(pool int) int {
	size := max(smallRing, min(max(shm.CoreCache(), 256<<10), 1<<20, pool/32))
	return 1 << (bits.Len(uint(size)) - 1)
}

// pace spins until caughtUp, for at most paceTime.
func pace(caughtUp func() bool) {
	for start := clock(); !caughtUp() && clock()-start < paceTime; {
		pause(2 * time.Microsecond)
	}
}

// afford reports whether the queue's share of the pool has room for size more
// bytes. An empty queue may take any one message.
func (o *outlet) afford(size int64) bool {
	if o.bytes -= size; o.bytes >= 0 || o.staged.exempt {
		return true
	}
	a, l := o.a, o.lane
	if l.backlog() == 0 { // Deaths make the estimate drift. Here we know better.
		l.charged.Store(l.released.Load() + int64(o.staged.before.Size()))
	}
	sum := o.weigh()
	room := a.share - sum.bytes - size
	// Take a little credit, so as not to weigh for every message. Past half the
	// share, void the others' credit, which together could be too much.
	o.bytes = max(0, min(room/int64(2*max(sum.lanes, 1)), int64(a.maxRing)/2))
	if sum.lanes > 1 && sum.bytes > a.share/2 {
		if epoch := o.queue.epoch.Add(1); epoch == o.epoch+1 {
			o.epoch = epoch
		}
	}
	return room >= 0 || sum.messages == 0
}

// allocate takes a block for the message being staged.
func (o *outlet) allocate(kind tag, n int, rover *alloc.Rover, essential bool) (alloc.Block, error) {
	pool := o.a.pool
	if !o.afford(int64(pool.SizeFor(n))) {
		return alloc.Block{}, errShare
	}
	owner := uint64(newTag(kind, o.index, o.w.Tail().Count()))
	block, ok := pool.Alloc(n, owner, rover)
	if !ok && essential && (o.staged.exempt || o.weigh().messages == 0) {
		block, ok = pool.Reserve(n, owner)
	}
	if !ok {
		return block, errPool
	}
	shm.CrashPoint("send.allocated")
	return block, nil
}

// roomForData gets the staged message its pool block.
func (o *outlet) roomForData() (err error) {
	s := &o.staged
	if s.moved.Size != 0 {
		if !o.afford(int64(s.moved.Size)) {
			return errShare
		}
		return nil
	}
	if s.patient && o.bytes < int64(s.size) {
		window := int64(2*o.a.maxRing) + int64(o.w.Size())
		pace(func() bool { return o.lane.held() < window || o.lane.backlog() <= 2 })
	}
	s.block, err = o.allocate(tagMessage, s.size, &o.rover, true)
	return err
}

// roomInRing finds room for a record with a body of n bytes: further on, back
// at the start, or in another buffer.
func (o *outlet) roomInRing(n int) (err error) {
	a, size := o.a, int(o.w.Size())
	if o.staged.patient && size >= a.maxRing {
		// Wait for a good stretch, or we would be back at once.
		pace(func() bool { return int(o.w.Free(o.lane.cursorAt())) >= size/8 })
	}
	found, wrapped := o.w.Seek(n, o.lane.cursorAt())
	if found && !wrapped {
		return nil
	}
	a.countSent(o.index)
	o.considerFences()
	now := clock()
	brisk := now-o.lapped < briskLap
	o.lapped = now
	least := a.pool.SizeFor(ring.BufferFor(n))
	want := max(min(2*size, a.maxRing), least)
	if found {
		if brisk && size < a.maxRing {
			_ = o.handOver(want, false) // The old ring will do if there is no larger.
		}
		return nil
	}
	for _, size := range [...]int{want, min(want, smallRing)} {
		if size > least && o.handOver(size, false) == nil {
			return nil
		}
	}
	return o.handOver(least, true)
}

func (o *outlet) handOver(size int, essential bool) (err error) {
	s := &o.staged
	if s.ring, err = o.allocate(tagRing, size, nil, essential); err == nil {
		o.w.HandOver(s.ring.Offset, s.ring.Size)
		o.noteRing()
	}
	return err
}
