package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A message can stop being deliverable while it waits. Whoever reads the queue asks about each message on its slow
// path, and disposes of such a one instead of handing it out. A sweep does the same for a queue that is not being read.

type fate int

const (
	deliverable fate = iota
	purged
	expired
	poisonous // As many readers have died holding it as its queue allows.
)

// fateOf judges a message of queue q that no reader has in hand.
func (v *View) fateOf(q int, e *Entry) fate {
	switch {
	case e.place.kind() == inLane && v.lanes[e.lane].isPurged(e.count):
		return purged
	case e.Expires != 0 && q < v.indexOf(0) && e.Expired() && !v.queueState(q).is(queueDrained): // Those who serve the system's queues have more to do for it.
		return expired
	case e.deaths != 0 && v.deadLetterQueue(q, e.Failures) != 0:
		return poisonous
	}
	return deliverable
}

// dispose gets rid of e, which the reader has found, unless another reader is quicker.
func (r *reader) dispose(e *Entry, f fate) error {
	contested := r.shared || e.place.kind() != inLane
	if contested {
		if won, err := r.compete(e); !won {
			return err
		}
		r.endRow()
		if e.place.kind() == inWord {
			r.quota = 0
		}
	}
	err := r.a.dispose(r.q, e, f)
	if err != nil && contested {
		r.requeue()
	}
	return err
}

// dispose gets rid of a message of queue q that only the caller can consume.
func (a *Attachment) dispose(q int, e *Entry, f fate) (err error) {
	shm.CrashPoint("fate.judged")
	switch f {
	case purged:
		a.queues[q].purged.Add(1)
		a.discard(e)
	case expired:
		a.count(CountExpired, 1)
		a.Consume(e, msg.StatusExpired)
	default:
		err = a.deadLetter(q, e, e.Failures, "its reader died holding it")
	}
	a.signal(&a.queues[q].room)
	return err
}

// disposeOfOrphans gets rid of those of q's orphaned messages that judge condemns.
func (a *Attachment) disposeOfOrphans(q int, judge func(*Entry) fate) {
	var e Entry
	for n := range a.claimSlotsUsed() {
		owner := a.claimOwner(n)
		if owner.phase() != claimOrphaned || owner.queue() != q || a.loadClaimed(n, &e) != nil {
			continue
		}
		// The swap fails if the message has been adopted since owner was read, so it also vouches for e.
		if f := judge(&e); f != deliverable && a.takeClaimSlot(n, owner, q) {
			_ = a.dispose(q, &e, f) // If it stays, the queue's reader meets the error.
			a.releaseClaimSlot(n, false)
		}
	}
}
