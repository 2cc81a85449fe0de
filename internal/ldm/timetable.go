package ldm

import (
	"cmp"
	"container/heap"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

const (
	// A destination that is full is tried again after these times, and those between.
	firstRetry = 100 * time.Microsecond
	lastRetry  = 250 * time.Millisecond
	// wallCheck bounds a sleep until a time of day, for the clock may be set meanwhile.
	wallCheck = time.Minute
	// dueAtOnce bounds the messages sent between two looks at the context.
	dueAtOnce = 1024
)

// A ticket is a message in the timetable.
type ticket struct {
	due   int64 // On its agenda's clock.
	block alloc.Block
	tag   tag // Its serial keeps messages with one time in order.
}

// An agenda is a heap of tickets.
type agenda []ticket

func (h agenda) Len() int      { return len(h) }
func (h agenda) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h agenda) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].due, h[j].due), cmp.Compare(h[i].tag.delayedSerial(), h[j].tag.delayedSerial())) < 0
}

// Push and Pop only make and drop a place, so that no ticket is boxed.
func (h *agenda) Push(any) {}
func (h *agenda) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

func (h *agenda) add(t ticket) {
	*h = append(*h, t)
	heap.Push(h, nil)
}

// A timetable is the monitor's index of the messages that are not yet due. Those
// put off by a length of time run on the monotonic clock from when it learns of them.
type timetable struct {
	tx                 *Tx
	a                  *Attachment
	relative, absolute agenda
	skew               int64 // The wall clock less the monotonic.
	serial             uint64

	held  map[Addr][]ticket // Due, and waiting for room there.
	retry time.Duration
}

// ServeDelayed sends messages as they fall due, until ctx ends, the system stops or
// the segment proves damaged. It is the monitor's to call, beside Serve or an Exchange,
// whose waits recover the dead. Close must wait for it.
func (a *Attachment) ServeDelayed(ctx context.Context) error {
	p, err := a.systemProgram(a.delayQueue())
	if err != nil {
		return err
	}
	defer p.Close()
	t := &timetable{tx: p.Begin(), a: a, held: map[Addr][]ticket{}}
	if err := t.gather(); err != nil {
		return err
	}
	alarm := &a.control.alarm
	defer context.AfterFunc(ctx, func() { alarm.Ring(); a.keepMapped() })()
	for rings := alarm.Rings(); ctx.Err() == nil; rings = alarm.Rings() {
		if err := t.takeAll(p.reader); err != nil {
			return err
		}
		wait, err := t.sendDue()
		if err != nil {
			return err
		}
		if wait >= 0 {
			waitOn(alarm, rings, wait)
		}
	}
	return ctx.Err()
}

// gather finds the messages that earlier monitors left.
func (t *timetable) gather() error {
	t.skew = clockSkew(t.skew)
	var bytes int64
	for block, owner := range t.a.pool.Held() {
		its := tag(owner)
		if its.kind() != tagDelayed {
			continue
		}
		if err := t.enter(block, its); err != nil {
			return err
		}
		t.serial = max(t.serial, its.delayedSerial())
		bytes += int64(block.Size)
	}
	t.a.control.delayed.Store(bytes)
	return nil
}

func (t *timetable) enter(block alloc.Block, its tag) error {
	var e entry
	d, err := t.a.openDelayed(block, its, &e)
	switch {
	case err != nil:
		return damaged(fmt.Errorf("the message for later at offset %d: %w", block.Offset, err))
	case d.flags&delayRelative != 0:
		t.relative.add(ticket{d.due - t.skew, block, its})
	default:
		t.absolute.add(ticket{d.due, block, its})
	}
	return nil
}

// takeAll empties the queue into the timetable. That comes before any sending, since
// a monitor that died here has left its last message in both.
func (t *timetable) takeAll(r *reader) error {
	r.enter()
	defer r.leave()
	t.skew = clockSkew(t.skew)
	for a, e := t.a, &r.held; ; {
		if err := r.next(); isEmpty(err) {
			return nil
		} else if err != nil {
			return err
		}
		t.serial++
		if its := newDelayedTag(t.serial); a.pool.Transfer(e.block.Offset, uint64(e.tag()), uint64(its)) {
			shm.CrashPoint("delay.entered")
			a.control.delayed.Add(int64(e.block.Size))
			if err := t.enter(e.block, its); err != nil {
				return err
			}
		}
		r.ack()
	}
}

