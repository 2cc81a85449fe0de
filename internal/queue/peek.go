package queue

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
)

// An onlooker takes no lock and writes nothing, so whatever it is reading can be consumed and
// overwritten meanwhile. It therefore copies a message first, and then looks at the word whose
// change consumes the message. Such a word never goes back, so if it is unchanged the copy is whole.

// A Waiting is a copy of a message that has not been consumed.
type Waiting struct {
	msg.Message
	Held bool // A reader has been given it.
	Mark Mark // Zero if it is not in a lane.
}

// Backlog shows visit what waits in the queue at addr. A message that waits throughout the
// call is shown once, in its sender's order. It ends at visit's first error. The caller must have entered.
func (v *View) Backlog(addr msg.Addr, visit func(*Waiting) error) error {
	q, _, err := v.queueAt(addr)
	if err != nil {
		return err
	}
	if q < len(v.zlus) {
		visit = unlessExpired(visit)
	}
	var iters []*laneIter
	firsts := map[int]uint32{}
	for i, state := range v.lanesOf(q) {
		for ; state.feeds(q); state = v.laneState(i) {
			if it := v.iterate(i); v.laneState(i).same(state) {
				iters, firsts[i] = append(iters, it), it.count
				break
			}
		}
	}
	err = v.visitClaimed(q, visit, func(c claimContent) bool {
		first, known := firsts[c.lane()] // What has been claimed since is left to visitNext.
		return !known || c.count()-first > v.lanes[c.lane()].cursorAt().Count()-first
	})
	iters = slices.DeleteFunc(iters, func(it *laneIter) bool {
		err = cmp.Or(err, v.checkCounts(it.lane)) // Or a damaged ring could be gone round for ever.
		return it.left() <= 0
	})
	if err != nil {
		return err
	}
	return inReadingOrder(iters, func(it *laneIter) (bool, error) {
		err := v.visitNext(addr, q, it, visit)
		return it.left() > 0, err
	})
}

func unlessExpired(visit func(*Waiting) error) func(*Waiting) error {
	return func(w *Waiting) error {
		if !w.Held && w.Expired() {
			return nil
		}
		return visit(w)
	}
}

// visitNext shows visit the iterator's message, and moves the iterator on.
func (v *View) visitNext(addr msg.Addr, q int, it *laneIter, visit func(*Waiting) error) error {
	l, count, owner := &v.lanes[it.lane], it.count, it.owner()
	w, err := v.copyOut(&it.Entry, func() bool { return !v.stillQueued(owner) }, func() error { it.seek(it.at); return it.failure() })
	switch cursor := l.cursorAt(); {
	case it.refind():
		return nil
	case err != nil:
		return err
	case w != nil:
		w.Held, w.Mark = cursor.Count() == count && cursor&cursorHeld != 0, Mark{addr, owner}
		if it.next(); l.isPurged(count) && (!w.Held || !l.inHand()) {
			return nil
		}
		return visit(w)
	case v.stillQueued(owner): // It is being moved.
		it.next()
		return nil
	}
	// Readers have overtaken us, but may not be done with what they took.
	left := uint32(it.left())
	it.seek(l.cursorAt())
	passed := it.count - count
	if passed == 0 || passed >= left { // passed is 0 only if the tail has gone back.
		passed, it.tail = left, it.at
	}
	return v.visitClaimed(q, visit, func(c claimContent) bool { return c.lane() == it.lane && c.count()-count < passed })
}

// visitClaimed goes through those of q's claim slots whose content is wanted.
func (v *View) visitClaimed(q int, visit func(*Waiting) error, wanted func(claimContent) bool) error {
	for _, c := range v.claimedIn(q, func(c claimContent) bool { return c.lane() < len(v.lanes) && wanted(c) }) {
		e := Entry{lane: c.content.lane(), count: c.content.count()}
		w, err := v.copyOut(&e, func() bool { return v.claimContent(c.slot) != c.content }, func() error { return v.loadClaimed(c.slot, &e) })
		if w != nil {
			w.Held = true
			err = visit(w)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CopyStored returns a copy of a stored message, or nil if that has gone.
func (v *View) CopyStored(s Stored) (*Waiting, error) {
	var e Entry
	return v.copyOut(&e, func() bool { return v.pool.Owner(s.Offset) != s.owner() }, func() error { return v.Load(s, &e) })
}

// copyOut returns a copy of the message that load puts in e, or nil if that has gone or
// is being moved. Until gone has said no, load may have seen nonsense.
func (v *View) copyOut(e *Entry, gone func() bool, load func() error) (w *Waiting, err error) {
	for range 2 { // A move can be undone between a look at the block and one at the intents.
		if err = load(); err == nil {
			w = &Waiting{Message: e.Message}
			w.Data, w.Redelivered = bytes.Clone(e.Data), e.Again || e.Redelivered && e.place.kind() != inLane
		}
		fence.Loads() // The copy comes before the looks below.
		// A move passes a block on before it consumes the message, so the next reader may have freed it.
		if t := blockOwner(v.pool.Owner(e.block.Offset)); err == nil && e.block.Size != 0 && !e.shared() && t != e.owner() && !v.retained(e, t) {
			err = errors.New("its buffer has another use")
		}
		if err != nil && v.beingMoved(e.owner()) || gone() {
			return nil, nil
		} else if err == nil {
			return w, nil
		}
	}
	return nil, errs.Damagef("message %d of lane %d: %w", e.count, e.lane, err)
}

// beingMoved reports whether some lane's intent is to consume the message with owner word t.
func (v *View) beingMoved(t blockOwner) bool {
	for i := range v.lanesUsed() {
		if in := &v.lanes[i].intent; in.source.Load() != 0 && blockOwner(in.owner.Load()) == t {
			return true
		}
	}
	return false
}
