package queue

import (
	"context"
	"errors"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Move passes the first message on to another queue, waiting for room there.
func (p *Program) Move(ctx context.Context, to msg.Addr) error {
	r := p.reader
	return p.move(ctx, to, func(h *outHeader) error {
		r.Lock()
		defer r.Unlock()
		for {
			if err := r.first(); err != nil {
				return err
			}
			if moved, err := r.move(r.held.Envelope, to, h); moved || err != nil {
				return err
			}
		}
	})
}

// move calls try, with a header for reader.move, until that finds room.
func (p *Program) move(ctx context.Context, to msg.Addr, try func(*outHeader) error) error {
	var h outHeader
	err := p.untilRoom(ctx, to, nil, func(w *Waiter) error { h = outHeader{waiter: w}; return try(&h) })
	p.updateDescriptor()
	return p.a.sync(ctx, h.owed, err)
}

// move sends r.held to another queue with an envelope, and consumes it, as one step. It fills in h, which has only its waiter.
// It takes the message only once there is room, and reports false if it then loses it to another reader.
func (r *reader) move(envelope msg.Envelope, to msg.Addr, h *outHeader) (bool, error) {
	e := &r.held
	envelope.Again = false
	w, err := r.p.writers.lock(to)
	if err != nil {
		return false, err
	}
	defer w.Unlock()
	t, err := r.a.resolve(to)
	if err != nil {
		return false, err
	}
	// Going to the back of its own queue adds nothing to it.
	h.Outgoing = msg.Outgoing{Envelope: envelope, From: e.From, Exempt: t.queue == r.q}
	if err := w.stageFrom(e, h, true); err != nil {
		return false, err
	}
	if r.holds == holdsNothing {
		if won, err := r.take(); !won {
			w.abort()
			return false, err
		}
	}
	w.commitFrom(e)
	h.owed = w.owed
	w.markSendersBehind()
	r.afterCommit()
	return true, nil
}

// afterCommit empties the reader's hand, once a commit has consumed the message that it held.
func (r *reader) afterCommit() {
	r.holds = holdsNothing
	r.a.signal(&r.queue.room)
}

// loadHeld makes r.held the message in hand, since the fast path keeps no Entry.
func (r *reader) loadHeld() error {
	switch {
	case r.holds == holdsClaimed:
		return r.a.loadClaimed(r.claimSlot, &r.held)
	case r.holds != holdsSimple, r.held.owner() == r.inHand() && r.held.before&cursorHeld != 0:
		return nil
	}
	if found, err := r.peekLane(r.lane, &r.held); !found {
		return errors.Join(errs.Damagef("the message in hand has left its lane"), err)
	}
	r.held.Redelivered = r.held.Again // The cursor is marked as held, but by us.
	return nil
}

// Move passes the message in hand on to another queue, waiting for room there.
func (rc *Receiver) Move(ctx context.Context, to msg.Addr) error {
	r := rc.r
	return r.p.move(ctx, to, func(h *outHeader) error {
		return rc.withHeld("move", func(e *Entry) error { _, err := r.move(e.Envelope, to, h); return err })
	})
}
