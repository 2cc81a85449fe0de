package report

import "testing"

func TestNearAndFarAreReportedApart(t *testing.T) {
	run := func(floors ...float64) *Report {
		c := &Case{Name: "g/zcom", Kind: Ours}
		for range minRepsToSplit {
			for _, floor := range floors {
				c.Trials = append(c.Trials, Trial{Values: map[Metric]float64{P50: floor + 100}, Before: floor, After: floor})
			}
		}
		r := &Report{Setting: Setting{Reps: len(c.Trials)}, Groups: []*Group{{Name: "g", Metrics: []Metric{P50}, Cases: []*Case{c}}}}
		r.Conclude([]Target{{Case: c.Name, Metric: P50, Bound: 1.5, ToFloor: true}})
		return r
	}
	if parts := run(100, 150).placements(); len(parts) != 1 {
		t.Errorf("floors of 100 and 150 ns made %d placements", len(parts))
	}
	parts := run(100, 400).placements()
	if len(parts) != 2 {
		t.Fatalf("floors of 100 and 400 ns made %d placements", len(parts))
	}
	for i, want := range []struct {
		p50     float64
		outcome string
	}{{200, Missed}, {500, Met}} {
		got := parts[i].Groups[0].Cases[0].Figures[P50]
		if outcome := parts[i].Verdicts[0].Outcome; got.Min != want.p50 || got.Max != want.p50 || outcome != want.outcome {
			t.Errorf("%s: %+v, %s; want %v", parts[i].label, got, outcome, want)
		}
	}
}

func TestNearTargetsAreJudgedOnlyNear(t *testing.T) {
	run := func(rounds int) *Report {
		var ours, base [][3]float64
		for range rounds { // Near, far twice, and moved between the two cases.
			ours = append(ours, [][3]float64{{50, 100, 100}, {50, 400, 400}, {50, 400, 400}, {50, 100, 100}}...)
			base = append(base, [][3]float64{{100, 100, 100}, {50, 400, 400}, {50, 400, 400}, {10, 400, 400}}...)
		}
		r := &Report{Setting: Setting{Reps: len(ours)}, Groups: []*Group{{
			Name: "g", Metrics: []Metric{Rate},
			Cases: []*Case{made("g/zcom", Ours, Rate, ours...), made("g/bare", Reference, Rate, base...)},
		}}}
		r.Conclude([]Target{{Case: "g/zcom", Metric: Rate, Bound: 0.85, Against: []string{"g/bare"}, Near: true}})
		return r
	}
	for _, rounds := range []int{1, minRepsToSplit} { // In one table, and in two.
		var got []Verdict
		for _, p := range run(rounds).placements() {
			got = append(got, p.Verdicts...)
		}
		if len(got) != 2 || got[0].Outcome != Missed || got[0].Value.Max != 0.5 || got[1].Outcome != FarApart || got[1].Value.Max != 1 {
			t.Errorf("%d rounds: verdicts = %+v, want a miss at 0.5, and 1 far apart", rounds, got)
		}
	}
}
