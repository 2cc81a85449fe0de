package queue

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// A Receiver is one goroutine's way to read messages in place.
type Receiver struct {
	r       *reader
	alike   uint64 // The mark of a record with the same envelope as its last message, or unlike. See alike.go.
	shared  bool   // r is its own.
	spinner spinner
	closed  bool // Guarded by r's lock, as alike is.
}

// Receiver makes a Receiver. Only a shared Program may have several.
func (p *Program) Receiver() (*Receiver, error) {
	rc := new(Receiver)
	if err := p.OpenReceiver(rc); err != nil {
		return nil, err
	}
	return rc, nil
}

// OpenReceiver is Receiver in the caller's own memory, which saves a load for each message.
func (p *Program) OpenReceiver(rc *Receiver) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	*rc = Receiver{r: p.reader, alike: unlike, spinner: spinner{forever: p.spin}}
	if p.reader.shared {
		rc.r, rc.shared = p.newReader(p.queue, true), true
	} else if len(p.receivers) > 0 {
		return errs.Busy.New("this Program has a Receiver already; close it, or open the Program as Shared")
	}
	p.a.segment.Lend()
	p.receivers[rc] = struct{}{}
	return nil
}

// Quick is Next for a message of the fast path, and reports false in every other case. With wait, it may wait
// for a moment. If the message is alike, it has the envelope of the last, and Quick sets only m's From and Data.
func (rc *Receiver) Quick(m *msg.Message, wait bool) (taken, alike bool) {
	r := rc.r
	if r.LockAsOwner(); r.fastPath && !rc.closed {
		if !r.row.known && !rc.shared {
			rc.alike = unlike
		}
		if taken = r.step(m, rc.alike, wait, rc.spinner.eager()); taken {
			alike = (r.row.taken^rc.alike)>>rowLengthBits == 0
			rc.allowAlike()
		}
	}
	r.UnlockAsOwner()
	return taken, alike
}

// Next acknowledges the last message and waits for another, which it leaves in m.
func (rc *Receiver) Next(ctx context.Context, m *msg.Message) error {
	err := rc.next(m)
	if isEmpty(err) {
		err = rc.r.wait(ctx, &rc.spinner, true, true, func() error { return rc.next(m) })
	}
	rc.r.p.updateDescriptor()
	return err
}

// TryNext is Next without the wait.
func (rc *Receiver) TryNext(m *msg.Message) error {
	return rc.r.p.try(func() error { return rc.next(m) })
}

func (rc *Receiver) next(m *msg.Message) error {
	r := rc.r
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	if rc.closed {
		return errs.Closed
	}
	r.ack()
	err := r.next()
	if err == nil {
		*m, rc.alike = r.held.Message, unlike
		if r.shared && r.fastPath {
			rc.alike = r.row.mark
		}
	}
	return err
}

// Ack consumes the message in hand, if there is one.
func (rc *Receiver) Ack() (err error) {
	r := rc.r
	r.LockAsOwner()
	if rc.closed {
		err = errs.Closed
	} else if r.holds != holdsNothing {
		r.ack()
		err = r.a.confirmRunning() // If a save has included the message, this makes the save start again, or fails.
	}
	r.UnlockAsOwner()
	r.p.updateDescriptor()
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
		p.a.signal(&p.closedEvent)
	}
}

func (rc *Receiver) close() {
	r := rc.r
	r.Lock()
	defer r.Unlock()
	rc.closed, rc.alike, r.closed = true, unlike, r != r.p.reader
	r.requeue()
}

// The rest is for a feature that serves one of the system's queues, and so has to
// do more with a message than acknowledge it.

// TryEntry takes the next message in hand, or returns errs.Empty. The last must have been consumed.
func (rc *Receiver) TryEntry() (*Entry, error) {
	rc.r.LockAsOwner()
	defer rc.r.UnlockAsOwner()
	return &rc.r.held, rc.r.next()
}

// Await calls try until that returns something other than errs.Empty. In between it waits
// for a message to arrive, or for also to be signalled.
func (rc *Receiver) Await(ctx context.Context, also *Event, try func() error) error {
	err := try()
	if rc.r.also = also; isEmpty(err) {
		rc.makeWay()
		err = rc.r.wait(ctx, &rc.spinner, true, true, try)
	}
	return err
}

// Held returns the message in hand.
func (rc *Receiver) Held() *Entry {
	r := rc.r
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	_ = r.loadHeld() // The fast path has read the record already, so only damage since then could fail this.
	return &r.held
}

// Consume is Ack, but the response that the message's mode asks for has status.
func (rc *Receiver) Consume(status int16) { rc.consume(func(e *Entry) { rc.r.a.Consume(e, status) }) }

// Drop is Ack with no response, for a message that has become a stored one.
func (rc *Receiver) Drop() { rc.consume(rc.r.a.remove) }

func (rc *Receiver) consume(by func(*Entry)) {
	r := rc.r
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	if r.holds == holdsEntry {
		by(&r.held)
		r.afterCommit()
	}
	r.ack() // A simple message asks for no response.
}
