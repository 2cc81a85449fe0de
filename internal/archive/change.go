package archive

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// The bounds on a Config. Smaller limits would have the monitor do little but make and delete files.
const (
	MaxName = 48
	MinAge  = time.Second
	MinSize = 1 << 20
)

// A Config is what a user chooses about an archive.
type Config struct {
	Name, Pattern string
	MaxAge        time.Duration // 0 for no limit.
	MaxSize       int64         // Likewise.
	Lossy         bool          // It misses messages rather than hold a publisher back.
}

var errTooMany = errs.Full.Errorf("the system has its most archives, %d; remove one, or give one a wider pattern", maxArchives)

// checkName refuses a name that would not do for a folder on every file system.
func checkName(name string) error {
	const plain = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"
	if name == "" || len(name) > MaxName || strings.Trim(name, plain+".-") != "" || !strings.Contains(plain, name[:1]) {
		return errs.Invalid.Errorf(`%.60q cannot name an archive, since the name is also a folder's; `+
			`use 1 to %d ASCII letters, digits, "_", "." and "-", and start with neither of the last two`, name, MaxName)
	}
	return nil
}

func (c Config) check() error {
	switch err := checkName(c.Name); {
	case err != nil:
		return err
	case c.MaxAge != 0 && c.MaxAge < MinAge:
		return errs.Invalid.Errorf("%v cannot be an archive's greatest age; use at least %v, or 0 for no limit", c.MaxAge, MinAge)
	case c.MaxSize != 0 && c.MaxSize < MinSize:
		return errs.Invalid.Errorf("%d bytes cannot be an archive's greatest size; use at least %d, or 0 for no limit", c.MaxSize, MinSize)
	}
	return pubsub.CheckPattern(c.Pattern)
}

// NotFound returns the error for a name that no archive has.
func NotFound(name string) error {
	return errs.NotFound.Errorf("there is no archive %q; zmon archive list shows those that there are", name)
}

// Add makes an archive, or gives one that has the same pattern new limits. It returns once the monitor has subscribed the
// archive, and the tables are on disk. If it fails while it waits for that, the archive stays, and Add may be repeated.
func (a *Archives) Add(ctx context.Context, c Config) error {
	if err := c.check(); err != nil {
		return err
	} else if err := a.core.Query(func(queue.Snapshot) error { return a.core.NeedDataFolder("an archive") }); err != nil {
		return err
	}
	l, err := a.enter(c)
	for err == nil && l.removing { // The old archive's files must go first.
		if err = a.awaitRemoval(ctx, l); err == nil {
			l, err = a.enter(c)
		}
	}
	if err != nil {
		return err
	}
	shm.CrashPoint("archive.added")
	a.core.Signal(&a.control.changed)
	err = a.awaitMonitor(ctx, l, func(now entry, s *state) (bool, error) {
		if now.id != l.id || now.removing != 0 {
			return true, NotFound(c.Name)
		}
		return s.applied.Load() == now.revision, nil
	})
	if err != nil {
		return err
	}
	return a.core.FlushTables(ctx)
}

// enter puts an archive in the tables, and returns it. If one of that name is being removed, it returns that instead.
func (a *Archives) enter(c Config) (l listed, err error) {
	err = a.core.Amend(func(edit *queue.Edit) error {
		switch l = a.find(edit.Snapshot, c.Name); {
		case l.removing || l.Config == c:
			return nil
		case l.id == 0:
			list := a.all(edit.Snapshot)
			for slices.ContainsFunc(list, func(other listed) bool { return other.index == l.index }) {
				l.index++
			}
			if l.index == maxArchives {
				return errTooMany
			}
		case l.Pattern != c.Pattern:
			return errs.Exists.Errorf("archive %q keeps %q already; choose another name, or remove it first", c.Name, l.Pattern)
		}
		l.Config = c
		a.put(edit, l)
		l = a.find(edit.Snapshot, c.Name)
		return nil
	})
	return l, err
}

// Remove ends an archive and deletes its messages. It returns once the monitor has done so, and the tables are on disk.
// It reports whether there was such an archive. If it fails while it waits, the archive still goes.
func (a *Archives) Remove(ctx context.Context, name string) (found bool, err error) {
	var l listed
	err = a.core.Amend(func(edit *queue.Edit) error {
		if l = a.find(edit.Snapshot, name); l.id != 0 && !l.removing {
			l.removing = true
			a.put(edit, l)
		}
		return nil
	})
	if err != nil || l.id == 0 {
		return false, err
	}
	shm.CrashPoint("archive.condemned")
	a.core.Signal(&a.control.changed)
	if err := a.awaitRemoval(ctx, l); err != nil {
		return true, err
	}
	return true, a.core.FlushTables(ctx)
}

func (a *Archives) awaitRemoval(ctx context.Context, l listed) error {
	return a.awaitMonitor(ctx, l, func(now entry, _ *state) (bool, error) { return now.id != l.id, nil })
}

// awaitMonitor waits until done is true of an archive's place in the tables. It fails if the monitor has tried to
// bring that about since the last change, and could not.
func (a *Archives) awaitMonitor(ctx context.Context, l listed, done func(entry, *state) (bool, error)) error {
	s := &a.control.states[l.index]
	return a.core.Await(ctx, 0, func() (bool, error) {
		now, err := a.entryAt(l.index)
		if err != nil {
			return true, err
		} else if ok, err := done(now, s); ok || err != nil {
			return true, err
		} else if trouble := s.readTrouble(); trouble != "" && s.failed.Load() == now.revision {
			return true, errs.Unavailable.Errorf("archive %q: %s; the monitor keeps trying", l.Name, trouble)
		}
		return false, nil
	}, &s.advanced)
}

// entryAt copies an entry. The caller must have entered.
func (a *Archives) entryAt(index int) (e entry, err error) {
	err = a.core.Inspect(func(s queue.Snapshot) error {
		e = queue.Get(s, &a.control.entries[index])
		return nil
	})
	return e, err
}
