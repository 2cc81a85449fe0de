package driver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/tables"
)

// A partner is the other end of a PTERM.
type partner struct {
	*tables.LTERM
	identity ttgen.Identity
	circuit  int
	endpoint *endpoint
	host     *host
}

func circuitsOf(partners []*partner) []int {
	circuits := make([]int, len(partners))
	for i, p := range partners {
		circuits[i] = p.circuit
	}
	return circuits
}

// usp returns a SOCKET partner's codec. We are the server, whoever called.
func (p *partner) usp() frame.Codec {
	return frame.NewUSP(frame.USP{Header: p.Flags&tables.LTERMHeader != 0})
}

// socketPartners returns the partners that a SOCKET caller may be, or why it is refused.
func (e *endpoint) socketPartners(caller netip.AddrPort) ([]*partner, error) {
	onHost := e.listener.at(caller.Addr(), e.partners)
	if len(onHost) == 0 {
		return nil, fmt.Errorf("%s has no PTERM on that host; define one with it as PRONAM", e.name())
	}
	// The first rule that fits any partner decides, even if that partner's terminal is busy.
	for _, fits := range []func(*partner) bool{
		func(p *partner) bool { return p.identity.Port == caller.Port() },
		func(p *partner) bool { return p.PartnerPort == caller.Port() },
		func(p *partner) bool { return p.identity.Port == 0 },
	} {
		if found := slices.DeleteFunc(slices.Clone(onHost), func(p *partner) bool { return !fits(p) }); len(found) > 0 {
			return found, checkAlike(found)
		}
	}
	return nil, fmt.Errorf("each PTERM of %s on that host is named for another source port; call from one of those, or define PRT%05d",
		e.name(), caller.Port())
}

// checkAlike fails if the partners that fit a call are defined as different ones, as
// when two host names turn out to have one address. The caller could then get the wrong
// one's output. Partners that are defined alike pass: the compiler has warned of them.
func checkAlike(partners []*partner) error {
	first := partners[0]
	for _, p := range partners[1:] {
		if p.identity != first.identity && !ttgen.SameBundle(p.LTERM, first.LTERM) {
			return fmt.Errorf("it could be the partner of %s at %s or of %s at %s, so tell their PTERMs apart by name, address or BCAMAPPL",
				tables.Text(first.Name[:]), first.host.name, tables.Text(p.Name[:]), p.host.name)
		}
	}
	return nil
}

// at returns those of partners whose host has an address. It waits for a host that
// is being looked up again only if what is known gives none.
func (l *listener) at(addr netip.Addr, partners []*partner) []*partner {
	if !l.hold() {
		return nil
	}
	defer l.release()
	hosts := make([]*host, len(partners))
	for i, p := range partners {
		hosts[i] = p.host
	}
	lookups := l.hosts.refresh(l.ctx, hosts)
	match := func() []*partner {
		return slices.DeleteFunc(slices.Clone(partners), func(p *partner) bool { return !l.hosts.has(p.host, addr) })
	}
	if found := match(); len(found) > 0 {
		return found
	}
	for _, done := range lookups {
		<-done
	}
	return match()
}

// keepCalling calls whenever the terminal needs that, and waits longer after each
// failure or short connection.
func (p *partner) keepCalling() {
	l := p.endpoint.listener
	for delay := time.Duration(0); l.board.AwaitDemand(l.ctx, p.circuit) == nil; sleep(l.ctx, delay) {
		delay = longer(delay)
		c, err := p.call()
		if err == nil {
			began := time.Now()
			if c.serve(); time.Since(began) >= leastLife {
				delay = 0
			}
		} else if l.ctx.Err() == nil && !errors.Is(err, ErrNoTerminal) { // Or it has called us meanwhile.
			l.board.Unreached(p.circuit, err)
		}
	}
}

func (p *partner) call() (*conn, error) {
	l := p.endpoint.listener
	c, err := dial(l.ctx, net.JoinHostPort(p.host.name, strconv.Itoa(int(p.PartnerPort))), l.patience(), l.timeout)
	if err != nil {
		return nil, err
	}
	defer c.begin(l.ctx, l.patience())()
	var a answer
	if l.socket {
		a = silently(p.usp())
	} else if a, err = c.originate(p.endpoint.Transport.Bytes(), p.Selector.Bytes()); err != nil {
		l.reject(c, err)
		return nil, err
	}
	return c, c.seat(l.ctx, l.board, Call{Outgoing: true, Circuits: []int{p.circuit}}, a)
}
