package durable

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"syscall"
	"time"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/internal/wal"
)

const (
	// Readers do not say when they acknowledge, so while there is a backlog the Writer looks this often.
	pollEvery = 200 * time.Millisecond
	// maxSyncDelay is the longest that anything written waits for a sync.
	maxSyncDelay = 50 * time.Millisecond
	// gatherTime is how long messages that nobody waits for are left to gather, once they come in a stream.
	gatherTime = 200 * time.Microsecond
	// sealAfter is how long after a sync an idle Writer vouches for it.
	sealAfter = 10 * time.Millisecond

	// patience is ample for a commit or a change to the tables, unless its process is stopped.
	patience = 2 * time.Second

	minRetry = 20 * time.Millisecond // After a failure of the disk.
	maxRetry = time.Second
)

// A Writer writes one system's data folder, whose lock the caller has. It belongs to one goroutine.
type Writer struct {
	a       *ldm.Attachment
	fs      disk.FS
	logger  *slog.Logger
	scribe  *queue.Scribe
	memos   msg.Addr
	current *series // Nil after a failure.
	failure string  // What was last logged of that.
}

// Start makes the caller the system's scribe, and writes all that the system has to the folder, in place of what was there.
// If only the disk fails it returns a Writer too, whose Run tries again.
func Start(ctx context.Context, a *ldm.Attachment, fs disk.FS, logger *slog.Logger) (*Writer, error) {
	scribe, err := a.BecomeScribe()
	if err != nil {
		return nil, err
	}
	w := &Writer{a: a, fs: fs, logger: logger, scribe: scribe, memos: a.SystemAddr(queue.MemoQueue)}
	return w, w.round(ctx, false)
}

// round writes one, after starting a new series if need be. If the disk fails, the error says what that means for users.
func (w *Writer) round(ctx context.Context, idle bool) (err error) {
	if w.current == nil {
		err = w.begin(ctx)
	} else {
		err = w.current.round(ctx, idle)
	}
	return w.check(err)
}

func (w *Writer) begin(ctx context.Context) error {
	if err := ForgetStop(w.fs); err != nil {
		return err
	}
	log, err := wal.Begin(w.fs, ownerOf(w.a).encode())
	if err != nil {
		return err
	}
	w.current = &series{Writer: w, group: newGroup(log), lanes: map[int]*lane{}, checkpoint: newCheckpoint()}
	for tries, start := 0, clock.Now(); err == nil && !w.current.counts; tries++ {
		if err = w.current.round(ctx, false); tries < 3 { // These have the backlog to write, however long that takes.
			start = clock.Now()
		} else if err == nil && !w.current.counts {
			err = w.giveWay(ctx, start)
		}
	}
	return err
}

// giveWay waits a moment for a process that is half way through a change. It fails if that has gone on too long since start.
func (w *Writer) giveWay(ctx context.Context, start time.Duration) error {
	if clock.Now()-start > patience {
		return errors.New("a process has been stopped half way through a commit or a change to the tables; continue it or kill it")
	}
	time.Sleep(time.Millisecond)
	w.a.Reclaim(nil) // It may have died.
	return ctx.Err()
}

// check ends the series if err is not nil. What a failed sync has left on disk is unknown, and syncing again would not tell.
func (w *Writer) check(err error) error {
	if err == nil {
		if w.failure != "" {
			w.failure = ""
			w.logger.Info(fmt.Sprintf("the data folder %s is being written again", w.fs.Path(".")), logging.Event("disk_recovered"))
		}
		return nil
	}
	if w.current != nil {
		_ = w.current.log.Close() // It has failed already.
		w.current = nil
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	} else if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		_ = w.fs.Remove(spareName) // It may have gone before.
	}
	err = fmt.Errorf("durable queues take no messages, since the data folder cannot be written: %w", err)
	if w.scribe.Fail(err.Error()); w.failure == "" {
		w.failure = err.Error()
		w.logger.Error(w.failure, logging.Fault("disk_failed", ""))
	}
	return err
}

// Run writes the folder until ctx ends or the system stops, and returns which. Finish must follow.
func (w *Writer) Run(ctx context.Context) error {
	for retry := minRetry; ; {
		idle, err := false, error(nil)
		if w.current == nil {
			end := clock.Now() + retry
			err = w.a.Await(ctx, minRetry, func() (bool, error) { return clock.Now() >= end, nil })
			retry = min(2*retry, maxRetry)
		} else {
			retry = minRetry
			idle, err = w.await(ctx)
		}
		if err != nil {
			return err
		}
		_ = w.round(ctx, idle) // A failure has been logged and shown, and the next round tries again.
	}
}

// await waits until another round is due, and reports whether nothing but time has made it so.
func (w *Writer) await(ctx context.Context) (idle bool, err error) {
	s := w.current
	if s.arrived > 1 && s.unsynced {
		if _, err := w.scribe.Await(ctx, max(min(gatherTime, s.syncBy-clock.Now()), 1), true); err != nil {
			return false, err
		}
	}
	var timeout time.Duration
	switch {
	case s.checkpoint != nil:
		timeout = time.Millisecond
	case s.unsynced:
		timeout = max(s.syncBy-clock.Now(), 1)
	default:
		if work, err := w.scribe.Await(ctx, sealAfter, false); work || err != nil {
			return false, err
		} else if w.check(s.log.Seal()) != nil {
			return false, nil
		} else if s.backlogged() || s.log.Size() > limits.idleSlack && !s.wasIdle {
			timeout = pollEvery
		}
	}
	if s.tables.stale {
		timeout = clock.Sooner(timeout, max(s.tables.restUntil-clock.Now(), 1))
	}
	work, err := w.scribe.Await(ctx, timeout, false)
	s.wasIdle = !work
	return !work, err
}

// Finish writes a last round, and closes the log. If the system has been stopped it also records that, so that
// a start can tell which messages no reader has had.
func (w *Writer) Finish(ctx context.Context) error {
	stopped := w.a.Down() // Before the round, since readers take nothing from then on.
	w.scribe.AskForTables()
	err := w.round(ctx, false)
	if err == nil {
		err = w.check(errors.Join(w.current.log.Seal(), w.current.log.Sync()))
	}
	if err == nil && stopped {
		err = w.check(noteStop(w.fs, w.a.SaveStamp()))
	}
	if err != nil {
		return err
	}
	return w.current.log.Close()
}
