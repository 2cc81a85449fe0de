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

// checkFiles warns if files, which were ignored in favour of a running system, a save or a data folder, describe a
// different configuration.
func (m *Monitor) checkFiles(files []string) {
	if len(files) == 0 {
		return
	}
	at, how := m.core.Location, "resumed"
	if m.created {
		how = "restored"
	}
	leftovers := "any save"
	if m.data != nil {
		leftovers += " and the data folder " + m.data.path + ", with all that it holds"
	}
	switch _, matches, err := (&Monitor{log: slog.New(slog.DiscardHandler)}).readConfig(at, Config{Files: files}, shm.Private); {
	case err != nil:
		first, _, _ := strings.Cut(err.Error(), "\n")
		m.warnUnapplied("%s was not applied, since system %q was %s, and could not be loaded by a fresh start either: %s",
			quoteFiles(files), at.System, how, first)
	case !matches(m.core):
		m.warnUnapplied("%s differs from what system %q was loaded from, and was not applied, since the system was %s; "+
			"make the changes with zmon's commands, or start afresh, without the queues: run %s, and remove %s",
			quoteFiles(files), at.System, how, monitor.Command(at, "stop"), leftovers)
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

// checkSizes warns of each size that was asked for, and that the system does not have.
func (m *Monitor) checkSizes(asked Sizes) {
	h, why := m.core.Tables().Header(), "the system was there already"
	if m.created { // A restore applies both sizes, and so does a start with no file.
		why = "no save was restored and the files or the data folder set the sizes"
	}
	remedy := fmt.Sprintf("to change that, run %s and start from the save", monitor.Command(m.core.Location, "stop --save FILE"))
	if asked.Pool != 0 && asked.Pool != h.HBPSIZE {
		m.warnUnapplied("--pool was not applied, since %s, and the pool has %s; %s", why, monitor.Size(int64(h.HBPSIZE)), remedy)
	}
	switch queues := int(h.HSPZLU); {
	case asked.Queues > queues:
		m.warnUnapplied("--queues was not applied, since %s, and there is room for %d queues and topics; %s", why, queues, remedy)
	case asked.Queues != 0 && asked.Queues < queues:
		m.warnUnapplied("--queues was not applied, since there is room for %d queues and topics already, "+
			"and a restore can only raise that; leave it out", queues)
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
