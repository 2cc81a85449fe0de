package queue

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
)

const (
	idleTime     = time.Second            // After which a lane gives up a large ring.
	retryTime    = 5 * time.Millisecond   // For a lane whose writer was in use.
	reclaimEvery = 10 * time.Millisecond  // At most, for each attachment,
	crowdedEvery = 250 * time.Millisecond // and for the system while only backlogs lack room, which busy senders' rings are worth more than.
)

// The janitor does what an attachment owes the system while its program is busy
// with other things: it gives back lanes that are idle or condemned, runs timers, and
// calls the features' Upkeep. With nothing of the kind to do, it sleeps for good.
type janitor struct {
	woken       chan struct{}
	quit        chan struct{}
	running     sync.WaitGroup
	lastReclaim atomic.Int64 // When Reclaim last acted.
	lastCheck   atomic.Int64 // When it last looked for idle lanes.
	pressure    uint32       // control.pressure when last obeyed.
}

func (j *janitor) wake() {
	select {
	case j.woken <- struct{}{}:
	default:
	}
}

func (a *Attachment) startJanitor() {
	j := &a.janitor
	j.woken, j.quit, j.pressure = make(chan struct{}, 1), make(chan struct{}), a.control.pressure.Load()
	j.running.Go(a.forwardWakeups)
	j.running.Go(a.runJanitor)
}

func (a *Attachment) stopJanitor() {
	close(a.janitor.quit)
	a.self.janitorBell.Ring()
	a.janitor.running.Wait()
}

// forwardWakeups wakes the janitor's goroutine whenever another process rings its bell.
func (a *Attachment) forwardWakeups() {
	for bell := &a.self.janitorBell; ; {
		rings := bell.Rings()
		select {
		case <-a.janitor.quit:
			return
		default:
		}
		a.janitor.wake()
		WaitOn(bell, rings, 0)
	}
}

func (a *Attachment) runJanitor() {
	j := &a.janitor
	alarm := time.NewTimer(idleTime)
	defer alarm.Stop()
	for {
		start := clock.Now()
		next := clock.Sooner(a.releaseIdleLanes(), a.upkeep())
		asked := a.self.untidy.Swap(0)
		if asked&tidyExpired != 0 && !a.sweepOwn() {
			a.self.untidy.Or(tidyExpired)
			next = clock.Sooner(next, retryTime)
		}
		if asked&^tidyExpired != 0 {
			a.tidy(asked&tidyAll != 0)
		}
		for _, p := range keys(a, a.programs) {
			next = clock.Sooner(next, p.tick())
		}
		if alarm.Stop(); next > 0 {
			alarm.Reset(next)
		}
		if took := clock.Now() - start; took > 100*time.Microsecond {
			time.Sleep(min(4*took, retryTime)) // However often it is woken, it leaves most of the CPU to others.
		}
		select {
		case <-j.woken:
		case <-alarm.C:
		case <-j.quit:
			return
		}
	}
}

// releaseIdleLanes gives back the lanes that should go, and says when to look again.
func (a *Attachment) releaseIdleLanes() (next time.Duration) {
	j, now := &a.janitor, clock.Now()
	pressure := a.control.pressure.Load()
	pressed, checking := pressure != j.pressure, elapsed(&j.lastCheck, idleTime)
	missed := false
	for _, w := range keys(a, a.writers) {
		i := int(w.laneID.Load()) - 1
		if i < 0 {
			continue
		}
		idle := false
		if w.large.Load() {
			next = time.Duration(j.lastCheck.Load()) + idleTime - now
			idle = checking && w.checkIdle(i)
		}
		if a.laneState(i).phase() == laneCondemned || (pressed || idle) && a.wasteful(i) {
			w.idleAt = 0 // Its next lane may be this one again, with the same count.
			missed = !w.trim() || missed
			a.shrinkLane(i, true)
		}
	}
	if missed {
		return retryTime
	}
	j.pressure = pressure
	return next
}

// checkIdle reports whether the writer had lane i at the last check too, and has sent nothing since.
func (w *laneWriter) checkIdle(i int) bool {
	before := w.idleAt
	w.idleAt = uint64(i+1)<<32 | uint64(w.a.tailOf(&w.a.lanes[i]).Count())
	return w.idleAt == before
}

