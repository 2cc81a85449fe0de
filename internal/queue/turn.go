package queue

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// A send to several queues needs room in all at once. When it is first in one line and is
// refused by another queue, it holds its place in the first line for a while: a few times as long as
// that other queue last took to make room. Time during a hold does not count, since the other
// queue's reader may be waiting for the very queue that is held.

const (
	minHold = time.Millisecond
	maxHold = 2 * time.Second
)

// A Waiter is one goroutine's wait. The zero Waiter has no place yet.
type Waiter struct {
	arrival  uint64      // Its number among all the system's waits.
	place    waiterState // In the line for what it lacks now, or 0.
	first    bool        // It was first there when it last looked.
	at       msg.Addr    // Where it lacks that.
	shown    waitWord
	poll     time.Duration // How long it last slept while it was first.
	forBytes bool          // That sleep was one that only freed memory ends.

	held      []waiterState            // Its places at queues that now have room for it,
	heldUntil time.Duration            // which it gives up then.
	since     time.Duration            // When it began to wait in its present line with none held.
	took      map[lineID]time.Duration // How long it last waited so in each line that it has left.

	sizeClass  uint32        // The bits in the size of the last block that the pool could not give,
	emptyQueue int           // and the queue that it was for, plus one.
	entitled   int           // The same once it is first in line for the block. That queue then counts as empty.
	lastTry    *atomic.Int64 // That of the burst of the writer that has served it.
	wantsPool  bool          // It has set poolUsage.wantedAt.
	suspended  bool          // It is counted in HNWAIT.
}

// lineUp gives w a place in the line for what it lacks, and appends its places to watches. It sets
// w.first, and returns how long w may sleep for the line's sake; 0 is no limit.
func (a *Attachment) lineUp(w *Waiter, l lack, watches *[]watch) (timeout time.Duration, err error) {
	if err := a.Enter(true); err != nil { // After Close its entries may be another's.
		return 0, err
	}
	defer a.Leave()
	a.moveTo(w, l)
	if w.first = w.place == 0 || a.firstIn(l.line).same(w.place); w.place != 0 {
		*watches = append(*watches, watch{&a.entryOf(w.place).state, uint64(w.place)})
	}
	if !w.first {
		a.checkFirst(l.line)
		timeout = a.lookAfter(w.place)
	}
	if left := w.heldUntil - clock.Now(); left <= 0 || !w.first {
		a.leaveHeld(w)
	} else if len(w.held) > 0 {
		timeout = left
		w.held = slices.DeleteFunc(w.held, func(place waiterState) bool {
			if place = a.setFlags(place, 0, waiterCalled); place != 0 {
				*watches = append(*watches, watch{&a.entryOf(place).state, uint64(place)})
			}
			return place == 0 // It was taken out while we were stopped.
		})
	}
	return timeout, nil
}

// moveTo makes w's place one in l's line, and answers any call there.
func (a *Attachment) moveTo(w *Waiter, l lack) {
	if w.at = l.at; w.arrival == 0 {
		w.arrival, w.since = a.control.arrivals.Add(1), clock.Now()
	}
	if old := w.place; old != 0 && old.line() != l.line {
		w.place, w.poll = 0, 0
		if !l.several || !w.first || !a.isSenderLine(old.line()) || !a.isSenderLine(l.line) {
			a.leaveLine(old)
			a.leaveHeld(w)
		} else {
			w.hold(old, l.line)
		}
		if i := slices.IndexFunc(w.held, func(s waiterState) bool { return s.line() == l.line }); i >= 0 {
			w.place = w.held[i]
			w.held = slices.Delete(w.held, i, i+1)
		}
	}
	if w.place != 0 {
		w.place = a.setFlags(w.place, 0, waiterCalled)
	}
	if w.place != 0 || l.line == noLine {
		return
	}
	first := a.firstIn(l.line)
	if w.place = a.joinLine(l.line, first != 0 && a.isSenior(w, first), w.arrival); w.place == 0 {
		return
	}
	w.place = a.setFlags(w.place, 0, waiterCalled)
	if a.isSenderLine(l.line) && a.firstIn(l.line).same(w.place) {
		a.raiseEpoch(&a.queues[l.line/2]) // Senders that have credit must now look at the line.
	}
}

// isSenior reports whether w, which may be nil, has waited as long as a line's first.
func (v *View) isSenior(w *Waiter, first waiterState) bool {
	return w != nil && w.arrival != 0 && int32(uint32(w.arrival)-v.entryOf(first).arrival.Load()) <= 0
}

// hold keeps a place that w had, while it waits in the line next.
func (w *Waiter) hold(place waiterState, next lineID) {
	now := clock.Now()
	if len(w.held) == 0 {
		if w.took == nil {
			w.took = map[lineID]time.Duration{}
		}
		w.took[place.line()] = now - w.since
	}
	w.held, w.heldUntil = append(w.held, place), now+min(max(4*w.took[next], minHold), maxHold)
}

func (a *Attachment) leaveHeld(w *Waiter) {
	if len(w.held) > 0 {
		w.since = clock.Now()
	}
	for _, place := range w.held {
		a.leaveLine(place)
	}
	w.held = w.held[:0]
}

// noteRefusal tells other senders, and onlookers, what w is about to sleep for. It keeps watches true to w's flags.
func (a *Attachment) noteRefusal(w *Waiter, l lack, watches []watch) {
	want := l.shortage.Want
	if a.Enter(true) != nil {
		return
	}
	defer a.Leave()
	if l.shortage == errBehind && l.line != noLine { // It wants what the first does.
		want = cmp.Or(waitWord(a.entryOf(a.firstIn(l.line)).shown.Load()).want(), want)
	}
	if !w.suspended && want == errs.WantFlow {
		w.suspended = true
		a.countSuspended(1)
	}
	if w.place == 0 {
		return
	}
	if a.show(w, want, l.at); !w.first {
		return
	}
	if s := a.setFlags(w.place, waiterRefused, 0); s != 0 {
		i := slices.IndexFunc(watches, func(its watch) bool { return its.word == &a.entryOf(s).state })
		watches[i].seen |= uint64(waiterRefused)
	}
	if l.shortage == errPool || l.shortage == errPieces {
		w.entitled, w.wantsPool = w.emptyQueue, true
		a.pool.usage.wantedAt.Store(clock.Machine())
	}
}

// EndWait takes w out of its lines.
func (a *Attachment) EndWait(w *Waiter) {
	if w.arrival != 0 && a.Enter(true) == nil { // After Close its entries may be another's.
		if w.suspended {
			a.countSuspended(-1)
		}
		if w.wantsPool {
			a.pool.usage.wantedAt.Store(0)
		}
		if a.leaveHeld(w); w.place != 0 {
			a.leaveLine(w.place)
		}
		a.Leave()
	}
	if w.lastTry != nil { // Only now, since the next in line may have taken our CPU for a while.
		w.lastTry.Store(int64(clock.Now()))
	}
	*w = Waiter{}
}
