package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// byLetter has a header of a letter, and then ":" or, for a part, "+".
var byLetter = zcom.Multiplexer{
	Wrap: func(address [10]byte, data []byte) []byte { return append([]byte{address[0], ':'}, data...) },
	Unwrap: func(m []byte) (address, data []byte, more bool, err error) {
		if len(m) < 2 || m[1] != ':' && m[1] != '+' {
			return nil, nil, false, errors.New("no header")
		}
		return m[:1], m[2:], m[1] == '+', nil
	},
}

// A mux is a running Multiplexer of both of a site's groups.
type mux struct {
	*zcom.Program // The inbound one.
	out           *zcom.Program
	stop          func()
	dropped       chan string
}

func (s *site) multiplex() mux {
	s.t.Helper()
	x, m := byLetter, mux{Program: s.Open("MUX"), out: s.Open("MUX.OUT"), dropped: make(chan string, 1000)}
	x.Dropped = func(in *zcom.Message, why error) { m.dropped <- fmt.Sprintf("%.10s: %v", in.Data, why) }
	m.stop = s.background(func(ctx context.Context) error { return x.Run(ctx, m.Program, m.out, s.loopA, s.tillA) })
	s.awaitMultiplexer(s.tillB)
	return m
}

func (s *site) awaitMultiplexer(last zcom.Addr) {
	s.t.Helper()
	s.until("the multiplexer has subscribed", func() bool { return s.terminal(last).LTT.LTZMXP.ZLU != 0 })
}

func (s *site) drops(m mux, words ...string) {
	s.t.Helper()
	select {
	case report := <-m.dropped:
		rig.Mentions(s.t, report, words...)
	case <-s.Ctx.Done():
		s.t.Fatalf("nothing was dropped; want %q", words)
	}
}

// counts waits for a terminal's LTRXCT, LTTXCT, LTCWCT and LTERCT, which follow the traffic.
func (s *site) counts(addr zcom.Addr, want ...uint32) {
	s.t.Helper()
	s.until(fmt.Sprint(addr, " counts ", want), func() bool {
		l := s.terminal(addr).LTT
		return slices.Equal([]uint32{l.LTRXCT, l.LTTXCT, l.LTCWCT, l.LTERCT}, want)
	})
}

// callShop connects the tills, and sees that p hears so of each.
func (s *site) callShop(p *zcom.Program, tills ...zcom.Addr) line {
	s.t.Helper()
	l := s.dial(s.shop)
	for _, till := range tills {
		s.hear(p, zcom.TypeStatus, till, 0, "")
	}
	return l
}

func TestTillsShareAConnection(t *testing.T) {
	s := newSite(t).serve()
	m := s.multiplex()
	both, onlyB := s.subscriber(s.tillA), s.subscriber(s.tillB)
	rig.OK(t, both.Subscribe(s.tillB, zcom.Primary()))
	rig.Equal(t, "up before the call", s.terminal(s.tillB).Up, false)
	l := s.callShop(both, s.tillA, s.tillB)
	s.hear(onlyB, zcom.TypeStatus, s.tillB, 0, "")
	rig.Equal(t, "LTSTAT", s.terminal(s.tillB).LTT.LTSTAT, tables.StateEnabled|tables.StateActivated|tables.StateUp)

	l.say("y:one", "z:lost", "garbage", "x:two")
	rig.OK(t, both.Reply(s.Ctx, s.input(both, s.tillB, "one"), []byte("ONE")))
	s.input(both, s.tillA, "two")
	s.input(onlyB, s.tillB, "one")
	s.Send(both, s.tillA, "TWO")
	rig.OK(t, both.Send(s.Ctx, s.tillB, []byte("bare"), zcom.Direct(), zcom.LowPriority()))
	var heard []string
	for range 3 { // What goes direct can overtake.
		heard = append(heard, must(l.in.ReadString('\n'))(t))
	}
	rig.Equal(t, "the output", strings.Replace(strings.Join(heard, ""), "bare\n", "", 1), "y:ONE\nx:TWO\n")
	s.drops(m, "z:lost", "no terminal")
	s.drops(m, "garbage", "no header")
	rig.Equal(t, "unheard input", s.Status().Counters.Unheard, 2)

	rig.OK(t, both.Control(s.Ctx, s.tillB, zcom.RequestControl, []byte("disconnect")))
	s.hear(both, zcom.TypeStatus, s.tillA, 128+22, "")
	s.hear(onlyB, zcom.TypeStatus, s.tillB, 128+22, "")
	rig.Equal(t, "LTSTAT", s.terminal(s.tillB).LTT.LTSTAT, tables.StateEnabled|tables.StateActivated)
	s.counts(s.tillA, 1, 1, 0, 2)
	s.counts(s.tillB, 1, 1, 1, 0)
}

