package crashtest

import (
	"errors"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/util/wholefile"
)

const (
	prelude  = 255  // Messages that a Sender publishes before it broadcasts.
	wide     = 496  // Its record takes 512 bytes,
	ringFull = 31   // and a broadcast's first ring this many.
	untilHot = 1200 // Small messages after which a lane has turned hot, and a lock is biased.
)

// many is an order to send n messages without a pause.
func many(what, to string, n, size int) order {
	return order{Do: what, Name: to, Message: message{Size: size}, More: slices.Repeat([]message{{Size: size}}, n-1)}
}

func stream(n, size int) order { return many("put", "", n, size) }

// A studio is a site whose topic has no lossy subscriber, so that a Sender can broadcast.
// FIRST has the lane that leads, and Q and LAST have its mirrors.
type studio struct {
	*site
	first, final *witness
	out          *zcom.Sender // Ours, if we are the publisher.
}

func inStudio(play func(*studio, fill)) func(*world, fill) {
	return onSite(func(s *site, f fill) {
		first, final := s.addTopicWith()
		play(&studio{site: s, first: first, final: final}, f)
	})
}

func (s *studio) witnessesRead() {
	s.first.read()
	s.final.read()
}

func (s *studio) allRead() {
	s.drain("Q")
	s.witnessesRead()
}

func (s *studio) mustBeBroadcasting() {
	s.t.Helper()
	for i := range 32 {
		if fixture.Field[atomic.Uint64](&s.core.View, "lanes", i, "link").Load() != 0 {
			return
		}
	}
	s.t.Fatal("there is no broadcast")
}

// warm has p publish until its next message would begin a broadcast, and then broadcast n wide ones.
func (s *studio) warm(p *puppet, n int) {
	p.each(do("attach"), do("open"), with("sender", "NEWS"), stream(prelude, tiny))
	if n > 0 {
		s.allRead()
		p.do(stream(n, wide))
		s.mustBeBroadcasting()
	}
}

// goOnAir makes us the publisher, up to the same point as warm. We go on while the victim is
// stopped, for more than a ring, and again once it is recovered.
func (s *studio) goOnAir() {
	s.openSender()
	s.publish(prelude, tiny)
	s.allRead()
	s.whileStopped = append(s.whileStopped, func() {
		for range 3 {
			s.publish(ringFull, wide)
			s.witnessesRead()
		}
	})
	s.afterwards = append(s.afterwards, func() {
		s.publish(2, small)
		s.must(s.out.Close())
	})
}

// openSender gives our Sender a Program of its own, since the peer's probes would end its broadcast.
func (s *studio) openSender() {
	var err error
	s.out, err = s.open("").Sender(s.route.to, zcom.Tags(1, 2))
	s.must(err)
}

func (s *studio) publish(n, size int) (list []message) {
	s.t.Helper()
	for range n {
		m := s.issue(fromPeer, size)
		s.must(s.out.TrySend(m.bytes()))
		s.note(m, func(r *record) { r.accepted = true })
		list = append(list, m)
	}
	return list
}

// beginning has the victim begin a broadcast, which must come after what the subscribers have yet to read.
func beginning(s *studio, _ fill) {
	s.focus = []string{"broadcast.", "shared.", "shrink.", "lane.live", "send."}
	s.through = []string{"broadcast.linked"}
	s.warm(s.victim, 0)
	s.victim.arm(s.trial)
	s.victim.do(stream(1, small))
}

// broadcasting has the victim do orders in mid-broadcast. But for empty, the second message does not fit in the ring.
func broadcasting(orders ...order) func(*world, fill) {
	return inStudio(func(s *studio, f fill) {
		s.focus = []string{"send.", "ring.", "shared.", "test."}
		s.warm(s.victim, map[fill]int{empty: 1, full: ringFull - 1, wrapping: ringFull - 1}[f])
		switch f {
		case empty:
			s.serve()
			s.awaitSleeper()
		case full:
			s.first.read() // It is the slowest reader that counts.
			s.through = []string{"shared.filled", "ring.handingOver"}
		case wrapping:
			s.allRead()
			s.through = []string{"ring.wrapping"}
		}
		s.around = []string{"pledge.made"}
		s.victim.arm(s.trial)
		s.victim.each(orders...)
	})
}

