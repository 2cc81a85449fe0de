package lifecycle

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
)

// Salvage makes a damaged data folder usable again, with all of it that can still be read, and says what is lost.
func Salvage(at queue.Location, path string, remark monitor.Remark) (err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return fmt.Errorf("there is no folder %q; name the one that --data was given", path)
	} else if !isDataFolder(path) {
		return fmt.Errorf("%q is not a data folder; name the one that --data was given", path)
	}
	f, err := lockFolder(at, path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	s, err := durable.Salvage(f.fs, durable.Owner{System: at.System, Segment: at.Path})
	for _, damage := range s.Damage {
		remark(fmt.Sprintf("passed over %s: %v", monitor.Size(damage.Length), damage))
	}
	switch {
	case err != nil:
		return err
	case len(s.Damage) == 0:
		remark(fmt.Sprintf("the durable queues in %s are not damaged, and have %s", f.path, monitor.Count(s.Messages, "message")))
	default:
		remark(fmt.Sprintf("salvaged %s; the files as they were are in %s", monitor.Count(s.Messages, "message"), f.fs.Path(s.Aside)))
		remark("messages and acknowledgements in the damaged parts are lost, so a transaction there may be incomplete")
	}
	return salvageArchives(f, remark)
}

// isDataFolder is false only if the folder surely has neither a log nor a lock file.
func isDataFolder(path string) bool {
	owner, err := durable.OwnerOf(disk.Folder(path))
	_, noLock := os.Stat(filepath.Join(path, lockName))
	return owner != nil || err != nil || !errors.Is(noLock, os.ErrNotExist)
}

func salvageArchives(f *dataFolder, remark monitor.Remark) error {
	repairs, err := store.Salvage(f.fs)
	for _, r := range repairs {
		remark(fmt.Sprintf("%s was damaged at offset %d: %v", r.Damage.Path, r.Damage.Offset, r.Damage.Err))
		remark(fmt.Sprintf("rewrote it with a gap of %s; the file as it was is %s", monitor.Count(int(r.Lost), "message"), r.Kept))
	}
	if err == nil && len(repairs) == 0 {
		remark("no archive there is damaged")
	}
	return err
}
