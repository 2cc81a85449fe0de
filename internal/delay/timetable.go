package delay

import (
	"cmp"
	"container/heap"
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

const (
	// wallCheck bounds a sleep until a time of day, for the clock may be set meanwhile.
	wallCheck = time.Minute
	// dueAtOnce bounds the messages sent between two looks at the context.
	dueAtOnce = 1024
)

// A timetable is the monitor's index of the messages that are not yet due. Those delayed by a length of time
// run on the monotonic clock once the monitor has entered them, so setting the wall clock does not move them.
type timetable struct {
	*Delays
	p                  *queue.Program
	receiver           *queue.Receiver
	orderedBy          func(msg.Addr) msg.Addr
	relative, absolute timerHeap
	skew               int64  // The wall clock less the monotonic.
	serial             uint64 // The last ID given. Its 56 bits last two centuries at ten million a second.

	// A destination that has no room gets a goroutine, which waits there in line.
	waiters sync.WaitGroup
	ctx     context.Context
	fail    context.CancelCauseFunc

	mu   sync.Mutex           // Guards held, and is held through send.
	held map[msg.Addr][]timer // Messages that are due, by the destination that has no room for them.

	// These are here so that send allocates nothing.
	sending queue.Entry
	item    [1]queue.Item
}

// Serve sends messages as they fall due, until ctx ends, the system stops or the segment proves damaged. The
// monitor calls it, and must not Close before it returns. Serve does not recover dead processes, so another
// wait must run beside it. Messages keep their order if orderedBy maps their destinations to one address.
func (d *Delays) Serve(ctx context.Context, orderedBy func(msg.Addr) msg.Addr) error {
	p, err := d.core.OpenSystem(queue.DelayQueue)
	if err != nil {
		return err
	}
	defer p.Close()
	t := &timetable{Delays: d, p: p, orderedBy: orderedBy, held: map[msg.Addr][]timer{}}
	t.ctx, t.fail = context.WithCancelCause(ctx)
	defer t.waiters.Wait()
	defer t.fail(nil)
	if t.receiver, err = p.Receiver(); err != nil {
		return err
	}
	if err := t.enterStored(); err != nil {
		return err
	}
	alarm := &d.control.alarm
	defer context.AfterFunc(t.ctx, func() { alarm.Ring(); runtime.KeepAlive(d.core) })() // KeepAlive keeps the alarm mapped.
	for rings := alarm.Rings(); t.ctx.Err() == nil; rings = alarm.Rings() {
		if err := t.enterQueued(); err != nil {
			return err
		}
		wait, err := t.sendDue()
		if err != nil {
			return err
		}
		if wait >= 0 {
			queue.WaitOn(alarm, rings, wait)
		}
	}
	return cmp.Or(ctx.Err(), context.Cause(t.ctx))
}

// enterStored finds the messages that earlier monitors left.
func (t *timetable) enterStored() error {
	t.skew = clock.Skew(t.skew)
	var bytes int64
	for _, s := range t.core.StoredMessages(queue.Delayed) {
		if err := t.enter(s); err != nil {
			return err
		}
		t.serial, bytes = max(t.serial, s.ID), bytes+int64(s.Size)
	}
	t.control.bytes.Store(bytes)
	return nil
}

func (t *timetable) enter(s queue.Stored) error {
	var e queue.Entry
	if err := t.mustLoad(s, &e); err != nil {
		return err
	}
	if d := delayOf(t.core.Note(s)); d.Relative {
		t.relative.add(timer{d.Due - t.skew, s})
	} else {
		t.absolute.add(timer{d.Due, s})
	}
	return nil
}

// enterQueued empties queue.DelayQueue into the timetable. It must run before any sending,
// since a monitor that died here has left its last message in both places.
func (t *timetable) enterQueued() error {
	t.skew = clock.Skew(t.skew)
	for {
		e, err := t.receiver.TryEntry()
		if errors.Is(err, errs.Empty) {
			return nil
		} else if err != nil {
			return err
		}
		t.serial++
		if s, fresh := t.core.Retain(e, queue.Delayed, t.serial); fresh {
			shm.CrashPoint("delay.entered")
			t.control.bytes.Add(int64(s.Size))
			if err := t.enter(s); err != nil {
				return err
			}
		}
		t.receiver.Drop()
	}
}

// first returns the heap whose first timer is due sooner, and how long it is until then.
func (t *timetable) first() (first *timerHeap, until time.Duration) {
	if len(t.relative) > 0 {
		first, until = &t.relative, time.Duration(t.relative[0].due)-clock.Now()
	}
	if len(t.absolute) > 0 {
		if its := min(time.Duration(t.absolute[0].due-clock.Wall(time.Now())), wallCheck); first == nil || its < until {
			first, until = &t.absolute, its
		}
	}
	return first, until
}

// sendDue sends the messages that are due, and returns when to call it again: 0 for never, and less for at once.
func (t *timetable) sendDue() (wait time.Duration, err error) {
	for range dueAtOnce {
		first, until := t.first()
		if first == nil || until > 0 {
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

// sendOrHold sends a message, or holds it if its destination is full or has earlier messages held.
func (t *timetable) sendOrHold(due timer) error {
	var e queue.Entry
	_ = t.load(due.Stored, &e) // send reports any damage.
	to := t.orderedBy(e.To)
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.held[to]) == 0 {
		if err := t.send(due, nil); !queue.NoRoom(err) {
			return err
		}
		t.waiters.Go(func() { t.sendHeld(to) })
	}
	t.held[to] = append(t.held[to], due)
	return nil
}

// sendHeld sends the messages that are held for a destination, as it makes room.
func (t *timetable) sendHeld(to msg.Addr) {
	for more := true; more && t.ctx.Err() == nil; {
		err := t.p.AwaitRoom(t.ctx, func(w *queue.Waiter) error {
			t.mu.Lock()
			defer t.mu.Unlock()
			if err := t.send(t.held[to][0], w); err != nil {
				return err
			}
			if t.held[to] = t.held[to][1:]; len(t.held[to]) == 0 {
				delete(t.held, to)
				more = false
			}
			return nil
		})
		if err != nil {
			t.fail(err)
		}
	}
}

// send fails with a shortage if there is no room. A message that can never be sent is
// counted, and its sender is told if its mode asks for that.
func (t *timetable) send(due timer, w *queue.Waiter) error {
	e := &t.sending
	if err := t.mustLoad(due.Stored, e); err != nil {
		return err
	}
	d := delayOf(t.core.Note(due.Stored))
	t.item[0] = queue.Item{To: e.To, Data: e.Data, Header: msg.Outgoing{
		Envelope: msg.Envelope{Mode: e.Mode, Tags: e.Tags}, From: e.From, Onward: true,
		Output: msg.OutputOptions{Session: e.Session, Priority: e.Priority, Direct: d.Direct, Slave: d.Slave},
	}}
	switch _, err := t.p.TryCommit(t.item[:], e, w); {
	case err == nil:
	case queue.NoRoom(err), errs.Refusal(err) == nil:
		return err
	default:
		t.core.Count(queue.CountUndeliverable, 1)
		t.core.Consume(e, int16(errs.Refusal(err).Code))
	}
	shm.CrashPoint("delay.sent")
	t.control.bytes.Add(-int64(due.Size))
	t.core.Freed()
	return nil
}

// A timer is a message in the timetable.
type timer struct {
	due int64 // On its heap's clock.
	queue.Stored
}

// A timerHeap has the earliest timer first.
type timerHeap []timer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h timerHeap) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].due, h[j].due), cmp.Compare(h[i].ID, h[j].ID)) < 0
}

// Push and Pop pass no timer, since putting one in an interface would allocate. add appends it instead.
func (h *timerHeap) Push(any) {}

func (h *timerHeap) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

func (h *timerHeap) add(t timer) {
	*h = append(*h, t)
	heap.Push(h, nil)
}
