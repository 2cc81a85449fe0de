package gateway_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// trickle writes a piece at a time for as long as the connection lasts.
func trickle(p *peer, first, piece string) {
	p.write(first)
	for err := error(nil); err == nil; _, err = io.WriteString(p, piece) {
		time.Sleep(20 * time.Millisecond)
	}
}

func TestBadCallerCostsOnlyItsOwnConnection(t *testing.T) {
	t.Parallel()
	writing := func(stream string) func(*peer) {
		return func(p *peer) { _, _ = io.WriteString(p, stream) } // It may be dropped before the end.
	}
	for _, c := range []struct {
		name, framing string
		timeout       string
		offend        func(*peer)
		status        int
		remark        string
		delivers      bool // Some of its input is good.
	}{
		{"long line", "line", "", writing(text(0, 65536) + "\n"), tooLong, "over 65535", false},
		{"endless line", "line", "", writing(text(0, 1<<20)), tooLong, "over 65535", false},
		{"endless telnet command", "line", "", writing("\xff\xfa" + text(0, 2000)), tooLong, "over 65535", false},
		{"long len4", "len4", "", writing("\x00\x01\x00\x00"), tooLong, "over 65535", false},
		{"unended line", "line", "", func(p *peer) { p.write("abc"); p.closeWrite() }, cutShort, "middle of a frame", false},
		{"short len2", "len2", "", func(p *peer) { p.write("\x00\x05abc"); p.closeWrite() }, cutShort, "middle of a frame", false},
		{"reset in a frame", "len4", "", func(p *peer) {
			p.write(string(p.frame("whole")) + "\x00\x00")
			p.hear("whole")
			p.reset()
		}, cutShort, "middle of a frame", true},
		{"silent in a frame", "len2", "Timeout=1", writing("\x00"), timedOut, "not completed", false},
		{"trickling", "line", "Timeout=1", func(p *peer) { trickle(p, "", "x") }, timedOut, "not completed", false},
		{"trickling commands in a line", "line", "Timeout=1", func(p *peer) { trickle(p, "x", "\xff\xf1") }, timedOut, "not completed", true},
		{"never reading", "line", "Timeout=1", func(p *peer) { _ = p.flood(1<<30, 1000).Wait() }, timedOut, "took no output", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := serve(t, plan{terminals: 3, options: "Framing=" + c.framing + " " + c.timeout})
			ends := s.echo()
			call := func() *peer {
				p := dial(t, s.address)
				p.width = widths[c.framing]
				return p
			}
			goesOn := call().chatter()
			for range 2 {
				p := call()
				p.ask("good")
				c.offend(p)
				rig.Equal(t, "the status", receive(t, ends), down+c.status)
				goesOn()
			}
			rig.Equal(t, "faults", s.port(0, 0).Faults, 2)
			rig.Equal(t, "remarks", len(s.said("")), 1)
			rig.Mentions(t, s.said("")[0], "port 0:0", "terminal 2", "127.0.0.1", c.remark)
			second, third := s.terminal(2).PTT, s.terminal(3).PTT
			if !c.delivers {
				rig.Equal(t, "received", second.PTRXCT+third.PTRXCT, 2)
				rig.Equal(t, "errors", second.PTERCT+third.PTERCT, 2)
			}
			call().ask("the terminal is good again")
		})
	}
}

func TestSurplusCallersAreRefused(t *testing.T) {
	s := serve(t, plan{})
	s.echo()
	goesOn := dial(t, s.address).chatter()
	var surplus []*peer
	for range 100 {
		surplus = append(surplus, dial(t, s.address))
	}
	goesOn()
	for _, p := range surplus {
		p.ended()
	}
	goesOn()
	port := s.port(0, 0)
	rig.Equal(t, "refused, connections, faults", [...]uint32{port.Refused, port.Connections, port.Faults}, [...]uint32{100, 1, 0})
	rig.Equal(t, "remarks", len(s.said("")), 1)
	rig.Mentions(t, s.said("")[0], "refused", "no terminal is free")
}

func TestCallerWhoNeverReadsIsHeldBackAndHoldsUpNobody(t *testing.T) {
	for _, size := range []int{10, 30000} {
		t.Run(text(size, 0), func(t *testing.T) {
			s := serve(t, plan{terminals: 2, settings: "Buffer-Pool 16M"})
			ends := s.echo()
			goesOn := dial(t, s.address).chatter()
			p := dial(t, s.address)
			flood := p.flood(1<<30, size)
			pile := func() uint32 { return s.terminal(2).PTT.PTTXQA.QBYTES }
			s.until("its output piles up", func() bool { return pile() > 1<<20-64<<10 })
			for range 10 {
				goesOn()
			}
			if pile() > 2<<20 {
				t.Errorf("%d bytes are waiting", pile())
			}
			for n := range 4 << 20 / max(size, 256) { // Nothing was lost.
				p.hear(text(n, size))
			}
			p.reset()
			_ = flood.Wait() // It can only fail.
			receive(t, ends)
			goesOn()
		})
	}
}

func TestTimeoutSparesTheIdleAndTheHeldBack(t *testing.T) {
	s := serve(t, plan{terminals: 4, options: "Timeout=1"})
	idle, held, commanding := s.call(1), s.call(2), s.call(3)
	idle.say("first")
	s.input(1, "first")
	s.control(2, zcom.RequestDeactivate)
	held.write("whole\n" + strings.Repeat("x", 30000) + "\n") // A read ends inside the second.
	s.control(3, zcom.RequestDeactivate)
	commanding.write(strings.Repeat("y", 20000) + "\xff\xf1" + strings.Repeat("y", 20000) + "\n")

	for range 2 { // These are the clock.
		s.until("the terminal is free", func() bool { return s.gateway.Vacant(4) })
		s.call(4).write("begun")
		s.status(4, down+timedOut)
	}
	idle.say("still here")
	s.input(1, "still here")
	s.control(2, zcom.RequestActivate)
	s.input(2, "whole")
	s.input(2, strings.Repeat("x", 30000))
	s.control(3, zcom.RequestActivate)
	s.input(3, strings.Repeat("y", 40000))
}
