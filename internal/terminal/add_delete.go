package terminal

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A TerminalConfig describes a terminal to be added.
type TerminalConfig struct {
	ZLU             int // 0 for the lowest that is free.
	Interface, Port int
	Beside          msg.Addr // If set, the new terminal joins this terminal's group and shares its PTT.
	Address         []byte
	Peer            netip.Prefix
	Receiver        msg.Addr
	Application     uint16
	Name            string
}

func (c *TerminalConfig) check(s View) error {
	switch ltt := (tables.LTT{}); {
	case len(c.Name) >= len(ltt.LTNAME):
		return errs.Invalid.Errorf("the name %q has %d bytes; use at most %d", c.Name, len(c.Name), len(ltt.LTNAME)-1)
	case len(c.Address) > len(ltt.LTADDR):
		return errs.Invalid.Errorf("the logical address has %d bytes; use at most %d", len(c.Address), len(ltt.LTADDR))
	case c.Beside != 0 && c.Peer.IsValid():
		return errs.Invalid.New("a terminal that shares another's connection can have no peer of its own")
	case c.Beside != 0: // Check it first: if it has been deleted, the new terminal may take its ZLU.
		_, err := s.Find(c.Beside)
		return err
	}
	return nil
}

func noSpare(what, keyword string) error {
	return errs.Full.Errorf("there is no spare %s; delete a terminal, or reserve more with %s in the answer file", what, keyword)
}

// AddTerminal makes a terminal from spare table entries.
func (ts *Terminals) AddTerminal(ctx context.Context, c TerminalConfig) (addr msg.Addr, err error) {
	err = ts.request(ctx, func(e Edit) (Event, error) {
		if err := c.check(e.View); err != nil {
			return Event{}, err
		}
		t, err := e.newTerminal(&c)
		if addr = t.Addr; err != nil {
			return Event{}, err
		}
		if c.Beside == 0 {
			err = e.newPTT(t, &c)
		} else {
			set(e, &t.LTT.LTFLAG, tables.LTFlagIMX|tables.LTFlagOMX)
			err = e.joinGroup(t, c.Beside)
		}
		if err == nil && c.Receiver != 0 {
			err = e.setReceiver(addr, c.Receiver)
		}
		return Event{ClassTerminal, int32(addr.ZLU())}, err
	})
	if err != nil {
		return 0, err
	}
	return addr, nil
}

// setReceiver gives a new terminal its primary receiver.
func (e Edit) setReceiver(terminal, receiver msg.Addr) error {
	if receiver.ZLU() < e.FirstProgram || e.Remote(receiver) || e.IsTopic(receiver) {
		return errs.Invalid.Errorf("%s cannot be a receiver; give the address of a program's queue on this node", e.NameOf(receiver))
	} else if !e.Alive(receiver) {
		return errs.StaleAddr(receiver)
	}
	of, err := e.AudienceAt(terminal, RoleNormal)
	if err == nil {
		set(e, of.Primary, tables.Addr{ZLU: receiver.ZLU(), ZCS: uint16(receiver.Generation())})
	}
	return err
}

