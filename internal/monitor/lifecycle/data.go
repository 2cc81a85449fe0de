package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// A dataFolder is one whose lock this process has.
type dataFolder struct {
	at       queue.Location // Of the system that is to use it.
	path     string         // Absolute.
	fs       disk.FS
	lock     io.Closer
	lockFile os.FileInfo
	owner    *durable.Owner // Nil while it has no log.

	stop func() error // Ends the tasks that write it. Nil unless they run.
}

// lockName is the file that disk.Lock makes.
const lockName = "lock"

// lockFolder makes the folder if need be.
func lockFolder(at queue.Location, path string) (*dataFolder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	} else if len(path) > queue.MaxFolderPath {
		return nil, fmt.Errorf("the data folder's path has %d bytes; use at most %d", len(path), queue.MaxFolderPath)
	} else if err := checkUser(path); err != nil {
		return nil, err
	}
	f := &dataFolder{at: at, path: path, fs: disk.Folder(path)}
	if f.lock, err = disk.Lock(path); errors.Is(err, disk.ErrLocked) {
		who := "another monitor"
		if owner, _ := durable.OwnerOf(f.fs); owner != nil { // It is being written, so this is only a hint.
			who = fmt.Sprintf("the monitor of system %q", owner.System)
		}
		return nil, fmt.Errorf("the data folder %s is in use by %s; end that one, or give each system a folder of its own", path, who)
	} else if err != nil {
		return nil, fmt.Errorf("open the data folder: %w", err)
	} else if f.lockFile, err = os.Stat(f.fs.Path(lockName)); err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// checkInPlace fails if the folder has been removed, moved or replaced. Writes to its open files would go on succeeding,
// although no start could find them. It is safe on a nil folder.
func (f *dataFolder) checkInPlace() error {
	if f == nil {
		return nil
	}
	now, err := os.Stat(f.fs.Path(lockName))
	if errors.Is(err, os.ErrNotExist) || err == nil && !os.SameFile(now, f.lockFile) {
		return fmt.Errorf("the data folder %s has been removed or moved while in use; the system still has its messages, and %s writes them there again; "+
			"if the folder has been moved, give its new path to --data", f.path, monitor.Command(f.at, "start"))
	}
	return nil
}

// checkUser refuses a folder that another user's monitor has used. Root could write there, but would leave files that
// the monitor cannot read.
func checkUser(path string) error {
	var lock syscall.Stat_t
	if syscall.Stat(filepath.Join(path, lockName), &lock) == nil && int(lock.Uid) != os.Geteuid() {
		return fmt.Errorf("the data folder %s belongs to user %d; run zmon as that user, or make the folder and its files yours with chown -R", path, lock.Uid)
	}
	return nil
}

// checkMode warns if other users could remove or replace the folder's files. The folder may have other uses, so its mode is left alone.
func (f *dataFolder) checkMode(log *slog.Logger) {
	if info, err := os.Stat(f.path); err == nil && info.Mode()&0o022 != 0 && info.Mode()&os.ModeSticky == 0 {
		log.Warn(fmt.Sprintf(`other users can remove or replace the files in the data folder %s; run "chmod 700 %s"`, f.path, monitor.ShellWord(f.path)),
			logging.Event("data_exposed"), "path", f.path)
	}
}

// samePath reports whether two paths lead to one file, as they may through links or from different working folders.
func samePath(a, b string) bool {
	first, err := os.Stat(a)
	if err != nil {
		return false
	}
	second, err := os.Stat(b)
	return err == nil && os.SameFile(first, second)
}

// openFolder is lockFolder for a folder that the system at a location may use.
func openFolder(at queue.Location, path string) (*dataFolder, error) {
	f, err := lockFolder(at, path)
	if err != nil {
		return nil, err
	}
	switch f.owner, err = durable.OwnerOf(f.fs); {
	case err != nil:
		err = f.withSalvageRemedy(err)
	case f.owner == nil:
	case f.owner.System != at.System:
		err = fmt.Errorf("the data folder %s belongs to system %q; start that with --system, or give system %q a folder of its own", f.path, f.owner.System, at.System)
	default:
		err = f.checkOwnerGone()
	}
	if err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// checkOwnerGone refuses a folder whose system lives on without a monitor, in another segment than f.at.
func (f *dataFolder) checkOwnerGone() error {
	if f.owner == nil || samePath(f.owner.Segment, f.at.Path) {
		return nil
	}
	other, err := ldm.Observe(queue.Location{System: f.owner.System, Path: f.owner.Segment})
	if err != nil {
		return nil //nolint:nilerr // It is gone, or of no use to anybody.
	}
	if other.Continues(f.owner.Lineage) && samePath(other.DataFolder(), f.path) { // Otherwise this is a copy.
		err = fmt.Errorf("the data folder %s belongs to the system at %s, which is still there; stop that one first, or use another folder", f.path, f.owner.Segment)
	}
	return errors.Join(err, other.Close())
}

func (f *dataFolder) withSalvageRemedy(err error) error {
	if _, damaged := errors.AsType[*disk.Damage](err); damaged {
		return fmt.Errorf("%w\nnothing has been changed; put back a copy of the folder, or keep what can still be read with %s", err,
			monitor.Command(f.at, "salvage "+monitor.ShellWord(f.path)))
	}
	return err
}

// write starts the tasks that write the folder. They run until close, and report their own troubles.
func (f *dataFolder) write(core *ldm.Attachment, log *slog.Logger) error {
	archives, err := core.Archives.Open(f.fs, log)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	writer, err := durable.Start(ctx, core, f.fs, log)
	if writer == nil || err != nil && f.owner == nil { // With a log there, readers can still take the backlog, and so make room.
		cancel()
		archives.Close()
		return err
	}
	var running sync.WaitGroup
	running.Go(func() { _ = writer.Run(ctx) })   // It ends only as ctx or the system does.
	running.Go(func() { _ = archives.Run(ctx) }) // Likewise.
	f.stop = func() error {
		cancel()
		running.Wait()
		last, cancel := context.WithTimeout(context.Background(), monitorExitTimeout)
		defer cancel()
		return writer.Finish(last)
	}
	return nil
}

// close writes what is left, and gives up the lock. It is safe on a nil folder, and a second time.
func (f *dataFolder) close() (err error) {
	if f == nil || f.lock == nil {
		return nil
	} else if f.stop != nil {
		err = f.stop()
	}
	err, f.lock = errors.Join(err, f.lock.Close()), nil
	return err
}
