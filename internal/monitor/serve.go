package monitor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
)

// nameCheck is how often the monitor looks for its segment's name.
const nameCheck = time.Second

// Serve drives the terminals, sends messages as they fall due and recovers processes as
// they die, until the system is stopped or ctx ends. In the second case it removes the segment if that loses nothing.
//
// Nobody can stop a system whose segment has been unlinked, so a monitor that is
// unattended then ends by itself, after the last other process has left.
func (m *Monitor) Serve(ctx context.Context, unattended bool) error {
	serving, cancel := context.WithCancel(ctx)
	defer cancel()
	ended := make(chan error, 1)
	serve := m.core.Serve
	if m.gateway != nil {
		serve = m.gateway.Run // Its waits recover the dead too.
	}
	go func() {
		// Whichever ends first ends the other, and says why.
		results := make(chan error, 2)
		go func() { results <- serve(serving) }()
		go func() { results <- m.core.ServeDelayed(serving) }()
		err := <-results
		cancel()
		<-results //nolint:errcheck // It only says that it was cancelled.
		ended <- err
	}()

	ticker := time.NewTicker(nameCheck)
	defer ticker.Stop()
	for told := false; ; {
		select {
		case err := <-ended:
			if errors.Is(err, context.Canceled) {
				err = m.retire()
			}
			if errors.Is(err, ldm.ErrSystemDown) {
				m.remark(fmt.Sprintf("system %q has been stopped", m.core.System))
				return nil
			}
			return err
		case <-ticker.C:
		}
		if m.core.Named() {
			continue
		}
		status, err := m.core.Status()
		if err != nil {
			continue // It was unlinked by a stop, which ended is about to report.
		}
		if !told {
			told = true
			m.remark(fmt.Sprintf("%s has been unlinked while in use: attached processes carry on, but no other can join; "+
				"end them and start again (if systemd did it at logout, set RemoveIPC=no)", m.core.Path))
		}
		if unattended && len(status.Processes) == 1 {
			cancel()
		}
	}
}

// retire removes the segment if it is unused, and says what it did.
func (m *Monitor) retire() error {
	at, named := m.core.Location, m.core.Named()
	census, err := m.core.Stop(ldm.StopIfUnused)
	use := fmt.Sprintf("%s queued and %s attached", Count(census.Queued, "message"), Count(census.Attached, "process"))
	switch {
	case err != nil && !errors.Is(err, ldm.ErrBusy):
		return err
	case !named:
		m.remark(fmt.Sprintf("left system %q, whose segment was unlinked, with %s; it ends with its last process", at.System, use))
	case census.Stopped:
		m.remark(fmt.Sprintf("removed system %q: nobody was attached and nothing was queued", at.System))
	default:
		m.remark(fmt.Sprintf("kept system %q, which has %s; %s resumes it and %s removes it",
			at.System, use, command(at, "start"), command(at, "stop")))
	}
	return nil
}
