package main

import (
	"path"
	"slices"

	"github.com/zcomrt/zcom/bench/internal/report"
)

// noAllocation leaves room for the few that a lane makes as it grows, and that
// the Go runtime makes for itself.
const noAllocation = 1e-4

func toFloor(work, name string, m report.Metric, bound float64) report.Target {
	return report.Target{Work: work, Case: name, Metric: m, Bound: bound, ToFloor: true}
}

// target bounds a figure's ratio to the best of the other cases or, with none, the figure itself.
func target(work, name string, m report.Metric, bound float64, against ...string) report.Target {
	return report.Target{Work: work, Case: name, Metric: m, Bound: bound, Against: against}
}

// shares gives each stream's required and target rate, as shares of the bare ring's in its group.
var shares = []struct {
	work, name       string
	required, target float64
}{
	{"64 B by Send", "rate-64/zcom", 0.85, 1.2},
	{"16 to 112 B by Send", "rate-mixed/zcom", 0.7, 1},
	{"64 B with Tags", "rate-64/zcom-tags", 0.7, 1},
	{"64 B by Loan", "rate-64/zcom-loan", 0.7, 1},
	{"64 B to 1 subscriber", "rate-64/zcom-topic", 0.7, 1},
	{"64 B to 8 subscribers", "rate-64x8/zcom-topic", 0.7, 1},
	{"64 B to 500 topics", "rate-64/zcom-500-topics", 0.2, 0.4},
	{"64 B by Program.Send and Read", "rate-64/zcom-program", 0.25, 0.4},
	{"64 B by Program.Send and ReadInto", "rate-64/zcom-into", 0.4, 0.8},
	{"64 B to a Shared reader", "rate-64/zcom-shared", 0.2, 0.4},
	{"64 B by transaction", "rate-64/zcom-tx", 0.1, 0.2},
	{"4 KiB by Send", "rate-4k/zcom", 1, 1.3},
	{"4 KiB by Loan", "rate-4k/zcom-loan", 1, 1.3},
	{"4 KiB to 8 subscribers", "rate-4kx8/zcom-topic", 0.8, 1.1},
}

func shareTargets() (all []report.Target) {
	for _, s := range shares {
		t := target(s.work, s.name, report.Rate, s.target, path.Dir(s.name)+"/"+bareRing.name)
		t.Near = true // Far apart, the bare ring's rate halves, which would flatter every share.
		required := t
		required.Work, required.Bound = report.Required+s.work, s.required
		all = append(all, required, t)
	}
	return all
}

var targets = slices.Concat(shareTargets(), []report.Target{
	toFloor("Spinning round trip, p50", "rtt/zcom-spin", report.P50, 1.45),
	toFloor("Spinning round trip, p99", "rtt/zcom-spin", report.P99, 2.2),
	toFloor("Default round trip, p50", "rtt/zcom", report.P50, 2),
	target("Waking a sleeping reader, p50", "gap/zcom", report.P50, 1.15, "gap/futex"),
	target("4 MiB loan, p50", "loan/zcom-loan-4m", report.P50, 1.3, "loan/zcom-loan-8k"),
	target("zsend and zread", "stream-64/zcom-c", report.Rate, 10, "stream-64/mqueue"),
	target("8 senders, rate", "fan-in/zcom", report.Rate, 0.5, "stream-64/zcom"),
	target("8 senders, least share", "fan-in/zcom", report.Share, 0.5),
	target("One CPU, p50", "one-cpu/zcom", report.P50, 1, "one-cpu/unix"),
	target("1,000 idle senders, rate", "stream-64/zcom-1000-idle", report.Rate, 0.9, "stream-64/zcom"),
	target("1,000 idle senders, p50", "rtt/zcom-1000-idle", report.P50, 1.1, "rtt/zcom"),
	target("55,000 terminals, rate", "stream-64/zcom-terminals", report.Rate, 0.9, "stream-64/zcom"),
	target("55,000 terminals, p50", "rtt/zcom-terminals", report.P50, 1.1, "rtt/zcom"),
	target("Watched by zmon top", "watched/zcom-top", report.Rate, 0.98, "watched/zcom"),
	target("Watched by zmon top, 55,000 terminals", "watched/zcom-terminals-top", report.Rate, 0.98, "watched/zcom-terminals"),
	target("Idle system", "idle/zcom", report.Busy, 0.001),
	target("Attach and Open", "attach/zcom", report.First, 2e6),
	target("Gateway echo, 1,000 connections", "gateway-1000/zcom", report.Trips, 0.6, "gateway-1000/plain"),
	target("Logged-in echo, 1 connection", "gateway-1/zcom-logged-in", report.Trips, 0.9, "gateway-1/zcom"),
	target("Logged-in echo, 1,000 connections", "gateway-1000/zcom-logged-in", report.Trips, 0.9, "gateway-1000/zcom"),
	target("Monitor's memory an idle connection", "gateway-10000/zcom", report.PerConnection, 32<<10),
	target("Remote 64 B stream", "remote-stream/zcom", report.Rate, 1, "remote-stream/jetstream"),
	target("Remote round trip, p50", "remote-rtt/zcom", report.P50, 1.3, "remote-rtt/jetstream"),

	toFloor("Required: spinning round trip", "rtt/zcom-spin", report.P50, 2.5),
	target("Required: round trip beside two lines", "rtt/zcom-spin", report.P50, 1.15, "rtt/two-lines"),
	target("Required: round trip by topic", "rtt/zcom-topic-spin", report.P50, 1.3, "rtt/zcom-spin"),
	target("Required: round trip with Tags", "rtt/zcom-tags-spin", report.P50, 1.3, "rtt/zcom-spin"),
	target("Required: round trip by 4 KiB loan", "loan/zcom-loan-4k", report.P50, 1.3, "rtt/zcom-spin"),
	target("Required: Call and Reply", "rtt/zcom-call-spin", report.P50, 2, "rtt/zcom-spin"),
	target("Required: Program.Send and ReadInto, p99", "rtt/zcom-into-spin", report.P99, 2, "rtt/zcom-spin"),
	target("Required: 4 MiB loan to a topic", "lend/zcom-topic-loan-4m", report.P50, 1.3, "lend/zcom-topic-loan-8k"),
	target("Required: gateway echo, 1 connection", "gateway-1/zcom", report.Trips, 0.5, "gateway-1/plain"),
	target("Required: 10,000 topics by one pattern", "topics/zcom-10000-pattern", report.Rate, 0.8, "topics/zcom-10000"),
	target("Required: no allocation, round trip", "rtt/zcom-spin", report.Allocs, noAllocation),
	target("Required: no allocation, stream", "stream-64/zcom", report.Allocs, noAllocation),
	target("Required: no allocation, loans", "stream-4k/zcom-loan", report.Allocs, noAllocation),
	target("Required: 200 idle workers, p50", "crowd-call/zcom-200", report.P50, 1.5, "crowd-call/zcom-2"),
	target("Required: 1,000 senders, rate", "crowd-send/zcom-1000", report.Rate, 0.25, "crowd-send/zcom-10"),
	target("Required: 1,000 senders, least share", "crowd-send/zcom-1000", report.Share, 0.5),
	target("Required: 1,000 blocked senders", "crowd-blocked/zcom-1000", report.Busy, 0.02),
	target("Required: 5,000 Senders, sending", "crowd-once/zcom-5000", report.Sending, 15, "crowd-once/zcom-500"),
	target("Required: 5,000 Senders, reading", "crowd-once/zcom-5000", report.Reading, 15, "crowd-once/zcom-500"),
}, diskTargets)
