package control

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// Subscribe makes a queue a subscriber of the topics and patterns that operands name, and a shared receiver of the
// terminals, with the choices in how. It makes the queue if there is none. The queue may have readers.
func Subscribe(ctx context.Context, sys *zcom.System, name string, operands []string, how queue.Subscriber, remark monitor.Remark) error {
	var sources monitor.Sources
	for _, operand := range operands {
		if err := sources.Add(ctx, sys, operand, how.Latest != 0); err != nil {
			return fmt.Errorf("%q: %w", operand, err)
		}
	}
	name = monitor.BareName(ctx, sys, name)
	if _, here := monitor.OnThisNode(sys, name); !here {
		return fmt.Errorf("%q is no queue of this node's; run zmon subscribe where it is", name)
	}
	switch addr, err := sys.Lookup(ctx, name); {
	case errors.Is(err, zcom.ErrNotFound):
		if err := OpenQueue(ctx, sys, name, QueueSettings{}, remark); err != nil {
			return err
		}
	case err != nil:
		return err
	case monitor.IsTerminal(sys, addr) || monitor.IsTopic(sys, addr):
		return fmt.Errorf("%q is no queue; give the queue first, and then what it is to get", name)
	}
	return withProxy(sys, name, func(core *ldm.Attachment, p *ldm.Program) error {
		how.Addr, how.Lossy = p.Addr(), how.Lossy || how.Latest != 0
		for _, pattern := range sources.Patterns {
			if err := p.SubscribePattern(pattern, how); err != nil {
				return err
			}
			remark(fmt.Sprintf("%q is a subscriber of every topic that matches %q", name, pattern))
		}
		for _, source := range sources.Addrs {
			source, what := monitor.PrimaryOf(sys, source), "a subscriber of topic"
			if monitor.IsTerminal(sys, source) {
				what = "a receiver of terminal"
			}
			addr, err := core.LookupContext(ctx, source.String())
			if err == nil {
				err = p.Subscribe(addr, terminal.RoleNormal, how)
			}
			if err != nil {
				return monitor.WordInterrupt(err)
			}
			remark(fmt.Sprintf("%q is %s %s", name, what, monitor.NameOf(sys, source)))
		}
		return nil
	})
}
