package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

type wait = func(context.Context) error

// waits prepares each call that can wait. p's queue is empty, "FULL" is at its
// limit, and nobody reads "DEAF".
var waits = map[string]func(w *rig.World, p *zcom.Program) wait{
	"Read": func(_ *rig.World, p *zcom.Program) wait {
		return func(ctx context.Context) error { _, err := p.Read(ctx); return err }
	},
	"Peek": func(_ *rig.World, p *zcom.Program) wait {
		return func(ctx context.Context) error { _, err := p.Peek(ctx); return err }
	},
	"Select": func(_ *rig.World, p *zcom.Program) wait {
		return func(ctx context.Context) error { _, err := zcom.Select(ctx, p); return err }
	},
	"Next": func(w *rig.World, p *zcom.Program) wait {
		r := w.Receiver(p)
		return func(ctx context.Context) error { _, err := r.Next(ctx); return err }
	},
	"Send": func(w *rig.World, p *zcom.Program) wait {
		to := w.Lookup("FULL")
		return func(ctx context.Context) error { return p.Send(ctx, to, nil) }
	},
	"ByWaiting": func(w *rig.World, p *zcom.Program) wait {
		to := w.Lookup("DEAF")
		return func(ctx context.Context) error { return p.Send(ctx, to, nil, zcom.Respond(zcom.ByWaiting)) }
	},
	"CallForRoom": func(w *rig.World, p *zcom.Program) wait {
		to := w.Lookup("FULL")
		return func(ctx context.Context) error { return call(ctx, p, to, "", "") }
	},
	"CallForReply": func(w *rig.World, p *zcom.Program) wait {
		to := w.Lookup("DEAF")
		return func(ctx context.Context) error { return call(ctx, p, to, "", "") }
	},
	"Reply": func(w *rig.World, p *zcom.Program) wait {
		m := &zcom.Message{From: w.Lookup("FULL")}
		return func(ctx context.Context) error { return p.Reply(ctx, m, nil) }
	},
	"Move": func(w *rig.World, p *zcom.Program) wait {
		to := w.Lookup("FULL")
		w.Send(p, p.Addr(), "x")
		return func(ctx context.Context) error { return p.Move(ctx, to) }
	},
	"Receiver.Move": func(w *rig.World, p *zcom.Program) wait {
		to, r := w.Lookup("FULL"), w.Receiver(p)
		w.Send(p, p.Addr(), "x")
		w.Next(r, "x")
		return func(ctx context.Context) error { return r.Move(ctx, to) }
	},
	"Sender.Send": func(w *rig.World, p *zcom.Program) wait {
		s := w.Sender(p, w.Lookup("FULL"))
		return func(ctx context.Context) error { return s.Send(ctx, nil) }
	},
	"Loan": func(w *rig.World, p *zcom.Program) wait {
		s := w.Sender(p, w.Lookup("FULL"))
		return func(ctx context.Context) error { _, err := s.Loan(ctx, 1000); return err }
	},
}

func TestEveryWaitEnds(t *testing.T) {
	ends := map[string]error{
		"cancel": context.Canceled, "deadline": context.DeadlineExceeded, "Program.Close": zcom.ErrClosed,
		"Delete": zcom.ErrClosed, "System.Close": zcom.ErrClosed, "stop": zcom.ErrSystemDown,
	}
	for name, prepare := range waits {
		for end, want := range ends {
			for _, style := range []string{"sleeping", "spinning"} {
				t.Run(name+"/"+end+"/"+style, func(t *testing.T) {
					w := rig.New(t, "Buffer-Pool 200000", "Program-ZLU 8")
					w.Queue("DEAF")
					w.Send(w.Open(""), w.Queue("FULL", zcom.Limit(1)), "fills it")
					var opt zcom.OpenOption
					start := rig.Blocked
					if style == "spinning" {
						opt, start = zcom.Spin(), rig.Go
					}
					p := w.Open("P", opt)
					wait := prepare(w, p)
					ctx, cancel := context.WithCancel(t.Context())
					if end == "deadline" {
						cancel()
						ctx, cancel = context.WithTimeout(t.Context(), time.Millisecond)
						start = rig.Go
					}
					defer cancel()
					task := start(t, func() error { return wait(ctx) })
					switch end {
					case "cancel":
						cancel()
					case "Program.Close":
						rig.OK(t, p.Close())
					case "Delete":
						rig.OK(t, p.Delete())
					case "System.Close":
						rig.OK(t, w.Sys.Close())
					case "stop":
						w.Stop()
					}
					rig.Fails(t, task.Wait(), want)
				})
			}
		}
	}
}

