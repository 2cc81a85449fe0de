package queue

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

const (
	// Readers do not fence after they consume, so one may not see that a sender has begun to listen. And not
	// all that makes room is signalled. So the first in a line polls too: soon at first, and in the end this often.
	minRoomPoll  = time.Millisecond
	maxRoomPoll  = time.Second
	maxLimitPoll = 8 * time.Second // For a queue's limit or share, where only a stopped reader fails to signal.
)

// An Attempt tries once to send. w is nil until the send has a place in a line.
type Attempt func(w *Waiter) error

// untilRoom calls try, which sends to to, until that finds room or fails for another reason.
// A goroutine with a handle of its own, such as a Sender, gives that. Any other gives nil.
func (p *Program) untilRoom(ctx context.Context, to msg.Addr, h *handle, try Attempt) error {
	err := ctx.Err()
	if err == nil {
		err = try(nil)
	}
	if !NoRoom(err) {
		return err
	}
	s, closed := &spinner{}, &p.closedEvent
	if h != nil {
		closed = h.closed
		if !p.spin {
			s = &h.spinner
		}
	}
	s.yields = true
	// Spinning for room is no use if others are waiting for it.
	done := func() bool { return !NoRoom(err) || errors.Is(err, errBehind) }
	if !done() && s.spin(func() bool { pause(200 * time.Nanosecond); err = try(nil); return done() }, nil) && !NoRoom(err) {
		return err
	}
	if err = p.awaitInBurst(ctx, to, err, try); !NoRoom(err) {
		return err
	}
	return p.awaitRoom(ctx, to, closed, err, try)
}

// A handle is what a Sender or a Tx brings to its waits for room.
type handle struct {
	spinner spinner
	closed  *Event // Signalled when the handle can send no more.
}

// AwaitRoom calls try until NoRoom is false of its result, waiting in line in between.
func (p *Program) AwaitRoom(ctx context.Context, try Attempt) error {
	err := try(nil)
	if !NoRoom(err) {
		return err
	}
	return p.awaitRoom(ctx, 0, &p.closedEvent, err, try)
}

// ifRoom is untilRoom for a call that does not wait. It tries again only if it could reclaim something.
func (p *Program) ifRoom(try func() error) error {
	err := try()
	if NoRoom(err) && p.a.Reclaim(err) {
		err = try()
	}
	return err
}

// awaitRoom stands in line for what err says is lacking, and calls try until that finds room.
func (p *Program) awaitRoom(ctx context.Context, to msg.Addr, closed *Event, err error, try Attempt) error {
	a, w := p.a, new(Waiter)
	defer a.keepMapped()
	defer a.EndWait(w)
	watches := make([]watch, 0, 6)
	for lack, changes := a.lackOf(w, to, err), 0; ctx.Err() == nil; {
		watches = append(watches[:0], a.listen(closed), a.listen(&a.control.rerouted))
		timeout, gone := a.lineUp(w, lack, &watches)
		if gone != nil {
			return cmp.Or(p.CheckOpen(), gone)
		} else if w.first {
			timeout = clock.Sooner(timeout, a.listenForRoom(w, lack, &watches))
			a.reclaimRoom(err)
		}
		if err = try(w); !NoRoom(err) {
			return err
		}
		before := lack
		if lack = a.lackOf(w, to, err); lack.line == before.line && (!w.first || lack.shortage.Err == before.shortage.Err) {
			a.noteRefusal(w, lack, watches)
		} else if changes++; changes%4 != 0 { // It has been listening for the wrong thing.
			continue
		} else {
			timeout = minRoomPoll
		}
		p.sleepForRoom(ctx, timeout, watches)
	}
	return withDiskCause(ctx.Err(), err)
}

