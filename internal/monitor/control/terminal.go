package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/tables"
)

// maxListedFailures is how many terminals' errors are listed. Any more are only counted.
const maxListedFailures = 10

// Terminals sends a control request to each chosen terminal in turn, and waits until it has been obeyed. A
// terminal that refuses does not stop the rest from being tried, but one that takes longer than timeout does.
// A timeout of 0 means none.
func Terminals(ctx context.Context, sys *zcom.System, choice monitor.Choice, request zcom.Request, timeout time.Duration, remark monitor.Remark) error {
	terminals, err := choice.Terminals(ctx, sys)
	if err != nil {
		return err
	}
	multiplexed := func(addr zcom.Addr) bool {
		t, _ := sys.Terminal(addr) // The request itself reports any error.
		return t.LTT.LTFLAG&tables.LTFlagOMX != 0 && request != zcom.RequestClear
	}
	if slices.ContainsFunc(terminals, func(addr zcom.Addr) bool { return !multiplexed(addr) }) {
		if err := monitor.WithCore(sys, ldm.Observe, diagnose.RequireMonitor); err != nil {
			return err
		}
	}
	p, err := sys.Open("")
	if err != nil {
		return err
	}
	defer func() { _ = p.Close() }() // The outcomes are settled by then.
	return forEach(terminals, remark, func(addr zcom.Addr) (stop bool, err error) {
		ctx, cancel := monitor.WithTimeout(ctx, timeout)
		defer cancel()
		switch err = p.Control(ctx, addr, request, nil, zcom.Respond(zcom.ByWaiting)); {
		case errors.Is(err, context.DeadlineExceeded):
			agent := "the monitor"
			if multiplexed(addr) {
				agent = "its multiplexer"
			}
			return true, fmt.Errorf("timed out: terminal %s has not obeyed in %v, though it may yet; see that %s is running, or raise --timeout",
				monitor.NameOf(sys, addr), timeout, agent)
		case errors.Is(err, context.Canceled):
			return true, fmt.Errorf("interrupted before terminal %s obeyed; it may yet", monitor.NameOf(sys, addr))
		}
		return errors.Is(err, zcom.ErrSystemDown), err
	})
}

// ResetCounters zeroes the terminals' counts of messages and errors. It needs no monitor.
func ResetCounters(ctx context.Context, sys *zcom.System, choice monitor.Choice, remark monitor.Remark) error {
	terminals, err := choice.Terminals(ctx, sys)
	if err != nil {
		return err
	}
	return monitor.WithCore(sys, ldm.Attach, func(core *ldm.Attachment) error {
		return forEach(terminals, remark, func(terminal zcom.Addr) (stop bool, err error) {
			if err := ctx.Err(); err != nil {
				return true, monitor.WordInterrupt(err)
			}
			addr, err := core.LookupContext(ctx, terminal.String())
			if err == nil {
				err = core.Terminals.ResetCounters(addr)
			}
			return err != nil && !monitor.IsGone(err), err
		})
	})
}

// forEach calls do for each terminal until do says stop. If there are several terminals, it adds a summary.
func forEach(terminals []zcom.Addr, remark monitor.Remark, do func(zcom.Addr) (stop bool, err error)) error {
	var failures []error
	done, failed := 0, 0
	for _, addr := range terminals {
		stop, err := do(addr)
		if err == nil {
			done++
		} else if failed++; failed <= maxListedFailures || stop {
			failures = append(failures, err)
		}
		if stop {
			break
		}
	}
	switch {
	case len(terminals) == 1:
	case failed == 0:
		remark("done for " + monitor.Count(done, "terminal"))
	default:
		failures = append(failures, fmt.Errorf("of %d terminals: %d done, %d failed, %d not tried", len(terminals), done, failed, len(terminals)-done-failed))
	}
	return errors.Join(failures...)
}
