package queue

import (
	"context"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// Whoever only watches a queue, and its exclusive reader, sleep on its arrived event. Shared readers sleep
// in its line of readers, and a message calls only the first. A reader that stops waiting, with a message or
// without, calls the next if there are more messages. So nobody need be called while some reader is about
// to look, which it says in lookingSince. That holds only for a moment, since the reader may be stopped.

const (
	lookingFor  = 2 * spinTime
	manyReaders = 8
	// loneLook is how long a shared reader sleeps with no other in the line, since then only a stop at the worst moment can leave it uncalled.
	loneLook = searchEvery
)

func (v *View) readerAsleep(q int) bool {
	return v.queues[q].arrived.awaited() || v.lines[readerLine(q)].span() != 0
}

// wakeReader says that queue q has a message. The caller has fenced.
func (v *View) wakeReader(q int) {
	if v.signal(&v.queues[q].arrived); v.lines[readerLine(q)].span() != 0 {
		v.callReader(q)
	}
}

// callReader calls the first shared reader that has not been called, unless one is about to look.
func (v *View) callReader(q int) {
	h, id, now := &v.queues[q], readerLine(q), clock.Machine()
	if since := h.lookingSince.Load(); since != 0 && time.Duration(now-since).Abs() < lookingFor {
		return
	}
	for {
		next := v.firstIn(id)
		if next == 0 {
			return
		}
		for s := range v.waitersFrom(id, next.ticket(), v.lines[id].next.Load()) {
			if !s.is(waiterCalled) { // If all have been, the first is called again: its caller may have stopped half way.
				next = s
				break
			} else if v.sinceCalled(s) >= callPatience && v.freeEntry(s) != 0 {
				v.ringFor(s)
			}
		}
		h.lookingSince.Store(now)
		shm.CrashPoint("line.expecting")
		if v.call(next) {
			return
		}
		h.lookingSince.Store(0)
	}
}

// waitShared is reader.wait for a shared reader that will take the message. It reports false if the
// reader has become an exclusive one.
func (r *reader) waitShared(ctx context.Context, s *spinner, settled func() bool) bool {
	a, h, asleep := r.a, r.queue, &r.a.lines[readerLine(r.q)]
	orphans := h.alerts.Load()
	var me waiterState
	defer func() {
		if me == 0 && asleep.span() == 0 || a.Enter(true) != nil { // After Close the entry may be another's.
			return
		}
		defer a.Leave()
		if me != 0 {
			a.leaveLine(me)
		}
		if r.stopLooking(); asleep.span() != 0 && (a.anyReadable(r.q) || h.alerts.Load() != orphans) {
			a.callReader(r.q)
		}
	}()
	look := func() {
		if asleep.span() != 0 {
			h.lookingSince.Store(clock.Machine())
		}
	}
	if s.rest == 0 {
		look()
	}
	if s.spin(settled, func() { look(); a.reaper.watch() }) {
		return true
	}
	for r.sharesQueue() {
		timeout, watches := lookEvery, append(make([]watch, 0, 2), a.listen(&r.p.closedEvent))
		if a.Enter(true) == nil {
			me = a.setFlags(me, 0, waiterCalled)
			joining := me == 0
			if joining {
				me = a.setFlags(a.joinLine(readerLine(r.q), false, 0), 0, waiterCalled)
			}
			if me != 0 {
				if watches, timeout = append(watches, watch{&a.entryOf(me).state, uint64(me)}), a.lookAfter(me); asleep.span() == 1 {
					timeout = loneLook
				}
			}
			// The first of many has slept longest, and would be slow to wake: its memory has left the caches,
			// and Go has parked its threads. So it is called once ahead of its message, and then sleeps lightly.
			if r.stopLooking(); joining && asleep.span() > manyReaders {
				a.callReader(r.q)
			} else if !joining && a.firstIn(me.line()).same(me) && asleep.span() > manyReaders {
				a.sleepers.long.Store(false)
			}
			a.Leave()
		}
		if settled() {
			return true
		}
		if a.sleep(ctx, timeout, watches...); settled() {
			return true
		}
	}
	return false
}

// stopLooking has senders call a reader again. The caller must then look for what they sent meanwhile.
func (r *reader) stopLooking() {
	if r.queue.lookingSince.Load() != 0 {
		r.queue.lookingSince.Store(0) // Also the fence; pairs with laneWriter.announce.
	}
}

// sharesQueue is r.shared for a caller without the lock.
func (r *reader) sharesQueue() bool {
	return r.q == r.p.queue && r.p.readerSlot != nobody && r.a.readerState(r.p.readerSlot).shared()
}
