package queue

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
)

// While a Receiver's goroutine sleeps in Await, another goroutine that expects a message may stand in for it.
// The stand-in takes the attachment off the list of those who await the queue, so that senders wake nobody, and
// polls. When it leaves it goes through the sleeper's own steps again: listen, park the lanes, and look once more.
// So the sleeper need never know, and a message that the stand-in leaves behind wakes it.

// A seat is the right to use a Receiver. The Receiver's goroutine has it except while it sleeps.
type seat struct {
	mu      sync.Mutex
	spinner spinner     // The stand-ins'. Guarded by mu.
	wanted  atomic.Bool // A stand-in has found the seat taken, so the next Await does not spin.
}

// AllowStandIns lets other goroutines call StandIn. The queue must not be shared.
func (rc *Receiver) AllowStandIns() {
	rc.r.seat = &seat{spinner: spinner{yields: true, keepsThread: true}}
	rc.r.seat.mu.Lock()
}

// sleep is Attachment.sleep, with the reader's seat left free meanwhile.
func (r *reader) sleep(ctx context.Context, watches []watch) {
	if s := r.seat; s != nil {
		s.mu.Unlock()
		defer s.mu.Lock()
	}
	r.a.sleep(ctx, 0, watches...)
}

// makeWay keeps the next wait from spinning if a stand-in has wanted the seat, which a spinner never leaves.
func (rc *Receiver) makeWay() {
	if s := rc.r.seat; s != nil && s.wanted.Load() {
		s.wanted.Store(false)
		rc.spinner.rest = max(rc.spinner.rest, 1)
	}
}

// StandIn calls ask, which reports whether it has made a message likely to come. If so, StandIn calls try until that
// reports true, for at most one spin. try may use the Receiver. Neither may wait, since the queue has no other reader
// meanwhile. StandIn calls neither unless the Receiver's goroutine is asleep in Await, and does so less and less often
// while its spins fail.
func (rc *Receiver) StandIn(ask, try func() bool) {
	r, s := rc.r, rc.r.seat
	if !s.mu.TryLock() {
		s.wanted.Store(true)
		return
	}
	defer s.mu.Unlock()
	if s.spinner.resting() {
		return
	}
	if !r.a.unlisten(&r.queue.arrived) { // The sleeper has been woken already.
		s.wanted.Store(true)
		return
	}
	shm.CrashPoint("read.standingin")
	if ask() { // It comes after unlisten, since whoever it wakes may take our CPU and answer at once.
		s.spinner.spin(try, nil)
	}
	r.a.listen(&r.queue.arrived)
	pending := r.arm(true)
	if r.disarm(); pending {
		r.a.signal(&r.queue.arrived)
	}
}
