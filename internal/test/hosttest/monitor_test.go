package hosttest

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

func TestSegmentUnlinkedWhileInUse(t *testing.T) {
	w := rig.New(t)
	monitor := startMonitor(t, w.At)
	q, sender, victim := w.Open("Q", zcom.Limit(100)), w.Puppet(""), w.Puppet("VICTIM")
	accepted := w.Stream(sender, "Q")
	w.ReadStream(q, 0, 500)

	rig.OK(t, os.Remove(w.At.Path))
	w.ReadStream(q, 500, 1000)
	rig.Mentions(t, monitor.AwaitMention("unlinked"), w.At.Path)
	_, err := zcom.Attach(w.At.System)
	rig.Fails(t, err, zcom.ErrSystemDown)
	victim.Kill()
	child.Until(t, "the dead are still recovered", func() bool { return w.Status().Counters.Recoveries == 1 })

	// A new system takes the name. The old one neither touches it nor takes it along.
	rig.OK(t, rig.Create(w.At, shm.Private))
	successor := rig.Join(t, w.At)
	monitor.Signal(syscall.SIGTERM)
	rig.OK(t, monitor.Wait())
	w.ReadStream(q, 1000, 1500)
	sender.Do("halt")
	rig.Equal(t, "messages read", w.DrainStream(q, 1500), int(accepted.Load()))
	rig.Equal(t, "the successor's programs", len(successor.Status().Programs), 0)
	successor.Audit()
}

func TestZmonKilledAndRestartedUnderLoad(t *testing.T) {
	w := rig.New(t)
	monitor := startMonitor(t, w.At)
	out := w.Open("OUT", zcom.Limit(100))
	w.Queue("IN", zcom.Limit(100))
	sender, relay := w.Puppet(""), w.Puppet("IN")
	accepted := w.Stream(sender, "IN")
	relay.Do("relay", "OUT")
	var read atomic.Int64
	reader := rig.Go(t, func() error {
		for {
			m, err := out.Read(w.Ctx)
			if err != nil {
				return err
			}
			if err := rig.CheckNumbered(m.Data, int(read.Add(1)-1)); err != nil {
				t.Error(err)
			}
		}
	})
	flows := func() {
		t.Helper()
		goal := read.Load() + 500
		child.Until(t, "traffic has flowed", func() bool { return read.Load() >= goal })
	}
	for round := range effort.Scale(20, 4) {
		flows()
		if round%2 == 0 { // It may die while it is recovering this one.
			w.Puppet("").Kill()
		}
		monitor.Signal(syscall.SIGKILL)
		if round%4 < 2 { // Otherwise its successor starts before it is gone.
			monitor.Kill()
			flows()
		}
		monitor = startMonitor(t, w.At)
	}
	rig.Mentions(t, failZmon(t, w.At, "start"), fmt.Sprint("pid ", monitor.PID()))
	mustZmon(t, w.At, "check")
	sender.Do("halt")
	child.Until(t, "all has arrived", func() bool { return read.Load() >= int64(accepted.Load()) })
	relay.Do("halt")
	rig.Equal(t, "messages queued", w.Status().Queued, 0)
	rig.OK(t, out.Close())
	rig.Fails(t, reader.Wait(), zcom.ErrClosed)
	rig.Equal(t, "messages read", read.Load(), int64(accepted.Load()))
}

func TestProcessHoardingLoans(t *testing.T) {
	const size = 64 << 10
	w := rig.New(t)
	q, pool := w.Open("Q"), w.Status().Pool
	hoarder := w.Puppet("")
	// Each loan is for another queue, so it is the process's share that they use up.
	queues := 0
	borrow := func() {
		queues++
		w.Queue(fmt.Sprint("L", queues))
		hoarder.Begin("loan", fmt.Sprint("L", queues), strconv.Itoa(size))
	}
	for w.Process(hoarder.PID()).Loaned+size <= pool.Share {
		borrow()
		hoarder.Answer()
	}
	rig.Mentions(t, hoarder.Refused("loan briefly", "Q", strconv.Itoa(size)), context.DeadlineExceeded.Error())
	borrow() // This one waits for good.

	w.Puppet("ECHO").Do("echo")
	s := w.Sender(q, q.Addr())
	for n := range 100 {
		data := rig.Payload(n, 5000*n)
		reply, err := q.Call(w.Ctx, w.Lookup("ECHO"), data)
		rig.OK(t, err)
		rig.OK(t, s.Commit(copy(w.Loan(s, len(data)), reply.Data)))
		w.Drain(q, string(data))
	}
	var warnings []string
	for line := range strings.Lines(mustZmon(t, w.At, "status")) {
		if strings.Contains(line, "hoarding") {
			warnings = append(warnings, line)
		}
	}
	rig.Equal(t, "warnings of hoarding", len(warnings), 1)
	rig.Mentions(t, warnings[0], fmt.Sprint("pid ", hoarder.PID(), " "))

	hoarder.Kill()
	w.Audit()
	rig.OK(t, q.TrySend(q.Addr(), make([]byte, pool.MaxMessage)))
}

// BenchmarkRecoveryAfterSIGKILL measures from the signal until the dead process's
// slot is free and its loans are back in the pool. Only zmon can have done that:
// the benchmark is an observer meanwhile, and looks every millisecond or so. The
// kernel's figures are the part until it has dropped the process's lock.
func BenchmarkRecoveryAfterSIGKILL(b *testing.B) {
	w := rig.New(b, "Buffer-Pool 40M")
	w.Queue("Q")
	rig.OK(b, w.Sys.Close())
	startMonitor(b, w.At)
	var kernel, total []time.Duration
	for b.Loop() {
		victim := w.Puppet("")
		for range 10 {
			victim.Do("loan", "Q", "100000")
		}
		start := time.Now()
		victim.Signal(syscall.SIGKILL)
		child.Until(b, "it is dead", func() bool { return !w.Process(victim.PID()).Alive })
		kernel = append(kernel, time.Since(start))
		child.Until(b, "its resources are back", func() bool {
			status := w.Status()
			return len(status.Processes) == 1 && status.Pool.Used == 0
		})
		total = append(total, time.Since(start))
		victim.Kill()
	}
	b.ReportMetric(0, "ns/op") // It would include starting the process.
	for name, times := range map[string][]time.Duration{"kernel": kernel, "total": total} {
		slices.Sort(times)
		for unit, rank := range map[string]int{"p50": len(times) / 2, "p99": len(times) * 99 / 100, "max": len(times) - 1} {
			b.ReportMetric(times[rank].Seconds()*1000, name+"-"+unit+"-ms")
		}
	}
}

// BenchmarkWatchAfterSIGKILL times a kill until a client has read of it, with no monitor.
func BenchmarkWatchAfterSIGKILL(b *testing.B) {
	w := rig.New(b)
	client := w.Open("")
	rig.OK(b, client.Watch(w.Queue("SERVER")))
	var times []time.Duration
	for b.Loop() {
		server := w.Puppet("SERVER")
		_, err := client.Read(w.Ctx)
		rig.OK(b, err)
		start := time.Now()
		server.Signal(syscall.SIGKILL)
		_, err = client.Read(w.Ctx)
		rig.OK(b, err)
		times = append(times, time.Since(start))
		server.Kill()
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op") // It would include starting the process.
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "p50-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, "max-ms")
}
