package monitor

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// Unsubscribe ends a queue's subscriptions to the topics and terminals that operands name or,
// with none, to all of this node's. The queue may be open, and keeps what it has.
func Unsubscribe(ctx context.Context, sys *zcom.System, name string, operands []string, remark Remark) error {
	return withCore(sys, ldm.Attach, func(core *ldm.Attachment) (err error) {
		l := leaver{sys: sys, core: core, name: ownName(ctx, sys, name), remark: remark}
		if l.queue, err = l.findQueue(ctx); err != nil {
			return err
		}
		var sources []zcom.Addr
		if len(operands) == 0 {
			if sources, err = l.allSources(ctx); err != nil {
				return err
			}
		}
		for _, operand := range operands {
			found, err := findPrimaries(ctx, sys, operand)
			if err != nil {
				return err
			}
			sources = append(sources, found...)
		}
		return l.leaveAll(ctx, sources)
	})
}

// A leaver is a queue that is ending subscriptions.
type leaver struct {
	sys    *zcom.System
	core   *ldm.Attachment
	name   string
	queue  ldm.Addr
	remark Remark
}

func (l leaver) findQueue(ctx context.Context) (ldm.Addr, error) {
	addr, err := findAddr(ctx, l.sys, l.name)
	switch {
	case err != nil:
		return 0, err
	case addr.Node() != int(l.core.Tables().Header().HLCLND):
		return 0, fmt.Errorf("%q is no queue of this node's; run zmon unsubscribe where it is", l.name)
	case isTerminal(l.sys, addr) || isTopic(l.sys, addr):
		return 0, fmt.Errorf("%q is no queue; give the queue first, and then what it is to leave", l.name)
	}
	return l.core.Lookup(l.name)
}

func (l leaver) allSources(ctx context.Context) ([]zcom.Addr, error) {
	sources, err := l.sys.Terminals()
	status, unknown := l.core.Status()
	sources = slices.DeleteFunc(sources, func(t zcom.Addr) bool { return primaryOf(l.sys, t) != t })
	for _, p := range status.Programs {
		if !p.Topic {
			continue
		}
		if topic, err := l.sys.Lookup(ctx, p.Name); err == nil { // Or it has just been deleted.
			sources = append(sources, topic)
		}
	}
	return sources, errors.Join(err, unknown)
}

func (l leaver) leaveAll(ctx context.Context, sources []zcom.Addr) error {
	type subscription struct {
		source zcom.Addr
		addr   ldm.Addr // The same, for the core.
	}
	var had []subscription
	for _, source := range sources {
		addr, err := l.core.LookupContext(ctx, source.String())
		var ended bool
		if err == nil {
			ended, err = l.leave(addr)
		}
		if err != nil && !changed(err) {
			return nameInterrupt(err)
		} else if ended {
			had = append(had, subscription{source, addr})
		}
	}
	// Only now, since a slave's receivers include those of its master, which may have come later.
	var inherited []error
	unheard := 0
	for _, s := range had {
		left, _ := l.core.Subscribers(s.addr, ldm.RoleNormal) // One that has gone has none.
		if l.among(left) {
			inherited = append(inherited, fmt.Errorf("%q still receives from terminal %s, through its master or access point; unsubscribe it from that",
				l.name, nameOf(l.sys, s.source)))
		} else if _, notTerminal := l.core.Terminal(s.addr); notTerminal == nil && len(left) == 0 {
			unheard++
		}
	}
	if len(had) == 0 {
		l.remark(fmt.Sprintf("%q has no such subscription", l.name))
	} else if ended := len(had) - len(inherited); ended > 0 {
		l.remark(fmt.Sprintf("ended %s of %q, which keeps what it has", Count(ended, "subscription"), l.name))
	}
	if unheard > 0 {
		l.remark(fmt.Sprintf("warning: that leaves %s with no receiver, whose input is dropped unless the log processor routes it", Count(unheard, "terminal")))
	}
	return errors.Join(inherited...)
}

// leave reports whether the queue was among a source's receivers.
func (l leaver) leave(source ldm.Addr) (was bool, err error) {
	for _, role := range [...]ldm.Role{ldm.RoleNormal, ldm.RoleControl} {
		list, err := l.core.Subscribers(source, role)
		if err == nil && l.among(list) {
			was, err = true, l.core.Unsubscribe(source, role, l.queue)
		}
		if err != nil && (role == ldm.RoleNormal || !errors.Is(err, ldm.ErrInvalid)) { // A topic has no control receivers.
			return was, err
		}
	}
	return was, nil
}

func (l leaver) among(list []ldm.Subscriber) bool {
	return slices.ContainsFunc(list, func(s ldm.Subscriber) bool { return s.Addr == l.queue })
}
