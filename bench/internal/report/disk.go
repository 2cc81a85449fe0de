package report

import "strings"

// disk has a row for each target of the disk cases, with the two figures that it compares.
func (r *Report) disk() table {
	cases := r.casesByName()
	t := table{{"Work", "zcom", "Against", "Its figure", "Ratio", "Required", "Outcome"}}
	for _, v := range r.Verdicts {
		if !v.Disk {
			continue
		}
		ours, base, theirs, ratio := "-", "-", "-", "-"
		if v.Outcome != Unjudged {
			figure := func(name string) string { return v.Metric.Format(cases[name].Figures[v.Metric].Median) }
			ours, base, theirs, ratio = figure(v.Case), v.Base, figure(v.Base), v.Value.spread(times)
		}
		t = append(t, []string{strings.TrimPrefix(v.Work, Required), ours, base, theirs, ratio, v.Metric.sign() + times(v.Bound), v.Outcome})
	}
	return t
}
