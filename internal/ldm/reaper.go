package ldm

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	patrolEvery = 10 * time.Millisecond // At most, on behalf of calls that do not wait.
	firstLook   = 500 * time.Microsecond
	slowPoll    = 5 * time.Second       // In case a notice of death is ever missed.
	blindPoll   = 50 * time.Millisecond // Without inotify.

	crowd    = 64 // Attachments.
	crowdGap = time.Millisecond
)

// The reaper notices deaths. It starts to watch when the attachment first
// sleeps, because from then on it may be waiting for the dead.
type reaper struct {
	mu        sync.Mutex // Held through recovery.
	patrolled atomic.Int64
	watching  atomic.Bool
	quit      chan struct{}
}

// Recover gives back all that dead processes hold, and returns how many it found.
func (a *Attachment) Recover() (int, error) {
	if err := a.enter(true); err != nil {
		return 0, err
	}
	defer a.life.RUnlock()
	return a.recoverDead(), nil
}

// patrol is Recover for frequent use. It reports whether it found anybody.
func (a *Attachment) patrol() bool {
	defer a.keepMapped()
	if !elapsed(&a.reaper.patrolled, patrolEvery) || !a.ration(&a.control.searched) {
		return false
	}
	found, _ := a.Recover() // The caller meets a closed or stopped system by itself.
	return found > 0
}

// crowds returns how many times over the system has had a crowd of attachments.
func (v *view) crowds() time.Duration { return time.Duration(v.slotsUsed() / crowd) }

// ration reports whether the caller may do a chore whose cost grows with the square of the attachments,
// as the kernel's does in a search for the dead. If each of a crowd did it, there would be time for nothing else.
func (v *view) ration(last *atomic.Int64) bool {
	gap := v.crowds() * v.crowds() * crowdGap
	if gap == 0 {
		return true
	}
	then, now := last.Load(), machineClock()
	return (now < then || now-then >= int64(gap)) && last.CompareAndSwap(then, now)
}

func (r *reaper) watch(a *Attachment) {
	if !r.watching.Load() && !r.watching.Swap(true) {
		go a.watchForDeaths()
	}
}

func (r *reaper) stop() { close(r.quit) }

func (a *Attachment) watchForDeaths() {
	if a.enter(true) != nil {
		return
	}
	notices, err := a.segment.Watch()
	a.life.RUnlock()
	wait := func(time.Duration) bool {
		select {
		case <-a.reaper.quit:
		case <-time.After(blindPoll * (1 + 2*a.crowds())):
		}
		a.keepMapped()
		return false
	}
	if err == nil {
		wait = notices.Wait
		go func() {
			<-a.reaper.quit
			_ = notices.Close() // It was only read.
		}()
	}
	// After a notice, look soon and then ever more rarely.
	for delay, slack := firstLook, time.Duration(0); a.lookForDeaths(slack); {
		if delay = min(8*delay, slowPoll); wait(delay) {
			delay = firstLook
			time.Sleep(delay)
		}
		slack = min(delay, blindPoll) / 2
	}
}

// lookForDeaths recovers the dead, unless another process has looked within
// slack: every watcher hears of each death. It reports false once there is no
// more need.
func (a *Attachment) lookForDeaths(slack time.Duration) bool {
	if a.enter(true) != nil {
		return false
	}
	defer a.life.RUnlock()
	now := machineClock()
	age, monitor := now-a.control.patrolled.Load(), int(a.control.monitor.Load()) == a.slot+1
	if (age < 0 || age >= int64(slack)) && (monitor || a.ration(&a.control.searched)) {
		a.recoverDead()
		a.control.patrolled.Store(now)
	}
	return true
}
