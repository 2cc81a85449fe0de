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

// A session is one connection of a terminal. Its number is odd, and stays in the
// terminalState until the receivers have been told that the connection has ended. So a new
// monitor that finds an odd number knows that it must tell them on behalf of its predecessor.

// Connected records a PTT's new connection, and returns its session.
func (srv *Server) Connected(index int, peer netip.AddrPort) uint32 {
	state := &srv.ts.states[index]
	state.peer, state.peerPort = peer.Addr().As16(), peer.Port()
	session := state.session.Load() | 1
	state.session.Store(session)
	shm.CrashPoint("session.begun")
	srv.SetState(index, tables.StateUp, true)
	return session
}

// Unannounced returns a PTT's session if the end of the session has not been announced, or 0.
func (srv *Server) Unannounced(index int) uint32 { return srv.ts.states[index].openSession() }

// Ended records that the end of a PTT's session has been announced.
func (srv *Server) Ended(index int) {
	session := &srv.ts.states[index].session
	shm.CrashPoint("session.ending")
	session.Store((session.Load() | 1) + 1)
}

// SetState sets or clears a bit of a PTT's PTDRST.
func (srv *Server) SetState(index int, bit uint16, on bool) {
	setState(&srv.ts.core.Tables.PTTs()[index], bit, on)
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

// setState needs PTDRST to be the second half of an aligned word.
var (
	_ [0]byte = [unsafe.Offsetof(tables.PTT{}.PTPZLK) % 4]byte{}
	_ [2]byte = [unsafe.Offsetof(tables.PTT{}.PTDRST) - unsafe.Offsetof(tables.PTT{}.PTPZLK)]byte{}
)

// LastSession returns a terminal's current session or, between connections, 1 more than its last.
func (s View) LastSession(t Ref) uint32 { return s.states[t.PTTIndex].session.Load() }

// sessionKey returns the high half of a word of Client.lastSession. A Program remembers the
// session that it last read from on each terminal, until it reads that the session has ended.
// Its output meanwhile is for that session only, so that an answer cannot reach the next caller.
//
//	+----------+-----------+---------+
//	| checksum | PTT index | session |
//	+----------+-----------+---------+
//
// The key shows whether the terminal has since been replaced or regrouped.
func sessionKey(terminal msg.Addr, index uint16) uint64 {
	return uint64(terminal.Generation())<<48 | uint64(index)<<32
}

// Taken notes the session of a message that the Program has read.
func (c *Client) Taken(m *msg.Message) {
	zlu, session := m.From.ZLU(), m.Session
	if !m.FromTerminal() || !c.ts.core.IsDevice(m.From) {
		return
	}
	if m.Status&msg.StatusIsDown != 0 {
		session = 0
	}
	if c.lastSession.Load() == nil {
		c.lastSession.Store(new(make([]atomic.Uint64, c.ts.core.FirstProgram))) // The reader's lock prevents a race here.
	}
	(*c.lastSession.Load())[zlu].Store(sessionKey(m.From, m.PTT) | uint64(session))
}

// SessionFor returns the session that the Program's output to t is meant for, or 0 for any.
func (c *Client) SessionFor(s View, t Ref) uint32 {
	last := c.lastSession.Load()
	if last == nil {
		return 0
	}
	word := (*last)[t.Addr.ZLU()].Load()
	session := uint32(word)
	if session == 0 || word-uint64(session) != sessionKey(t.Addr, uint16(t.PTTIndex)) {
		return 0
	}
	if session == s.states[t.PTTIndex].session.Load() {
		return session
	}
	// That session has ended. Only a receiver or an application is told so; any other Program would stay bound to it.
	of, _ := s.Audience(t, RoleNormal) // Every terminal has that role.
	if !s.receives(of, c.p.Addr()) && !s.logins.IsApplication(s, c.p.Addr()) {
		return 0
	}
	return session
}

// Subscribing is called as the Program joins a terminal's normal receivers. Unless it was one
// already, it may have missed the end of its last session there, so it forgets that session.
func (c *Client) Subscribing(s View, terminal msg.Addr, of queue.Audience) {
	if last := c.lastSession.Load(); last != nil && !s.receives(of, c.p.Addr()) {
		(*last)[terminal.ZLU()].Store(0)
	}
}
