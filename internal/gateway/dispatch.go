package gateway

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// dispatch handles the message that the Exchange's Next has just returned: it completes, writes or spools it.
func (g *Gateway) dispatch(ctx context.Context, out terminal.Output) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	t := &g.terminals[out.PTT]
	s := t.live()
	if t.Life != out.Life { // The PTT has been reused, and the output is for a new terminal that is not yet on its port.
		s = nil
	}
	switch {
	case out.Deleted:
		g.x.Finish(msg.StatusNoTerminal)
		return nil
	case out.Request.Immediate():
		g.applyRequest(t, out.Request)
		g.x.Finish(0)
		return nil
	case t.ptt.PTTYPE != 0 && !t.is(tables.StateEnabled): // A PTT with no type is still being added.
		g.x.Finish(msg.StatusDisabled)
		return nil
	case t.orphaned(out):
		g.x.Finish(msg.StatusDisconnected)
		return nil
	case s == nil:
		return g.spool(ctx, t, out, nil)
	}
	out.Session = s.trafficNumber()
	if s.lastUse = clock(); out.Request != msg.Write || !s.ready(out) {
		return g.spool(ctx, t, out, nil)
	}
	if s.conn.Offer(out.Data) {
		s.unanswered.Add(-1)
		g.x.Finish(0)
		return nil
	}
	return g.spool(ctx, t, out, s)
}

// spool copies the current output to the pool, to wait for a writer. begun is the session whose connection has
// been offered the output and must finish writing it, or nil.
func (g *Gateway) spool(ctx context.Context, t *servedTerminal, out terminal.Output, begun *session) error {
	p, err := g.x.Spool(out.Session)
	var b *batch // Set once a private copy of the output is being written.
	for backoff := minBackoff; errors.Is(err, errs.Full); backoff = min(2*backoff, maxBackoff) {
		// The pool may have no room until this very message has gone, so try to write it without spooling it.
		switch s := t.live(); {
		case b != nil && !b.returned:
		case b != nil && b.sent > 0:
			g.x.Finish(b.status)
			return nil
		case t.orphaned(out):
			g.x.Finish(msg.StatusDisconnected)
			return nil
		case s != nil && s.remote && (s == begun || s.ready(out)):
			b, begun, backoff = single(out, bytes.Clone(out.Data)), nil, minBackoff
			s.write(b)
		}
		if err := g.awaitRoom(ctx, backoff); err != nil {
			return err
		}
		p, err = g.x.Spool(out.Session)
	}
	switch s := t.live(); {
	case err != nil:
		return err
	case b != nil && !b.returned:
		b.parcels = []terminal.Spooled{p}
	case b != nil && b.sent > 0:
		g.x.Settle(p, b.status)
	case t.orphaned(out):
		g.x.Settle(p, msg.StatusDisconnected)
	case s != nil && s == begun:
		b = single(out, g.x.Output(p).Data)
		b.parcels = []terminal.Spooled{p}
		s.write(b)
	default:
		if t.push(p, out.Priority); s != nil {
			s.startWriter()
		} else {
			t.signalDemand()
		}
	}
	return nil
}

// awaitRoom releases g.mu for a while, so that other goroutines can free some of the pool.
func (g *Gateway) awaitRoom(ctx context.Context, backoff time.Duration) error {
	g.mu.Unlock()
	defer g.mu.Lock()
	if time.Sleep(backoff); backoff < maxBackoff {
		return ctx.Err()
	}
	_, err := g.a.Recover() // It fails if the system has been stopped.
	if errors.Is(err, errs.SystemDown) {
		return err
	}
	return ctx.Err()
}

func (g *Gateway) applyRequest(t *servedTerminal, request msg.Request) {
	switch request {
	case msg.Enable, msg.Disable:
		g.x.SetState(t.PTT, tables.StateEnabled, request == msg.Enable)
	case msg.Activate, msg.Deactivate:
		g.x.SetState(t.PTT, tables.StateActivated, request == msg.Activate)
	default:
		if t.session != nil {
			t.session.cleared = true
			t.session.hangUp(msg.StatusDisconnected)
		}
		g.purge(t)
	}
	if s := t.session; s != nil {
		s.updateMuted()
		s.startWriter()
	} else if t.port != nil {
		t.port.vacate(t)
	}
}
