package queue

import (
	"context"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
)

// While a node is down, the messages that wait for it can expire. But one that has been posted may have been
// delivered, with only its receipt lost, and its sender must not then be told that it expired. So the reader remembers
// how far each lane has been posted, and takes all that was queued before it came for posted.

// A postedMark says that a lane's messages before number next may have reached their node.
type postedMark struct {
	serial uint64
	next   uint32
}

// assumePosted marks all of lane i. It goes by the records, since the last daemon may have read beyond the tail.
func (d *RemoteReader) assumePosted(i int) {
	serial, it := d.a.lanes[i].serial.Load(), d.a.iterate(i)
	for most := d.a.PoolSize / ring.HeaderSize; most > 0 && it.found && it.err == nil; most-- { // Damage could make a circle.
		it.next()
	}
	d.posted[i] = postedMark{serial, it.count}
}

// Posting must be called before any of the first n messages at h is sent to their node.
func (d *RemoteReader) Posting(h RemoteHead, n int) {
	i, next := d.a.remoteLane(int(h.Lane)), h.First+uint32(n)
	if old := d.posted[i]; old.serial != h.Serial || int32(next-old.next) > 0 {
		d.posted[i] = postedMark{h.Serial, next}
	}
}

// DropExpired consumes the expired messages at the head of h's lane, and reports whether there were any. One that
// may have been posted is dropped only if its sender has not asked what becomes of it.
func (d *RemoteReader) DropExpired(h RemoteHead) (dropped bool) {
	a, i := d.a, d.a.remoteLane(int(h.Lane))
	if a.AwaitThaw(context.Background()) != nil { // Await reports that the system has gone.
		return false
	}
	var e Entry
	for left := a.backlogOf(&a.lanes[i]); left > 0; left-- {
		if found, _ := d.r.peekLane(i, &e); !found || a.lanes[i].serial.Load() != h.Serial || !e.Expired() { // Load reports damage.
			break
		}
		if mark := d.posted[i]; mark.serial != h.Serial || int32(e.count-mark.next) >= 0 {
			d.posted[i] = postedMark{h.Serial, e.count} // It keeps up with the cursor, since counts wrap.
		} else if e.WantsResponse(msg.StatusExpired) {
			break
		}
		a.count(CountExpired, 1)
		a.Consume(&e, msg.StatusExpired)
		dropped = true
	}
	if dropped {
		d.wakeWaiters(h.To)
	}
	return dropped
}
