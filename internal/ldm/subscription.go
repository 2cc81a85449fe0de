package ldm

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// audienceOf finds the subscribers of a terminal, a topic, msg.Events or msg.NodeEvents.
func (a *Attachment) audienceOf(s queue.Snapshot, source msg.Addr, role terminal.Role) (of queue.Audience, err error) {
	switch about := uint16(source); {
	case role > terminal.RoleControl:
		return of, errs.BadMode("%d is not a receiver's role; use 0 to %d", role, terminal.RoleControl)
	case a.IsDevice(source):
		return a.Terminals.View(s).AudienceAt(source, role)
	case source == msg.Events:
		of = a.Terminals.EventAudience()
	case source == msg.NodeEvents(about):
		of, err = a.Nodes.Audience(about)
	default:
		of, err = s.TopicAudience(source)
	}
	if err == nil && role != terminal.RoleNormal {
		err = errs.Invalid.New("only a terminal has control receivers and multiplexers")
	}
	return of, err
}

// Subscribers lists who receives from source in a role.
func (a *Attachment) Subscribers(source msg.Addr, role terminal.Role) (list []queue.Subscriber, err error) {
	if a.Remote(source) {
		r, err := a.askAbout(source, question{Verb: "subscribers", Role: role})
		for i := range r.Subscribers {
			r.Subscribers[i].Addr = a.FromWire(r.Subscribers[i].Addr)
		}
		return r.Subscribers, err
	}
	err = a.Query(func(s queue.Snapshot) error {
		of, err := a.audienceOf(s, source, role)
		if err == nil && a.IsTopic(source) {
			list, err = a.PubSub.Subscribers(s, source)
		} else if err == nil {
			list, err = s.Members(nil, of)
		}
		return err
	})
	return list, err
}

// Subscribe makes s a receiver of source. A new primary receiver replaces the old one. A
// shared receiver that is already subscribed stays, with its new choices.
func (p *Program) Subscribe(source msg.Addr, role terminal.Role, s queue.Subscriber) error {
	a := p.a
	switch err := p.CheckOpen(); {
	case err != nil:
		return err
	case (a.Remote(source) || a.Remote(s.Addr)) && (role == terminal.RoleInbound || role == terminal.RoleOutbound):
		return terminal.ErrRemoteMultiplexer
	case s.Latest != 0 && (a.Remote(source) || a.Remote(s.Addr)):
		return pubsub.ErrRemoteLatest
	case a.Remote(source):
		s.Addr = s.Addr.Short()
		_, err := a.askAbout(source, question{Verb: "subscribe", Role: role, Subscriber: s})
		return err
	}
	s.Primary = s.Primary || role == terminal.RoleOutbound
	if a.IsTopic(source) && role == terminal.RoleNormal && !s.Primary {
		return a.PubSub.Subscribe(source, s)
	}
	return a.Amend(func(e *queue.Edit) error {
		of, err := a.audienceOf(e.Snapshot, source, role)
		switch {
		case err != nil:
			return err
		case !e.Alive(s.Addr):
			return errs.StaleAddr(s.Addr)
		case s.Primary && (of.Primary == nil || s.Lossy):
			return errs.Invalid.New("only a terminal has a primary receiver, and that cannot be lossy; subscribe as a shared one")
		case s.Latest != 0:
			return errs.Invalid.Errorf("only a topic keeps its latest messages, and %s is none; subscribe as Lossy", a.NameOf(source))
		case role == terminal.RoleNormal && a.IsDevice(source):
			p.Terminals.Subscribing(a.Terminals.View(e.Snapshot), source, of)
		}
		return e.Subscribe(source, of, s)
	})
}

// Unsubscribe stops p receiving from source in a role, whether as the primary or as a shared receiver.
func (p *Program) Unsubscribe(source msg.Addr, role terminal.Role) error {
	if err := p.CheckOpen(); err != nil {
		return err
	}
	return p.a.Unsubscribe(source, role, p.Addr())
}

// Unsubscribe is Program.Unsubscribe for any subscriber, whoever has its queue open.
func (a *Attachment) Unsubscribe(source msg.Addr, role terminal.Role, subscriber msg.Addr) error {
	if a.Remote(source) {
		_, err := a.askAbout(source, question{Verb: "unsubscribe", Role: role, Subscriber: queue.Subscriber{Addr: subscriber.Short()}})
		return err
	} else if a.IsTopic(source) && role == terminal.RoleNormal {
		return a.PubSub.Unsubscribe(source, subscriber)
	}
	return a.Amend(func(e *queue.Edit) error {
		of, err := a.audienceOf(e.Snapshot, source, role)
		if err != nil {
			return err
		}
		return e.Unsubscribe(of, subscriber)
	})
}

// ForgetSubscriber ends every subscription of a remote queue that has gone.
func (a *Attachment) ForgetSubscriber(subscriber msg.Addr) {
	if subscriber != subscriber.Short() {
		return // Remote subscribers are stored only by their short addresses.
	}
	list, _ := a.SubscriptionsOf(subscriber) // Whatever fails here is tried again after the next refusal.
	for _, s := range list {
		switch {
		case s.Watch:
			_ = a.Watches.Unwatch(s.Source, subscriber)
		case s.Pattern != "":
			_ = a.PubSub.UnsubscribePattern(s.Pattern, subscriber)
		default:
			_ = a.Unsubscribe(s.Source, s.Role, subscriber)
		}
	}
}
