package side

import (
	"runtime"
	"slices"
	"time"
	_ "unsafe" // For go:linkname.

	hdr "github.com/HdrHistogram/hdrhistogram-go"
	"golang.org/x/sys/unix"
)

// Now reads CLOCK_MONOTONIC in nanoseconds. Package time hides the clock's
// origin, which the processes must share.
//
//go:linkname Now runtime.nanotime
func Now() int64

// spinUntil keeps the CPU, because a sleep would end tens of microseconds late.
func spinUntil(t int64) {
	for Now() < t {
	}
}

// clockCost returns what an empty interval measures: the mean of the median batch.
func clockCost() float64 {
	const batch = 200
	var sums [51]int64
	for i := range sums {
		for range batch {
			t := Now()
			sums[i] += Now() - t
		}
	}
	slices.Sort(sums[:])
	return float64(sums[len(sums)/2]) / batch
}

// ClockStep returns the nanoseconds between the values that the clock can give.
// Some CPUs advance their counter only every 10 ns.
func ClockStep() float64 {
	var seen [256]bool // Lengths of interval.
	for i := range 20_000 {
		t := Now()
		for range i % 512 {
			runtime.KeepAlive(i)
		}
		if d := Now() - t; d < int64(len(seen)) {
			seen[d] = true
		}
	}
	return stepOf(seen[:])
}

// stepOf finds the usual distance between the clusters in seen. Rounding can
// spread one step over three values; a wider cluster means a fine clock.
func stepOf(seen []bool) float64 {
	var gaps []int
	last, width := -1, 0
	for d, ok := range seen {
		if !ok {
			width = 0
			continue
		}
		if width++; width > 3 {
			return 1
		} else if width == 1 {
			if last >= 0 {
				gaps = append(gaps, d-last)
			}
			last = d
		}
	}
	if len(gaps) == 0 {
		return 1
	}
	slices.Sort(gaps)
	usual := gaps[len(gaps)/2]
	gaps = slices.DeleteFunc(gaps, func(gap int) bool { return 2*gap > 3*usual }) // Over a value that never came.
	var sum float64
	for _, gap := range gaps {
		sum += float64(gap)
	}
	return sum / float64(len(gaps))
}

// A window is the measured part of a run, which follows the warm-up.
type window struct {
	start, from, until int64 // The plan.

	opened, closed bool
	began, ended   reading
}

type reading struct {
	time, cpu                int64
	messages, allocs, faults uint64
}

// count adds the process's allocations, page faults and CPU time so far.
func (r *reading) count() {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // Fails only for bad arguments.
	r.allocs, r.faults = m.Mallocs, uint64(usage.Minflt)
	r.cpu = usage.Utime.Nano() + usage.Stime.Nano()
}

// begin starts measuring. A process that gets no CPU during the planned window
// keeps its first beginning, and so still has a figure.
func (w *window) begin(messages uint64) {
	w.began.count()
	w.began.time, w.began.messages = Now(), messages
}

// pass opens or closes the window if its time has come, and reports whether it opened.
func (w *window) pass(now int64, messages uint64) bool {
	if now >= w.until {
		w.end(messages)
	} else if now >= w.from && !w.opened {
		w.opened = true
		w.begin(messages)
		return true
	}
	return false
}

func (w *window) end(messages uint64) {
	if !w.closed {
		w.closed, w.ended.time, w.ended.messages = true, Now(), messages
		w.ended.count()
	}
}

// sleepThrough opens and closes the window, for a process whose work goes on meanwhile.
func (w *window) sleepThrough() {
	time.Sleep(time.Duration(w.from - Now()))
	w.begin(0)
	time.Sleep(time.Duration(w.until - Now()))
	w.end(0)
}

func (w *window) result(sent, received uint64) Result {
	w.end(max(sent, received))
	return Result{
		Sent: sent, Received: received,
		Messages: w.ended.messages - w.began.messages,
		Nanos:    w.ended.time - w.began.time,
		Allocs:   w.ended.allocs - w.began.allocs,
		Faults:   w.ended.faults - w.began.faults,
		CPU:      w.ended.cpu - w.began.cpu,
	}
}

// A tally counts times: exactly up to 2 µs, and to three digits beyond.
type tally struct{ *hdr.Histogram }

const longest = int64(time.Hour)

func newTally() tally { return tally{hdr.New(1, longest, 3)} }

func (t tally) add(nanos int64) {
	_ = t.RecordValue(min(max(nanos, 0), longest)) // Fails only out of range.
}

func (t tally) counts() map[int64]int64 {
	counts := map[int64]int64{}
	for _, bar := range t.Distribution() {
		if bar.Count > 0 {
			counts[(bar.From+bar.To)/2] = bar.Count
		}
	}
	return counts
}
