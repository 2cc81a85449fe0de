package main

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/bench/internal/report"
	"github.com/zcomrt/zcom/bench/internal/rig"
	"github.com/zcomrt/zcom/bench/internal/side"
)

func names(only string, alone bool) (all []string) {
	jobs, _ := choose(regexp.MustCompile(only), alone)
	for _, j := range jobs {
		all = append(all, j.Name)
	}
	return all
}

func TestTargetsNameRealCases(t *testing.T) {
	all := names("", false)
	if len(slices.Compact(slices.Sorted(slices.Values(all)))) != len(all) {
		t.Error("two cases have one name")
	}
	for _, target := range targets {
		for _, name := range append([]string{target.Case}, target.Against...) {
			if !slices.Contains(all, name) {
				t.Errorf("%s: there is no case %s", target.Work, name)
			}
		}
	}
}

func TestOnlyBringsWhatRatiosNeed(t *testing.T) {
	for alone, want := range map[bool]string{false: "rate-64/bare rate-64/zcom", true: "rate-64/zcom"} {
		if got := strings.Join(names("^rate-64/zcom$", alone), " "); got != want {
			t.Errorf("alone %v: got %s, want %s", alone, got, want)
		}
	}
}

func TestBadCommandLines(t *testing.T) {
	for _, args := range []string{"--only (", "--only nothing", "--reps 0", "--time 0s", "--quick --write", "rtt"} {
		if _, err := parse(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func TestServerFigures(t *testing.T) {
	plan := rig.Plan{Work: side.Work{Transport: side.TCP, Size: 64, Connections: 10}, Parts: calls}
	got := figures(plan, rig.Outcome{
		Result: side.Result{Messages: 1000, Nanos: 5e8}, Busy: 0.5,
		Unused: rig.Memory{Private: 100, Program: 50}, Connected: rig.Memory{Private: 300, Shared: 100, Program: 50},
	}, 10)
	for m, want := range map[report.Metric]float64{report.Trips: 2000, report.Serving: 250_000, report.PerConnection: 30} {
		if got[m] != want {
			t.Errorf("%s = %v, want %v", m, got[m], want)
		}
	}
}

func TestFigures(t *testing.T) {
	plan := rig.Plan{Work: side.Work{Transport: side.Zcom, Size: 64}, Parts: stream}
	got := figures(plan, rig.Outcome{Result: side.Result{
		Messages: 1000, Nanos: 5e8, Allocs: 250, Shares: []uint64{750, 250}, Latency: map[int64]int64{180: 4}, Clock: 30,
	}}, 10)
	for m, want := range map[report.Metric]float64{
		report.Rate: 2000, report.Bytes: 128_000, report.Allocs: 0.25, report.Share: 0.5, report.P50: 150,
	} {
		if got[m] != want {
			t.Errorf("%s = %v, want %v", m, got[m], want)
		}
	}
}
