package queue

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A line keeps waiting goroutines of all processes in the order in which they came. Each has a
// ticket, and an entry in one table for the whole system. The entry's place follows from the line and
// the ticket, so there are no links to tear: joining and leaving are each a swap of the entry's state.
// A ticket whose entry is not there is passed over, be its waiter gone or its place another's.
//
// Only the first in a line watches for what they all want. The rest sleep, each on its own entry,
// and whoever leaves calls the one who is then first. Recovery takes a dead waiter out.
//
// A stopped waiter would hold the line up for good. So the last few in a line wake now and then and
// call the first, and whoever finds that a call has gone unanswered takes its waiter out.

const (
	// lookEvery is how long the last in a line sleeps. Each sleeps that much longer than the one behind it,
	lookEvery = 200 * time.Millisecond
	// up to this many times as long, so a line of any length has few wake-ups.
	maxLookRank = 300
	// In a longer line of senders than this, all would wake once before their turn. So only one in lookersApart
	// does, and the others sleep that many times as long.
	longLine, lookersApart = 200, 8
	// callPatience is how long a waiter has to answer a call.
	callPatience = 300 * time.Millisecond

	maxProbes = 64 // Tickets that a waiter tries before it goes without.
)

// A lineID numbers a line: two for each queue, and then the keyed lines.
type lineID int

const (
	noLine  lineID = -1
	anyLine lineID = -2
)

func senderLine(q int) lineID { return lineID(2 * q) }
func readerLine(q int) lineID { return lineID(2*q + 1) }

func (v *View) isSenderLine(id lineID) bool { return id >= 0 && int(id) < 2*len(v.queues) && id%2 == 0 }
func (v *View) isReaderLine(id lineID) bool { return id >= 0 && int(id) < 2*len(v.queues) && id%2 == 1 }

// span returns how many tickets the line has out. Some of their waiters may have left.
func (l *line) span() uint32 {
	first := uint32(l.first.Load())
	return l.next.Load() - first
}

// A waiterState is a waiter's word, or 0 for a free entry. The entry is its waiter's own but for
// waiterCalled, which anybody sets, and for being freed.
//
//	63     32 31      13 12    10 9     0
//	+--------+----------+--------+------+
//	| ticket | line + 1 | flags  | slot |
//	+--------+----------+--------+------+
type waiterState uint64

const (
	waiterListed  waiterState = 1 << (10 + iota) // Its ticket has been given out.
	waiterCalled                                 // It has yet to wake and look.
	waiterRefused                                // It has been first, and found no room.

	waiterFlags = waiterListed | waiterCalled | waiterRefused
)

func (s waiterState) slot() int                { return int(s % MaxSlots) }
func (s waiterState) line() lineID             { return lineID(uint32(s)>>13) - 1 }
func (s waiterState) ticket() uint32           { return uint32(s >> 32) }
func (s waiterState) is(flag waiterState) bool { return s&flag != 0 }
func (s waiterState) same(t waiterState) bool  { return (s^t)&^waiterFlags == 0 }

// entryAt returns where a ticket's entry is. Each line goes through the whole table, by a stride of its own.
func (v *View) entryAt(id lineID, ticket uint32) *waiter {
	h := scatter(uint64(id) + 1)
	return &v.waiters[(uint32(h>>48)+ticket*(uint32(h>>32)|1))&uint32(len(v.waiters)-1)]
}

func (v *View) entryOf(s waiterState) *waiter { return v.entryAt(s.line(), s.ticket()) }

// holderOf returns the state of the waiter that has a ticket, or 0.
func (v *View) holderOf(id lineID, ticket uint32) waiterState {
	if s := waiterState(v.entryAt(id, ticket).state.Load()); s.line() == id && s.ticket() == ticket {
		return s
	}
	return 0
}

// waitersFrom yields the waiters of a line whose tickets are from a given one up to end, in order.
func (v *View) waitersFrom(id lineID, from, end uint32) iter.Seq[waiterState] {
	return func(yield func(waiterState) bool) {
		direct := min(end-from, uint32(len(v.waiters)))
		for n := range direct {
			if s := v.holderOf(id, from+n); s != 0 && !yield(s) {
				return
			}
		}
		if from += direct; from == end {
			return
		}
		var rest []waiterState // So many have given up waiting that the table is shorter than the line.
		for i := range v.waiters {
			if s := waiterState(v.waiters[i].state.Load()); s != 0 && s.line() == id && s.ticket()-from < end-from {
				rest = append(rest, s)
			}
		}
		slices.SortFunc(rest, func(s, t waiterState) int { return cmp.Compare(s.ticket()-from, t.ticket()-from) })
		slices.Values(rest)(yield)
	}
}

// firstIn returns the first waiter of a line, or 0, and moves the line's start up to it.
func (v *View) firstIn(id lineID) waiterState {
	for l := &v.lines[id]; ; {
		start := l.first.Load()
		first, ticket := waiterState(0), l.next.Load()
		for s := range v.waitersFrom(id, uint32(start), ticket) {
			first, ticket = s, s.ticket()
			break
		}
		if ticket == uint32(start) || l.first.CompareAndSwap(start, (start>>32+1)<<32|uint64(ticket)) {
			return first
		}
	}
}

