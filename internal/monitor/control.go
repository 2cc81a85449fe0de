package monitor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// mostFailures is how many terminals' failures are told one by one.
const mostFailures = 10

// Control sends each terminal in turn a request, and waits until that is done. It carries on
// past one that refuses, but not past one that takes longer than timeout, unless that is 0.
func Control(ctx context.Context, sys *zcom.System, choice Choice, request zcom.Request, timeout time.Duration, remark Remark) error {
	terminals, err := choice.Terminals(ctx, sys)
	if err != nil {
		return err
	}
	multiplexed := func(addr zcom.Addr) bool {
		t, _ := sys.Terminal(addr) // The request will meet any error.
		return t.LTT.LTFLAG&tables.LTFlagOMX != 0 && request != zcom.RequestClear
	}
	if slices.ContainsFunc(terminals, func(addr zcom.Addr) bool { return !multiplexed(addr) }) {
		if err := withCore(sys, ldm.Observe, needMonitor); err != nil {
			return err
		}
	}
	p, err := sys.Open("")
	if err != nil {
		return err
	}
	defer func() { _ = p.Close() }() // The outcomes are settled by then.
	return forEach(terminals, remark, func(addr zcom.Addr) (stop bool, err error) {
		ctx, cancel := withTimeout(ctx, timeout)
		defer cancel()
		switch err = p.Control(ctx, addr, request, nil, zcom.Respond(zcom.ByWaiting)); {
		case errors.Is(err, context.DeadlineExceeded):
			agent := "the monitor"
			if multiplexed(addr) {
				agent = "its multiplexer"
			}
			return true, fmt.Errorf("timed out: terminal %s has not obeyed in %v, though it may yet; see that %s is running, or raise --timeout",
				nameOf(sys, addr), timeout, agent)
		case errors.Is(err, context.Canceled):
			return true, fmt.Errorf("interrupted before terminal %s obeyed; it may yet", nameOf(sys, addr))
		}
		return errors.Is(err, zcom.ErrSystemDown), err
	})
}

// ResetCounters zeroes the terminals' counts of messages and errors. It needs no monitor.
func ResetCounters(ctx context.Context, sys *zcom.System, choice Choice, remark Remark) error {
	terminals, err := choice.Terminals(ctx, sys)
	if err != nil {
		return err
	}
	return withCore(sys, ldm.Attach, func(core *ldm.Attachment) error {
		return forEach(terminals, remark, func(terminal zcom.Addr) (stop bool, err error) {
			if err := ctx.Err(); err != nil {
				return true, nameInterrupt(err)
			}
			addr, err := core.LookupContext(ctx, terminal.String())
			if err == nil {
				err = core.ResetCounters(addr)
			}
			return err != nil && !changed(err), err
		})
	})
}

// forEach does something to each terminal until told to stop and, if there are several, sums up.
func forEach(terminals []zcom.Addr, remark Remark, do func(zcom.Addr) (stop bool, err error)) error {
	var failures []error
	done, failed := 0, 0
	for _, addr := range terminals {
		stop, err := do(addr)
		if err == nil {
			done++
		} else if failed++; failed <= mostFailures || stop {
			failures = append(failures, err)
		}
		if stop {
			break
		}
	}
	switch {
	case len(terminals) == 1:
	case failed == 0:
		remark("done for " + Count(done, "terminal"))
	default:
		failures = append(failures, fmt.Errorf("of %d terminals: %d done, %d failed, %d not tried", len(terminals), done, failed, len(terminals)-done-failed))
	}
	return errors.Join(failures...)
}