// newTerminal takes a ZLU and an LTT.
func (e Edit) newTerminal(c *TerminalConfig) (t Ref, err error) {
	zlus, number := e.Tables.ZLUs()[:e.FirstProgram-1], c.ZLU
	for n := 1; number == 0; n++ {
		if n > len(zlus) {
			return t, noSpare("terminal ZLU", "Terminal-ZLU")
		} else if zlus[n-1].ZLTYPE == tables.ZLUUndefined {
			number = n
		}
	}
	if number < 1 || number > len(zlus) {
		return t, errs.Invalid.Errorf("%d is no terminal ZLU; this system's run up to Terminal-ZLU, %d", number, len(zlus)).WithCode(errs.CodeZLU)
	}
	zlu := &zlus[number-1]
	if zlu.ZLTYPE != tables.ZLUUndefined {
		return t, errs.Exists.Errorf("ZLU %d is in use; choose another that zmon show terminals does not list, or 0 for any", number)
	}
	for ; t.LTT == nil || t.LTT.LTZLU != 0; t.LTTIndex++ {
		if t.LTT = e.Tables.LTT(t.LTTIndex); t.LTT == nil {
			return t, noSpare("LTT", "Logical-Term")
		}
	}
	t.LTTIndex--
	// A deleted terminal leaves its checksum in the ZLU, so that the next terminal there gets a different one.
	checksum := cmp.Or(zlu.ZCKSUM, uint16(rand.Uint32()))%math.MaxUint16 + 1
	t.Addr = msg.NewAddr(e.Node, uint16(number), uint32(checksum))
	set(e, zlu, tables.ZLU{ZCKSUM: checksum, ZLTYPE: tables.ZLUTerminal, ZPOINT: uint16(t.LTTIndex)})
	ltt := tables.LTT{
		LTZLU: uint16(number), LTZCS: checksum, LTGZLK: uint16(number), LTTYPE: 1,
		LTSTAT: tables.StateEnabled | tables.StateActivated, LTAPNO: c.Application,
	}
	copy(ltt.LTADDR[:], c.Address)
	tables.SetText(ltt.LTNAME[:], c.Name)
	openHolding(&ltt)
	set(e, t.LTT, ltt)
	e.logins.Added(e, t)
	e.Change.Write(e.Tables.Extension(t.LTTIndex), make([]byte, len(e.Tables.Extension(t.LTTIndex))))
	return t, nil
}

// sparePTT finds a PTT for a new terminal.
//
// Output carries only the low byte of its PTT's Life, and a deleted terminal's output waits until a
// monitor fails it. So skip a PTT whose Life could wrap round to match output that is still waiting.
func (e Edit) sparePTT() (int, error) {
	err := noSpare("PTT", "Physical-Term")
	for i := range e.states {
		switch state, ptt := &e.states[i], &e.Tables.PTTs()[i]; {
		case ptt.PTTYPE != 0:
		case state.units.level() == 0:
			set(e, &state.cleanAt, ptt.Life+1)
			return i, nil
		case ptt.Life+2-state.cleanAt <= math.MaxUint8: // Adding raises Life, and so does deleting.
			return i, nil
		default:
			err = errs.Full.New("every spare PTT still has output for terminals that were deleted long ago; start zmon, which clears that")
		}
	}
	return 0, err
}

// newPTT gives t a PTT of its own.
func (e Edit) newPTT(t Ref, c *TerminalConfig) error {
	port, err := e.findPort(c.Interface, c.Port)
	if err != nil {
		return err
	}
	kind := e.Tables.Ports()[port].Kind
	if c.Peer.IsValid() && kind != tables.PortListen {
		return errs.Invalid.New("only a terminal of a Listen port can be kept for a peer")
	}
	if t.PTTIndex, err = e.sparePTT(); err != nil {
		return err
	}
	t.PTT = &e.Tables.PTTs()[t.PTTIndex]
	device, h := uint16(tables.DeviceLoopback), e.Tables.Header()
	if kind == tables.PortListen || kind == tables.PortConnect {
		device = tables.DeviceTCP
	}
	ptt := tables.PTT{
		PTZLU: t.Addr.ZLU(), PTZCS: uint16(t.Addr.Generation()), Life: t.PTT.Life + 1,
		PTDRST: tables.StateEnabled | tables.StateActivated, PTTYPE: device,
	}
	ptt.PTTXQX.QLIMIT, ptt.PTTXQA.QLIMIT, ptt.PTTXQB.QLIMIT, ptt.PTTXQC.QLIMIT = tables.NoLimit, h.HMAXTX, h.HMAXTX, h.HUNACK
	if c.Peer.IsValid() {
		tables.SetText(ptt.Peer[:], c.Peer.Masked().String())
	}
	set(e, t.PTT, ptt)
	set(e, &t.LTT.LTDEVC, device)
	set(e, &t.LTT.LTPTERM, e.Tables.PTTOffset(t.PTTIndex))
	return e.joinPort(t, port)
}

// maxGroupEdit bounds the terminals that one change can take to another port.
const maxGroupEdit = 1000

