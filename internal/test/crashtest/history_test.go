package crashtest

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
)

const retained = 4

// addFeed makes a topic that retains its last messages.
func (s *site) addFeed(name string) zcom.Addr {
	feed, err := s.sys.Topic(name)
	s.must(err)
	s.must(s.sys.SetRetain(feed, retained))
	s.finally(func() { s.must(s.sys.DeleteTopic(name)) })
	return feed
}

func (s *site) publish(to zcom.Addr, numbers ...int) {
	s.t.Helper()
	for _, n := range numbers {
		s.sendNumbered(s.peer, to, n)
	}
}

// history returns what a new subscriber gets.
func (s *site) history(feed zcom.Addr) (list []int) {
	s.visit("", func(p *zcom.Program) {
		s.must(p.Subscribe(feed))
		list = s.numbers(p)
	})
	return list
}

func (s *site) subscribed(addr zcom.Addr) bool {
	list, err := s.sys.Subscriptions(addr)
	s.must(err)
	return len(list) > 0
}

func toFeed(n int) order { return order{Do: "sendNumbered", Name: "FEED", N: n} }

// addFollower returns a function that gives all that a follower of feed has had. One that sleeps is never helped.
func (s *site) addFollower(feed zcom.Addr, sleeps bool) (had func() []int) {
	var (
		mu      sync.Mutex
		list    []int
		reading sync.WaitGroup
	)
	s.finally(reading.Wait)
	p := s.hold("FOLLOWER")
	s.must(p.Subscribe(feed, zcom.KeepLatest(retained)))
	s.numbers(p)
	if !sleeps {
		return func() []int { list = append(list, s.numbers(p)...); return list }
	}
	reading.Go(func() {
		for in, err := p.Read(s.ctx); err == nil; in, err = p.Read(s.ctx) {
			m, _ := parse(in.Data) // What it misses shows in the list.
			mu.Lock()
			list = append(list, m.Number)
			mu.Unlock()
		}
	})
	child.Until(s.t, "the follower sleeps", func() bool { return s.status("FOLLOWER").Waiting })
	return func() []int {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(list)
	}
}

// retaining has the player publish to a full history. A follower and a late joiner must get just what a subscriber gets.
func retaining(s *site, p *puppet, arm func()) {
	feed := s.addFeed("FEED")
	s.publish(feed, 1, 2, 3, 4)
	subscriber := s.hold("SUBSCRIBER")
	s.must(subscriber.Subscribe(feed))
	s.numbers(subscriber)
	followed := s.addFollower(feed, p == s.victim)
	var got, accepted []int
	s.whileStopped = append(s.whileStopped, func() {
		s.publish(feed, 9)
		got, accepted = s.numbers(subscriber), append(accepted, 9)
		s.want("the subscriber has had the probe", slices.Contains(got, 9), true)
		child.Until(s.t, "the follower has had the probe", func() bool { return slices.Contains(followed(), 9) })
	})
	s.finally(func() {
		got = append(got, s.numbers(subscriber)...)
		child.Until(s.t, "the follower has had as many as the subscriber", func() bool { return len(followed()) >= len(got) })
		s.want("the history", s.history(feed), slices.Concat([]int{1, 2, 3, 4}, followed())[len(got):])
		slices.Sort(got)
		s.want("the follower's messages, sorted", slices.Sorted(slices.Values(followed())), got)
		cut := 5 + len(slices.DeleteFunc(slices.Clone(accepted), func(n int) bool { return n == 9 }))
		s.want("the subscriber's, sorted", got, slices.Sorted(slices.Values(accepted)), slices.Sorted(slices.Values(append(accepted, cut))))
	})
	p.do(do("open"))
	arm()
	for _, n := range []int{5, 6} {
		if p.did(toFeed(n)) {
			accepted = append(accepted, n)
		}
	}
}

// skipping has the player publish what cannot be retained. A history has no gaps, so it must then lose all before.
func skipping(s *site, p *puppet, arm func()) {
	feed := s.addFeed("FEED")
	subscriber := s.hold("SUBSCRIBER")
	s.publish(feed, 1, 2)
	s.must(subscriber.Subscribe(feed))
	s.finally(func() {
		s.publish(feed, 4)
		s.want("what the subscriber and the history have", [][]int{s.numbers(subscriber), s.history(feed)},
			[][]int{{1, 2, 3, 4}, {4}}, [][]int{{1, 2, 4}, {1, 2, 4}})
	})
	p.do(do("open"))
	arm()
	p.do(order{Do: "sendTooLargeToRetain", Name: "FEED", N: 3})
}

