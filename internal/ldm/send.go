package ldm

import (
	"context"
	"errors"
	"time"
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

// A line is the goroutines of one Program that wait for room at one address.
// Only the first watches for it, so that one free place does not wake thousands.
type line struct {
	turn    chan struct{}
	spinner spinner // Goes with the turn.
	length  int     // Guarded by Program.linesMu.
}

// inLine is persist for a goroutine that may be one of many.
func (p *Program) inLine(ctx context.Context, to Addr, try func() error) error {
	p.linesMu.Lock()
	l := p.lines[to]
	if l == nil {
		l = &line{turn: make(chan struct{}, 1), spinner: spinner{forever: p.spin}}
		p.lines[to] = l
	}
	l.length++
	p.linesMu.Unlock()
	defer func() {
		p.linesMu.Lock()
		defer p.linesMu.Unlock()
		if l.length--; l.length == 0 {
			delete(p.lines, to)
		}
	}()
	if err := p.takeTurn(ctx, l.turn); err != nil {
		return err
	}
	defer func() { <-l.turn }()
	return p.persist(ctx, to, &l.spinner, try)
}

func (p *Program) takeTurn(ctx context.Context, turn chan<- struct{}) error {
	select {
	case turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-p.done:
		return ErrClosed
	}
}

// persist calls try until it finds room at to, or fails for another reason.
func (p *Program) persist(ctx context.Context, to Addr, s *spinner, try func() error) (err error) {
	a := p.a
	defer a.keepMapped()
	suspended := false
	var waiter Waiter
	defer func() {
		a.EndWait(&waiter)
		if suspended {
			a.countSuspended(-1)
		}
	}()
	settled := func() bool {
		if err = try(); noRoom(err) && ctx.Err() != nil {
			err = ctx.Err()
		}
		if !suspended && len(a.peers) > 1 && errors.Is(err, errFlow) {
			suspended = true
			a.countSuspended(1)
		}
		return !noRoom(err)
	}
	idle := func() { a.relieve(err); a.noteRefusal(&waiter, to, err) }
	if s.spin(func() bool { pause(200 * time.Nanosecond); return settled() }, idle) || settled() {
		return err
	}
	// Readers do not fence after they consume, so one may miss that we have begun
	// to listen. Looking again, soon and then ever more rarely, covers that.
	//
	// Few of the messages consumed give back any of a queue's share, and a reader
	// that woke us for each would crawl. So every other sleep for that is a short
	// one, which only freed memory ends.
	for delay, dozing := time.Millisecond, false; ; {
		awaited, e, limit := err, &a.control.freed, delay
		if dozing = !dozing && errors.Is(err, errShare); dozing {
			limit = time.Millisecond
		} else if t, gone := a.resolve(blockedAt(to, err)); gone == nil && (errors.Is(err, errLimit) || errors.Is(err, errShare) || errors.Is(err, errFlow)) {
			e = &a.queues[t.queue].room
		}
		room, stir := a.listen(e), a.listen(&p.stir)
		a.relieve(err)
		if settled() {
			return err
		}
		if errors.Is(err, awaited) {
			a.noteRefusal(&waiter, to, err)
			a.sleep(ctx, limit, room, stir)
			delay = min(2*delay, time.Second)
		}
	}
}