// joinPort links t's PTT into a port's ring, which is in ZLU order, and gives it the port's lowest free number.
func (e Edit) joinPort(t Ref, index int) error {
	port, own := &e.Tables.Ports()[index], e.Tables.PTTOffset(t.PTTIndex)
	if port.Kind == tables.PortListener || port.Kind == tables.PortLogical {
		return errs.Invalid.Errorf("port %d:%d has only the terminals that KDCDEF gave it; choose another", port.Interface, port.Number)
	}
	first, zlu := get(e.View, &port.FirstPTT), get(e.View, &t.PTT.PTZLU)
	numbers, before, last := map[uint16]bool{}, (*tables.PTT)(nil), t.PTT
	for _, ptt := range e.portRing(first) {
		numbers[ptt.PTMX_TERM], last = true, ptt
		if its := get(e.View, &ptt.PTZLU); its != 0 && its < zlu {
			before = ptt
		}
	}
	number := uint16(1)
	for numbers[number] {
		number++
	}
	if before == nil {
		before = last
		set(e, &port.FirstPTT, own)
	}
	if before != t.PTT {
		e.link(t.PTT, get(e.View, &before.PTLIST))
	}
	e.link(before, own)
	alter(e, t.PTT, func(ptt *tables.PTT) {
		ptt.Port, ptt.PTMUX, ptt.PTPORT, ptt.SUBCH = uint32(index), port.Interface, port.Number, 0
		ptt.PTMX_TERM, ptt.PTTERM = number, uint8(number)
	})
	e.countTerminals(port, 1)
	members := 0
	for member := range e.group(t) {
		if members++; members > maxGroupEdit {
			return errs.Full.Errorf("a group of over %d terminals cannot change its port; regroup some first", maxGroupEdit)
		}
		e.locate(member.LTT, t.PTT)
	}
	return nil
}

func (e Edit) link(ptt *tables.PTT, next uint64) {
	set(e, &ptt.PTLIST, next)
	if its := e.Tables.PTTAt(next); its != nil {
		set(e, &ptt.PTPZLK, get(e.View, &its.PTZLU))
	}
}

// locate copies a PTT's interface, port and number to an LTT, in a single step to spare the journal.
func (e Edit) locate(ltt *tables.LTT, at *tables.PTT) {
	ptt := get(e.View, at)
	e.Change.Write(shm.Bytes(ltt)[unsafe.Offsetof(ltt.LTMUX):], append(native.AppendUint16(nil, ptt.PTMUX), ptt.PTPORT, ptt.PTTERM))
}

func (e Edit) countTerminals(port *tables.Port, n int32) {
	alter(e, &port.Terminals, func(count *uint32) { *count += uint32(n) })
	if ifts := e.Tables.IFTs(); int(port.Interface) < len(ifts) {
		alter(e, &ifts[port.Interface].Terminals, func(count *uint32) { *count += uint32(n) })
	}
}

// before returns the PTT whose PTLIST leads to t's.
func (e Edit) before(t Ref) (before *tables.PTT) {
	for _, ptt := range e.portRing(e.Tables.PTTOffset(t.PTTIndex)) {
		before = ptt
	}
	return before
}

func (e Edit) leavePort(t Ref) error {
	index, own, next := int(t.PTT.Port), e.Tables.PTTOffset(t.PTTIndex), get(e.View, &t.PTT.PTLIST)
	if index >= len(e.Tables.Ports()) {
		return errs.Damagef("terminal %s is on no port", e.Label(t))
	}
	port := &e.Tables.Ports()[index]
	if e.link(e.before(t), next); next == own {
		next = 0
	}
	if port.FirstPTT == own {
		set(e, &port.FirstPTT, next)
	}
	e.countTerminals(port, -1)
	return nil
}

// joinGroup puts t, which is in no group, in the group of other, and gives t the same outbound multiplexer.
func (e Edit) joinGroup(t Ref, other msg.Addr) error {
	o, err := e.Find(other)
	if err == nil {
		err = e.checkDynamic(o)
	}
	if err != nil {
		return err
	}
	set(e, &t.LTT.LTGZLK, get(e.View, &o.LTT.LTGZLK))
	set(e, &o.LTT.LTGZLK, t.Addr.ZLU())
	set(e, &t.LTT.LTPTERM, o.LTT.LTPTERM)
	set(e, &t.LTT.LTDEVC, o.LTT.LTDEVC)
	set(e, &t.LTT.LTZMXP, o.LTT.LTZMXP)
	alter(e, &t.LTT.LTSTAT, func(state *uint16) { *state = *state&^tables.StateUp | o.LTT.LTSTAT&tables.StateUp })
	e.locate(t.LTT, o.PTT)
	return nil
}

