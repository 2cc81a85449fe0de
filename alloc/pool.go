// Package alloc is a fixed pool of buffers in shared memory, which processes
// use without a lock and may die in at any instruction.
//
// Beside the pool lie two tables. One has a word for each page, which says how
// the page is cut up. The other has an owner word for each 256 bytes: a block
// is in use exactly while the word for its first bytes is not zero. Taking,
// passing on and freeing a block are each one compare-and-swap of that word, so
// the tables always say who has what. What an owner word means is the caller's
// business.
//
// Blocks are a power of two up to a page, or whole pages. A slab is a page cut
// into equal blocks, or a run of pages that is one block. Empty slabs stay cut
// until their pages are wanted for another size, so reuse is cheap at any size.
package alloc

import (
	"fmt"
	"iter"
	"math/bits"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
)

const (
	unit         = 256   // Bytes for each owner word, and in the smallest block.
	minPageShift = 12    // Pages are 4 KiB, or larger so that
	maxPages     = 16384 // a search passes no more than this many.
	minPages     = 8
	reserveShare = 64 // One page in this many is kept for Reserve.
)

// A Block is a buffer: its offset in the memory, and its size.
type Block struct{ Offset, Size uint32 }

// A Pool is one user's view of the pool. It is safe for concurrent use.
type Pool struct {
	pages     []atomic.Uint64
	owners    []atomic.Uint64
	start     uint32
	pageShift uint
	reserved  int // Pages below this are the reserve.
	user      uint16
}

func geometry(size uint32) (pageShift uint, pages uint64) {
	pageShift = minPageShift
	for size>>pageShift > maxPages {
		pageShift++
	}
	return pageShift, uint64(size >> pageShift)
}

// TableSize returns the bytes that the tables of a pool of size bytes take.
func TableSize(size uint32) uint64 {
	shift, pages := geometry(size)
	return 8 * (pages + pages<<shift/unit)
}

// Open returns a view of the pool of size bytes at start in mem, whose tables
// are at offset tables. Zeroed tables are an empty pool. A last part of a page
// goes unused. No two live processes may give the same user.
func Open(mem []byte, tables uint64, start, size uint32, user uint16) (*Pool, error) {
	shift, pages := geometry(size)
	if pages < minPages || start%64 != 0 || uint64(start)+uint64(size) > uint64(len(mem)) {
		return nil, fmt.Errorf("a pool of %d bytes at offset %d is too small, misaligned or out of bounds", size, start)
	}
	words, err := shm.Slice[atomic.Uint64](mem, tables, TableSize(size)/8)
	if err != nil {
		return nil, fmt.Errorf("pool tables: %w", err)
	}
	split := uint64(len(words)) - pages
	return &Pool{
		owners: words[:split], pages: words[split:], start: start, pageShift: shift,
		reserved: max(3, int(pages)/reserveShare), user: user,
	}, nil
}

// Capacity returns the bytes that the pool can give out, its reserve included.
func (p *Pool) Capacity() int { return len(p.pages) << p.pageShift }

// Largest returns the size of the largest block that an empty pool can give.
func (p *Pool) Largest() int { return (len(p.pages) - p.reserved) << p.pageShift }

// SizeFor returns the size of the block that holds n bytes.
func (p *Pool) SizeFor(n int) int {
	if page := 1 << p.pageShift; n > page {
		return (n + page - 1) &^ (page - 1)
	}
	return 1 << bits.Len(uint(max(n, unit)-1))
}

// OwnerWord returns the owner word for offset, or nil if no block can start there.
func (p *Pool) OwnerWord(offset uint32) *atomic.Uint64 {
	at := offset - p.start
	if offset < p.start || at%unit != 0 || int(at/unit) >= len(p.owners) {
		return nil
	}
	return &p.owners[at/unit]
}

// Owner returns the owner of the block that starts at offset, or 0.
func (p *Pool) Owner(offset uint32) uint64 {
	if word := p.OwnerWord(offset); word != nil {
		return word.Load()
	}
	return 0
}

// Expect says that the block at offset will soon be freed, so that Free need not
// wait for another core's cache.
func (p *Pool) Expect(offset uint32) {
	if word := p.OwnerWord(offset); word != nil {
		shm.Prefetch(word)
	}
}

// Transfer passes the block at offset from one owner to another, and reports
// false if from does not own it.
func (p *Pool) Transfer(offset uint32, from, to uint64) bool {
	word := p.OwnerWord(offset)
	return word != nil && from != 0 && word.CompareAndSwap(from, to)
}

// Free frees the block at offset if owner owns it. Freeing twice is therefore
// harmless, provided that owner is not used again.
func (p *Pool) Free(offset uint32, owner uint64) bool { return p.Transfer(offset, owner, 0) }

// Find returns the block that contains offset, and its owner. The owner is 0 if
// that memory is free or not the pool's.
func (p *Pool) Find(offset uint32) (Block, uint64) {
	at := int(offset - p.start)
	if offset < p.start || at >= p.Capacity() {
		return Block{}, 0
	}
	s := p.slabAt(at >> p.pageShift)
	if !s.word.cut() {
		return Block{}, 0
	}
	first, size := s.head<<p.pageShift, s.word.size()
	if s.pages == 1 {
		first = at &^ (size - 1)
	}
	return Block{p.start + uint32(first), uint32(size)}, p.owners[first/unit].Load()
}

// Held yields every owner word that is set, with its block. While an Alloc is under
// way its word is set but the Size may be 0 or wrong: it may still be cutting the page,
// or be about to lose a race. Once the block is known to be in use, Find gives its Size.
func (p *Pool) Held() iter.Seq2[Block, uint64] {
	return func(yield func(Block, uint64) bool) {
		for i := range p.owners {
			owner := p.owners[i].Load()
			if owner == 0 {
				continue
			}
			offset := p.start + uint32(i)*unit
			block, _ := p.Find(offset)
			if block.Offset != offset {
				block = Block{Offset: offset}
			}
			if !yield(block, owner) {
				return
			}
		}
	}
}
