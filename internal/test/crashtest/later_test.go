package crashtest

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A clerk is the part of zmon that keeps the timetable and recovers the dead.
type clerk struct {
	core   *ldm.Attachment
	cancel context.CancelFunc
	ended  chan error
}

func startClerk(system string) (*clerk, error) {
	at, err := queue.Locate(system)
	if err != nil {
		return nil, err
	}
	core, err := ldm.Attach(at)
	if err != nil {
		return nil, err
	}
	if err = core.Assume(queue.Monitor); err != nil {
		return nil, errors.Join(err, core.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &clerk{core, cancel, make(chan error, 2)}
	go func() { c.ended <- core.Serve(ctx) }()
	go func() { c.ended <- core.ServeDelayed(ctx) }()
	return c, nil
}

// idle reports whether all has been sent, or the clerk has failed.
func (c *clerk) idle() (bool, error) {
	status, err := c.core.Status()
	return status.Delayed == 0 || len(c.ended) > 0, err
}

func (c *clerk) close() (err error) {
	c.cancel()
	for range cap(c.ended) {
		if ended := <-c.ended; !errors.Is(ended, context.Canceled) {
			err = errors.Join(err, ended)
		}
	}
	return errors.Join(err, c.core.Close())
}

const shortly = 3 * time.Millisecond

func later(to string, sizes ...int) []part {
	list := parts(to, sizes...)
	for i := range list {
		list[i].After = shortly
	}
	return list
}

// addTimetable has us send what is put off: all along, or else only at the end.
func (m *market) addTimetable(allAlong bool) {
	var c *clerk
	start := func() {
		var err error
		c, err = startClerk(m.system)
		m.must(err)
	}
	if allAlong {
		start()
	}
	m.t.Cleanup(func() {
		if c != nil {
			m.must(c.close())
		}
	})
	m.alsoProbe(later("OUT", small))
	m.whileStopped = append(m.whileStopped, func() {
		if allAlong {
			child.Until(m.t, "the probe that was put off has come", func() bool { m.read(); return m.settled(putOffProbe) })
		}
	})
	m.afterwards = append(m.afterwards, func() {
		if !allAlong {
			start()
		}
		child.Until(m.t, "the timetable is empty", func() bool {
			m.read()
			idle, err := c.idle()
			m.must(err)
			return idle
		})
		done := c
		c = nil
		m.must(done.close())
	})
}

// puttingOff has the victim commit messages for now and for later. With an empty lane
// the timetable is being kept, and must hear of them with no help.
func puttingOff(s *site, f fill) {
	m := s.addMarket()
	m.addTimetable(f == empty)
	m.warm(f, dealOf(later("OUT", small, small, small)))
	s.victim.arm(s.trial)
	s.victim.commit(dealOf(later("OUT", small, large), parts("OUT", small), later("Q", small)))
}

// timekeeping has the victim keep the timetable, until it has sent what prepare leaves.
func timekeeping(prepare func(*market)) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		m := s.addMarket()
		prepare(m)
		m.addTimetable(false)
		s.victim.arm(s.trial)
		s.victim.do(do("timetable"))
	})
}

// putOffForNobody leaves a message whose queue has gone, and whose sender must be told once.
func (m *market) putOffForNobody() {
	gone, sent, tx := m.open("GONE"), m.issue(fromPeer, large), m.peer.Begin()
	m.must(tx.PutAfter(shortly, gone.Addr(), sent.bytes(), zcom.Respond(zcom.OnFailureWithData), zcom.Tags(uint16(sent.Number), large)))
	m.must(errors.Join(tx.TryCommit(), gone.Delete()))
	m.note(sent, func(r *record) { r.responses++ })
}

// putOffForFull leaves a message that is due, but has no room until the clerk has found that out.
func putOffForFull(s *site, _ fill) {
	m := s.addMarket()
	m.commit(dealOf(later("Q", large)))
	q := s.open("Q")
	s.must(q.SetLimit(0))
	m.addTimetable(false)
	reopen := func() { s.must(q.SetLimit(100)) }
	s.victim.pauseAt("delay.returned", reopen)
	s.victim.arm(s.trial)
	s.victim.do(do("timetable"))
	reopen()
	s.must(q.Close())
}

// deputising has the victim put a message off with no monitor, and so keep time. If it is stopped
// or dies, another program must take the job over. That attaches only then, or it could be the first deputy.
func deputising(s *site, _ fill) {
	m := s.addMarket()
	s.focus, s.through = []string{"delay.", "sweep.", "send.committed"}, []string{"delay.deputising", "delay.sent"}
	s.whileStopped = append(s.whileStopped, func() {
		s.commit(dealOf(later("OUT", small)))
		s.inTime("the probe that was put off has come", func() bool { m.read(); return m.settled(putOffProbe) })
	})
	s.finally(func() { s.inTime("the timetable is empty", func() bool { return s.delayed() == 0 }) })
	v := s.victim
	v.each(do("attachToKeepTime"), do("open"))
	v.arm(s.trial)
	v.commit(dealOf(later("Q", large)))
	v.until("the deputy has sent it", func() bool { return v.dead || s.delayed() == 0 })
	v.do(do("detach"))
}

func (s *site) delayed() int {
	status, err := s.core.Status()
	s.must(err)
	return status.Delayed
}

// deadClerk leaves what a process had of the timetable when it died, the nth time that it came to point.
func deadClerk(point string, nth int) func(*market) {
	return func(m *market) {
		m.commit(dealOf(later("OUT", large, large)))
		nthCorpse(m.world, point, nth, nil, do("timetable"))
	}
}

var laterScenarios = []scenario{
	{"put off", []fill{empty, full}, onSite(puttingOff)},
	{"keep the timetable", once, timekeeping(func(m *market) { m.commit(dealOf(later("OUT", small, large), later("Q", large))) })},
	{"keep the timetable for a topic and a terminal", once, timekeeping(func(m *market) {
		m.addNews()
		m.addTerminal()
		m.commit(dealOf(later("NEWS", large), later("1", small)))
	})},
	{"keep the timetable for nobody", once, timekeeping((*market).putOffForNobody)},
	{"keep the timetable for a full queue", once, onSite(putOffForFull)},
	{"keep time for the monitor", once, onSite(deputising)},
	{"succeed a clerk that was looking", once, timekeeping(deadClerk("delay.looking", 1))},
	{"succeed a clerk that had a claim", once, timekeeping(deadClerk("delay.claimed", 1))},
	{"succeed a clerk that was sending", once, timekeeping(deadClerk("send.committed", 1))},
}
