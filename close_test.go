package zcom_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

func TestEveryCallFailsOnceItsHandleHasEnded(t *testing.T) {
	for _, end := range []string{"Program.Close", "Delete", "System.Close", "stop"} {
		t.Run(end, func(t *testing.T) {
			w := rig.New(t)
			ctx, p, to := w.Ctx, w.Open("P"), w.Queue("Q")
			s, lender, r := w.Sender(p, to), w.Sender(p, to), w.Receiver(p)
			for range 1000 { // Long enough for every short cut to be taken.
				w.Send(p, p.Addr(), "x", "x")
				w.Next(r, "x")
				rig.OK(t, s.Send(ctx, nil))
			}
			m := *w.Next(r, "x")
			w.Loan(lender, 8)
			want := zcom.ErrClosed
			switch end {
			case "Program.Close":
				rig.OK(t, p.Close())
			case "Delete":
				rig.OK(t, p.Delete())
			case "System.Close":
				rig.OK(t, w.Sys.Close())
			case "stop":
				w.Stop()
				want = zcom.ErrSystemDown
			}
			results := map[string]error{
				"Send": p.Send(ctx, to, nil), "TrySend": p.TrySend(to, nil), "Call": failure(p.Call(ctx, to, nil)),
				"Reply": p.Reply(ctx, &m, nil), "SetLimit": p.SetLimit(1), "SetTimer": p.SetTimer(time.Hour),
				"Map": p.Map(to), "Unmap": p.Unmap(), "Stat": failure(p.Stat()), "Fd": failure(p.Fd()),
				"Sender": failure(p.Sender(to)), "Receiver": failure(p.Receiver()), "Delete": p.Delete(),
				"Sender.Send": s.Send(ctx, nil), "Sender.TrySend": s.TrySend(nil), "Loan": failure(s.Loan(ctx, 1)),
				"Commit": lender.Commit(8),
			}
			if end != "stop" { // A stopped system's backlog may still be read.
				maps.Copy(results, map[string]error{
					"Read": failure(p.Read(ctx)), "TryRead": failure(p.TryRead()), "Peek": failure(p.Peek(ctx)),
					"TryPeek": failure(p.TryPeek()), "Move": p.Move(ctx, to), "Select": failure(zcom.Select(ctx, p)),
					"Next": failure(r.Next(ctx)), "TryNext": failure(r.TryNext()), "Ack": r.Ack(), "Receiver.Move": r.Move(ctx, to),
				})
			}
			if end == "System.Close" || end == "stop" {
				maps.Copy(results, map[string]error{
					"Open": failure(w.Sys.Open("")), "Lookup": failure(w.Sys.Lookup(ctx, "Q")), "System.Stat": failure(w.Sys.Stat(to)),
				})
			}
			for call, err := range results {
				if !errors.Is(err, want) {
					t.Errorf("%s: error = %v, want %v", call, err, want)
				}
			}
			s.Abort()
			rig.OK(t, errors.Join(s.Close(), r.Close(), p.Close(), w.Sys.Close(), s.Close(), r.Close(), p.Close()))
			rig.Equal(t, "Name", p.Name(), "P")
			if end != "stop" {
				rig.Equal(t, "Queued", w.Status().Programs[len(w.Status().Programs)-1].Queued, 1000)
			}
		})
	}
}

func TestClosedSenderAndReceiverLeaveTheirProgramOpen(t *testing.T) {
	w := rig.New(t)
	p := w.Open("P")
	s, r := w.Sender(p, p.Addr()), w.Receiver(p)
	rig.OK(t, errors.Join(s.TrySend([]byte("1")), s.TrySend([]byte("2")), s.Close(), r.Close()))
	rig.Fails(t, s.Send(w.Ctx, nil), zcom.ErrClosed, "Close")
	successor := w.Receiver(p)
	w.Next(successor, "1")
	rig.Fails(t, failure(r.Next(w.Ctx)), zcom.ErrClosed)
	rig.Fails(t, r.Ack(), zcom.ErrClosed)
	rig.OK(t, r.Close())
	rig.Equal(t, "Redelivered", w.Next(successor, "2").Redelivered, false)
}

