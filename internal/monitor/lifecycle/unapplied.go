package lifecycle

import (
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A service is started with the same arguments whether it loads, restores or resumes its system, so an
// argument that does not apply is no error. The monitor warns of each ignored argument that would have made a
// difference.

func (m *Monitor) warnUnapplied(format string, args ...any) {
	m.log.Warn(fmt.Sprintf(format, args...), logging.Event("not_applied"))
}

// checkFiles warns if files, which were ignored in favour of a running system or a save, describe a different
// configuration.
func (m *Monitor) checkFiles(files []string) {
	if len(files) == 0 {
		return
	}
	at, how := m.core.Location, "resumed"
	if m.created {
		how = "restored"
	}
	switch _, matches, err := readConfig(at, Config{Files: files}, shm.Private, slog.New(slog.DiscardHandler)); {
	case err != nil:
		first, _, _ := strings.Cut(err.Error(), "\n")
		m.warnUnapplied("%s was not applied, since system %q was %s, and could not be loaded by a fresh start either: %s",
			quoteFiles(files), at.System, how, first)
	case !matches(m.core):
		m.warnUnapplied("%s differs from what system %q was loaded from, and was not applied, since the system was %s; "+
			"make the changes with zmon's commands, or start afresh, without the queues: run %s, and remove any save",
			quoteFiles(files), at.System, how, monitor.Command(at, "stop"))
	}
}

// quoteFiles names the files that make up one configuration.
func quoteFiles(files []string) string {
	quoted := make([]string, len(files))
	for i, file := range files {
		quoted[i] = strconv.Quote(file)
	}
	return strings.Join(quoted, " with ")
}

// checkPool warns if the pool does not have the size that was asked for. 0 means that no size was asked for.
func (m *Monitor) checkPool(asked uint32) {
	if size := m.core.Tables().Header().HBPSIZE; asked != 0 && asked != size {
		m.warnUnapplied("--pool was not applied, since no save was restored, and the pool has %s; to change that, run %s and start from the save",
			monitor.Size(int64(size)), monitor.Command(m.core.Location, "stop --save FILE"))
	}
}

// checkLoopback warns if --loopback has nothing to serve.
func (m *Monitor) checkLoopback() {
	isCard := func(ift tables.IFT) bool {
		return ift.Type != tables.InterfaceUndefined && ift.Type != tables.InterfaceTCP && ift.Type != tables.InterfaceLoopback
	}
	if !slices.ContainsFunc(m.core.Tables().IFTs(), isCard) {
		m.warnUnapplied("--loopback was not applied, since system %q has none of HP's cards; leave it out", m.core.System)
	}
}