// abortingInNewRing has the victim give back a loan for which it has taken the broadcast's next ring.
func abortingInNewRing(s *studio, _ fill) {
	s.focus, s.through = []string{"test.", "send.aborting"}, []string{"send.allocated", "send.aborting"}
	s.warm(s.victim, ringFull)
	s.victim.arm(s.trial)
	s.victim.each(sized("abort", wide), stream(1, wide))
}

// broadcastingUnfenced has the victim broadcast by express. While it is stopped, Q's reader parks its lane and sleeps.
func broadcastingUnfenced(s *studio, _ fill) {
	v := s.victim
	s.through, s.focus = []string{"send.express", "loan.express"}, []string{"send.express", "loan.express", "test."}
	v.do(do("enrol"))
	s.warm(v, 1)
	v.do(stream(untilHot, small))
	enrolled()
	s.allRead()
	v.each(stream(2, small), sized("loan", small))
	s.whileStopped = append(s.whileStopped, func() {
		s.serve()
		s.awaitSleeper()
	})
	v.arm(s.trial)
	v.each(stream(1, small), sized("loan", small), stream(1, small))
}

// endingBroadcast has the victim end its broadcast with orders, when FIRST has read all of it and the others none.
func endingBroadcast(cause func(*studio), orders ...order) func(*world, fill) {
	return inStudio(func(s *studio, _ fill) {
		s.focus = []string{"broadcast.", "lane.ended", "lane.orphaned", "lane.freeing", "lane.rewound", "shared.left", "send.ticketed"}
		s.through = []string{"broadcast.unlinking"}
		s.warm(s.victim, 3)
		s.first.read()
		s.victim.arm(s.trial)
		cause(s)
		s.victim.each(orders...)
	})
}

func noCause(*studio) {}

// joinDuringLoan has a queue subscribe while the victim has a loan in the ring. It must get that message.
func joinDuringLoan(s *studio) {
	late := &witness{site: s.site, p: s.open("LATE")}
	s.victim.pauseAt("test.borrowed", func() { s.must(late.p.Subscribe(s.route.to)) })
	s.afterwards = append(s.afterwards, func() {
		late.read()
		s.first.read()
		ofVictim := func(seen []message) []message {
			return slices.DeleteFunc(slices.Clone(seen), func(m message) bool { return m.Stream != fromVictim || m.Size != small })
		}
		if got, want := ofVictim(late.seen), ofVictim(s.first.seen); !slices.Equal(got, want) {
			s.t.Errorf("the new subscriber has had %v, and the first %v", got, want)
		}
		s.must(late.p.Delete())
	})
}

// losingASubscriber has a subscriber deleted while the victim is stopped in the middle of a hand-over.
func losingASubscriber(s *studio, _ fill) {
	extra := s.open("EXTRA")
	s.must(extra.Subscribe(s.route.to))
	s.focus = []string{"send.allocated", "shared.filled", "ring.handingOver", "send.committed"}
	s.warm(s.victim, ringFull)
	s.whileStopped = append(s.whileStopped, func() { s.must(extra.Delete()) })
	s.victim.arm(s.trial)
	s.victim.each(stream(1, wide), stream(1, wide))
	if s.kill || !s.struck {
		s.must(extra.Delete())
	}
}

// changingAudience has the victim's queue EXTRA join or leave in the middle of our broadcast. What
// it gets must have no gap, and must agree with whether it is a subscriber in the end.
func changingAudience(joined bool, change order) func(*world, fill) {
	return inStudio(func(s *studio, _ fill) {
		v := s.victim
		s.focus = []string{"journal.", "delete."}
		s.goOnAir()
		if v.each(do("attach"), with("open", "EXTRA")); joined {
			v.do(with("subscribe", "NEWS"))
		}
		s.publish(3, small)
		s.mustBeBroadcasting()
		v.arm(s.trial)
		v.do(change)
		s.discarded.Store(false) // It is not Q that goes.
		s.publish(3, small)
		s.afterwards = append(s.afterwards, func() {
			extra := &witness{site: s.site, p: s.open("EXTRA")}
			last := s.publish(1, small)[0]
			extra.read()
			s.first.read()
			ours := func(m message) bool { return m.Stream != fromPeer }
			got, all := slices.DeleteFunc(extra.seen, ours), slices.DeleteFunc(slices.Clone(s.first.seen), ours)
			if len(got) > 0 && !slices.Equal(got, all[slices.Index(all, got[0]):][:len(got)]) {
				s.t.Errorf("EXTRA has had %v, which has a gap", got)
			}
			list, err := s.sys.Subscribers(s.route.to, zcom.RoleNormal)
			s.must(err)
			if subscribed, reached := len(list) == 4, slices.Contains(got, last); subscribed != reached || !s.struck && subscribed == joined {
				s.t.Errorf("EXTRA subscribes: %v, and has had the last message: %v", subscribed, reached)
			}
			s.must(extra.p.Delete())
		})
	})
}

