package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/internal/util/wholefile"
)

// StopAndSave writes the whole state of a system to the file at path, and then removes the system.
func StopAndSave(ctx context.Context, at queue.Location, path string, remark monitor.Remark) error {
	if target, err := os.Stat(path); err == nil {
		if segment, err := os.Stat(at.Path); !target.Mode().IsRegular() || err == nil && os.SameFile(target, segment) {
			return fmt.Errorf("%q is not an ordinary file, or is the system itself; give --save the name of a file to make or replace", path)
		}
	}
	return remove(at, false, remark, func(core *ldm.Attachment) error {
		var s *queue.Saving
		err := whileWritten(core, true, func() (err error) { // So that the folder agrees with the save, if it can.
			s, err = core.StopAndSave(ctx, func(s *queue.Saving) error { return wholefile.Write(path, 0o600, s.Encode) })
			return err
		})
		if s == nil && !errors.Is(err, errs.SystemDown) {
			return fmt.Errorf("%w\nsystem %q has not been stopped, and has lost nothing", err, at.System)
		} else if s == nil {
			return err
		}
		contents := monitor.Count(s.Messages-s.Retained, "message")
		if s.Retained > 0 {
			contents += fmt.Sprintf(" queued and %d retained by topics", s.Retained)
		}
		remark(fmt.Sprintf("stopped system %q and saved it, with %s, to %q", at.System, contents, path))
		if s.Dropped > 0 {
			remark(monitor.Count(s.Dropped, "message") + " in anonymous queues or on the way to callers ended with the system, and will be counted as discarded")
		}
		return err
	})
}

// readSave returns the save that files name, or nil if they name none. A pipe never counts as a save, because
// checking would consume its first bytes.
func readSave(files []string) (*queue.Save, error) {
	for _, path := range files {
		if !isSave(path) {
			continue
		} else if len(files) > 1 {
			return nil, fmt.Errorf("%q is a save, which cannot be combined with other files; name it alone", path)
		}
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		return queue.ParseSave(path, data)
	}
	return nil, nil
}

// isSave reports whether a file starts as a save does. An unreadable file does not: it goes to the
// configuration compiler, which reports the error.
func isSave(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }() // It was only read.
	start, _ := io.ReadAll(io.LimitReader(f, int64(len(saved.Magic))))
	return string(start) == saved.Magic
}

// restore makes a system from a save, with the given sizes. If none is given for the pool, it has its saved
// size, or more if need be: messages do not always pack as tightly the second time.
func restore(at queue.Location, save *queue.Save, sizes Sizes, group int, log *slog.Logger) error {
	if err := save.RaiseQueues(sizes.Queues); err != nil {
		return fmt.Errorf("--queues: %w", err)
	}
	pool := sizes.Pool
	if pool != 0 {
		save.SetPool(pool)
	}
	for was := save.Pool(); ; {
		err := ldm.Restore(at, save, group)
		larger := save.Pool() + save.Pool()/4
		switch full := errors.Is(err, errs.Full); {
		case full && pool == 0 && larger <= math.MaxUint32:
			save.SetPool(uint32(larger))
			continue
		case full:
			return fmt.Errorf("what was saved does not fit in a pool of %s; give --pool a larger size", monitor.Size(int64(save.Pool())))
		case err == nil && save.Pool() != was:
			log.Warn(fmt.Sprintf("what was saved did not fit in its pool of %s again, so that now has %s",
				monitor.Size(int64(was)), monitor.Size(int64(save.Pool()))), logging.Event("configuration"))
		}
		return err
	}
}
