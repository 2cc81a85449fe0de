package gateway

import (
	"net/netip"
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A servedTerminal  is what the gateway knows of a PTT.
type servedTerminal struct {
	terminal.Place
	ptt              *tables.PTT
	port             *port // Nil for a spare.
	peers            netip.Prefix
	session          *session              // Stays set until the session's end has been announced.
	announcingOldEnd bool                  // The end of a previous monitor's session is being announced.
	waiting          [3][]terminal.Spooled // By priority; without what a writer has.
	expires          int64                 // None of that expires before then; 0 if none ever does.
	// The last session that ended on a port that discards output. The terminal may since have moved to another
	// port.
	discarded uint32

	lterm
	accepting     bool          // Held for a call whose handshake is being finished.
	demandChanged chan struct{} // Closed when its partner may have to be called; nil if nobody waits.
}

// byUrgency lists the priorities in the order in which they are served.
var byUrgency = [...]msg.Priority{msg.Express, msg.High, msg.Low}

func (g *Gateway) push(t *servedTerminal, p terminal.Spooled, priority msg.Priority) {
	t.waiting[priority] = append(t.waiting[priority], p)
	g.expireBy(t, p.Expires())
}

func (t *servedTerminal) is(state uint16) bool { return t.ptt.PTDRST&state != 0 }

func (t *servedTerminal) vacant() bool {
	return t.session == nil && !t.announcingOldEnd && !t.accepting && t.is(tables.StateEnabled) &&
		(t.accessPoint == nil || t.accessPoint.is(tables.StateEnabled))
}

// keepsOn reports whether, on port p, the terminal's waiting output is kept when a connection ends.
func (t *servedTerminal) keepsOn(p *port) bool {
	if p.settings.Kind == tables.PortListener {
		return t.restart
	}
	return p.settings.Flags&tables.PortKeep != 0 || !p.remote()
}

func (t *servedTerminal) idle() bool {
	return len(t.waiting[0])+len(t.waiting[1])+len(t.waiting[2]) == 0
}

// live returns the session that can take output, or nil.
func (t *servedTerminal) live() *session {
	if s := t.session; s != nil && s.ctx.Err() == nil {
		return s
	}
	return nil
}

// fail completes, with status, each waiting message for which shouldFail is true.
func (g *Gateway) fail(t *servedTerminal, status int16, shouldFail func(terminal.Output) bool) {
	for _, priority := range byUrgency {
		t.waiting[priority] = slices.DeleteFunc(t.waiting[priority], func(p terminal.Spooled) bool {
			if !shouldFail(g.x.Output(p)) {
				return false
			}
			g.x.Settle(p, status)
			return true
		})
	}
}

// purge fails all waiting output.
func (g *Gateway) purge(t *servedTerminal) {
	g.fail(t, msg.StatusDisconnected, func(terminal.Output) bool { return true })
}

// orphaned reports whether out was meant for a caller who has gone.
func (t *servedTerminal) orphaned(out terminal.Output) bool {
	if s := t.live(); out.Session == 0 || s != nil && s.number == out.Session {
		return false
	}
	return t.port != nil && !t.keepsOn(t.port) || t.discarded != 0 && int32(out.Session-t.discarded) <= 0
}

// begin makes s the terminal's session.
func (t *servedTerminal) begin(s *session) {
	t.session = s
	// Session numbers wrap, so forget an old discarded session well before new numbers could seem older than
	// it.
	if s.number-t.discarded > 1<<30 {
		t.discarded = 0
	}
}

// failUnsendable fails the waiting output that can no longer be sent.
func (g *Gateway) failUnsendable(t *servedTerminal) {
	g.fail(t, msg.StatusNoTerminal, func(out terminal.Output) bool { return out.Deleted })
	g.fail(t, msg.StatusDisconnected, t.orphaned)
}

// relocate puts t on port p, which may be the port that it is on already, or nil for none.
func (g *Gateway) relocate(t *servedTerminal, at terminal.Place, p *port) {
	moved := t.Life != at.Life || t.port != p
	if t.session != nil && moved {
		t.session.hangUp(msg.StatusDisconnected)
	}
	t.Place, t.port = at, p
	t.peers, _ = netip.ParsePrefix(at.Peer) // If it is empty, so is the prefix.
	g.failUnsendable(t)                     // Even on the same port, which may have begun to discard.
	if s := t.session; s != nil {
		if s.ctx.Err() == nil {
			g.x.SetState(t.PTT, tables.StateUp, true) // Recovery may have written the PTT again.
		}
		s.startWriter() // Its limits may have changed.
	} else if number := g.x.Unannounced(t.PTT); number != 0 && !t.announcingOldEnd {
		t.announcingOldEnd = true
		announce := p != nil && p.remote()
		g.running.Go(func() { g.announceEnd(t, at, number, msg.StatusDown, announce) })
	}
}

// announceEnd tells t's receivers that a session is over, and then makes t vacant. The caller must not hold
// g.mu.
func (g *Gateway) announceEnd(t *servedTerminal, at terminal.Place, session uint32, status int16, announce bool) {
	var err error
	if announce {
		err = g.x.Announce(g.life, at, session, msg.StatusIsDown|status)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.life.Err() == nil || err == nil {
		g.x.Ended(t.PTT)
	}
	if t.session, t.announcingOldEnd = nil, false; t.port != nil {
		t.port.vacate(t)
	}
}