// listening has the victim read our broadcast across the end of a ring. With alone, the
// other subscribers have left that ring, so it falls to the victim to free it.
func listening(open order, alone bool) func(*world, fill) {
	return inStudio(func(s *studio, _ fill) {
		v := s.victim
		s.shared, s.through = open.Shared, []string{"shared.left"}
		s.goOnAir()
		s.publish(ringFull+2, wide)
		if s.mustBeBroadcasting(); alone {
			s.witnessesRead()
		}
		v.each(do("attach"), open)
		for range ringFull - 1 {
			v.do(next)
		}
		v.arm(s.trial)
		v.each(next, next, ack)
	})
}

// finishing has the victim be the last to read a broadcast that has ended.
func finishing(s *studio, _ fill) {
	s.through = []string{"shared.left"}
	s.goOnAir()
	s.publish(2, small)
	s.publish(1, large)
	s.witnessesRead()
	s.victim.each(do("attach"), openQ, next)
	s.victim.arm(s.trial)
	s.victim.each(next, ack)
}

// parkingAMirror has the victim park a hot mirror and sleep, while we broadcast by express.
func parkingAMirror(s *studio, _ fill) {
	v := s.victim
	s.focus, s.through = []string{"read.parked"}, []string{"read.parked"}
	enrolled()
	s.goOnAir()
	s.publish(untilHot, small)
	s.allRead()
	s.publish(2, small)
	v.each(do("attach"), openQ)
	v.arm(s.trial)
	v.each(next, next)
	if s.struck {
		return
	}
	v.doWhile(next, func() {
		v.until("Q's reader sleeps", func() bool { return v.dead || s.struck || s.status("Q").Waiting })
		s.publish(1, small)
	})
}

// shrinkingShared has the victim move what it has left of a broadcast out of the shared ring.
func shrinkingShared(s *studio, _ fill) {
	v := s.victim
	s.focus, s.through = []string{"shrink.", "shared."}, []string{"shrink.freed"}
	s.goOnAir()
	s.publish(3, small)
	s.publish(1, 600)
	s.witnessesRead()
	v.each(do("attach"), openQ, next)
	v.arm(s.trial)
	v.do(do("close"))
	v.until("the lane has shrunk", func() bool {
		records, err := s.core.BufferRecords()
		s.must(err)
		sharedRing := func(r queue.BufferRecord) bool { return r.Use == "shared" && r.BFLEN > 4096 }
		return v.dead || s.struck || !s.tableLocked() && !slices.ContainsFunc(records, sharedRing)
	})
	v.do(do("report"))
	v.retire() // It may still have the table lock.
}

// recoveringBroadcast has the victim recover a publisher that had broadcast sent
// messages, and died in the next, the nth time that it came to point.
func recoveringBroadcast(sent int, point string, nth int) func(*world, fill) {
	return inStudio(func(s *studio, _ fill) {
		s.focus = []string{"recover.mend", "recover.swept", "broadcast.", "shrink.", "shared.", "lane.orphaned"}
		c := s.newPuppet(fromCorpse)
		s.warm(c, sent)
		c.arm(trial{point: point, nth: nth, kill: true})
		if c.do(stream(1, wide)); !c.dead {
			s.t.Fatalf("the corpse never came to %s", point)
		}
		s.victim.arm(s.trial)
		s.victim.do(do("attach"))
	})
}

