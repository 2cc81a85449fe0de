package terminal

import (
	"net/netip"
	"sync/atomic"
	"unsafe"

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

func (state *terminalState) openSession() uint32 {
	session := state.session.Load()
	return session * (session & 1)
}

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
