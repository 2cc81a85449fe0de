package crashtest

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
)

// A story is a scenario that either the victim plays, or a corpse for the victim to recover. It calls arm
// where the player's part begins. Its messages are known by their numbers, and it checks them itself.
type story func(s *site, p *puppet, arm func())

// onStage leaves the lowest layers to other scenarios.
func onStage(play func(*site)) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		s.ignored = []string{"attach.", "bell.", "pool.", "ring."}
		s.finally(s.awaitTidy)
		play(s)
	})
}

// awaitTidy waits until the patterns and cursors of the queues that have ended are freed.
func (s *site) awaitTidy() {
	tidy := func() bool {
		for r := range s.core.PubSub.References {
			if atomic.LoadUint64(r.Blob) != 0 {
				return false
			}
		}
		return true
	}
	if !tidy() {
		s.inTime("no patterns or cursors are left", tidy)
	}
}

func played(tell story) func(*world, fill) {
	return onStage(func(s *site) {
		s.victim.do(do("attach"))
		tell(s, s.victim, func() { s.victim.arm(s.trial) })
	})
}

// recovered has the victim recover a player that died when it first came to point, or with none at the story's end.
func recovered(tell story, point string) func(*world, fill) {
	return onStage(func(s *site) {
		c := s.newPuppet(fromCorpse)
		c.do(do("attach"))
		tell(s, c, func() { c.arm(trial{point: point, nth: 1, kill: true}) })
		if c.dead != (point != "") {
			s.t.Fatalf("the corpse never came to %s", point)
		}
		c.retire()
		s.victim.arm(s.trial)
		s.victim.do(do("attach"))
	})
}

// did has the puppet carry out o, and reports whether it lived to finish.
func (p *puppet) did(o order) bool {
	p.w.t.Helper()
	p.do(o)
	return !p.dead
}

// numbered returns a story's message. Those with even numbers are in blocks of their own.
func numbered(n int) []byte { return message{inStory, n, []int{large, small}[n%2]}.bytes() }

func (s *site) sendNumbered(from *zcom.Program, to zcom.Addr, n int, opts ...zcom.SendOption) {
	s.t.Helper()
	s.must(from.TrySend(to, numbered(n), opts...))
}

// numbers reads all that p has queued.
func (s *site) numbers(p *zcom.Program) (list []int) {
	s.t.Helper()
	s.each(p, func(in *zcom.Message) { list = append(list, s.parse(in).Number) })
	return list
}

// want checks that got is one of the outcomes that are allowed.
func (s *site) want(what string, got any, allowed ...any) {
	s.t.Helper()
	if !slices.ContainsFunc(allowed, func(its any) bool { return fmt.Sprint(its) == fmt.Sprint(got) }) {
		s.t.Errorf("%s: %v, want one of %v", what, got, allowed)
	}
}

// finally adds a check for when the dead have been recovered. The last to be added is made first.
func (s *site) finally(check func()) { s.afterwards = append(s.afterwards, check) }

// hold opens a queue for the rest of the scenario.
func (s *site) hold(name string, opts ...zcom.OpenOption) *zcom.Program {
	p := s.open(name, opts...)
	s.finally(func() { s.must(p.Delete()) })
	return p
}

// create makes a queue that has no reader.
func (s *site) create(name string, opts ...zcom.OpenOption) zcom.Addr {
	p := s.open(name, opts...)
	addr := p.Addr()
	s.must(p.Close())
	s.finally(func() { s.must(s.open(name).Delete()) })
	return addr
}

// visit opens a queue for the length of use.
func (s *site) visit(name string, use func(*zcom.Program)) {
	p := s.open(name)
	use(p)
	s.must(p.Close())
}

// inTime waits for what must come about with nobody reading. Meanwhile an ordinary
// program is attached, which becomes the monitor's deputy if it learns of any work.
func (s *site) inTime(what string, done func() bool) {
	s.t.Helper()
	sys, err := zcom.Attach(s.system)
	s.must(err)
	defer func() { s.must(sys.Close()) }()
	child.Until(s.t, what, done)
}

// canOpen reports whether Open would go ahead while the victim is stopped.
func (s *site) canOpen() bool {
	status, err := s.core.Status()
	s.must(err)
	return !slices.ContainsFunc(status.Processes, func(p queue.ProcessStatus) bool { return p.Updating || p.Recovering })
}

// acts are the orders that stories give.
var acts = map[string]func(v *victim, c changer, o order, a *answer) error{
	"take": func(v *victim, c changer, o order, a *answer) error {
		err := v.take(c.ctx, false, a)
		if err == nil && a.Message.Number != o.N {
			return fmt.Errorf("it took message %d, want %d", a.Message.Number, o.N)
		}
		return err
	},
	"findNothing": func(_ *victim, c changer, _ order, _ *answer) error {
		if _, err := c.p.TryRead(); !errors.Is(err, zcom.ErrEmpty) {
			return errors.Join(errors.New("the queue is not empty"), err)
		}
		return nil
	},
	"peek": func(_ *victim, c changer, _ order, _ *answer) error { return second(c.p.TryPeek()) },
	"sendNumbered": func(_ *victim, c changer, o order, _ *answer) error {
		if o.After != 0 {
			return c.p.Send(c.ctx, c.at(o.Name), numbered(o.N), zcom.TTL(o.After))
		}
		return c.p.Send(c.ctx, c.at(o.Name), numbered(o.N))
	},
	"sendTooLargeToRetain": func(_ *victim, c changer, o order, _ *answer) error {
		return c.p.Send(c.ctx, c.at(o.Name), message{inStory, o.N, 140 << 10}.bytes())
	},
	"makeTopic": func(_ *victim, c changer, o order, _ *answer) error { return second(c.sys.Topic(o.Name)) },
	"follow": func(_ *victim, c changer, o order, _ *answer) error {
		return c.p.Subscribe(c.at(o.Name), zcom.KeepLatest(o.N))
	},
	"subscribePattern": func(_ *victim, c changer, o order, _ *answer) error { return c.p.SubscribePattern(o.Name) },
	"openWithRule": func(v *victim, c changer, o order, _ *answer) (err error) {
		v.program, err = c.sys.Open(o.Name, zcom.DeadLetter("DEAD", o.N))
		return err
	},
	"retry":   func(v *victim, _ changer, o order, _ *answer) error { return v.receiver.Retry(o.After) },
	"putBack": func(v *victim, c changer, _ order, _ *answer) error { return v.receiver.PutBack(c.ctx) },
	"purge":   func(_ *victim, c changer, o order, _ *answer) error { return second(c.sys.Purge(c.at(o.Name))) },
	"sweep": func(_ *victim, c changer, _ order, _ *answer) error {
		fixture.Under(c.sys).Sweep(true)
		return nil
	},
	"sweepAndSubscribe": func(v *victim, c changer, o order, _ *answer) (err error) {
		v.meddleOnce("sweep.surveying", func() {
			err = c.p.Subscribe(c.at(o.Name))
			v.pause()
		})
		fixture.Under(c.sys).Sweep(true)
		return err
	},
	"withdraw": func(v *victim, c changer, o order, _ *answer) error {
		v.tx = c.p.Begin()
		data, err := v.tx.Withdraw(c.at("OUT"), o.Name)
		if err != nil {
			return err
		}
		return second(parse(data))
	},
	"rollBack": func(v *victim, _ changer, _ order, _ *answer) error {
		v.tx.Rollback()
		return nil
	},
}

func take(n int) order { return order{Do: "take", N: n} }
