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
	return p.move(ctx, to, func(w *Waiter) error {
		r.Lock()
		defer r.Unlock()
		for {
			if err := r.first(); err != nil {
				return err
			}
			if moved, err := r.move(to, w); moved || err != nil {
				return err
			}
		}
	})
}

func (p *Program) move(ctx context.Context, to msg.Addr, try Attempt) error {
	defer p.updateDescriptor()
	return p.untilRoom(ctx, to, nil, try)
}

// move sends r.held to another queue and consumes it, as one step. It takes the
// message only once there is room, and reports false if it then loses it to
// another reader.
func (r *reader) move(to msg.Addr, waiter *Waiter) (bool, error) {
	return r.moveAs(r.held.Envelope, to, waiter)
}

// moveAs is move with another envelope.
func (r *reader) moveAs(envelope msg.Envelope, to msg.Addr, waiter *Waiter) (bool, error) {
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
	h := outHeader{Outgoing: msg.Outgoing{Envelope: envelope, From: e.From, Exempt: t.queue == r.q}, waiter: waiter}
	if err := w.stageFrom(e, &h, true); err != nil {
		return false, err
	}
	if r.holds == holdsNothing {
		if won, err := r.take(); !won {
			w.abort()
			return false, err
		}
	}
	w.commitFrom(e)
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
	return r.p.move(ctx, to, func(w *Waiter) error {
		return rc.withHeld("move", func(*Entry) error { _, err := r.move(to, w); return err })
	})
}
