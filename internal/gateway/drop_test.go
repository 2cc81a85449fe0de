package gateway_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestNextCallerNeverGetsTheLastOnesOutput(t *testing.T) {
	s := serve(t, plan{})
	s.gateway.SetPatience(time.Hour, 0)
	watcher := s.Open("")
	rig.OK(t, watcher.Subscribe(s.addr(1)))
	first := s.call(1)
	first.say("question")
	m := s.input(1, "question")
	backlog := s.stall(1)
	first.reset()
	second := dial(t, s.address)
	for ups := 0; ups < 2; {
		if m := s.next(watcher); m.Type == zcom.TypeStatus && m.Status == up {
			ups++
		}
	}
	ptt := s.terminal(1).PTT
	rig.Equal(t, "sent and failed", int(ptt.PTTXCT+ptt.PTERCT), len(backlog))

	// APP has yet to read that the first caller has gone.
	s.send(1, "late send", zcom.Respond(zcom.OnFailureWithData))
	s.mixed(
		notice{Type: zcom.TypeStatus, Status: down + disconnected},
		notice{Type: zcom.TypeStatus, Status: up},
		notice{Type: zcom.TypeCompletion, Status: disconnected, Data: "late send"},
	)
	s.reply(m, "late reply", zcom.Respond(zcom.OnFailureWithData))
	s.completion(1, disconnected, "late reply")
	rig.Fails(t, s.Open("").Reply(s.Ctx, m, []byte("a worker's late reply"), waiting), zcom.ErrUnavailable, "status 22")
	s.send(1, "welcome")
	second.hear("welcome")
}

func TestOutputTakenWhileUpIsForThatCaller(t *testing.T) {
	s := serve(t, plan{})
	p, stranger := s.call(1), s.Open("")
	s.stall(1)
	rig.OK(t, stranger.Send(s.Ctx, s.addr(1), []byte("for the first"), zcom.LowPriority()))
	s.until("the driver has taken it", func() bool { return s.terminal(1).PTT.PTTXQB.QNMSG == 1 })
	s.leave(1, p)
	s.send(1, "for whoever comes", zcom.LowPriority())
	s.call(1).hear("for whoever comes")
}

func TestKeptOutputGoesToTheNextConnection(t *testing.T) {
	for name, p := range map[string]plan{"Listen": {options: "On-Drop=keep"}, "Connect": {connect: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := build(t, p)
			connect := func() *peer { return dial(t, s.address) }
			if p.connect {
				l := listen(t, s.address)
				connect = func() *peer { return accept(t, l) }
			}
			s.start()
			first := connect()
			s.status(1, up)
			first.say("question")
			m := s.input(1, "question")
			backlog := s.stall(1)
			s.control(1, zcom.RequestDisable) // So that the count stands still.
			s.leave(1, first)
			written := s.terminal(1).PTT.PTTXCT
			s.control(1, zcom.RequestEnable)
			s.reply(m, "late reply")
			connect().hear(append(backlog[written:], "late reply")...)
			rig.Equal(t, "failed output", s.Status().Counters.FailedOutput, 0)
		})
	}
}

func TestConnectCanDiscard(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true, options: "On-Drop=discard"})
	l := listen(t, s.address)
	s.start()
	first := accept(t, l)
	s.status(1, up)
	s.stall(1)
	s.leave(1, first)
	s.send(1, "fresh")
	accept(t, l).hear("fresh")
}

func TestHalfClosedCallerGetsAnswers(t *testing.T) {
	s := serve(t, plan{})
	s.gateway.SetPatience(time.Hour, time.Hour)
	p := s.call(1)
	p.say("question")
	p.closeWrite()
	s.reply(s.input(1, "question"), "answer")
	p.hear("answer")
	p.hear(s.stall(1)...)

	next := dial(t, s.address) // It needs the terminal.
	p.ended()
	s.status(1, down+disconnected)
	s.status(1, up)
	next.say("question")
	next.closeWrite()
	s.input(1, "question")
	backlog := s.stall(1)
	s.gateway.SetPatience(time.Hour, time.Millisecond)
	next.hear(backlog...) // Being written counts as traffic.
	next.ended()
	s.status(1, down+disconnected)
}

