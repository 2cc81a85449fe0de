package ldm

import (
	"context"
	"errors"
)

// Move passes the first message on to another queue, waiting for room there.
func (p *Program) Move(ctx context.Context, to Addr) error {
	r := p.reader
	return p.move(ctx, to, func() error {
		r.lock()
		defer r.unlock()
		for {
			if err := r.first(); err != nil {
				return err
			}
			if moved, err := r.move(to); moved || err != nil {
				return err
			}
		}
	})
}

func (p *Program) move(ctx context.Context, to Addr, try func() error) error {
	err := ctx.Err()
	if err != nil {
		return err
	}
	if err = try(); noRoom(err) {
		err = p.inLine(ctx, to, try)
	}
	p.updateDescriptor()
	return err
}

// move sends r.held to another queue and consumes it, as one step. It takes the
// message only once there is room, and reports false if it then loses it to
// another reader.
func (r *reader) move(to Addr) (bool, error) {
	e := &r.held
	b, err := r.p.post.lock(to)
	if err != nil {
		return false, err
	}
	defer b.unlock()
	t, err := r.a.resolve(to)
	if err != nil {
		return false, err
	}
	// Going to the back of its own queue adds nothing to it.
	l := letter{Envelope: e.Envelope, from: e.From, exempt: t.queue == r.q}
	if err := b.stageFrom(e, &l, true); err != nil {
		return false, err
	}
	if r.holds == holdsNothing {
		if won, err := r.take(); !won {
			b.abort()
			return false, err
		}
	}
	b.commitFrom(e)
	b.nudge()
	r.letGo()
	return true, nil
}

// letGo follows the consuming of the message in hand by a commit.
func (r *reader) letGo() {
	r.holds, r.streak = holdsNothing, false
	r.a.signal(&r.queue.room)
}

// recall makes r.held the message in hand, since a streak keeps no entry.
func (r *reader) recall() error {
	if r.holds != holdsLight {
		return nil
	}
	if found, err := r.peekLane(r.lane, &r.held); !found {
		return errors.Join(damaged(errors.New("the message in hand has left its lane")), err)
	}
	r.held.Redelivered = false // It only seems so, for being held.
	return nil
}

// Move passes the message in hand on to another queue, waiting for room there.
func (rc *Receiver) Move(ctx context.Context, to Addr) error {
	r := rc.r
	return r.p.move(ctx, to, func() error {
		r.enter()
		defer r.leave()
		if rc.closed {
			return ErrClosed
		}
		return r.moveHeld(to)
	})
}

func (r *reader) moveHeld(to Addr) error {
	if r.holds == holdsNothing {
		return Invalid("there is no message to move; call Next first, and do not Ack")
	}
	if err := r.recall(); err != nil {
		return err
	}
	_, err := r.move(to)
	return err
}
