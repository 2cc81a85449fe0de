package queue

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// While senders wait in a queue's line, a message goes to that queue only if
//
//   - its sender has waited as long as the first of them, which it may be itself;
//   - it is part of a burst; or
//   - there is room for it and for all of them, and the first has not been refused.
//
// A sender that sends without a pause keeps its place at the front for a burst of messages,
// or a few such senders would pass one message for each wake-up. Any other passes the turn on at once.

const (
	burstMessages = 256
	burstTime     = time.Millisecond
	streamGap     = 50 * time.Microsecond // A sender that pauses for longer is no faster than a wake-up.
)

// A burst is a writer's part in its queue's line.
type burst struct {
	served *Waiter // The staged message has waited its turn, and this is its wait.

	streaming int          // Above 0 if one of its last two sends followed the one before within streamGap.
	lastTry   atomic.Int64 // When the writer last tried to send, or ended a wait,
	lastCount uint32       // and the lane's count at the try.

	place atomic.Uint64 // The waiterState that it keeps, or 0.
	end   uint32        // The lane's count at which it gives that up,
	timer *time.Timer   // unless this does so first.
}

// creditPastLine returns how many messages may go to the writer's queue, whose limit has room for so many
// and whose line may not be empty. It is for a send of n messages, by waiter or by nil. behind says that the send must line up.
func (w *laneWriter) creditPastLine(room, n int, waiter *Waiter) (credit int, behind bool) {
	a, b, id, count := w.a, &w.burst, senderLine(w.target.queue), w.ring.Tail().Count()
	if now := clock.Now(); waiter == nil && count != b.lastCount {
		if b.streaming, b.lastCount = max(b.streaming-1, 0), count; now-time.Duration(b.lastTry.Swap(int64(now))) < streamGap {
			b.streaming = 2 // One gap may be only the scheduler's doing.
		}
	} else {
		b.lastTry.Store(int64(now))
	}
	first := a.firstIn(id)
	if place := waiterState(b.place.Load()); place != 0 && waiter == nil {
		if left := int(int32(b.end - count)); place.same(first) && left >= n {
			return min(room, left), false
		}
		w.endBurst()
		first = a.firstIn(id)
	}
	if first == 0 {
		return room, false
	}
	if a.isSenior(waiter, first) {
		b.served = waiter
		return min(room, n), false
	}
	if spare := room - int(min(a.lines[id].span(), math.MaxInt32)); spare >= n && !first.is(waiterRefused) {
		return min(spare, max(n, burstMessages)), false
	}
	if room >= n {
		a.checkFirst(id)
	}
	return 0, true
}

// useTurn is called once a message that has waited its turn has been committed.
func (w *laneWriter) useTurn() {
	b, id := &w.burst, senderLine(w.target.queue)
	waiter := b.served
	if b.served = nil; waiter.place == 0 || waiter.place.line() != id {
		return
	}
	waiter.lastTry = &b.lastTry
	if b.streaming == 0 || w.a.lines[id].span() == 1 || w.a.setFlags(waiter.place, waiterRefused, 0) == 0 {
		return
	}
	w.endBurst()
	w.a.entryOf(waiter.place).shown.Store(uint64(inBurst))
	b.place.Store(uint64(waiter.place))
	b.end, waiter.place = w.ring.Tail().Count()+burstMessages-1, 0
	shm.CrashPoint("line.bursting")
	if b.timer != nil {
		b.timer.Reset(burstTime)
		return
	}
	b.timer = time.AfterFunc(burstTime, func() {
		if w.a.Enter(true) == nil { // After Close the entry may be another's.
			defer w.a.Leave()
			w.leavePlace()
		}
	})
}

// giveUpTurn is called when a message is not sent after all. Its credit is not for others that share the writer.
func (w *laneWriter) giveUpTurn() {
	if b := &w.burst; b.served != nil || b.place.Load() != 0 {
		b.served, w.credit = nil, 0
		w.endBurst()
	}
}

func (w *laneWriter) endBurst() {
	if w.burst.place.Load() != 0 {
		w.burst.timer.Stop()
		w.leavePlace()
	}
}

// leavePlace is the only method of a burst that does not need the writer's lock.
func (w *laneWriter) leavePlace() {
	if place := waiterState(w.burst.place.Swap(0)); place != 0 {
		w.a.leaveLine(place)
	}
}

// awaitInBurst waits for room, with no new place in the line, for as long as err says that the sender is in a burst.
func (p *Program) awaitInBurst(ctx context.Context, to msg.Addr, err error, try Attempt) error {
	a := p.a
	defer a.keepMapped()
	for errors.Is(err, errLimit) && ctx.Err() == nil {
		l := a.lackOf(new(Waiter), to, err)
		if !a.isSenderLine(l.line) {
			break
		}
		first := a.holderOf(l.line, uint32(a.lines[l.line].first.Load()))
		if first == 0 || first.slot() != a.slot || waitWord(a.entryOf(first).shown.Load()) != inBurst {
			break
		}
		room, place := a.listenAsFirst(l.event, first), watch{&a.entryOf(first).state, uint64(first)}
		if err = try(nil); errors.Is(err, errLimit) {
			p.sleepForRoom(ctx, burstTime/4, []watch{room, place})
			err = try(nil)
		}
	}
	return err
}
