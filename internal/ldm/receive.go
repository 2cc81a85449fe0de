package ldm

import (
	"context"
	"errors"
)

// Read consumes the next message, waiting for one. use sees it in the segment,
// and must copy what it wants.
func (p *Program) Read(ctx context.Context, use func(*Message)) error {
	err := ctx.Err()
	if err == nil {
		err = p.reader.read(use, true)
	}
	if isEmpty(err) {
		return p.await(ctx, func() error { return p.reader.read(use, false) })
	}
	p.updateDescriptor()
	return err
}

// TryRead is Read without the wait.
func (p *Program) TryRead(use func(*Message)) error {
	return p.try(func() error { return p.reader.read(use, false) })
}

// Peek is Read, but leaves the message queued. use may be called more than
// once; the last call counts.
func (p *Program) Peek(ctx context.Context, use func(*Message)) error {
	return p.await(ctx, func() error { return p.reader.peek(use) })
}

// TryPeek is Peek without the wait.
func (p *Program) TryPeek(use func(*Message)) error {
	return p.try(func() error { return p.reader.peek(use) })
}

func (p *Program) await(ctx context.Context, try func() error) error {
	err := ctx.Err()
	if err != nil {
		return err
	}
	if err = try(); isEmpty(err) {
		// One goroutine watches the queue; any others line up behind it.
		if err = p.takeTurn(ctx, p.readTurn); err != nil {
			return err
		}
		err = p.reader.wait(ctx, &p.spinner, false, try)
		p.eager.Store(p.spinner.eager())
		<-p.readTurn
	}
	p.updateDescriptor()
	return err
}

func (p *Program) try(try func() error) error {
	err := try()
	if isEmpty(err) && p.a.patrol() { // A dead process may have been sitting on something.
		err = try()
	}
	p.updateDescriptor()
	return err
}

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

// A Receiver is one goroutine's way to read messages in place.
type Receiver struct {
	r       *reader
	spinner spinner
	closed  bool // Guarded by r's gate.
}

// Receiver makes a Receiver. Only a shared Program may have several.
func (p *Program) Receiver() (*Receiver, error) {
	if err := p.enter(); err != nil {
		return nil, err
	}
	defer p.mu.Unlock()
	rc := &Receiver{r: p.reader, spinner: spinner{forever: p.spin}}
	if p.reader.shared {
		rc.r = p.newReader(p.queue, true)
	} else if len(p.receivers) > 0 {
		return nil, ErrBusy.because(errors.New("this Program has a Receiver already; close it, or open the Program as Shared"))
	}
	p.a.segment.Lend()
	p.receivers[rc] = struct{}{}
	return rc, nil
}

// Begin, Ready, Hold, Take and End are the commonest case of Quick, in pieces small
// enough to be inlined: a call costs as much as all of them. If Begin or Ready
// reports false, Quick or Ack must follow.

// Begin reports whether the Receiver is in a streak, with no lock to take.
func (rc *Receiver) Begin() bool {
	r := rc.r
	return r.slipIn() && r.streak && r.quota > 0 && !rc.closed
}

// Ready reports whether the streak has a message, and nobody is waiting for room.
func (rc *Receiver) Ready() bool {
	r := rc.r
	return r.follower.Differs()|(r.state.Load()^uint64(r.seen))|r.queue.room.listeners() == 0
}

// Hold acknowledges the last message and holds the next.
func (rc *Receiver) Hold() { rc.r.advance() }

// Take returns the message held. End must follow.
func (rc *Receiver) Take() (from uint64, data []byte) { return rc.r.follower.Take() }

// End ends what Begin began.
func (rc *Receiver) End() { rc.r.slipOut() }

// Quick is Next for a small, plain message that follows another in its lane. It
// returns nil data in every other case. With wait, it may spin for a moment.
func (rc *Receiver) Quick(wait bool) (from Addr, data []byte) {
	r := rc.r
	r.enter()
	if r.streak && !rc.closed {
		from, data = r.step(wait && rc.spinner.eager())
	}
	r.leave()
	return from, data
}

// Next acknowledges the last message and waits for another, which it leaves in m.
func (rc *Receiver) Next(ctx context.Context, m *Message) error {
	err := rc.next(m)
	if isEmpty(err) {
		err = rc.r.wait(ctx, &rc.spinner, true, func() error { return rc.next(m) })
	}
	rc.r.p.updateDescriptor()
	return err
}

// TryNext is Next without the wait.
func (rc *Receiver) TryNext(m *Message) error {
	return rc.r.p.try(func() error { return rc.next(m) })
}

func (rc *Receiver) next(m *Message) error {
	r := rc.r
	r.enter()
	defer r.leave()
	if rc.closed {
		return ErrClosed
	}
	r.ack()
	err := r.next()
	if err == nil {
		*m = r.held.Message
	}
	return err
}

// Ack consumes the message in hand, if there is one.
func (rc *Receiver) Ack() (err error) {
	r := rc.r
	r.enter()
	if rc.closed {
		err = ErrClosed
	} else {
		r.ack()
	}
	r.leave()
	r.p.updateDescriptor()
	return err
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

// Close ends the Receiver. A message in hand goes to the next reader.
func (rc *Receiver) Close() {
	p := rc.r.p
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, open := p.receivers[rc]; open {
		delete(p.receivers, rc)
		rc.close()
		p.a.signal(&p.stir)
	}
}

func (rc *Receiver) close() {
	r := rc.r
	r.lock()
	defer r.unlock()
	rc.closed, r.closed = true, r != r.p.reader
	r.putBack()
}
