package pubsub

import (
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// An audience is all who subscribe to one topic, by its address or by a pattern, once each. It
// never changes, and so may list queues that have since gone.
type audience struct {
	topic     msg.Addr
	receivers []queue.Subscriber // Those that are sent each message.
	followers []queue.Subscriber // Those that want only the latest.
	retain    int
}

// depth returns how many messages the topic's history is to have.
func (a *audience) depth(v *queue.View) int {
	n := a.retain
	for _, f := range a.followers {
		if f.Latest > n && v.Alive(f.Addr) {
			n = min(f.Latest, MaxHistory)
		}
	}
	return n
}

// find returns how a queue subscribes. The Addr is 0 if it does not.
func (a *audience) find(addr msg.Addr) queue.Subscriber {
	for _, list := range [...][]queue.Subscriber{a.followers, a.receivers} {
		for _, s := range list {
			if s.Addr == addr {
				return s
			}
		}
	}
	return queue.Subscriber{}
}

// audiences caches them, for as long as no list of subscribers changes.
type audiences struct {
	changes  uint64
	patterns []Pattern
	byIndex  []atomic.Pointer[[cachePage]atomic.Pointer[audience]] // In pages, so that a change costs little to those who use few topics.
}

const cachePage = 64

// audiencesAt returns the cache for the tables as s has them.
func (ps *PubSub) audiencesAt(s queue.Snapshot) (_ *audiences, err error) {
	c, changes := ps.audiences.Load(), s.ListChanges()
	if c != nil && c.changes == changes {
		return c, nil
	}
	c = newAudiences(s)
	if c.patterns, err = ps.Patterns(s); err == nil && s.Settled() {
		ps.audiences.Store(c)
	}
	return c, err
}

func newAudiences(s queue.Snapshot) *audiences {
	return &audiences{changes: s.ListChanges(), byIndex: make([]atomic.Pointer[[cachePage]atomic.Pointer[audience]], s.Queues()/cachePage+1)}
}

// audienceOf fails unless topic is a topic's address.
func (ps *PubSub) audienceOf(s queue.Snapshot, topic msg.Addr) (*audience, error) {
	c, err := ps.audiencesAt(s)
	if err != nil {
		return nil, err
	}
	return ps.audienceIn(c, s, topic)
}

func (ps *PubSub) audienceIn(c *audiences, s queue.Snapshot, topic msg.Addr) (*audience, error) {
	of, err := s.TopicAudience(topic)
	if err != nil {
		return nil, err
	}
	q := s.Index(topic)
	page := &c.byIndex[q/cachePage]
	if page.Load() == nil {
		page.CompareAndSwap(nil, new([cachePage]atomic.Pointer[audience]))
	}
	cached := &page.Load()[q%cachePage]
	if a := cached.Load(); a != nil && a.topic == topic {
		return a, nil
	}
	list, err := s.Members(nil, of)
	if err != nil {
		return nil, err
	}
	name := s.QueueName(topic)
	for _, p := range c.patterns {
		if Match(p.Text, name) {
			list = append(list, p.Subscriber)
		}
	}
	a := &audience{topic: topic, retain: ps.retainOf(s, topic)}
	for _, subscriber := range queue.Distinct(list) {
		if subscriber.Latest == 0 {
			a.receivers = append(a.receivers, subscriber)
		} else if s.Index(subscriber.Addr) >= 0 { // The audit reports any other.
			a.followers = append(a.followers, subscriber)
		}
	}
	if s.Settled() {
		cached.Store(a)
	}
	return a, nil
}

var nobody = new(audience)

// current returns the audience of the topic at addr, which is empty if there is no such topic. The caller must have entered.
func (ps *PubSub) current(topic msg.Addr) (a *audience) {
	if !ps.core.IsTopic(topic) || ps.core.Inspect(func(s queue.Snapshot) (err error) { a, err = ps.audienceOf(s, topic); return err }) != nil {
		return nobody // The audit reports damage.
	}
	return a
}

// Receivers is queue.Wiring's.
func (ps *PubSub) Receivers(s queue.Snapshot, topic msg.Addr, list []queue.Subscriber) (_ []queue.Subscriber, retains bool, err error) {
	a, err := ps.audienceOf(s, topic)
	if err != nil {
		return list, false, err
	}
	for _, r := range a.receivers {
		if s.Alive(r.Addr) {
			list = append(list, r)
		}
	}
	return list, a.depth(s.View) > 0, nil
}

// Subscribers lists all who subscribe to a topic, by its address or by a pattern, once each.
func (ps *PubSub) Subscribers(s queue.Snapshot, topic msg.Addr) ([]queue.Subscriber, error) {
	a, err := ps.audienceOf(s, topic)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Concat(a.receivers, a.followers), func(its queue.Subscriber) bool { return !s.Alive(its.Addr) }), nil
}