func TestClosingASenderOrReceiverEndsItsWait(t *testing.T) {
	w := rig.New(t)
	p, full := w.Open(""), w.Queue("FULL", zcom.Limit(1))
	w.Send(p, full, "fills it")
	s, r := w.Sender(p, full), w.Receiver(p)
	send := rig.Blocked(t, func() error { return s.Send(w.Ctx, nil) })
	next := rig.Blocked(t, func() error { _, err := r.Next(w.Ctx); return err })
	rig.OK(t, s.Close())
	rig.Fails(t, send.Wait(), zcom.ErrClosed)
	rig.OK(t, r.Close())
	rig.Fails(t, next.Wait(), zcom.ErrClosed)
}

func TestDeleteEndsTheWaitsOfItsSenders(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q", zcom.Limit(1))
	w.Send(me, q.Addr(), "fills it")
	var tasks []*rig.Task
	for range 3 {
		tasks = append(tasks, rig.Blocked(t, func() error { return me.Send(w.Ctx, q.Addr(), nil) }))
	}
	rig.OK(t, q.Delete())
	for _, task := range tasks {
		rig.Fails(t, task.Wait(), zcom.ErrStale)
	}
}

func TestOneCancelledWaitLeavesTheOthersAwake(t *testing.T) {
	w := rig.New(t)
	ctx, cancel := context.WithCancel(w.Ctx)
	defer cancel()
	me, first := w.Open(""), w.Open("")
	cancelled := rig.Blocked(t, func() error { _, err := first.Read(ctx); return err })
	programs, tasks := []*zcom.Program{first, w.Open(""), w.Open("")}, []*rig.Task{}
	for _, p := range programs {
		tasks = append(tasks, rig.Blocked(t, func() error { _, err := p.Read(w.Ctx); return err }))
	}
	cancel()
	rig.Fails(t, cancelled.Wait(), context.Canceled)
	for i, p := range programs {
		w.Send(me, p.Addr(), "wake up")
		rig.OK(t, tasks[i].Wait())
	}
}

func TestSelectReturnsAProgramThatHasAMessage(t *testing.T) {
	w := rig.New(t)
	var programs []*zcom.Program
	for n := range 40 {
		programs = append(programs, w.Open(fmt.Sprint("Q", n)))
	}
	var ready *zcom.Program
	choose := func() (err error) { ready, err = zcom.Select(w.Ctx, programs...); return err }
	sender := w.Puppet("")
	for _, p := range []*zcom.Program{programs[39], programs[0], programs[17], programs[17]} {
		task := rig.Blocked(t, choose)
		sender.Do("send", p.Name(), "x")
		rig.OK(t, task.Wait())
		rig.Equal(t, "the ready program", ready, p)
		w.Drain(p, "x")
	}

	sender.Do("send", "Q1", "x")
	sender.Do("send", "Q20", "x")
	chosen := map[*zcom.Program]bool{}
	for range 1000 {
		rig.OK(t, choose())
		chosen[ready] = true
	}
	rig.Equal(t, "programs chosen, of two that are ready", len(chosen), 2)

	programs = programs[30:]
	rig.OK(t, programs[3].Close())
	rig.Fails(t, choose(), zcom.ErrClosed)
	rig.Equal(t, "the closed program", ready, programs[3])
}

func readable(t *testing.T, fd int, patience time.Duration) bool {
	t.Helper()
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(patience.Milliseconds()))
		if !errors.Is(err, unix.EINTR) {
			rig.OK(t, err)
			return n == 1
		}
	}
}

func TestFdIsReadableWhileThereIsAMessage(t *testing.T) {
	w := rig.New(t)
	q, sender := w.Open("Q"), w.Puppet("")
	sender.Do("send", "Q", "early")
	fd, err := q.Fd()
	rig.OK(t, err)
	again, err := q.Fd()
	rig.OK(t, err)
	rig.Equal(t, "a second Fd", again, fd)
	rig.Equal(t, "readable with a backlog", readable(t, fd, 0), true)
	w.Drain(q, "early")
	for range 100 {
		rig.Equal(t, "readable when empty", readable(t, fd, 0), false)
		sender.Do("send", "Q", "1")
		sender.Do("send", "Q", "2")
		rig.Equal(t, "readable with two", readable(t, fd, child.Patience), true)
		w.Read(q, "1")
		rig.Equal(t, "readable with one", readable(t, fd, 0), true)
		w.Drain(q, "2")
	}
	w.Stop()
	rig.Equal(t, "readable after a stop", readable(t, fd, child.Patience), true)
}

func TestFdMissesNoMessageOfAStream(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q", zcom.Limit(3))
	fd, err := q.Fd()
	rig.OK(t, err)
	r := w.Receiver(q)
	w.Stream(w.Puppet(""), "Q")
	for n := 0; n < effort.Scale(5000, 500); {
		m, err := r.TryNext()
		if errors.Is(err, zcom.ErrEmpty) {
			rig.Equal(t, "readable", readable(t, fd, child.Patience), true)
			continue
		}
		rig.OK(t, err)
		rig.OK(t, rig.CheckNumbered(m.Data, n))
		n++
	}
}
