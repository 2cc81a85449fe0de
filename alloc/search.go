package alloc

// A Rover remembers where one caller's last search ended, so that a growing
// backlog is not walked again for every block. The zero value is ready for use.
// It is private to one goroutine.
type Rover struct {
	// Spread is how many bytes Alloc goes through, in blocks of a page or more,
	// before it reuses any.
	Spread int

	page   int // Where to resume.
	passed int // Slabs between the pool's edge and page.
	served int // Blocks found since the last search from the edge.
}

// A search goes back to the edge once that costs no more than this many steps
// for each block served. That keeps the pool packed and its memory in cache.
const stepsPerBlock = 8

// A block above this fraction of the pool is sought from the high end, so that
// small, long-lived ones do not land in the middle and split the free space.
const largeShare = 16

// Alloc takes a block of at least n bytes for owner, which must not be 0, and
// reports false if there is none. rover may be nil.
func (p *Pool) Alloc(n int, owner uint64, rover *Rover) (Block, bool) {
	if n < 0 || n > p.Largest() {
		return Block{}, false
	}
	size := p.SizeFor(n)
	if size > max(p.Capacity()/largeShare, 1<<p.pageShift) {
		return p.search(size, owner, &Rover{page: len(p.pages) - 1}, p.reserved, len(p.pages), -1)
	}
	if rover == nil {
		rover = new(Rover)
	}
	rover.served++
	spreading := size>>p.pageShift > 0 && rover.served*size < rover.Spread
	if spreading { // Step off the last block, which may be free again.
		rover.page = max(rover.page+1, p.reserved)
		if s := p.slabAt(min(rover.page, len(p.pages)-1)); s.head < rover.page {
			rover.page = s.head + s.pages
		}
	}
	if spreading || rover.served*stepsPerBlock < rover.passed {
		if block, ok := p.search(size, owner, rover, p.reserved, len(p.pages), 1); ok {
			return block, true
		}
	}
	*rover = Rover{Spread: rover.Spread, page: p.reserved}
	return p.search(size, owner, rover, p.reserved, len(p.pages), 1)
}

// Reserve is Alloc from the pages that Alloc never uses, for a small need that
// must be met when the pool is full. n is at most 4096.
func (p *Pool) Reserve(n int, owner uint64) (Block, bool) {
	if n < 0 || n > 1<<minPageShift {
		return Block{}, false
	}
	return p.search(p.SizeFor(n), owner, new(Rover), 0, p.reserved, 1)
}

// search walks the pages in [low, high) from r.page, up or down as step says,
// to the first slab with a free block of this size or the first gap that holds
// a new one. Empty slabs of other sizes count as gap.
func (p *Pool) search(size int, owner uint64, r *Rover, low, high, step int) (Block, bool) {
	need, gap := p.pagesFor(size), 0
	for ; r.page >= low && r.page < high; r.passed++ {
		s := p.slabAt(r.page)
		ready := s.word.kind() == pageReady
		if ready && s.word.size() == size {
			if block, ok := p.take(s, owner); ok {
				return block, true
			}
		}
		if s.word.kind() == pageFree || ready && p.empty(s) {
			gap += s.pages
		} else {
			gap = 0
		}
		if gap >= need {
			head := s.head + s.pages - gap
			if step < 0 {
				head = s.head + gap - need
			}
			// Slabs may have changed under the walk, and the sum with them.
			if head >= low && head+need <= high {
				if block, ok := p.build(head, size, owner); ok {
					return block, true
				}
			}
			gap = 0
		}
		if step > 0 {
			r.page = s.head + s.pages
		} else {
			r.page = s.head - 1
		}
	}
	return Block{}, false
}