// listenForRoom has the first in a line watch for what it lacks, and returns when it is to poll.
func (a *Attachment) listenForRoom(w *Waiter, l lack, watches *[]watch) time.Duration {
	if q := int(l.line / 2); !a.isSenderLine(l.line) || w.place == 0 {
		*watches = append(*watches, a.listen(l.event), a.listen(&a.control.changed))
	} else if w.forBytes = !w.forBytes && l.shortage != errLimit && l.shortage != errBehind; w.forBytes {
		// Most consumed messages give back none of the pool, and a reader that had to wake us after each would be
		// very slow. So when a queue's bytes are what we lack, every other sleep is a short one that only freed memory ends.
		a.queues[q].awaitsBytes.Store(uint64(w.place))
		return minRoomPoll
	} else {
		*watches = append(*watches, a.listenAsFirst(l.event, w.place))
		a.askToDropReplies(q)
	}
	w.poll = min(max(2*w.poll, minRoomPoll), l.maxPoll())
	return w.poll
}

// listenAsFirst is listenAlone for the waiter at a place. If another has become first meanwhile,
// that one may have been displaced, and is called to listen again.
func (a *Attachment) listenAsFirst(e *Event, place waiterState) watch {
	w := a.listenAlone(e)
	if first := a.firstIn(place.line()); first != 0 && !first.same(place) {
		a.call(first)
	}
	return w
}

// sleepForRoom is Attachment.sleep, but a Program that never sleeps keeps its CPU.
func (p *Program) sleepForRoom(ctx context.Context, timeout time.Duration, watches []watch) {
	if !p.spin {
		p.a.sleep(ctx, timeout, watches...)
		return
	}
	end := clock.Now() + timeout
	(&spinner{forever: true}).spin(func() bool { return p.a.signalled(watches...) || ctx.Err() != nil || clock.Now() > end }, p.a.reaper.watch)
}

// A lack is what a send waits for.
type lack struct {
	shortage *errs.Shortage
	at       msg.Addr
	several  bool // The send may need other queues too.
	line     lineID
	event    *Event // Signalled when there may be room.
}

func (l lack) maxPoll() time.Duration {
	if l.shortage == errLimit || l.shortage == errShare {
		return maxLimitPoll
	}
	return maxRoomPoll
}

// lackOf returns what a send to to waits for, given that it failed with err.
func (a *Attachment) lackOf(w *Waiter, to msg.Addr, err error) lack {
	l := lack{at: to, line: noLine, event: &a.control.freed}
	if b, ok := errors.AsType[blockage](err); ok {
		l.at, l.several = b.at, true
	}
	l.shortage, _ = errors.AsType[*errs.Shortage](err)
	want, which := l.shortage.Want, l.shortage.Which
	if want == errs.WantDisk {
		l.event = &a.disk.progress
	}
	switch l.shortage {
	case errSaving: // It keeps its place.
		if w.place != 0 {
			l.line = w.place.line()
		}
		return l
	case errLimit, errShare, errBacklog, errBehind, errFlow:
		t, gone := a.resolve(l.at)
		if gone != nil {
			return l
		}
		if l.event = &a.queues[t.queue].room; t.queue != a.remoteQueue() {
			l.line = senderLine(t.queue)
			return l
		}
		want, which = errs.WantFlow, uint32(t.addr>>32)
	case errPool, errPieces: // A block that may never come must not hold up smaller ones.
		want, which = errs.WantPool, w.sizeClass
	case errLanes:
		which = uint32(l.at >> 32)
	case errLoans, errCrowded:
		want, which = errs.WantLoans, uint32(a.slot)
	}
	var keyed *lineKey
	if l.line, keyed = a.keyedLine(want, which, true); keyed != nil && l.shortage.Which != 0 {
		l.event = &keyed.freed
	}
	return l
}

// bytesFreed says that queue q has given back some of the pool.
func (v *View) bytesFreed(q int) {
	if v.signal(&v.control.freed); q >= len(v.queues) { // The audit reports that.
		return
	}
	if word := &v.queues[q].awaitsBytes; word.Load() != 0 {
		if first := waiterState(word.Swap(0)); first != 0 {
			v.call(first)
		}
	}
}
