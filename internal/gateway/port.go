package gateway

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/driver"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/tables"
)

const reopenTime = time.Second

// A port is the driver.Board of one port.
type port struct {
	g        *Gateway
	index    int
	record   *tables.Port // In the segment, for the port's state and counters.
	settings tables.Port  // A private copy, for the port's configuration.

	unreserved []*servedTerminal // For any caller, by ZLU.
	reserved   []*servedTerminal // For certain peers, the narrowest address range first.
	busyBelow  int               // No terminal in unreserved before this index is vacant.
	vacated    chan struct{}
	callers    int        // Waiting for a terminal.
	blocked    []*session // Waiting for the port's limit.
	answer     int64      // The size of the last answer to any of its callers.

	stop    context.CancelFunc // Nil unless its driver is running, or being opened.
	stopped chan struct{}
}

func newPort(g *Gateway, index int) *port {
	p := &port{g: g, index: index, record: &g.x.Tables().Ports()[index], stopped: make(chan struct{})}
	close(p.stopped)
	return p
}

// id is I:P, or a listener's name.
func (p *port) id() string {
	if p.settings.Kind == tables.PortListener {
		return terminal.ListenerName(int(p.settings.ListenerID), p.settings.Framing == tables.FramingUSP)
	}
	return fmt.Sprintf("%d:%d", p.settings.Interface, p.settings.Number)
}

func (p *port) name() string {
	name := p.id()
	if p.settings.Kind != tables.PortListener {
		name = "port " + name
	}
	if p.settings.Line == 0 {
		return name
	}
	return fmt.Sprintf("%s:%d: %s", tables.Text(p.settings.File[:]), p.settings.Line, name)
}

// configured reports whether the port's settings come from a configuration file, rather than a live change.
func (p *port) configured() bool {
	return p.settings.Line != 0 || p.settings.Kind == tables.PortListener
}

// remote reports whether the port's connections go over the network, rather than loop back.
func (p *port) remote() bool {
	kind := p.settings.Kind
	return kind == tables.PortListen || kind == tables.PortConnect || kind == tables.PortListener
}

// configure takes new settings, and halts the driver if it has to be opened anew.
// The channel is closed when the port is ready for start.
func (p *port) configure(settings *tables.Port) <-chan struct{} {
	needingReopen := func(p *tables.Port) terminal.PortConfig {
		c := terminal.ConfigOf(p)
		c.OnDrop, c.Limit = "", 0
		return c
	}
	// A port that could not be opened is tried again now. A port that is down only for lack of descriptors
	// keeps its connections.
	unopened := p.settings.Kind == tables.PortListen && p.record.State == tables.PortDown && p.record.Connected == 0
	if unopened || settings.Restarts != p.settings.Restarts || needingReopen(settings) != needingReopen(&p.settings) {
		p.halt(msg.StatusDisconnected)
	}
	p.settings = *settings
	p.retryBlocked()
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
	for _, t := range slices.Concat(p.unreserved, p.reserved) {
		if t.session != nil {
			t.session.hangUp(status)
		}
	}
}

// start opens and runs the driver, unless it is running or not wanted. If opening fails, start returns the
// error and keeps trying in the background. The caller must not hold g.mu.
func (p *port) start() error {
	g, ifts, settings := p.g, p.g.x.Tables().IFTs(), p.settings
	if p.stop != nil || settings.Flags&tables.PortDisabled != 0 || settings.Kind == tables.PortLogical ||
		int(settings.Interface) >= len(ifts) || !g.serves(&ifts[settings.Interface]) {
		return nil
	}
	d, err := g.drivers.Open(p.index, &settings)
	ctx, stop := context.WithCancel(g.life)
	stopped := make(chan struct{})
	g.mu.Lock()
	p.stop, p.stopped = stop, stopped
	if err == nil && settings.Kind != tables.PortConnect {
		p.record.State = tables.PortUp
	}
	g.mu.Unlock()
	g.running.Go(func() {
		defer close(stopped)
		for d == nil {
			select {
			case <-ctx.Done():
				return
			case <-time.After(reopenTime):
			}
			d, _ = g.drivers.Open(p.index, &settings) // The first failure has been reported.
		}
		select {
		case <-g.opened:
		case <-ctx.Done(): // Run then only releases what Open acquired.
		}
		d.Run(ctx, p)
	})
	return err
}

func (p *port) add(t *servedTerminal) {
	if t.peers.IsValid() && p.settings.Kind == tables.PortListen {
		p.reserved = append(p.reserved, t)
	} else {
		p.unreserved = append(p.unreserved, t)
	}
}

// sortTerminals puts the terminals in the order in which callers get them. Call it after the last add.
func (p *port) sortTerminals() {
	slices.SortFunc(p.unreserved, func(a, b *servedTerminal) int { return cmp.Compare(a.ZLU, b.ZLU) })
	slices.SortFunc(p.reserved, func(a, b *servedTerminal) int {
		return cmp.Or(cmp.Compare(b.peers.Bits(), a.peers.Bits()), cmp.Compare(a.ZLU, b.ZLU))
	})
	p.wake()
}

// vacate notes that t may have become vacant.
func (p *port) vacate(t *servedTerminal) {
	i, _ := slices.BinarySearchFunc(p.unreserved, t.ZLU, func(t *servedTerminal, zlu uint16) int { return cmp.Compare(t.ZLU, zlu) })
	p.busyBelow = min(p.busyBelow, i)
	t.signalDemand()
	p.wake()
}

func (p *port) wake() {
	if p.vacated != nil {
		close(p.vacated)
		p.vacated = nil
	}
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
			p.log(slog.LevelError, logging.Fault("port_down", p.id()), fmt.Sprintf("down, and being retried: %v", problem))
		}
		tables.SetText(p.record.Problem[:], problem.Error())
		p.record.State = tables.PortDown
	}
}

func (p *port) Unreached(circuit int, why error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	at := p.g.terminals[circuit].Place
	p.log(slog.LevelWarn, logging.Fault("partner_unreached", fmt.Sprint(at.ZLU)),
		fmt.Sprintf("the partner of terminal %s is not reached, and is being retried: %v", p.g.x.Name(at), why), terminalAttr(at.ZLU))
}

func (p *port) Refuse(peer netip.AddrPort, why error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	p.record.Refused++
	p.warn("caller_refused", fmt.Sprintf("refused %v: %v", peer, why), peerAttr(peer))
}

func (p *port) Fault(peer netip.AddrPort, why error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	p.record.Faults++
	p.warn("handshake_failed", fmt.Sprintf("dropped %v: %v", peer, why), peerAttr(peer))
}

func (p *port) Drain() *driver.Drain { return p.g.drain }

// warn logs a fault that costs one caller or one message.
func (p *port) warn(event, text string, attrs ...slog.Attr) {
	p.log(slog.LevelWarn, logging.Fault(event, p.id()), text, attrs...)
}

func (p *port) log(level slog.Level, event slog.Attr, text string, attrs ...slog.Attr) {
	attrs = append([]slog.Attr{event, slog.String("port", p.id())}, attrs...)
	p.g.Log.LogAttrs(context.Background(), level, p.name()+": "+text, attrs...)
}

func terminalAttr(zlu uint16) slog.Attr      { return slog.Int("terminal", int(zlu)) }
func peerAttr(peer netip.AddrPort) slog.Attr { return slog.String("peer", peer.String()) }

// retryBlocked lets the sessions that were waiting for the port's limit try again, in turn.
func (p *port) retryBlocked() {
	blocked := p.blocked
	p.blocked = nil
	for _, s := range blocked {
		s.blocked = false
		s.startWriter()
	}
}
