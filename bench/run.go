package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/zcomrt/zcom/bench/internal/report"
	"github.com/zcomrt/zcom/bench/internal/rig"
	"github.com/zcomrt/zcom/bench/internal/side"
)

// A job is a chosen case, with the place for its results.
type job struct {
	*report.Case
	plan  rig.Plan
	group group
}

// choose returns the cases that match and, unless alone, those that their targets compare them with.
func choose(only *regexp.Regexp, alone bool) (jobs []job, chosen []*report.Group) {
	needed := map[string]bool{}
	for _, t := range targets {
		for _, name := range t.Against {
			needed[name] = needed[name] || !alone && only.MatchString(t.Case)
		}
	}
	for _, g := range groups {
		results := &report.Group{Name: g.name, Title: g.title, Metrics: g.metrics, Chart: g.chart}
		for _, w := range g.ways {
			if name := g.name + "/" + w.name; only.MatchString(name) || needed[name] {
				c := &report.Case{Name: name, Kind: w.kind}
				results.Cases = append(results.Cases, c)
				jobs = append(jobs, job{c, g.plan(w), g})
			}
		}
		if len(results.Cases) > 0 {
			chosen = append(chosen, results)
		}
	}
	return jobs, chosen
}

// A runner makes the trials of one run.
type runner struct {
	options
	rig       *rig.Rig
	progress  io.Writer
	clockStep float64
}

// run takes every job in turn, and then again, so that a slow spell of the
// machine falls on all of them alike.
func (r *runner) run(ctx context.Context, jobs []job) error {
	var foreign []side.Transport
	for _, j := range jobs {
		if rig.Foreign(j.plan.Transport) {
			foreign = append(foreign, j.plan.Transport)
		}
	}
	if len(foreign) > 0 {
		r.say("building the C++ drivers")
	}
	if err := r.rig.Build(ctx, foreign...); err != nil {
		return err
	}
	for rep := 1; rep <= r.reps; rep++ {
		for i, j := range jobs {
			if j.Skipped != "" || j.group.mostReps > 0 && rep > j.group.mostReps {
				continue
			}
			label := fmt.Sprintf("[%d/%d %2d/%d] %-32s", rep, r.reps, i+1, len(jobs), j.Name)
			trial, err := r.trial(ctx, j, rep)
			if why, ok := errors.AsType[rig.Skip](err); ok {
				j.Skipped = string(why)
				r.say(label + " skipped: " + j.Skipped)
				continue
			} else if err != nil {
				return fmt.Errorf("%s: %w", j.Name, err)
			}
			j.Trials = append(j.Trials, trial)
			r.say(label + describe(trial, j.group.metrics[0]))
		}
	}
	return nil
}

func (r *runner) say(line string) { _, _ = fmt.Fprintln(r.progress, line) } // Progress can be spared.

func describe(t report.Trial, headline report.Metric) string {
	text := fmt.Sprintf(" %11s", headline.Format(t.Values[headline]))
	if t.Before > 0 {
		text += fmt.Sprintf("   floor %.0f, then %.0f ns", t.Before, t.After)
	}
	if !t.Steady() {
		text += ": it moved"
	}
	return text
}

// The most connections or topics, the largest crowd and the longest history that --quick has.
const quickConnections, quickCrowd, quickHistory = 1000, 20, 5000

// shrink returns the plan as --quick runs it.
func shrink(p rig.Plan) rig.Plan {
	p.Connections, p.Topics = min(p.Connections, quickConnections), min(p.Topics, quickConnections)
	p.Senders, p.Workers, p.Parts = min(p.Senders, quickCrowd), min(p.Workers, quickCrowd), slices.Clone(p.Parts)
	p.History = min(p.History, quickHistory)
	for i, part := range p.Parts {
		p.Parts[i].Count = min(part.Count, quickCrowd)
	}
	return p
}

// trial runs a job once, between two probes of the floor if it crosses CPUs. TCP trials, crowds
// and writers to disk have none: they last so long that two probes say little of the time between.
func (r *runner) trial(ctx context.Context, j job, rep int) (report.Trial, error) {
	trial := rig.Trial{Plan: j.plan, Timing: r.timing(j)}
	if r.quick {
		trial.Plan = shrink(trial.Plan)
	}
	if r.profile != "" {
		trial.Profile = filepath.Join(r.profile, j.Name, fmt.Sprint("rep-", rep))
	}
	var probe []rig.Trial
	if j.plan.TwoCPUs() && !j.plan.OverTCP() && j.group.mostReps == 0 {
		for _, plan := range floorPlans {
			probe = append(probe, rig.Trial{Plan: plan, Timing: probeTiming})
		}
	}
	outcomes, err := r.rig.Run(ctx, slices.Concat(probe, []rig.Trial{trial}, probe)...)
	if err != nil {
		return report.Trial{}, err
	}
	n := len(probe)
	return report.Trial{
		Before: r.floor(outcomes[:n]), Values: figures(trial.Plan, outcomes[n], r.clockStep), After: r.floor(outcomes[n+1:]),
	}, nil
}

var probeTiming = rig.Timing{Warm: 2 * time.Millisecond, Measure: 6 * time.Millisecond}

// floor returns the best of a probe's outcomes, or 0 if there was no probe.
func (r *runner) floor(probe []rig.Outcome) (floor float64) {
	for i, outcome := range probe {
		if p50 := figures(floorPlans[i], outcome, r.clockStep)[report.P50]; i == 0 || p50 < floor {
			floor = p50
		}
	}
	return floor
}

// poolWarming lets both ends of a stream touch a new system's whole pool. In a
// virtual machine the first touch of a page can take 10 µs. JetStream gets as
// long, to fill its window.
const poolWarming = 200 * time.Millisecond

// connectionWarming, for each connection, lets all get their first request in
// flight, and most their first answer.
const connectionWarming = 25 * time.Microsecond

func (r *runner) timing(j job) rig.Timing {
	measure := r.time * time.Duration(max(j.group.stretch, 1))
	t := rig.Timing{Warm: measure / 4, Measure: measure}
	if (j.Kind == report.Ours || j.plan.Transport == side.JetStream) && j.plan.Senders > 0 && !r.quick {
		t.Warm = max(t.Warm, poolWarming)
	}
	if !r.quick {
		t.Warm = max(t.Warm, time.Duration(j.plan.Connections)*connectionWarming, j.group.least.Warm)
		t.Measure = max(t.Measure, j.group.least.Measure)
	}
	return t
}

// settling outlasts the checks for dead processes that follow each process's start.
const settling = 500 * time.Millisecond

// idleCycle is how often a sleeping process looks for the dead, so a shorter window could miss all its work.
const idleCycle = 5 * time.Second