// leaveGroup takes t out of a group that has other members.
func (e Edit) leaveGroup(t Ref) error {
	next, err := e.At(t.LTT.LTGZLK)
	if err != nil || next.Addr == 0 {
		return errors.Join(errs.Damagef("the group of terminal %s is broken", e.Label(t)), err)
	}
	var last Ref
	for last = range e.group(t) {
	}
	set(e, &last.LTT.LTGZLK, next.Addr.ZLU())
	if t.PTT.PTZLU == t.Addr.ZLU() {
		set(e, &t.PTT.PTZLU, next.Addr.ZLU())
		set(e, &t.PTT.PTZCS, uint16(next.Addr.Generation()))
		e.link(e.before(t), e.Tables.PTTOffset(t.PTTIndex))
	}
	return nil
}

func (t Ref) alone() bool { return t.LTT.LTGZLK == t.Addr.ZLU() }

// requestTerminal is request for a change to the terminal at addr. sign multiplies the ZLU in the Event.
func (ts *Terminals) requestTerminal(ctx context.Context, addr msg.Addr, sign int32, change func(Edit, Ref) error) error {
	return ts.request(ctx, func(e Edit) (Event, error) {
		t, err := e.Find(addr)
		if err == nil {
			err = e.checkDynamic(t)
		}
		if err == nil {
			err = change(e, t)
		}
		return Event{ClassTerminal, sign * int32(addr.ZLU())}, err
	})
}

// MoveTerminal takes a terminal, and any that share its PTT, to another port.
func (ts *Terminals) MoveTerminal(ctx context.Context, addr msg.Addr, iface, port int) error {
	return ts.requestTerminal(ctx, addr, 1, func(e Edit, t Ref) error {
		index, err := e.findPort(iface, port)
		if err != nil || index == int(t.PTT.Port) {
			return err
		}
		if err := e.leavePort(t); err != nil {
			return err
		}
		return e.joinPort(t, index)
	})
}

// Regroup moves a terminal to the group of another. Any unfinished input is dropped.
func (ts *Terminals) Regroup(ctx context.Context, addr, beside msg.Addr) error {
	return ts.requestTerminal(ctx, addr, 1, func(e Edit, t Ref) error {
		other, err := e.Find(beside)
		switch {
		case err != nil || other.PTT == t.PTT:
			return err
		case t.alone():
			return errs.Invalid.Errorf("terminal %s is the only one of its group, which cannot be left empty; "+
				"delete it, and add it to the other", e.Label(t))
		}
		return errors.Join(e.leaveGroup(t), e.joinGroup(t, beside), e.dropParts(t, false))
	})
}

// DeleteTerminal frees a terminal's ZLU and LTT, and its PTT unless another terminal shares the PTT.
func (ts *Terminals) DeleteTerminal(ctx context.Context, addr msg.Addr) error {
	var tell func()
	err := ts.requestTerminal(ctx, addr, -1, func(e Edit, t Ref) (err error) {
		if n := holds(t.LTT); n > 0 {
			return errs.Busy.Errorf("the holding queues of terminal %s are not empty (%d queued); take the data out first", e.Label(t), n)
		}
		if tell, err = e.logins.Deleting(e, t); err != nil {
			return err
		}
		if t.alone() {
			err = errors.Join(e.leavePort(t), e.Change.SetSubscribers(&t.PTT.PTZSHRCVRS, nil), e.Change.SetSubscribers(&t.PTT.PTZSHCTLRCVRS, nil))
			set(e, t.PTT, tables.PTT{Life: t.PTT.Life + 1})
		} else {
			err = e.leaveGroup(t)
		}
		err = errors.Join(err, e.Change.SetSubscribers(&t.LTT.LTZSHRCVRS, nil))
		set(e, t.LTT, tables.LTT{})
		set(e, &e.Tables.ZLUs()[addr.ZLU()-1].ZLTYPE, tables.ZLUUndefined)
		return err
	})
	if err == nil {
		tell()
	}
	return err
}
