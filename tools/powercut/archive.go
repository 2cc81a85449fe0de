package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/zcomrt/zcom"
)

const (
	archiveName = "TICKS"
	// archiveSize is far more than one round adds, and little enough that a long run drops many files.
	archiveSize = 3 << 20
)

func addArchive(w *worker) error {
	if _, err := w.sys.Topic(flows[ticks].to); err != nil {
		return err
	}
	return w.sys.AddArchive(w.ctx, archiveName, "ticks.>", zcom.ArchiveConfig{MaxSize: archiveSize})
}

// noteArchived fails unless m has the number that comes next, or that is 0.
func (w *worker) noteArchived(q queue, m *zcom.ArchivedMessage, next uint64) (err error) {
	if next != 0 && m.Number != next || m.Missed != 0 {
		return fmt.Errorf("lost: the archive gave number %d, with %d missed, in place of number %d", m.Number, m.Missed, next)
	} else if m.Number < w.firstTick { // It is of an earlier round.
		return nil
	}
	e := entry{Event: got, Queue: q, Value: int64(m.Number)}
	if e.ID, _, err = identify(m.Data); err == nil {
		w.note(e)
	}
	return err
}

// followArchive starts a little way back, and goes on with each new message. Whatever it sees must outlast a cut.
func followArchive(w *worker) error {
	r, err := w.sys.ReadArchiveSince(w.ctx, archiveName, time.Now().Add(-rand.N(300*time.Millisecond)))
	for next := uint64(0); err == nil; {
		var m *zcom.ArchivedMessage
		if m, err = r.Next(w.ctx); err == nil {
			err, next = w.noteArchived(archiveFollowed, m, next), m.Number+1
		}
	}
	return err
}

// replayArchive reads all that the round has added, once that has been flushed.
func (s *supervisor) replayArchive() error {
	return s.attached(func(w *worker, _ *zcom.Program) error {
		r, err := w.sys.ReadArchive(w.ctx, archiveName, s.firstTick)
		if err != nil {
			return err
		}
		for err == nil {
			var m *zcom.ArchivedMessage
			if m, err = r.TryNext(); errors.Is(err, zcom.ErrEmpty) {
				return r.Close()
			} else if err == nil {
				err = w.noteArchived(archiveReplayed, m, s.firstTick)
				s.firstTick++
			}
		}
		return errors.Join(err, r.Close())
	})
}
