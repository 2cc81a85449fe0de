package report

import (
	"slices"
	"strings"
)

// shares has a row for each case whose targets are judged with the CPUs near, and shows both placements.
// A base whose rate varies flatters the median share, so it also sets the two fastest repetitions side by side.
func (r *Report) shares() table {
	cases, bounds := r.casesByName(), map[string][]string{}
	for _, t := range r.targets {
		bounds[t.Case] = append(bounds[t.Case], times(t.Bound))
	}
	t := table{{"Work", "zcom's fastest", "The base's", "Share of that", "Median share, near", "Far apart", "Required, target"}}
	for i, v := range r.Verdicts {
		sameCase := func(other Verdict) bool { return other.Case == v.Case }
		if !v.Near || v.Base == "" || slices.ContainsFunc(r.Verdicts[:i], sameCase) {
			continue
		}
		near, far := "-", "-"
		for _, other := range r.Verdicts {
			if sameCase(other) && other.Outcome == FarApart {
				far = times(other.Value.Median)
			} else if sameCase(other) {
				near = times(other.Value.Median)
			}
		}
		ours, base := cases[v.Case].fastest(v.Metric), cases[v.Base].fastest(v.Metric)
		t = append(t, []string{
			strings.TrimPrefix(v.Work, Required), v.Metric.Format(ours), v.Metric.Format(base), times(ours / base),
			near, far, strings.Join(bounds[v.Case], ", "),
		})
	}
	return t
}

// fastest returns the highest value of m in any repetition.
func (c *Case) fastest(m Metric) (most float64) {
	for _, t := range c.Trials {
		most = max(most, t.Values[m])
	}
	return most
}
