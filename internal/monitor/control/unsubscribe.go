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

// Unsubscribe ends a queue's subscriptions to the topics, patterns and terminals that operands name, and its
// watches of the queues. With no operands it ends all that it has on this node. The queue may be open, and keeps its messages.
func Unsubscribe(ctx context.Context, sys *zcom.System, name string, operands []string, remark monitor.Remark) error {
	return monitor.WithCore(sys, ldm.Attach, func(core *ldm.Attachment) (err error) {
		u := unsubscriber{sys: sys, core: core, name: monitor.BareName(ctx, sys, name), remark: remark}
		if u.queue, err = u.findQueue(ctx); err != nil {
			return err
		}
		if u.has, err = core.SubscriptionsOf(u.queue); err != nil {
			return err
		}
		if len(operands) == 0 {
			err = u.chooseAll(ctx)
		}
		for i := 0; i < len(operands) && err == nil; i++ {
			err = u.choose(ctx, operands[i])
		}
		if err == nil {
			err = u.endOthers()
		}
		if err != nil {
			return err
		}
		return u.unsubscribeAll(ctx)
	})
}

// An unsubscriber ends the subscriptions of one queue.
type unsubscriber struct {
	sys    *zcom.System
	core   *ldm.Attachment
	name   string
	queue  msg.Addr
	remark monitor.Remark
	has    []ldm.Subscription // On this node.

	// What is to end:
	sources []zcom.Addr        // topics and terminals,
	others  []ldm.Subscription // and patterns and watches.
}

func (u *unsubscriber) findQueue(ctx context.Context) (msg.Addr, error) {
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

func (u *unsubscriber) chooseAll(ctx context.Context) (err error) {
	u.sources, err = u.sys.Terminals()
	u.sources = slices.DeleteFunc(u.sources, func(t zcom.Addr) bool { return monitor.PrimaryOf(u.sys, t) != t })
	for _, s := range u.has {
		if s.Watch || s.Pattern != "" {
			u.others = append(u.others, s)
		} else if s.Name != "" {
			if topic, err := u.sys.Lookup(ctx, s.Source.String()); err == nil { // An error means that it has just been deleted.
				u.sources = append(u.sources, topic)
			}
		}
	}
	return err
}

// choose adds what an operand stands for. What the queue has comes first, so that a topic named "a.*" does not
// stand in the way of ending the pattern "a.*".
func (u *unsubscriber) choose(ctx context.Context, operand string) error {
	bare, here := monitor.OnThisNode(u.sys, operand)
	named := slices.ContainsFunc(u.has, func(s ldm.Subscription) bool { return s.Name == bare })
	if i := slices.IndexFunc(u.has, func(s ldm.Subscription) bool { return s.Pattern == bare }); i >= 0 && bare != "" && !named {
		u.others = append(u.others, u.has[i])
		return nil
	}
	if pattern, err := monitor.IsPattern(ctx, u.sys, operand); err != nil || pattern {
		if pattern && !here { // Only its own node knows whether the queue has it.
			u.others = append(u.others, ldm.Subscription{Pattern: operand})
		}
		return err
	}
	if addr, err := u.core.LookupContext(ctx, operand); err == nil {
		watch := slices.ContainsFunc(u.has, func(s ldm.Subscription) bool { return s.Watch && s.Source == addr })
		if !here { // Any queue there may be watched.
			_, notSource := u.core.Subscribers(addr, terminal.RoleNormal)
			watch = errors.Is(notSource, errs.Invalid)
		}
		if watch {
			u.others = append(u.others, ldm.Subscription{Source: addr, Watch: true})
			return nil
		}
	}
	found, err := monitor.FindPrimaries(ctx, u.sys, operand)
	u.sources = append(u.sources, found...)
	return err
}

// endOthers ends the chosen patterns and watches.
func (u *unsubscriber) endOthers() error {
	p, err := u.core.Proxy(u.queue)
	for i := 0; i < len(u.others) && err == nil; i++ {
		if s := u.others[i]; s.Watch {
			err = p.Unwatch(s.Source)
		} else {
			err = p.UnsubscribePattern(s.Pattern)
		}
	}
	return err
}

func (u *unsubscriber) unsubscribeAll(ctx context.Context) error {
	type subscription struct {
		source zcom.Addr
		addr   msg.Addr // source, as package ldm's type.
	}
	var removed []subscription
	for _, source := range u.sources {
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
		if u.isIn(remaining) && monitor.IsTopic(u.sys, s.source) {
			inherited = append(inherited, fmt.Errorf("%q still receives from topic %s, through a pattern; unsubscribe it from that, "+
				"which zmon show subscriptions lists on the topic's node", u.name, monitor.NameOf(u.sys, s.source)))
		} else if u.isIn(remaining) {
			inherited = append(inherited, fmt.Errorf("%q still receives from terminal %s, through its master or access point; unsubscribe it from that",
				u.name, monitor.NameOf(u.sys, s.source)))
		} else if _, notTerminal := u.core.Terminal(s.addr); notTerminal == nil && len(remaining) == 0 {
			withoutReceiver++
		}
	}
	if len(removed)+len(u.others) == 0 {
		u.remark(fmt.Sprintf("%q has no such subscription", u.name))
	} else if ended := len(removed) + len(u.others) - len(inherited); ended > 0 {
		u.remark(fmt.Sprintf("ended %s of %q, which keeps what it has", monitor.Count(ended, "subscription"), u.name))
	}
	if withoutReceiver > 0 {
		u.remark(fmt.Sprintf("warning: that leaves %s with no receiver, whose input is dropped unless the log processor routes it", monitor.Count(withoutReceiver, "terminal")))
	}
	return errors.Join(inherited...)
}

// unsubscribe removes the queue from a source's receivers, and reports whether the queue was among them.
func (u *unsubscriber) unsubscribe(source msg.Addr) (was bool, err error) {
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

func (u *unsubscriber) isIn(list []queue.Subscriber) bool {
	return slices.ContainsFunc(list, func(s queue.Subscriber) bool { return s.Addr == u.queue })
}
