package crashtest

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
)

// An echo is the receiver of terminal 1, which returns what it is sent.
type echo struct {
	*site
	terminal zcom.Addr
	p        *zcom.Program
	last     message
	repeats  int // Allowed: one for each monitor that was killed.
}

// addEcho makes terminal 1 the peer's route.
func (s *site) addEcho() *echo {
	e := &echo{site: s, terminal: s.lookup("1"), p: s.open("ECHO")}
	s.route = route{e.terminal, 1}
	s.must(e.p.Subscribe(e.terminal, zcom.Primary()))
	s.whileStopped = append(s.whileStopped, func() {
		if err := e.probe(); !errors.Is(err, zcom.ErrUnavailable) { // A scenario may have disabled it.
			s.must(err)
		}
		if s.monitor != nil {
			child.Until(s.t, "the probe has come back", func() bool { e.read(); return s.settled(terminalProbe) })
		}
	})
	s.afterwards = append(s.afterwards, e.finish)
	return e
}

func (e *echo) probe() error {
	return e.trySend(route{to: e.terminal}, terminalProbe, small, zcom.Never)
}

func (e *echo) describe() zcom.Terminal {
	t, err := e.sys.Terminal(e.terminal)
	e.must(err)
	return t
}

// finish checks that Transmit-Limit is exact once a monitor has run, and has all output returned.
func (e *echo) finish() {
	if t := e.describe(); e.monitor == nil && (t.Up || t.PTT.PTTXQC.QNMSG != 0) {
		e.t.Errorf("with no monitor, the terminal is up (%v) or has %d messages with its driver", t.Up, t.PTT.PTTXQC.QNMSG)
	}
	e.switchPort(false)
	e.serveTerminals()
	child.Until(e.t, "the terminal is down", func() bool { return !e.describe().Up })
	e.awaitServed()
	for range transmitLimit - e.describe().Queued {
		e.must(e.probe())
	}
	if err := e.probe(); !errors.Is(err, zcom.ErrFull) {
		e.t.Errorf("a send over Transmit-Limit = %v, want ErrFull", err)
	}
	e.switchPort(true)
	e.awaitServed()
	e.resign()
	e.read()
	e.must(e.p.Delete())
}

func (e *echo) read() {
	e.each(e.p, func(in *zcom.Message) {
		m := e.parse(in)
		if m == e.last && e.repeats > 0 {
			e.repeats--
			return
		}
		e.last = m
		e.arrive("ECHO", m, false, false)
		e.note(m, func(r *record) { r.consumed = true })
	})
}

func transmit(size int) order { return order{Do: "send", Name: "1", Message: message{Size: size}} }

// transmitting has the victim send to a terminal. With an empty lane the monitor is running.
func transmitting(s *site, f fill) {
	s.addEcho()
	v := s.victim
	v.each(do("attach"), do("open"))
	if f != empty {
		v.each(transmit(tiny), transmit(tiny))
	}
	if f != full {
		s.serveTerminals()
		s.awaitServed()
		letLapAge()
	}
	v.arm(s.trial)
	v.each(transmit(tiny), transmit(large))
}

// monitoring has the victim serve what prepare leaves, and resign.
func monitoring(prepare func(*echo)) func(*world, fill) {
	return onSite(func(s *site, _ fill) {
		e := s.addEcho()
		prepare(e)
		s.victim.arm(s.trial)
		s.victim.each(do("monitor"), do("resign"))
		if s.victim.dead {
			e.repeats++
		}
	})
}

func (e *echo) queueOutput() {
	e.send(tiny, zcom.Never)
	e.send(large, zcom.AlwaysWithData)
}

func (e *echo) control(request zcom.Request) { e.must(e.peer.Control(e.ctx, e.terminal, request, nil)) }

// deadMonitor leaves output half served by a monitor that died the nth time that it came to point.
func deadMonitor(point string, nth int) func(*echo) {
	return func(e *echo) {
		e.send(large, zcom.AlwaysWithData)
		nthCorpse(e.world, point, nth, nil, do("monitor"))
		e.repeats++
	}
}

// connecting has the victim serve a TCP connection, whose receiver must hear that
// it is down if it has heard that it is up.
func connecting(s *site, _ fill) {
	listener, err := net.Listen("tcp", "127.0.0.1:0") // Its backlog takes the call.
	s.must(err)
	s.t.Cleanup(func() { s.must(listener.Close()) })
	port := zcom.PortConfig{Interface: 1, Connect: listener.Addr().String()}
	s.must(s.sys.SetPort(s.ctx, port))
	host, err := s.sys.AddTerminal(s.ctx, zcom.TerminalConfig{ZLU: 8, Interface: 1})
	s.must(err)
	p := s.open("STATUS")
	s.must(p.Subscribe(host, zcom.Primary()))
	s.afterwards = append(s.afterwards, func() {
		port.Disabled = true
		s.must(s.sys.SetPort(s.ctx, port))
		s.serveTerminals()
		s.resign() // It first announces what its predecessor had not.
		up, heard := false, 0
		s.each(p, func(in *zcom.Message) {
			if in.Type != zcom.TypeStatus || up && in.Status == 0 {
				s.t.Errorf("message %d has type %d and status %d", heard, in.Type, in.Status)
			}
			up, heard = in.Status == 0, heard+1
		})
		if up || heard == 0 && !s.struck {
			s.t.Errorf("after %d statuses, the receiver has not heard that the terminal is down", heard)
		}
		s.must(p.Delete())
	})
	s.victim.arm(s.trial)
	s.victim.each(do("monitor"), with("connect", "8"), do("resign"))
}

// standIn has the victim stand in for a sleeping reader of its own, as a monitor does for its dispatcher.
func standIn(ctx context.Context, system string) (err error) {
	core, err := attachOrCreate(system)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, core.Close()) }()
	p, err := core.Open("", queue.OpenOptions{})
	if err != nil {
		return err
	}
	rc, err := p.Receiver()
	if err != nil {
		return err
	}
	rc.AllowStandIns()
	ctx, cancel := context.WithCancel(ctx)
	var sleeper sync.WaitGroup
	defer sleeper.Wait()
	defer cancel()
	sleeper.Go(func() { _ = rc.Await(ctx, nil, func() error { return errs.Empty }) }) // It ends with ctx.
	return poll(func() (asked bool, _ error) {
		rc.StandIn(func() bool { asked = true; return false }, nil)
		return asked, nil
	})
}

var outputScenarios = []scenario{
	{"transmit", everyFill, onSite(transmitting)},
	{"serve output", once, monitoring((*echo).queueOutput)},
	{"park output", once, monitoring(func(e *echo) {
		e.switchPort(false)
		e.queueOutput()
	})},
	{"fail output", once, monitoring(func(e *echo) {
		e.switchPort(false)
		e.send(large, zcom.AlwaysWithData) // It fails in a parcel,
		e.control(zcom.RequestClear)
		e.control(zcom.RequestDisable)
		e.send(large, zcom.AlwaysWithData) // and this in its lane.
		e.control(zcom.RequestEnable)
	})},
	{"connect", once, onSite(connecting)},
	{"stand in", once, simply(nil, do("standIn"))},

	{"recount after a sender", once, monitoring(func(e *echo) {
		e.switchPort(false)
		corpse(e.world, "output.counted", []order{do("attach"), do("open"), transmit(small)}, transmit(large))
	})},
	{"succeed a monitor that was parking", once, monitoring(deadMonitor("parcel.made", 1))},
	{"succeed a monitor that was responding", once, monitoring(deadMonitor("send.committed", 2))},
}
