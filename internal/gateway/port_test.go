package gateway_test

import (
	"fmt"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestCallerGetsLowestFreeTerminal(t *testing.T) {
	s := serve(t, plan{terminals: 4})
	s.control(2, zcom.RequestDisable)
	first, third := s.call(1), s.call(3)
	s.leave(1, first)
	s.control(2, zcom.RequestEnable)
	s.until("the end of the first call has been dealt with", func() bool { return s.gateway.Vacant(1) })
	for zlu, p := range map[int]*peer{1: s.call(1), 2: s.call(2), 3: third, 4: s.call(4)} {
		p.say(fmt.Sprint("from ", zlu))
		s.reply(s.input(zlu, fmt.Sprint("from ", zlu)), fmt.Sprint("to ", zlu))
		p.hear(fmt.Sprint("to ", zlu))
	}
}

func TestPeerGetsItsOwnTerminalsAndNoOther(t *testing.T) {
	s := serve(t, plan{terminals: 2, more: term(10, "0:0") + "Peer \"127.0.9.0/24\"\n" + term(11, "0:0") + "Peer \"127.0.9.7\"\n"})
	s.call(1)
	for _, zlu := range []int{11, 10} { // The narrowest first.
		p := dialFrom(t, "127.0.9.7", s.address)
		s.status(zlu, up)
		rig.Equal(t, "the terminal's peer", s.terminal(zlu).Peer.String(), p.LocalAddr().String())
	}
	dialFrom(t, "127.0.9.8", s.address).ended()
	rig.Equal(t, "callers refused", s.port(0, 0).Refused, 1)
	s.call(2)
}

func TestCallerWaitsForATerminalThatIsJustEnding(t *testing.T) {
	s := serve(t, plan{})
	s.gateway.SetPatience(child.Patience, 0)
	first, second := s.call(1), dial(t, s.address)
	second.say("early")
	s.leave(1, first)
	s.status(1, up)
	s.input(1, "early")
}

func TestEveryCallIsAnnouncedUpAndThenDown(t *testing.T) {
	s := serve(t, plan{})
	s.gateway.SetPatience(child.Patience, 0)
	for range 100 {
		rig.OK(t, dial(t, s.address).Close())
		s.status(1, up)
		s.status(1, down+disconnected)
	}
}

func TestTablesTellTheTruth(t *testing.T) {
	t.Parallel()
	s := build(t, plan{terminals: 2})
	type states struct {
		iface                  tables.InterfaceState
		port                   tables.PortState
		connected, connections uint32
		up                     bool
	}
	look := func() states {
		port := s.port(0, 0)
		return states{s.tables().Interfaces[0].State, port.State, port.Connected, port.Connections, s.terminal(1).Up}
	}
	rig.Equal(t, "at first", look(), states{tables.InterfaceNotStarted, tables.PortStopped, 0, 0, false})
	s.start()
	rig.Equal(t, "once started", look(), states{tables.InterfaceRunning, tables.PortUp, 0, 0, false})
	p := s.call(1)
	s.settle()
	rig.Equal(t, "with a caller", look(), states{tables.InterfaceRunning, tables.PortUp, 1, 1, true})

	p.say("a", "b")
	s.input(1, "a")
	s.input(1, "b")
	s.send(1, "c", waiting)
	s.send(1, "d", waiting, zcom.LowPriority())
	s.send(1, "e", waiting)
	rig.Fails(t, s.app.Control(s.Ctx, s.addr(1), zcom.RequestControl, []byte("?"), waiting), zcom.ErrUnavailable, "status 24")
	ptt := s.terminal(1).PTT
	rig.Equal(t, "received, sent, errors", [...]uint32{ptt.PTRXCT, ptt.PTTXCT, ptt.PTERCT}, [...]uint32{2, 3, 1})
	rig.Equal(t, "ever queued, high and low", [...]uint32{ptt.PTTXQA.QTMSG, ptt.PTTXQB.QTMSG}, [...]uint32{3, 1})

	s.leave(1, p)
	rig.Equal(t, "after the call", look(), states{tables.InterfaceRunning, tables.PortUp, 0, 1, false})
	rig.Equal(t, "it has a peer", s.terminal(1).Peer.IsValid(), false)
	s.send(2, "x")
	s.send(2, "y")
	s.settle()
	rig.Equal(t, "waiting", [...]int{s.terminal(2).Queued, int(s.terminal(2).PTT.PTTXQA.QNMSG)}, [...]int{2, 2})

	s.until("the terminal is free", func() bool { return s.gateway.Vacant(1) })
	p = s.call(1)
	s.stop()
	p.ended()
	s.status(1, down+driverEnded)
	rig.Equal(t, "once stopped", look(), states{tables.InterfaceNotStarted, tables.PortStopped, 0, 2, false})
}

func TestFramings(t *testing.T) {
	for framing, width := range widths {
		t.Run(framing, func(t *testing.T) {
			s := serve(t, plan{options: "Framing=" + framing})
			p, messages := s.call(1), []string{"a", "", text(1, 513), text(2, 65535), "z"}
			if p.width = width; width > 0 {
				messages = append(messages, "\x00\r\n\xff\xf1")
			}
			p.say(messages...) // Joined,
			for _, b := range p.frame("bit by bit") {
				p.write(string([]byte{b})) // and split.
			}
			messages = append(messages, "bit by bit")
			for _, want := range messages {
				s.reply(s.input(1, want), want)
			}
			p.hear(messages...)
			rig.Fails(t, s.app.Send(s.Ctx, s.addr(1), make([]byte, 65536)), zcom.ErrTooLarge)
		})
	}
}

func TestOutputEndsAsTheLastLineDid(t *testing.T) {
	s := serve(t, plan{})
	p := s.call(1)
	p.write("a\r\n")
	s.reply(s.input(1, "a"), "b\nc")
	p.hear("b", "c\r")
	p.write("d\n")
	s.reply(s.input(1, "d"), "e")
	p.hear("e")
}

func TestConnectGivesEachTerminalAConnection(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true, terminals: 3, options: "Framing=len2"})
	rig.OK(t, s.app.Control(s.Ctx, s.addr(3), zcom.RequestDisable, nil))
	s.send(1, "one")
	s.send(2, "two")
	s.start()
	s.until("the port is down", func() bool { return s.port(0, 0).State == tables.PortDown })
	s.settle()
	port := s.port(0, 0)
	rig.Mentions(t, tables.Text(port.Problem[:]), "refused")

	l := listen(t, s.address)
	for _, want := range []string{"one", "two"} {
		p := accept(t, l)
		p.width = 2
		p.hear(want)
	}
	s.until("the port is up", func() bool { return s.port(0, 0).State == tables.PortUp })
	s.settle()
	port = s.port(0, 0)
	rig.Equal(t, "the problem", tables.Text(port.Problem[:]), "")
	rig.Equal(t, "connections", port.Connected, 2)
	rig.Equal(t, "remarks", len(s.said("being retried")), 1)

	s.control(3, zcom.RequestEnable)
	s.send(3, "three")
	p := accept(t, l)
	p.width = 2
	p.hear("three")
}

