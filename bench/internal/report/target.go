package report

// A Target bounds one figure of a case, or its ratio to the floor or to another case.
type Target struct {
	Work   string  `json:"work"`
	Case   string  `json:"case"`
	Metric Metric  `json:"metric"`
	Bound  float64 `json:"bound"` // The worst that will do, whichever way Metric gets better.

	ToFloor bool     `json:"to_floor,omitempty"`
	Against []string `json:"against,omitempty"` // The best of these that ran is the base.
	Near    bool     `json:"near,omitempty"`    // It is judged only while the CPUs are near.
	Disk    bool     `json:"disk,omitempty"`    // It is a ratio that the table of the disk cases shows.
}

// Required starts the Work of a target that a release must meet.
const Required = "Required: "

// The outcomes of a target.
const (
	Met      = "met"
	Missed   = "missed"
	Unjudged = "not measured"
	FarApart = "CPUs far apart: not judged"
)

// A Verdict says how a target fared.
type Verdict struct {
	Target
	Base    string  `json:"base,omitempty"` // What Value is a ratio to.
	Value   Summary `json:"value"`
	Outcome string  `json:"outcome"`
}

func (t Target) ratio() bool { return t.ToFloor || len(t.Against) > 0 }

// verdicts returns the target's verdict or, if it is Near, one for each placement that it was measured in.
func (t Target) verdicts(cases map[string]*Case, nearBound float64) []Verdict {
	if !t.Near {
		return []Verdict{t.judge(cases, func(Trial) bool { return true })}
	}
	near := t.judge(cases, func(trial Trial) bool { return trial.floor() <= nearBound })
	far := t.judge(cases, func(trial Trial) bool { return trial.floor() > nearBound })
	if far.Outcome == Unjudged {
		return []Verdict{near}
	}
	if far.Outcome = FarApart; near.Outcome == Unjudged {
		return []Verdict{far}
	}
	return []Verdict{near, far}
}

// judge takes a ratio within each repetition whose trials count, and then the median of those.
func (t Target) judge(cases map[string]*Case, counts func(Trial) bool) Verdict {
	v := Verdict{Target: t, Outcome: Unjudged}
	var rivals []*Case
	for _, name := range t.Against {
		rivals = append(rivals, cases[name])
	}
	c, base := cases[t.Case], best(rivals, t.Metric)
	if !c.measured() || len(rivals) > 0 && base == nil {
		return v
	}
	var samples []sample
	for i, trial := range c.Trials {
		divisor, steady, elsewhere := 1.0, trial.Steady(), trial.elsewhere || !counts(trial)
		if t.ToFloor {
			v.Base, divisor = "the floor", trial.floor()
		} else if base != nil && i < len(base.Trials) {
			other := base.Trials[i]
			v.Base, divisor, elsewhere = base.Name, other.Values[t.Metric], elsewhere || other.elsewhere || !counts(other)
			steady = steady && other.Steady() && alike(trial.floor(), other.floor())
		} else if base != nil {
			break
		}
		if value, ok := trial.Values[t.Metric]; ok && divisor > 0 && !elsewhere {
			samples = append(samples, sample{value / divisor, steady})
		}
	}
	if v.Value = summarize(samples); v.Value.Of == 0 {
		return v
	}
	if v.Outcome = Met; t.Metric.better(t.Bound, v.Value.Median) {
		v.Outcome = Missed
	}
	return v
}
