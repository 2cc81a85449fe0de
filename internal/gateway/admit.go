package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/driver"
)

// graceTime is how long a caller waits for a terminal. One who has just hung up
// and called again can arrive before the end of the old connection is seen.
const graceTime = 250 * time.Millisecond

// choose returns the terminal for a call, if that is vacant.
func (p *port) choose(call driver.Call) *terminal {
	if call.Circuits == nil {
		return p.chooseFor(call.Peer.Addr())
	}
	for _, circuit := range call.Circuits {
		if t := &p.g.terminals[circuit]; t.port == p && t.vacant() {
			return t
		}
	}
	return nil
}

// chooseFor gives a peer for which terminals are kept no other.
func (p *port) chooseFor(peer netip.Addr) *terminal {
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

// await returns a vacant terminal for call, or else an error. It lets go of the lock while it waits.
func (p *port) await(ctx context.Context, call driver.Call, patience <-chan time.Time) (*terminal, error) {
	for {
		if t := p.choose(call); t != nil && ctx.Err() == nil {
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
	_, err := p.await(ctx, driver.Call{}, nil)
	return err
}

func (p *port) Connect(ctx context.Context, call driver.Call, open func(driver.Session) driver.Conn) (driver.Session, error) {
	p.g.mu.Lock()
	defer p.g.mu.Unlock()
	t, err := p.await(ctx, call, time.After(p.g.grace))
	if errors.Is(err, driver.ErrNoTerminal) && p.remote() && !call.Outgoing {
		p.record.Refused++
		p.warn("no_free_terminal", fmt.Sprintf("refused %v, for %s", call.Peer, p.shortage(call)), peerAttr(call.Peer))
	}
	if err == nil && call.Accept != nil {
		err = p.accept(ctx, t, call)
	}
	if err != nil {
		return nil, err
	}
	return p.g.connect(t, call, open), nil
}

// shortage says why there is no terminal for call, and what to do about it.
func (p *port) shortage(call driver.Call) string {
	if len(call.Circuits) == 0 {
		return driver.ErrNoTerminal.Error() + "; define more, or end a connection"
	}
	t := &p.g.terminals[call.Circuits[0]]
	if t.accessPoint != nil {
		return fmt.Sprintf("its access point, %s, is disabled or has no association free; enable it, or end one", p.g.x.Name(t.accessPoint.Place))
	}
	return fmt.Sprintf("its terminal, %s, is disabled or busy; enable it, or end its connection", p.g.x.Name(t.Place))
}

// accept keeps t for call while the driver ends the handshake, without the lock.
func (p *port) accept(ctx context.Context, t *terminal, call driver.Call) error {
	circuit, life := t.Circuit, t.Life
	t.promised = true
	p.g.mu.Unlock()
	err := call.Accept(circuit)
	p.g.mu.Lock()
	t.promised = false
	switch {
	case ctx.Err() != nil:
		err = ctx.Err()
	case t.port != p || t.Life != life:
		err = driver.ErrNoTerminal
	}
	if err != nil && t.port != nil {
		t.port.vacate(t)
	}
	return err
}
