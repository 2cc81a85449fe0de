package gateway_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// subscriber opens a program that receives from terminal 1.
func (s *site) subscriber(name string, opts ...zcom.SubscribeOption) *zcom.Program {
	s.t.Helper()
	p := s.Open(name)
	rig.OK(s.t, p.Subscribe(s.addr(1), opts...))
	return p
}

func TestNextClaimantDisplacesThePrimary(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	p.say("a")
	rig.Equal(t, "the request", s.input(1, "a").Request(), zcom.RequestRead)
	rig.OK(t, s.subscriber("NEXT", zcom.Primary()).Close())
	p.say("b")
	s.until("it waits for the program", func() bool { return s.Stat(s.Lookup("NEXT")).Queued == 1 })
	s.Drain(s.Open("NEXT"), "b")
	s.Drain(s.app)
}

func TestInputWithNoReceiverIsCountedAndLoggedOnce(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	rig.OK(t, s.app.Unsubscribe(s.addr(1)))
	p.say("a", "b", "c")
	s.until("all are counted", func() bool { return s.Status().Counters.Unheard == 3 })
	rig.Equal(t, "remarks", len(s.said("no receiver")), 1)
	s.Drain(s.app)
}

func TestSharedReceiversShareOneBuffer(t *testing.T) {
	s := serve(t, plan{})
	all := []*zcom.Program{s.app}
	for n := range 64 {
		all = append(all, s.subscriber(fmt.Sprint("R", n)))
	}
	rig.Fails(t, s.Open("").Subscribe(s.addr(1)), zcom.ErrFull)
	everyone := func(want notice) {
		t.Helper()
		for _, r := range all {
			s.expect(r, want)
		}
	}
	p := dial(t, s.address)
	everyone(notice{zcom.TypeStatus, s.addr(1), up, ""})
	before := s.Status().Pool.Used
	p.say(text(0, 60000))
	s.until("the last has it", func() bool { return s.Stat(all[64].Addr()).Queued == 1 })
	if used := s.Status().Pool.Used - before; used < 60000 || used >= 120000 {
		t.Errorf("65 receivers' message of 60000 bytes takes %d", used)
	}
	s.Audit()
	p.say("small")
	everyone(notice{zcom.TypeInput, s.addr(1), 0, text(0, 60000)})
	everyone(notice{zcom.TypeInput, s.addr(1), 0, "small"})
	if used := s.Status().Pool.Used - before; used >= 60000 {
		t.Errorf("%d bytes are still in use", used)
	}
	p.reset()
	everyone(notice{zcom.TypeStatus, s.addr(1), down + disconnected, ""})
}

func TestFullReceiverHoldsTheCallerBackAndLosesNothing(t *testing.T) {
	const count, size = 5000, 2000 // More than the kernel takes.
	s := serve(t, plan{terminals: 2})
	p, other := s.call(1), s.call(2)
	slow := s.subscriber("SLOW")
	rig.OK(t, slow.SetLimit(3))
	flood := p.flood(count, size)
	for n := range 3 {
		s.input(1, text(n, size))
	}
	other.say("other")
	s.input(2, "other")
	s.Drain(s.app) // Nobody gets what one has no room for.
	for n := range count {
		s.Read(slow, text(n, size))
		if n+3 < count {
			s.Read(s.app, text(n+3, size))
		}
	}
	rig.OK(t, flood.Wait())
	rig.Equal(t, "received", s.terminal(1).PTT.PTRXCT, count)
}

func TestLossyReceiverIsSkippedAndThatIsCounted(t *testing.T) {
	const count, size = 1000, 1000 // Several windows.
	s := serve(t, plan{})
	p := s.call(1)
	lossy := s.subscriber("LOSSY", zcom.Lossy())
	rig.OK(t, lossy.SetLimit(2))
	flood := p.flood(count, size)
	for n := range count {
		s.Read(s.app, text(n, size))
	}
	rig.OK(t, flood.Wait())
	rig.Equal(t, "missed", s.Stat(lossy.Addr()).Missed, count-2)
	rig.Equal(t, "missed in all", s.Status().Counters.Missed, count-2)
	s.Drain(lossy, text(0, size), text(1, size))
}

func TestControlReceiversGetOnlyTheProtocolsMessages(t *testing.T) {
	s := serve(t, plan{})
	control := s.subscriber("CONTROL", zcom.As(zcom.RoleControl))
	rig.OK(t, control.Subscribe(s.addr(loop), zcom.As(zcom.RoleControl), zcom.Primary()))
	p := s.call(1)
	p.write("\xff\xfd\x03he\xff\xfb\x18llo\r\n")
	s.reply(s.input(1, "hello"), "\xff")
	p.hear("\xff\xfc\x03\xff\xfe\x18" + "\xff\xff\r") // The refusals come first.
	for _, command := range []string{"\xff\xfd\x03", "\xff\xfb\x18"} {
		rig.Equal(t, "the request", s.expect(control, notice{zcom.TypeInput, s.addr(1), 0, command}).Request(), zcom.RequestControl)
	}
	rig.OK(t, s.app.Control(s.Ctx, s.addr(loop), zcom.RequestControl, []byte("looped"), waiting))
	s.Drain(control, "looped")
	s.Drain(s.app)
}

func TestTerminalTakesNoCallerUntilItsEndIsQueued(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	rig.OK(t, s.app.SetLimit(0))
	p.reset()
	s.until("it is down", func() bool { return !s.terminal(1).Up })
	dial(t, s.address).ended()
	s.gateway.SetPatience(time.Hour, 0)
	rig.OK(t, s.app.SetLimit(10))
	s.status(1, down+disconnected)
	s.call(1)
}

// With 16 MiB of pool, a caller stops 512 KiB ahead: 2048 short messages.
func TestFloodStopsTwoWindowsAheadOfItsReceiver(t *testing.T) {
	const count, ahead = 10000, 2048
	for name, relieve := range map[string]func(*site) (*zcom.Program, int){
		"until that reads":        func(s *site) (*zcom.Program, int) { return s.app, 0 },
		"until that is displaced": func(s *site) (*zcom.Program, int) { return s.subscriber("NEXT", zcom.Primary()), ahead },
		"until that is deleted": func(s *site) (*zcom.Program, int) {
			next := s.subscriber("NEXT")
			rig.OK(s.t, s.app.Delete())
			return next, ahead
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{terminals: 2, settings: "Buffer-Pool 16M"})
			p, other := s.call(1), s.call(2)
			bystander := s.Open("")
			rig.OK(t, bystander.Subscribe(s.addr(2), zcom.Primary()))
			flood := p.flood(count, 10)
			s.until("it is held back", func() bool { return s.Stat(s.app.Addr()).Queued >= ahead })
			for range 10 {
				other.say("other")
				s.Read(bystander, "other")
			}
			rig.Equal(t, "queued", s.Stat(s.app.Addr()).Queued, ahead)
			for reader, n := relieve(s); n < count; n++ {
				rig.Equal(t, "the input", string(s.next(reader).Data), text(n, 10))
			}
			rig.OK(t, flood.Wait())
		})
	}
}
