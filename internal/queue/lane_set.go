package queue

import (
	"iter"
	"math/bits"

	"github.com/zcomrt/zcom/shm"
)

// A queue has three sets of lanes. members has all of them. ready tells an exclusive reader which
// parked lanes to look at. busy has those that may hold a message, so that counting a backlog, or
// looking for a message, passes over idle senders.
//
// A sender adds its lane to busy when it commits to a parked lane. A reader retires an empty,
// parked lane: it clears the bit, looks again, and sets the bit again if a message has come. While
// it does so busy may lack a lane, so it says that in retirer, and the others go by members.

// fewBusy is how many bits of busy are left set, so that a few senders need not set theirs for each message.
const fewBusy = 4

// groups is a copy of a laneSet.
type groups [laneGroups / 64]uint64

func (s *laneSet) add(lane int) {
	word, bit := &s[lane%laneGroups/64], uint64(1)<<(lane%64)
	if word.Load()&bit == 0 {
		word.Or(bit)
	}
}

func (s *memberSet) add(lane int) { s[lane/64%len(s)].Or(1 << (lane % 64)) }

func (s *memberSet) has(lane int) bool { return s[lane/64%len(s)].Load()&(1<<(lane%64)) != 0 }

func (s *memberSet) load() (g groups) {
	for i := range g {
		g[i] = s[i%len(s)].Load()
	}
	return g
}

func (s *laneSet) empty() bool {
	return s[0].Load()|s[1].Load()|s[2].Load()|s[3].Load()|s[4].Load()|s[5].Load()|s[6].Load()|s[7].Load() == 0
}

func (s *laneSet) load() (g groups) {
	for i := range g {
		g[i] = s[i].Load()
	}
	return g
}

func (g *groups) has(lane int) bool { return g[lane%laneGroups/64]&(1<<(lane%64)) != 0 }

func (g *groups) count() (n int) {
	for _, word := range g {
		n += bits.OnesCount64(word)
	}
	return n
}

// lanesIn yields the lanes that feed q among those that one word of a laneSet stands for.
func (v *View) lanesIn(q, word int, set uint64, yield func(int, laneState) bool) bool {
	for used := v.lanesUsed(); set != 0; set &= set - 1 {
		for i := word*64 + bits.TrailingZeros64(set); i < used; i += laneGroups {
			if s := v.laneState(i); s.feeds(q) && !yield(i, s) {
				return false
			}
		}
	}
	return true
}

func (v *View) lanesAmong(q int, g *groups, yield func(int, laneState) bool) {
	for word, set := range g {
		if set != 0 && !v.lanesIn(q, word, set, yield) {
			return
		}
	}
}

// goRound yields each lane of g once, whichever queue it feeds. It goes group by group, and ends with lane last.
func (v *View) goRound(g *groups, last int) iter.Seq[int] {
	return func(yield func(int) bool) {
		used, own := v.lanesUsed(), last%laneGroups
		visit := func(from, to int) bool { // The lanes of from's group, from that one up to to.
			for i := from; i < to && g.has(from); i += laneGroups {
				if !yield(i) {
					return false
				}
			}
			return true
		}
		if !visit(last+laneGroups, used) {
			return
		}
		for n := 1; n < laneGroups; n++ {
			group := (own + n) % laneGroups
			if rest := g[group/64] >> (group % 64); rest&1 == 0 {
				n += min(bits.TrailingZeros64(rest), 64-group%64) - 1
			} else if !visit(group, used) {
				return
			}
		}
		visit(own, min(last+1, used))
	}
}

// lanesOf yields the lanes that feed q.
func (v *View) lanesOf(q int) iter.Seq2[int, laneState] {
	return func(yield func(int, laneState) bool) {
		g := v.queues[q].members.load()
		v.lanesAmong(q, &g, yield)
	}
}

// busyLanesOf is lanesOf, less most of the lanes that have no message whose send has finished.
func (v *View) busyLanesOf(q int) iter.Seq2[int, laneState] {
	return func(yield func(int, laneState) bool) {
		g := v.queues[q].busyGroups()
		v.lanesAmong(q, &g, yield)
	}
}

// markWritten says that lane i, which is parked, has a message.
func (h *queueHeader) markWritten(i int) {
	h.busy.add(i)
	h.ready.add(i)
}

func (h *queueHeader) busyGroups() groups {
	for range 3 {
		before := h.retirer.Load()
		if g := h.busy.load(); uint32(before) == 0 && h.retirer.Load() == before {
			return g
		}
	}
	return h.members.load()
}

// anyMessage reports whether some lane of q seems to have a message.
func (v *View) anyMessage(q int) bool {
	for i := range v.busyLanesOf(q) {
		if v.hasMessage(i) {
			return true
		}
	}
	return false
}

// retire takes lane i out of q's busy set, unless a lane of its group is polled or has a message.
func (a *Attachment) retire(q, i int) {
	h, word, bit := &a.queues[q], i%laneGroups/64, uint64(1)<<(i%64)
	idle := func() bool {
		return a.lanesIn(q, word, bit, func(i int, s laneState) bool { return s.mode() == laneParked && !a.hasMessage(i) })
	}
	if g := h.busy.load(); g[word]&bit == 0 || g.count() <= fewBusy || !idle() {
		return
	}
	version := h.retirer.Load() >> 32
	if !h.retirer.CompareAndSwap(version<<32, version<<32|uint64(a.slot+1)) {
		return
	}
	shm.CrashPoint("lane.foundIdle")
	h.busy[word].And(^bit) // Also the fence; pairs with laneWriter.announce.
	shm.CrashPoint("lane.retiring")
	if !idle() {
		h.busy.add(i)
	}
	h.retirer.Store((version + 1) << 32)
}

// recoverRetiring finishes any retire by the process in slot dead.
func (a *Attachment) recoverRetiring(dead int) {
	for q := range a.queues {
		if h := &a.queues[q]; int(uint32(h.retirer.Load())) == dead+1 {
			for i := range a.lanesOf(q) {
				h.busy.add(i)
			}
			h.retirer.Store((h.retirer.Load()>>32 + 1) << 32)
		}
	}
}
