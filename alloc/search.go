package alloc

// A Rover remembers where one caller's last search ended, so that a growing
// backlog is not walked again for every block. The zero value is ready for use.
// It is private to one goroutine.
type Rover struct {
	// Spread is how many bytes Alloc goes through, in blocks of a page or more,
	// before it reuses any.
	Spread int
	// Headroom is how many bytes at the high end of the pool Alloc leaves alone.
	Headroom int

	small, large walk
}

// A walk is a search from one edge of the pool.
type walk struct {
	pages  int // Between the edge and where to resume.
	passed int // Slabs in those pages.
	served int // Blocks found since the last search from the edge.
}

// A search goes back to the edge once that costs no more than this many steps
// for each block served. That keeps the pool packed and its memory in cache.
const stepsPerBlock = 8

// A block of over largeSize bytes, or over one largeShare of the pool, is sought from the high
// end. So small, long-lived blocks do not land among large ones and split the free space.
const (
	largeSize  = 128 << 10
	largeShare = 16
)

// Alloc takes a block of at least n bytes for owner, which must not be 0, and
// reports false if there is none. rover may be nil.
func (p *Pool) Alloc(n int, owner uint64, rover *Rover) (Block, bool) {
	if n < 0 || n > p.Largest() {
		return Block{}, false
	}
	if rover == nil {
		rover = new(Rover)
	}
	size, w, s := p.SizeFor(n), &rover.small, span{p.reserved, len(p.pages) - max(rover.Headroom, 0)>>p.pageShift, 1}
	if size > max(min(largeSize, p.Capacity()/largeShare), 1<<p.pageShift) {
		w, s.step = &rover.large, -1
	}
	w.served++
	spreading := size>>p.pageShift > 0 && w.served*size < rover.Spread && size <= p.Capacity()/largeShare
	if spreading { // Step off the last block, which may be free again.
		w.pages += p.pagesFor(size)
	}
	if spreading || w.served*stepsPerBlock < w.passed {
		if block, ok := p.search(size, owner, w, s); ok {
			return block, true
		}
	}
	*w = walk{}
	return p.search(size, owner, w, s)
}

// Reserve is Alloc from the pages that Alloc never uses, for a small need that must be met when the
// pool is full. It takes an n of up to 4096, and more while the upper half of those pages has room.
func (p *Pool) Reserve(n int, owner uint64) (Block, bool) {
	switch {
	case n < 0 || n > p.reserved<<p.pageShift:
		return Block{}, false
	case n > 1<<minPageShift:
		return p.search(p.SizeFor(n), owner, new(walk), span{(p.reserved + 1) / 2, p.reserved, -1})
	}
	return p.search(p.SizeFor(n), owner, new(walk), span{0, p.reserved, 1})
}

// A span is the pages in [low, high), walked upwards if step is 1 and downwards if it is -1.
type span struct{ low, high, step int }

// at returns the page that is n from the edge where a walk starts.
func (s span) at(n int) int {
	if s.step > 0 {
		return s.low + n
	}
	return s.high - 1 - n
}

// search takes w on to the first slab with a free block of this size, or the first
// gap that holds a new one. Empty slabs of other sizes count as gap.
func (p *Pool) search(size int, owner uint64, w *walk, in span) (Block, bool) {
	need, gap := p.pagesFor(size), 0
	for ; w.pages < in.high-in.low; w.passed++ {
		s := p.slabAt(in.at(w.pages))
		near, far := s.head-in.low, s.head+s.pages-in.low // The pages between the edge and each end of s.
		if in.step < 0 {
			near, far = in.high-s.head-s.pages, in.high-s.head
		}
		ready := s.word.kind() == pageReady
		if ready && s.word.size() == size && s.head+s.pages <= in.high {
			if block, ok := p.take(s, owner); ok {
				w.pages = max(near, 0)
				return block, true
			}
		}
		if s.word.kind() == pageFree || ready && p.empty(s) {
			gap += s.pages
		} else {
			gap = 0
		}
		if min(gap, far) >= need {
			start := max(far-gap, 0)
			// Slabs may have changed under the walk, and the sum with them.
			if head := min(in.at(start), in.at(start+need-1)); head >= in.low && head+need <= in.high {
				if block, ok := p.build(head, size, owner); ok {
					w.pages = start
					return block, true
				}
			}
			gap = 0
		}
		w.pages = far
	}
	return Block{}, false
}
