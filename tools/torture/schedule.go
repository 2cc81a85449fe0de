package main

import (
	"math/rand/v2"
	"syscall"
	"time"
)

// A blow is one step of the schedule.
type blow struct {
	victim  actor
	stop    time.Duration // How long it is stopped for; 0 if it is not.
	kill    bool          // After any stop.
	fuse    fuse          // For the first signal. Its length is 0 if that comes from outside,
	delay   time.Duration // after this long.
	infancy time.Duration // If not 0, the successor is killed too, this long after it begins to attach.
	absence time.Duration // Before the next one starts.
	early   bool          // zmon is not given time to connect before the delay begins.
	vacancy bool          // None starts until the round is over, or the next blow.
}

// fusePatience is how long a worker has to light its fuse. One that is asleep,
// or waiting for the stopped, is then signalled from outside.
const fusePatience = 100 * time.Millisecond

func (b blow) kills() int {
	switch {
	case b.infancy != 0:
		return 2
	case b.kill:
		return 1
	}
	return 0
}

// A round is a storm of blows. Without a monitor, zmon is dead throughout, and
// through the lull, and so are those who need it.
type round struct {
	monitor bool
	late    bool // zmon is dead until the lull, so output has to wait.
	steady  bool // zmon takes no blows, so nothing excuses a loss or a repeat.
	narrow  bool // Nobody sends straight to a program's queue, which leaves the cores to the rest.
	market  bool // Only the vendors send, which leaves the blows to them and their customers.
	blows   []blow
}

// A schedule deals rounds that depend on its seed alone.
type schedule struct {
	random  *rand.Rand
	durable bool // Some queues are, so every round needs zmon from its start.
}

func newSchedule(seed uint64) schedule { return schedule{random: rand.New(rand.NewPCG(seed, 2))} }

func (s schedule) upTo(d time.Duration) time.Duration {
	return 1 + time.Duration(s.random.Int64N(int64(d)))
}

func (s schedule) oneIn(n int) bool { return s.random.IntN(n) == 0 }

// plays reports whether a has a part in the storm.
func (r round) plays(a actor) bool {
	switch p := cast[a]; {
	case r.market && p.job == sends:
		return p.queue.vended()
	case p.needsMonitor():
		return r.monitor && (a != monitor || !r.late)
	case p.queue <= server && p.job == sends:
		return !r.narrow
	}
	return true
}

// spares reports whether a takes no blows. On a reader with nothing to read they would be wasted.
func (r round) spares(a actor) bool {
	p := cast[a]
	return r.steady && a == monitor || p.job == reads && (r.narrow && p.queue <= server || r.market && !p.queue.vended())
}

func (s schedule) next() round {
	r := round{monitor: !s.oneIn(3), late: s.oneIn(8), steady: s.oneIn(3)}
	if s.durable {
		r.monitor, r.late = true, false
	}
	r.narrow = r.monitor && s.oneIn(3)
	r.market = s.oneIn(4)
	// All take as many blows, so that they finish at about the same time; but
	// zmon, which is slow to start and connect, takes half.
	for n := range 2 + s.random.IntN(16) {
		for _, victim := range s.random.Perm(len(cast)) {
			if b := s.blow(actor(victim)); r.plays(b.victim) && !r.spares(b.victim) && (b.victim != monitor || n%2 == 0) {
				r.blows = append(r.blows, b)
			}
		}
	}
	// A successor recovers the dead as it attaches. With none, the others must notice.
	var seen [actors]bool
	for i := len(r.blows) - 1; i >= 0; i-- {
		b := &r.blows[i]
		b.vacancy = !seen[b.victim] && b.kill && cast[b.victim].spare && s.oneIn(3)
		seen[b.victim] = true
	}
	return r
}

func (s schedule) blow(victim actor) blow {
	b := blow{victim: victim, kill: true, delay: fusePatience}
	b.fuse = fuse{syscall.SIGKILL, 2 + s.random.IntN(1<<(2+s.random.IntN(11))), 5*time.Microsecond + s.upTo(40*time.Microsecond)}
	if s.oneIn(5) {
		b.fuse.signal, b.stop, b.kill = syscall.SIGSTOP, s.upTo(40*time.Millisecond), s.oneIn(4)
	}
	if victim == monitor {
		b.fuse.length, b.delay, b.early = 0, s.upTo(60*time.Millisecond), s.oneIn(4)
	} else if s.oneIn(12) {
		b.fuse.length, b.delay = 0, s.upTo(40*time.Millisecond)
	} else if b.kill && s.oneIn(12) {
		b.infancy = s.upTo(time.Millisecond)
	}
	if b.kill && s.oneIn(8) {
		b.absence = s.upTo(30 * time.Millisecond)
	}
	return b
}
