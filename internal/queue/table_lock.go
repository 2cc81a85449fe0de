package queue

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

const (
	// lockPatience bounds the wait for a process that has stopped in a table
	// update, or while recovering another.
	lockPatience = 2 * time.Second
	// dyingPatience is how long a process in the way is given to finish dying:
	// the kernel lets go of its lock some milliseconds after SIGKILL. One that
	// is seen to have been killed gets lockPatience.
	dyingPatience = 100 * time.Millisecond

	nobody = -1
)

// withTableLock runs change under the table lock. change may name a slot that is in its way.
// If that process proves to be dead, it is recovered, and change is run again.
func (a *Attachment) withTableLock(change func() (blocker int, err error)) error {
	for start, lastChance := clock.Now(), false; ; {
		blocker, patience, err := a.tryWithTableLock(change)
		if blocker == nobody {
			return err
		}
		if a.inUse(blocker) && !a.segment.Alive(blocker) {
			a.recoverDead()
			patience = lockPatience
			if s := a.slotState(blocker); s.phase() == slotReaping {
				err = fmt.Errorf("%w; that process is dead, but %s has stopped while recovering it", err, a.describeSlot(s.reaper()))
			}
		}
		waited := clock.Now() - start
		if waited >= patience && !a.seemsKilled(blocker) || waited >= lockPatience {
			if lastChance || a.inUse(blocker) {
				return err
			}
			lastChance = true // It has only just gone.
		}
		if a.inUse(blocker) {
			time.Sleep(200 * time.Microsecond)
		}
	}
}

// seemsKilled reports whether the process in slot has died, or has a SIGKILL on
// its way. That is only a reason to wait longer: in another PID namespace the
// number means somebody else.
func (a *Attachment) seemsKilled(slot int) bool {
	if !a.inUse(slot) {
		return false
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", a.slots[slot].pid.Load())) // If not, no reason.
	_, line, _ := strings.Cut(string(status), "ShdPnd:")
	var pending uint64
	_, err := fmt.Sscanf(line, "%x", &pending)
	return err == nil && pending&(1<<(syscall.SIGKILL-1)) != 0 || !a.segment.Alive(slot)
}

func (a *Attachment) tryWithTableLock(change func() (int, error)) (blocker int, patience time.Duration, err error) {
	lock := &a.control.tableLock
	for !lock.Acquire(a.slot, time.Millisecond) {
		if holder, held := lock.Holder(); held {
			return holder, lockPatience, errs.Busy.Errorf(
				"%s has been in a table update for %v; continue it or kill it", a.describeSlot(holder), lockPatience)
		}
	}
	shm.CrashPoint("tables.locked")
	a.updating.Lock()
	blocker, err = change()
	a.updating.Unlock()
	shm.CrashPoint("tables.changed")
	lock.Release(a.slot)
	a.touchTables()
	if blocker != a.slot {
		patience = dyingPatience
	}
	return blocker, patience, err
}

// Locked reports whether anybody has the table lock.
func (v *View) Locked() bool {
	_, held := v.control.tableLock.Holder()
	return held
}

// HoldsLock reports whether the process in slot has the table lock.
func (v *View) HoldsLock(slot int) bool {
	holder, held := v.control.tableLock.Holder()
	return held && holder == slot
}
