package queue

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A Drain reads a queue in bulk, for a service that must put messages somewhere safe before they are consumed. It looks
// at all of them first, and consumes them afterwards. Nothing else consumes the messages of a queue that was opened
// as Drained: they do not expire, and cannot be purged. A Drain belongs to one goroutine.
type Drain struct {
	p       *Program
	iters   []*laneIter
	firsts  []uint32
	scanned []Progress
}

// A Progress is the messages of a lane that have numbers from From up to To.
type Progress struct {
	Lane     int
	From, To uint32
}

// Drain returns one for the Program's queue, which must have been opened as Drained.
func (p *Program) Drain() *Drain { return &Drain{p: p} }

// Await waits until there may be a message, or for timeout; 0 is no limit.
func (d *Drain) Await(ctx context.Context, timeout time.Duration) error {
	waiting := ctx
	if timeout > 0 {
		var cancel func()
		waiting, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	if err := d.p.Peek(waiting, func(*msg.Message) {}); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return ctx.Err()
}

// Scan shows visit what is queued, in a reader's order and in place. It ends at visit's first error.
// It works after the system has been stopped too.
func (d *Drain) Scan(visit func(*msg.Message) error) error {
	r, a := d.p.reader, d.p.a
	r.Lock()
	defer r.Unlock()
	d.iters, d.firsts = d.iters[:0], d.firsts[:0]
	if r.closed {
		return errs.Closed
	}
	// A run that begins from now on may have to follow what another lane gets after it has been looked at.
	alerts, paused, lastRun := r.queue.alerts.Load(), r.queue.paused.Load(), r.queue.lastRun.Load()
	for i := range a.lanesOf(r.q) {
		if a.hasMessage(i) {
			if err := a.checkCounts(i); err != nil {
				return err
			}
			// A lane that has a message cannot be freed, so this also vouches for the look before it.
			if it := a.iterate(i); it.found && a.laneState(i).feeds(r.q) && a.lanes[i].cursorAt().Count() == it.count {
				d.iters, d.firsts = append(d.iters, it), append(d.firsts, it.count)
			}
		}
	}
	if paused != 0 || r.queue.alerts.Load() != alerts {
		return nil
	}
	return inReadingOrder(append([]*laneIter(nil), d.iters...), func(it *laneIter) (bool, error) {
		// This goes by what is committed, which the tail may not count yet.
		for order := it.order; it.found && it.order == order; it.next() {
			if it.err != nil {
				return false, errs.Damagef("message %d of lane %d: %w", it.count, it.lane, it.err)
			} else if order.seq > lastRun || it.left() < -maxBatch {
				return false, nil
			} else if err := visit(&it.Message); err != nil {
				return false, err
			}
		}
		return it.found, nil
	})
}

// Scanned lists what the last Scan has shown. From visit, that leaves out the message that is being shown.
// The list lasts until the next call.
func (d *Drain) Scanned() []Progress {
	d.scanned = d.scanned[:0]
	for n, it := range d.iters {
		if it.count != d.firsts[n] {
			d.scanned = append(d.scanned, Progress{it.lane, d.firsts[n], it.count})
		}
	}
	return d.scanned
}

// Consume consumes those of the messages in list that are still queued.
func (d *Drain) Consume(list []Progress) {
	r, a := d.p.reader, d.p.a
	r.Lock()
	defer r.Unlock()
	if r.closed {
		return
	}
	var e Entry
	for _, p := range list {
		for p.Lane >= 0 && p.Lane < len(a.lanes) {
			d.skipSimple(p)
			if found, _ := r.peekLane(p.Lane, &e); !found || e.count-p.From >= p.To-p.From { // Scan reports damage.
				break
			}
			a.Consume(&e, 0)
		}
		shm.CrashPoint("drain.consuming")
	}
	a.signal(&r.queue.room)
	a.signal(&a.disk.progress)
}

// skipSimple consumes, with one store, the first messages of p that need nothing else done. It
// leaves the last, since consuming that may free the lane.
func (d *Drain) skipSimple(p Progress) {
	a, l := d.p.a, &d.p.a.lanes[p.Lane]
	at := l.cursorAt()
	if !a.laneState(p.Lane).feeds(d.p.queue) || at.Count()-p.From >= p.To-p.From {
		return
	}
	for record := new(ring.Record); at.Count()+1 != p.To; at = record.Next {
		found, err := ring.Read(a.mem, at, record)
		flags := record.Mark.Flags()
		if !found || err != nil || record.HandedOver || flags&flagBlock != 0 ||
			flags&flagUnits != 0 && msg.HasMode(record.Body) || flags&flagPreset != 0 && msg.HasMode(l.preset[:]) {
			break
		}
	}
	shm.StoreRelease(&l.cursor, uint64(at))
}

// drainBacklog lists what waits in all queues that are Drained.
func (v *View) drainBacklog() (list []Progress) {
	for i := range v.lanesUsed() {
		if s := v.laneState(i); s.feeds(s.queue()) && s.queue() < len(v.zlus) && v.queueState(s.queue()).is(queueDrained) {
			p := Progress{i, v.lanes[i].cursorAt().Count(), v.tailOf(&v.lanes[i]).Count()}
			if int32(p.To-p.From) > 0 && v.laneState(i).feeds(s.queue()) {
				list = append(list, p)
			}
		}
	}
	return list
}

// unconsumed reports whether any of p's messages is still queued.
func (v *View) unconsumed(p Progress) bool {
	s := v.laneState(p.Lane)
	return s.feeds(s.queue()) && v.lanes[p.Lane].cursorAt().Count()-p.From < p.To-p.From
}
