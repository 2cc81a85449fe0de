package ldm

import "sync/atomic"

// A Program remembers which connection it last heard from on each terminal, until
// it hears that that has ended. What it sends meanwhile is taken to be for that
// caller, and not for the next.
//
//	+----------+---------+---------+
//	| checksum | circuit | session |  a word of Program.heard
//	+----------+---------+---------+
//
// The first two tell when the terminal has since been replaced or regrouped.
func heardOn(terminal Addr, circuit uint16) uint64 {
	return uint64(terminal.generation())<<48 | uint64(circuit)<<32
}

func (p *Program) noteSession(m *Message) {
	zlu, session := m.From.ZLU(), m.Session
	if m.Type != TypeInput && m.Type != TypeStatus || zlu >= p.a.firstZLU || m.From.Node() != p.a.node {
		return
	}
	if m.Status&StatusIsDown != 0 {
		session = 0
	}
	if p.heard.Load() == nil {
		p.heard.Store(new(make([]atomic.Uint64, p.a.firstZLU))) // The reader's gate keeps out a rival.
	}
	(*p.heard.Load())[zlu].Store(heardOn(m.From, m.circuit) | uint64(session))
}

func (p *Program) forgetSession(terminal Addr) {
	if heard := p.heard.Load(); heard != nil {
		(*heard)[terminal.ZLU()].Store(0)
	}
}

// sessionFor returns the connection that output to t is meant for, or 0 for any.
func (p *Program) sessionFor(s snapshot, t terminal) uint32 {
	heard := p.heard.Load()
	if heard == nil {
		return 0
	}
	word := (*heard)[t.addr.ZLU()].Load()
	session := uint32(word)
	if session == 0 || word-uint64(session) != heardOn(t.addr, uint16(t.circuit)) {
		return 0
	}
	if session == s.circuits[t.circuit].session.Load() {
		return session
	}
	// That connection has ended. If the Program is no receiver or application, it will never hear so.
	of, _ := s.terminalAudience(t, RoleNormal) // Every terminal has that role.
	if !s.receives(of, p.addr) && s.applicationOf(p.addr) == 0 {
		return 0
	}
	return session
}
