package report

import (
	"math"
	"testing"
)

func TestSummarize(t *testing.T) {
	for name, c := range map[string]struct {
		samples []sample
		want    Summary
	}{
		"none":      {nil, Summary{}},
		"odd":       {[]sample{{9, true}, {1, true}, {2, true}}, Summary{2, 1, 9, 3, 3, false}},
		"set aside": {[]sample{{4, true}, {99, false}, {2, true}}, Summary{3, 2, 4, 2, 3, false}},
		"all moved": {[]sample{{4, false}, {2, false}}, Summary{3, 2, 4, 2, 2, true}},
	} {
		if got := summarize(c.samples); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestQuantile(t *testing.T) {
	for name, c := range map[string]struct {
		counts        map[int64]int64
		q, step, want float64
	}{
		"empty":         {nil, 0.5, 1, 0},
		"one value":     {map[int64]int64{120: 8}, 0.5, 10, 120},
		"between steps": {map[int64]int64{120: 50, 130: 50}, 0.5, 10, 125},
		"within a step": {map[int64]int64{119: 20, 120: 40, 121: 20, 130: 20}, 0.5, 10, 121.25},
		"tail":          {map[int64]int64{100: 9998, 5000: 2}, 0.9999, 1, 5000},
	} {
		if got := Quantile(c.counts, c.q, c.step); math.Abs(got-c.want) > 1e-6 {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

// made returns a case from triples: a value of m, and the floor before and after.
func made(name string, kind Kind, m Metric, trials ...[3]float64) *Case {
	c := &Case{Name: name, Kind: kind}
	for _, t := range trials {
		c.Trials = append(c.Trials, Trial{Values: map[Metric]float64{m: t[0]}, Before: t[1], After: t[2]})
	}
	return c
}

func example() *Report {
	type trial = [3]float64
	return &Report{Groups: []*Group{
		{Name: "rtt", Title: "Round <trip>", Metrics: []Metric{P50}, Chart: true, Cases: []*Case{
			made("rtt/zcom", Ours, P50, trial{140, 100, 100}, trial{560, 400, 400}, trial{900, 100, 400}),
			made("rtt/quick", Peer, P50, trial{130, 100, 100}),
		}},
		{Name: "stream", Title: "Stream", Metrics: []Metric{Rate}, Cases: []*Case{
			made("stream/zcom", Ours, Rate, trial{100, 100, 100}, trial{30, 400, 400}),
			made("stream/slow", Peer, Rate, trial{1, 100, 100}, trial{1, 100, 100}),
			made("stream/fast", Peer, Rate, trial{10, 100, 100}, trial{10, 100, 100}),
			{Name: "stream/absent", Kind: Peer, Skipped: "not installed"},
		}},
	}}
}

func TestVerdicts(t *testing.T) {
	peers := []string{"stream/slow", "stream/fast", "stream/absent"}
	for _, c := range []struct {
		target  Target
		value   float64
		outcome string
	}{
		{Target{Case: "rtt/zcom", Metric: P50, Bound: 1.45, ToFloor: true}, 1.4, Met},
		{Target{Case: "rtt/zcom", Metric: P50, Bound: 1.3, ToFloor: true}, 1.4, Missed},
		{Target{Case: "rtt/zcom", Metric: P50, Bound: 300}, 350, Missed},
		{Target{Case: "stream/zcom", Metric: Rate, Bound: 10, Against: peers}, 10, Met},
		{Target{Case: "stream/zcom", Metric: Rate, Bound: 12, Against: peers}, 10, Missed},
		{Target{Case: "stream/zcom", Metric: Rate, Bound: 1, Against: peers[2:]}, 0, Unjudged},
		{Target{Case: "stream/absent", Metric: Rate, Bound: 1}, 0, Unjudged},
		{Target{Case: "stream/zcom", Metric: Allocs, Bound: 1}, 0, Unjudged},
	} {
		r := example()
		r.Conclude([]Target{c.target, {Case: "not/chosen"}})
		if v := r.Verdicts; len(v) != 1 || v[0].Outcome != c.outcome || v[0].Value.Median != c.value {
			t.Errorf("got %+v, want %v and %q", v, c.value, c.outcome)
		}
	}
}
