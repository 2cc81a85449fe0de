package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
)

// Reconfigure runs a reconfiguration request. While reconfiguration is forbidden the request waits, for at
// most timeout. A timeout of 0 means none.
func Reconfigure(ctx context.Context, sys *zcom.System, timeout time.Duration, remark monitor.Remark, request func(context.Context) error) error {
	allow := monitor.Command(queue.Location{System: sys.Name()}, "dsc on")
	if t, err := sys.Tables(); err == nil && t.Header.HCSTATE < 0 { // The request itself reports any error.
		remark("waiting, since reconfiguration is forbidden; " + allow + " allows it")
	}
	ctx, cancel := monitor.WithTimeout(ctx, timeout)
	defer cancel()
	switch err := request(ctx); {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("timed out after %v, so the change was not made; run %s, or raise --wait", timeout, allow)
	case errors.Is(err, context.Canceled):
		return errors.New("interrupted, so the change was not made")
	default:
		return err
	}
}

// AddTerminal makes a terminal and returns its ZLU. Unless receiver is empty, that
// queue becomes its primary receiver, and is made if need be.
func AddTerminal(ctx context.Context, sys *zcom.System, c zcom.TerminalConfig, receiver string) (zlu int, err error) {
	if receiver != "" {
		if err = OpenQueue(ctx, sys, receiver, QueueSettings{}, func(string) {}); err == nil {
			c.Receiver, err = monitor.FindAddr(ctx, sys, receiver)
		}
		if err != nil {
			return 0, fmt.Errorf("--receiver: %w", err)
		}
	}
	addr, err := sys.AddTerminal(ctx, c)
	if err != nil {
		return 0, err
	}
	t, err := sys.Terminal(addr)
	if err != nil {
		return 0, fmt.Errorf("terminal %s was added, but then: %w", monitor.NameOf(sys, addr), err)
	}
	return int(t.LTT.LTZLU), nil
}