func TestHalfCloseEndsAConnectionThatKeeps(t *testing.T) {
	s := serve(t, plan{options: "On-Drop=keep"})
	s.gateway.SetPatience(time.Hour, time.Hour)
	p := s.call(1)
	p.say("question")
	p.closeWrite()
	p.ended()
	s.input(1, "question")
	s.status(1, down+disconnected)
}

func TestWaitingOutputSurvivesTheMonitorsDeath(t *testing.T) {
	s := build(t, plan{terminals: 2})
	monitor := s.spawn()
	p := s.call(1)
	p.say("question")
	m := s.input(1, "question")
	s.stall(1)
	s.send(2, "low", zcom.LowPriority(), zcom.Respond(zcom.Always))
	s.send(2, text(0, 30000))
	s.control(loop, zcom.RequestDisable)

	monitor.Kill()
	s.Audit()
	rig.Equal(t, "it is up", s.terminal(1).Up, false)
	rig.Equal(t, "connected", s.port(0, 0).Connected, 0)
	s.reply(m, "late reply")
	s.send(2, "express", zcom.Express())
	s.send(2, "meanwhile")

	s.start()
	s.status(1, down+driverEnded)
	s.settle()
	rig.Equal(t, "the disabled one is enabled", s.terminal(loop).Enabled, false)
	s.until("the terminal is free", func() bool { return s.gateway.Vacant(1) })
	p = s.call(1)
	s.send(1, "welcome")
	p.hear("welcome")
	dial(t, s.address).hear("express", text(0, 30000), "meanwhile", "low")
	for s.next(s.app).Type != zcom.TypeCompletion {
		rig.Equal(t, "it is up", s.terminal(2).Up, true)
	}
}

// Loopback shows exactly what was written, which a socket that is reset does not.
func TestKillsInMidStreamLoseNothingAndRepeatLittle(t *testing.T) {
	const kills, each = 8, 400
	s := build(t, plan{})
	rig.OK(t, s.app.SetLimit(20))
	to, sender := s.addr(loop), s.Open("")
	stream := rig.Go(t, func() (err error) {
		for n := 0; n < (kills+1)*each && err == nil; n++ {
			err = sender.Send(s.Ctx, to, rig.Numbered(n))
		}
		return err
	})
	monitor, repeats := s.spawn(), 0
	for n := 0; n < (kills+1)*each; {
		m := s.next(s.app)
		if n > 0 && rig.CheckNumbered(m.Data, n-1) == nil {
			repeats++
			continue
		}
		rig.OK(t, rig.CheckNumbered(m.Data, n))
		if n++; n%each == 0 && n <= kills*each {
			monitor.Kill()
			monitor = s.spawn()
		}
	}
	rig.OK(t, stream.Wait())
	if repeats > kills {
		t.Errorf("%d messages came twice, in %d kills", repeats, kills)
	}
	s.until("nothing waits", func() bool { return s.terminal(loop).Queued == 0 })
}

func TestKillWhileWritingResumesAtAWholeMessage(t *testing.T) {
	const count, size = 4000, 400
	s := build(t, plan{options: "On-Drop=keep"})
	for n := range count {
		s.send(1, text(n, size))
	}
	monitor := s.spawn()
	first := s.call(1)
	first.hear(text(0, size))
	monitor.Kill()
	got := 1
	for ; first.check(text(got, size)) == nil; got++ { // The kernel sends what it had.
	}

	s.spawn()
	second := dial(t, s.address)
	resumed, err := second.read()
	rig.OK(t, err)
	var from int
	_, err = fmt.Sscanf(resumed, "%d.", &from)
	rig.OK(t, err)
	if resumed != text(from, size) || from > got || from < got-64 {
		t.Fatalf("after %d messages it resumed with %.20q", got, resumed)
	}
	for n := from + 1; n < count; n++ {
		second.hear(text(n, size))
	}
}
