package ldm

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// recoverDead reaps every dead process that nobody else is reaping.
func (a *Attachment) recoverDead() int { return a.recoverAmong(func(int) bool { return true }) }

// reapable reports whether slot i, in state s, would be ours to reap if its process were dead.
func (a *Attachment) reapable(i int, s slotState) bool {
	return i != a.slot && (s.phase() == slotAttached || s.phase() == slotDead)
}

// recoverAmong is recoverDead, but asks the kernel only about the slots that are suspect.
func (a *Attachment) recoverAmong(suspect func(slot int) bool) (found int) {
	a.reaper.mu.Lock()
	defer a.reaper.mu.Unlock()
	// Reaping a dead reaper frees its victims to be reaped, so go round again.
	for last := -1; found != last && found <= maxSlots; {
		last = found
		for i := range a.slotsUsed() {
			s := a.slotState(i)
			dead := a.reapable(i, s) && suspect(i) && !a.segment.Alive(i)
			if dead && a.slots[i].state.CompareAndSwap(uint64(s), uint64(s.become(slotReaping, a.slot))) {
				a.reap(i)
				found++
			}
		}
	}
	return found
}

// reapTime is ample for a recovery, unless the recoverer is stopped.
const reapTime = 100 * time.Millisecond

// recoverAll is recoverDead, but gives those that others are reaping time to be done.
func (a *Attachment) recoverAll() (found int) {
	for end := clock() + reapTime; ; time.Sleep(time.Millisecond) {
		found += a.recoverDead()
		reaping := false
		for i := range a.slotsUsed() {
			reaping = reaping || a.slotState(i).phase() == slotReaping
		}
		if !reaping || clock() > end {
			return found
		}
	}
}

// reap gives back what the process in slot dead held. Each step can be repeated.
// The order matters: a queue gets a new reader only when it is known which
// messages the old one consumed.
func (a *Attachment) reap(dead int) {
	shm.CrashPoint("recover.claimed")
	a.pool.Recover(uint16(dead))
	if locker, locked := a.control.tableLock.Holder(); locked && locker == dead {
		a.replay()
		shm.CrashPoint("recover.replayed")
		// A replay, ours or a dead recoverer's, may have overwritten what a driver had set since.
		atomic.AddUint64(&a.control.shape, 1)
		a.setRequests(0)
	}
	lanes := map[int]bool{}
	for i := range a.lanesUsed() {
		if s := a.laneState(i); s.owned() && s.owner() == dead {
			lanes[i] = true
			if s.phase() == laneLive || s.phase() == laneCondemned {
				a.mendTail(i)
				a.resolveIntent(i)
			}
		}
	}
	for i := range lanes { // After every tail has been mended.
		a.resolvePledge(i)
	}
	shm.CrashPoint("recover.mended")
	for n := range a.traysUsed() {
		if owner := a.trayOwner(n); owner.phase() == trayOwned && owner.slot() == dead {
			a.abandonTray(n)
		}
	}
	a.count(countReclaimed, a.sweep(dead, lanes))
	shm.CrashPoint("recover.swept")
	for i := range lanes {
		if s := a.laneState(i); s.queue() < len(a.queues) && a.lanes[i].backlog() > 0 {
			a.queues[s.queue()].ready.add(i)
		}
		a.dropLane(i, dead)
	}
	shm.CrashPoint("recover.dropped")
	a.reapSeats(dead)
	shm.CrashPoint("recover.vacated")
	a.reapRoles(dead)
	a.wakeEverybody()
	a.count(countRecoveries, 1)
	shm.CrashPoint("recover.finishing")
	a.slots[dead].state.Store(uint64(a.slotState(dead).become(slotFree, 0)))
}

// mendTail moves the tail of a dead writer's lane past the messages that it had
// committed but not counted.
func (a *Attachment) mendTail(i int) {
	l := &a.lanes[i]
	var record ring.Record
	for left := 1 + min(l.pledge.chained.Load(), maxBatch); left > 0; {
		tail := l.tailAt()
		found, _ := ring.Read(a.mem, tail, &record) // Damage is the reader's and the audit's to report.
		// If the reader has had that message, what we read may have been reused.
		cursor := l.cursorAt()
		switch read := cursor.Count() - tail.Count(); {
		case read > 0 && read <= left:
			l.tail.Store(uint64(ring.At(cursor.Count(), cursor.Offset())))
			left -= read
		case found:
			l.tail.Store(uint64(record.Next))
			left--
		default:
			return
		}
		shm.CrashPoint("recover.mending")
	}
}

func (a *Attachment) reapSeats(dead int) {
	locker, locked := a.control.tableLock.Holder()
	for seat := range a.seats {
		h := a.holder(seat)
		if h == 0 || h.slot() != dead {
			continue
		}
		// It may have died while mapping or unmapping.
		if q := h.queue(); locked && locker == dead && q < len(a.zlus) && a.ident(q).is(identOpen) {
			a.remap(q)
		}
		a.vacate(seat)
	}
}

func (a *Attachment) reapRoles(dead int) {
	for i := range a.slotsUsed() {
		if s := a.slotState(i); s.phase() == slotReaping && s.reaper() == dead {
			a.slots[i].state.Store(uint64(s.become(slotDead, 0)))
		}
	}
	a.resign(dead)
	if a.slots[dead].admitting.Load() != 0 {
		a.slots[dead].admitting.Store(-1) // It will not be counting any more.
		shm.CrashPoint("recover.admitting")
		a.control.miscounted.Add(1)
	}
	a.uncount(dead)
	a.control.state.CompareAndSwap(systemStopping+uint32(dead), systemRunning)
	a.thaw(dead)
	a.control.tableLock.Release(dead)
}

// uncount takes a slot's waiters out of HCSWAIT and HNWAIT.
func (v *view) uncount(slot int) {
	v.slots[slot].deferred.Store(0)
	v.slots[slot].suspended.Store(0)
	v.recountDeferred()
	v.recountSuspended()
}

// recount stores the sum of a count that each slot has. It does so until nothing has
// changed under it, so the last to store is right.
func (v *view) recount(count func(*slot) int32, store func(uint16)) {
	for sum, last := 0, -1; ; sum, last = 0, sum {
		for i := range v.slotsUsed() {
			if v.present(i) {
				sum += int(max(count(&v.slots[i]), 0))
			}
		}
		if sum == last {
			return
		}
		store(uint16(min(sum, math.MaxUint16)))
	}
}

// wakeEverybody makes up for any announcement that a death cut short.
func (a *Attachment) wakeEverybody() {
	for i := range a.lanesUsed() {
		a.freeIfSpent(i)
	}
	for n := range a.traysUsed() {
		if owner := a.trayOwner(n); owner.phase() == trayStray {
			a.announceStray(owner.queue())
		}
	}
	a.reroute()
	for q := range a.queues {
		if !a.ident(q).free() {
			a.signal(&a.queues[q].arrived)
		}
	}
	a.control.retirements.Add(1)
	a.signal(&a.control.retired)
	a.signal(&a.control.reshaped)
	a.ringAll()
}
