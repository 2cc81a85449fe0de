package terminal

import (
	"net/netip"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A session is one connection of a terminal. Its number is odd, and the circuit
// keeps it until the receivers have been told that the connection has ended. So a
// monitor that finds an odd number tells them on behalf of its predecessor.

// Connected records a circuit's new connection, and returns its session.
func (x *Server) Connected(index int, peer netip.AddrPort) uint32 {
	c := &x.ts.states[index]
	c.peer, c.peerPort = peer.Addr().As16(), peer.Port()
	session := c.session.Load() | 1
	c.session.Store(session)
	shm.CrashPoint("session.begun")
	x.SetState(index, tables.StateUp, true)
	return session
}

// Unannounced returns the circuit's session if its end has not been announced, or 0.
func (x *Server) Unannounced(index int) uint32 { return x.ts.states[index].openSession() }

// Ended records that the end of a circuit's session has been dealt with.
func (x *Server) Ended(index int) {
	session := &x.ts.states[index].session
	shm.CrashPoint("session.ending")
	session.Store((session.Load() | 1) + 1)
}

// SetState sets or clears a bit of a circuit's PTDRST.
func (x *Server) SetState(index int, bit uint16, on bool) {
	setState(&x.ts.core.Tables.PTTs()[index], bit, on)
}

// setState is atomic, since the journal may be writing the PTT for a new terminal.
func setState(ptt *tables.PTT, bit uint16, on bool) {
	word, mask := (*uint32)(unsafe.Pointer(&ptt.PTPZLK)), native.Uint32(native.AppendUint16([]byte{0, 0}, bit))
	if on {
		atomic.OrUint32(word, mask)
	} else {
		atomic.AndUint32(word, ^mask)
	}
}

// PTDRST is the second half of an aligned word.
var (
	_ [0]byte = [unsafe.Offsetof(tables.PTT{}.PTPZLK) % 4]byte{}
	_ [2]byte = [unsafe.Offsetof(tables.PTT{}.PTDRST) - unsafe.Offsetof(tables.PTT{}.PTPZLK)]byte{}
)

// LastSession returns the number of a terminal's connection, or 1 more than that if it has ended.
func (s View) LastSession(t Ref) uint32 { return s.states[t.PTTIndex].session.Load() }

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
