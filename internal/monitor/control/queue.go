package control

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
)

// OpenQueue makes a named queue if it does not exist, and sets its limit. A limit of 0 leaves the limit alone.
func OpenQueue(ctx context.Context, sys *zcom.System, name string, limit int, remark monitor.Remark) error {
	name = monitor.BareName(ctx, sys, name)
	p, err := sys.Open(name, zcom.MustBeNew(), zcom.Limit(limit))
	if err == nil {
		remark(fmt.Sprintf("created queue %q at %v", name, p.Addr()))
		return p.Close()
	}
	if !errors.Is(err, zcom.ErrExists) {
		return err
	}
	addr, err := sys.Lookup(ctx, name)
	if err != nil {
		return err
	}
	if monitor.IsTerminal(sys, addr) {
		return fmt.Errorf("%q is a terminal; choose another name for the queue", name)
	}
	if monitor.IsTopic(sys, addr) {
		return fmt.Errorf("%q is a topic; choose another name for the queue, or delete it", name)
	}
	if limit == 0 {
		remark(fmt.Sprintf("queue %q is there already, at %v", name, addr))
		return nil
	}
	if p, err = sys.Open(name, zcom.Shared(), zcom.Limit(limit)); err != nil {
		return fmt.Errorf("change the limit: %w", err)
	}
	remark(fmt.Sprintf("queue %q is there already, at %v; its limit is now %d", name, addr, limit))
	return p.Close()
}

// OpenTopic makes a topic, if it is not there.
func OpenTopic(ctx context.Context, sys *zcom.System, name string, remark monitor.Remark) error {
	name = monitor.BareName(ctx, sys, name)
	addr, err := sys.Topic(name)
	if err == nil {
		remark(fmt.Sprintf("topic %q is at %v", name, addr))
	}
	return err
}

// Delete removes a topic, or a named queue that has no reader, with its backlog.
func Delete(ctx context.Context, sys *zcom.System, name string, remark monitor.Remark) error {
	name = monitor.BareName(ctx, sys, name)
	addr, err := monitor.FindAddr(ctx, sys, name) // Look it up first, since Open would create a missing queue.
	switch {
	case err != nil:
		return err
	case monitor.IsTerminal(sys, addr):
		return fmt.Errorf("%q is a terminal; zmon terminal delete removes one, unless KDCDEF defines it", name)
	case !monitor.IsTopic(sys, addr):
		return deleteQueue(sys, name, remark)
	}
	if err = sys.DeleteTopic(name); err == nil {
		remark(fmt.Sprintf("deleted topic %q; its subscribers keep what they have", name))
	}
	return err
}

func deleteQueue(sys *zcom.System, name string, remark monitor.Remark) error {
	p, err := sys.Open(name)
	if inUse, ok := errors.AsType[queue.InUseError](err); ok { // Replace the error's advice to share the queue, which would not help.
		return fmt.Errorf("queue %q cannot be deleted while it is open, and %s is reading it; end its readers first", name, inUse.Reader)
	} else if err != nil {
		return err
	}
	stat, err := p.Stat()
	if err == nil {
		err = p.Delete()
	}
	if err != nil {
		return err
	}
	remark(fmt.Sprintf("deleted queue %q and discarded %s", name, monitor.Count(stat.Queued, "message")))
	return nil
}