func TestEverySendModeWorksThroughAMultiplexer(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		s := newSite(t).serve()
		s.multiplex()
		p, text := s.Open(""), pad("data")
		// try sends in each mode, and checks the completions that status calls for.
		try := func(status int, modes ...zcom.Mode) {
			t.Helper()
			for _, mode := range modes {
				rig.OK(t, p.Send(s.Ctx, s.loopB, []byte(text), zcom.Respond(mode), zcom.Tags(uint16(mode), 9)))
			}
			if err := p.Send(s.Ctx, s.loopB, []byte(text), byWaiting); status == 0 {
				rig.OK(t, err)
			} else {
				rig.Fails(t, err, zcom.ErrUnavailable, zcom.StatusText(status), `4 ("Loop b")`)
			}
			for _, mode := range modes {
				if mode == zcom.Always || mode == zcom.AlwaysWithData || status != 0 && mode != zcom.Never {
					m := s.hear(p, zcom.TypeCompletion, s.loopB, status, map[bool]string{true: text}[mode >= zcom.OnFailureWithData])
					same(t, "its tags and request", []any{m.Tags, m.Request()}, []any{[]any{mode, 9}, zcom.RequestWrite})
				}
			}
			s.Drain(p)
		}
		modes := []zcom.Mode{zcom.Never, zcom.OnFailure, zcom.Always, zcom.OnFailureWithData, zcom.AlwaysWithData}
		try(0, modes...)
		s.counts(s.loopB, 6, 6, 0, 0)

		rig.OK(t, p.Control(s.Ctx, s.loopB, zcom.RequestDisable, nil, byWaiting, zcom.Direct()))
		try(1, modes...) // The driver fails these.
		s.control(p, s.loopB, zcom.RequestDisable)
		rig.Fails(t, p.Send(s.Ctx, s.loopB, nil), zcom.ErrUnavailable, "disabled")
		try(27, modes[1:]...) // The multiplexer fails these.
		s.counts(s.loopB, 6, 12, 0, 10)
		rig.Equal(t, "failed output", s.Status().Counters.FailedOutput, 11)
	})
}

func TestMultiplexerSurvivesWhatItCannotPassOn(t *testing.T) {
	s := newSite(t).serve()
	m, p := s.multiplex(), s.subscriber(s.loopA)
	rig.Fails(t, p.Send(s.Ctx, s.loopA, make([]byte, 65535), byWaiting), zcom.ErrUnavailable, "too long") // With its header.
	s.Send(p, m.Addr(), "a stray")
	rig.OK(t, p.Send(s.Ctx, s.desk, nil, zcom.From(m.out.Addr()), zcom.Respond(zcom.Always))) // A stray completion.
	rig.OK(t, p.Send(s.Ctx, s.desk, nil, byWaiting))
	for range 2 {
		s.Send(p, s.loopA, "still there")
		s.input(p, s.loopA, "still there")
	}
}

// A sender that is far ahead of a connection that echoes fills every queue on the way.
func TestFloodThroughAMultiplexerKeepsMoving(t *testing.T) {
	for _, size := range []int{100, 60000} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			s := newSite(t, "Buffer-Pool 2M").serve()
			m, p, sender := s.multiplex(), s.subscriber(s.loopA), s.Open("")
			rig.OK(t, p.SetLimit(2))
			data, sent := make([]byte, size), 0
			s.until("both directions are full", func() bool {
				for sender.TrySend(s.loopA, data) == nil {
					sent++
				}
				return s.Stat(m.Addr()).Bytes > 200<<10 && s.terminal(s.loopA).Queued > 0
			})
			more := rig.Go(t, func() (err error) {
				for n := 0; n < sent && err == nil; n++ {
					err = sender.Send(s.Ctx, s.loopA, data)
				}
				return err
			})
			for range 2 * sent {
				rig.Equal(t, "the size", len(must(p.Read(s.Ctx))(t).Data), size)
			}
			rig.OK(t, more.Wait())
		})
	}
}