func TestSlicesAfterCloseReachNothing(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		q, text := w.Open("Q"), pad("held in the hand")
		w.Send(q, q.Addr(), text)
		held, loan := w.Next(w.Receiver(q), text).Data, w.Loan(w.Sender(q, q.Addr()), len(text))
		rig.OK(t, w.Sys.Close())
		w.Sys, q = nil, nil
		runtime.GC() // Neither this nor a new mapping may take the addresses away.
		runtime.GC()
		q, err := w.Attach().Open("Q")
		rig.OK(t, err)

		scribble := bytes.Repeat([]byte{0xfe, 0xed}, len(text)/2)
		copy(held, scribble)
		copy(loan, scribble)
		segment, err := os.ReadFile(w.At.Path)
		rig.OK(t, err)
		rig.Equal(t, "the scribble reached the segment", bytes.Contains(segment, scribble), false)
		w.Drain(q, text)
		rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
	})
}

// A goroutine may be writing its loan while another closes the Program.
func TestLoanAfterProgramCloseHarmsNoMessage(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t, "Buffer-Pool 200000")
		p, q := w.Open(""), w.Open("Q")
		s := w.Sender(p, q.Addr())
		loan := w.Loan(s, len(pad("loan")))
		rig.OK(t, p.Close())
		n, _ := fill(q, q.Addr(), func(int) []byte { return []byte(pad("mine")) })
		clear(loan)
		rig.Fails(t, s.Commit(len(loan)), zcom.ErrClosed)
		w.Drain(q, slices.Repeat([]string{pad("mine")}, n)...)
	})
}

func TestCloseLeavesNoGoroutineDescriptorOrMapping(t *testing.T) {
	at := rig.Place(t)
	rig.OK(t, rig.Create(at, shm.Private))
	// held returns what this process has that comes from zcom.
	held := func() (things []string) {
		traces := make([]byte, 1<<20)
		for trace := range strings.SplitSeq(string(traces[:runtime.Stack(traces, true)]), "\n\n") {
			if strings.Contains(trace, "zcom/internal/queue.") || strings.Contains(trace, "zcom/shm.") {
				things = append(things, trace)
			}
		}
		entries, err := os.ReadDir("/proc/self/fd")
		rig.OK(t, err)
		for _, e := range entries {
			target, _ := os.Readlink("/proc/self/fd/" + e.Name()) // ReadDir's own has gone.
			if target == at.Path || strings.Contains(target, "inotify") || strings.Contains(target, "eventfd") {
				things = append(things, e.Name()+" "+target)
			}
		}
		mappings, err := os.ReadFile("/proc/self/maps")
		rig.OK(t, err)
		if strings.Contains(string(mappings), at.Path) {
			things = append(things, "a mapping")
		}
		return things
	}
	before := held()
	for range 10 {
		sys, err := zcom.Attach(at.System)
		rig.OK(t, err)
		observer, err := zcom.Attach(at.System, zcom.ReadOnly())
		rig.OK(t, err)
		p, err := sys.Open("")
		rig.OK(t, err)
		idle, err := sys.Open("")
		rig.OK(t, err)
		rig.OK(t, errors.Join(failure(idle.Fd()), p.SetTimer(time.Millisecond)))
		ctx, cancel := context.WithCancel(t.Context())
		cancelled := rig.Blocked(t, func() error { return call(ctx, idle, p.Addr(), "", "") })
		cancel()
		rig.Fails(t, cancelled.Wait(), context.Canceled)
		read := rig.Blocked(t, func() error { return failure(idle.Read(t.Context())) })
		rig.Equal(t, "held sees an open system", len(held()) > len(before), true)
		rig.OK(t, errors.Join(sys.Close(), observer.Close()))
		rig.Fails(t, read.Wait(), zcom.ErrClosed)
	}
	var left []string
	defer func() {
		if t.Failed() {
			t.Log(strings.Join(left, "\n\n"))
		}
	}()
	child.Until(t, "everything is given back", func() bool {
		left = slices.DeleteFunc(held(), func(thing string) bool { return slices.Contains(before, thing) })
		return len(left) == 0
	})
}
