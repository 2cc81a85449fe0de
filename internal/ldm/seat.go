package ldm

import (
	"fmt"
	"iter"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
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

func (v *view) holder(seat int) seatHolder { return seatHolder(v.seats[seat].holder.Load()) }

// holders yields the seats that read q.
func (v *view) holders(q int) iter.Seq2[int, seatHolder] {
	return func(yield func(int, seatHolder) bool) {
		if h := v.holder(q); h != 0 && !yield(q, h) {
			return
		}
		for seat := len(v.zlus); seat < len(v.seats); seat++ {
			if h := v.holder(seat); h != 0 && h.queue() == q && !yield(seat, h) {
				return
			}
		}
	}
}

// otherHolder returns the holder of any seat of q but except, or 0.
func (v *view) otherHolder(q, except int) seatHolder {
	for seat, h := range v.holders(q) {
		if seat != except {
			return h
		}
	}
	return 0
}

// sit gives p a seat at its name's queue, making that if need be. It needs the
// table lock. The seat is taken first, so it is the journal of what follows.
func (a *Attachment) sit(p *Program, opts OpenOptions) (blocker int, err error) {
	q := nobody
	if p.name != "" {
		q, _ = a.findName(p.name)
	}
	exists := q != nobody
	switch {
	case !exists:
		if q = a.freeQueue(); q == nobody {
			return nobody, ErrFull.because(fmt.Errorf(
				"all %d program ZLUs are in use; delete some, or raise Program-ZLU in the answer file", len(a.zlus)))
		}
	case a.ident(q)&identTopic != opts.kind:
		return nobody, otherKind(p.name, opts.kind)
	case opts.New:
		return nobody, ErrExists.because(fmt.Errorf("there is a program named %q already; choose another name, or delete it", p.name))
	}
	// Holders are either one, or all shared.
	if h := a.otherHolder(q, nobody); h != 0 && (!h.shared() || !opts.Shared) {
		return h.slot(), ErrBusy.because(fmt.Errorf("%q is being read by %s; close it there, "+
			"or have every reader open it as shared", p.name, a.describe(h.slot())))
	}
	seat := q
	for spare := len(a.zlus); a.holder(seat) != 0; spare++ {
		if seat = spare; seat == len(a.seats) {
			return nobody, ErrFull.because(fmt.Errorf("the system has its most extra shared readers, %d; close some", seat-len(a.zlus)))
		}
	}
	a.seats[seat].holder.Store(uint64(newSeatHolder(a.slot, q, opts.Shared)))
	shm.CrashPoint("open.seated")
	if !exists {
		a.found(q, p.name, opts.kind, a.block.Header().HPQLIM)
	}
	if opts.Limit != 0 {
		a.setLimit(q, opts.Limit)
	}
	atomic.StoreInt32(&a.zlus[q].ZOWNER, a.self.pid.Load())
	p.queue, p.seat, p.addr = q, seat, a.addrOf(q, a.ident(q))
	return nobody, nil
}

func (v *view) freeQueue() int {
	for q := range v.zlus {
		if v.ident(q).free() && v.otherHolder(q, nobody) == 0 {
			return q
		}
	}
	return nobody
}

func (v *view) setLimit(q, limit int) {
	header := &v.queues[q]
	header.limit.Store(uint32(limit))
	shm.CrashPoint("limit.stored")
	header.epoch.Add(1)
	v.signal(&header.room)
}

// vacate frees a seat of the caller's, or of a slot that it is reaping, and ends
// the queues that end with it.
func (a *Attachment) vacate(seat int) {
	if replies := len(a.zlus) + seat; !a.ident(replies).free() {
		a.retire(replies)
	}
	if q := a.holder(seat).queue(); q < len(a.zlus) {
		if id := a.ident(q); id.free() || id.is(identDying|identAnonymous) {
			a.retire(q)
		}
		var pid int32
		if h := a.otherHolder(q, seat); h != 0 && a.present(h.slot()) {
			pid = a.slots[h.slot()].pid.Load()
		}
		atomic.StoreInt32(&a.zlus[q].ZOWNER, pid)
	}
	shm.CrashPoint("close.vacating")
	a.seats[seat].holder.Store(0)
}

// retire ends queue q, of which the caller has the only seat.
func (a *Attachment) retire(q int) {
	id := a.ident(q)
	a.idents[q].Store(uint64(id.only(identDying)))
	shm.CrashPoint("delete.dying")
	a.flush(q)
	if q < len(a.zlus) {
		a.zlus[q] = tables.ZLU{}
	}
	shm.CrashPoint("delete.flushed")
	a.idents[q].Store(uint64(id.only(0)))
}

// flush throws away the backlog of q, which takes no new senders and has no
// reader at work.
func (a *Attachment) flush(q int) {
	header := &a.queues[q]
	header.flushes.Add(1)
	header.epoch.Add(1)
	for i, s := range a.lanesOf(q) {
		for ; s.feeds(q) && !a.condemn(i, s); s = a.laneState(i) {
			shm.Pause()
		}
		shm.CrashPoint("delete.lane")
	}
	var e entry
	for n := range a.traysUsed() {
		if owner := a.trayOwner(n); owner.phase() == trayStray && owner.queue() == q && a.ownTray(n, owner, q) {
			if a.loadTray(n, &e) == nil {
				a.discard(&e)
			}
			a.trays[n].content.Store(0)
			a.abandonTray(n)
		}
	}
	a.control.retirements.Add(1)
	a.signal(&a.control.retired)
	a.signal(&a.control.freed)
	a.signal(&header.room)
}

// condemn empties lane i and cuts it off from its queue, unless its state is no
// longer s. A live sender may be writing its ring, so only it can free that.
func (a *Attachment) condemn(i int, s laneState) bool {
	if s.phase() == laneOrphan {
		return a.freeLane(i, s)
	}
	_ = a.drain(i, s) // What damage leaves behind goes with the lane.
	if !a.swapLane(i, s, s.become(laneCondemned, s.owner())) {
		return false
	}
	shm.CrashPoint("delete.condemned")
	if a.present(s.owner()) {
		a.slots[s.owner()].chores.Ring()
	}
	return true
}

// reroute makes every sender resolve its address again.
func (v *view) reroute() {
	for q := range v.queues {
		if !v.ident(q).free() {
			v.queues[q].epoch.Add(1)
			v.signal(&v.queues[q].room)
		}
	}
	v.signal(&v.control.freed)
}
