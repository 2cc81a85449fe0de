package report

import (
	"slices"
	"testing"
)

func TestSharesShowBothPlacementsAndTheFastestRepetitions(t *testing.T) {
	stream := func(name string, rates ...float64) *Case {
		c := &Case{Name: name}
		for i, floor := range []float64{100, 100, 100, 400} {
			c.Trials = append(c.Trials, Trial{Values: map[Metric]float64{Rate: rates[i] * 1e6}, Before: floor, After: floor})
		}
		return c
	}
	r := &Report{Groups: []*Group{{Cases: []*Case{stream("s/bare", 30, 30, 100, 10), stream("s/zcom", 60, 60, 80, 50)}}}}
	required := Target{Work: Required + "Send", Case: "s/zcom", Metric: Rate, Bound: 0.7, Against: []string{"s/bare"}, Near: true}
	higher := required
	higher.Work, higher.Bound = "Send", 1.2
	r.Conclude([]Target{required, higher, {Case: "s/bare", Metric: Rate, Bound: 1}})
	want := []string{"Send", "80 M/s", "100 M/s", "0.8×", "2×", "5×", "0.7×, 1.2×"}
	if got := r.shares()[1:]; len(got) != 1 || !slices.Equal(got[0], want) {
		t.Errorf("the rows are %q, want %q", got, want)
	}
}