// joinLine gives the caller a place at the back of a line, or at its front. It returns 0 if the table is full.
func (a *Attachment) joinLine(id lineID, atFront bool, arrival uint64) waiterState {
	l := &a.lines[id]
	for range maxProbes {
		start, ticket := l.first.Load(), l.next.Load()
		if atFront {
			ticket = uint32(start) - 1
		}
		// The entry comes first, so that nobody passes over a ticket whose waiter is on its way.
		me, e := waiterState(ticket)<<32|waiterState(id+1)<<13|waiterState(a.slot), a.entryAt(id, ticket)
		entered := e.state.CompareAndSwap(0, uint64(me))
		if entered {
			e.shown.Store(0)
			e.arrival.Store(uint32(arrival))
			shm.CrashPoint("line.entered")
		}
		var issued bool // If the entry is another's, the ticket goes unused.
		if atFront {
			issued = l.first.CompareAndSwap(start, (start>>32+1)<<32|uint64(ticket))
		} else {
			issued = l.next.CompareAndSwap(ticket, ticket+1)
		}
		if entered && issued {
			shm.CrashPoint("line.joined")
			a.setFlags(me, waiterListed, 0)
			return me
		} else if entered {
			a.leaveLine(me)
		}
	}
	return 0
}

// setFlags changes the flags of a waiter, and returns its new state, or 0 if it has been taken out.
func (v *View) setFlags(of, set, unset waiterState) waiterState {
	for word := &v.entryOf(of).state; ; {
		old := waiterState(word.Load())
		if s := old&^unset | set; !old.same(of) || of == 0 {
			return 0
		} else if s == old || word.CompareAndSwap(uint64(old), uint64(s)) {
			return s
		}
	}
}

// freeEntry takes a waiter out of its line, and returns the state that it had, or 0 if it was out already.
func (v *View) freeEntry(of waiterState) waiterState {
	for word := &v.entryOf(of).state; ; {
		if old := waiterState(word.Load()); !old.same(of) {
			return 0
		} else if word.CompareAndSwap(uint64(old), 0) {
			shm.CrashPoint("line.left")
			return old
		}
	}
}

// leaveLine takes a waiter out of its line, and passes on what it was doing for the rest.
func (a *Attachment) leaveLine(me waiterState) {
	id := me.line()
	if a.freeEntry(me) == 0 || uint(id) >= uint(len(a.lines)) {
		return
	}
	first, l := a.firstIn(id), &a.lines[id]
	if first == 0 {
		return
	}
	if wasAhead := me.ticket()-first.ticket() >= l.span(); wasAhead && !a.isReaderLine(id) {
		a.call(first)
	} else if !wasAhead && a.behind(me, 1) == 0 { // The one who is now last may be in a long sleep.
		for n := uint32(1); n <= min(me.ticket()-first.ticket(), uint32(len(a.waiters))); n++ {
			if last := a.holderOf(id, me.ticket()-n); last != 0 {
				a.call(last)
				return
			}
		}
	}
}

// behind counts the waiters behind one, up to most.
func (v *View) behind(me waiterState, most int) (n int) {
	l := &v.lines[me.line()]
	if next := l.next.Load(); next-me.ticket()-1 < l.span() {
		for range v.waitersFrom(me.line(), me.ticket()+1, next) {
			if n++; n == most {
				break
			}
		}
	}
	return n
}

// lookAfter returns how long a waiter that is not first may sleep.
func (v *View) lookAfter(me waiterState) time.Duration {
	rank := 1 + v.behind(me, maxLookRank-1)
	if v.isSenderLine(me.line()) && v.lines[me.line()].span() > longLine && me.ticket()%lookersApart != 0 {
		rank = min(rank*lookersApart, maxLookRank)
	}
	return lookEvery * time.Duration(rank)
}

// call wakes a waiter, and reports false if that has left.
func (v *View) call(s waiterState) bool {
	e := v.entryOf(s)
	if !s.is(waiterCalled) {
		e.calledAt.Store(milliseconds())
	}
	if v.setFlags(s, waiterCalled, 0) == 0 {
		return false
	}
	shm.CrashPoint("line.called")
	v.ringFor(s)
	return true
}

func (v *View) ringFor(s waiterState) { v.ring(s.slot(), &v.entryOf(s).state) }

// sinceCalled returns how long ago a waiter was last called. Another time namespace's call seems long ago.
func (v *View) sinceCalled(s waiterState) time.Duration {
	return time.Duration(int32(milliseconds()-v.entryOf(s).calledAt.Load())).Abs() * time.Millisecond
}

func milliseconds() uint32 { return uint32(clock.Machine() / int64(time.Millisecond)) }

// checkFirst sees to it that the first in a line is running. Anybody may call it, at any rate.
func (a *Attachment) checkFirst(id lineID) {
	switch first := a.firstIn(id); {
	case first == 0 || first.slot() == a.slot && first.is(waiterRefused) || a.sinceCalled(first) < callPatience:
	case first.is(waiterCalled):
		a.removeWaiters(first.slot(), id)
	default:
		a.call(first)
	}
}

// removeWaiters takes all of a slot's waiters out of one line, or of anyLine. Any that is
// alive finds that out when it wakes, and joins again: at the front, if it has waited longer than the first.
func (a *Attachment) removeWaiters(slot int, id lineID) {
	var removed []waiterState
	for i := range a.waiters {
		if s := waiterState(a.waiters[i].state.Load()); s != 0 && s.slot() == slot && (id == anyLine || s.line() == id) {
			removed = append(removed, s)
		}
	}
	for _, s := range removed {
		a.leaveLine(s)
		a.ringFor(s)
	}
}

// callEveryLine makes up for any call to a first sender that a death cut short.
func (a *Attachment) callEveryLine() {
	for id := range lineID(len(a.lines)) {
		if a.lines[id].span() != 0 && !a.isReaderLine(id) {
			if first := a.firstIn(id); first != 0 {
				a.call(first)
			}
		}
	}
}
