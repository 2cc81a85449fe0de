// Package report turns trials into medians, ratios and verdicts, and those into
// text, Markdown and charts. It measures nothing.
package report

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A Report is a whole run. It is also the layout of the JSON file.
type Report struct {
	Setting  Setting   `json:"setting"`
	Groups   []*Group  `json:"groups"`
	Verdicts []Verdict `json:"targets"`

	targets []Target // Those that Conclude was given.
}

// A Setting says where and how a run was made.
type Setting struct {
	Date      string            `json:"date"`
	Hardware  string            `json:"hardware"`
	Disk      string            `json:"disk,omitempty"`
	Software  string            `json:"software"`
	Peers     map[string]string `json:"peer_versions"`
	CPUs      []int             `json:"cpus"`
	Reps      int               `json:"repetitions"`
	Time      string            `json:"time"`
	ClockStep float64           `json:"clock_step_ns"`
}

// A Group is one kind of work, done in several ways.
type Group struct {
	Name    string   `json:"name"`
	Title   string   `json:"title"`
	Metrics []Metric `json:"metrics"` // For its table. Cases are ranked by the first.
	Chart   bool     `json:"chart"`
	Cases   []*Case  `json:"cases"`
}

// A Kind says what a case measures.
type Kind string

// The kinds.
const (
	Ours      Kind = "zcom"
	Peer      Kind = "peer"
	Reference Kind = "reference" // A limit of the machine or the harness, or a simpler job: no rival.
)

// A Case is one way to do a group's work.
type Case struct {
	Name    string             `json:"name"` // GROUP/WAY.
	Kind    Kind               `json:"kind"`
	Skipped string             `json:"skipped,omitempty"` // Why.
	Figures map[Metric]Summary `json:"figures,omitempty"`
	Floor   Summary            `json:"floor_ns"`
	Trials  []Trial            `json:"trials,omitempty"` // One for each repetition.
}

// A Trial is one repetition of a case.
type Trial struct {
	Values map[Metric]float64 `json:"values"`
	// The floor just before and just after, or 0 if the case is not probed.
	Before float64 `json:"floor_before_ns"`
	After  float64 `json:"floor_after_ns"`

	elsewhere bool // It belongs to another placement.
}

// Steady reports whether the floor held still.
func (t Trial) Steady() bool { return alike(t.Before, t.After) }

func (t Trial) floor() float64 { return (t.Before + t.After) / 2 }

func (c *Case) measured() bool { return c != nil && c.Skipped == "" && len(c.Trials) > 0 }

func (c *Case) summarize(value func(Trial) float64) Summary {
	var samples []sample
	for _, t := range c.Trials {
		if !t.elsewhere {
			samples = append(samples, sample{value(t), t.Steady()})
		}
	}
	return summarize(samples)
}

// Conclude works out every case's figures, and judges those targets whose case is in the report.
func (r *Report) Conclude(targets []Target) { r.conclude(targets, r.nearBound()) }

func (r *Report) casesByName() map[string]*Case {
	cases := map[string]*Case{}
	for _, g := range r.Groups {
		for _, c := range g.Cases {
			cases[c.Name] = c
		}
	}
	return cases
}

func (r *Report) conclude(targets []Target, nearBound float64) {
	cases := r.casesByName()
	for _, c := range cases {
		if !c.measured() {
			continue
		}
		c.Floor, c.Figures = c.summarize(Trial.floor), map[Metric]Summary{}
		for m := range c.Trials[0].Values {
			c.Figures[m] = c.summarize(func(t Trial) float64 { return t.Values[m] })
		}
	}
	r.Verdicts, r.targets = nil, targets
	for _, t := range targets {
		if cases[t.Case] != nil {
			r.Verdicts = append(r.Verdicts, t.verdicts(cases, nearBound)...)
		}
	}
}

// best returns the measured case with the best median of m, or nil.
func best(cases []*Case, m Metric) (winner *Case) {
	for _, c := range cases {
		if c.measured() && (winner == nil || m.better(c.Figures[m].Median, winner.Figures[m].Median)) {
			winner = c
		}
	}
	return winner
}

// Check vets a report that was read from a file.
func (r *Report) Check() error {
	if len(r.Groups) == 0 {
		return errors.New("it has no cases")
	}
	unknown := func(m Metric) bool { return m.label() == "" }
	for i, g := range r.Groups {
		if g == nil || len(g.Metrics) == 0 || slices.ContainsFunc(g.Metrics, unknown) ||
			slices.Contains(g.Cases, nil) || strings.Contains(g.Name, "/") {
			return fmt.Errorf("group %d is malformed", i+1)
		}
	}
	return nil
}
