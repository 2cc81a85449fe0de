package queue

import (
	"errors"
	"io/fs"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/shm"
)

// Down reports whether the system has been stopped. It is also true after Close, which leaves zeros to be read.
func (v *View) Down() bool { return v.control.state.Load() == systemGone }

// confirmRunning returns nil if the system takes traffic. If another process is deciding whether
// the system can be stopped without loss, or is saving it, this makes it start again.
func (v *View) confirmRunning() error {
	for {
		switch state := v.control.state.Load(); {
		case state == systemGone:
			return errs.SystemDown
		case state >= systemFrozen:
			if v.control.state.CompareAndSwap(state, state|systemDisturbed) {
				return nil
			}
		case state == systemRunning || v.control.state.CompareAndSwap(state, systemRunning):
			return nil
		}
	}
}

// A StopPolicy says what may be given up to stop a system.
type StopPolicy int

// The policies, most careful first.
const (
	StopIfUnused StopPolicy = iota // Nothing queued that is not on disk, and nobody else attached.
	StopIfEmpty                    // Nothing queued that is not on disk.
	StopAndDiscard
)

// A Census is what a stop found.
type Census struct {
	Stopped        bool
	Queued         int  // Messages.
	Delayed        int  // Those of them that are put off until later.
	Durable        int  // Those of Queued that the data folder has, or will have.
	DelayedDurable int  // Those of Delayed, likewise.
	Unsynced       bool // It does not have all of them yet, or all that a Drain is to write.
	Attached       int  // Other attachments.
}

// Stop ends the system and removes its segment, if policy allows. No send that
// returns nil is missed: a sender that overlaps the count makes it start again.
func (a *Attachment) Stop(policy StopPolicy) (c Census, err error) {
	if err := a.Enter(true); err != nil {
		return c, err
	}
	defer a.Leave()
	a.recoverDead()
	state, stopping := &a.control.state, systemStopping+uint32(a.slot)
	for try := 0; !c.Stopped; try++ {
		if try == 100 {
			return c, errs.Busy.New("messages keep being sent; stop the senders first, or discard what they send")
		}
		if slot, saving := a.saver(); saving && a.checkFreeze() != nil {
			return c, errs.Busy.Errorf("%s is saving the system, and will then stop it; wait for that, or kill it", a.describeSlot(slot))
		} else if err := a.confirmRunning(); err != nil {
			return c, err
		}
		if !state.CompareAndSwap(systemRunning, stopping) {
			continue
		}
		shm.CrashPoint("stop.announced")
		a.disk.saveStamp.Store(0)
		a.invalidateRoutes()
		biased.Barrier()
		c = a.census()
		if (c.Queued > c.Durable || c.Unsynced) && policy < StopAndDiscard || c.Attached > 0 && policy < StopIfEmpty {
			state.CompareAndSwap(stopping, systemRunning)
			return c, nil
		}
		shm.CrashPoint("stop.counted")
		if c.Stopped = state.CompareAndSwap(stopping, systemGone); !c.Stopped && policy == StopAndDiscard {
			c.Stopped = state.Swap(systemGone) != systemGone
		}
		if !c.Stopped {
			time.Sleep(time.Millisecond)
		}
	}
	return c, a.finishStop()
}

func (a *Attachment) finishStop() error {
	shm.CrashPoint("stop.decided")
	a.invalidateLanes()
	a.invalidateRoutes()
	a.wakeAll()
	return a.segment.Remove()
}

func (a *Attachment) census() (c Census) {
	count := func(q, n int) {
		if c.Queued += n; q < len(a.zlus) && a.queueState(q).is(queueDurable) {
			c.Durable += n
		}
	}
	for i := range a.lanesUsed() {
		s, l := a.laneState(i), &a.lanes[i]
		if !s.feeds(s.queue()) {
			continue
		}
		n := a.backlogOf(l)
		if n == 0 && a.hasMessage(i) { // Its sender has yet to move the tail.
			n = 1
		}
		switch q := s.queue(); {
		case n == 0:
		case q == a.indexOf(MemoQueue), q < len(a.zlus) && a.queueState(q).is(queueDrained):
			c.Unsynced = true
		default:
			count(q, n)
			c.Unsynced = c.Unsynced || q < len(a.zlus) && a.withheld(q, i, l.cursorAt().Count()+uint32(n-1))
		}
	}
	for n := range a.claimSlotsUsed() { // After the lanes, since that is the way that messages move.
		if a.claimContent(n).phase() == claimFull {
			count(a.claimOwner(n).queue(), 1)
		}
	}
	for block, owner := range a.pool.Held() { // After the lanes too.
		if o := blockOwner(owner); o.stored() && StoredKind(o.kind()) != Retained {
			if c.Queued++; StoredKind(o.kind()) == Delayed {
				if c.Delayed++; block.Size >= storedHeader && a.Note(storedIn(block, owner)).Short&Logged != 0 {
					c.Durable++
					c.DelayedDurable++
				}
			}
		}
	}
	if a.HeldBytes() != 0 {
		for r := range a.references {
			if r.Chain != nil {
				c.Queued += int(r.Chain.QNMSG)
			}
		}
	}
	c.Unsynced = c.Unsynced || a.disk.lag() != 0
	for i := range a.Slots {
		if i != a.slot {
			c.Attached++
		}
	}
	return c
}

// removeStopped removes a segment whose stopper died before doing so.
func (y Assembly) removeStopped(at Location) error {
	a, err := y.open(at, true)
	if errors.Is(err, errs.SystemDown) {
		return nil
	} else if err != nil {
		return err
	}
	if a.Down() {
		a.wakeAll()
		err = a.segment.Remove()
	}
	return errors.Join(err, a.segment.Close())
}

// Remove unlinks a segment that cannot be attached: one that is stopped, damaged
// or of another revision. Processes that have it mapped are not told.
func Remove(at Location) error {
	segment, err := shm.Open(at.Path, true)
	if errors.Is(err, fs.ErrNotExist) {
		return at.notRunning()
	} else if err != nil {
		return errs.Unavailable.Wrap(err)
	}
	return errors.Join(segment.Remove(), segment.Close())
}
