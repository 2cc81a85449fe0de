package ldm

import (
	"context"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
)

// These calls work on any node. Another node keeps a subscriber or a watcher by its short address.

// SubscribePattern subscribes s to the topics that match a pattern, which may start with a node's number.
func (p *Program) SubscribePattern(pattern string, s queue.Subscriber) error {
	node, pattern, err := p.cutPattern(pattern)
	switch {
	case err != nil:
		return err
	case p.a.Here(node):
		return p.a.PubSub.SubscribePattern(pattern, s)
	case s.Latest != 0:
		return pubsub.ErrRemoteLatest
	}
	s.Addr = s.Addr.Short()
	_, err = p.a.ask(context.Background(), node, question{Verb: "subscribe pattern", Name: pattern, Subscriber: s})
	return err
}

// UnsubscribePattern undoes SubscribePattern.
func (p *Program) UnsubscribePattern(pattern string) error {
	node, pattern, err := p.cutPattern(pattern)
	if err != nil {
		return err
	} else if p.a.Here(node) {
		return p.a.PubSub.UnsubscribePattern(pattern, p.Addr())
	}
	_, err = p.a.ask(context.Background(), node, question{Verb: "unsubscribe pattern", Name: pattern, Subscriber: queue.Subscriber{Addr: p.Addr().Short()}})
	return err
}

func (p *Program) cutPattern(text string) (node uint16, pattern string, err error) {
	if err = p.CheckOpen(); err == nil {
		node, pattern, err = cutNode(text)
	}
	if err == nil {
		err = pubsub.CheckPattern(pattern)
	}
	return node, pattern, err
}

// SetRetain makes a topic keep its last n messages for new subscribers.
func (a *Attachment) SetRetain(topic msg.Addr, n int) error {
	if !a.Remote(topic) {
		return a.PubSub.SetRetain(topic, n)
	}
	_, err := a.askAbout(topic, question{Verb: "retain", Number: n})
	return err
}

// Purge throws away what waits in a queue, or what a topic retains, and returns how many messages that was.
func (a *Attachment) Purge(addr msg.Addr) (int, error) {
	if a.Remote(addr) {
		r, err := a.askAbout(addr, question{Verb: "purge"})
		return r.Number, err
	} else if !a.IsTopic(addr) {
		return a.Attachment.Purge(addr)
	} else if err := a.Enter(true); err != nil {
		return 0, err
	}
	defer a.Leave()
	return a.PubSub.Purge(addr), nil
}

// Watch has p told when the queue at addr gains its first reader, or loses its last.
func (p *Program) Watch(addr msg.Addr) error { return p.watch(addr, "watch", p.a.Watches.Watch) }

// Unwatch undoes Watch.
func (p *Program) Unwatch(addr msg.Addr) error { return p.watch(addr, "unwatch", p.a.Watches.Unwatch) }

func (p *Program) watch(addr msg.Addr, verb string, here func(addr, watcher msg.Addr) error) error {
	if err := p.CheckOpen(); err != nil {
		return err
	} else if !p.a.Remote(addr) {
		return here(addr, p.Addr())
	}
	_, err := p.a.askAbout(addr, question{Verb: verb, Subscriber: queue.Subscriber{Addr: p.Addr().Short()}})
	return err
}
