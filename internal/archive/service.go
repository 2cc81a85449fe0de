package archive

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Service is the monitor's part: it keeps one writer going for each archive in the tables.
type Service struct {
	a       *Archives
	data    disk.FS
	log     *slog.Logger
	writers [maxArchives]*writer // The newest for each entry.
}

// Open recovers every archive. The caller must have the data folder to itself, and must call Run or Close.
// It fails if an archive's last file is damaged or of a later release. Other trouble with the disk is left to Run.
func (a *Archives) Open(data disk.FS, log *slog.Logger) (*Service, error) {
	s := &Service{a: a, data: data, log: log}
	var list []listed
	if err := a.core.Query(func(tables queue.Snapshot) error { list = a.all(tables); return nil }); err != nil {
		return nil, err
	}
	for _, l := range list {
		if l.removing {
			continue
		}
		w := s.newWriter(l)
		s.writers[l.index] = w
		if err := w.begin(); errors.Is(err, errs.Damaged) || errors.Is(err, errs.Revision) {
			s.Close()
			return nil, fmt.Errorf("archive %q: %w", l.Name, err)
		}
	}
	return s, nil
}

// Close closes the files of a Service that is not running. A second Close does nothing.
func (s *Service) Close() {
	for _, w := range s.writers {
		if w != nil {
			w.close()
		}
	}
}

// Run writes the archives until ctx ends, the attachment is closed or the system stops. The error says which.
// Before it returns it writes what is queued, if it can.
func (s *Service) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer s.Close()
	defer running.Wait()
	defer cancel()
	for {
		var changed []listed
		err := s.a.core.Await(ctx, 0, func() (bool, error) {
			err := s.a.core.Inspect(func(tables queue.Snapshot) error {
				changed = slices.DeleteFunc(s.a.all(tables), func(l listed) bool {
					w := s.writers[l.index]
					return w != nil && w.revision == l.revision && w.stop != nil
				})
				return nil
			})
			return len(changed) > 0, err
		}, &s.a.control.changed)
		if err != nil {
			return err
		}
		for _, l := range changed {
			s.start(ctx, l, &running)
		}
	}
}

// start runs a writer for an entry as it is now, after the one for the entry as it was has ended.
func (s *Service) start(ctx context.Context, l listed, running *sync.WaitGroup) {
	old, w := s.writers[l.index], s.newWriter(l)
	switch {
	case old == nil:
	case old.stop != nil:
		old.stop()
	case old.revision == l.revision: // Open has made it.
		old, w = nil, old
	default:
		old.close()
		old = nil
	}
	s.writers[l.index] = w
	ctx, w.stop = context.WithCancel(ctx)
	running.Go(func() {
		defer close(w.ended)
		if old != nil {
			<-old.ended
		}
		w.run(ctx)
	})
}

// explain gives an error from an archive's files its kind, and its remedy.
func explain(err error, data disk.FS) error {
	switch damage, damaged := errors.AsType[*disk.Damage](err); {
	case err == nil:
		return nil
	case damaged:
		return errs.Damaged.Errorf("%s is damaged at offset %d: %w; restore it from a copy, or end the monitor and run zmon salvage %s",
			damage.Path, damage.Offset, damage.Err, data.Path("."))
	case errors.Is(err, disk.ErrNewer):
		return errs.Revision.Wrap(err)
	}
	return errs.Unavailable.Wrap(err)
}
