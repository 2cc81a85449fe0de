package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/shm"
)

// This file is the life of an archive's writer: how it begins, tries again after trouble, and removes its archive.
// batch.go is its work.

const (
	// After trouble, a writer waits for a time that doubles from the first to the second.
	minRetryDelay, maxRetryDelay = 10 * time.Millisecond, time.Second
	// removalPatience is how long a removal waits for the tables to reach the disk. It cannot wait for good,
	// since it may be what makes room for them.
	removalPatience = 2 * time.Second
)

// A writer serves one revision of an archive's entry, in one goroutine.
type writer struct {
	*Service
	listed
	state *state
	stop  func() // Nil until it has been started.
	ended chan struct{}

	files   *store.Writer
	program *queue.Program
	drain   *queue.Drain
	trouble string // As last shown.

	written []queue.Progress // The messages that are on disk, and still queued.
	gaps    []gap            // That are not yet on disk, in order.
	topics  map[msg.Addr]string
	note    []byte
	saves   uint64 // What control.saves was when the system was last seen to run.
}

func (s *Service) newWriter(l listed) *writer {
	return &writer{Service: s, listed: l, state: &s.a.control.states[l.index], ended: make(chan struct{}), topics: map[msg.Addr]string{}}
}

func (w *writer) run(ctx context.Context) {
	defer w.close()
	work := w.serve
	if w.removing {
		work = w.remove
	}
	for delay := minRetryDelay; ; delay = min(2*delay, maxRetryDelay) {
		began := clock.Now()
		err := work(ctx)
		if err == nil || ctx.Err() != nil || errors.Is(err, errs.SystemDown) || errors.Is(err, errs.Closed) {
			break
		} else if clock.Now()-began > 10*maxRetryDelay {
			delay = minRetryDelay
		}
		w.report(err)
		sleep(ctx, delay)
	}
	if w.drain != nil {
		w.writeRest(ctx)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func (w *writer) close() {
	if w.files != nil {
		w.files.Close()
		w.publish()
	}
	if w.program != nil {
		w.program.Close()
	}
	w.files, w.program, w.drain = nil, nil, nil
}

// report shows and logs why the archive cannot be written or, with nil, that it can.
func (w *writer) report(err error) {
	text := ""
	if err != nil {
		text = err.Error()
	}
	if text == w.trouble && (text != "" || w.state.troubleSize.Load() == 0) {
		return
	} else if w.trouble == "" && err != nil {
		w.log.Error(fmt.Sprintf("archive %q cannot be written: %s", w.Name, text), logging.Fault("archive_failed", w.Name), "archive", w.Name)
	} else if w.trouble != "" && err == nil {
		w.log.Info(fmt.Sprintf("archive %q is being written again", w.Name), logging.Event("archive_resumed"), "archive", w.Name)
	}
	w.trouble = text
	w.state.setTrouble(text)
	w.state.failed.Store(w.revision)
	w.a.core.Signal(&w.state.advanced)
}

// openFiles recovers the archive's files, and lets readers at them.
func (w *writer) openFiles() error {
	var told uint64
	opened := w.state.id.Load() == w.id
	if opened {
		told = w.state.next.Load()
	}
	files, lost, err := store.Open(w.data, w.Name, told, store.Options{MaxAge: w.MaxAge, MaxSize: w.MaxSize, Now: clock.WallNow})
	if err != nil {
		return explain(err, w.data)
	} else if lost > 0 {
		w.log.Error(fmt.Sprintf("archive %q has lost messages %d to %d, which were on disk; its readers will find a gap there. Check the disk, "+
			"and whatever else changes %s", w.Name, told-lost, told-1, w.data.Path(".")), logging.Fault("archive_lost", w.Name), "archive", w.Name)
	}
	w.files = files
	if w.publish(); !opened {
		w.state.consumed.Store(files.Summary().Next) // A queue in a new segment has nothing that is on disk.
		shm.CrashPoint("archive.opening")
		w.state.id.Store(w.id)
	}
	w.a.core.Signal(&w.state.advanced)
	return nil
}

// publish shows readers and onlookers what is on disk.
func (w *writer) publish() {
	s, now := w.state, w.files.Summary()
	s.first.Store(now.First)
	s.bytes.Store(now.Bytes)
	s.missed.Store(now.Missed)
	s.current.Store(now.Current)
	if s.next.Swap(now.Next) != now.Next { // The commit; pairs with the load in Reader.look.
		w.a.core.Signal(&s.advanced)
	}
}

func (w *writer) openQueue() (err error) {
	if w.program == nil {
		w.program, err = w.a.core.Open(QueuePrefix+w.Name, queue.OpenOptions{Drained: true})
	}
	return err
}

// begin opens the files and the queue, finishes what a killed monitor had begun, and subscribes. Each step can be repeated.
func (w *writer) begin() error {
	if w.files == nil {
		if err := w.openFiles(); err != nil {
			return err
		}
	}
	if err := w.openQueue(); err != nil {
		return err
	}
	w.state.queue.Store(uint64(w.program.Addr()))
	stat, err := w.program.Stat()
	if err != nil {
		return err
	}
	// After a power cut the queue's count of missed messages may be behind the files'.
	w.state.missedBase.Store(max(w.state.missedBase.Load(), int64(w.files.Summary().Missed-stat.Missed)))
	drain := w.program.Drain()
	if w.state.consumed.Load() != w.state.next.Load() {
		drain.Consume(parseProgress(w.files.Note()))
		w.state.consumed.Store(w.state.next.Load())
	}
	w.state.busy.Store(0)
	if err := w.subscribe(); err != nil {
		return err
	}
	shm.CrashPoint("archive.subscribed")
	w.drain = drain
	w.report(nil)
	w.state.applied.Store(w.revision)
	w.a.core.Signal(&w.state.advanced)
	return nil
}

// subscribe subscribes the queue, unless that has been done. Doing it again would need room in the pool,
// which only this writer may be able to make.
func (w *writer) subscribe() error {
	want := pubsub.Pattern{Subscriber: queue.Subscriber{Addr: w.program.Addr(), Lossy: w.Lossy}, Text: w.Pattern}
	var list []pubsub.Pattern
	err := w.a.core.Query(func(s queue.Snapshot) (err error) { list, err = w.a.pubsub.Patterns(s); return err })
	if err != nil || slices.Contains(list, want) {
		return err
	}
	return w.a.pubsub.SubscribePattern(want.Text, want.Subscriber)
}

// remove deletes the archive's queue, its files and lastly its entry. Each step can be repeated.
func (w *writer) remove(ctx context.Context) error {
	core := w.a.core
	if err := w.deleteQueue(); err != nil {
		return err
	}
	shm.CrashPoint("archive.unqueued")
	if err := store.Shrink(w.data, w.Name); err != nil {
		return err
	}
	// The last file has the numbering. It stays until a power cut can no longer bring the archive back.
	patient, cancel := context.WithTimeout(ctx, removalPatience)
	defer cancel()
	if err := core.FlushTables(patient); err != nil && !errors.Is(err, context.DeadlineExceeded) {
		return err
	} else if err := store.Delete(w.data, w.Name); err != nil {
		return err
	}
	w.state.id.Store(0)
	w.state.busy.Store(0)
	w.state.missedBase.Store(0)
	w.state.setTrouble("")
	shm.CrashPoint("archive.erased")
	defer core.Signal(&w.state.advanced)
	return core.Amend(func(edit *queue.Edit) error {
		queue.Set(edit, &w.a.control.entries[w.index], entry{})
		return nil
	})
}

// deleteQueue deletes the archive's queue and its subscription. It does not make one only to delete it,
// since the system may have no ZLU to spare.
func (w *writer) deleteQueue() error {
	var exists bool
	err := w.a.core.Query(func(queue.Snapshot) error {
		for q := range w.a.core.Queues() {
			exists = exists || w.a.core.QueueName(w.a.core.AddrAt(q)) == QueuePrefix+w.Name
		}
		return nil
	})
	if err != nil || !exists {
		return err
	} else if err := w.openQueue(); err != nil {
		return err
	}
	_ = w.a.pubsub.UnsubscribePattern(w.Pattern, w.program.Addr()) // If the pool has no room for this, a sweep does it later.
	return w.program.Delete()
}