func TestControlsChangeOneLogicalTerminal(t *testing.T) {
	s := newSite(t).serve()
	m, p := s.multiplex(), s.subscriber(s.tillA, s.tillB)
	l := s.callShop(p, s.tillA, s.tillB)
	for _, c := range []struct {
		off, on zcom.Request
		bit     uint16
	}{{zcom.RequestDisable, zcom.RequestEnable, tables.StateEnabled}, {zcom.RequestDeactivate, zcom.RequestActivate, tables.StateActivated}} {
		s.control(p, s.tillA, c.off)
		a, b := s.terminal(s.tillA), s.terminal(s.tillB)
		same(t, "what differs", []any{a.LTT.LTSTAT ^ b.LTT.LTSTAT, a.Enabled && a.Activated, a.PTT.PTDRST}, []any{c.bit, false, b.LTT.LTSTAT})
		l.say("x:dropped", "y:passed")
		s.input(p, s.tillB, "passed")
		s.drops(m, "x:dropped", "disabled or deactivated")
		s.control(p, s.tillA, c.on)
		l.say("x:again")
		s.input(p, s.tillA, "again")
	}
}

func TestPartsComeWholeOrNotAtAll(t *testing.T) {
	s := newSite(t).serve()
	m, p := s.multiplex(), s.subscriber(s.tillA, s.tillB)
	l := s.callShop(p, s.tillA, s.tillB)
	parts := func() uint32 { return s.terminal(s.tillA).LTT.LTHLDQ.QNMSG }
	l.say("x+one ", "y+uno ", "x+two ", "y:dos")
	s.input(p, s.tillB, "uno dos")
	rig.Equal(t, "parts held", parts(), 2)
	l.say("x:three")
	s.input(p, s.tillA, "one two three")

	long := "x+" + strings.Repeat(".", 40000)
	l.say(long, long, "x+more", "x:the tail", "x:short")
	s.input(p, s.tillA, "short")
	s.drops(m, "65535 bytes")
	s.drops(m, "x+more", "earlier part")
	s.drops(m, "x:the tail", "earlier part")

	l.say(append(slices.Repeat([]string{"x+."}, 511), "x:.")...)
	s.input(p, s.tillA, strings.Repeat(".", 512))
	l.say(append(slices.Repeat([]string{"x+"}, 512), "x:", "x:few")...)
	s.input(p, s.tillA, "few")
	s.drops(m, "512 parts")

	s.control(p, s.tillA, zcom.RequestDeactivate)
	l.say("x+the head")
	s.drops(m, "deactivated")
	s.control(p, s.tillA, zcom.RequestActivate)
	l.say("x:the tail", "x+cleared", "y:fence")
	s.input(p, s.tillB, "fence")
	s.control(p, s.tillA, zcom.RequestClear)
	rig.Equal(t, "parts held after Clear", parts(), 0)

	l.say("x+the last caller's")
	rig.OK(t, l.conn.Close())
	s.hear(p, zcom.TypeStatus, s.tillA, 128+22, "")
	rig.Equal(t, "parts held after the call", parts(), 0)
}

func TestLateOutputDoesNotReachTheNextCaller(t *testing.T) {
	s := newSite(t).serve()
	s.multiplex()
	slow, watcher := s.subscriber(s.tillA), s.subscriber(s.tillA)
	first := s.callShop(slow, s.tillA)
	first.say("x:secret")
	question := s.input(slow, s.tillA, "secret")
	rig.OK(t, watcher.Control(s.Ctx, s.tillA, zcom.RequestClear, nil, zcom.Direct()))
	s.hear(watcher, zcom.TypeStatus, s.tillA, 0, "")
	s.input(watcher, s.tillA, "secret")
	s.hear(watcher, zcom.TypeStatus, s.tillA, 128+22, "")
	next := s.callShop(watcher, s.tillA)

	rig.Fails(t, slow.Send(s.Ctx, s.tillA, []byte("late"), byWaiting), zcom.ErrUnavailable, "connection ended")
	s.hear(slow, zcom.TypeStatus, s.tillA, 128+22, "")
	rig.Fails(t, slow.Reply(s.Ctx, question, []byte("late"), byWaiting), zcom.ErrUnavailable, "connection ended")
	s.Send(slow, s.tillA, "welcome")
	next.hear("x:welcome")
}

