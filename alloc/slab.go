package alloc

import (
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
)

// A pageWord says what a page is used for.
//
//	63        43 42                    19 18     3 2    0
//	+-----------+------------------------+--------+------+
//	|  version  | block units, or head   |  user  | kind |
//	+-----------+------------------------+--------+------+
//
// A slab's first page goes free -> building -> ready <-> checking -> building
// -> free. While it is building or checking, only the user named in it writes
// it and its tails, or whoever recovers that user. Every write raises the
// version, so an onlooker can tell that nothing moved.
type pageWord uint64

const (
	pageFree     pageWord = iota
	pageBuilding          // Being cut, or being taken apart.
	pageReady
	pageChecking // Ready, but closed to takers while its user sees if it is empty.
	pageTail     // A later page of a run.
)

func (w pageWord) kind() pageWord { return w & 7 }
func (w pageWord) user() uint16   { return uint16(w >> 3) }
func (w pageWord) value() int     { return int(w >> 19 & (1<<24 - 1)) }
func (w pageWord) size() int      { return w.value() * unit }
func (w pageWord) cut() bool      { return w.kind() == pageReady || w.kind() == pageChecking }

func (w pageWord) become(kind pageWord, user uint16, value int) pageWord {
	return (w>>43+1)<<43 | pageWord(value)<<19 | pageWord(user)<<3 | kind
}

// A slab is a first page, its word as last seen, and how many pages it covers.
type slab struct {
	head, pages int
	word        pageWord
}

func (p *Pool) page(i int) pageWord { return pageWord(p.pages[i].Load()) }

func (p *Pool) pagesFor(size int) int { return max(1, size>>p.pageShift) }

// wellFormed reports whether a slab of w's block size can start at head.
func (p *Pool) wellFormed(head int, w pageWord) bool {
	return w.size() == p.SizeFor(w.size()) && head+p.pagesFor(w.size()) <= len(p.pages)
}

// slabAt returns the finished slab that covers page i. A free page, and one that
// is in flux or damaged, comes back alone, with a word that is not cut.
func (p *Pool) slabAt(i int) slab {
	head, w := i, p.page(i)
	if w.kind() == pageFree {
		return slab{i, 1, w}
	}
	if w.kind() == pageTail && w.value() < i {
		head = w.value()
		w = p.page(head)
	}
	if n := p.pagesFor(w.size()); w.cut() && p.wellFormed(head, w) && i < head+n {
		return slab{head, n, w}
	}
	return slab{i, 1, pageBuilding}
}

// ownersOf returns the owner words of a slab's first page.
func (p *Pool) ownersOf(head int) []atomic.Uint64 {
	perPage := 1 << p.pageShift / unit
	return p.owners[head*perPage : (head+1)*perPage]
}

func (p *Pool) empty(s slab) bool {
	owners := p.ownersOf(s.head)
	for i := 0; i < len(owners); i += s.word.value() {
		if owners[i].Load() != 0 {
			return false
		}
	}
	return true
}

// take claims a free block of s. It sets the owner word and then reads the page
// word; dissolve does the reverse, so one of the two sees the other.
func (p *Pool) take(s slab, owner uint64) (Block, bool) {
	owners := p.ownersOf(s.head)
	for i := 0; i < len(owners); i += s.word.value() {
		if owners[i].Load() != 0 || !owners[i].CompareAndSwap(0, owner) {
			continue
		}
		shm.CrashPoint("pool.taken")
		if now := p.page(s.head); now.kind() == pageReady && now.value() == s.word.value() {
			return Block{p.start + uint32(s.head<<p.pageShift+i*unit), uint32(now.size())}, true
		}
		owners[i].CompareAndSwap(owner, 0)
		break
	}
	return Block{}, false
}

// dissolve turns s into free pages if it is empty.
func (p *Pool) dissolve(s slab) bool {
	w := s.word.become(pageChecking, p.user, s.word.value())
	if s.word.kind() != pageReady || !p.pages[s.head].CompareAndSwap(uint64(s.word), uint64(w)) {
		return false
	}
	shm.CrashPoint("pool.checking")
	if !p.empty(s) {
		p.pages[s.head].Store(uint64(w.become(pageReady, 0, w.value())))
		return false
	}
	w = w.become(pageBuilding, p.user, w.value())
	p.pages[s.head].Store(uint64(w))
	shm.CrashPoint("pool.dissolving")
	p.dismantle(s.head, w)
	return true
}

