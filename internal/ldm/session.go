package ldm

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
func (x *Exchange) Connected(circuit int, peer netip.AddrPort) uint32 {
	c := &x.a.circuits[circuit]
	c.peer, c.peerPort = peer.Addr().As16(), peer.Port()
	session := c.session.Load() | 1
	c.session.Store(session)
	shm.CrashPoint("session.begun")
	x.SetState(circuit, tables.StateUp, true)
	return session
}

// Unannounced returns the circuit's session if its end has not been announced, or 0.
func (x *Exchange) Unannounced(circuit int) uint32 {
	if session := x.a.circuits[circuit].session.Load(); session&1 != 0 {
		return session
	}
	return 0
}

// Ended records that the end of a circuit's session has been dealt with.
func (x *Exchange) Ended(circuit int) {
	session := &x.a.circuits[circuit].session
	shm.CrashPoint("session.ending")
	session.Store((session.Load() | 1) + 1)
}

// SetState sets or clears a bit of a circuit's PTDRST.
func (x *Exchange) SetState(circuit int, bit uint16, on bool) {
	setState(&x.a.block.PTTs()[circuit], bit, on)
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