// sendDue returns how long it is until the next has to be tried: 0 for never, and
// less for at once.
func (t *timetable) sendDue() (wait time.Duration, err error) {
	for to, tickets := range t.held {
		for sent := true; sent && len(tickets) > 0; {
			if sent, err = t.send(tickets[0]); err != nil {
				return 0, err
			} else if sent {
				tickets, t.retry = tickets[1:], 0
			}
		}
		if t.held[to] = tickets; len(tickets) == 0 {
			delete(t.held, to)
		}
	}
	for range dueAtOnce {
		first, until := t.first()
		if first == nil || until > 0 {
			if len(t.held) > 0 {
				t.retry = min(max(2*t.retry, firstRetry), lastRetry)
				until = sooner(until, t.retry)
			}
			return until, nil
		}
		next := (*first)[0]
		if heap.Pop(first); len(*first) == 0 {
			*first = nil
		}
		if err := t.sendOrHold(next); err != nil {
			return 0, err
		}
	}
	return -1, nil
}

// first returns the agenda whose first ticket is the earlier, and how long that has to go.
func (t *timetable) first() (first *agenda, until time.Duration) {
	if len(t.relative) > 0 {
		first, until = &t.relative, time.Duration(t.relative[0].due)-clock()
	}
	if len(t.absolute) > 0 {
		if its := min(time.Duration(t.absolute[0].due-wallTime(time.Now())), wallCheck); first == nil || its < until {
			first, until = &t.absolute, its
		}
	}
	return first, until
}

// sendOrHold keeps a message behind any that are waiting for room at its destination.
func (t *timetable) sendOrHold(k ticket) (err error) {
	var e entry
	_, _ = t.a.openDelayed(k.block, k.tag, &e) // send meets any damage again.
	to, sent := t.line(e.To), false
	if len(t.held[to]) == 0 {
		sent, err = t.send(k)
	}
	if !sent {
		t.held[to] = append(t.held[to], k)
	}
	return err
}

// line returns the address whose order a message to addr has to keep: a group has one.
func (t *timetable) line(addr Addr) Addr {
	var primary terminal
	if addr.ZLU() >= t.a.firstZLU || t.a.remote(addr) || t.a.inspect(func(s snapshot) (err error) { primary, err = s.primary(addr); return err }) != nil {
		return addr
	}
	return primary.addr
}

// send reports false if there is no room. A message that can never be sent is
// counted, and its sender is told if its mode asks for that.
func (t *timetable) send(k ticket) (bool, error) {
	a, tx := t.a, t.tx
	var e entry
	d, err := a.openDelayed(k.block, k.tag, &e)
	if err != nil {
		return false, damaged(fmt.Errorf("the message for later at offset %d: %w", k.block.Offset, err))
	}
	l := letter{Envelope: Envelope{Mode: e.Mode, Tags: e.Tags}, from: e.From, onward: true}
	l.terminal = terminalOptions{session: e.Session, priority: e.Priority, direct: d.flags&delayDirect != 0, slave: d.slave}
	tx.items = append(tx.items[:0], item{to: e.To, letter: l, data: e.Data})
	err = tx.dispatch(&e, false)
	failure, _ := errors.AsType[*Error](err)
	switch {
	case err == nil:
	case noRoom(err):
		a.relieve(err)
		return false, nil
	case failure == nil || errors.Is(err, ErrSystemDown) || errors.Is(err, ErrClosed) || errors.Is(err, ErrDamaged):
		return false, err
	default:
		a.count(countUndeliverable, 1)
		a.consume(&e, int16(failure.Code))
	}
	shm.CrashPoint("delay.sent")
	a.control.delayed.Add(-int64(k.block.Size))
	a.signal(&a.control.freed)
	return true, nil
}
