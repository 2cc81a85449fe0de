package main

import (
	"slices"

	"github.com/zcomrt/zcom/bench/internal/report"
	"github.com/zcomrt/zcom/bench/internal/rig"
	"github.com/zcomrt/zcom/bench/internal/side"
)

var quantiles = map[report.Metric]float64{
	report.P50: 0.5, report.P99: 0.99, report.P999: 0.999, report.P9999: 0.9999, report.Longest: 1,
}

// figures returns every metric that an outcome gives.
func figures(plan rig.Plan, o rig.Outcome, clockStep float64) map[report.Metric]float64 {
	f := map[report.Metric]float64{
		report.Resident: o.Memory.Total(),
		report.Private:  o.Memory.Private,
		report.Shared:   o.Memory.Shared,
	}
	if len(o.Latency) > 0 {
		f[report.Clock] = o.Clock
		for m, q := range quantiles {
			f[m] = report.Quantile(o.Latency, q, clockStep) - o.Clock
		}
	}
	if o.Messages > 0 && o.Nanos > 0 {
		f[report.Rate] = float64(o.Messages) / float64(o.Nanos) * 1e9
		f[report.Bytes] = f[report.Rate] * float64(plan.Size)
		if !rig.Foreign(plan.Transport) {
			f[report.Allocs] = float64(o.Allocs) / float64(o.Messages)
			f[report.Faults] = float64(o.Faults)
		}
		if len(o.Shares) > 1 {
			f[report.Share] = float64(slices.Min(o.Shares)) * float64(len(o.Shares)) / float64(o.Messages)
		}
	}
	if plan.HasZmon() {
		f[report.Monitor] = o.Zmon.Private
	}
	switch plan.Parts[0].Role {
	case side.Writer:
		if rate := f[report.Rate]; rate > 0 && plan.Keeping == side.Synced {
			f[report.Synced], f[report.Each] = rate, float64(plan.Senders)/rate*1e9
		}
	case side.Waiter:
		f[report.Busy] = o.Busy
	case side.Caller:
		if rate := f[report.Rate]; rate > 0 {
			f[report.Trips], f[report.Serving] = rate, o.Busy/rate*1e9
		}
		f[report.PerConnection] = (o.Connected.Total() - o.Unused.Total()) / float64(plan.Connections)
	case side.Attacher:
		f[report.First] = float64(o.First)
	case side.Gatherer:
		f[report.Sending], f[report.Reading] = float64(o.Sending), float64(o.Reading)
	}
	return f
}