// publishingPastJoiner has a queue subscribe while the player is stopped in a publish, or has just died in one.
func publishingPastJoiner(s *site, p *puppet, arm func()) {
	feed := s.addFeed("FEED")
	subscriber, joiner := s.hold("SUBSCRIBER"), s.hold("JOINER")
	s.must(subscriber.Subscribe(feed))
	s.publish(feed, 1, 2, 3)
	got := s.numbers(subscriber)
	joined := make(chan error, 1)
	join := sync.OnceFunc(func() { go func() { joined <- joiner.Subscribe(feed) }() })
	s.beforeResuming = func() {
		// A joiner waits for a commit that is being decided, though only for as long as for the table lock.
		deciding := s.point == "effect.deciding" || s.point == "pledge.made"
		join()
		child.Until(s.t, "the joiner has subscribed", func() bool { return len(joined) > 0 || deciding && s.subscribed(joiner.Addr()) })
	}
	p.do(do("open"))
	arm()
	p.do(toFeed(4))
	join()
	s.must(<-joined)
	s.finally(func() {
		s.want("the joiner's messages", s.numbers(joiner), append(got, s.numbers(subscriber)...))
		s.publish(feed, 5)
		s.want("the joiner's next", s.numbers(joiner), []int{5})
	})
}

// joining has the player subscribe to topics with histories. It must get each whole history and all that follows, or nothing.
func joining(o order, topics int) story {
	return func(s *site, p *puppet, arm func()) {
		feeds := []zcom.Addr{s.addFeed("md.a"), s.addFeed("md.b")}
		joiner := s.create("JOINER")
		publish := func(n int) { s.publish(feeds[0], n); s.publish(feeds[1], 10+n) }
		published := []int{1, 2, 3}
		for _, n := range published {
			publish(n)
		}
		s.publish(joiner, 21)
		s.whileStopped = append(s.whileStopped, func() { publish(4); published = append(published, 4) })
		p.do(with("open", "JOINER"))
		arm()
		finished := p.did(o)
		s.finally(func() {
			publish(5)
			var got, want [3][]int
			s.visit("JOINER", func(q *zcom.Program) {
				for _, n := range s.numbers(q) {
					got[n/10] = append(got[n/10], n%10)
				}
			})
			if want[2] = []int{1}; finished || s.subscribed(joiner) {
				for i := range topics {
					want[i] = append(published, 5)
				}
			}
			if o.Do == "follow" && len(want[0]) > retained {
				want[0] = want[0][1:]
			}
			s.want("the joiner's messages from each topic, and from the peer", got, want)
		})
	}
}

// unfollowing has the player change its queue from the latest messages to all. It misses those that it had yet to read only if it dies.
func unfollowing(s *site, p *puppet, arm func()) {
	feed := s.addFeed("FEED")
	s.create("FOLLOWER")
	s.subscribe("FOLLOWER", feed, zcom.KeepLatest(retained))
	s.publish(feed, 1, 2)
	p.do(with("open", "FOLLOWER"))
	arm()
	allowed := []any{[]int{1, 2, 3}}
	if !p.did(with("subscribe", "FEED")) {
		allowed = append(allowed, []int{3})
	}
	s.finally(func() {
		s.publish(feed, 3)
		s.visit("FOLLOWER", func(q *zcom.Program) { s.want("the messages", s.numbers(q), allowed...) })
	})
}

// following has the player read a topic's history. Only a shared reader may lose the message that it dies with.
func following(shared bool) story {
	return func(s *site, p *puppet, arm func()) {
		feed := s.addFeed("FEED")
		s.create("FOLLOWER")
		s.subscribe("FOLLOWER", feed, zcom.KeepLatest(retained))
		s.publish(feed, 1, 2)
		p.do(order{Do: "open", Name: "FOLLOWER", Shared: shared})
		arm()
		steps := 0
		for _, o := range []order{take(1), take(2), ack, do("findNothing")} {
			if p.did(o) {
				steps++
			}
		}
		allowed := [][]any{{[]int{1, 2, 3}}, {[]int{1, 2, 3}, []int{2, 3}}, {[]int{2, 3}, []int{3}}, {[]int{3}}, {[]int{3}}}
		if shared {
			allowed = [][]any{{[]int{1, 2, 3}, []int{2, 3}}, {[]int{2, 3}, []int{3}}, {[]int{3}}, {[]int{3}}, {[]int{3}}}
		}
		s.finally(func() {
			s.publish(feed, 3)
			s.visit("FOLLOWER", func(q *zcom.Program) {
				var got []int
				s.each(q, func(in *zcom.Message) {
					if got = append(got, s.parse(in).Number); got[len(got)-1] <= min(steps, 2) && !in.Redelivered {
						s.t.Errorf("message %d came again, but not marked Redelivered", got[len(got)-1])
					}
				})
				s.want("what is left for the follower", got, allowed[steps]...)
			})
		})
	}
}

