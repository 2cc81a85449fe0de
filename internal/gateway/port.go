package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/driver"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

const (
	// graceTime is how long a caller waits for a terminal. One who has just hung up
	// and called again can arrive before the end of the old connection is seen.
	graceTime  = 250 * time.Millisecond
	reopenTime = time.Second
	quietTime  = time.Minute // Between two remarks of one kind about one port.
)

// A port is the driver.Board of one port.
type port struct {
	g        *Gateway
	record   *tables.Port // In the segment, for what drivers keep there.
	settings tables.Port  // A copy, for the rest.

	open      []*terminal // For any caller, by ZLU.
	kept      []*terminal // For certain peers, the narrowest first.
	busyBelow int         // No terminal of open before this is vacant.
	vacated   chan struct{}
	callers   int        // Waiting for a terminal.
	held      []*session // Waiting for the port's limit.

	stop     context.CancelFunc // Nil unless its driver is running, or being opened.
	stopped  chan struct{}
	remarked map[string]time.Time
}

func newPort(g *Gateway, index int) *port {
	p := &port{g: g, record: &g.x.Tables().Ports()[index], stopped: make(chan struct{}), remarked: map[string]time.Time{}}
	close(p.stopped)
	return p
}

func (p *port) name() string {
	name := fmt.Sprintf("port %d:%d", p.settings.Interface, p.settings.Number)
	if p.settings.Line == 0 {
		return name
	}
	return fmt.Sprintf("%s:%d: %s", tables.Text(p.settings.File[:]), p.settings.Line, name)
}

func (p *port) keeps() bool { return p.settings.Flags&tables.PortKeep != 0 || !p.remote() }

// remote reports whether its connections lead anywhere but back.
func (p *port) remote() bool {
	return p.settings.Kind == tables.PortListen || p.settings.Kind == tables.PortConnect
}

// configure takes new settings, and halts the driver if it has to be opened anew.
// The channel is closed when the port is ready for start.
func (p *port) configure(settings *tables.Port) <-chan struct{} {
	essentials := func(p *tables.Port) ldm.PortConfig {
		c := ldm.ConfigOf(p)
		c.OnDrop, c.Limit = "", 0
		return c
	}
	// One that could not be opened is tried again now. One that is only short of descriptors keeps its callers.
	unopened := p.settings.Kind == tables.PortListen && p.record.State == tables.PortDown && p.record.Connected == 0
	if unopened || essentials(settings) != essentials(&p.settings) {
		p.halt(ldm.StatusDisconnected)
	}
	p.settings = *settings
	p.release()
	if p.stop != nil {
		return closed
	}
	return p.stopped
}

var closed = func() chan struct{} { c := make(chan struct{}); close(c); return c }()

// halt ends the driver and its connections.
func (p *port) halt(status int16) {
	if p.stop == nil {
		return
	}
	p.stop()
	p.stop, p.record.State, p.record.Problem = nil, tables.PortStopped, [256]byte{}
	for _, t := range slices.Concat(p.open, p.kept) {
		if t.session != nil {
			t.session.hangUp(status)
		}
	}
}

// start opens the driver, unless it is running or not wanted. If that fails it
// goes on trying. It takes the lock itself.
func (p *port) start() error {
	g, ifts, settings := p.g, p.g.x.Tables().IFTs(), p.settings
	if p.stop != nil || settings.Flags&tables.PortDisabled != 0 || int(settings.Interface) >= len(ifts) || !g.serves(&ifts[settings.Interface]) {
		return nil
	}
	d, err := driver.Open(&settings)
	ctx, stop := context.WithCancel(g.life)
	stopped := make(chan struct{})
	g.mu.Lock()
	p.stop, p.stopped = stop, stopped
	if err == nil && settings.Kind != tables.PortConnect {
		p.record.State = tables.PortUp
	}
	g.mu.Unlock()
	failure := err
	g.running.Go(func() {
		defer close(stopped)
		for failure != nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(reopenTime):
			}
			d, failure = driver.Open(&settings)
		}
		select {
		case <-g.opened:
		case <-ctx.Done(): // Run then only gives back what Open took.
		}
		d.Run(ctx, p)
	})
	return err
}

