package main

import "github.com/zcomrt/zcom/bench/internal/report"

// noAllocation leaves room for the few that a lane makes as it grows, and that
// the Go runtime makes for itself.
const noAllocation = 1e-4

// peersOf returns the names of a group's peers.
func peersOf(name string) (peers []string) {
	for _, g := range groups {
		for _, w := range g.ways {
			if g.name == name && w.kind == report.Peer {
				peers = append(peers, g.name+"/"+w.name)
			}
		}
	}
	return peers
}

func toFloor(work, name string, m report.Metric, bound float64) report.Target {
	return report.Target{Work: work, Case: name, Metric: m, Bound: bound, ToFloor: true}
}

// target bounds a figure's ratio to the best of the other cases or, with none, the figure itself.
func target(work, name string, m report.Metric, bound float64, against ...string) report.Target {
	return report.Target{Work: work, Case: name, Metric: m, Bound: bound, Against: against}
}

var targets = []report.Target{
	toFloor("Spinning round trip, p50", "rtt/zcom-spin", report.P50, 1.45),
	toFloor("Spinning round trip, p99", "rtt/zcom-spin", report.P99, 2.2),
	toFloor("Default round trip, p50", "rtt/zcom", report.P50, 2),
	target("Waking a sleeping reader, p50", "gap/zcom", report.P50, 1.15, "gap/futex"),
	target("64 B stream", "stream-64/zcom", report.Rate, 35, "stream-64/boost"),
	target("4 KiB stream by Send", "stream-4k/zcom", report.Bytes, 12, peersOf("stream-4k")...),
	target("4 KiB stream by Loan", "stream-4k/zcom-loan", report.Bytes, 12, peersOf("stream-4k")...),
	target("64 KiB stream by Send", "stream-64k/zcom", report.Bytes, 4, peersOf("stream-64k")...),
	target("64 KiB stream by Loan", "stream-64k/zcom-loan", report.Bytes, 4, peersOf("stream-64k")...),
	target("4 MiB loan, p50", "loan/zcom-loan-4m", report.P50, 1.3, "loan/zcom-loan-4k"),
	target("Program.Send and Read", "stream-64/zcom-program", report.Rate, 40, "stream-64/unix"),
	target("zsend and zread", "stream-64/zcom-c", report.Rate, 10, "stream-64/mqueue"),
	target("Commits of one message", "commit/zcom-tx", report.Rate, 3, "commit/unix"),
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
	target("Required: 64 B stream", "stream-64/zcom", report.Rate, 100, "stream-64/unix"),
	target("Required: no allocation, round trip", "rtt/zcom-spin", report.Allocs, noAllocation),
	target("Required: no allocation, stream", "stream-64/zcom", report.Allocs, noAllocation),
	target("Required: no allocation, loans", "stream-4k/zcom-loan", report.Allocs, noAllocation),
	target("Required: 200 idle workers, p50", "crowd-call/zcom-200", report.P50, 1.5, "crowd-call/zcom-2"),
	target("Required: 1,000 senders, rate", "crowd-send/zcom-1000", report.Rate, 0.25, "crowd-send/zcom-10"),
	target("Required: 1,000 senders, least share", "crowd-send/zcom-1000", report.Share, 0.5),
	target("Required: 1,000 blocked senders", "crowd-blocked/zcom-1000", report.Busy, 0.02),
	target("Required: 5,000 Senders, sending", "crowd-once/zcom-5000", report.Sending, 15, "crowd-once/zcom-500"),
	target("Required: 5,000 Senders, reading", "crowd-once/zcom-5000", report.Reading, 15, "crowd-once/zcom-500"),
}
