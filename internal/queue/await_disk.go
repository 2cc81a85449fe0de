package queue

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A durable send can wait twice. Before its commit it waits, as it would for room, while the scribe is away, in trouble
// or too far behind, and giving up then sends nothing. After its commit it waits for the sync, if its queue is Synced.

// diskPatience is how long a call that has no context to end it waits for a sync, unless it is sure that none is coming.
const diskPatience = 10 * time.Second

var (
	errNoScribe = &errs.Shortage{Want: errs.WantDisk, Err: errs.Full.New(
		"durable queues take messages only while the monitor runs; start it with \"zmon start\"")}
	errDiskBehind = &errs.Shortage{Want: errs.WantDisk, Err: errs.Full.New(
		"the data folder is further behind than the queue allows; wait for the disk, continue the monitor if it is stopped, or allow more time")}
)

func (a *Attachment) hasScribe() bool {
	slot := a.Holder(ScribeRole)
	return slot >= 0 && a.isAlive(slot)
}

// lag returns the age of the oldest commit that is not on disk, or 0.
func (d *diskState) lag() time.Duration {
	oldest := d.unseen.Load() // First, since a time moves from here to unsynced.
	if oldest = msg.Sooner(oldest, d.unsynced.Load()); oldest == 0 {
		return 0
	}
	return time.Duration(max(clock.WallNow()-oldest, 1))
}

// diskShortage returns why nothing can reach the disk just now, or nil.
func (a *Attachment) diskShortage() *errs.Shortage {
	if !a.hasScribe() {
		return errNoScribe
	} else if a.disk.trouble.length.Load() == 0 {
		return nil
	}
	text, last := a.disk.trouble.String(), a.lastTrouble.Load()
	if last == nil || last.Error() != text { // Waiters tell shortages apart by their addresses.
		last = &errs.Shortage{Want: errs.WantDisk, Err: errs.Full.New(text)}
		a.lastTrouble.Store(last)
	}
	return last
}

// CheckDisk fails with a shortage if a commit that is made now could not be given a Durability.
func (a *Attachment) CheckDisk(d Durability) error {
	if d == 0 {
		return nil
	} else if shortage := a.diskShortage(); shortage != nil {
		return shortage
	} else if d > 0 && a.disk.lag() > time.Duration(d) {
		return errDiskBehind
	}
	return nil
}

// withDiskCause adds to the error of a context that has ended what the send was waiting for, if that was the disk.
func withDiskCause(ended, shortage error) error {
	if s, ok := errors.AsType[*errs.Shortage](shortage); ok && s.Want == errs.WantDisk {
		return fmt.Errorf("%w, and nothing was sent: %s", ended, s.Error())
	}
	return ended
}

// wakeScribe follows a commit to a durable queue, and a fence. It returns the round that the committer must wait for, or 0.
func (v *View) wakeScribe(durability Durability) SyncRound {
	d := v.disk
	if d.unseen.Load() == 0 {
		d.unseen.CompareAndSwap(0, clock.WallNow())
	}
	shm.CrashPoint("durable.dated")
	if durability == Synced {
		return v.AskForSync()
	}
	v.signal(&d.work)
	return 0
}

// A SyncRound is one of the scribe's, by its number. Each begins after the last has ended.
type SyncRound uint64

// AskForSync returns the round that will put on disk all that has been committed. The caller must have entered.
func (v *View) AskForSync() SyncRound {
	d := v.disk
	round := d.begun.Load() + 1
	raise64(&d.asked, round)
	shm.CrashPoint("durable.asked")
	v.signal(&d.work)
	v.signal(&d.hurry)
	return SyncRound(round)
}

// askForTables is AskForSync for a round that also writes any change to the tables.
func (v *View) askForTables() SyncRound {
	v.disk.tablesAsked.Add(1)
	return v.AskForSync()
}

func raise64(word *atomic.Uint64, to uint64) {
	for old := word.Load(); old < to && !word.CompareAndSwap(old, to); {
		old = word.Load()
	}
}

// OnDisk reports whether a round is over, and synced. Round 0 always is.
func (v *View) OnDisk(r SyncRound) bool { return v.disk.synced.Load() >= uint64(r) }

// AwaitRound waits until a round is on disk. Its error matches errs.NotSynced, and also what ended the wait.
func (a *Attachment) AwaitRound(ctx context.Context, r SyncRound) error {
	return a.awaitDisk(ctx, true, func() bool { return a.OnDisk(r) })
}