// restore is restoreIfStopped for a studio.
func (s *studio) restore(path string) {
	before, news := s.sys, s.route
	if s.restoreIfStopped(path); s.sys == before {
		return
	}
	s.route, s.first.p, s.final.p = news, s.open("FIRST"), s.open("LAST")
	s.openSender()
}

// savingBroadcast has the victim save our broadcast, of which each subscriber has a different part left.
func savingBroadcast(s *studio, _ fill) {
	s.focus = []string{"save.", "stop."}
	s.goOnAir()
	s.publish(3, small)
	s.first.read()
	s.publish(ringFull+2, wide)
	s.mustBeBroadcasting()
	s.whileStopped = []func(){func() {
		m := s.issue(fromPeer, small)
		if err := s.out.TrySend(m.bytes()); !errors.Is(err, zcom.ErrFull) {
			s.must(err)
			s.note(m, func(r *record) { r.accepted = true })
		}
	}}
	path := filepath.Join(s.t.TempDir(), "save")
	s.victim.arm(s.trial)
	s.victim.do(with("save", path))
	s.restore(path)
}

// A subscriber may have read a message that the stopped publisher has yet to count. The others must then get it too.
func TestSaveHasAStoppedBroadcastForAllOrNone(t *testing.T) {
	prepare(t)
	for point, sent := range map[string]int{"broadcast.entering": 0, "send.put": 3, "ring.handingOver": ringFull, "send.committed": ringFull} {
		t.Run(point, func(t *testing.T) {
			w := newWorld(t, trial{})
			inStudio(func(s *studio, _ fill) {
				v, path := s.victim, filepath.Join(t.TempDir(), "save")
				s.warm(v, sent)
				v.arm(trial{point: point, nth: 1})
				v.tell(order{Do: "put", Message: s.issue(fromVictim, wide)})
				v.Await(`{"At":"` + point)
				v.Stop()
				s.first.read()
				_, err := s.core.StopAndSave(s.ctx, func(all *queue.Saving) error { return wholefile.Write(path, 0o600, all.Encode) })
				s.must(err)
				s.restore(path)
				s.must(s.out.Close())
			})(w, empty)
			w.end()
		})
	}
}

var broadcastScenarios = []scenario{
	{"begin a broadcast", once, inStudio(beginning)},
	{"broadcast", everyFill, broadcasting(stream(1, wide), stream(1, wide))},
	{"broadcast a loan", backlogs, broadcasting(sized("loan", wide), sized("loan", wide))},
	{"abort a broadcast loan", once, inStudio(abortingInNewRing)},
	{"broadcast with no lock or fence", once, inStudio(broadcastingUnfenced)},
	{"broadcast to a subscriber that goes", once, inStudio(losingASubscriber)},
	{"end a broadcast by closing", once, endingBroadcast(noCause, do("closeSender"))},
	{"end a broadcast with a large message", once, endingBroadcast(noCause, stream(1, large))},
	{"end a broadcast with its Program's message", once, endingBroadcast(noCause, publish(small), stream(1, small))},
	{"end a broadcast during a loan", once, endingBroadcast(joinDuringLoan, sized("loan", small))},

	{"join a broadcast", once, changingAudience(false, with("subscribe", "NEWS"))},
	{"leave a broadcast", once, changingAudience(true, with("unsubscribe", "NEWS"))},
	{"delete a broadcast's subscriber", once, changingAudience(true, do("delete"))},

	{"read a shared ring", once, listening(openQ, false)},
	{"read a shared ring last", once, listening(openQ, true)},
	{"compete for a shared ring", once, listening(shareQ, true)},
	{"read the end of a broadcast", once, inStudio(finishing)},
	{"park a broadcast's lane", once, inStudio(parkingAMirror)},
	{"shrink a shared ring", once, inStudio(shrinkingShared)},
	{"save a broadcast", once, inStudio(savingBroadcast)},

	{"recover a half begun broadcast", once, recoveringBroadcast(0, "broadcast.entering", 2)},
	{"recover a half linked broadcast", once, recoveringBroadcast(0, "broadcast.linked", 1)},
	{"recover a broadcast's unused ring", once, recoveringBroadcast(ringFull, "ring.handingOver", 1)},
	{"recover a broadcast's uncounted message", once, recoveringBroadcast(ringFull, "send.committed", 1)},
}
