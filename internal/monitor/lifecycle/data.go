package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"sync"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// A dataFolder is one whose lock this process has.
type dataFolder struct {
	path  string // Absolute.
	fs    disk.FS
	lock  io.Closer
	owner *durable.Owner // Nil while it has no log.

	stop func() error // Ends the tasks that write it. Nil unless they run.
}

// lockFolder makes the folder if need be.
func lockFolder(path string) (*dataFolder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	} else if len(path) > queue.MaxFolderPath {
		return nil, fmt.Errorf("the data folder's path has %d bytes; use at most %d", len(path), queue.MaxFolderPath)
	}
	f := &dataFolder{path: path, fs: disk.Folder(path)}
	if f.lock, err = disk.Lock(path); errors.Is(err, disk.ErrLocked) {
		who := "another monitor"
		if owner, _ := durable.OwnerOf(f.fs); owner != nil { // It is being written, so this is only a hint.
			who = fmt.Sprintf("the monitor of system %q", owner.System)
		}
		return nil, fmt.Errorf("the data folder %s is in use by %s; end that one, or give each system a folder of its own", path, who)
	} else if err != nil {
		return nil, fmt.Errorf("open the data folder: %w; give --data a folder that you can write", err)
	}
	return f, nil
}

// openFolder is lockFolder for a folder that the system at a location may use.
func openFolder(at queue.Location, path string) (*dataFolder, error) {
	f, err := lockFolder(path)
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
		err = f.checkOwnerGone(at)
	}
	if err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

// checkOwnerGone refuses a folder whose system lives on without a monitor, anywhere but at a location.
func (f *dataFolder) checkOwnerGone(except queue.Location) error {
	if f.owner == nil || f.owner.Segment == except.Path {
		return nil
	}
	other, err := ldm.Observe(queue.Location{System: f.owner.System, Path: f.owner.Segment})
	if err != nil {
		return nil //nolint:nilerr // It is gone, or of no use to anybody.
	}
	if other.Continues(f.owner.Lineage) && other.DataFolder() == f.path { // Otherwise this is a copy.
		err = fmt.Errorf("the data folder %s belongs to the system at %s, which is still there; stop that one first, or use another folder", f.path, f.owner.Segment)
	}
	return errors.Join(err, other.Close())
}

func (f *dataFolder) withSalvageRemedy(err error) error {
	if _, damaged := errors.AsType[*disk.Damage](err); damaged {
		return fmt.Errorf("%w\nnothing has been changed; put back a copy of the folder, or keep what can still be read with \"zmon salvage %s\"", err, f.path)
	}
	return err
}

// read returns nil if the folder has no system, or if there is no folder.
func (f *dataFolder) read() (*durable.Recovered, error) {
	if f == nil || f.owner == nil {
		return nil, nil
	}
	r, err := durable.Read(f.fs)
	return r, f.withSalvageRemedy(err)
}

// checkReplaceable fails if the folder has durable queues or archives, unless continues says that the system
// which is to write it has them too. remedy is for that failure.
func (f *dataFolder) checkReplaceable(continues func(lineage uint64) bool, remedy string) error {
	if f.owner == nil || continues(f.owner.Lineage) {
		return nil
	}
	r, err := f.read()
	if err != nil || r == nil || !r.Save.NeedsFolder() {
		return err
	}
	return fmt.Errorf("the data folder %s has durable queues or archives, with %s queued, that %s", f.path, monitor.Count(r.Messages, "message"), remedy)
}

