package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
)

// QueueSettings are what OpenQueue sets. One that is 0 or nil is left alone.
type QueueSettings struct {
	Limit      int
	DeadLetter *queue.DeadLetter
	Durability queue.Durability
}

// OpenQueue makes a named queue if it does not exist, and gives it settings. The queue may have readers.
func OpenQueue(ctx context.Context, sys *zcom.System, name string, settings QueueSettings, remark monitor.Remark) error {
	name = monitor.BareName(ctx, sys, name)
	limit, rule, durability := settings.Limit, settings.DeadLetter, settings.Durability
	options := []zcom.OpenOption{zcom.MustBeNew(), zcom.Limit(limit)}
	if rule != nil {
		rule = &queue.DeadLetter{Queue: monitor.BareName(ctx, sys, rule.Queue), Failures: rule.Failures}
		options = append(options, zcom.DeadLetter(rule.Queue, rule.Failures))
	}
	if durability == queue.Synced {
		options = append(options, zcom.Durable())
	} else if durability != 0 {
		options = append(options, zcom.DurableWithin(time.Duration(durability)))
	}
	p, err := sys.Open(name, options...)
	if err == nil {
		remark(fmt.Sprintf("created queue %q at %v%s", name, p.Addr(), durabilityText(durability)+ruleText(rule)))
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
	text := fmt.Sprintf("queue %q is there already, at %v", name, addr)
	if settings == (QueueSettings{}) {
		remark(text)
		return nil
	}
	return withProxy(sys, name, func(_ *ldm.Attachment, p *ldm.Program) error {
		if err := p.SetDurability(durability); err != nil { // First, so that a new dead-letter queue is durable too.
			return err
		}
		if rule != nil {
			if err := p.SetDeadLetter(*rule); err != nil {
				return err
			}
		}
		if limit != 0 {
			if err := p.SetLimit(limit); err != nil {
				return fmt.Errorf("change the limit: %w", err)
			}
			text += fmt.Sprintf("; its limit is now %d", limit)
		}
		remark(text + durabilityText(durability) + ruleText(rule))
		return nil
	})
}

func durabilityText(d queue.Durability) string {
	switch d {
	case 0:
		return ""
	case queue.Synced:
		return "; it is durable"
	}
	return fmt.Sprintf("; it is durable within %v", time.Duration(d))
}

func ruleText(rule *queue.DeadLetter) string {
	switch {
	case rule == nil:
		return ""
	case rule.Queue == "":
		return "; it has no dead-letter queue"
	}
	return fmt.Sprintf("; a message goes to %q after %s", rule.Queue, monitor.Count(rule.Failures, "failure"))
}

// withProxy calls work with a Program that stands for a queue, and is not one of its readers.
func withProxy(sys *zcom.System, name string, work func(*ldm.Attachment, *ldm.Program) error) error {
	return monitor.WithCore(sys, ldm.Attach, func(core *ldm.Attachment) error {
		addr, err := core.Lookup(name)
		if err != nil {
			return err
		}
		p, err := core.Proxy(addr)
		if err != nil {
			return err
		}
		return work(core, p)
	})
}

// OpenTopic makes a topic, if it is not there, and sets how many messages it retains unless retain is nil. That
// can also be set for a topic that another node has already.
func OpenTopic(ctx context.Context, sys *zcom.System, name string, retain *int, remark monitor.Remark) (err error) {
	name = monitor.BareName(ctx, sys, name)
	var addr zcom.Addr
	if _, here := monitor.OnThisNode(sys, name); here || retain == nil {
		addr, err = sys.Topic(name)
	} else {
		addr, err = sys.Lookup(ctx, name)
	}
	text := fmt.Sprintf("topic %q is at %v", name, addr)
	if err == nil && retain != nil {
		err = sys.SetRetain(addr, *retain)
		text += ", and retains up to " + monitor.Count(*retain, "message")
	}
	if err == nil {
		remark(text)
	}
	return monitor.WordInterrupt(err)
}

// Purge throws away what waits in a queue, or what a topic retains, on any node.
func Purge(ctx context.Context, sys *zcom.System, name string, remark monitor.Remark) error {
	addr, err := monitor.FindAddr(ctx, sys, name)
	if err != nil {
		return monitor.WordInterrupt(err)
	} else if monitor.IsTerminal(sys, addr) {
		return fmt.Errorf("%q is a terminal, and only queues and topics can be purged; zmon terminal clear drops a terminal's output", name)
	}
	n, err := sys.Purge(addr)
	if err == nil {
		remark(fmt.Sprintf("purged %s from %q", monitor.Count(n, "message"), name))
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
