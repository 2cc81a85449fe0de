package report

import (
	"math"
	"strconv"
)

// A Metric names a figure, in the JSON file too.
type Metric string

// The metrics.
const (
	P50      Metric = "p50_ns"
	P99      Metric = "p99_ns"
	P999     Metric = "p99.9_ns"
	P9999    Metric = "p99.99_ns"
	Longest  Metric = "max_ns"
	First    Metric = "first_ns"
	Clock    Metric = "clock_ns"
	Rate     Metric = "messages_per_s"
	Bytes    Metric = "bytes_per_s"
	Allocs   Metric = "allocs_per_message"
	Faults   Metric = "page_faults"
	Share    Metric = "least_share"
	Busy     Metric = "cores_busy"
	Resident Metric = "resident_bytes"
	Private  Metric = "private_bytes"
	Shared   Metric = "shared_bytes"

	Trips         Metric = "round_trips_per_s"
	Serving       Metric = "server_cpu_ns"
	PerConnection Metric = "bytes_per_connection"

	Sending Metric = "sending_ns"
	Reading Metric = "reading_ns"

	Each    Metric = "mean_send_ns"
	Synced  Metric = "synced_per_s"
	Monitor Metric = "zmon_private_bytes"
)

var metrics = map[Metric]struct {
	label  string
	format func(float64) string
	more   bool // More is better.
}{
	P50:      {"p50", nanos, false},
	P99:      {"p99", nanos, false},
	P999:     {"p99.9", nanos, false},
	P9999:    {"p99.99", nanos, false},
	Longest:  {"Longest", nanos, false},
	First:    {"First call", nanos, false},
	Clock:    {"Clock", nanos, false},
	Rate:     {"Messages", scaled(1e6, " M/s"), true},
	Bytes:    {"Payload", scaled(1e9, " GB/s"), true},
	Allocs:   {"Allocations a message", scaled(1, ""), false},
	Faults:   {"Page faults", scaled(1, ""), false},
	Share:    {"Least share", scaled(0.01, "%"), true},
	Busy:     {"Of one core", scaled(0.01, "%"), false},
	Resident: {"Resident", scaled(1<<20, " MiB"), false},
	Private:  {"Private", scaled(1<<20, " MiB"), false},
	Shared:   {"Segment", scaled(1<<20, " MiB"), false},

	Trips:         {"Round trips", scaled(1e3, " k/s"), true},
	Serving:       {"Server CPU a trip", nanos, false},
	PerConnection: {"Memory an idle connection", scaled(1<<10, " KiB"), false},

	Sending: {"Sending all", nanos, false},
	Reading: {"Reading all", nanos, false},

	Each:    {"Mean send", nanos, false},
	Synced:  {"Synced messages", scaled(1e3, " k/s"), true},
	Monitor: {"zmon's private", scaled(1<<20, " MiB"), false},
}

// Format prints a value of m with its unit.
func (m Metric) Format(v float64) string { return metrics[m].format(v) }

func (m Metric) label() string { return metrics[m].label }

// sign goes before a bound on m.
func (m Metric) sign() string {
	if metrics[m].more {
		return "≥ "
	}
	return "≤ "
}

func (m Metric) better(a, b float64) bool {
	if metrics[m].more {
		return a > b
	}
	return a < b
}

// digits prints three significant digits, or all of a whole number, with no exponent.
func digits(v float64) string {
	if math.Abs(v) >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64) // Our own digits.
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func scaled(unit float64, name string) func(float64) string {
	return func(v float64) string { return digits(v/unit) + name }
}

func nanos(v float64) string {
	switch {
	case v >= 1e6:
		return digits(v/1e6) + " ms"
	case v >= 1e3:
		return digits(v/1e3) + " µs"
	}
	return digits(v) + " ns"
}

func times(v float64) string { return digits(v) + "×" }
