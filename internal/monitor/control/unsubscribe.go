package control

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// Unsubscribe ends a queue's subscriptions to the topics and terminals that operands name. With no operands it
// ends all of the queue's subscriptions on this node. The queue may be open, and keeps its messages.
func Unsubscribe(ctx context.Context, sys *zcom.System, name string, operands []string, remark monitor.Remark) error {
	return monitor.WithCore(sys, ldm.Attach, func(core *ldm.Attachment) (err error) {
		u := unsubscriber{sys: sys, core: core, name: monitor.BareName(ctx, sys, name), remark: remark}
		if u.queue, err = u.findQueue(ctx); err != nil {
			return err
		}
		var sources []zcom.Addr
		if len(operands) == 0 {
			if sources, err = u.allSources(ctx); err != nil {
				return err
			}
		}
		for _, operand := range operands {
			found, err := monitor.FindPrimaries(ctx, sys, operand)
			if err != nil {
				return err
			}
			sources = append(sources, found...)
		}
		return u.unsubscribeAll(ctx, sources)
	})
}

// An unsubscriber ends the subscriptions of one queue.
type unsubscriber struct {
	sys    *zcom.System
	core   *ldm.Attachment
	name   string
	queue  msg.Addr
	remark monitor.Remark
}

func (u unsubscriber) findQueue(ctx context.Context) (msg.Addr, error) {
	addr, err := monitor.FindAddr(ctx, u.sys, u.name)
	switch {
	case err != nil:
		return 0, err
	case addr.Node() != int(u.core.Tables().Header().HLCLND):
		return 0, fmt.Errorf("%q is no queue of this node's; run zmon unsubscribe where it is", u.name)
	case monitor.IsTerminal(u.sys, addr) || monitor.IsTopic(u.sys, addr):
		return 0, fmt.Errorf("%q is no queue; give the queue first, and then what it is to leave", u.name)
	}
	return u.core.Lookup(u.name)
}

func (u unsubscriber) allSources(ctx context.Context) ([]zcom.Addr, error) {
	sources, err := u.sys.Terminals()
	status, statusErr := u.core.Status()
	sources = slices.DeleteFunc(sources, func(t zcom.Addr) bool { return monitor.PrimaryOf(u.sys, t) != t })
	for _, p := range status.Programs {
		if !p.Topic {
			continue
		}
		if topic, err := u.sys.Lookup(ctx, p.Name); err == nil { // An error means that it has just been deleted.
			sources = append(sources, topic)
		}
	}
	return sources, errors.Join(err, statusErr)
}

func (u unsubscriber) unsubscribeAll(ctx context.Context, sources []zcom.Addr) error {
	type subscription struct {
		source zcom.Addr
		addr   msg.Addr // source, as package ldm's type.
	}
	var removed []subscription
	for _, source := range sources {
		addr, err := u.core.LookupContext(ctx, source.String())
		var ended bool
		if err == nil {
			ended, err = u.unsubscribe(addr)
		}
		if err != nil && !monitor.IsGone(err) {
			return monitor.WordInterrupt(err)
		} else if ended {
			removed = append(removed, subscription{source, addr})
		}
	}
	// Look at the remaining receivers only after every removal. A slave terminal inherits its master's
	// receivers, and the master may come later in sources.
	var inherited []error
	withoutReceiver := 0
	for _, s := range removed {
		remaining, _ := u.core.Subscribers(s.addr, terminal.RoleNormal) // A deleted source has no subscribers.
		if u.isIn(remaining) {
			inherited = append(inherited, fmt.Errorf("%q still receives from terminal %s, through its master or access point; unsubscribe it from that",
				u.name, monitor.NameOf(u.sys, s.source)))
		} else if _, notTerminal := u.core.Terminal(s.addr); notTerminal == nil && len(remaining) == 0 {
			withoutReceiver++
		}
	}
	if len(removed) == 0 {
		u.remark(fmt.Sprintf("%q has no such subscription", u.name))
	} else if ended := len(removed) - len(inherited); ended > 0 {
		u.remark(fmt.Sprintf("ended %s of %q, which keeps what it has", monitor.Count(ended, "subscription"), u.name))
	}
	if withoutReceiver > 0 {
		u.remark(fmt.Sprintf("warning: that leaves %s with no receiver, whose input is dropped unless the log processor routes it", monitor.Count(withoutReceiver, "terminal")))
	}
	return errors.Join(inherited...)
}

// unsubscribe removes the queue from a source's receivers, and reports whether the queue was among them.
func (u unsubscriber) unsubscribe(source msg.Addr) (was bool, err error) {
	for _, role := range [...]terminal.Role{terminal.RoleNormal, terminal.RoleControl} {
		list, err := u.core.Subscribers(source, role)
		if err == nil && u.isIn(list) {
			was, err = true, u.core.Unsubscribe(source, role, u.queue)
		}
		if err != nil && (role == terminal.RoleNormal || !errors.Is(err, errs.Invalid)) { // A topic has no control receivers.
			return was, err
		}
	}
	return was, nil
}

func (u unsubscriber) isIn(list []queue.Subscriber) bool {
	return slices.ContainsFunc(list, func(s queue.Subscriber) bool { return s.Addr == u.queue })
}
