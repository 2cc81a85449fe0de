package crashtest

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom"
)

// addTopic makes the topic NEWS the peer's route. Q subscribes to it, between two
// witnesses that must get just what Q gets.
func (s *site) addTopic() (first, last *witness) { return s.addTopicWith(zcom.Lossy()) }

// addTopicWith is addTopic with the options of the last subscriber.
func (s *site) addTopicWith(opts ...zcom.SubscribeOption) (first, last *witness) {
	news, err := s.sys.Topic("NEWS")
	s.must(err)
	s.route = route{news, 3}
	s.subscribe("FIRST", news)
	s.subscribe("Q", news)
	s.subscribe("LAST", news, opts...)
	first, last = &witness{site: s, p: s.open("FIRST")}, &witness{site: s, p: s.open("LAST")}
	probe := func() { s.must(s.trySend(route{to: news}, topicProbe, large, zcom.Never)) }
	s.whileStopped = append(s.whileStopped, probe, func() {
		// The witnesses let go of what they can, perhaps before the victim has told Q.
		if first.read(); !slices.ContainsFunc(first.seen, func(m message) bool { return m.Stream == topicProbe }) {
			s.t.Error("a stopped process has held up the topic")
		}
		last.read()
	})
	s.afterwards = append(s.afterwards, func() {
		probe()
		s.drain("Q")
		s.drain("OUT")
		first.testify()
		last.testify()
		s.must(s.sys.DeleteTopic("NEWS"))
	})
	return first, last
}

// A witness is a subscriber that no victim reads.
type witness struct {
	*site
	p      *zcom.Program
	seen   []message
	latest map[int]int // The last number in each stream.
}

func (w *witness) read() {
	w.each(w.p, func(in *zcom.Message) {
		m := w.parse(in)
		if w.latest == nil {
			w.latest = map[int]int{}
		} else if m.Number <= w.latest[m.Stream] {
			w.t.Errorf("%s had %v twice, or out of order", w.p.Name(), m)
		}
		w.seen, w.latest[m.Stream] = append(w.seen, m), m.Number
	})
}

// testify checks that the witness has had all that was accepted, and that whatever
// else was published reached both it and Q, or neither.
func (w *witness) testify() {
	w.read()
	w.must(w.p.Delete())
	w.mu.Lock()
	defer w.mu.Unlock()
	for m, r := range w.records {
		if m.Stream == fromProbe || m.Stream == terminalProbe || m.Stream == farProbe {
			continue
		}
		if seen := slices.Contains(w.seen, m); seen != (r.accepted || r.handed) {
			w.t.Errorf("%v: accepted %v, on Q %v, but on %s %v", m, r.accepted, r.handed, w.p.Name(), seen)
		}
	}
}

func publish(size int) order { return order{Do: "send", Name: "NEWS", Message: message{Size: size}} }

// publishing has the victim fill its lanes to the subscribers, and then publish.
func publishing(sizes ...int) func(*world, fill) {
	return onSite(func(s *site, f fill) {
		first, last := s.addTopic()
		v := s.victim
		v.each(do("attach"), do("open"))
		if f != empty {
			v.each(publish(tiny), publish(tiny)) // With their envelopes, they fill a new ring.
		}
		if f == wrapping {
			s.drain("Q")
			first.read()
			last.read()
			letLapAge()
		}
		if f == empty {
			s.serve()
			s.awaitSleeper()
		}
		v.arm(s.trial)
		for _, size := range sizes {
			v.do(publish(size))
		}
	})
}

const tiny = 32

// subscribing has the victim do orders to shared messages on Q. With alone, the
// other subscribers have had theirs, so it falls to the victim to free each buffer.
func subscribing(b backlog, alone bool, orders ...order) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		first, last := s.addTopic()
		s.shared = b.shared
		b.add(s.world, 3)
		if alone {
			first.read()
			last.read()
		}
		s.victim.each(do("attach"), order{Do: "open", Name: "Q", Shared: b.shared})
		s.victim.arm(s.trial)
		s.victim.each(orders...)
	})
}

// recoveringTopic has the victim recover a process that died the nth time that it came to point.
func recoveringTopic(point string, nth int, orders ...order) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		first, last := s.addTopic()
		s.send(large, zcom.Never)
		first.read()
		last.read()
		n := len(orders) - 1
		nthCorpse(s.world, point, nth, append([]order{do("attach")}, orders[:n]...), orders[n])
		s.victim.arm(s.trial)
		s.victim.do(do("attach"))
	})
}

// publishingToFull has the victim stage a message for FIRST, find Q full, and take it back.
func publishingToFull(s *site, _ fill) {
	s.addTopic()
	q := s.open("Q")
	s.must(q.SetLimit(0))
	reopen := func() { s.must(q.SetLimit(100)) }
	s.whileStopped = slices.Insert(s.whileStopped, 0, reopen)
	s.whileStopped = append(s.whileStopped, func() { s.must(q.SetLimit(0)) })
	s.victim.each(do("attach"), do("open"))
	s.victim.arm(s.trial)
	s.victim.do(with("change", "publish to a full queue"))
	reopen()
	s.must(q.Close())
}

func publishRefused(c changer) error {
	err := c.p.TrySend(c.at("NEWS"), make([]byte, large))
	if errors.Is(err, zcom.ErrFull) {
		return nil
	}
	return errors.Join(errors.New("a topic with a full subscriber did not refuse"), err)
}

var topicScenarios = []scenario{
	{"publish", everyFill, publishing(tiny)},
	{"publish a shared buffer", everyFill, publishing(large)},
	{"publish to a full queue", once, onSite(publishingToFull)},

	{"read a shared buffer", once, subscribing(backlog{size: large}, false, next, ack, do("read"))},
	{"read a shared buffer last", once, subscribing(backlog{size: large}, true, next, ack, do("read"))},
	{"move a shared buffer", once, subscribing(backlog{size: large}, true, with("move", "OUT"))},
	{"respond with a shared buffer", once, subscribing(backlog{size: large, mode: zcom.AlwaysWithData}, true, next, ack)},
	{"compete for a shared buffer", once, subscribing(backlog{size: large, shared: true}, true, next, ack, next, do("close"))},
	{"compete to move a shared buffer", once, subscribing(backlog{size: large, shared: true}, true, with("move", "OUT"))},

	{"recover an undecided publisher", once, recoveringTopic("pledge.made", 2, do("open"), publish(large))},
	{"recover a decided publisher", once, recoveringTopic("send.committed", 1, do("open"), publish(large))},
	{"recover a last subscriber", once, recoveringTopic("shared.left", 1, openQ, next, ack)},
}
