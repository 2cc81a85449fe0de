package queue

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/queue/exitwatch"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// Only its file lock says whether a process is dead. This file is about when to ask.
//
// Each attachment has a thread whose exit makes the kernel raise a flag in the
// attachment's slot, and wake one watcher. The lock goes a little later, once the kernel
// has taken the process's memory apart, so the watcher asks until it has gone.

const (
	recoverEvery = 10 * time.Millisecond // The shortest gap between searches on behalf of calls that do not wait.

	firstLook   = 500 * time.Microsecond // From a wake-up to the second look, since the lock goes after the flag is raised.
	dyingPoll   = 20 * time.Millisecond  // The longest gap between looks at a process whose flag is raised, but whose lock has not gone.
	blindPoll   = 50 * time.Millisecond  // While a sandbox keeps some attachment from having a flag.
	monitorPoll = time.Second            // The monitor looks at the flags, in case a wake-up is lost.
	searchEvery = 5 * time.Second        // The others look this often, or less if they are many, and one of them asks about every slot, in case a flag is wrong.

	// The first watcher to hear of an exit wakes this many more, in case it is stopped meanwhile.
	backups = 2

	manyAttached = 64 // With this many attachments, work that all would do at once is spread out.
	throttleGap  = time.Millisecond
)

// The reaper notices deaths. It starts to watch when the attachment first
// sleeps, because from then on it may be waiting for the dead.
type reaper struct {
	mu           sync.Mutex // Held through recovery.
	lastRecovery atomic.Int64
	watching     atomic.Bool
	begin        chan struct{} // Closed when watching is set.
	quit         chan struct{}
	done         chan struct{}
}

// Recover gives back all that dead processes hold, and returns how many it found.
func (a *Attachment) Recover() (int, error) {
	if err := a.Enter(true); err != nil {
		return 0, err
	}
	defer a.Leave()
	return a.recoverDead(), nil
}

// recoverIfDue is Recover, unless that has just been done. It reports whether it found a dead process.
func (a *Attachment) recoverIfDue() bool {
	defer a.keepMapped()
	if !elapsed(&a.reaper.lastRecovery, recoverEvery) || !a.throttle(&a.control.lastSearch) {
		return false
	}
	found, _ := a.Recover() // The caller meets a closed or stopped system by itself.
	return found > 0
}

// isAlive reports whether the process in slot is. It asks the kernel only if the slot's flag leaves a doubt.
func (a *Attachment) isAlive(slot int) bool {
	if slot == a.slot || slot >= len(a.slots) {
		return slot == a.slot
	}
	flag := &a.slots[slot].exited
	return flag.Armed() && !flag.Raised() || a.segment.Alive(slot)
}

// contention returns the number of attachments that the system has had, in units of manyAttached.
func (v *View) contention() time.Duration { return time.Duration(v.slotsUsed() / manyAttached) }

// throttle reports whether the caller may do a chore whose cost grows with the square of the attachments, as
// the kernel's does in a search for the dead. If hundreds each did it, there would be time for nothing else.
func (v *View) throttle(last *atomic.Int64) bool {
	gap := v.contention() * v.contention() * throttleGap
	return gap == 0 || due(last, gap)
}

// due reports whether last, which all processes share, is at least gap ago, and if so sets it to now.
func due(last *atomic.Int64, gap time.Duration) bool {
	then, now := last.Load(), clock.Machine()
	return (now < then || now-then >= int64(gap)) && last.CompareAndSwap(then, now)
}

// startReaper returns once the kernel is watching for this process's exit.
func (a *Attachment) startReaper() {
	r, armed := &a.reaper, make(chan struct{})
	r.begin, r.quit, r.done = make(chan struct{}), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(r.done)
		defer exitwatch.Arm(&a.self.exited, &a.control.exits)()
		close(armed)
		select {
		case <-r.begin:
			a.watchForDeaths()
		case <-r.quit:
		}
		<-r.quit
	}()
	<-armed
}

// NoticeDeaths has the attachment recover dead processes as they die, even if it never waits.
func (a *Attachment) NoticeDeaths() { a.reaper.watch() }

func (r *reaper) watch() {
	if !r.watching.Load() && !r.watching.Swap(true) {
		close(r.begin)
	}
}

// stopReaper raises the attachment's own flag, so that others recover its slot if
// Close does not free the slot. The attachment must be closed.
func (a *Attachment) stopReaper() {
	close(a.reaper.quit)
	for { // An interrupt is lost if it comes just before the sleep.
		if a.reaper.watching.Load() {
			a.control.exits.Interrupt(a.slot)
		}
		select {
		case <-a.reaper.done:
			return
		case <-time.After(time.Millisecond):
		}
	}
}

// watchForDeaths runs until the attachment is closed or the system stops.
func (a *Attachment) watchForDeaths() {
	var dying, blind bool
	for delay := searchEvery * (1 + a.contention()); a.Enter(true) == nil; {
		if blind {
			a.searchIfDue(blindPoll / 2)
		} else {
			a.searchIfDue(searchEvery)
		}
		a.recoverAmong(func(slot int) bool { return a.slots[slot].exited.Raised() })
		wasDying := dying
		dying, blind = a.readFlags()
		switch {
		case dying && !wasDying:
			delay = firstLook
		case dying:
			delay = min(delay*3/2, dyingPoll)
		case blind:
			delay = blindPoll * (1 + 2*a.contention())
		case a.Has(Monitor):
			delay = min(8*delay, monitorPoll)
		default:
			delay = min(8*delay, searchEvery*(1+a.contention()))
		}
		a.Leave()
		if runtime.GOMAXPROCS(0) == 1 { // See WaitOn.
			runtime.Gosched()
		}
		if a.control.exits.Wait(a.slot, delay) {
			delay = firstLook
		}
	}
}

// readFlags reports whether any other attachment's process is exiting, and whether any has no flag to raise.
func (a *Attachment) readFlags() (dying, blind bool) {
	for i := range a.slotsUsed() {
		if !a.recoverable(i, a.slotState(i)) {
			continue
		}
		flag := &a.slots[i].exited
		dying, blind = dying || flag.Raised(), blind || !flag.Armed()
		if flag.Notice() {
			a.control.exits.Wake(backups)
		}
	}
	return dying, blind
}

// searchIfDue asks the kernel about every slot, and recovers the dead, unless some process has done so within gap.
func (a *Attachment) searchIfDue(gap time.Duration) {
	now := clock.Machine()
	age := now - a.control.lastFullSearch.Load()
	if (age < 0 || age >= int64(gap)) && (a.Has(Monitor) || a.throttle(&a.control.lastSearch)) {
		a.recoverDead()
		a.control.lastFullSearch.Store(now)
	}
}
