package diagnose

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/monitor/procfs"
	"github.com/zcomrt/zcom/internal/queue"
)

// UnlinkedWarning returns a warning that names the processes still attached to an earlier system whose
// segment was at the same path, or "" if there are none. Such a system has no name to be found
// by, so this searches /proc, and misses the processes that are hidden there.
func UnlinkedWarning(at queue.Location) string {
	var pids, names []string
	for _, dir := range procfs.Dirs() {
		if !mapsUnlinked(dir, at.Path) {
			continue
		}
		comm, _ := os.ReadFile(filepath.Join(dir, "comm")) // It is only for display.
		pids = append(pids, filepath.Base(dir))
		names = append(names, fmt.Sprintf("pid %s (%q)", filepath.Base(dir), strings.TrimSpace(string(comm))))
	}
	if len(pids) == 0 {
		return ""
	}
	return fmt.Sprintf("an earlier system %q, whose segment %s has been removed, is still in use by %s; no other process can join it, "+
		`so end what uses it with "kill %s" and start that again; if it was unlinked rather than stopped, its messages are then lost, `+
		"unless you rescue them first (see RemoveIPC in operations.md)", at.System, at.Path, strings.Join(names, ", "), strings.Join(pids, " "))
}

// WithUnlinkedWarning adds UnlinkedWarning's text to an error that says that the system does not exist.
func WithUnlinkedWarning(at queue.Location, err error) error {
	if errors.Is(err, errs.SystemDown) && errors.Is(err, errs.NotFound) {
		if warning := UnlinkedWarning(at); warning != "" {
			return fmt.Errorf("%w\n%s", err, warning)
		}
	}
	return err
}

// mapsUnlinked reports whether a process shares a mapping of a file that was at path.
func mapsUnlinked(dir, path string) bool {
	for m := range procfs.SharedMappings(dir) {
		if filepath.Base(m.Path) != filepath.Base(path)+" (deleted)" {
			continue
		}
		// In a container the same folder may have another path, and the same path be another folder.
		ours, err := os.Stat(filepath.Dir(path))
		if err != nil { // The folder has been removed too.
			return filepath.Dir(m.Path) == filepath.Dir(path)
		}
		if theirs, err := os.Stat(filepath.Join(dir, "root", filepath.Dir(m.Path))); err == nil && os.SameFile(ours, theirs) {
			return true
		}
	}
	return false
}
