package main

import (
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
)

func TestStopwatch(t *testing.T) {
	const boundTicks = 10
	sender, mover := nth(0, sends, plain), nth(0, reads, relay)
	type scene struct {
		seen        [actors]sighting
		unrecovered bool
		passed      time.Duration
	}
	for name, c := range map[string]struct {
		change func(s *scene, look int) // Both workers wait throughout, but for this.
		want   []string
	}{
		"both wait":            {func(*scene, int) {}, []string{"has not been served for 200ms", "has been in one call for 200ms"}},
		"the sender starves":   {func(s *scene, look int) { s.seen[mover].done = uint32(look) }, []string{sender.String()}},
		"the sender rests":     {func(s *scene, _ int) { s.seen[sender].waiting = false }, []string{mover.String()}},
		"the sender is new":    {func(s *scene, look int) { s.seen[sender].pid += look / boundTicks }, []string{mover.String()}},
		"the mover is not run": {func(s *scene, _ int) { s.seen[mover].pulses = 1 }, nil},
		"recovery never comes": {func(s *scene, _ int) { s.unrecovered = true }, []string{"has not been recovered"}},
		"recovery is slow":     {func(s *scene, look int) { s.unrecovered = look%boundTicks != 0 }, nil},
		"the machine is slow": {func(s *scene, look int) {
			s.passed, s.seen[sender].done, s.seen[mover].done = time.Hour, uint32(look/boundTicks), uint32(look/boundTicks)
		}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			watch := stopwatch{report: new(report), bound: boundTicks * tick}
			for look := range 3 * boundTicks {
				s := scene{passed: tick}
				s.seen[sender] = sighting{pid: 100, pulses: uint32(1 + look), waiting: true}
				s.seen[mover] = sighting{pid: 200, pulses: uint32(1 + look), waiting: true}
				c.change(&s, look)
				watch.observe(s.seen, s.unrecovered, s.passed)
			}
			if r := watch.report; r.counts() != [faults]int{stalled: len(c.want)} {
				t.Errorf("want %d stalls; got\n%v", len(c.want), r)
			}
			for _, want := range c.want {
				if !strings.Contains(strings.Join(watch.report.details, "\n"), want) {
					t.Errorf("want a stall that says %q; got\n%v", want, watch.report)
				}
			}
		})
	}
}

// One queue is shut while all other traffic flows, so the ledger never stands still.
func TestRunReportsSendersThatAreNotServed(t *testing.T) {
	s := newTestSupervisor(t, 1)
	s.stopwatch.bound = 10 * tick
	must(t, s.attached(func(system *zcom.System) error {
		p, err := system.Open(tight.String())
		if err != nil {
			return err
		}
		return p.SetLimit(0)
	}))
	r, err := s.run(t.Context())
	must(t, err)
	if n := r.counts()[stalled]; n == 0 || r.counts() != [faults]int{stalled: n} || r.longestWait < s.stopwatch.bound {
		t.Errorf("want only stalls, and a wait of at least the bound; got\n%v", r)
	}
}
