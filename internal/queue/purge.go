package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A purge cannot move the cursors of a queue that has a reader. So it marks each lane with the count of its tail. The messages
// before a mark are gone from then on, to readers, limits, onlookers and saves. A sweep then frees them, or the reader does.

// isPurged reports whether the message that has a number, and is in the lane, is before its mark.
func (l *readEnd) isPurged(count uint32) bool {
	mark := l.purgeTo.Load()
	return mark != 0 && int32(uint32(mark)-count) > 0
}

// forgetMark removes a mark that the cursor has reached, since it would seem to lie ahead again once the counts had wrapped.
func (l *readEnd) forgetMark() {
	if mark := l.purgeTo.Load(); mark != 0 && int32(uint32(mark)-l.cursorAt().Count()) <= 0 {
		l.purgeTo.CompareAndSwap(mark, 0)
	}
}

// purgedCount returns how many purged messages the lane still has. One that is in a reader's hand is none.
func (l *readEnd) purgedCount() int {
	mark := l.purgeTo.Load()
	if mark == 0 {
		return 0
	}
	n := int(int32(uint32(mark) - l.cursorAt().Count()))
	if l.inHand() {
		n--
	}
	return max(n, 0)
}

// purgedTotal counts the messages that have ever been purged from q, whether or not they have been freed. It wraps.
func (v *View) purgedTotal(q int) uint32 {
	total := v.queues[q].purged.Load()
	for i := range v.busyLanesOf(q) {
		total += uint32(v.lanes[i].purgedCount())
	}
	return total
}

// Purge throws away what waits in the queue at addr, and returns how many messages that was.
// Any that a reader has in hand stay.
func (a *Attachment) Purge(addr msg.Addr) (n int, err error) {
	if err := a.Enter(true); err != nil {
		return 0, err
	}
	defer a.Settle(a.Durability(addr))
	defer a.Leave()
	a.recoverDead()
	var q int
	var before, purge uint32
	err = a.withTableLock(func() (blocker int, err error) {
		if q, _, err = a.queueAt(addr); errs.IsIndirect(err) || err == nil && (q >= len(a.zlus) || a.queueState(q).is(queueDrained)) {
			err = errs.Invalid.Errorf("%s is no program's queue; only queues and topics can be purged", a.NameOf(addr))
		}
		if err == nil {
			before = a.purgedTotal(q)
			n, purge = a.markPurged(q)
		}
		return nobody, err
	})
	if err != nil {
		return 0, err
	}
	return n + max(0, int(int32(a.awaitSweep(q, purge)-before))), nil
}

// markPurged returns how many messages it has dropped from q's inlet, and the number of the purge.
func (a *Attachment) markPurged(q int) (dropped int, purge uint32) {
	h := &a.queues[q]
	h.sweepAt.CompareAndSwap(0, never) // So that recovery asks for a sweep.
	for i, s := range a.busyLanesOf(q) {
		// A lane's count runs on from one use to the next, so a late mark purges nothing of another queue's.
		if tail := a.tailOf(&a.lanes[i]).Count(); a.laneState(i).feeds(s.queue()) {
			a.lanes[i].purgeTo.Store(1<<32 | uint64(tail))
			shm.CrashPoint("purge.marked")
			a.invalidateLane(i)
		}
	}
	a.disposeOfOrphans(q, func(*Entry) fate { return purged })
	if inlet := a.inletOf(q); inlet != nil {
		dropped = inlet.Purge()
		a.count(CountDiscarded, dropped)
	}
	a.raiseEpoch(h)
	a.signal(&h.room)
	return dropped, h.purges.Add(1)
}

// awaitSweep has q swept, and returns its purgedTotal. The sweep's figure is exact, since it has the reader's lock.
// If the reader's process is stopped, a figure of our own is as good.
func (a *Attachment) awaitSweep(q int, purge uint32) uint32 {
	h := &a.queues[q]
	for nap, end := 50*time.Microsecond, clock.Now()+lockPatience/2; clock.Now() < end; nap = min(2*nap, retryTime) {
		h.sweepAt.Store(1)
		a.trySweep(q)
		if swept := h.swept.Load(); int32(uint32(swept>>32)-purge) >= 0 {
			return uint32(swept)
		} else if !a.queueState(q).is(queueOpen) {
			break
		}
		time.Sleep(nap)
	}
	a.SweepBy(clock.WallNow())
	return a.purgedTotal(q)
}
