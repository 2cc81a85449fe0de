package ldm

import (
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A Named is a queue or a topic.
type Named struct {
	Addr    msg.Addr
	Name    string // Empty for an anonymous queue.
	Topic   bool
	Readers int
	Retain  int
}

// List returns this node's queues and topics, in the order of their ZLUs.
func (a *Attachment) List() (list []Named, err error) {
	if err := a.Enter(false); err != nil {
		return nil, err
	}
	defer a.Leave()
	for q := range a.Queues() {
		n := Named{Addr: a.AddrAt(q)}
		if n.Addr == 0 {
			continue
		}
		if n.Name, n.Topic = a.QueueName(n.Addr), a.IsTopic(n.Addr); n.Topic {
			_ = a.Inspect(func(s queue.Snapshot) error { n.Retain = a.PubSub.Retain(s, n.Addr); return nil }) // It cannot fail.
		} else {
			n.Readers = a.Readers(n.Addr)
		}
		if a.Alive(n.Addr) {
			list = append(list, n)
		}
	}
	return list, nil
}

// A Subscription is one that this node's tables have. It has either a Source or a Pattern.
type Subscription struct {
	queue.Subscriber
	Source  msg.Addr
	Name    string // Of the Source, if that is a topic or a queue.
	Pattern string
	Role    terminal.Role
	Watch   bool // It is for events about the readers of Source.
}

// sources lists all that can be subscribed to on this node. The caller must not have entered.
func (a *Attachment) sources() ([]msg.Addr, error) {
	list, err := a.Terminals.List()
	if err == nil {
		err = a.Enter(false)
	}
	if err != nil {
		return nil, err
	}
	defer a.Leave()
	list = append(append(list, a.Topics()...), msg.Events, msg.NodeEvents(0))
	for _, p := range a.Peers() {
		list = append(list, msg.NodeEvents(p.Number))
	}
	return list, nil
}

// SubscriptionsOf lists what the queue at subscriber gets from this node.
func (a *Attachment) SubscriptionsOf(subscriber msg.Addr) ([]Subscription, error) {
	if a.Remote(subscriber) {
		subscriber = subscriber.Short()
	} else if _, err := a.Stat(subscriber); err != nil {
		return nil, err
	}
	list, err := a.Subscriptions()
	return slices.DeleteFunc(list, func(s Subscription) bool { return s.Addr != subscriber }), err
}

// Subscriptions lists what every queue gets from this node.
func (a *Attachment) Subscriptions() (list []Subscription, err error) {
	sources, err := a.sources()
	if err != nil {
		return nil, err
	}
	for _, source := range sources { // One at a time, so that a run of changes cannot starve the listing.
		for role := terminal.RoleNormal; role == terminal.RoleNormal || role <= terminal.RoleControl && a.IsDevice(source); role++ {
			var members []queue.Subscriber
			if err := a.Query(func(s queue.Snapshot) (err error) {
				if of, gone := a.audienceOf(s, source, role); gone == nil { // A terminal lacks some roles.
					members, err = s.Members(nil, queue.Audience{Primary: of.Primary, Shared: of.Shared})
				}
				return err
			}); err != nil {
				return nil, err
			}
			for _, m := range members {
				list = append(list, Subscription{Subscriber: m, Source: source, Name: a.QueueName(source), Role: role})
			}
		}
	}
	direct := len(list)
	err = a.Query(func(s queue.Snapshot) error {
		patterns, err := a.PubSub.Patterns(s)
		if list = list[:direct]; err != nil {
			return err
		}
		for _, p := range patterns {
			list = append(list, Subscription{Subscriber: p.Subscriber, Pattern: p.Text})
		}
		watches, err := a.Watches.List(s)
		for _, w := range watches {
			list = append(list, Subscription{Subscriber: queue.Subscriber{Addr: w.Watcher}, Source: w.Queue, Name: a.QueueName(w.Queue), Watch: true})
		}
		return err
	})
	return list, err
}
