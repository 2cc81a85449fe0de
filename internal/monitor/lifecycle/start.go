package lifecycle

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"sync/atomic"
	"syscall"

	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A Config says what system to load.
type Config struct {
	Files []string // Answer files and KDCDEF files, or one image or save. With none, resume the system or make the default one.
	Group string   // Name or number of a group that may use the system too.
	Warm  bool     // The segment must be there already.
	Sizes Sizes
	Data  string // The data folder. With none, a system that is there already keeps any that it has.

	preferData bool // What the data folder has is loaded even if Files differ from it.
}

// Sizes are for a system that is restored, or made with no file. 0 means the saved size, or the default.
type Sizes struct {
	Pool   uint32 // Bytes in the buffer pool.
	Queues int    // Program ZLUs. A restore never lowers their number.
}

// A Monitor is the attachment from which a process serves a loaded system.
type Monitor struct {
	core    *ldm.Attachment
	created bool
	log     *slog.Logger
	gateway *gateway.Gateway // Nil if the system has no interfaces.
	data    *dataFolder      // Nil if it has none.

	daemonCommand func() *exec.Cmd // Nil if the system has no remote nodes.
	daemon        *daemon          // Nil while none runs.

	settingsAtClaim settings // For finding live changes at the end.

	keep          bool        // Serve never removes the system.
	keepIfChanged atomic.Bool // Serve does not remove it if it has live changes.
	soleCopy      bool        // The system came from a save that will not be used again, so Abandon must keep it.
	stopped       bool        // Another process has stopped the system.
}