// adopt makes the folder core's, if that loses nothing.
func (f *dataFolder) adopt(core *ldm.Attachment) error {
	if old := core.DataFolder(); old != "" && old != f.path && (f.owner == nil || !core.Continues(f.owner.Lineage)) {
		return fmt.Errorf("system %q keeps its data in %s; give that to --data, or move that folder to %s while no monitor runs", core.System, old, f.path)
	}
	err := f.checkReplaceable(core.Continues, fmt.Sprintf("the running system %q was not made from; "+
		"a program may have made that before the monitor started, so remove it with %s, and start again", core.System, monitor.Command(core.Location, "stop")))
	if err == nil {
		core.SetDataFolder(f.path)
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

// recover makes the system that the folder has, and reports false if it has none that matters. With matches, there
// are configuration files too. They are preferred if they differ, unless that would lose durable queues.
func (f *dataFolder) recover(at queue.Location, config Config, group int, matches func(*queue.Save) bool, log *slog.Logger) (bool, error) {
	r, err := f.read()
	if r == nil || err != nil {
		return false, err
	}
	if matches != nil && !matches(r.Save) {
		if !r.Save.NeedsFolder() {
			log.Warn(fmt.Sprintf("%s differs from the tables in %s, and replaces them and their live changes", quoteFiles(config.Files), f.path), logging.Event("configuration"))
			return false, nil
		} else if !config.preferData {
			return false, fmt.Errorf("%s differs from what the system in %s was loaded from, and that has durable queues or archives; leave out the file to bring it back as it is. "+
				"To load the file instead, then empty and delete them and stop the system, or use a new folder", quoteFiles(config.Files), f.path)
		}
	}
	if err := r.Use(); err != nil {
		return false, err
	}
	r.Save.SetFolder(f.path)
	if err := restore(at, r.Save, config.Sizes, group, log); err != nil {
		return false, err
	}
	text := fmt.Sprintf("brought back the tables and %s from %s", monitor.Count(r.Messages, "message"), f.path)
	if !r.Stopped && r.Messages > 0 {
		text += "; the system had not been stopped, so those in queues are marked as redelivered"
	}
	log.Info(text, logging.Event("recovered"), "folder", f.path, "messages", r.Messages)
	return true, nil
}

// flushTime is how long a stop waits for the data folder to be written.
const flushTime = monitorExitTimeout

// whileWritten calls stop with core's data folder being written, if it has one: by its monitor, or else by this process.
// With bestEffort, it calls stop even if the folder cannot be opened.
func whileWritten(core *ldm.Attachment, bestEffort bool, stop func() error) error {
	if !core.HasDataFolder() || core.Holder(queue.ScribeRole) >= 0 {
		return stop()
	}
	f, err := openFolder(core.Location, core.DataFolder())
	if err == nil {
		if err = f.adopt(core); err == nil {
			err = f.write(core, slog.New(slog.DiscardHandler))
		}
	}
	if err != nil && !bestEffort {
		return errors.Join(fmt.Errorf("%w\nsystem %q has not been stopped; --save FILE keeps its messages without the folder", err, core.System), f.close())
	}
	err = stop()
	if failed := f.close(); !bestEffort {
		return errors.Join(err, failed)
	}
	return err
}

// stopOnceWritten is Attachment.Stop, but first has the data folder written, so that what that keeps is no reason to refuse.
func stopOnceWritten(core *ldm.Attachment, policy queue.StopPolicy) (census queue.Census, err error) {
	for range 3 { // A message may come between the two.
		ctx, cancel := context.WithTimeout(context.Background(), flushTime)
		failed := core.TryFlush(ctx)
		cancel()
		if census, err = core.Stop(policy); err != nil || census.Stopped || !census.Unsynced || census.Queued > census.Durable {
			return census, err
		} else if errors.Is(failed, errs.NotSynced) {
			return census, errs.Busy.Errorf("system %q has messages that are not yet in its data folder (%v); "+
				"mend that, or keep them with --save FILE", core.System, queue.DiskCause(failed))
		}
	}
	return census, errs.Busy.New("messages keep being sent; stop the senders first")
}

// keptInFolder says what a system that has been stopped has left in its data folder.
func keptInFolder(core *ldm.Attachment, census queue.Census) string {
	text := fmt.Sprintf("its tables and %s are kept, and %s brings them back",
		monitor.Count(census.Durable, "durable message"), monitor.Command(core.Location, "start --data "+core.DataFolder()))
	if census.Unsynced {
		text += ", but for any that had not reached the disk"
	}
	return text
}
