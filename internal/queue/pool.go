package queue

import (
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

// A countedPool is the pool, with a count of its bytes in use. The count follows each change of
// an owner word, so a death in between leaves it wrong by one block until the next recount. It
// decides only who may take more, never who has what.
type countedPool struct {
	*alloc.Pool
	usage     *poolUsage
	freedSeen atomic.Int64 // A past value of usage.freed, whose cache line the readers keep busy.
}

const (
	maxReserved  = 68 << 10               // The largest block that may come from the reserve: 64 KiB of data, and its headers.
	recountEvery = 100 * time.Millisecond // At most, and as long again for each 64 MiB of the pool.
	forgetAfter  = 10 * time.Second
)

func (p *countedPool) Alloc(n int, owner uint64, rover *alloc.Rover) (alloc.Block, bool) {
	return p.countTaken(p.Pool.Alloc(n, owner, rover))
}

// allocBelow is Alloc from all but the top headroom bytes.
func (p *countedPool) allocBelow(headroom int64, n int, owner uint64, rover *alloc.Rover) (alloc.Block, bool) {
	rover.Headroom = int(headroom)
	return p.Alloc(n, owner, rover)
}

func (p *countedPool) Reserve(n int, owner uint64) (alloc.Block, bool) {
	if n > maxReserved {
		return alloc.Block{}, false
	}
	return p.countTaken(p.Pool.Reserve(n, owner))
}

func (p *countedPool) countTaken(block alloc.Block, ok bool) (alloc.Block, bool) {
	if ok {
		shm.CrashPoint("pool.countingTaken")
		p.usage.taken.Add(int64(block.Size))
	}
	return block, ok
}

func (p *countedPool) Free(offset uint32, owner uint64) bool {
	if owner == 0 || p.Owner(offset) != owner {
		return false
	}
	block, _ := p.Find(offset) // Once the block is free, its page may be cut for another size.
	freed := p.Pool.Free(offset, owner)
	if freed {
		p.countFreed(block.Size)
	}
	return freed
}

func (p *countedPool) Transfer(offset uint32, from, to uint64) bool {
	if to == 0 {
		return p.Free(offset, from)
	}
	return p.Pool.Transfer(offset, from, to)
}

func (p *countedPool) countFreed(size uint32) {
	shm.CrashPoint("pool.countingFreed")
	p.usage.freed.Add(int64(size))
}

// countStored adds to the bytes of a kind of stored message, or subtracts.
func (p *countedPool) countStored(kind StoredKind, bytes int64) {
	if kind != Delayed && kind != Retained {
		return
	} else if t := &p.usage.stored[kind-Delayed]; bytes > 0 {
		t.taken.Add(bytes)
	} else {
		t.freed.Add(-bytes)
	}
}

func (t *tally) level() int64 {
	freed := t.freed.Load()
	return max(0, t.taken.Load()-freed-t.error.Load())
}

// A correction mends one count of bytes. As much of the difference as traffic meanwhile could explain is left alone.
type correction struct {
	taken, freed, error    *atomic.Int64
	wrong, traffic, excess int64
}

func correct(taken, freed, wrong *atomic.Int64) correction {
	w, t, f := wrong.Load(), taken.Load(), freed.Load()
	return correction{taken, freed, wrong, w, -t - f, t - f - w}
}

func (c *correction) finish() {
	traffic := c.traffic + c.taken.Load() + c.freed.Load()
	c.error.CompareAndSwap(c.wrong, c.wrong+c.excess-min(max(c.excess, -traffic), traffic))
}

func (p *countedPool) used() int64 {
	freed := p.usage.freed.Load()
	return max(0, p.usage.taken.Load()-freed-p.usage.error.Load())
}

// usesAtMost is used() <= bytes, but seldom reads the readers' cache line.
func (p *countedPool) usesAtMost(bytes int64) bool {
	if p.usage.taken.Load()-p.freedSeen.Load()-p.usage.error.Load() <= bytes {
		return true
	}
	p.freedSeen.Store(p.usage.freed.Load())
	return p.used() <= bytes
}

// noteMessage says that a message wants a block of size bytes.
func (p *countedPool) noteMessage(size int) {
	raise(&p.usage.recent, size)
	raise(&p.usage.largest, size)
}

// recountIfDue is recount, but at most so often that it takes little of anybody's time.
func (p *countedPool) recountIfDue() {
	if due(&p.usage.lastRecount, recountEvery*time.Duration(1+p.Capacity()>>26)) {
		p.recount()
	}
}

// recount corrects the counts from the owner words. It also forgets large messages that have long gone.
func (p *countedPool) recount() {
	u, largest := p.usage, uint32(0)
	all, stored := correct(&u.taken, &u.freed, &u.error), [len(u.stored)]correction{}
	for i := range stored {
		stored[i] = correct(&u.stored[i].taken, &u.stored[i].freed, &u.stored[i].error)
	}
	for block, owner := range p.Held() {
		all.excess -= int64(block.Size)
		if kind := blockOwner(owner).kind(); kind != ownedByRing && kind != ownedByTable {
			largest = max(largest, block.Size)
		}
		if i := int(StoredKind(owner)) - int(Delayed); i >= 0 && i < len(stored) {
			stored[i].excess -= int64(block.Size)
		}
	}
	all.finish()
	for i := range stored {
		stored[i].finish()
	}
	if due(&u.lastDecay, forgetAfter) {
		u.largest.Store(max(largest, u.recent.Swap(0)))
	}
}

// largestGap returns the size of the largest block that the pool could give now.
func (p *countedPool) largestGap(start uint32) int {
	page := uint32(p.pageSize())
	from, most := start+uint32(p.Capacity()-p.Largest()), uint32(0)
	for block := range p.Held() {
		first := block.Offset - (block.Offset-start)%page
		if first > from {
			most = max(most, first-from)
		}
		from = max(from, first+max(block.Size, page))
	}
	return int(max(most, start+uint32(p.Capacity())-from))
}

// pageSize returns the unit in which large blocks are measured.
func (p *countedPool) pageSize() int { return p.SizeFor(p.Capacity()+1) - p.Capacity() }
