package queue

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// untilRoom calls try, which sends to to, until that finds room or fails for another reason.
// A goroutine with a handle of its own, such as a Sender, gives its spinner. Any other gives nil, and waits in line.
func (p *Program) untilRoom(ctx context.Context, to msg.Addr, s *spinner, try func() error) error {
	err := ctx.Err()
	if err == nil {
		err = try()
	}
	switch {
	case !NoRoom(err):
		return err
	case s == nil:
		return p.awaitRoomInLine(ctx, blockedAt(to, err), try)
	}
	return p.awaitRoom(ctx, to, s, try)
}

// AwaitRoom calls try until NoRoom is false of its result, sleeping in between until there may be room.
func (p *Program) AwaitRoom(ctx context.Context, try func() error) error {
	return p.awaitRoom(ctx, 0, &spinner{rest: 1}, try)
}

// ifRoom is untilRoom for a call that does not wait. It tries again only if it could reclaim something.
func (p *Program) ifRoom(try func() error) error {
	err := try()
	if NoRoom(err) && p.a.Reclaim(err) {
		err = try()
	}
	return err
}

// A line is the goroutines of one Program that wait for room at one address.
// Only the first watches for it, so that one free place does not wake thousands.
type line struct {
	turn    chan struct{}
	spinner spinner // Belongs to the goroutine whose turn it is.
	length  int     // Guarded by Program.linesMu.
}

// awaitRoomInLine is awaitRoom for a goroutine that may be one of many waiting at the address.
func (p *Program) awaitRoomInLine(ctx context.Context, to msg.Addr, try func() error) error {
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
	return p.awaitRoom(ctx, to, &l.spinner, try)
}

func (p *Program) takeTurn(ctx context.Context, turn chan<- struct{}) error {
	select {
	case turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-p.done:
		return errs.Closed
	}
}

// awaitRoom calls try until it finds room at to, or fails for another reason.
func (p *Program) awaitRoom(ctx context.Context, to msg.Addr, s *spinner, try func() error) (err error) {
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
		if err = try(); NoRoom(err) && ctx.Err() != nil {
			err = ctx.Err()
		}
		if !suspended && len(a.peers) > 1 && errors.Is(err, errFlow) {
			suspended = true
			a.countSuspended(1)
		}
		return !NoRoom(err)
	}
	idle := func() { a.Reclaim(err); a.publishShortage(&waiter, to, err) }
	if s.spin(func() bool { pause(200 * time.Nanosecond); return settled() }, idle) || settled() {
		return err
	}
	// Readers do not fence after they consume, so a reader may not see that we have begun to
	// listen, and not wake us. So each sleep has a timeout, which starts short and doubles.
	//
	// Most consumed messages give back none of a queue's share of the pool, and a reader that
	// had to wake us after each would be very slow. So when the share is what we lack, every
	// other sleep is a short one that only freed memory ends.
	for delay, short := time.Millisecond, false; ; {
		awaited, e, limit := err, &a.control.freed, delay
		if short = !short && (errors.Is(err, errShare) || errors.Is(err, errCrowded)); short {
			limit = time.Millisecond
		} else if t, gone := a.resolve(blockedAt(to, err)); gone == nil && (errors.Is(err, errLimit) || (errors.Is(err, errShare) || errors.Is(err, errCrowded)) || errors.Is(err, errFlow)) {
			e = &a.queues[t.queue].room
		}
		room, closed := a.listen(e), a.listen(&p.closedEvent)
		a.Reclaim(err)
		if settled() {
			return err
		}
		if errors.Is(err, awaited) {
			a.publishShortage(&waiter, to, err)
			a.sleep(ctx, limit, room, closed)
			delay = min(2*delay, time.Second)
			if nap := a.wakeDelay(blockedAt(to, err)); nap > 0 {
				time.Sleep(nap) // The bell would not do: with this many attachments it rings for other slots too.
			}
		}
	}
}

// wakeDelay returns how long a woken sender should hold back. Without it, each message that
// is read would wake hundreds of senders, of which only one can use the room.
func (a *Attachment) wakeDelay(to msg.Addr) time.Duration {
	if a.contention() == 0 {
		return 0
	}
	t, gone := a.resolve(to)
	if gone != nil || t.queue >= len(a.zlus) {
		return 0
	}
	senders := 0
	for _, s := range a.lanesOf(t.queue) {
		if s.phase() == laneLive && s.owner() != a.slot {
			senders++
		}
	}
	if senders < manyAttached {
		return 0
	}
	return rand.N(time.Duration(senders) * 500 * time.Microsecond)
}
