package queue

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A sweep frees what a queue's reader would only drop (fate.go), so that nobody has to read for that.
//
// It needs the reading end of the queue. The janitor of an exclusive reader's process takes that reader's lock. Any
// process can sweep another queue, under the table lock, which keeps an exclusive reader from coming.

const (
	never       = math.MaxInt64
	minRest     = 20 * time.Millisecond // Between two sweeps of a queue,
	restRatio   = 30                    // or so many times as long as the last took.
	longestRest = 30 * time.Second
	stuckRest   = time.Second // If it has left something that it could not drop.
)

// Lower makes a time, where 0 means never, no later than at. It reports whether that has changed it.
func Lower(word *atomic.Int64, at int64) bool {
	for old := word.Load(); at != 0 && (old == 0 || at < old); old = word.Load() {
		if word.CompareAndSwap(old, at) {
			return true
		}
	}
	return false
}

// willExpire comes before the commit of a message that expires. If the writer dies before announceExpiry, recovery asks.
func (w *laneWriter) willExpire(at int64) {
	w.expires = msg.Sooner(w.expires, at)
	for its := range w.lanes {
		if its.queue.sweepAt.Load() == 0 {
			its.queue.sweepAt.CompareAndSwap(0, never)
		}
	}
}

// announceExpiry comes after the commit, and after a fence.
func (w *laneWriter) announceExpiry() {
	for its := range w.lanes {
		w.a.sweepQueueBy(its.target.queue, w.expires)
	}
	w.expires = 0
}

// sweepQueueBy has queue q swept at a time on the wall clock, or once it has rested.
func (v *View) sweepQueueBy(q int, at int64) {
	h := &v.queues[q]
	if planned := h.sweepAt.Load(); at == 0 || q >= len(v.zlus) || planned != 0 && planned <= at || v.queueState(q).is(queueDrained) {
		return
	}
	v.AskForSweep(&h.sweepAt, max(at, min(h.restUntil.Load(), clock.WallNow()+int64(longestRest)))) // The clock may have been set back.
}

// AskForSweep lowers a word that says when something is to be swept, and calls SweepBy if that changes it. Those who find
// the word low enough ask no further. So it also calls SweepBy first, in case it is stopped between the two.
func (v *View) AskForSweep(word *atomic.Int64, at int64) {
	if planned := word.Load(); at != 0 && (planned == 0 || at < planned) {
		v.SweepBy(at)
		Lower(word, at)
		shm.CrashPoint("sweep.asked")
		v.SweepBy(at)
	}
}

// SweepBy has every feature's Sweep called at a time on the wall clock, or soon after. It gives a reminder
// even if an earlier time has been asked for, since whoever asked may have died or stopped before giving one.
func (v *View) SweepBy(at int64) {
	Lower(&v.control.sweepAt, at)
	shm.CrashPoint("sweep.wanted")
	v.wiring.Remind(at)
}

// sweepAgain makes up for whatever a death may have left q to drop, or kept from being asked for.
func (v *View) sweepAgain(q int) {
	if h := &v.queues[q]; (h.sweepAt.Load() != 0 || h.deadLetter.Load() != 0) && !v.queueState(q).is(queueDrained) {
		now := clock.WallNow()
		Lower(&h.sweepAt, now)
		v.SweepBy(now)
	}
}

// Sweep has every queue swept that is due, and calls the features' Sweep. It returns when to call it again, on
// the wall clock; 0 is never. Unless all is set, it trusts the last call, or a later request, to say when that is.
func (a *Attachment) Sweep(all bool) (next int64) {
	now := clock.WallNow()
	if next = a.control.sweepAt.Load(); !all && (next == 0 || next > now) {
		return next
	}
	a.control.sweepAt.Store(0)
	shm.CrashPoint("sweep.begun")
	next = 0
	for q := range a.zlus {
		at := a.queues[q].sweepAt.Load()
		if at == 0 || at == never || !a.queueState(q).is(queueOpen) {
			continue
		} else if at > now {
			next = msg.Sooner(next, at)
		} else if a.trySweep(q) != sweepDone {
			next = msg.Sooner(next, now+int64(stuckRest))
		}
	}
	for _, f := range a.wiring.Features() {
		next = msg.Sooner(next, f.Sweep())
	}
	Lower(&a.control.sweepAt, next)
	return a.control.sweepAt.Load()
}

