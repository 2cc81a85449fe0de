package crashtest

import (
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

const codeExpired, codeDeadLetter = -206, -207

func openJobs(shared bool) order { return order{Do: "open", Name: "JOBS", Shared: shared} }

// A job is a message as its reader finds it.
type job struct {
	number, failures int
	redelivered      bool
}

// jobsIn reads all that a queue has, and sorts it.
func (s *site) jobsIn(name string) (list []job) {
	s.visit(name, func(p *zcom.Program) {
		s.each(p, func(in *zcom.Message) { list = append(list, job{s.parse(in).Number, in.Failures(), in.Redelivered}) })
	})
	slices.SortFunc(list, func(a, b job) int { return a.number - b.number })
	return list
}

// holding has the player take a job, and then close or die.
func holding(shared, closes bool) story {
	return func(s *site, p *puppet, arm func()) {
		s.publish(s.create("JOBS"), 2, 3)
		untouched, failed, left := []job{{2, 0, false}, {3, 0, false}}, []job{{2, 1, true}, {3, 0, false}}, []job{{2, 0, true}, {3, 0, false}}
		p.do(openJobs(shared))
		var allowed []any
		if closes {
			p.do(take(2))
			arm()
			if allowed = []any{left}; !p.did(do("close")) {
				allowed = append(allowed, failed)
			}
		} else {
			arm()
			if allowed = []any{failed}; !p.did(take(2)) {
				allowed = append(allowed, untouched)
			}
		}
		s.finally(func() { s.want("the jobs", s.jobsIn("JOBS"), allowed...) })
	}
}

// retrying has the player retry a job. Either that or the player's death counts as its one failure.
func retrying(shared bool, after time.Duration) story {
	return func(s *site, p *puppet, arm func()) {
		s.publish(s.create("JOBS"), 2, 3)
		p.each(openJobs(shared), take(2))
		arm()
		allowed := []any{[]job{{2, 1, false}, {3, 0, false}}}
		if !p.did(order{Do: "retry", After: after}) {
			allowed = append(allowed, []job{{2, 1, true}, {3, 0, false}})
		}
		s.finally(func() {
			s.inTime("the job has fallen due", func() bool { return s.delayed() == 0 })
			s.want("the jobs", s.jobsIn("JOBS"), allowed...)
		})
	}
}

// addPoison queues a job that is a dead letter after one failure. However that comes about,
// the job must be moved once, and its caller or sender told once, with no further reader.
func (s *site) addPoison(calls, mayFailAgain bool) {
	dead, sender := s.hold("DEAD"), s.hold("SENDER")
	jobs, called := s.create("JOBS", zcom.DeadLetter("DEAD", 1)), make(chan error, 1)
	if calls {
		go func() { called <- second(sender.Call(s.ctx, jobs, numbered(2))) }()
		child.Until(s.t, "the call is queued", func() bool { return s.status("JOBS").Queued > 0 })
	} else {
		s.sendNumbered(sender, jobs, 2, zcom.Respond(zcom.OnFailureWithData))
	}
	s.finally(func() {
		s.inTime("the job is a dead letter", func() bool { return s.status("DEAD").Queued > 0 })
		s.want("the jobs", s.jobsIn("JOBS"), []job{})
		var letters, responses []string
		s.each(dead, func(in *zcom.Message) {
			letters = append(letters, fmt.Sprintln(s.parse(in).Number, in.Failures(), in.From, in.Header("zcom-queue")))
		})
		allowed := []any{[]string{fmt.Sprintln(2, 1, sender.Addr(), "JOBS")}}
		if mayFailAgain {
			allowed = append(allowed, []string{fmt.Sprintln(2, 2, sender.Addr(), "JOBS")})
		}
		s.want("the dead letters", letters, allowed...)
		if calls {
			s.want("the call's code", zcom.Code(<-called), codeDeadLetter)
			return
		}
		s.each(sender, func(in *zcom.Message) { responses = append(responses, fmt.Sprint(s.parse(in).Number, in.Status)) })
		s.want("the responses", responses, []string{fmt.Sprint(2, codeDeadLetter)})
	})
}

// givingUp has the player make a dead letter by a retry.
func givingUp(shared, calls bool) story {
	return func(s *site, p *puppet, arm func()) {
		s.addPoison(calls, false)
		p.each(openJobs(shared), take(2))
		arm()
		p.do(do("retry"))
	}
}

// burying has the player meet a job whose reader has died, as the next reader or in a sweep.
func burying(shared, sweeps bool) story {
	return func(s *site, p *puppet, arm func()) {
		s.addPoison(false, shared && s.kill) // The player has to claim it, and may die holding it.
		reader := s.newPuppet(fromCorpse)
		reader.each(do("attach"), openJobs(shared), take(2))
		reader.retire()
		child.Until(s.t, "the reader is recovered", func() bool {
			s.must(second(s.core.Recover()))
			return len(s.status("JOBS").Readers) == 0
		})
		o := do("sweep")
		if !sweeps {
			p.do(openJobs(shared))
			o = do("findNothing")
		}
		arm()
		if p.did(o) {
			s.want("dead letters", s.status("DEAD").Queued, 1)
		}
	}
}

// ruling has the player make a queue and its dead-letter queue in one Open.
func ruling(s *site, p *puppet, arm func()) {
	arm()
	opened := p.did(order{Do: "openWithRule", Name: "JOBS", N: 1})
	s.finally(func() {
		rule := s.status("JOBS")
		jobs := s.open("JOBS")
		r, err := jobs.Receiver()
		s.must(err)
		s.publish(jobs.Addr(), 1)
		s.must(second(r.Next(s.ctx)))
		s.must(r.Retry(0))
		s.must(jobs.Delete())
		dead := s.open("DEAD")
		if got := s.numbers(dead); opened || rule.Failures != 0 {
			s.want("the rule and the dead letters", []any{rule.DeadLetter, rule.Failures, got}, []any{"DEAD", 1, []int{1}})
		} else {
			s.want("the dead letters of a queue with no rule", got, []int{})
		}
		s.must(dead.Delete())
	})
}

// puttingBack has the player return a dead letter to its queue.
func puttingBack(s *site, p *puppet, arm func()) {
	s.create("DEAD")
	s.publish(s.create("JOBS", zcom.DeadLetter("DEAD", 1)), 2)
	p.each(openJobs(false), take(2), do("retry"), do("close"), with("open", "DEAD"), take(2))
	arm()
	allowed := []any{[][]job{{{2, 0, false}}, {}}}
	if !p.did(do("putBack")) {
		allowed = append(allowed, [][]job{{}, {{2, 2, true}}})
	}
	s.finally(func() {
		s.want("the jobs and the dead letters", [][]job{s.jobsIn("JOBS"), s.jobsIn("DEAD")}, allowed...)
	})
}

var failureScenarios = []scenario{
	{"fail by dying", once, played(holding(false, false))},
	{"fail by dying as a shared reader", once, played(holding(true, false))},
	{"close with a job", once, played(holding(false, true))},
	{"close with a job as a shared reader", once, played(holding(true, true))},
	{"retry", once, played(retrying(false, 0))},
	{"retry as a shared reader", once, played(retrying(true, 0))},
	{"retry later", once, played(retrying(false, shortly))},
	{"retry later as a shared reader", once, played(retrying(true, shortly))},
	{"make a dead letter of a call", once, played(givingUp(false, true))},
	{"make a dead letter as a shared reader", once, played(givingUp(true, false))},
	{"make a dead letter as the next reader", once, played(burying(false, false))},
	{"make a dead letter as the next shared reader", once, played(burying(true, false))},
	{"make a dead letter in a sweep", once, played(burying(false, true))},
	{"make a dead letter in a sweep of claims", once, played(burying(true, true))},
	{"make a dead-letter queue", once, played(ruling)},
	{"put a dead letter back", once, played(puttingBack)},

	{"recover a job's holder", once, recovered(holding(false, false), "")},
	{"recover a job's shared holder", once, recovered(holding(true, false), "")},
	{"recover an undecided dead letter", once, recovered(givingUp(false, false), "pledge.transferred")},
	{"recover a decided dead letter", once, recovered(givingUp(false, false), "send.committed")},
}
