package crashtest

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A market is a site where deals are made. We hold OUT open, so as to read it
// while a committer is stopped, or dead and not yet recovered.
type market struct {
	*site
	out   *zcom.Program
	probe deal // What the peer commits while the victim is stopped.
}

func (s *site) addMarket() *market {
	m := &market{site: s, out: s.open("OUT"), probe: dealOf(parts("OUT", small, large))}
	s.whileStopped = append(s.whileStopped, func() {
		s.commit(m.probe)
		m.read()
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, p := range s.deals[len(s.deals)-1].Parts {
			if p.To == "OUT" && p.After == 0 && !s.records[p.Message].consumed {
				s.t.Errorf("a stopped process has held up %v", p)
			}
		}
	})
	s.afterwards = append(s.afterwards, func() { s.must(m.out.Close()) })
	return m
}

func (m *market) read() { m.each(m.out, func(in *zcom.Message) { m.consume(m.out, in) }) }

func (m *market) alsoProbe(list []part) { m.probe.Parts = append(m.probe.Parts, list...) }

// addNews makes a topic for OUT and for a witness, which must get just what OUT gets from it.
func (m *market) addNews() {
	news, err := m.sys.Topic("NEWS")
	m.must(err)
	w := &witness{site: m.site, p: m.open("WITNESS")}
	m.must(errors.Join(m.out.Subscribe(news), w.p.Subscribe(news)))
	m.alsoProbe(parts("NEWS", small))
	m.afterwards = append(m.afterwards, func() {
		m.read()
		w.read()
		for _, d := range m.deals {
			for _, p := range d.Parts {
				if seen := slices.Contains(w.seen, p.Message); seen != (p.To == "NEWS" && m.records[p.Message].consumed) {
					m.t.Errorf("%v: the witness has had it: %v, unlike OUT", p, seen)
				}
			}
		}
		m.must(errors.Join(w.p.Delete(), m.sys.DeleteTopic("NEWS")))
	})
}

// addTerminal lets deals have output for terminal 1.
func (m *market) addTerminal() *echo {
	toQ := m.route
	e := m.addEcho()
	m.route = toQ
	m.alsoProbe(parts("1", small))
	return e
}

// warm brings the victim's lanes to the state f, with three of d.
func (m *market) warm(f fill, d deal) {
	m.victim.each(do("attach"), do("open"))
	for i := 0; i < 3 && f != empty; i++ {
		m.victim.commit(d)
	}
	if f == wrapping {
		m.drain("Q")
		m.read()
		letLapAge()
	}
}

// committing has the victim commit d, and then one more message, which must follow.
func committing(d deal) func(*world, fill) {
	return onSite(func(s *site, f fill) {
		m := s.addMarket()
		m.alsoProbe(parts("Q", small))
		m.warm(f, dealOf(parts("Q", small), parts("OUT", small)))
		if f == empty {
			s.serve()
			s.awaitSleeper()
		}
		s.victim.arm(s.trial)
		s.victim.commit(d)
		if f == full { // Its backlog leads us on to messages that the tail does not count yet.
			m.read()
		}
		s.victim.commit(dealOf(d.Parts[:1]))
	})
}

// committingWidely has the victim commit to a queue, a topic and a terminal.
func committingWidely(s *site, f fill) {
	m := s.addMarket()
	m.addNews()
	m.addTerminal()
	m.warm(f, dealOf(parts("NEWS", tiny)))
	s.victim.arm(s.trial)
	s.victim.commit(dealOf(parts("1", tiny), parts("NEWS", tiny), parts("OUT", small), parts("NEWS", large), parts("1", large)))
}

// handling has the victim take some of b's messages, and acknowledge the last in a deal.
func handling(b backlog, taken int) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		s.addMarket()
		s.shared = b.shared
		b.add(s.world, taken+1)
		s.victim.each(do("attach"), order{Do: "open", Name: "Q", Shared: b.shared})
		for range taken {
			s.victim.do(next)
		}
		s.victim.arm(s.trial)
		s.victim.commit(dealOf(parts("OUT", small, large)).acking())
		s.victim.do(next)
	})
}

