package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	core "github.com/zcomrt/zcom/internal/queue"
)

// Waits are timed only in a calm and in a lull. In a storm somebody is nearly always stopped
// or dead, and since all share the pool, anybody may rightly be waiting for that process.
//
// They are timed in ticks, which a slow machine stretches. A tick passes only when every
// worker has run since the last, and the supervisor has been given tickWork of a CPU.
const (
	tick       = 20 * time.Millisecond
	tickWork   = tick / 10
	shortWait  = 5 // Ticks. While no wait is longer, tickWork is saved.
	calmWarmUp = 100 * time.Millisecond
)

// pulse shows for the rest of the worker's life that it is being run.
func (w *worker) pulse() {
	for range time.Tick(tick) {
		w.desk.pulses.Add(1)
	}
}

// A sighting is what the supervisor sees of one worker.
type sighting struct {
	pid     int // 0 if the part is vacant, or is zmon's.
	pulses  uint32
	done    uint32 // A sender's messages that were accepted, or another worker's calls that returned.
	waiting bool   // It is trying to add to done.
}

// A wait is the time for which one thing has not happened.
type wait struct {
	ticks int
	time  time.Duration
}

// A stopwatch times the workers' waits, and reports one that reaches the bound as a stall.
type stopwatch struct {
	report *report
	bound  time.Duration

	seen     [actors]sighting // At the last tick.
	waits    [actors]wait
	recovery wait
}

// observe makes a tick of the time that has passed since the last, unless a worker has not run in it.
// While a dead process is unrecovered, only the wait for that recovery is timed.
func (s *stopwatch) observe(now [actors]sighting, unrecovered bool, passed time.Duration) (ticked bool) {
	for a, w := range now {
		if w.pid != 0 && w.pulses == s.seen[a].pulses {
			return false
		}
	}
	if !unrecovered {
		s.recovery = wait{}
	} else if s.extend(&s.recovery, passed) {
		s.report.add(stalled, fmt.Sprintf("a dead process has not been recovered for %v", s.recovery.time.Round(tick)))
	}
	for a := range actors {
		switch w, last := now[a], s.seen[a]; {
		case !w.waiting || !last.waiting || w.pid != last.pid || w.done != last.done:
			s.waits[a] = wait{}
		case !unrecovered && s.extend(&s.waits[a], passed):
			what := "has been in one call"
			if cast[a].job == sends {
				what = "has not been served"
			}
			s.report.add(stalled, fmt.Sprintf("%v, pid %d, %s for %v", a, w.pid, what, s.waits[a].time.Round(tick)))
		}
		s.report.noteWait(a, s.waits[a].time)
	}
	s.seen = now
	return true
}

// extend adds a tick to w, and reports whether that brings it to the bound.
func (s *stopwatch) extend(w *wait, passed time.Duration) bool {
	w.ticks, w.time = w.ticks+1, w.time+passed
	return w.ticks == max(1, int(s.bound/tick))
}

// sight looks at every worker. No blow may be under way.
func (s *supervisor) sight() (now [actors]sighting) {
	for a := range actors {
		k := &s.keepers[a]
		if cast[a].job == monitors || k.life == nil || k.life.ended() {
			continue
		}
		now[a] = sighting{k.life.cmd.Process.Pid, k.desk.pulses.Load(), k.desk.returns.Load(), k.desk.inside.Load() && !k.desk.idle.Load()}
		if cast[a].job == sends {
			now[a].done, now[a].waiting = k.desk.accepted.Load(), phase(k.desk.resting.Load()) != s.ledger.now()
		}
	}
	return now
}

// timeWaits offers the stopwatch a tick, if one is due.
func (s *supervisor) timeWaits() {
	if time.Since(s.ticked) < tick {
		return
	}
	status, err := s.observer.Status()
	if err != nil {
		s.report.add(failed, "status: "+err.Error())
		return
	}
	unrecovered := slices.ContainsFunc(status.Processes, func(p core.ProcessStatus) bool { return !p.Alive })
	now := time.Now()
	if !s.stopwatch.observe(s.sight(), unrecovered, now.Sub(s.ticked)) {
		return
	}
	s.ticked = now
	if s.report.counts()[stalled] > 0 {
		s.report.describe(fmt.Sprintf("at the stall, %d bytes of the pool were free; %s", status.Pool.Free, strings.Join(s.unfinished(), "; ")))
	} else if unrecovered || slices.ContainsFunc(s.stopwatch.waits[:], func(w wait) bool { return w.ticks > shortWait }) {
		spin(tickWork)
	}
}

// spin returns once its thread has had d of a CPU. By then, so has any other that wanted one.
func spin(d time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	used := func() time.Duration {
		var t unix.Timespec
		_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // Linux always has that clock.
		return time.Duration(t.Nano())
	}
	for end := used() + d; used() < end; {
	}
}

// calm lets everybody work with no blows, until each sender has been served and each call that
// was waiting has returned. It reports whether they were.
//
// Only here can starvation show: in a storm a kill ends it, and in a lull the rivals rest.
func (s *supervisor) calm(ctx context.Context) (bool, error) {
	var first *[actors]sighting
	warm := time.Now().Add(calmWarmUp)
	return s.await(ctx, func() (names []string) {
		if time.Now().Before(warm) {
			return []string{"the calm has only just begun"}
		}
		if time.Since(s.ticked) > s.patience {
			return nil // Some worker is not being run, so no wait can be judged. If that lasts, the lull finds it stuck.
		}
		now := s.sight()
		if first == nil {
			first = &now
		}
		for a := range actors {
			if w := now[a]; w.waiting && first[a].waiting && w.done == first[a].done {
				names = append(names, fmt.Sprintf("%v, pid %d, is waiting", a, w.pid))
			}
		}
		return names
	})
}