func TestConnectBacksOffFromConnectionsThatDoNotLast(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true})
	l := listen(t, s.address)
	began := time.Now()
	s.start()
	p := accept(t, l)
	for least := 50 * time.Millisecond; least <= 400*time.Millisecond; least *= 2 {
		s.status(1, up)
		dropped := time.Now()
		s.leave(1, p)
		if time.Since(began) > time.Second {
			t.Skip("this machine is so busy that the connection lasted")
		}
		if p = accept(t, l); time.Since(dropped) < least {
			t.Fatalf("it called again after %v, want at least %v", time.Since(dropped), least)
		}
		began = dropped.Add(least)
	}
}

func TestLoopback(t *testing.T) {
	s := serve(t, plan{})
	s.until("it is up", func() bool { return s.terminal(loop).Up })
	for n := range 500 {
		s.send(loop, text(n, n*7))
	}
	s.send(loop, text(0, 65535))
	for n := range 500 { // No status comes first.
		s.input(loop, text(n, n*7))
	}
	s.input(loop, text(0, 65535))

	s.control(loop, zcom.RequestClear)
	s.send(loop, "again")
	s.input(loop, "again")
}

func TestCardsAreServedOnlyByLoopback(t *testing.T) {
	s := serve(t, plan{card: true})
	rig.Equal(t, "the card's state", s.tables().Interfaces[2].State, tables.InterfaceUnavailable)
	rig.Fails(t, s.app.Send(s.Ctx, s.addr(800), nil), zcom.ErrUnavailable, "--loopback")
	s.stop()
	s.startWith(gateway.Options{Loopback: true})
	rig.Equal(t, "the card's state", s.tables().Interfaces[2].State, tables.InterfaceRunning)
	s.send(800, "a")
	s.input(800, "a")
}

func TestAddressInUseIsNamedWithItsLine(t *testing.T) {
	t.Parallel()
	s := build(t, plan{})
	l := listen(t, s.address)
	_, _, err := openGateway(s.At, gateway.Options{})
	rig.Fails(t, err, syscall.EADDRINUSE, "rig.answ:9: port 0:0", s.address, "end what is using")
	rig.OK(t, l.Close())
	s.start().call(1)
}

func TestFailedStartConnectsNothing(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true, ports: "Port 0:1 Listen \"" + listen(t, rig.FreeAddress(t)).Addr().String() + "\""})
	listen(t, s.address)
	for range 20 {
		_, _, err := openGateway(s.At, gateway.Options{})
		rig.Fails(t, err, syscall.EADDRINUSE, "port 0:1")
	}
	rig.Equal(t, "connections", s.port(0, 0).Connections+s.port(1, 0).Connections, 0)
	s.Drain(s.app)
}

// A host that answers each message before it reads the next stops reading if we do.
func TestLongOutputToOneWhoAnswersEachMessage(t *testing.T) {
	for name, connect := range map[string]bool{"Listen": false, "Connect": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const count, size = 1000, 20000
			s := build(t, plan{connect: connect})
			var p *peer
			if connect {
				l := listen(t, s.address)
				s.start()
				p = accept(t, l)
				s.status(1, up)
			} else {
				p = s.start().call(1)
			}
			rig.OK(t, p.Conn.(*net.TCPConn).SetWriteBuffer(64<<10))
			to := s.addr(1)
			sender := rig.Go(t, func() (err error) {
				for n := 0; n < count && err == nil; n++ {
					err = s.app.Send(s.Ctx, to, []byte(text(n, size)))
				}
				return err
			})
			s.until("much is waiting", func() bool { return s.terminal(1).Queued > 60 })
			rig.Go(t, func() error { _, err := io.Copy(p, p.in); return err })
			for n := range count {
				s.input(1, text(n, size))
			}
			rig.OK(t, sender.Wait())
		})
	}
}
