package gateway_test

import (
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

const spares = "Terminal-ZLU 950\nLogical-Term 10\nPhysical-Term 10"

// addPort adds a Listen port, and returns its address.
func (s *site) addPort(number int, keep bool) string {
	s.t.Helper()
	c := zcom.PortConfig{Number: number, Listen: rig.FreeAddress(s.t)}
	if keep {
		c.OnDrop = "keep"
	}
	rig.OK(s.t, s.Sys.SetPort(s.Ctx, c))
	return c.Listen
}

func (s *site) addTerminal(c zcom.TerminalConfig) zcom.Addr {
	s.t.Helper()
	addr, err := s.Sys.AddTerminal(s.Ctx, c)
	rig.OK(s.t, err)
	rig.OK(s.t, s.app.Subscribe(addr, zcom.Primary()))
	return addr
}

func TestReconfigurationWhileTrafficFlows(t *testing.T) {
	s := serve(t, plan{settings: spares})
	s.gateway.SetPatience(time.Hour, 0)
	s.echo()
	goesOn := dial(t, s.address).chatter()
	for range 10 {
		first := s.addPort(1, false)
		addr := s.addTerminal(zcom.TerminalConfig{Port: 1})
		p := dial(t, first)
		p.ask("added")

		rig.OK(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Number: 1, Listen: first, OnDrop: "keep", Limit: 5000}))
		p.ask("its connection stays")
		rig.OK(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Number: 1, Listen: first, Framing: "len2"}))
		p.ended()
		p = dial(t, first)
		p.width = 2
		p.ask("changed")

		rig.OK(t, s.Sys.MoveTerminal(s.Ctx, addr, 0, 0))
		p.ended()
		p = dial(t, s.address)
		p.ask("moved")
		flood := p.flood(1<<30, 100)
		p.hear(text(0, 100))
		rig.OK(t, s.Sys.DeleteTerminal(s.Ctx, addr))
		_, err := io.Copy(io.Discard, p.in)
		rig.OK(t, err)
		p.reset()
		_ = flood.Wait() // It ends with the connection.
		goesOn()
	}
	s.until("only the bystander is connected", func() bool { return s.port(0, 0).Connected == 1 && s.port(0, 1).Connected == 0 })
	rig.Equal(t, "connections", [...]uint32{s.port(0, 0).Connections, s.port(0, 1).Connections}, [...]uint32{11, 20})
}

func TestDeletedTerminalsOutputNeverReachesItsSuccessor(t *testing.T) {
	s := serve(t, plan{settings: spares, options: "On-Drop=keep"})
	s.gateway.SetPatience(time.Hour, 0)
	old := s.addr(1)
	s.call(1)
	s.stall(1)
	s.send(1, "last", zcom.Respond(zcom.OnFailureWithData))
	rig.OK(t, s.Sys.DeleteTerminal(s.Ctx, old))
	s.expect(s.app, notice{zcom.TypeCompletion, old, deleted, "last"})
	rig.Fails(t, s.app.Send(s.Ctx, old, nil), zcom.ErrStale)
	s.addTerminal(zcom.TerminalConfig{ZLU: 1})
	p := s.call(1)
	s.send(1, "fresh")
	p.hear("fresh")
}

func TestMoveToAPortThatKeepsLeavesTheLastCallersOutput(t *testing.T) {
	s := serve(t, plan{})
	s.gateway.SetPatience(time.Hour, 0)
	address := s.addPort(1, true)
	s.call(1).say("question")
	m := s.input(1, "question")
	s.stall(1)
	rig.OK(t, s.Sys.MoveTerminal(s.Ctx, s.addr(1), 0, 1))
	s.status(1, down+disconnected)
	s.reply(m, "late reply")
	s.send(1, "fresh")
	dial(t, address).hear("fresh")
}

func TestPortThatBeginsToDiscardFailsWhatItKept(t *testing.T) {
	s := serve(t, plan{options: "On-Drop=keep"})
	p := s.call(1)
	s.stall(1)
	s.leave(1, p)
	s.send(1, "for whoever comes")
	s.changePort(func(c *zcom.PortConfig) { c.OnDrop = "discard" })
	s.call(1).hear("for whoever comes")
}

func TestWaitingOutputMovesWithItsTerminal(t *testing.T) {
	s := serve(t, plan{})
	s.send(1, "a")
	rig.OK(t, s.Sys.MoveTerminal(s.Ctx, s.addr(1), 1, 0))
	s.input(1, "a")
	host := listen(t, rig.FreeAddress(t))
	rig.OK(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Number: 1, Connect: host.Addr().String()}))
	rig.OK(t, s.Sys.MoveTerminal(s.Ctx, s.addr(1), 0, 1))
	s.send(1, "b")
	accept(t, host).hear("b")
}

func TestAddedTerminalCanBeKeptForAPeer(t *testing.T) {
	s := serve(t, plan{settings: spares})
	s.addTerminal(zcom.TerminalConfig{ZLU: 7, Peer: netip.MustParsePrefix("127.0.9.0/24")})
	dialFrom(t, "127.0.9.1", s.address)
	s.status(7, up)
}

func TestDisabledPortLetsGoOfItsAddress(t *testing.T) {
	s := serve(t, plan{})
	s.gateway.SetPatience(time.Hour, 0)
	p := s.call(1)
	rig.OK(t, s.app.SetLimit(0)) // The change does not wait for the receiver.
	p.say("no room")
	s.changePort(func(c *zcom.PortConfig) { c.Disabled = true })
	p.ended()
	rig.Equal(t, "its state", s.port(0, 0).State, tables.PortStopped)
	_, err := net.Dial("tcp", s.address)
	rig.Fails(t, err, syscall.ECONNREFUSED)
	rig.OK(t, s.app.SetLimit(10))
	s.status(1, down+disconnected)
	s.changePort(func(c *zcom.PortConfig) { c.Disabled = false })
	s.call(1)
}

func TestPortThatCannotBeOpenedIsRetried(t *testing.T) {
	s := serve(t, plan{})
	squatter := listen(t, rig.FreeAddress(t))
	s.address = squatter.Addr().String()
	rig.Fails(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Listen: s.address}), zcom.ErrUnavailable, "in use")
	s.stop()
	s.start() // The answer file is not to blame, so this does not stop the start.
	rig.Equal(t, "its state", s.port(0, 0).State, tables.PortDown)
	rig.OK(t, squatter.Close())
	s.until("it is up", func() bool { return s.port(0, 0).State == tables.PortUp })
	s.call(1)
}
