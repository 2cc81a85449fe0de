package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/driver"
)

// graceTime is how long a caller waits for a vacant terminal. A caller who hangs up and calls again at once
// can arrive before the end of the old connection has been noticed.
const graceTime = 250 * time.Millisecond

// choose returns a vacant terminal for a call, or nil.
func (p *port) choose(call driver.Call) *servedTerminal {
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

// chooseFor returns a vacant terminal for a peer, or nil. A peer that has terminals reserved for it gets only
// one of those.
func (p *port) chooseFor(peer netip.Addr) *servedTerminal {
	known := false
	for _, t := range p.reserved {
		if t.peers.Contains(peer) {
			if known = true; t.vacant() {
				return t
			}
		}
	}
	for ; !known && p.busyBelow < len(p.unreserved); p.busyBelow++ {
		if t := p.unreserved[p.busyBelow]; t.vacant() {
			return t
		}
	}
	return nil
}

// await returns a vacant terminal for call, or an error on timeout. It releases g.mu while it waits.
func (p *port) await(ctx context.Context, call driver.Call, timeout <-chan time.Time) (*servedTerminal, error) {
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
		case <-timeout:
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
		p.warn("no_free_terminal", fmt.Sprintf("refused %v, for %s", call.Peer, p.refusalReason(call)), peerAttr(call.Peer))
	}
	if err == nil && call.Accept != nil {
		err = p.accept(ctx, t, call)
	}
	if err != nil {
		return nil, err
	}
	return p.g.connect(t, call, open), nil
}

// refusalReason says why there is no terminal for call, and what to do about it.
func (p *port) refusalReason(call driver.Call) string {
	if len(call.Circuits) == 0 {
		return driver.ErrNoTerminal.Error() + "; define more, or end a connection"
	}
	t := &p.g.terminals[call.Circuits[0]]
	if t.accessPoint != nil {
		return fmt.Sprintf("its access point, %s, is disabled or has no association free; enable it, or end one", p.g.x.Name(t.accessPoint.Place))
	}
	return fmt.Sprintf("its terminal, %s, is disabled or busy; enable it, or end its connection", p.g.x.Name(t.Place))
}

// accept holds t for call while the driver finishes the handshake. It releases g.mu meanwhile.
func (p *port) accept(ctx context.Context, t *servedTerminal, call driver.Call) error {
	circuit, life := t.PTT, t.Life
	t.accepting = true
	p.g.mu.Unlock()
	err := call.Accept(circuit)
	p.g.mu.Lock()
	t.accepting = false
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
