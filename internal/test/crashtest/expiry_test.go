package crashtest

import (
	"errors"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
)

// A mailing is the jobs that we have sent, each of which asks for a response if it is dropped.
type mailing struct {
	*site
	jobs    zcom.Addr
	senders []*zcom.Program
	dropped []int
}

func (s *site) addMailing() *mailing {
	senders := []*zcom.Program{s.hold("FIRST"), s.hold("SECOND")}
	return &mailing{site: s, senders: senders, jobs: s.create("JOBS")}
}

// send sends jobs. Those with negative numbers expire at once.
func (m *mailing) send(sender int, numbers ...int) {
	for _, n := range numbers {
		ttl := time.Hour
		if n < 0 {
			n, ttl = -n, time.Nanosecond
		}
		m.sendNumbered(m.senders[sender], m.jobs, n, zcom.TTL(ttl), zcom.Respond(zcom.OnFailureWithData))
	}
}

// responses returns the numbers of all that have been dropped, sorted. Each must have the status.
func (m *mailing) responses(status any) []int {
	for _, p := range m.senders {
		m.each(p, func(in *zcom.Message) {
			m.want("a response's status", in.Status, status)
			m.dropped = append(m.dropped, m.parse(in).Number)
		})
	}
	slices.Sort(m.dropped)
	return m.dropped
}

func (m *mailing) read() (list []int) {
	m.visit("JOBS", func(p *zcom.Program) { list = m.numbers(p) })
	return list
}

// expiring has the player drop expired jobs: by reading, or by a sweep that has to move others out of the way.
func expiring(before []order, o order) story {
	return func(s *site, p *puppet, arm func()) {
		m := s.addMailing()
		m.send(0, -2, -3, 5, -6, 8, -10, -12, 13)
		m.send(1, 21, -22, 23)
		first, second := []int{5, 8, 13}, []int{21, 23}
		s.whileStopped = append(s.whileStopped, func() {
			m.send(0, 15)
			first = append(first, 15)
		})
		s.finally(func() {
			expired := []int{2, 3, 6, 10, 12, 22}
			s.inTime("the expired jobs are freed", func() bool { return len(m.responses(codeExpired)) >= len(expired) })
			got := m.read()
			s.want("the first sender's jobs", slices.DeleteFunc(slices.Clone(got), func(n int) bool { return n > 20 }), first)
			s.want("the second's", slices.DeleteFunc(got, func(n int) bool { return n < 20 }), second)
			s.want("the responses", m.responses(codeExpired), expired)
		})
		p.each(before...)
		arm()
		p.do(o)
	}
}

// sendingDuringSweep sends when a sweep has looked at a Program's lane, and not yet at those of its Senders.
func sendingDuringSweep(s *site, p *puppet, arm func()) {
	s.focus = []string{"sweep.surveying"}
	m := s.addMailing()
	m.send(0, 1)
	lasting, err := m.senders[0].Sender(m.jobs)
	s.must(err)
	expiring, err := m.senders[0].Sender(m.jobs, zcom.TTL(time.Nanosecond))
	s.must(err)
	sendByBoth := func(n int) { s.must(errors.Join(lasting.TrySend(numbered(n)), expiring.TrySend(numbered(n+1)))) }
	sendByBoth(3)
	m.send(0, 5, -6)
	var later []int
	arm()
	p.pauseAt("sweep.surveying", func() {
		m.send(0, 7)
		sendByBoth(9)
		later = []int{7, 9}
	})
	p.do(do("sweep"))
	s.finally(func() {
		s.want("the jobs", m.read(), append([]int{1, 3, 5}, later...), append([]int{1, 5, 3}, later...))
	})
}

// joiningDuringSweep has the player subscribe in mid-sweep. What the topic retains must still come before what is live.
func joiningDuringSweep(s *site, p *puppet, arm func()) {
	s.focus = []string{"sweep.surveying"}
	m, feed := s.addMailing(), s.addFeed("FEED")
	s.publish(feed, 11)
	m.send(0, 1, -2)
	m.send(1, 3)
	p.do(openJobs(false))
	var want []int
	p.atPause = func() {
		s.sendNumbered(m.senders[1], feed, 13)
		m.send(1, -14)
		want = []int{11, 13}
	}
	arm()
	p.do(with("sweepAndSubscribe", "FEED"))
	s.finally(func() {
		s.want("the topic's messages", slices.DeleteFunc(m.read(), func(n int) bool { return n < 10 }), want)
	})
}

// sendingToExpire has the player send a job that nobody reads, and that must be freed even if it dies before it can ask for that.
func sendingToExpire(s *site, p *puppet, arm func()) {
	s.create("JOBS")
	other := s.create("OTHER")
	s.whileStopped = append(s.whileStopped, func() {
		s.sendNumbered(s.peer, other, 4, zcom.TTL(time.Nanosecond))
		s.inTime("another queue's job is freed", func() bool { return s.status("OTHER").Queued == 0 })
	})
	s.finally(func() { s.inTime("the job is freed", func() bool { return s.status("JOBS").Queued == 0 }) })
	p.do(do("open"))
	arm()
	p.do(order{Do: "sendNumbered", Name: "JOBS", N: 2, After: time.Nanosecond})
}

// purging has the player purge two senders' jobs. One that dies may have purged only one sender's.
func purging(hasReader bool) story {
	return func(s *site, p *puppet, arm func()) {
		m := s.addMailing()
		send := func(sender, n int) {
			s.sendNumbered(m.senders[sender], m.jobs, n, zcom.Respond(zcom.OnFailureWithData))
		}
		for n := range 4 {
			send(n/2, n+1)
		}
		read := m.read
		if hasReader {
			reader := s.open("JOBS")
			s.finally(func() { s.must(reader.Close()) })
			read = func() []int { return s.numbers(reader) }
		}
		arm()
		allowed := []any{[]int{1, 2, 3, 4}}
		if !p.did(with("purge", "JOBS")) {
			allowed = append(allowed, []int{}, []int{1, 2}, []int{3, 4})
		}
		s.finally(func() {
			stale := zcom.Code(zcom.ErrStale)
			s.inTime("the purged jobs are freed", func() bool { return len(m.responses(stale))+s.status("JOBS").Queued == 4 })
			send(0, 5)
			all := append(read(), m.responses(stale)...)
			slices.Sort(all)
			s.want("the purged jobs", m.dropped, allowed...)
			s.want("the jobs that were purged or read", all, []int{1, 2, 3, 4, 5})
		})
	}
}

var compacting = expiring(nil, do("sweep"))

var expiryScenarios = []scenario{
	{"expire what is sent", once, played(sendingToExpire)},
	{"expire by reading", once, played(expiring([]order{openJobs(false)}, do("peek")))},
	{"expire by reading as a shared reader", once, played(expiring([]order{openJobs(true)}, do("peek")))},
	{"expire by a sweep", once, played(compacting)},
	{"expire by a reader's sweep", once, played(expiring([]order{openJobs(false)}, do("sweep")))},
	{"send during a sweep", once, played(sendingDuringSweep)},
	{"subscribe during a sweep", once, played(joiningDuringSweep)},
	{"purge a queue", once, played(purging(false))},
	{"purge a queue that has a reader", once, played(purging(true))},

	{"recover a sweeper", once, recovered(compacting, "sweep.moved")},
	{"recover a purger", once, recovered(purging(false), "purge.marked")},
}
