package ldm

import (
	"context"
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

// An Input is what a circuit's receivers are to be given.
type Input struct {
	Place
	Session uint32
	Control bool // For the control receivers.
	Data    []byte
}

// Input gives input to every receiver, waiting for room. It reports whether there
// was any, and where the first that is not lossy has it.
func (x *Exchange) Input(ctx context.Context, in Input) (heard bool, m Mark, err error) {
	l := letter{Envelope: Envelope{Type: TypeInput, Request: Read, Session: in.Session}}
	if in.Control {
		l.Request = ControlWrite
	}
	// Counted first, so that a receiver finds it so.
	received := &x.a.block.PTTs()[in.Circuit].PTRXCT
	atomic.AddUint32(received, 1)
	d, err := x.broadcast(ctx, in, &l)
	if err != nil {
		atomic.AddUint32(received, ^uint32(0))
	} else if !d.heard && !in.Control {
		x.a.count(countUnheard, 1)
	}
	return d.heard, d.mark, err
}

// Announce tells a circuit's receivers that it has come up, with status 0, or gone down.
func (x *Exchange) Announce(ctx context.Context, at Place, session uint32, status int16) error {
	_, err := x.broadcast(ctx, Input{Place: at, Session: session},
		&letter{Envelope: Envelope{Type: TypeStatus, Status: status, Session: session}})
	return err
}

func (x *Exchange) broadcast(ctx context.Context, in Input, l *letter) (d delivery, err error) {
	ptt := &x.a.block.PTTs()[in.Circuit]
	find := func(s snapshot) (audience, error) {
		if get(s, &ptt.Life) != in.Life {
			return audience{}, nil
		}
		l.from = newAddr(s.node, get(s, &ptt.PTZLU), uint32(get(s, &ptt.PTZCS)))
		return s.inputAudience(in.Circuit, in.Control), nil
	}
	if from := x.routable(in.Place); from != 0 {
		l.from = from
		if d, taken, err := x.p.routed(ctx, *l, in.Data); taken || err != nil {
			return d, err
		}
	}
	err = x.p.insist(ctx, 0, func() (err error) {
		d, err = x.p.post.broadcast(find, l, in.Data, nil)
		return err
	})
	return d, err
}

// routable returns the terminal whose input a circuit's is, if the system has a log
// processor and that is not for a multiplexer to say.
func (x *Exchange) routable(at Place) (addr Addr) {
	if len(x.a.rcbs) == 0 {
		return 0
	}
	_ = x.a.inspect(func(s snapshot) error { // Damage is for the audit to report.
		ptt := &s.block.PTTs()[at.Circuit]
		t, err := s.terminalAt(get(s, &ptt.PTZLU))
		if addr = t.addr; err != nil || addr == 0 || get(s, &ptt.Life) != at.Life || get(s, &t.ltt.LTFLAG)&tables.LTFlagIMX != 0 {
			addr = 0
		}
		return err
	})
	return addr
}

// Consumed reports whether the input at m has been read.
func (x *Exchange) Consumed(m Mark) bool { return x.a.consumed(m) }

// resign ends any role that the process in slot has. After a monitor, the tables say
// that nothing is being served. Nodes stay up, for a daemon's successor may be on its way.
func (a *Attachment) resign(slot int) {
	if int(a.home().daemon.Load()) == slot+1 {
		atomic.StoreInt32(&a.block.Header().HNDPID, 0)
		a.home().daemon.Store(0)
	}
	if int(a.control.monitor.Load()) != slot+1 {
		return
	}
	a.standDown()
	shm.CrashPoint("monitor.resigning")
	a.control.monitor.Store(0)
	a.signal(&a.control.reshaped)
}

// standDown has the tables say that nothing is being served.
func (v *view) standDown() {
	for i := range v.block.PTTs() {
		if ptt := &v.block.PTTs()[i]; ptt.PTDRST&tables.StateUp != 0 {
			ptt.PTTXQC.QNMSG, ptt.PTTXQC.QBYTES = 0, 0
			shm.CrashPoint("monitor.lowering")
			setState(ptt, tables.StateUp, false) // Last, since it tells a recoverer what is left to do.
		}
	}
	for i := range v.block.Ports() {
		port := &v.block.Ports()[i]
		port.State, port.Connected, port.Unacknowledged = tables.PortStopped, 0, 0
	}
	for i := range v.block.IFTs() {
		if ift := &v.block.IFTs()[i]; ift.State == tables.InterfaceRunning {
			ift.State = tables.InterfaceNotStarted
		}
	}
}
