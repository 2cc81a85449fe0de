package crashtest

import "github.com/zcomrt/zcom"

// watched has the player open a queue, close it and open it again. Its watcher must hear of each reader's coming and going, once and in order.
func watched(s *site, p *puppet, arm func()) {
	jobs, watcher := s.create("JOBS"), s.hold("WATCHER")
	s.must(watcher.Watch(jobs))
	readers, cut := 0, 0 // An Open that is cut short may count or not.
	visit := func() {
		s.visit("JOBS", func(*zcom.Program) {})
		readers++
	}
	s.whileStopped = append(s.whileStopped, func() {
		if s.canOpen() && len(s.status("JOBS").Readers) == 0 {
			visit()
		}
	})
	events := 0
	hear := func() int {
		s.each(watcher, func(in *zcom.Message) {
			event, ok := in.QueueEvent()
			s.want("an event", []any{event, ok}, []any{zcom.QueueEvent{Queue: jobs, HasReader: events%2 == 0}, true})
			events++
		})
		return events
	}
	s.finally(func() {
		s.want("events", hear(), 2*readers, 2*(readers+cut))
		before := events
		visit()
		s.want("events for one more reader", hear()-before, 2)
		s.must(watcher.Unwatch(jobs))
	})
	arm()
	for i := 0; i < 2 && !p.dead; i++ {
		if !p.did(openJobs(false)) {
			cut = 1
		} else if readers++; i == 0 {
			p.do(do("close"))
		}
	}
}

var watchScenarios = []scenario{
	{"be watched", once, played(watched)},
	{"recover a watched reader", once, recovered(watched, "")},
	{"recover a watched announcer", once, recovered(watched, "send.committed")},
}
