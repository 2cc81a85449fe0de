package gateway_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const (
	expired = -206
	brief   = 100 * time.Millisecond
)

var onFailure = zcom.Respond(zcom.OnFailureWithData)

// countsExpired waits until no output is counted for a terminal, and checks that the terminal got no blame.
func (s *site) countsExpired(zlu int, n uint64) {
	s.t.Helper()
	s.until("nothing waits", func() bool { return s.terminal(zlu).Queued == 0 })
	c, ptt := s.Status().Counters, s.terminal(zlu).PTT
	rig.Equal(s.t, "expired, failed, errors and bytes", fmt.Sprint(c.Expired, c.FailedOutput, ptt.PTERCT, ptt.PTTXQA.QBYTES), fmt.Sprint(n, 0, 0, 0))
}

func TestOutputExpiresWhileItsTerminalIsDown(t *testing.T) {
	t.Parallel()
	s := build(t, plan{})
	s.send(1, "before any monitor", zcom.TTL(1), onFailure)
	s.start()
	s.completion(1, expired, "before any monitor")

	s.send(1, "lasting", zcom.TTL(time.Hour), zcom.Header("trace", "7"), zcom.Timestamp())
	s.send(1, text(1, 180), zcom.TTL(brief), onFailure) // Its envelope doubles its block.
	s.send(1, "plain")
	s.completion(1, expired, text(1, 180))
	err := s.app.Send(s.Ctx, s.addr(1), nil, zcom.TTL(brief), zcom.LowPriority(), waiting)
	rig.Fails(t, err, zcom.ErrTimeout, "expired")
	rig.Equal(t, "the code", zcom.Code(err), expired)

	p := s.call(1)
	s.send(1, "at once", zcom.TTL(time.Hour), zcom.Header("trace", "8"))
	p.hear("lasting", "plain", "at once")
	s.countsExpired(1, 3)
}

func TestSpooledOutputExpiresUnderTheNextMonitor(t *testing.T) {
	s := serve(t, plan{})
	s.send(1, "stale", zcom.TTL(3*brief), onFailure)
	s.send(1, "lasting", zcom.TTL(time.Hour))
	s.settle()
	s.stop()
	s.start()
	s.completion(1, expired, "stale")
	s.call(1).hear("lasting")
	s.countsExpired(1, 1)
}

func TestOutputExpiresBehindADeafCaller(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	backlog := s.stall(1)
	s.send(1, "stale", zcom.TTL(brief), onFailure)
	s.send(1, "last")
	s.completion(1, expired, "stale")
	p.hear(append(backlog, "last")...)
	s.countsExpired(1, 1)
}

func TestOutputThatIsPartlyWrittenIsNotCut(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	sent := s.stall(1, zcom.TTL(3*brief))
	s.until("only the driver has any", func() bool { return s.terminal(1).Queued <= 1 })
	s.send(1, "last")
	heard := 0
	for message, err := p.read(); message != "last"; message, err = p.read() {
		rig.OK(t, err)
		rig.Equal(t, "that it is whole", slices.Contains(sent, message), true)
		heard++
	}
	s.countsExpired(1, uint64(len(sent)-heard))
}

func TestRelayedOutputExpires(t *testing.T) {
	address := rig.FreeAddress(t)
	s := serve(t, plan{ports: fmt.Sprintf("Port 0:1 Listen %q", address), more: "Pterm 0:1 TCP.TERM 0 0\nLterm 71 TCP.TERM 41 1000 0 0 0 0 \"A\"\n"})
	in, out, till := s.Open(""), s.Open(""), s.addr(71)
	rig.OK(t, out.Subscribe(till, zcom.As(zcom.RoleOutbound)))
	s.send(71, "unrelayed", zcom.TTL(1), onFailure)
	s.completion(71, expired, "unrelayed")

	ctx, cancel := context.WithCancel(s.Ctx)
	run := rig.Go(t, func() error {
		return zcom.Multiplexer{
			Wrap:   func(address [10]byte, data []byte) []byte { return append(address[:1:1], data...) },
			Unwrap: func(m []byte) (address, data []byte, more bool, err error) { return m[:1], m[1:], false, nil },
		}.Run(ctx, in, out, till)
	})
	t.Cleanup(func() { cancel(); rig.Fails(t, run.Wait(), context.Canceled) })
	s.send(71, "relayed", zcom.TTL(brief), onFailure)
	s.completion(71, expired, "relayed")
	rig.Fails(t, s.app.Send(s.Ctx, till, nil, zcom.TTL(brief), waiting), zcom.ErrTimeout, "expired")
	s.send(71, "lasting", zcom.TTL(time.Hour), zcom.Header("trace", "7"))
	dial(t, address).hear("Alasting")
	s.countsExpired(71, 3)
	rig.Equal(t, "the logical terminal's errors", s.terminal(71).LTT.LTERCT, 0)
}

func TestRetriedAndDeadInputKeepsItsSession(t *testing.T) {
	s := serve(t, plan{})
	rig.OK(t, s.app.Close())
	s.app = s.Open("APP", zcom.DeadLetter("DEAD", 3))
	dead, p := s.Open("DEAD"), s.call(1)
	fail := func(input string, then func(*zcom.Message)) *zcom.Message {
		r := s.Receiver(s.app)
		for failures, delay := range []time.Duration{0, time.Millisecond, 0} {
			m := s.Next(r, input)
			rig.Equal(t, "the input", fmt.Sprint(m.Type, m.From, m.Failures()), fmt.Sprint(zcom.TypeInput, s.addr(1), failures))
			then(m)
			rig.OK(t, r.Retry(delay))
		}
		rig.OK(t, r.Close())
		return s.expect(dead, notice{zcom.TypeInput, s.addr(1), 0, input})
	}
	p.say("poison")
	letter := fail("poison", func(m *zcom.Message) { s.reply(m, "trying"); p.hear("trying") })
	rig.OK(t, dead.Reply(s.Ctx, letter, []byte("given up")))
	p.hear("given up")

	// The answer to input that has failed must not reach the next caller.
	p.say("secret")
	var tries []zcom.Message
	letter = fail("secret", func(m *zcom.Message) { tries = append(tries, *m) })
	s.leave(1, p)
	p = s.call(1)
	for _, m := range append(tries, *letter) {
		rig.Fails(t, dead.Reply(s.Ctx, &m, []byte("late"), waiting), zcom.ErrUnavailable, "status 22")
	}
	s.send(1, "welcome")
	p.hear("welcome")
}