// wasteful reports whether lane i is empty or sparse.
func (v *View) wasteful(i int) bool { return v.backlogOf(&v.lanes[i]) == 0 || v.sparseBytes(i) != 0 }

// The bits of slot.untidy. A janitor that another has asked asks nobody, or two could ask each other for ever.
const (
	tidyOwn     = 1 << iota // Shrink the sparse lanes of its own readers, and of queues with none, and drop late replies.
	tidyAll                 // Also ask the other readers' janitors.
	tidyExpired             // Sweep those of its own readers' queues that are due for it.
)

// WakeJanitor has the features' Upkeep called soon, in this attachment or in all.
func (a *Attachment) WakeJanitor(all bool) {
	if a.janitor.wake(); all {
		for i := range a.Slots {
			a.slots[i].janitorBell.Ring()
		}
	}
}

// Stagger returns d, or a multiple if the system has many attachments. It is for work that each does now and then.
func (v *View) Stagger(d time.Duration) time.Duration { return d * (1 + v.contention()) }

func (v *View) askToTidy(slot int, what uint32) {
	if v.inUse(slot) {
		v.slots[slot].untidy.Or(what)
		v.slots[slot].janitorBell.Ring()
	}
}

func (a *Attachment) tidy(mayAsk bool) {
	for i := range a.lanesUsed() {
		a.shrinkLane(i, mayAsk)
	}
	for _, p := range keys(a, a.programs) {
		p.dropLateReplies()
	}
}

// trim gives up the writer's lane if that is wasteful or condemned, and with it the rest of any
// broadcast. It reports false if the writer was in use.
func (w *laneWriter) trim() bool {
	owner := cmp.Or(w.leader, w)
	if !owner.TryLock() {
		return false
	}
	defer owner.Unlock()
	if w.lane == nil || owner.loanOpen() || !w.a.wasteful(w.index) && laneState(w.state.Load()).phase() != laneCondemned {
		return true
	}
	several := len(owner.mirrors) > 0
	if owner.release(); several { // The other lanes may be sparse.
		w.a.askToTidy(w.a.slot, tidyAll)
	}
	return true
}

// Reclaim does what it can about a shortage: it recovers the dead, and has idle lanes given
// back. It reports whether it did anything.
func (a *Attachment) Reclaim(shortage error) bool {
	recovered := a.recoverIfDue()
	return a.reclaimRoom(shortage) || recovered
}

// reclaimRoom is Reclaim for a caller that will sleep, and so has its reaper to recover the dead.
func (a *Attachment) reclaimRoom(shortage error) bool {
	if errors.Is(shortage, errBacklog) && !due(&a.control.lastCrowded, crowdedEvery) {
		return false
	}
	if !lacksPool(shortage) || !elapsed(&a.janitor.lastReclaim, reclaimEvery) || a.Enter(true) != nil {
		return false
	}
	defer a.Leave()
	a.pool.recountIfDue()
	for _, w := range keys(a, a.writers) {
		if i := int(w.laneID.Load()) - 1; i >= 0 && a.wasteful(i) {
			w.trim()
		}
	}
	for i := range a.lanesUsed() {
		a.freeIfDrained(i)
	}
	a.askToTidy(a.slot, tidyAll)
	if !a.throttle(&a.control.lastPressure) {
		return true
	}
	a.control.pressure.Add(1)
	asked := map[int]bool{a.slot: true}
	for i := range a.lanesUsed() {
		if s := a.laneState(i); s.phase() == laneLive && !asked[s.owner()] && a.inUse(s.owner()) && a.wasteful(i) {
			asked[s.owner()] = true
			a.slots[s.owner()].janitorBell.Ring()
		}
	}
	return true
}

// elapsed reports whether last is at least interval ago, and if so sets it to now.
func elapsed(last *atomic.Int64, interval time.Duration) bool {
	then, now := last.Load(), int64(clock.Now())
	return (then == 0 || now-then >= int64(interval)) && last.CompareAndSwap(then, now)
}

// upkeep runs the features' periodic work, and says when to do so again.
func (a *Attachment) upkeep() (next time.Duration) {
	for _, f := range a.wiring.Features() {
		next = clock.Sooner(next, f.Upkeep())
	}
	return next
}
