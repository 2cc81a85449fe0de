package terminal

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Program remembers which connection it last heard from on each terminal, until
// it hears that that has ended. What it sends meanwhile is taken to be for that
// caller, and not for the next.
//
//	+----------+---------+---------+
//	| checksum | circuit | session |  a word of Program.heard
//	+----------+---------+---------+
//
// The first two tell when the terminal has since been replaced or regrouped.
func sessionKey(terminal msg.Addr, index uint16) uint64 {
	return uint64(terminal.Generation())<<48 | uint64(index)<<32
}

// Taken notes which connection a message that the Program has read came by.
func (c *Client) Taken(m *msg.Message) {
	zlu, session := m.From.ZLU(), m.Session
	if !m.FromTerminal() || !c.ts.core.IsDevice(m.From) {
		return
	}
	if m.Status&msg.StatusIsDown != 0 {
		session = 0
	}
	if c.lastSession.Load() == nil {
		c.lastSession.Store(new(make([]atomic.Uint64, c.ts.core.FirstProgram))) // The reader's gate keeps out a rival.
	}
	(*c.lastSession.Load())[zlu].Store(sessionKey(m.From, m.PTT) | uint64(session))
}

// SessionFor returns the connection that output to t is meant for, or 0 for any.
func (c *Client) SessionFor(s View, t Ref) uint32 {
	heard := c.lastSession.Load()
	if heard == nil {
		return 0
	}
	word := (*heard)[t.Addr.ZLU()].Load()
	session := uint32(word)
	if session == 0 || word-uint64(session) != sessionKey(t.Addr, uint16(t.PTTIndex)) {
		return 0
	}
	if session == s.states[t.PTTIndex].session.Load() {
		return session
	}
	// That connection has ended. If the Program is no receiver or application, it will never hear so.
	of, _ := s.Audience(t, RoleNormal) // Every terminal has that role.
	if !s.receives(of, c.p.Addr()) && !s.logins.IsApplication(s, c.p.Addr()) {
		return 0
	}
	return session
}

// Subscribing is called as the Program joins of, the normal receivers of a terminal. If it
// was not one already, it may have missed the end of the last connection that it heard from.
func (c *Client) Subscribing(s View, terminal msg.Addr, of queue.Audience) {
	if last := c.lastSession.Load(); last != nil && !s.receives(of, c.p.Addr()) {
		(*last)[terminal.ZLU()].Store(0)
	}
}
