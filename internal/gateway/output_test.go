package gateway_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestOutputWaitsWhileDownAndGoesByPriority(t *testing.T) {
	t.Parallel()
	s := build(t, plan{})
	for n := range 2 {
		s.send(1, fmt.Sprint("low ", n), zcom.LowPriority())
		s.send(1, fmt.Sprint("high ", n))
		s.send(1, fmt.Sprint("express ", n), zcom.Express())
		if n == 0 { // The first three had no monitor.
			s.start()
		}
	}
	s.settle()
	rig.Equal(t, "waiting", s.terminal(1).Queued, 6)
	s.call(1).hear("express 0", "express 1", "high 0", "high 1", "low 0", "low 1")
	s.until("nothing waits", func() bool { return s.terminal(1).Queued == 0 })
}

func TestUrgentOutputOvertakesABacklog(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	backlog := s.stall(1, zcom.LowPriority())
	s.send(1, "high")
	s.send(1, "express", zcom.Express())
	s.settle()
	var got []string
	for range len(backlog) + 2 {
		message, err := p.read()
		rig.OK(t, err)
		got = append(got, message)
	}
	for _, urgent := range []string{"high", "express"} {
		i := slices.Index(got, urgent)
		if i < 0 || i > len(backlog)/2 {
			t.Fatalf("%q came as message %d, behind most of the backlog", urgent, i)
		}
		got = slices.Delete(got, i, i+1)
	}
	rig.Equal(t, "the backlog is whole and in order", slices.Equal(got, backlog), true)
}

func TestSendModes(t *testing.T) {
	for name, c := range map[string]struct {
		mode                 zcom.Mode
		onSuccess, onFailure bool
		data                 string
	}{
		"Never":             {zcom.Never, false, false, ""},
		"OnFailure":         {zcom.OnFailure, false, true, ""},
		"Always":            {zcom.Always, true, true, ""},
		"OnFailureWithData": {zcom.OnFailureWithData, false, true, text(1, 2000)},
		"AlwaysWithData":    {zcom.AlwaysWithData, true, true, text(1, 2000)},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{terminals: 2})
			p := s.call(1)
			try := func(zlu, status int, responds bool, then func()) {
				t.Helper()
				s.send(zlu, text(1, 2000), zcom.Respond(c.mode), zcom.Tags(7, 8))
				if then(); responds {
					rig.Equal(t, "the tags", s.completion(zlu, status, c.data).Tags, [2]uint16{7, 8})
				}
				s.until("it is complete", func() bool { return s.terminal(zlu).Queued == 0 })
				s.Drain(s.app)
			}
			try(1, 0, c.onSuccess, func() { p.hear(text(1, 2000)) })
			try(2, disconnected, c.onFailure, func() { s.control(2, zcom.RequestClear) })
			rig.OK(t, s.app.Unsubscribe(s.addr(2)))
			try(2, 0, c.onSuccess, func() { s.settle(); dial(t, s.address).hear(text(1, 2000)) })
			rig.Equal(t, "failed output", s.Status().Counters.FailedOutput, 1)
			rig.Equal(t, "the terminal's errors", s.terminal(2).PTT.PTERCT, 1)
		})
	}
}

func TestByWaitingReturnsTheOutcome(t *testing.T) {
	s := serve(t, plan{})
	to := s.addr(1)
	send := func() *rig.Task {
		task := rig.Go(t, func() error { return s.app.Send(s.Ctx, to, []byte("a"), waiting) })
		s.until("it is waiting", func() bool { return s.terminal(1).PTT.PTTXQA.QNMSG == 1 })
		return task
	}
	task := send()
	s.control(1, zcom.RequestClear)
	rig.Fails(t, task.Wait(), zcom.ErrUnavailable, "status 22")
	task = send()
	s.call(1).hear("a")
	rig.OK(t, task.Wait())
	s.Drain(s.app)
}

