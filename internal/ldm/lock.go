package ldm

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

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

// update runs change under the table lock. If change names a slot that is in
// its way, it is run again once that process has proved to be dead and has been
// recovered.
func (a *Attachment) update(change func() (blocker int, err error)) error {
	for start, lastChance := clock(), false; ; {
		blocker, patience, err := a.tryUpdate(change)
		if blocker == nobody {
			return err
		}
		if a.present(blocker) && !a.segment.Alive(blocker) {
			a.recoverDead()
			patience = lockPatience
			if s := a.slotState(blocker); s.phase() == slotReaping {
				err = fmt.Errorf("%w; that process is dead, but %s has stopped while recovering it", err, a.describe(s.reaper()))
			}
		}
		waited := clock() - start
		if waited >= patience && !a.seemsKilled(blocker) || waited >= lockPatience {
			if lastChance || a.present(blocker) {
				return err
			}
			lastChance = true // It has only just gone.
		}
		if a.present(blocker) {
			time.Sleep(200 * time.Microsecond)
		}
	}
}

// seemsKilled reports whether the process in slot has died, or has a SIGKILL on
// its way. That is only a reason to wait longer: in another PID namespace the
// number means somebody else.
func (a *Attachment) seemsKilled(slot int) bool {
	if !a.present(slot) {
		return false
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", a.slots[slot].pid.Load())) // If not, no reason.
	_, line, _ := strings.Cut(string(status), "ShdPnd:")
	var pending uint64
	_, err := fmt.Sscanf(line, "%x", &pending)
	return err == nil && pending&(1<<(syscall.SIGKILL-1)) != 0 || !a.segment.Alive(slot)
}

func (a *Attachment) tryUpdate(change func() (int, error)) (blocker int, patience time.Duration, err error) {
	lock := &a.control.tableLock
	for !lock.Acquire(a.slot, time.Millisecond) {
		if holder, held := lock.Holder(); held {
			return holder, lockPatience, ErrBusy.because(fmt.Errorf(
				"%s has been in a table update for %v; continue it or kill it", a.describe(holder), lockPatience))
		}
	}
	shm.CrashPoint("tables.locked")
	a.updating.Lock()
	blocker, err = change()
	a.updating.Unlock()
	shm.CrashPoint("tables.changed")
	lock.Release(a.slot)
	if blocker != a.slot {
		patience = dyingPatience
	}
	return blocker, patience, err
}
