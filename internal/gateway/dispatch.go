package gateway

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// dispatch deals with the output in hand.
func (g *Gateway) dispatch(ctx context.Context, out ldm.Output) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	t := &g.terminals[out.Circuit]
	s := t.live()
	if t.Life != out.Life { // It is for the PTT's next terminal, which has yet to be placed.
		s = nil
	}
	switch {
	case out.Deleted:
		g.x.Finish(ldm.StatusNoTerminal)
		return nil
	case out.Request.Immediate():
		g.obey(t, out.Request)
		g.x.Finish(0)
		return nil
	case t.ptt.PTTYPE != 0 && !t.is(tables.StateEnabled): // With no type, its adding is still in the journal.
		g.x.Finish(ldm.StatusDisabled)
		return nil
	case t.orphaned(out):
		g.x.Finish(ldm.StatusDisconnected)
		return nil
	case s == nil:
		return g.park(ctx, t, out, nil)
	}
	out.Session = s.stamp()
	if s.lastUse = clock(); out.Request != ldm.Write || !s.ready(out) {
		return g.park(ctx, t, out, nil)
	}
	if s.conn.Offer(out.Data) {
		s.unanswered.Add(-1)
		g.x.Finish(0)
		return nil
	}
	return g.park(ctx, t, out, s)
}

// park leaves the output in hand to wait. begun is the session that has been offered it.
func (g *Gateway) park(ctx context.Context, t *terminal, out ldm.Output, begun *session) error {
	p, err := g.x.Park(out.Session)
	var b *batch // Has a copy of it, and is being written.
	for nap := firstNap; errors.Is(err, ldm.ErrFull); nap = min(2*nap, lastNap) {
		// The pool may have no room until this has gone, so it must be able to go without.
		switch s := t.live(); {
		case b != nil && !b.back:
		case b != nil && b.sent > 0:
			g.x.Finish(b.status)
			return nil
		case t.orphaned(out):
			g.x.Finish(ldm.StatusDisconnected)
			return nil
		case s != nil && s.remote && (s == begun || s.ready(out)):
			b, begun, nap = single(out, bytes.Clone(out.Data)), nil, firstNap
			s.write(b)
		}
		if err := g.awaitRoom(ctx, nap); err != nil {
			return err
		}
		p, err = g.x.Park(out.Session)
	}
	switch s := t.live(); {
	case err != nil:
		return err
	case b != nil && !b.back:
		b.parcels = []ldm.Parcel{p}
	case b != nil && b.sent > 0:
		g.x.Settle(p, b.status)
	case t.orphaned(out):
		g.x.Settle(p, ldm.StatusDisconnected)
	case s != nil && s == begun:
		b = single(out, g.x.Output(p).Data)
		b.parcels = []ldm.Parcel{p}
		s.write(b)
	default:
		if t.push(p, out.Priority); s != nil {
			s.pump()
		} else {
			t.stir()
		}
	}
	return nil
}

// awaitRoom lets go of the lock for a while, so that others can free some of the pool.
func (g *Gateway) awaitRoom(ctx context.Context, nap time.Duration) error {
	g.mu.Unlock()
	defer g.mu.Lock()
	if time.Sleep(nap); nap < lastNap {
		return ctx.Err()
	}
	_, err := g.a.Recover() // It fails if the system has been stopped.
	if errors.Is(err, ldm.ErrSystemDown) {
		return err
	}
	return ctx.Err()
}

func (g *Gateway) obey(t *terminal, request ldm.Request) {
	switch request {
	case ldm.Enable, ldm.Disable:
		g.x.SetState(t.Circuit, tables.StateEnabled, request == ldm.Enable)
	case ldm.Activate, ldm.Deactivate:
		g.x.SetState(t.Circuit, tables.StateActivated, request == ldm.Activate)
	default:
		if t.session != nil {
			t.session.cleared = true
			t.session.hangUp(ldm.StatusDisconnected)
		}
		g.purge(t)
	}
	if s := t.session; s != nil {
		s.review()
		s.pump()
	} else if t.port != nil {
		t.port.vacate(t)
	}
}