// Load makes the system, or resumes it if it exists and agrees with config. With a data folder, it makes the system that the folder has.
func Load(at queue.Location, config Config, log *slog.Logger) (*Monitor, error) {
	group, err := findGroup(config.Group)
	if err != nil {
		return nil, err
	}
	m := &Monitor{log: log}
	if config.Data != "" {
		if m.data, err = openFolder(at, config.Data); err != nil {
			return nil, err
		}
		m.data.checkMode(log)
	}
	create, matches, err := m.readConfig(at, config, group)
	if err != nil && config.preferData && m.data.hasDurable() { // The files would not have been used, so a flaw in them must not keep the system down.
		config.Files = nil
		create, matches, err = m.readConfig(at, config, group)
	}
	if err == nil && config.Warm {
		m.core, err = ldm.Attach(at)
	} else if err == nil {
		m.core, m.created, err = ldm.AttachOrMake(at, create)
	}
	if err != nil {
		return nil, errors.Join(withDiscardRemedy(at, err), m.data.close())
	}
	if !m.created && !matches(m.core) {
		err = m.otherConfiguration(config.Files)
	} else if group != shm.Private {
		err = checkGroup(at, group)
	}
	if err == nil {
		err = m.takeFolder()
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	m.checkSizes(config.Sizes)
	return m, nil
}

// takeFolder gives the system the data folder that was asked for, or else opens any that the system has.
func (m *Monitor) takeFolder() (err error) {
	at, served := m.core.Location, m.core.Holder(queue.Monitor) >= 0
	switch {
	case m.data == nil && (served || !m.core.HasDataFolder()): // With a monitor there, Claim says so.
		return nil
	case m.data == nil:
		if m.data, err = openFolder(at, m.core.DataFolder()); err != nil {
			return err
		}
		return m.data.adopt(m.core)
	case served: // Claim would fail too, but by then the system would have a folder that its monitor does not write.
		return fmt.Errorf("system %q is served already, by a monitor that does not use %s; end that one, or choose another system", at.System, m.data.path)
	}
	if err = m.data.adopt(m.core); err == nil && !m.created && m.data.owner != nil && !m.data.isOf(m.core) {
		m.log.Warn(fmt.Sprintf("system %q was there already, and its tables replace those in %s, with their live changes", at.System, m.data.path),
			logging.Event("configuration"))
	}
	return err
}

// readConfig reads config's files. It returns a function that makes the system from the files or from the
// data folder, and another that reports whether an existing system was made from the files.
func (m *Monitor) readConfig(at queue.Location, config Config, group int) (create func() error, matches func(*ldm.Attachment) bool, err error) {
	recoverOrCreate := func(block *tables.Block, same func(*queue.Save) bool) func() error {
		return func() error {
			if recovered, err := m.data.recover(at, config, group, same, m.log); recovered || err != nil {
				return err
			}
			return ldm.Create(at, block, group)
		}
	}
	save, err := readSave(config.Files)
	switch {
	case err != nil:
		return nil, nil, err
	case save != nil:
		return func() error { return m.restoreSave(at, save, config, group) }, func(a *ldm.Attachment) bool { return a.RestoredFrom(save) }, nil
	case len(config.Files) == 0:
		block, err := ldm.SizedTables(cmp.Or(int(config.Sizes.Pool), tables.DefaultPoolBytes), cmp.Or(config.Sizes.Queues, queue.DefaultQueues))
		return recoverOrCreate(block, nil), func(*ldm.Attachment) bool { return true }, err
	case config.Sizes != Sizes{}:
		return nil, nil, fmt.Errorf("--pool and --queues are for a system with no file, or for restoring a save, and %s sets its own sizes; "+
			"leave them out, and set Buffer-Pool and Program-ZLU in the answer file", quoteFiles(config.Files))
	}
	loaded, warnings, err := ttgen.LoadConfiguration(config.Files...)
	for _, warning := range warnings {
		m.log.Warn(warning.String(), logging.Event("configuration"))
	}
	if err != nil {
		return nil, nil, err
	}
	return recoverOrCreate(loaded.Tables, func(s *queue.Save) bool { return loaded.Describes(s.Tables()) }),
		func(a *ldm.Attachment) bool { return loaded.Describes(a.Tables()) }, nil
}

// restoreSave makes the system from a save, which replaces what the data folder has if that is no newer.
func (m *Monitor) restoreSave(at queue.Location, save *queue.Save, config Config, group int) error {
	if m.data != nil {
		if err := m.data.checkSave(save); err != nil {
			return err
		}
		m.soleCopy = save.NeedsFolder() // Once the folder has been written it is newer than the save, and refuses that.
		save.SetFolder(m.data.path)
	} else if save.NeedsFolder() {
		return fmt.Errorf("the save %s has durable queues or archives, which need a data folder; give --data DIR too", quoteFiles(config.Files))
	}
	err := restore(at, save, config.Sizes, group, m.log)
	if err == nil && m.data != nil {
		err = durable.ForgetStop(m.data.fs)
	}
	return err
}

func findGroup(name string) (int, error) {
	if name == "" {
		return shm.Private, nil
	}
	if gid, err := strconv.ParseUint(name, 10, 32); err == nil && gid != math.MaxUint32 {
		return int(gid), nil
	}
	group, err := user.LookupGroup(name)
	if err != nil {
		return 0, fmt.Errorf("there is no group %q; give --group a name or number that \"id\" lists", name)
	}
	return strconv.Atoi(group.Gid)
}

func checkGroup(at queue.Location, group int) error {
	info, err := os.Stat(at.Path)
	if err != nil {
		return err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Gid) == group && info.Mode().Perm()&0o060 == 0o060 {
		return nil
	}
	return fmt.Errorf("system %q is there already, and was not made for group %d; leave out --group to resume it, or run %s first",
		at.System, group, monitor.Command(at, "stop"))
}

func (m *Monitor) otherConfiguration(files []string) error {
	h := m.core.Tables().Header()
	origin := "the default configuration"
	if path := cmp.Or(tables.Text(h.HNAME2[:]), tables.Text(h.HNAME1[:])); path != "" {
		origin = strconv.Quote(path)
	}
	return fmt.Errorf("system %q is there already, and %s differs from what it was loaded from (%s); "+
		"run %s first, or leave out the file to resume it as it is", m.core.System, quoteFiles(files), origin, monitor.Command(m.core.Location, "stop"))
}

// withDiscardRemedy adds to an error about another release's segment the command that removes the segment.
func withDiscardRemedy(at queue.Location, err error) error {
	if errors.Is(err, errs.Revision) {
		return fmt.Errorf("%w; %s removes it", err, monitor.Command(at, "stop --discard"))
	}
	return err
}

// Claim makes this process the system's one monitor, and opens the ports. With
// loopback, the loopback driver serves HP's cards.
func (m *Monitor) Claim(loopback bool) (err error) {
	if err = m.core.Assume(queue.Monitor); err != nil {
		return err
	}
	if m.data != nil { // First, since even opening a port can send to a durable queue.
		if err = m.data.write(m.core, m.log); err != nil {
			return err
		}
	}
	if loopback {
		m.checkLoopback()
	}
	m.settingsAtClaim = readSettings(m.core)
	if len(m.core.Tables().IFTs()) > 0 {
		m.gateway, err = gateway.Open(m.core, gateway.Options{Loopback: loopback, Log: m.log})
	}
	return err
}

// HandOver gives up the data folder, for another process to serve the system that this one has loaded.
func (m *Monitor) HandOver() error { return m.data.close() }

// StartNodes runs the node daemon, if the system has remote nodes. Call it after Claim. command must return a
// process that calls RunAsDaemon; it is called again for each restart.
func (m *Monitor) StartNodes(command func() *exec.Cmd) (err error) {
	if nodes := m.core.Tables().Nodes(); len(nodes) > 1 && nodes[1].Number != 0 {
		m.daemonCommand = command
		m.daemon, err = startDaemon(command(), m.log)
	}
	return err
}

// Announce logs that the system is ready, served by the process pid.
func (m *Monitor) Announce(pid int) error {
	v, err := show.Look(m.core)
	if err != nil {
		return err
	}
	status := v.Status
	how := fmt.Sprintf("created %s (%s)", status.Path, monitor.Size(int64(status.Size)))
	if m.created && status.Queued > 0 {
		how += fmt.Sprintf(" with %s queued", monitor.Count(status.Queued, "message"))
	} else if !m.created {
		how = fmt.Sprintf("resumed %s with %s queued", status.Path, monitor.Count(status.Queued, "message"))
	}
	m.log.Info(fmt.Sprintf("system %q is ready: %s; the monitor is pid %d", status.System, how, pid),
		logging.Event("ready"), "pid", pid, "path", status.Path, "queued", status.Queued)
	return nil
}

// Abandon undoes a Load that could not be served, unless the system has been
// put to use meanwhile.
func (m *Monitor) Abandon() error {
	m.daemon.stop()
	if !m.created || m.soleCopy {
		return nil
	}
	if _, err := m.core.Stop(queue.StopIfUnused); !errors.Is(err, errs.SystemDown) {
		return err
	}
	return nil
}

// ShutdownTimeout is the longest that a monitor waits for its node daemon, its terminals and its data folder once Serve's context has ended.
const ShutdownTimeout = daemonExitTimeout + gateway.CloseTime + flushTime

// Close ends the node daemon and the terminals' connections, and detaches. The system stays in place.
func (m *Monitor) Close() error {
	m.daemon.stop()
	if m.gateway != nil {
		m.gateway.Close()
	}
	if m.stopped {
		defer awaitContainerProcesses()
	}
	return errors.Join(m.data.close(), m.core.Close())
}