// dismantle frees a building slab: its tails, then its head.
func (p *Pool) dismantle(head int, w pageWord) {
	for i := head + 1; i < min(head+p.pagesFor(w.size()), len(p.pages)); i++ {
		if tail := p.page(i); tail.kind() == pageTail && tail.value() == head {
			shm.StoreRelease(&p.pages[i], uint64(tail.become(pageFree, 0, 0)))
			shm.CrashPoint("pool.tailFreed")
		}
	}
	p.pages[head].Store(uint64(w.become(pageFree, 0, 0)))
}

// claim takes page i, first dissolving an empty slab that covers it.
func (p *Pool) claim(i int, kind pageWord, value int) (pageWord, bool) {
	if s := p.slabAt(i); s.word.cut() && !p.dissolve(s) {
		return 0, false
	}
	old := p.page(i)
	w := old.become(kind, p.user, value)
	return w, old.kind() == pageFree && p.pages[i].CompareAndSwap(uint64(old), uint64(w))
}

// build cuts a slab for blocks of size bytes at head and takes its first block.
func (p *Pool) build(head, size int, owner uint64) (Block, bool) {
	w, ok := p.claim(head, pageBuilding, size/unit)
	if !ok {
		return Block{}, false
	}
	shm.CrashPoint("pool.building")
	for i := head + 1; ok && i < head+p.pagesFor(size); i++ {
		_, ok = p.claim(i, pageTail, head)
		shm.CrashPoint("pool.tailClaimed")
	}
	if !ok || !p.ownersOf(head)[0].CompareAndSwap(0, owner) {
		p.dismantle(head, w)
		return Block{}, false
	}
	shm.CrashPoint("pool.built")
	p.pages[head].Store(uint64(w.become(pageReady, 0, w.value())))
	return Block{p.start + uint32(head<<p.pageShift), uint32(size)}, true
}

// Recover undoes what a dead user was doing to pages. It can be repeated, but
// only one process at a time may recover one user. The dead user's blocks are
// the caller's to find, with Held.
func (p *Pool) Recover(user uint16) {
	for i := range p.pages {
		switch w := p.page(i); {
		case w.user() != user:
		case w.kind() == pageBuilding:
			p.dismantle(i, w)
		case w.kind() == pageChecking:
			p.pages[i].Store(uint64(w.become(pageReady, 0, w.value())))
		}
	}
}

// Check returns a description of each page that is wrongly cut, or is held by a
// user for whom present reports false. The pool may be in use meanwhile.
func (p *Pool) Check(present func(user uint16) bool) []string {
	var faults []string
	for i := range p.pages {
		w := p.page(i)
		if fault := p.checkPage(i, w, present); fault != "" && p.page(i) == w {
			faults = append(faults, fmt.Sprintf("page %d %s", i, fault))
		}
	}
	return faults
}

func (p *Pool) checkPage(i int, w pageWord, present func(uint16) bool) string {
	switch kind := w.kind(); {
	case kind == pageFree:
		return ""
	case kind > pageTail:
		return "is of no known kind"
	case kind == pageTail:
		if w.value() < i {
			head := p.page(w.value())
			if (head.cut() || head.kind() == pageBuilding) && i < w.value()+p.pagesFor(head.size()) {
				return ""
			}
		}
		return fmt.Sprintf("follows page %d, whose run does not reach it", w.value())
	case !p.wellFormed(i, w):
		return fmt.Sprintf("has an impossible block size, %d", w.size())
	case kind != pageReady && !present(w.user()):
		return fmt.Sprintf("is being cut by user %d, who is not there", w.user())
	}
	for j := i + 1; w.cut() && j < i+p.pagesFor(w.size()); j++ {
		if tail := p.page(j); tail.kind() != pageTail || tail.value() != i {
			return fmt.Sprintf("starts a run that has lost page %d", j)
		}
	}
	return ""
}