func (p *port) add(t *terminal) {
	if t.peers.IsValid() && p.settings.Kind == tables.PortListen {
		p.kept = append(p.kept, t)
	} else {
		p.open = append(p.open, t)
	}
}

// arrange follows add.
func (p *port) arrange() {
	slices.SortFunc(p.open, func(a, b *terminal) int { return cmp.Compare(a.ZLU, b.ZLU) })
	slices.SortFunc(p.kept, func(a, b *terminal) int {
		return cmp.Or(cmp.Compare(b.peers.Bits(), a.peers.Bits()), cmp.Compare(a.ZLU, b.ZLU))
	})
	p.wake()
}

// vacate notes that t may have become vacant.
func (p *port) vacate(t *terminal) {
	i, _ := slices.BinarySearchFunc(p.open, t.ZLU, func(t *terminal, zlu uint16) int { return cmp.Compare(t.ZLU, zlu) })
	p.busyBelow = min(p.busyBelow, i)
	p.wake()
}

func (p *port) wake() {
	if p.vacated != nil {
		close(p.vacated)
		p.vacated = nil
	}
}

// choose returns the terminal for a peer, if that is vacant. A peer for which
// terminals are kept gets no other.
func (p *port) choose(peer netip.Addr) *terminal {
	known := false
	for _, t := range p.kept {
		if t.peers.Contains(peer) {
			if known = true; t.vacant() {
				return t
			}
		}
	}
	for ; !known && p.busyBelow < len(p.open); p.busyBelow++ {
		if t := p.open[p.busyBelow]; t.vacant() {
			return t
		}
	}
	return nil
}

// await returns a vacant terminal for peer, or else an error. It lets go of the lock while it waits.
func (p *port) await(ctx context.Context, peer netip.Addr, patience <-chan time.Time) (*terminal, error) {
	for {
		if t := p.choose(peer); t != nil && ctx.Err() == nil {
			return t, nil
		}
		if p.vacated == nil {
			p.vacated = make(chan struct{})
		}
		vacated := p.vacated
		p.callers++
		p.g.mu.Unlock()
		var err error
		select {
		case <-vacated:
		case <-patience:
			err = driver.ErrNoTerminal
		case <-ctx.Done():
			err = ctx.Err()
		}
		p.g.mu.Lock()
		if p.callers--; err != nil {
			return nil, err
		}
	}
}

func (p *port) AwaitVacancy(ctx context.Context) error {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	_, err := p.await(ctx, netip.Addr{}, nil)
	return err
}

func (p *port) Connect(ctx context.Context, peer netip.AddrPort, open func(driver.Session) driver.Conn) (driver.Session, error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	t, err := p.await(ctx, peer.Addr(), time.After(p.g.grace))
	if errors.Is(err, driver.ErrNoTerminal) && p.settings.Kind == tables.PortListen {
		p.record.Refused++
		p.remark("refusal", fmt.Sprintf("refused %v, for %v; define more, or end a connection", peer, err))
	}
	if err != nil {
		return nil, err
	}
	return p.g.connect(t, peer, open), nil
}

func (p *port) Report(problem error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	switch {
	case p.stop == nil:
	case problem == nil:
		p.record.State, p.record.Problem = tables.PortUp, [256]byte{}
	default:
		if p.record.State != tables.PortDown {
			p.remark("down", fmt.Sprintf("down, and being retried: %v", problem))
		}
		tables.SetText(p.record.Problem[:], problem.Error())
		p.record.State = tables.PortDown
	}
}

func (p *port) Fault(peer netip.AddrPort, why error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	p.record.Faults++
	p.remark("handshake", fmt.Sprintf("dropped %v: %v", peer, why))
}

// remark says something, unless the like has been said lately. The counters have the rest.
func (p *port) remark(kind, text string) {
	if last, said := p.remarked[kind]; !said || time.Since(last) > quietTime {
		p.remarked[kind] = time.Now()
		p.g.Remark(p.name() + ": " + text)
	}
}

// release lets the sessions that were waiting for the port's limit try again, in turn.
func (p *port) release() {
	held := p.held
	p.held = nil
	for _, s := range held {
		s.held = false
		s.pump()
	}
}
