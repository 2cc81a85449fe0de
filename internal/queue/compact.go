package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A lane can only lose its first message. So to reach expired messages behind others, a sweep compacts
// the queue: it moves those others to a front lane, in the order in which a reader would take them.

const (
	freeMoves = 1 << 20 // Bytes that a sweep moves to the front however little that frees, since a caller may be waiting to be told.
	maxMoved  = 1 << 16 // Messages that one sweep moves to the front.
)

// A survey is what a walk through a queue has found. It is only a hint if there are other readers.
type survey struct {
	lanes []uint16 // Those of the first messages, in reading order, for as far as compacting is worth its cost.
	next  int64    // When the first of the deliverable messages expires, or 0.
	stuck bool     // Some are not deliverable, or could not be looked at.
}

// survey finds compacting worth while if it frees at least half as many bytes as it moves beyond freeMoves.
func (r *reader) survey() (s survey) {
	a, worth, moved, gain, movable := r.a, 0, 0, freeMoves, true
	iters, lastMovable := r.lookAtLanes()
	_ = inReadingOrder(iters, func(it *laneIter) (bool, error) { // It fails only if this does.
		if it.failure() != nil {
			s.stuck = true
			return false, nil
		}
		s.lanes, movable = append(s.lanes, uint16(it.lane)), movable && it.order.seq <= lastMovable
		if bytes := ring.HeaderSize + len(it.record.Body) + int(it.block.Size); a.fateOf(r.q, &it.Entry) == deliverable {
			s.next, moved, gain = msg.Sooner(s.next, it.Expires), moved+1, gain-bytes
		} else if s.stuck, gain = true, gain+2*bytes; movable && gain >= 0 && moved <= maxMoved {
			worth = len(s.lanes)
		}
		it.next()
		return it.left() > 0, nil
	})
	s.lanes = s.lanes[:worth]
	return s
}

// lookAtLanes returns an iterator for each lane that has messages, and the last run that is sure to have nothing
// before it that they miss. Senders go on meanwhile, so a run that begins now may follow what a lane gets after its turn.
func (r *reader) lookAtLanes() (iters []*laneIter, lastMovable uint64) {
	a, h := r.a, r.queue
	alerts, sure := h.alerts.Load(), h.paused.Load() == 0 // A pause is for messages that come before all others.
	lastMovable = h.lastRun.Load()
	for i, s := range a.busyLanesOf(r.q) {
		sure = sure && (s.phase() != laneLive || a.isAlive(s.owner())) // Until it is recovered, its tail may lack a message.
		if it := a.iterate(i); it.left() > 0 && a.checkCounts(i) == nil {
			iters = append(iters, it)
		}
		shm.CrashPoint("sweep.surveying")
	}
	if !sure || h.alerts.Load() != alerts {
		return iters, 0
	}
	return iters, lastMovable
}

// compact takes the first message of each of lanes in turn, and drops it or moves it to a new front lane.
// It can stop anywhere, since what it has moved came before all that it has not.
func (r *reader) compact(lanes []uint16) {
	a := r.a
	w, err := a.frontWriter(a.queueAddr(r.q))
	if err != nil {
		return
	}
	defer w.finishFront()
	var e Entry
	for _, i := range lanes {
		if found, _ := r.peekLane(int(i), &e); !found || w.target.queue != r.q {
			return
		} else if f := a.fateOf(r.q, &e); f != deliverable {
			err = r.dispose(&e, f)
		} else {
			err = w.moveToFront(&e)
		}
		if err != nil {
			return
		}
	}
}

func (w *cachedWriter) moveToFront(e *Entry) error {
	h := outHeader{Outgoing: msg.Outgoing{Envelope: e.Envelope, From: e.From, Exempt: true}}
	h.Again = e.Redelivered
	err := w.stageFrom(e, &h, true)
	if err == nil {
		w.expires = 0 // The sweep that is under way asks for the next.
		w.commitFrom(e)
		w.lane.counted.Add(1) // The queue's total has it already.
		shm.CrashPoint("sweep.moved")
	}
	return err
}
