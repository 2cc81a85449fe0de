package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/logging"
)

// unlinkCheckInterval is how often the monitor checks that its segment's file and its data folder have not been unlinked.
const unlinkCheckInterval = time.Second

// Serve drives the terminals, keeps the node daemon running, sends messages as they fall due and recovers processes as
// they die, until the system is stopped or ctx ends. In the second case it removes the segment if that is unused.
//
// Nobody can stop a system whose segment has been unlinked. So if unattended is set, the monitor of such a
// system ends by itself, after the last other process has left.
func (m *Monitor) Serve(ctx context.Context, unattended bool) error {
	serving, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	ended := make(chan error, 1)
	tasks := []func(context.Context) error{m.core.Serve, m.core.ServeDelayed}
	if m.gateway != nil {
		tasks[0] = m.gateway.Run // The gateway also recovers dead processes, so it replaces core.Serve.
	}
	if m.daemonCommand != nil {
		tasks = append(tasks, m.superviseDaemon)
	}
	go func() {
		var running sync.WaitGroup
		for _, task := range tasks {
			running.Go(func() { cancel(task(serving)) }) // The first task to end cancels the others, and its error is the cause.
		}
		running.Wait()
		ended <- context.Cause(serving)
	}()

	ticker := time.NewTicker(unlinkCheckInterval)
	defer ticker.Stop()
	for warned := false; ; {
		select {
		case err := <-ended:
			if errors.Is(err, context.Canceled) {
				err = m.removeIfUnused()
			}
			if errors.Is(err, errs.SystemDown) {
				m.stopped = true
				m.log.Info(fmt.Sprintf("system %q has been stopped", m.core.System), logging.Event("stopped"))
				return nil
			}
			return err
		case <-ticker.C:
		}
		if err := m.data.checkInPlace(); err != nil {
			cancel(err)
		}
		if m.core.Named() {
			continue
		}
		status, err := m.core.Status()
		if err != nil {
			continue // A stop unlinked the segment, and ended is about to report the stop.
		}
		if !warned {
			warned = true
			m.log.Error(fmt.Sprintf("%s has been unlinked while in use: attached processes carry on, but no other can join; "+
				"end them and start again (if systemd did it at logout, set RemoveIPC=no)", m.core.Path),
				logging.Event("unlinked"), "path", m.core.Path)
		}
		if unattended && !slices.ContainsFunc(status.Processes, func(p queue.ProcessStatus) bool { return !p.Monitor && !p.Daemon }) {
			cancel(nil)
		}
	}
}

// Keep makes Serve leave the system in place, even if it is unused. An unused
// system still has its named queues, and the changes made to its tables.
func (m *Monitor) Keep() { m.keep = true }

// KeepIfChanged makes Serve leave the system in place if it has live changes. Use it when nobody will read the
// monitor's log, where the loss of the changes would be reported. It may be called during Serve.
func (m *Monitor) KeepIfChanged() { m.keepIfChanged.Store(true) }

// removeIfUnused removes the segment if it is unused, and logs what it did and what was lost.
func (m *Monitor) removeIfUnused() error {
	at, named := m.core.Location, m.core.Named()
	kept := func(log *slog.Logger, why string) {
		log.Info(fmt.Sprintf("kept system %q, %s; %s resumes it and %s removes it",
			at.System, why, monitor.Command(at, "start"), monitor.Command(at, "stop")), logging.Event("kept"))
	}
	if m.keep && named {
		kept(m.log, "as --keep asks")
		return nil
	}
	changes, queues := liveChanges(m.core, &m.settingsAtClaim), m.namedQueues() // Read these now, since a stopped system cannot be read.
	if m.data != nil {                                                          // It has them.
		changes, queues = "", ""
	}
	if changes != "" && m.keepIfChanged.Load() && named {
		kept(m.log, "which has live changes")
		return nil
	}
	census, err := stopOnceWritten(m.core, queue.StopIfUnused)
	use := fmt.Sprintf("%s queued and %s attached", monitor.Count(census.Queued, "message"), monitor.Count(census.Attached, "process"))
	log := m.log.With("queued", census.Queued, "attached", census.Attached)
	switch {
	case err != nil && !errors.Is(err, errs.Busy):
		return err
	case !named:
		log.Warn(fmt.Sprintf("left system %q, whose segment was unlinked, with %s; it ends with its last process", at.System, use),
			logging.Event("left"))
	case census.Stopped && m.data != nil:
		log.Info(fmt.Sprintf("removed system %q, to which nobody was attached; %s", at.System, keptInFolder(m.core, census)), logging.Event("removed"))
	case census.Stopped:
		log.Info(fmt.Sprintf("removed system %q: nobody was attached and nothing was queued%s%s", at.System, queues, m.unseenChanges()),
			logging.Event("removed"))
	default:
		kept(log, "which has "+use)
	}
	if census.Stopped && changes != "" {
		m.log.Warn(changesLost(at, changes)+", or start with --keep", logging.Event("changes_lost"))
	}
	return nil
}

// unseenChanges returns a clause that warns of live changes made before this monitor resumed the system, which
// it has no way to detect.
func (m *Monitor) unseenChanges() string {
	if m.created || len(m.settingsAtClaim.terminals)+len(m.settingsAtClaim.applications) == 0 {
		return ""
	}
	return "; any change made to terminals' or applications' states before this monitor started is gone too"
}

// namedQueues returns a clause about the queues and topics that go with an unused system, if it has any.
func (m *Monitor) namedQueues() string {
	status, _ := m.core.Status() // The stop that follows reports any error.
	named := slices.DeleteFunc(status.Programs, func(p queue.ProgramStatus) bool { return p.Name == "" })
	if len(named) == 0 {
		return ""
	}
	return "; its empty queues and topics went with it: " + monitor.FirstFew(len(named), func(i int) string { return strconv.Quote(named[i].Name) })
}
