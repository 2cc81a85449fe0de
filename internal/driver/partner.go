package driver

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/zcomrt/zcom/internal/frame"
	"github.com/zcomrt/zcom/tables"
)

// A partner is the other end of a PTERM.
type partner struct {
	*tables.LTERM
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
