package rig

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Memory is what a process has resident, in bytes.
type Memory struct {
	Private float64 // Heap and stacks.
	Shared  float64 // Pages of shared memory that it has touched.
	Program float64 // Pages of its executable and libraries.
}

// Total returns all three together.
func (m Memory) Total() float64 { return m.Private + m.Shared + m.Program }

// memory returns the mean over the processes.
func (c cast) memory() (m Memory, err error) {
	fields := map[string]*float64{"RssAnon:": &m.Private, "RssShmem:": &m.Shared, "RssFile:": &m.Program}
	for _, p := range c {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
		if err != nil {
			return m, err
		}
		for line := range strings.Lines(string(status)) {
			var name string
			var kib float64
			if _, err := fmt.Sscan(line, &name, &kib); err == nil && fields[name] != nil {
				*fields[name] += kib * 1024 / float64(len(c))
			}
		}
	}
	return m, nil
}

// cpuTime sums the processes' CPU clocks, which cover all their threads to the
// nanosecond. Reading them from outside wakes nobody.
func (c cast) cpuTime() (sum time.Duration, err error) {
	for _, p := range c {
		clock := ^int32(p.cmd.Process.Pid)<<3 | 2 // As clock_getcpuclockid makes it.
		var t unix.Timespec
		if err := unix.ClockGettime(clock, &t); err != nil {
			return 0, fmt.Errorf("read the CPU time of %s: %w", p.name, err)
		}
		sum += time.Duration(t.Nano())
	}
	return sum, nil
}

// watch returns how many cores the processes keep busy, once they have settled.
func (c cast) watch(ctx context.Context, timing Timing) (float64, error) {
	var used [2]time.Duration
	var at [2]time.Time
	for i, wait := range []time.Duration{timing.Warm, timing.Measure} {
		select {
		case <-ctx.Done():
			return 0, context.Cause(ctx)
		case <-time.After(wait):
		}
		var err error
		if used[i], err = c.cpuTime(); err != nil {
			return 0, err
		}
		at[i] = time.Now()
	}
	return float64(used[1]-used[0]) / float64(at[1].Sub(at[0])), nil
}
