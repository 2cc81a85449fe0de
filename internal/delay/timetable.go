package delay

import (
	"cmp"
	"container/heap"
	"context"
	"runtime"
	"slices"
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
	// sweepGap is the least time between two looks through all the queues for one to sweep.
	sweepGap = 5 * time.Millisecond
	// dueAtOnce bounds the messages sent between two looks at the context.
	dueAtOnce = 1024
)

// A timetable is an index of the messages that are not yet due, by time. Those delayed by a length of time
// run on the monotonic clock once they have been entered, so setting the wall clock does not move them.
type timetable struct {
	*Delays
	p                  *queue.Program
	wanted             func() bool // Whether it is still the one that keeps time.
	relative, absolute timerHeap
	skew               int64 // The wall clock less the monotonic.

	// A destination that has no room gets a goroutine, which waits there in line.
	waiters sync.WaitGroup
	ctx     context.Context
	fail    context.CancelCauseFunc

	mu    sync.Mutex // Guards index and held, and is held through send.
	index index
	held  map[msg.Addr][]timer // Messages that are due, by the destination that has no room for them.

	// These are here so that send allocates nothing.
	sending queue.Entry
	items   [2]queue.Item // The message, and any memo.
}

// Serve sends messages as they fall due, and has queues swept, until ctx ends, the system stops or the segment proves
// damaged. The monitor calls it, and must not Close before it returns. Serve does not recover dead processes, so another
// wait must run beside it.
func (d *Delays) Serve(ctx context.Context) error {
	if !d.core.Has(queue.Monitor) {
		return errs.Invalid.New("only the monitor serves the timetable")
	}
	d.relieveDeputy(ctx)
	return d.serve(ctx, func() bool { return true })
}

// serve is Serve for as long as wanted reports true. For a deputy it also ends once there has been nothing to wait for for a while.
func (d *Delays) serve(ctx context.Context, wanted func() bool) error {
	t, err := d.newTimetable(ctx)
	if err != nil {
		return err
	}
	defer t.close()
	t.wanted = wanted
	c := d.control
	defer context.AfterFunc(t.ctx, func() { c.alarm.Ring(); runtime.KeepAlive(d.core) })() // KeepAlive keeps the alarm mapped.
	for rings, first := c.alarm.Rings(), true; t.ctx.Err() == nil && wanted(); rings, first = c.alarm.Rings(), false {
		if d.core.Down() {
			return errs.SystemDown
		}
		wait, err := t.work(first)
		if err != nil {
			return err
		} else if wait == 0 && !d.core.Has(queue.Monitor) {
			if queue.WaitOn(&c.alarm, rings, deputyIdle); c.alarm.Rings() == rings {
				return nil
			}
		} else if wait >= 0 {
			queue.WaitOn(&c.alarm, rings, min(wait, wallCheck)) // What it waits for may be withdrawn meanwhile.
		}
	}
	return cmp.Or(ctx.Err(), context.Cause(t.ctx))
}

func (d *Delays) newTimetable(ctx context.Context) (*timetable, error) {
	p, err := d.core.OpenSystem(queue.EffectQueue)
	t := &timetable{Delays: d, p: p, held: map[msg.Addr][]timer{}, wanted: func() bool { return true }}
	t.ctx, t.fail = context.WithCancelCause(ctx)
	return t, err
}

func (t *timetable) close() {
	t.fail(nil)
	t.waiters.Wait()
	t.p.Close()
}

// work does all that is due, and returns when to call it again: 0 for never, and less for at once.
func (t *timetable) work(first bool) (wait time.Duration, err error) {
	c := t.control
	c.planned.Store(clock.WallNow())
	c.wanted.Store(0)
	shm.CrashPoint("delay.looking")
	if err := t.enterNew(); err != nil {
		return 0, err
	}
	sweepAt := t.core.Sweep(first)
	if wait, err = t.sendDue(); wait < 0 || err != nil {
		return wait, err
	}
	now := clock.WallNow()
	if sweepAt != 0 {
		wait = clock.Sooner(wait, min(max(time.Duration(sweepAt-now), sweepGap), wallCheck))
	}
	if t.mu.Lock(); len(t.held) > 0 { // A successor must know that there is work.
		wait = clock.Sooner(wait, deputyIdle)
	}
	if t.mu.Unlock(); wait == 0 {
		c.planned.Store(0)
	} else {
		c.planned.Store(clock.WallAfter(now, wait))
	}
	return wait, nil
}

// enterNew brings the timetable up to date. It also forgets withdrawn messages, once they could be half of all.
func (t *timetable) enterNew() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.skew = clock.Skew(t.skew)
	pruned, err := t.index.update(t.Delays, func(s queue.Stored, note queue.Note, _ *queue.Entry) {
		if d := delayOf(note); d.Relative {
			t.relative.add(timer{d.Due - t.skew, s})
		} else {
			t.absolute.add(timer{d.Due, s})
		}
	})
	for _, h := range [...]*timerHeap{&t.relative, &t.absolute} {
		if pruned {
			*h = slices.DeleteFunc(*h, func(its timer) bool { return !t.index.has(its.Stored) })
			heap.Init(h)
		}
	}
	return err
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
		if first == nil || until > 0 && t.exists((*first)[0].Offset, (*first)[0].ID) { // One that has been withdrawn is not waited for.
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
	to := t.orderedBy(destination(&e))
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.exists(due.Offset, due.ID) {
		t.index.forget(due.Stored)
		return nil
	}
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

// send fails with a shortage if there is no room. It does nothing if the message has been withdrawn, or is being.
func (t *timetable) send(due timer, w *queue.Waiter) error {
	claimed, won := t.claimToSend(due.Stored)
	if !won {
		t.index.forget(due.Stored) // If the claim is taken back, the log has the message again.
		return nil
	}
	err := t.sendClaimed(claimed, w)
	if err != nil {
		t.core.Renumber(claimed, due.ID)
		shm.CrashPoint("delay.returned")
		if t.control.log.add(due.Offset); !t.wanted() { // Its successor may have passed over the message.
			t.Remind(clock.WallNow())
		}
		return err
	}
	shm.CrashPoint("delay.sent")
	t.index.forget(due.Stored)
	t.core.Freed()
	return nil
}

// sendClaimed counts a message that can never be sent, and tells its sender if its mode asks for that.
func (t *timetable) sendClaimed(s queue.Stored, w *queue.Waiter) error {
	e, it := &t.sending, &t.items[0]
	if err := t.mustLoad(s, e); err != nil {
		return err
	}
	*it = queue.Item{To: destination(e), Data: e.Data, Header: msg.Outgoing{Envelope: e.Envelope, From: e.From, Onward: true}}
	if h, d := &it.Header, delayOf(t.core.Note(s)); e.Queue == 0 {
		h.To, h.Session, h.Priority = 0, 0, 0
		h.Output = msg.OutputOptions{Session: e.Session, Priority: e.Priority, Direct: d.Direct, Slave: d.Slave}
	}
	it.Header.Queue = 0
	items := t.items[:1]
	if t.core.Note(s).Short&queue.Logged != 0 {
		items = append(items, queue.Item{To: t.core.SystemAddr(queue.MemoQueue), Header: msg.Outgoing{Exempt: true}, Data: goneMemo(s)})
	}
	_, err := t.p.TryCommit(items, e, w)
	if refusal := errs.Refusal(err); refusal != nil && !queue.NoRoom(err) {
		t.core.Count(queue.CountUndeliverable, 1)
		e.To = it.To
		t.core.Consume(e, int16(refusal.Code))
		return nil
	}
	return err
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
