package crashtest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

const transmitLimit = 6

var siteAnswers = fmt.Sprintf(`TTGEN
Configuration
Buffer-Pool 1M
Program-ZLU 16
Terminal-ZLU 8
Logical-Term 8
Physical-Term 6
Logical-Size 64
Spare-Ports 2
Transmit-Limit %d
Interface-Definition
LOOPBACK 0
TCP 1
Port-Definition
Port 0:0
Port 0:1
Terminal-Definition
Term 1  0:0 LOOP.TERM 0 0 1 0 0 0 0 "For traffic"
Term 2  0:1 LOOP.TERM 0 0 1 0 0 0 0 "For changes"
Pterm   0:1 LOOP.TERM 0 0
Lterm 3     LOOP.TERM 03  1 0 0 0 0 "In a group"
Lterm 4     LOOP.TERM 04  1 0 0 0 0 "In the same"
End$
`, transmitLimit)

// A site is a world whose system has terminals. Each scenario adds the parts that
// it needs, and each part adds its own checks.
type site struct {
	*world
	monitor *monitor // Ours, while it runs.
}

func onSite(play func(*site, fill)) func(*world, fill) {
	return func(w *world, f fill) {
		config, _, err := ttgen.Compile("site.answ", []byte(siteAnswers))
		w.must(err)
		play(newSite(w, config), f)
	}
}

func newSite(w *world, config *tables.Block) *site {
	at, err := queue.Locate(w.system)
	w.must(err)
	w.must(ldm.Create(at, config, shm.Private))
	w.begin()
	w.quiet = false
	return &site{world: w}
}

func (s *site) lookup(name string) zcom.Addr {
	s.t.Helper()
	addr, err := s.sys.Lookup(s.ctx, name)
	s.must(err)
	return addr
}

func (s *site) subscribe(name string, source zcom.Addr, opts ...zcom.SubscribeOption) {
	p := s.open(name)
	s.must(errors.Join(p.Subscribe(source, opts...), p.Close()))
}

// each shows use all that p has queued.
func (s *site) each(p *zcom.Program, use func(*zcom.Message)) {
	s.t.Helper()
	for {
		in, err := p.TryRead()
		if errors.Is(err, zcom.ErrEmpty) {
			return
		}
		s.must(err)
		use(in)
	}
}

func (s *site) parse(in *zcom.Message) message {
	s.t.Helper()
	m, err := parse(in.Data)
	s.must(err)
	return m
}

// A monitor is the part of zmon that serves terminals.
type monitor struct {
	core    *ldm.Attachment
	gateway *gateway.Gateway
	cancel  context.CancelFunc
	ended   chan error
}

func startMonitor(system string) (*monitor, error) {
	at, err := queue.Locate(system)
	if err != nil {
		return nil, err
	}
	m := &monitor{ended: make(chan error, 1)}
	if m.core, err = ldm.Attach(at); err != nil {
		return nil, err
	}
	if err = m.core.Assume(queue.Monitor); err == nil {
		m.gateway, err = gateway.Open(m.core, gateway.Options{})
	}
	if err != nil {
		return nil, errors.Join(err, m.core.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	m.cancel = cancel
	go func() { m.ended <- m.gateway.Run(ctx) }()
	return m, nil
}

func (m *monitor) close() error {
	m.cancel()
	err := <-m.ended
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	m.gateway.Close()
	return errors.Join(err, m.core.Close())
}

// serveTerminals makes us the monitor, if we are not.
func (s *site) serveTerminals() {
	s.t.Helper()
	if s.monitor == nil {
		var err error
		s.monitor, err = startMonitor(s.system)
		s.must(err)
		s.t.Cleanup(s.resign)
	}
}

func (s *site) resign() {
	if m := s.monitor; m != nil {
		s.monitor = nil
		s.must(m.close())
	}
}

// switchPort opens or shuts the port of terminal 1. While it is shut, output is parked.
func (s *site) switchPort(open bool) {
	s.t.Helper()
	s.must(s.sys.SetPort(s.ctx, zcom.PortConfig{Disabled: !open}))
}

// served reports whether terminal 1's output is counted rightly, and has gone as far as it can.
func served(core *ldm.Attachment) (bool, error) {
	port, err := core.Terminals.Port(0, 0)
	addr, notFound := core.Lookup("1")
	t, unread := core.Terminal(addr)
	return t.Queued == int(t.PTT.PTTXQA.QNMSG) && (t.Queued == 0 || terminal.ConfigOf(&port).Disabled), errors.Join(err, notFound, unread)
}

func (s *site) awaitServed() {
	s.t.Helper()
	child.Until(s.t, "the output has been served", func() bool {
		done, err := served(s.core)
		s.must(err)
		return done
	})
}

// obeyOnSite carries out the orders that need a site.
func (v *victim) obeyOnSite(ctx context.Context, o order) (err error) {
	switch o.Do {
	case "monitor":
		if v.monitor, err = startMonitor(v.system); err != nil {
			return err
		}
		fallthrough
	case "serve":
		return poll(func() (bool, error) { return served(v.monitor.core) })
	case "connect":
		return poll(func() (bool, error) {
			addr, notFound := v.monitor.core.Lookup(o.Name)
			t, err := v.monitor.core.Terminal(addr)
			return t.Up, errors.Join(notFound, err)
		})
	case "await":
		return poll(func() (bool, error) { return o.Cue.met(v.monitor.core) })
	case "resign":
		return v.monitor.close()
	case "standIn":
		return standIn(ctx, v.system)
	case "commit":
		return v.commit(ctx, o.Deal)
	case "timetable":
		c, err := startClerk(v.system)
		if err != nil {
			return err
		}
		return errors.Join(poll(c.idle), c.close())
	case "change":
		return changes[o.Name].make(changer{ctx, v.sys, v.program})
	}
	return fmt.Errorf("unknown order %q", o.Do)
}

// poll is child.Until for the victim, whose parent sees to the time limit.
func poll(done func() (bool, error)) error {
	for pace := time.Tick(200 * time.Microsecond); ; <-pace {
		if ok, err := done(); ok || err != nil {
			return err
		}
	}
}
