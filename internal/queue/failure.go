package queue

import (
	"cmp"
	"context"
	"math"
	"runtime"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A message fails when its reader dies holding it, or asks for it to be retried. A retry writes the message anew,
// with the count in its envelope. A death cannot, so recovery counts it beside the message: in its lane or its claim slot.

// A handling is what has happened to a message where it lies now.
type handling uint32

const (
	redelivered handling = 1 << iota // A reader has had it. It equals cursorHeld.
	left                             // That reader has gone, and no other has it. So recovery can be run twice, and count once.
	oneDeath
)

func (h handling) deaths() uint32 { return uint32(h / oneDeath) }

// leave returns h after the message's reader has closed or died.
func (h handling) leave(died bool) handling {
	if died && h&left == 0 && h.deaths() < math.MaxUint16 {
		h += oneDeath
	}
	return h | redelivered | left
}

func addFailures(failures uint16, more uint32) uint16 {
	return uint16(min(uint32(failures)+more, math.MaxUint16))
}

// handlingOf returns the handling of the message that has a number, which is at the lane's cursor and marked as held.
func (l *readEnd) handlingOf(count uint32) handling {
	if word := l.handling.Load(); uint32(word>>32) == count {
		return handling(word)
	}
	return 0
}

func (l *readEnd) setHandling(count uint32, h handling) {
	l.handling.Store(uint64(count)<<32 | uint64(h))
}

// inHand reports whether a reader has the message at the lane's cursor.
func (l *readEnd) inHand() bool {
	cursor := l.cursorAt()
	return cursor&cursorHeld != 0 && l.handlingOf(cursor.Count())&left == 0
}

// leave records that the lane's reader has closed or died, if it had a message in hand.
func (l *readEnd) leave(died bool) {
	if cursor := l.cursorAt(); cursor&cursorHeld != 0 {
		l.setHandling(cursor.Count(), l.handlingOf(cursor.Count()).leave(died))
		shm.CrashPoint("read.left")
	}
}

// panicking reports whether the goroutine is running deferred calls for a panic. That is how most Go programs
// die of a message, and a deferred Close must not make it look like an orderly end. Unlike recover, it leaves the panic alone.
func panicking() bool {
	var stack [64]uintptr
	frames := runtime.CallersFrames(stack[:runtime.Callers(2, stack[:])])
	for more := true; more; {
		var frame runtime.Frame
		if frame, more = frames.Next(); frame.Function == "runtime.gopanic" {
			return true
		}
	}
	return false
}

// withHeld calls use on the message in hand, under the reader's lock. verb is for the error if there is none.
func (rc *Receiver) withHeld(verb string, use func(*Entry) error) error {
	r := rc.r
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	if rc.closed {
		return errs.Closed
	} else if r.holds == holdsNothing {
		return errs.Invalid.Errorf("there is no message to %s; call Next first, and do not Ack", verb)
	} else if err := r.loadHeld(); err != nil {
		return err
	}
	return use(&r.held)
}

// Retry counts a failure of the message in hand, and puts it at the back of its queue after a delay, or
// makes it a dead letter. It does not wait for room. If it fails, the message is still in hand.
func (rc *Receiver) Retry(after time.Duration) error {
	r := rc.r
	defer r.p.updateDescriptor()
	if after < 0 {
		return errs.Invalid.Errorf("a message cannot be retried after %v; use 0 for at once", after)
	}
	return r.p.ifRoom(func() error { return rc.withHeld("retry", func(e *Entry) error { return r.retry(e, after) }) })
}

func (r *reader) retry(e *Entry, after time.Duration) error {
	a, p, envelope := r.a, r.p, e.Envelope
	envelope.Failures, envelope.Again = addFailures(e.Failures, 1), false
	if a.deadLetterQueue(r.q, envelope.Failures) != 0 {
		err := a.checkFreeze()
		if err == nil {
			if err = a.deadLetter(r.q, e, envelope.Failures, "its reader asked for a retry"); err == nil {
				r.afterCommit()
			}
		}
		return cmp.Or(err, a.confirmRunning())
	} else if after == 0 {
		_, err := r.move(envelope, p.addr, new(outHeader))
		return err
	}
	envelope.Queue = p.addr
	c := p.takeCommit(nil)
	defer p.returnCommit(c)
	c.single[0] = Item{To: p.addr, Header: msg.Outgoing{Envelope: envelope, From: e.From}, Data: e.Data, When: msg.After(after)}
	err := c.router.Vet(p.addr, len(e.Data), &c.single[0].When)
	if err != nil {
		return err
	}
	if err = c.tryItems(c.single[:], e, nil); c.receipt.Committed {
		r.afterCommit()
	}
	return err
}

// PutBack moves the dead letter in hand to the queue that it came from, with no failures, waiting for room there.
func (rc *Receiver) PutBack(ctx context.Context) error {
	r := rc.r
	var to msg.Addr
	err := rc.withHeld("put back", func(e *Entry) (err error) {
		name := e.Headers.Get(msg.HeaderQueue)
		if name == "" {
			return errs.Invalid.New("the message is no dead letter, or its queue had no name; use Move")
		} else if to, err = r.a.Find(name); to == 0 {
			return errs.NotFound.Errorf("the dead letter's queue, %q, has been deleted; open it again, or use Move", name)
		}
		return err
	})
	if err != nil {
		return err
	}
	return r.p.move(ctx, to, func(h *outHeader) error {
		return rc.withHeld("put back", func(e *Entry) error {
			envelope := e.Envelope
			envelope.Failures, envelope.Headers = 0, e.Headers.Without(msg.HeaderQueue).Without(msg.HeaderReason)
			_, err := r.move(envelope, to, h)
			return err
		})
	})
}
