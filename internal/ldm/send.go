package ldm

import (
	"context"
	"errors"
)

// Send queues a message, waiting for room.
func (p *Program) Send(ctx context.Context, to Addr, data []byte, opts SendOptions) error {
	if b := p.post.last.Load(); b != nil && b.to == to && opts == (SendOptions{}) && ctx.Err() == nil {
		if b.lock(); b.clear(len(data)) {
			err := b.put(p.addr, data)
			b.nudge()
			b.unlock()
			return err
		}
		b.unlock()
	}
	l, err := p.letter(len(data), opts)
	if err != nil {
		return err
	}
	if opts.Mode == ModeWait {
		_, err := p.call(ctx, to, &l, data)
		return err
	}
	_, err = p.send(ctx, to, &l, data)
	return err
}

// TrySend queues a message if there is room now.
func (p *Program) TrySend(to Addr, data []byte, opts SendOptions) error {
	l, err := p.letter(len(data), opts)
	if err != nil {
		return err
	}
	if opts.Mode == ModeWait {
		return errMode(errors.New("TrySend never waits, so it cannot wait until the message is read; use Send"))
	}
	_, err = p.attempt(to, &l, data)
	if noRoom(err) && p.a.relieve(err) {
		_, err = p.attempt(to, &l, data)
	}
	return err
}

// attempt sends once, and returns the queue that took the message.
func (p *Program) attempt(to Addr, l *letter, data []byte) (target, error) {
	if to.Node() == p.a.node && to.ZLU() < p.a.firstZLU { // A box for each terminal would be a waste.
		return p.sendIndirect(to, l, data)
	}
	t, err := p.post.send(to, l, data)
	if indirect(err) {
		return p.sendIndirect(to, l, data)
	}
	return t, err
}

// sendIndirect is attempt for an address that leads to a terminal or a topic.
func (p *Program) sendIndirect(to Addr, l *letter, data []byte) (target, error) {
	a := p.a
	if err := a.enter(true); err != nil {
		return target{}, err
	}
	defer a.life.RUnlock()
	t, err := a.reach(to)
	switch {
	case err == nil: // It has just been unmapped.
		return p.post.send(to, l, data)
	case !indirect(err), l.replyTo != 0 && l.Mode != ModeWait:
		return target{}, err
	case t.addr == LogProcessor && l.Mode != 0:
		return target{}, errMode(errors.New("a message to the log processor is obeyed before Send returns, so it takes no send mode"))
	case t.addr == LogProcessor:
		return target{}, p.obeyApplication(data)
	case t.addr.ZLU() < a.firstZLU:
		return p.transmit(t.addr, *l, data)
	}
	return target{}, p.publish(t.addr, *l, data, nil)
}

func (p *Program) send(ctx context.Context, to Addr, l *letter, data []byte) (t target, err error) {
	if err := ctx.Err(); err != nil {
		return t, err
	}
	l.patient = true
	if t, err = p.attempt(to, l, data); noRoom(err) {
		err = p.inLine(ctx, blockedAt(to, err), func() (err error) {
			t, err = p.attempt(to, l, data)
			return err
		})
	}
	return t, err
}
