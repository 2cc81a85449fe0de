package zcom

import (
	"cmp"
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// Topic returns the address of the topic called name, and makes the topic if there is
// none. Topics and queues draw on the same names and the same ZLUs. A topic lasts until
// DeleteTopic, and [System.Lookup] finds it.
func (s *System) Topic(name string) (Addr, error) {
	word, err := s.core.Topic(name)
	return Addr{word}, err
}

// DeleteTopic removes a topic, if there is one. Its subscribers keep the messages
// that are already in their queues.
func (s *System) DeleteTopic(name string) error { return s.core.DeleteTopic(name) }

// Publish is Send, to a topic. Every subscriber gets the message; if the process dies
// meanwhile, either all do or none does. Publish waits while any subscriber that is not
// [Lossy] is full. Large data is stored once for all of them. With no subscriber it does
// nothing. A [Mode] brings a response from each subscriber, and cannot be [ByWaiting].
func (p *Program) Publish(ctx context.Context, topic Addr, data []byte, opts ...SendOption) error {
	return p.Send(ctx, topic, data, opts...)
}

// Events returns an address to give to [Program.Subscribe], for messages of [TypeEvent]. A
// subscriber misses the events that come while its queue is full.
func Events() Addr { return Addr{msg.Events} }

// A Role is which of a terminal's traffic a subscriber gets. The numbers are those of HP's
// ZCOM.
type Role uint8

// The roles.
const (
	RoleNormal   Role = 0 // Input and status. The default.
	RoleInbound  Role = 1 // The same for a whole group, as its multiplexer.
	RoleOutbound Role = 2 // What others send to it, as its multiplexer. Always primary.
	RoleControl  Role = 3 // The protocol's own messages.
)

// A SubscribeOption changes what [Program.Subscribe] does.
type SubscribeOption struct {
	role           Role
	primary, lossy bool
	latest         int
}

// Primary makes the Program a terminal's primary receiver, in place of any earlier one.
func Primary() SubscribeOption { return SubscribeOption{primary: true} }

// Lossy makes messages skip the Program's queue while it is full, so that their source
// never waits for it. [QueueStat] counts them. A primary receiver cannot be lossy.
func Lossy() SubscribeOption { return SubscribeOption{lossy: true} }

// KeepLatest is [Lossy] for a reader that wants the newest data: it gets the last n messages of each topic, however far
// behind it falls, or fewer if the pool is short. [Message.Missed] and [QueueStat] count the rest.
// n is from 1 to 65,536, and the topic must be on this node.
//
// The topic keeps those messages, once for all such subscribers. They are in order within each topic, but have no order
// with anything else in the queue, do not count against its [Limit], and bring no response. They are read as copies, and a
// [Shared] reader consumes one as it takes it.
func KeepLatest(n int) SubscribeOption { return SubscribeOption{lossy: true, latest: cmp.Or(n, -1)} }

// As chooses which of a terminal's traffic the subscriber gets.
func As(role Role) SubscribeOption { return SubscribeOption{role: role} }

// Subscribe makes the Program's queue get every message from a terminal, a topic or
// [Events]. A source can have up to 64 subscribers, and a terminal a [Primary] one
// besides.
//
// The subscription belongs to the queue: it outlasts the Program, and ends with
// Unsubscribe or with the queue. While the queue is full, the source waits.
// Subscribing again is no error, and changes only [Lossy] and [KeepLatest].
func (p *Program) Subscribe(source Addr, opts ...SubscribeOption) error {
	s, role := p.subscriber(opts)
	return p.core.Settled(p.core.Subscribe(source.word, role, s))
}

func (p *Program) subscriber(opts []SubscribeOption) (s queue.Subscriber, role terminal.Role) {
	s.Addr = p.core.Addr()
	for _, o := range opts {
		s.Primary, s.Lossy, s.Latest = s.Primary || o.primary, s.Lossy || o.lossy, cmp.Or(o.latest, s.Latest)
		role = max(role, terminal.Role(o.role))
	}
	return s, role
}

// SubscribePattern is Subscribe for every topic whose name matches, those that are made later too. As in NATS, a name
// is words between dots; "*" stands for any one word, and ">" at the end for one or more: "md.*.bid", "md.>".
// A node's number may come first, as in "2:md.>". A system can have 4096 such subscriptions.
//
// A queue gets each message once, however many of its subscriptions match. It gets all of them if any one
// of those is not lossy, and otherwise the most that a [KeepLatest] among them asks for.
func (p *Program) SubscribePattern(pattern string, opts ...SubscribeOption) error {
	s, role := p.subscriber(opts)
	if s.Primary || role != terminal.RoleNormal {
		return errs.Invalid.New("a pattern matches only topics, which have no primary receiver and no roles; leave out Primary and As")
	}
	return p.core.Settled(p.core.SubscribePattern(pattern, s))
}

// UnsubscribePattern ends the subscription that has just this pattern, if there is one.
func (p *Program) UnsubscribePattern(pattern string) error {
	return p.core.Settled(p.core.UnsubscribePattern(pattern))
}

// SetRetain makes a topic keep its last n messages, up to 65,536, or with 0 none. A new subscriber gets
// those first and then the live ones, with no gap or repeat. They go to the front of its queue, past any [Limit].
// If the pool cannot spare it a copy of them, subscribing fails with [ErrFull].
//
// Retaining never makes a publisher wait. All topics together keep up to half of the Pool-Share, and no message of
// over an eighth of the pool. Beyond that, or when the pool is crowded, a topic keeps fewer.
func (s *System) SetRetain(topic Addr, n int) error { return s.core.SetRetain(topic.word, n) }

// Unsubscribe ends a subscription, if there is one. It ignores all options but [As].
func (p *Program) Unsubscribe(source Addr, opts ...SubscribeOption) error {
	role := RoleNormal
	for _, o := range opts {
		role = max(role, o.role)
	}
	return p.core.Settled(p.core.Unsubscribe(source.word, terminal.Role(role)))
}

// A Subscriber is a queue that receives from a source.
type Subscriber struct {
	Addr           Addr
	Primary, Lossy bool
}

// Subscribers lists who receives from source in a role, the primary first. For a topic that includes those whose patterns match.
func (s *System) Subscribers(source Addr, role Role) ([]Subscriber, error) {
	found, err := s.core.Subscribers(source.word, terminal.Role(role))
	list := make([]Subscriber, len(found))
	for i, f := range found {
		list[i] = Subscriber{Addr{f.Addr}, f.Primary, f.Lossy}
	}
	return list, err
}