// sweepOwn sweeps those of the attachment's own queues that are due, and reports false if it has to try again.
func (a *Attachment) sweepOwn() (done bool) {
	done = true
	for _, p := range keys(a, a.programs) {
		if p.queue < len(a.zlus) && msg.HasCome(a.queues[p.queue].sweepAt.Load()) {
			done = a.trySweep(p.queue) != sweepBlocked && done
		}
	}
	return done
}

type sweepResult int

const (
	sweepDone    sweepResult = iota
	sweepAsked               // Another process has been asked to.
	sweepBlocked             // The table lock, or a Close, is in the way.
)

// trySweep sweeps q, or has its reader's process do so.
func (a *Attachment) trySweep(q int) sweepResult {
	if a.checkFreeze() != nil || a.Down() {
		return sweepBlocked
	} else if result, tried := a.sweepExclusive(q); tried {
		return result
	}
	result := sweepBlocked
	_, _, _ = a.tryWithTableLock(func() (int, error) { // If that fails, so does the sweep.
		h, state := a.otherReader(q, nobody), a.queueState(q)
		if !state.is(queueOpen) {
			result = sweepDone
		} else if h == 0 || h.shared() && !state.is(queueAnonymous) {
			r := &reader{a: a, q: q, queue: &a.queues[q], shared: h != 0, claimSlot: nobody}
			r.sweep()
			r.requeue()
			result = sweepDone
		}
		return nobody, nil
	})
	return result
}

// sweepExclusive is trySweep for a queue that has one reader and may have no other. It reports false for any other queue.
func (a *Attachment) sweepExclusive(q int) (result sweepResult, tried bool) {
	h := a.otherReader(q, nobody)
	if h == 0 || h.shared() && !a.queueState(q).is(queueAnonymous) {
		return 0, false
	} else if h.slot() != a.slot {
		a.askToTidy(h.slot(), tidyExpired)
		return sweepAsked, true
	}
	for _, p := range keys(a, a.programs) {
		if p.queue == q {
			return p.reader.sweepAsOwner(), true
		}
	}
	return sweepBlocked, true
}

func (r *reader) sweepAsOwner() sweepResult {
	r.Lock()
	defer r.Unlock()
	switch {
	case r.closed:
		return sweepBlocked
	case r.shared: // Its lock only keeps the queue from ending.
		other := &reader{a: r.a, q: r.q, queue: r.queue, shared: true, claimSlot: nobody}
		other.sweep()
		other.requeue()
	default:
		r.sweep()
	}
	return sweepDone
}

// sweep needs the reader's lock, unless the reader is the caller's own.
func (r *reader) sweep() {
	a, h, start := r.a, r.queue, clock.Now()
	h.sweepAt.Store(never)
	shm.CrashPoint("sweep.taken")
	if a.queueState(r.q).is(queueDrained) {
		return
	}
	purges := h.purges.Load()
	var next int64
	a.disposeOfOrphans(r.q, func(e *Entry) fate {
		f := a.fateOf(r.q, e)
		if f == deliverable {
			next = msg.Sooner(next, e.Expires)
		}
		return f
	})
	holding := r.holds != holdsNothing
	if !holding {
		r.endRow()
	}
	for i := range a.busyLanesOf(r.q) {
		if !holding || !a.lanes[i].inHand() {
			r.dropFromLane(i)
		}
	}
	h.swept.Store(uint64(purges)<<32 | uint64(a.purgedTotal(r.q)))
	found := r.survey()
	if len(found.lanes) > 0 && !holding && !r.shared && !r.durable() { // A durable queue's readers would have to wait for the scribe again.
		r.compact(found.lanes)
		found = r.survey()
	}
	now := clock.WallNow()
	h.restUntil.Store(now + int64(max(minRest, restRatio*(clock.Now()-start))))
	if next = msg.Sooner(next, found.next); found.stuck {
		next = msg.Sooner(next, now+int64(stuckRest))
	}
	a.sweepQueueBy(r.q, next)
}

// dropFromLane disposes of lane i's first messages, up to one that is deliverable.
func (r *reader) dropFromLane(i int) {
	defer r.a.lanes[i].forgetMark()
	var e Entry
	for left := r.a.backlogOf(&r.a.lanes[i]); left > 0; left-- {
		if found, _ := r.peekLane(i, &e); !found { // Damage is the reader's to report.
			return
		} else if f := r.a.fateOf(r.q, &e); f == deliverable || r.dispose(&e, f) != nil {
			return
		}
	}
}
