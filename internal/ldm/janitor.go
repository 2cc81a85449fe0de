package ldm

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

const (
	idleTime    = time.Second           // After which a lane gives up a large ring.
	retryTime   = 5 * time.Millisecond  // For a lane whose outlet was in use.
	reliefEvery = 10 * time.Millisecond // At most, for each attachment.
)

// The janitor does what an attachment owes the system while its program is busy
// with other things: it gives back lanes that are idle or condemned, runs timers and
// watches the node daemon. With nothing of the kind to do, it sleeps for good.
type janitor struct {
	nudged   chan struct{}
	quit     chan struct{}
	running  sync.WaitGroup
	relieved atomic.Int64 // When relieve last acted.

	pressure  uint32 // control.pressure when last obeyed.
	nextCheck time.Duration
}

func (j *janitor) nudge() {
	select {
	case j.nudged <- struct{}{}:
	default:
	}
}

func (a *Attachment) startJanitor() {
	j := &a.janitor
	j.nudged, j.quit, j.pressure = make(chan struct{}, 1), make(chan struct{}), a.control.pressure.Load()
	j.running.Go(a.relayChores)
	j.running.Go(a.doChores)
}

func (a *Attachment) stopJanitor() {
	close(a.janitor.quit)
	a.self.chores.Ring()
	a.janitor.running.Wait()
}

// relayChores turns other processes' rings into nudges.
func (a *Attachment) relayChores() {
	for bell := &a.self.chores; ; {
		rings := bell.Rings()
		select {
		case <-a.janitor.quit:
			return
		default:
		}
		a.janitor.nudge()
		waitOn(bell, rings, 0)
	}
}

func (a *Attachment) doChores() {
	j := &a.janitor
	alarm := time.NewTimer(idleTime)
	defer alarm.Stop()
	for {
		start := clock()
		next := sooner(a.tidyLanes(), a.watchDaemon())
		for _, p := range keys(a, a.programs) {
			next = sooner(next, p.tick())
		}
		if alarm.Stop(); next > 0 {
			alarm.Reset(next)
		}
		if took := clock() - start; took > 100*time.Microsecond {
			time.Sleep(min(4*took, retryTime)) // However often it is nudged, it leaves the CPU to others.
		}
		select {
		case <-j.nudged:
		case <-alarm.C:
		case <-j.quit:
			return
		}
	}
}

// sooner returns the shorter of two delays, where 0 means never.
func sooner(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// tidyLanes gives back the lanes that should go, and says when to look again.
func (a *Attachment) tidyLanes() (next time.Duration) {
	j, now := &a.janitor, clock()
	pressure := a.control.pressure.Load()
	pressed, checking := pressure != j.pressure, now >= j.nextCheck
	if checking {
		j.nextCheck = now + idleTime
	}
	missed := false
	for _, o := range keys(a, a.outlets) {
		i := int(o.laneID.Load()) - 1
		if i < 0 {
			continue
		}
		l, idle := &a.lanes[i], false
		if o.large.Load() {
			next = j.nextCheck - now
			if count := l.tailAt().Count(); checking {
				idle, o.idleAt = count == o.idleAt, count
			}
		}
		if a.laneState(i).phase() == laneCondemned || (pressed || idle) && l.backlog() == 0 {
			missed = !o.trim() || missed
		}
	}
	if missed {
		return retryTime
	}
	j.pressure = pressure
	return next
}

// trim gives up the outlet's lane if that is empty or condemned. It reports
// false if the outlet was in use.
func (o *outlet) trim() bool {
	if !o.tryLock() {
		return false
	}
	defer o.unlock()
	if o.lane != nil && !o.staged.active && (o.lane.backlog() == 0 || laneState(o.state.Load()).phase() == laneCondemned) {
		o.release()
	}
	return true
}

// relieve does what it can about a shortage, and reports whether that was anything.
func (a *Attachment) relieve(shortage error) bool {
	did := a.patrol()
	if !errors.Is(shortage, errPool) && !errors.Is(shortage, errLanes) ||
		!elapsed(&a.janitor.relieved, reliefEvery) || a.enter(true) != nil {
		return did
	}
	defer a.life.RUnlock()
	for _, o := range keys(a, a.outlets) {
		if i := int(o.laneID.Load()) - 1; i >= 0 && a.lanes[i].backlog() == 0 {
			o.trim()
		}
	}
	for i := range a.lanesUsed() {
		a.freeIfSpent(i)
	}
	if !a.ration(&a.control.pressed) {
		return true
	}
	a.control.pressure.Add(1)
	for i := range a.slotsUsed() {
		if a.present(i) {
			a.slots[i].chores.Ring()
		}
	}
	return true
}

// elapsed reports whether last is at least interval ago, and if so sets it to now.
func elapsed(last *atomic.Int64, interval time.Duration) bool {
	then, now := last.Load(), int64(clock())
	return (then == 0 || now-then >= int64(interval)) && last.CompareAndSwap(then, now)
}