// awaitDisk waits until done reports true. Unless it is patient, it gives up as soon as nothing can reach the disk.
func (a *Attachment) awaitDisk(ctx context.Context, patient bool, done func() bool) error {
	var cause *errs.Shortage
	err := a.Await(ctx, 0, func() (bool, error) {
		if done() {
			return true, nil
		} else if cause = a.diskShortage(); cause != nil && !patient {
			return false, errors.New(cause.Error()) // It must not match errs.Full, which says that nothing was sent.
		}
		return false, nil
	}, &a.disk.progress)
	switch {
	case err == nil, errors.Is(err, errs.SystemDown) && done():
		return nil
	case cause != nil && patient && ctx.Err() != nil:
		err = fmt.Errorf("%w: %s", err, cause.Error())
	}
	return errs.NotSynced.Wrap(notSynced{err})
}

type notSynced struct{ cause error }

func (e notSynced) Error() string {
	return fmt.Sprintf("what was sent is queued, but may not be on disk yet (%v); it is delivered unless the system is lost first", e.cause)
}

func (e notSynced) Unwrap() error { return e.cause }

// DiskCause returns what ended a wait for the disk, if err is from one, and otherwise err.
func DiskCause(err error) error {
	if e, ok := errors.AsType[notSynced](err); ok {
		return e.cause
	}
	return err
}

// sync follows a commit. It returns err if that is not nil, and otherwise waits for the round that the commit owes, if any.
func (a *Attachment) sync(ctx context.Context, owed SyncRound, err error) error {
	if owed == 0 || err != nil {
		return inDoubt(owed, err)
	}
	return a.AwaitRound(ctx, owed)
}

// inDoubt marks an error that has come after a commit, as the system stopped. The scribe's last round may yet have the message.
func inDoubt(owed SyncRound, err error) error {
	if owed != 0 && errors.Is(err, errs.SystemDown) {
		return errs.NotSynced.Wrap(notSynced{err})
	}
	return err
}

// trySync is sync for a call that does not wait for room, nor for a scribe to come.
func (a *Attachment) trySync(owed SyncRound, err error) error {
	if owed == 0 || err != nil {
		return inDoubt(owed, err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), diskPatience)
	defer cancel()
	return a.awaitDisk(ctx, false, func() bool { return a.OnDisk(owed) })
}

// Flush waits until the tables are on disk, and all that has been queued for durable queues and for Drains.
// With no data folder it does nothing.
func (a *Attachment) Flush(ctx context.Context) error { return a.flush(ctx, true, a.drainBacklog) }

// TryFlush is Flush, but does not wait for a scribe to come, nor for a log that cannot be written.
func (a *Attachment) TryFlush(ctx context.Context) error { return a.flush(ctx, false, a.drainBacklog) }

// FlushTables is Flush, but does not wait for Drains.
func (a *Attachment) FlushTables(ctx context.Context) error { return a.flush(ctx, true, noBacklog) }

func noBacklog() []Progress { return nil }

func (a *Attachment) flush(ctx context.Context, patient bool, backlog func() []Progress) error {
	if err := a.Enter(true); err != nil {
		return err
	}
	var round SyncRound
	var draining []Progress
	if a.HasDataFolder() {
		round, draining = a.askForTables(), backlog()
	}
	if a.Leave(); round == 0 {
		return nil
	}
	return a.awaitDisk(ctx, patient, func() bool {
		for len(draining) > 0 && !a.unconsumed(draining[0]) {
			draining = draining[1:]
		}
		return len(draining) == 0 && a.OnDisk(round)
	})
}

// Flush is Attachment.Flush, for a Program that is open.
func (p *Program) Flush(ctx context.Context) error {
	if err := p.CheckOpen(); err != nil {
		return err
	}
	return p.a.Flush(ctx)
}

// Settle gives a change to a queue's settings or backlog the time to reach the disk, if d is that of a durable queue.
// Should the scribe be away, the change still gets there before the queue accepts another message.
func (a *Attachment) Settle(d Durability) {
	if d != 0 {
		ctx, cancel := context.WithTimeout(context.Background(), lockPatience)
		defer cancel()
		_ = a.flush(ctx, false, noBacklog)
	}
}

// Settled is Settle for a change to the Program's queue, unless that has failed with err. It returns err.
func (p *Program) Settled(err error) error {
	if err == nil && p.a.Enter(true) == nil {
		d := p.a.durabilityOf(p.queue)
		p.a.Leave()
		p.a.Settle(d)
	}
	return err
}

// settleChanges is for Close. So a command that changes the tables has done so on disk too, by the time that it ends.
func (a *Attachment) settleChanges() {
	if a.changedTables.Load() && !a.Has(ScribeRole) {
		a.Settle(Synced)
	}
}
