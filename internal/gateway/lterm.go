package gateway

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/tables"
)

// An lterm is what KDCDEF says of a terminal on a listener. It never changes, and
// is zero for any other terminal.
type lterm struct {
	defined     bool
	restart     bool // Output outlasts a connection.
	outputOnly  bool
	autoConnect bool            // Its partner is called even while no output waits.
	accessPoint *servedTerminal // For an association, its access point.
}

func (g *Gateway) loadLTERMs(b *tables.Block) {
	lterms := b.LTERMs()[:min(len(b.LTERMs()), len(g.terminals))]
	accessPoints := map[uint16]*servedTerminal{}
	for i := range lterms {
		if t := &g.terminals[i]; lterms[i].Kind == tables.LTERMAccessPoint {
			accessPoints[t.ptt.PTZLU] = t
		}
	}
	for i := range lterms {
		switch l, t := &lterms[i], &g.terminals[i]; {
		case l.Kind == tables.LTERMAssociation:
			t.lterm = lterm{defined: true, accessPoint: accessPoints[l.Master]}
		case l.Kind == tables.LTERMPlain && l.Endpoint != 0:
			t.lterm = lterm{
				defined: true, restart: l.Flags&tables.LTERMRestart != 0,
				outputOnly: l.Flags&tables.LTERMOutputOnly != 0, autoConnect: l.Flags&tables.LTERMConnect != 0,
			}
		}
	}
}

// discardsOutput reports whether all waiting output fails when a connection begins or ends.
func (l *lterm) discardsOutput() bool { return l.defined && !l.restart }

// signalDemand wakes AwaitDemand, to check again whether the terminal's partner should be called.
func (t *servedTerminal) signalDemand() {
	if t.demandChanged != nil {
		close(t.demandChanged)
		t.demandChanged = nil
	}
}

func (p *port) AwaitDemand(ctx context.Context, circuit int) error {
	g, t := p.g, &p.g.terminals[circuit]
	g.mu.Lock()
	defer g.mu.Unlock()
	for ctx.Err() == nil && (!t.vacant() || !t.autoConnect && t.idle()) {
		changed := make(chan struct{})
		t.demandChanged = changed // Its port's driver is the only one that waits.
		g.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		g.mu.Lock()
	}
	return ctx.Err()
}

// dropInput counts a message from a terminal that is for output only.
func (s *session) dropInput() {
	s.g.mu.Lock()
	defer s.g.mu.Unlock()
	s.port.warn("input_forbidden", fmt.Sprintf("dropped input from terminal %s, which has USAGE=O; give it USAGE=D to take input", s.g.x.Name(s.at)),
		terminalAttr(s.at.ZLU))
	atomic.AddUint32(&s.t.ptt.PTERCT, 1)
}
