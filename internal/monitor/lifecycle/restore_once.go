package lifecycle

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// A save that is restored twice delivers its messages twice. So a service's save is renamed, durably, before
// any program can see the system made from it:
//
//	FILE  ->  FILE.restoring  ->  (the system is made)  ->  FILE.restored
//
// A kill or a power cut in between leaves FILE.restoring. Nothing can tell whether
// its messages have been read, so that is left to the operator.
const (
	restoringSuffix = ".restoring"
	restoredSuffix  = ".restored"
)

// LoadOrRestore is Load for a service, which is started with the same arguments every time. It resumes the
// system if one is running. Otherwise it restores the file save if that exists, and renames the file so that
// it is used only once. With neither it loads config's files, unless the data folder has tables that were made
// from those, or has durable queues or archives. It warns if files that it has not loaded describe a different configuration.
func LoadOrRestore(at queue.Location, config Config, save string, log *slog.Logger) (*Monitor, error) {
	restoring := save + restoringSuffix
	if inDoubt, err := exists(restoring); err != nil {
		return nil, err
	} else if inDoubt {
		return nil, fmt.Errorf("%s is left from a restore that did not finish; %s", restoring, inDoubtRemedy(at, save))
	}
	running := isRunning(at)
	switch saved, err := exists(save); {
	case err != nil:
		return nil, err
	case !saved:
		return loadWithoutSave(at, config, running, log)
	case !isSave(save):
		return nil, fmt.Errorf("%s is not a save, or cannot be read; give --restore the file that %s writes", save, monitor.Command(at, "stop --save"))
	}

	if err := renameDurably(save, restoring); err != nil {
		return nil, err
	}
	if running { // Either the system outlived its save, or a program has made an empty system in its place.
		return nil, fmt.Errorf("system %q is there, and so was a save, which is now %s; %s", at.System, restoring, inDoubtRemedy(at, save))
	}
	m, err := Load(at, Config{Files: []string{restoring}, Group: config.Group, Sizes: config.Sizes, Data: config.Data}, log)
	if err != nil {
		if !isRunning(at) { // No system was made, so nobody has seen the save's messages.
			err = errors.Join(err, renameDurably(restoring, save))
		}
		return nil, err
	}
	m.soleCopy = true
	if err := renameDurably(restoring, save+restoredSuffix); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	log.Info(fmt.Sprintf("restored %s, which is now %s", save, save+restoredSuffix), logging.Event("save_used"), "file", save)
	m.checkFiles(config.Files)
	return m, nil
}

// loadWithoutSave resumes a service's system if that is running, and otherwise loads config's files.
func loadWithoutSave(at queue.Location, config Config, running bool, log *slog.Logger) (*Monitor, error) {
	applied := Config{Group: config.Group, Warm: running, Data: config.Data, preferData: true}
	if !running {
		applied.Files = config.Files
	}
	if len(applied.Files) == 0 { // Files set their own sizes, and the flags then wait for a save to apply to.
		applied.Sizes = config.Sizes
	}
	m, err := Load(at, applied, log)
	if err != nil {
		return nil, err
	}
	if running || config.Data != "" {
		m.checkFiles(config.Files)
	}
	if applied.Sizes != config.Sizes {
		m.checkSizes(config.Sizes)
	}
	return m, nil
}

func inDoubtRemedy(at queue.Location, save string) string {
	return fmt.Sprintf("if its messages have been delivered or are in the system, remove it; "+
		"if not, remove any system with %s, and rename it to %s", monitor.Command(at, "stop"), save)
}

// isRunning reports whether the system exists. A segment that cannot be read counts too, so that Load explains
// the fault.
func isRunning(at queue.Location) bool {
	core, err := ldm.Observe(at)
	if err == nil {
		_ = core.Close() // It was only read.
	}
	return !errors.Is(err, errs.SystemDown)
}

// exists reports whether a file exists. A missing folder is an error, because the save may be on a disk that
// is not mounted.
func exists(path string) (bool, error) {
	_, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err = os.Stat(filepath.Dir(path)); err == nil {
			return false, nil
		}
	}
	if err != nil {
		return false, fmt.Errorf("look for a save: %w; give --restore a file in a folder that you can write", err)
	}
	return true, nil
}

func renameDurably(from, to string) error {
	folder, err := os.Open(filepath.Dir(to))
	if err == nil {
		if err = os.Rename(from, to); err == nil {
			err = folder.Sync()
		}
		err = errors.Join(err, folder.Close())
	}
	if err != nil {
		return fmt.Errorf("%w; give --restore a file in a folder that you can write", err)
	}
	return nil
}
