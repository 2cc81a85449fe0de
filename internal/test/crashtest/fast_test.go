package crashtest

import (
	"github.com/zcomrt/zcom"
)

// roomy is enough tiny messages for a lane's ring to have room for several more.
const roomy = 16

// sendingUnfenced has the victim send to Q by warm until the lane is hot, and then do orders, which lead through point.
func sendingUnfenced(point, warm string, orders ...order) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		v := s.victim
		s.through = []string{point}
		v.each(do("enrol"), do("attach"), do("open"), with("sender", "Q"), many(warm, "Q", untilHot, small))
		enrolled()
		s.drain("Q")
		v.each(orders...)
		v.arm(s.trial)
		v.each(orders...)
	})
}

// putting has the victim do what it has done often enough to need no staging.
func putting(setUp func(*site), act func(*puppet)) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		s.around = []string{"send.staged"}
		setUp(s)
		s.victim.each(do("attach"), do("open"))
		for range roomy {
			act(s.victim)
		}
		s.victim.arm(s.trial)
		act(s.victim)
	})
}

// puttingAndAcking has the victim acknowledge one of b's messages in a deal that needs no staging.
func puttingAndAcking(b backlog) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		v, d := s.victim, dealOf(parts("OUT", tiny), parts("NEWS", tiny)).acking()
		s.addMarket().addNews()
		s.shared, s.around, s.through = b.shared, []string{"send.staged"}, []string{"move.intended", "pledge.made"}
		b.add(s.world, roomy+2)
		v.each(do("attach"), order{Do: "open", Name: "Q", Shared: b.shared})
		for range roomy {
			v.do(next)
			v.commit(d)
		}
		v.do(next)
		v.arm(s.trial)
		v.commit(d)
	})
}

// readingAlike has the victim take so many of a stream's messages, and then do orders, which lead through point.
func readingAlike(open order, taken int, point string, orders ...order) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		v := s.victim
		s.shared, s.through = open.Shared, []string{point}
		backlog{size: small}.add(s.world, len(orders)+1)
		v.each(do("enrol"), do("attach"), open)
		for range taken {
			backlog{size: small}.add(s.world, 1)
			v.do(orders[0])
		}
		v.arm(s.trial)
		v.each(orders...)
	})
}

// lendingToTopic has the victim do orders with a Sender that is too new to broadcast.
func lendingToTopic(orders ...order) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		s.addTopic()
		s.focus, s.through = []string{"loan.", "test.", "batch.", "shared.", "pledge.", "send.committed"}, []string{"test.borrowed"}
		s.victim.each(do("attach"), do("open"), with("sender", "NEWS"))
		s.victim.arm(s.trial)
		s.victim.each(orders...)
	})
}

// sweepWhileStopped has a process die while the victim is stopped, so that all garbage is freed, and then reused.
func (s *site) sweepWhileStopped() {
	s.whileStopped = append(s.whileStopped, func() {
		c := s.newPuppet(fromCorpse)
		c.do(do("attach"))
		c.retire()
		_, err := s.core.Recover()
		s.must(err)
		s.roundTrip(s.open(""))
	})
}

// keepingOne has the victim keep one of b's messages, go on to the next, and release the first.
func keepingOne(b backlog, setUp func(*site)) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		s.shared, s.through = b.shared, []string{"keep.taken"}
		s.focus = []string{"keep.", "consume.", "shared.", "move.", "send.committed"}
		setUp(s)
		s.sweepWhileStopped()
		b.add(s.world, 2)
		s.victim.each(do("attach"), order{Do: "open", Name: "Q", Shared: b.shared}, next)
		s.victim.arm(s.trial)
		s.victim.each(do("keep"), next, do("release"))
	})
}

func directly(*site)   {}
func viaTopic(s *site) { s.addTopic() }

// keepingLast has the victim be the last user of two shared blocks. It releases one, and detaches with the other.
func keepingLast(s *site, _ fill) {
	first, last := s.addTopic()
	s.focus = []string{"keep.releasing", "shared."}
	backlog{size: large}.add(s.world, 2)
	s.victim.each(do("attach"), openQ, next, do("keep"), next, do("keep"))
	first.read()
	last.read()
	s.victim.arm(s.trial)
	s.victim.each(do("release"), do("detach"))
}

var fastScenarios = []scenario{
	{"put", once, putting(directly, func(p *puppet) { p.do(sized("send", tiny)) })},
	{"put to a topic", once, putting(viaTopic, func(p *puppet) { p.do(publish(tiny)) })},
	{"put and ack", once, puttingAndAcking(backlog{size: tiny})},
	{"put and ack as a shared reader", once, puttingAndAcking(backlog{size: tiny, shared: true})},
	{"send from a Program with no fence", once, sendingUnfenced("send.plain", "sendMany", many("sendMany", "Q", 2, small))},
	{"lend with no lock or fence", once, sendingUnfenced("loan.express", "put", sized("loan", small), sized("loan", small))},

	{"next with no lock", once, readingAlike(openQ, 300, "read.alike", next, next, ack)},
	{"claim alike", once, readingAlike(shareQ, 12, "share.stepped", next, next, ack)},
	{"read alike as a shared reader", once, readingAlike(shareQ, 12, "share.acked", do("read"))},

	{"lend a block to a topic", once, lendingToTopic(sized("abort", large), sized("loan", large))},
	{"lend a little to a topic", once, lendingToTopic(sized("loan", small))},

	{"keep", once, keepingOne(backlog{size: large}, directly)},
	{"keep and respond", once, keepingOne(backlog{size: large, mode: zcom.AlwaysWithData}, directly)},
	{"keep as a shared reader", once, keepingOne(backlog{size: large, shared: true}, directly)},
	{"keep a shared buffer", once, keepingOne(backlog{size: large}, viaTopic)},
	{"keep a shared buffer last", once, onSite(keepingLast)},
	{"recover a keeper", once, recoveringTopic("consume.after", 1, openQ, next, do("keep"))},
}