// answering has the victim answer a call in a deal. If that comes to nothing, we do, with the call's own data.
func answering(s *site, _ fill) {
	s.addMarket()
	call := s.issue(fromCaller, large)
	s.note(call, func(r *record) { r.accepted = true })
	s.calls.Go(func() {
		var m message
		reply, err := s.peer.Call(s.ctx, s.q, call.bytes())
		if err == nil {
			m, err = parse(reply.Data)
		}
		if err != nil {
			s.t.Errorf("call %v: %v", call, err)
		} else if m != call {
			s.arrive("reply", m, false, false)
			s.note(m, func(r *record) { r.consumed = true })
		}
	})
	s.victim.each(do("attach"), openQ, next)
	s.victim.arm(s.trial)
	s.victim.commit(dealOf(parts("", large), parts("OUT", small, small)).acking())
}

// committingToFull has the victim fill a batch for OUT, find another queue full, and take
// it back. The message in its hand must stay there, and the lane must do for the next deal.
func committingToFull(s *site, f fill) {
	m := s.addMarket()
	shut := s.open("SHUT")
	s.must(shut.SetLimit(0))
	s.afterwards = append(s.afterwards, func() { s.must(shut.Delete()) })
	s.send(large, zcom.Never)
	v := s.victim
	v.each(do("attach"), openQ, next)
	for i := 0; i < 3 && f != empty; i++ {
		v.commit(dealOf(parts("OUT", small)))
	}
	if f == wrapping {
		m.read()
		letLapAge()
	}
	v.arm(s.trial)
	v.commit(deal{Parts: slices.Concat(parts("OUT", small, large, 500), parts("SHUT", small)), Ack: true, Refused: true})
	v.commit(dealOf(parts("OUT", tiny)))
}

// losingTheRoom has the victim count its output for terminal 1, and then find terminal 2 full after all.
func losingTheRoom(s *site, _ fill) {
	m, two := s.addMarket(), s.lookup("2")
	s.must(s.sys.SetTerminalLimit(two, zcom.QueueHigh, 1))
	s.afterwards = append(s.afterwards, func() {
		s.serveTerminals()
		child.Until(s.t, "terminal 2 counts no output", func() bool {
			t, err := s.sys.Terminal(two)
			s.must(err)
			return t.Queued == 0
		})
		s.resign()
	})
	m.addTerminal()
	s.victim.each(do("attach"), do("open"))
	s.victim.arm(s.trial)
	s.victim.commit(deal{Parts: slices.Concat(parts("1", tiny, tiny), parts("2", tiny)), Refused: true, Rival: "2"})
}

// recoveringDeal has the victim recover a process that died in a deal with an
// acknowledgement, the nth time that it came to point.
func recoveringDeal(b backlog, point string, nth int, decided bool) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		s.addMarket().addNews()
		s.shared = b.shared
		b.add(s.world, 2)
		s.corpseOf(dealOf(parts("OUT", small), parts("NEWS", large, small, small)).acking(), point, nth,
			do("attach"), order{Do: "open", Name: "Q", Shared: b.shared}, next)
		first := s.deals[0].Parts[0].Message
		s.afterwards = slices.Insert(s.afterwards, 0, func() {
			if sent := s.records[first].consumed; sent != decided {
				s.t.Errorf("the transaction has been sent: %v, want %v", sent, decided)
			}
		})
		s.victim.arm(s.trial)
		s.victim.do(do("attach"))
	})
}

var dealScenarios = []scenario{
	{"commit to one queue", everyFill, committing(dealOf(parts("OUT", small, small, large, 500)))},
	{"commit to two queues", everyFill, committing(dealOf(parts("Q", small), parts("OUT", large, small, 500), parts("Q", 500, large)))},
	{"commit to a topic and a terminal", []fill{empty, full}, onSite(committingWidely)},
	{"commit to a full queue", everyFill, onSite(committingToFull)},
	{"commit to a terminal that fills", once, onSite(losingTheRoom)},

	{"commit and ack in a streak", once, handling(backlog{size: tiny}, 3)},
	{"commit and ack at a new ring", once, handling(backlog{size: small}, 4)},
	{"commit and ack a large message", once, handling(backlog{size: large}, 1)},
	{"commit and ack as a shared reader", once, handling(backlog{size: large, shared: true}, 1)},
	{"commit and respond", once, handling(backlog{size: large, mode: zcom.AlwaysWithData}, 1)},
	{"commit and reply", once, onSite(answering)},

	{"recover an undecided committer", once, recoveringDeal(backlog{size: large}, "move.intended", 1, false)},
	{"recover a decided committer", once, recoveringDeal(backlog{size: large}, "send.committed", 1, true)},
	{"recover a decided committer that shared", once, recoveringDeal(backlog{size: large, shared: true}, "send.committed", 2, true)},
}