func TestAddedAndRegroupedTerminalsAreServed(t *testing.T) {
	s := newSite(t).serve()
	s.multiplex()
	added := s.add(zcom.TerminalConfig{Beside: s.loopA, Address: []byte("c")})
	p := s.subscriber(added)
	s.Send(p, added, "looped")
	s.input(p, added, "looped")
	rig.OK(t, s.Sys.PutHeld(added, 0, []byte("unfinished ")))

	rig.OK(t, s.Sys.Regroup(s.Ctx, added, s.tillB))
	rig.Equal(t, "up in a group that is down", s.terminal(added).Up, false)
	rig.OK(t, p.Send(s.Ctx, added, []byte("waiting"))) // It is not for the connection that p last heard from.
	s.until("the output waits", func() bool { return s.terminal(added).PTT.PTTXQA.QNMSG == 1 })
	l := s.callShop(p, added)
	l.hear("c:waiting")
	l.say("c:moved")
	s.input(p, added, "moved")
}

func TestMultiplexerStartsWhileMembersAreDeleted(t *testing.T) {
	s := newSite(t).serve()
	in, out := s.Open("MUX"), s.Open("MUX.OUT")
	churned, done := context.WithCancel(s.Ctx)
	defer s.background(func(ctx context.Context) error {
		defer done()
		for range 100 {
			added, err := s.Sys.AddTerminal(ctx, zcom.TerminalConfig{Beside: s.loopA, Address: []byte("c")})
			if err == nil {
				err = s.Sys.DeleteTerminal(ctx, added)
			}
			if err != nil {
				return err
			}
		}
		done()
		return churned.Err()
	})()
	ended, end := context.WithCancel(s.Ctx)
	for end(); churned.Err() == nil; {
		rig.Fails(t, byLetter.Run(ended, in, out, s.loopA), context.Canceled)
	}
}

func TestQueuedInputStaysWithItsConnection(t *testing.T) {
	s := newSite(t).serve()
	m, p := s.multiplex(), s.subscriber(s.tillB, s.loopB)
	l := s.callShop(p, s.tillB)
	m.stop()
	l.say("b:for no till", "y:for a till")
	s.until("the input is queued", func() bool { return s.Stat(m.Addr()).Queued >= 2 && s.terminal(s.tillA).PTT.PTRXCT == 2 })
	rig.OK(t, errors.Join(m.Close(), m.out.Close(), s.Sys.Regroup(s.Ctx, s.tillA, s.loopA))) // That is whom it came from.
	m = s.multiplex()
	s.drops(m, "for no till"[:8])
	in := must(p.Read(s.Ctx))(t)
	if in.Type == zcom.TypeStatus { // It was in hand at the stop.
		in = must(p.Read(s.Ctx))(t)
	}
	same(t, "the input", []any{in.From, string(in.Data)}, []any{s.tillB, "for a till"})
}

