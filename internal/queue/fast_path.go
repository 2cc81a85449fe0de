package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// advance takes the next message of the fast path. One store acknowledges the last message and holds this one.
func (r *reader) advance() {
	shm.StoreRelease(r.cursor, uint64(r.follower.At())|cursorHeld)
	shm.CrashPoint("read.stepped")
	r.holds = holdsSimple
	r.quota--
}

// step takes the next message of the fast path, or returns nil data if the slow path is needed.
func (r *reader) step(linger bool) (msg.Addr, []byte) {
	if linger && r.follower.Poll() == 0 {
		r.linger()
	}
	// The state is read second: an empty lane can be freed and its ring reused.
	if !r.follower.Adapt() || laneState(r.state.Load()) != r.seen {
		return 0, nil
	}
	if r.quota <= 0 {
		if !r.renewQuota() {
			return 0, nil
		}
		if linger {
			r.keepDistance()
		}
	}
	r.advance()
	r.a.signal(&r.queue.room)
	from, data := r.follower.Take()
	return msg.Addr(from), data
}

// renewQuota gives the fast path's lane another turn, if nothing else wants the reader's attention.
func (r *reader) renewQuota() bool {
	if len(r.active) != 1 || r.active[0].lane != r.lane || r.seen.phase() != laneLive ||
		!r.queue.ready.empty() || r.queue.orphanedClaims.Load() != r.orphansSeen || r.a.Down() {
		return false
	}
	r.quota = quotaFor(r.follower.Stride())
	return true
}

const (
	maxBackOff = 4 * time.Microsecond
	probeEvery = 512 // Waits between two pauses that test for a stream.
	lingerLaps = 16
	lapPolls   = 16
)

// backOff holds back a reader that has caught up with a stream. If it polled at once it would pull each cache
// line away from the sender in mid-write, and slow both tenfold. It waits about as long as a slow sender would
// need to repeat the last burst. So the wait grows in a fast stream, and is nothing when messages come one at
// a time. A stream that is polled too eagerly also comes one at a time, so now and then it pauses anyway.
func (r *reader) backOff() {
	at := r.follower.At()
	burst, bytes := at.Count()-r.caughtUp.Count(), at.Offset()-r.caughtUp.Offset()
	r.caughtUp = at
	r.waits++
	switch {
	case burst > 1:
		pause(min(100*time.Duration(burst-1)+time.Duration(bytes/16), maxBackOff))
	case r.waits%probeEvery == 0:
		pause(maxBackOff / 4)
	}
}

// keepDistance is backOff for a reader that has read a whole quota without waiting. Such a
// reader may be just behind the sender, and in its way, without ever catching up.
func (r *reader) keepDistance() {
	l, count := &r.a.lanes[r.lane], r.follower.At().Count()
	near := func() bool { return int(int32(r.knownTail-count)) < r.quota+r.quota/2 }
	if near() {
		if r.knownTail = l.tailAt().Count(); near() {
			pause(max(maxBackOff, time.Duration(r.quota*r.follower.Stride()/4)))
		}
	}
}

// linger waits a moment for the next message of the fast path.
func (r *reader) linger() {
	r.ack()
	if !r.renewQuota() {
		return
	}
	r.backOff()
	for range lingerLaps {
		if r.follower.Await(lapPolls) || !r.queue.ready.empty() {
			return
		}
	}
}
