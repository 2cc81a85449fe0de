package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// recoverDead recovers every dead process that nobody else is recovering, and returns how many.
func (a *Attachment) recoverDead() int { return a.recoverAmong(func(int) bool { return true }) }

// recoverable reports whether slot i, in state s, would be ours to recover if its process were dead.
func (a *Attachment) recoverable(i int, s slotState) bool {
	return i != a.slot && (s.phase() == slotAttached || s.phase() == slotDead)
}

// recoverAmong is recoverDead, but asks the kernel only about the slots that are suspect.
func (a *Attachment) recoverAmong(suspect func(slot int) bool) (found int) {
	a.reaper.mu.Lock()
	defer a.reaper.mu.Unlock()
	// A dead process may have been recovering others, which can be recovered only after it. So go round again.
	for last := -1; found != last && found <= MaxSlots; {
		last = found
		for i := range a.slotsUsed() {
			s := a.slotState(i)
			dead := a.recoverable(i, s) && suspect(i) && !a.segment.Alive(i)
			if dead && a.slots[i].state.CompareAndSwap(uint64(s), uint64(s.become(slotReaping, a.slot))) {
				a.recoverSlot(i)
				found++
			}
		}
	}
	return found
}

// recoveryTime is ample for a recovery, unless the recoverer is stopped.
const recoveryTime = 100 * time.Millisecond

// recoverAll is recoverDead, but also waits a while for recoveries that other processes are making.
func (a *Attachment) recoverAll() (found int) {
	for end := clock.Now() + recoveryTime; ; time.Sleep(time.Millisecond) {
		found += a.recoverDead()
		reaping := false
		for i := range a.slotsUsed() {
			reaping = reaping || a.slotState(i).phase() == slotReaping
		}
		if !reaping || clock.Now() > end {
			return found
		}
	}
}

// recoverSlot gives back what the process in slot dead held. Each step can be repeated, since the
// recoverer may die too. The order matters: its commits are settled first, so that a queue gets a
// new reader only when it is known which messages the old one consumed.
func (a *Attachment) recoverSlot(dead int) {
	shm.CrashPoint("recover.claimed")
	a.pool.Recover(uint16(dead))
	if a.HoldsLock(dead) {
		a.replay()
		shm.CrashPoint("recover.replayed")
	}
	lanes := map[int]bool{}
	for i := range a.lanesUsed() {
		if s := a.laneState(i); s.owned() && s.owner() == dead {
			lanes[i] = true
			if s.phase() == laneLive || s.phase() == laneCondemned {
				a.finishMove(i, a.pool.Held())
				a.unlink(i)
				a.repairTail(i)
				a.resolveIntent(i)
			}
		}
	}
	for i := range lanes { // A prepared commit is judged by its leader's tail, so every tail is repaired first.
		a.resolvePrepared(i)
	}
	a.untieDead(lanes)
	for i := range lanes {
		a.applyEffects(i)
	}
	shm.CrashPoint("recover.mended")
	for n := range a.claimSlotsUsed() {
		if owner := a.claimOwner(n); owner.phase() == claimOwned && owner.slot() == dead {
			a.releaseClaimSlot(n, true)
		}
	}
	a.slots[dead].keeping.Store(0)
	a.count(CountReclaimed, a.collectGarbage(dead, lanes))
	shm.CrashPoint("recover.swept")
	a.pool.recount()
	for i := range lanes {
		if s := a.laneState(i); s.queue() < len(a.queues) && a.backlogOf(&a.lanes[i]) > 0 {
			a.queues[s.queue()].markWritten(i)
		}
		a.dropLane(i, dead)
	}
	shm.CrashPoint("recover.dropped")
	a.control.broadcasts.Add(1) // It may have died while parking a mirror, and its successor will trust that lane's mode.
	a.recoverReaders(dead)
	shm.CrashPoint("recover.vacated")
	a.recoverRest(dead)
	a.wakeEverybody()
	a.count(CountRecoveries, 1)
	shm.CrashPoint("recover.finishing")
	a.slots[dead].state.Store(uint64(a.slotState(dead).become(slotFree, 0)))
}

// repairTail moves the tail of a dead writer's lane past the messages that it had committed but not counted.
func (a *Attachment) repairTail(i int) {
	l := &a.lanes[i]
	var record ring.Record
	for left := 1 + min(l.prepared.chained.Load(), maxBatch); left > 0; {
		tail := a.tailOf(l)
		found, _ := ring.Read(a.mem, tail, &record) // Damage is the reader's and the audit's to report.
		// If the reader is past the tail, the record may have been overwritten, so go by the cursor.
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

// recoverReaders gives up the reader slots of the process in slot dead.
func (a *Attachment) recoverReaders(dead int) {
	for rs := range a.readerSlots {
		state := a.readerState(rs)
		if state == 0 || state.slot() != dead {
			continue
		}
		if q := state.queue(); q < len(a.zlus) && !state.shared() {
			for i := range a.lanesOf(q) {
				a.lanes[i].leave(true)
			}
		}
		// It may have died while mapping or unmapping.
		if q := state.queue(); a.HoldsLock(dead) && q < len(a.zlus) && a.queueState(q).is(queueOpen) {
			a.remap(q)
		}
		a.unregister(rs)
	}
}

// recoverRest gives up all else that the process in slot dead was doing: its own recoveries
// of others, its features' state and roles, any stop or freeze, and the table lock.
func (a *Attachment) recoverRest(dead int) {
	for i := range a.slotsUsed() {
		if s := a.slotState(i); s.phase() == slotReaping && s.reaper() == dead {
			a.slots[i].state.Store(uint64(s.become(slotDead, 0)))
		}
	}
	a.recoverRetiring(dead)
	a.release(dead)
	a.control.state.CompareAndSwap(systemStopping+uint32(dead), systemRunning)
	a.thaw(dead)
	a.control.tableLock.Release(dead)
}

// wakeEverybody makes up for any wake-up that a death cut short.
func (a *Attachment) wakeEverybody() {
	for i := range a.lanesUsed() {
		a.freeIfDrained(i)
	}
	a.invalidateRoutes()
	a.callEveryLine()
	for q := range a.queues {
		if !a.queueState(q).free() {
			a.queues[q].lookingSince.Store(0) // It may be the dead process that was about to look.
			a.alert(q)
			a.sweepAgain(q)
		}
	}
	a.touchTables()
	a.signal(&a.disk.hurry)
	a.signal(&a.disk.progress)
	a.control.discards.Add(1)
	a.signal(&a.control.discarded)
	a.wakeAll()
}