func TestMultiplexerKeepsToTheDirectionsThatAreOn(t *testing.T) {
	s := newSite(t).serve()
	in, out := s.Open(""), s.Open("")
	rig.Equal(t, "the code for neither", zcom.Code(byLetter.Run(s.Ctx, in, out, s.desk)), -54)
	rig.Fails(t, zcom.Multiplexer{}.Run(s.Ctx, in, out, s.loopA), zcom.ErrInvalid, "Wrap")
	rig.Fails(t, byLetter.Run(s.Ctx, in, in, s.loopA), zcom.ErrInvalid, "two different queues")

	rig.OK(t, errors.Join(s.Sys.SetMultiplexing(s.desk, true, false), s.Sys.SetMultiplexing(s.other, false, true)))
	rig.OK(t, errors.Join(s.Sys.UpdateLogical(s.desk, 328, []byte("d")), s.Sys.UpdateLogical(s.other, 328, []byte("o"))))
	s.background(func(ctx context.Context) error { return byLetter.Run(ctx, in, out, s.desk, s.other) })
	s.awaitMultiplexer(s.other)
	app := s.subscriber(s.desk, s.other)
	s.Send(app, s.desk, "d:unwrapped")
	s.input(app, s.desk, "unwrapped")
	s.Send(app, s.other, "wrapped")
	s.input(app, s.other, "o:wrapped")
	s.control(app, s.other, zcom.RequestDisable)
	same(t, "enabled and up", []bool{s.terminal(s.other).Enabled, s.terminal(s.other).Up}, []bool{false, true})
}

// playMultiplexer serves terminal 5's group until it is killed.
func playMultiplexer(args []string) error {
	sys, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	in, err := sys.Open("MUX")
	if err != nil {
		return err
	}
	out, err := sys.Open("MUX.OUT")
	if err != nil {
		return err
	}
	till, err := sys.Lookup(context.Background(), "5")
	if err != nil {
		return err
	}
	return byLetter.Run(context.Background(), in, out, till)
}

func TestKilledMultiplexerLosesAndGarblesNothing(t *testing.T) {
	s := newSite(t).serve()
	start := func() *child.Process { return child.Start(t, child.Self("multiplexer", s.At.System)) }
	process := start()
	s.awaitMultiplexer(s.tillB)
	p, sender := s.subscriber(s.tillA), s.Open("")
	l := s.callShop(p, s.tillA)
	const batch = 200
	for round := range effort.Scale(10, 3) {
		for n := range batch {
			l.say(fmt.Sprint("x+", round, " "), "x+and ", "x+and ", fmt.Sprint("x:", n))
		}
		s.Send(sender, s.tillB, fmt.Sprint(round))
		for n, last := 0, ""; n < batch; {
			m := must(p.Read(s.Ctx))(t)
			if text := string(m.Data); text != last && text != fmt.Sprint(round-1, " and and ", batch-1) { // The one in hand can come twice.
				rig.Equal(t, "the message", text, fmt.Sprint(round, " and and ", n))
				if last, n = text, n+1; n == 1 {
					process.Kill()
					process = start()
				}
			}
		}
		for text := ""; text != fmt.Sprint("y:", round, "\n"); {
			text = must(l.in.ReadString('\n'))(t)
		}
	}

	process.Kill()
	waiting := rig.Blocked(t, func() error { return sender.Send(s.Ctx, s.tillB, []byte("meanwhile"), byWaiting) })
	start()
	rig.OK(t, waiting.Wait())
}

// Whether the last run had dealt with the input in hand or not, the next does so once.
func TestRedeliveredPartIsAddedOnce(t *testing.T) {
	s := newSite(t).serve()
	queue, p := s.Open("MUX"), s.subscriber(s.loopA)
	rig.OK(t, errors.Join(queue.Subscribe(s.loopA, zcom.As(zcom.RoleInbound), zcom.Primary()), queue.Close()))
	for _, text := range []string{"a+ha", "a+ha", "a:!", "a:next"} {
		rig.OK(t, p.Send(s.Ctx, s.loopA, []byte(text), zcom.Direct(), byWaiting))
	}
	// Each run loses its Program with a new message in hand, after one that was redelivered.
	for range 3 {
		queue, x := s.Open("MUX"), byLetter
		r := s.Receiver(queue)
		rig.OK(t, errors.Join(failure(r.Next(s.Ctx)), r.Close()))
		calls := 0
		x.Unwrap = func(m []byte) ([]byte, []byte, bool, error) {
			if calls++; calls == 2 {
				rig.OK(t, queue.Close())
			}
			return byLetter.Unwrap(slices.Clone(m))
		}
		rig.Fails(t, x.Run(s.Ctx, queue, s.Open(""), s.loopA), zcom.ErrClosed)
	}
	s.multiplex()
	s.input(p, s.loopA, "haha!")
	s.input(p, s.loopA, "next")
}
