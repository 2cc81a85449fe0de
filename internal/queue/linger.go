package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A reader that has caught up with a stream must neither poll eagerly nor sleep. Polling pulls each cache line away
// from the sender in mid-write, and sleeping has the sender pay for a wake-up every few messages. Either slows
// the sender tenfold, so that the reader stays caught up. So it backs off, and yields its CPU meanwhile.
//
// A yield can lose the CPU for milliseconds, to a process that has nothing to do with the stream. So time spent
// that way has to be earned, by reading messages in bursts. Requests that come one at a time earn none.

const (
	maxBackOff   = 4 * time.Microsecond
	maxYielding  = 3 * time.Millisecond // For one message. It outlasts a sender's nap, or its wait for a CPU.
	earnedEach   = time.Microsecond
	maxAllowance = 40 * time.Millisecond
	probeEvery   = 512 // Waits between two pauses that test for a stream.
	lingerLaps   = 16
	lapPolls     = 16
	fullSpeed    = 40 // Bytes a nanosecond. Two cores that contend for cache lines stay well below it.
)

// A trail is what a reader knows of how its messages have been coming.
type trail struct {
	lane      int
	caughtUp  ring.Position // Where it last had to wait,
	waits     uint          // and how often it has.
	allowance time.Duration // For yielding.
	knownTail uint32        // A count that the tail of the turn's lane is known to have reached.

	timedCount uint32 // Where the stream's speed was last taken,
	timedAt    time.Duration
	fullSpeed  bool // and whether it was that.
}

// noteBurst is called when the reader has caught up. It returns how long to back off: about as long as a slow
// sender would need to repeat the burst. So that grows in a fast stream, and is 0 when messages come one at a time.
func (r *reader) noteBurst() time.Duration {
	t, at := &r.trail, r.row.at
	burst, bytes, same := int32(at.Count()-t.caughtUp.Count()), at.Offset()-t.caughtUp.Offset(), t.lane == r.lane
	if t.lane, t.caughtUp = r.lane, at; burst <= 1 || !same {
		return 0
	} else if r.queue.limit.Load() < minQuota { // The sender could not get ahead anyway.
		return 0
	}
	t.allowance = min(t.allowance+earnedEach*time.Duration(burst-1), maxAllowance)
	return min(250*time.Duration(burst-1)+time.Duration(bytes/16), maxBackOff)
}

// standBack lets at least d pass, and yields the CPU if the reader's allowance covers that.
func (r *reader) standBack(d time.Duration) {
	t, start := &r.trail, clock.Now()
	if t.allowance > 0 {
		shm.Yield()
	}
	took := clock.Now() - start
	if pause(d - took); t.allowance > 0 {
		t.allowance = max(t.allowance-max(took, d), -maxAllowance)
	}
}

// keepDistance backs off for a reader that has read a whole quota without waiting. Such a
// reader may be just behind the sender, and in its way, without ever catching up.
func (r *reader) keepDistance(stride int) {
	t, l, count := &r.trail, &r.a.lanes[r.lane], r.row.at.Count()
	near := func() bool { return int(int32(t.knownTail-count)) < r.quota+r.quota/2 }
	if near() {
		if t.unhindered(count, stride) {
			return
		} else if t.knownTail = r.a.tailOf(l).Count(); near() {
			r.noteBurst()
			r.standBack(max(maxBackOff, time.Duration(r.quota*stride/4)))
			return
		}
	}
	r.quota = max(r.quota, min(int(int32(t.knownTail-count))/2, maxQuota)) // It is far behind, and no other lane wants a turn.
}

// unhindered reports whether the stream, which has reached that count, is too fast for its reader to be in its way.
func (t *trail) unhindered(count uint32, stride int) bool {
	if messages := count - t.timedCount; messages >= maxQuota {
		now := clock.Now()
		t.fullSpeed = int64(messages)*int64(stride) > fullSpeed*int64(now-t.timedAt)
		t.timedCount, t.timedAt = count, now
	}
	return t.fullSpeed
}

// linger waits a moment for the row's next message, unless the reader has other things to look at.
// eager says that spinning has been paying off.
func (r *reader) linger(eager bool) {
	if r.ack(); !r.alone() {
		return
	}
	t := &r.trail
	r.quota = max(r.quota, minQuota)
	backOff := r.noteBurst()
	if t.allowance > 0 && (backOff > 0 || !eager) {
		r.standBack(backOff)
		for end := clock.Now() + maxYielding; r.row.poll() == 0 && r.alone() && t.allowance > 0 && clock.Now() < end; {
			r.standBack(maxBackOff / 4)
		}
		return
	}
	if t.waits++; !eager {
		return
	} else if backOff > 0 {
		pause(backOff)
	} else if t.waits%probeEvery == 0 { // A stream that is polled too eagerly comes one at a time too.
		pause(maxBackOff / 4)
	}
	for lap := 0; lap < lingerLaps && !r.row.await(lapPolls) && r.alone(); {
		lap++
	}
}
