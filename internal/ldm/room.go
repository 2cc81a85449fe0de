package ldm

import (
	"math/bits"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

const (
	maxCrowd  = 7
	minRing   = 256
	smallRing = 4096 // A lane keeps a ring of up to this size however long it idles.

	// A ring that is lapped in this time, plus a nanosecond for each byte, is doubled.
	briskLap = 250 * time.Microsecond
)

// ringCeiling returns the size at which rings stop growing. Memory is rewritten
// two or three times as fast once it has dropped out of the reader's own cache,
// so that is twice the cache, within reason, and a small part of the pool.
func ringCeiling(pool int) int {
	size := max(smallRing, min(max(2*shm.CoreCache(), 512<<10), 4<<20, pool/16))
	return 1 << (bits.Len(uint(size)) - 1)
}

// ceiling is ringCeiling for this outlet. Many busy lanes together are as good as one large one.
func (o *outlet) ceiling() int { return max(smallRing, o.a.maxRing>>bits.Len(uint(o.crowd))) }

// afford reports whether the queue's share of the pool has room for size more
// bytes. An empty queue may take any one message, or batch.
func (o *outlet) afford(size int64) bool {
	if o.bytes -= size; o.bytes >= 0 || o.staged.exempt || o.staged.delayed {
		return true
	}
	a, l := o.a, o.lane
	if l.backlog() == 0 && o.batch.size == 0 { // Deaths make the estimate drift. Here we know better.
		l.charged.Store(l.released.Load() + int64(o.staged.before.Size()))
	}
	sum, share := o.weigh(), a.share>>o.queue.narrowed.Load()
	room := share - sum.bytes - o.uncharged - size
	// Take a little credit, so as not to weigh for every message. Past half the
	// share, void the others' credit, which together could be too much.
	o.bytes = max(0, min(room/int64(2*max(sum.lanes, 1)), int64(a.maxRing)/2))
	if sum.lanes > 1 && sum.bytes > share/2 {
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
	if !ok && essential && (o.staged.exempt || o.batch.size == 0 && !o.staged.delayed && o.weigh().messages == 0) {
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
		o.paceBlocks()
	}
	if o.rover.Spread = 0; o.stream.Brisk() { // As with rings.
		o.rover.Spread = 2 * o.a.maxRing
	}
	s.block, err = o.allocate(tagMessage, s.size, &o.rover, true)
	return err
}

// roomInRing finds room for a record with a body of n bytes: further on, back
// at the start, or in another buffer.
func (o *outlet) roomInRing(n int) (err error) {
	a, size := o.a, int(o.w.Size())
	if o.staged.patient && o.staged.block.Size == 0 {
		o.paceRing()
	}
	found, wrapped := o.w.Seek(n, o.lane.cursorAt(), &o.stream)
	if found && !wrapped {
		return nil
	}
	a.countSent(o.index)
	o.considerFences()
	now := clock()
	brisk := now-o.lapped < briskLap+time.Duration(size)
	o.lapped = now
	if o.crowd > 0 && size >= o.ceiling() {
		o.weigh() // The others may have gone quiet.
	}
	least := a.pool.SizeFor(ring.BufferFor(n))
	want := max(min(2*size, o.ceiling()), least)
	if found {
		if brisk && size < o.ceiling() {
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
		o.outrun = false
	}
	return err
}