// purgingFollower has the player purge a follower, which leaves the history as it is.
func purgingFollower(s *site, p *puppet, arm func()) {
	feed := s.addFeed("FEED")
	followed := s.addFollower(feed, false)
	s.publish(feed, 1, 2)
	arm()
	allowed := []any{[]int{3}}
	if !p.did(with("purge", "FOLLOWER")) {
		allowed = append(allowed, []int{1, 2, 3})
	}
	s.finally(func() {
		s.publish(feed, 3)
		s.want("the follower's messages", followed(), allowed...)
		s.want("the history", s.history(feed), []int{1, 2, 3})
	})
}

func purgingHistory(s *site, p *puppet, arm func()) {
	feed := s.addFeed("FEED")
	s.publish(feed, 1, 2)
	arm()
	allowed := []any{[]int{3}}
	if !p.did(with("purge", "FEED")) {
		allowed = append(allowed, []int{2, 3}, []int{1, 2, 3})
	}
	s.finally(func() {
		s.publish(feed, 3)
		s.want("the history", s.history(feed), allowed...)
	})
}

// expiringHistory has the player publish a message that expires at once, and sweep.
func expiringHistory(s *site, p *puppet, arm func()) {
	s.addFeed("FEED")
	s.finally(func() {
		s.inTime("the history is freed", func() bool { return s.core.StoredBytes(queue.Retained) == 0 })
	})
	p.do(do("open"))
	arm()
	p.each(order{Do: "sendNumbered", Name: "FEED", N: 2, After: time.Nanosecond}, do("sweep"))
}

// succeedingTopic has the player make a topic in the place of one whose follower was behind.
func succeedingTopic(s *site, p *puppet, arm func()) {
	follower := s.hold("FOLLOWER")
	old, err := s.sys.Topic("md.old")
	s.must(errors.Join(err, follower.SubscribePattern("md.*", zcom.KeepLatest(retained))))
	s.publish(old, 1, 2)
	s.must(s.sys.DeleteTopic("md.old"))
	s.finally(func() {
		feed, err := s.sys.Topic("md.new")
		s.must(err)
		s.publish(feed, 3)
		in, err := follower.TryRead()
		s.must(err)
		s.want("the follower's message, and how many it missed", []int{s.parse(in).Number, int(in.Missed())}, []int{3, 0})
		s.must(errors.Join(follower.UnsubscribePattern("md.*"), s.sys.DeleteTopic("md.new")))
	})
	arm()
	p.do(with("makeTopic", "md.new"))
}

var joiningPattern = joining(with("subscribePattern", "md.*"), 2)

var historyScenarios = []scenario{
	{"retain", once, played(retaining)},
	{"retain too much", once, played(skipping)},
	{"retain past a joiner", once, played(publishingPastJoiner)},
	{"retain what expires", once, played(expiringHistory)},
	{"join a topic", once, played(joining(with("subscribe", "md.a"), 1))},
	{"join a pattern", once, played(joiningPattern)},
	{"join as a follower", once, played(joining(order{Do: "follow", Name: "md.a", N: retained}, 1))},
	{"join after following", once, played(unfollowing)},
	{"follow", once, played(following(false))},
	{"follow as a shared reader", once, played(following(true))},
	{"follow a topic's successor", once, played(succeedingTopic)},
	{"purge a follower", once, played(purgingFollower)},
	{"purge a history", once, played(purgingHistory)},

	{"recover a history's committer", once, recovered(retaining, "send.committed")},
	{"recover a history's linker", once, recovered(retaining, "history.numbered")},
	{"recover an undecided joiner", once, recovered(joiningPattern, "front.paused")},
	{"recover a joiner that was copying", once, recovered(joiningPattern, "send.committed")},
}