func TestTerminalTakesNoLoanMoveOrCall(t *testing.T) {
	s := serve(t, plan{})
	_, called := s.app.Call(s.Ctx, s.addr(1), nil)
	sender := s.Sender(s.app, s.addr(1))
	_, lent := sender.Loan(s.Ctx, 10)
	s.Send(s.app, s.app.Addr(), "a")
	for _, err := range []error{called, lent, s.app.Move(s.Ctx, s.addr(1))} {
		rig.Fails(t, err, zcom.ErrInvalid)
	}
	s.Drain(s.app, "a")
	rig.OK(t, sender.Send(s.Ctx, []byte("b")))
	s.call(1).hear("b")
}

func TestDisabledTerminalPassesNothingAndKeepsAll(t *testing.T) {
	s := serve(t, plan{terminals: 2})
	p, other := s.call(1), s.call(2)
	backlog := s.stall(1)
	s.control(1, zcom.RequestDisable)
	p.say("held")
	rig.Fails(t, s.app.Send(s.Ctx, s.addr(1), nil), zcom.ErrUnavailable, "disabled")
	s.send(1, "refused", zcom.Respond(zcom.OnFailure))
	s.completion(1, disabled, "")

	s.until("the driver has nothing", func() bool {
		for len(backlog) > s.terminal(1).Queued {
			p.hear(backlog[0])
			backlog = backlog[1:]
		}
		if s.terminal(1).PTT.PTTXQC.QNMSG > 0 && len(backlog) == s.terminal(1).Queued {
			p.hear(backlog[0])
			backlog = backlog[1:]
		}
		return s.terminal(1).PTT.PTTXQC.QNMSG == 0
	})
	other.say("other")
	s.input(2, "other")
	if got := s.terminal(1); got.Enabled || !got.Up || got.Queued < 5 || got.PTT.PTRXCT != 0 {
		t.Fatalf("enabled %v, up %v, %d waiting, %d received", got.Enabled, got.Up, got.Queued, got.PTT.PTRXCT)
	}
	s.control(1, zcom.RequestEnable)
	s.input(1, "held")
	p.hear(backlog...)
}

func TestDeactivatedTerminalHoldsOnlyItsInput(t *testing.T) {
	s := serve(t, plan{terminals: 2})
	s.control(1, zcom.RequestDeactivate)
	p, other := s.call(1), s.call(2)
	p.say("a", "b")
	s.send(1, "output")
	p.hear("output")
	other.say("other")
	s.input(2, "other")
	rig.Equal(t, "activated", s.terminal(1).Activated, false)
	s.control(1, zcom.RequestActivate)
	s.input(1, "a")
	s.input(1, "b")
}

func TestClearFailsAllOutputEvenOnAPortThatKeeps(t *testing.T) {
	s := serve(t, plan{options: "On-Drop=keep"})
	s.call(1)
	count := len(s.stall(1))
	s.control(1, zcom.RequestClear)
	s.status(1, down+disconnected)
	got := s.terminal(1)
	rig.Equal(t, "waiting", got.Queued, 0)
	rig.Equal(t, "sent and failed", int(got.PTT.PTTXCT+got.PTT.PTERCT), count)
	rig.Equal(t, "failed output", s.Status().Counters.FailedOutput, uint64(got.PTT.PTERCT))
	p := s.call(1)
	s.send(1, "fresh")
	p.hear("fresh")
}

func TestControlWritesWaitTheirTurn(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	backlog := s.stall(1)
	for _, control := range []string{"dance", "disconnect"} {
		rig.OK(t, s.app.Control(s.Ctx, s.addr(1), zcom.RequestControl, []byte(control), zcom.Respond(zcom.AlwaysWithData)))
	}
	s.send(1, "too late", zcom.Respond(zcom.Always))
	s.settle()
	p.hear(backlog...)
	p.ended()
	s.mixed(
		notice{Type: zcom.TypeCompletion, Status: badControl, Data: "dance"},
		notice{Type: zcom.TypeCompletion, Data: "disconnect"},
		notice{Type: zcom.TypeCompletion, Status: disconnected},
		notice{Type: zcom.TypeStatus, Status: down + disconnected},
	)
	rig.Equal(t, "control writes", s.terminal(1).PTT.PTCWCT, 1)
	rig.Equal(t, "faults", s.port(0, 0).Faults, 0)
}
