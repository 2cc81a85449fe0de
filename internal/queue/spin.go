package queue

import (
	"runtime"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

const (
	// spinTime outlasts a peer's wake-up, so that two processes that have both
	// fallen asleep can get back to spinning.
	spinTime = 50 * time.Microsecond
	// maxRest bounds the waits between two tries at spinning.
	maxRest = 511
	// keenRest is maxRest where messages come by way of a socket. Once all on that way have fallen asleep, a round
	// can outlast a spin, and only a try that is lucky ends that. For other traffic so many tries cost more than they gain.
	keenRest = 31
)

// A spinner decides whether one goroutine's waits begin with a spin. It spins
// while that pays, and each failure doubles the waits that go straight to
// sleep. That covers one CPU, too many processes and sparse traffic alike.
type spinner struct {
	forever     bool
	yields      bool // It offers its CPU between polls, since the other side may be waiting for that very one.
	keepsThread bool // It lets no other goroutine have its thread, since others wait for the spin to end.
	keen        bool // Its messages come by way of a socket.
	rest        int  // Waits still to go without spinning.
	backoff     int
}

func (s *spinner) eager() bool { return s.forever || s.backoff == 0 }

func (s *spinner) longestRest() int {
	if s.keen && runtime.NumCPU() > 1 {
		return keenRest
	}
	return maxRest
}

// resting reports whether this wait is one of those that go without a spin, and counts it if so.
func (s *spinner) resting() bool {
	if s.rest == 0 {
		return false
	}
	s.rest--
	return true
}

// spin calls done until it reports true, and reports false on giving up.
// idle is called now and then once a spin that never gives up has grown long.
func (s *spinner) spin(done func() bool, idle func()) bool {
	if s.resting() {
		return false
	}
	var start time.Duration
	polls := 32
	if s.yields {
		polls = 4
	}
	for lap := 0; ; lap++ {
		for range polls {
			if done() {
				s.backoff = 0
				return true
			}
			shm.Pause()
		}
		if lap == 0 {
			start = clock.Now()
		}
		if s.yields {
			shm.Yield()
		}
		switch long := clock.Now()-start > spinTime; {
		case long && !s.forever:
			s.rest, s.backoff = s.backoff, min(2*s.backoff+1, s.longestRest())
			return false
		case long:
			idle()
			shm.Yield()
			runtime.Gosched()
		case lap%8 == 7 && !s.keepsThread:
			runtime.Gosched() // The peer may be a goroutine that needs our P.
		}
	}
}

// pause idles, touching no shared memory.
func pause(d time.Duration) {
	for end := clock.Now() + d; clock.Now() < end; {
		shm.Pause()
	}
}
