package ldm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A TerminalConfig describes a terminal to be added.
type TerminalConfig struct {
	ZLU             int // 0 for the lowest that is free.
	Interface, Port int
	Beside          Addr // If set, it joins this terminal's group, and has no port of its own.
	Address         []byte
	Peer            netip.Prefix
	Receiver        Addr
	Application     uint16
	Name            string
}

func (c *TerminalConfig) check(s snapshot) error {
	switch ltt := (tables.LTT{}); {
	case len(c.Name) >= len(ltt.LTNAME):
		return ErrInvalid.because(fmt.Errorf("the name %q has %d bytes; use at most %d", c.Name, len(c.Name), len(ltt.LTNAME)-1))
	case len(c.Address) > len(ltt.LTADDR):
		return ErrInvalid.because(fmt.Errorf("the logical address has %d bytes; use at most %d", len(c.Address), len(ltt.LTADDR)))
	case c.Beside != 0 && c.Peer.IsValid():
		return Invalid("a terminal that shares another's connection can have no peer of its own")
	case c.Beside != 0: // Now, for if it has been deleted, the new terminal may get its ZLU.
		_, err := s.terminal(c.Beside)
		return err
	}
	return nil
}

func noSpare(what, keyword string) error {
	return ErrFull.because(fmt.Errorf("there is no spare %s; delete a terminal, or reserve more with %s in the answer file", what, keyword))
}

// AddTerminal makes a terminal from spare table entries.
func (a *Attachment) AddTerminal(ctx context.Context, c TerminalConfig) (addr Addr, err error) {
	err = a.request(ctx, func(e *edit) (Event, error) {
		if err := c.check(e.snapshot); err != nil {
			return Event{}, err
		}
		t, err := e.newTerminal(&c)
		if addr = t.addr; err != nil {
			return Event{}, err
		}
		if c.Beside == 0 {
			err = e.newCircuit(t, &c)
		} else {
			set(e, &t.ltt.LTFLAG, tables.LTFlagIMX|tables.LTFlagOMX)
			err = e.joinGroup(t, c.Beside)
		}
		if err == nil && c.Receiver != 0 {
			err = e.appoint(addr, c.Receiver)
		}
		return Event{ClassTerminal, int32(addr.ZLU())}, err
	})
	if err != nil {
		return 0, err
	}
	return addr, nil
}

// appoint gives a new terminal its primary receiver.
func (e *edit) appoint(terminal, receiver Addr) error {
	if q := int(receiver.ZLU()) - int(e.firstZLU); q < 0 || e.remote(receiver) || e.alive(receiver) && e.ident(q).is(identTopic) {
		return ErrInvalid.because(fmt.Errorf("%s cannot be a receiver; give the address of a program's queue on this node", e.nameOf(receiver)))
	} else if !e.alive(receiver) {
		return stale(receiver)
	}
	of, err := e.audienceOf(terminal, RoleNormal)
	if err == nil {
		set(e, of.primary, tables.Addr{ZLU: receiver.ZLU(), ZCS: uint16(receiver.generation())})
	}
	return err
}

// newTerminal takes a ZLU and an LTT.
func (e *edit) newTerminal(c *TerminalConfig) (t terminal, err error) {
	zlus, number := e.block.ZLUs()[:e.firstZLU-1], c.ZLU
	for n := 1; number == 0; n++ {
		if n > len(zlus) {
			return t, noSpare("terminal ZLU", "Terminal-ZLU")
		} else if zlus[n-1].ZLTYPE == tables.ZLUUndefined {
			number = n
		}
	}
	if number < 1 || number > len(zlus) {
		return t, ErrInvalid.because(fmt.Errorf("%d is no terminal ZLU; this system's run up to Terminal-ZLU, %d", number, len(zlus))).coded(codeZLU)
	}
	zlu := &zlus[number-1]
	if zlu.ZLTYPE != tables.ZLUUndefined {
		return t, ErrExists.because(fmt.Errorf("ZLU %d is in use; choose another that zmon show terminals does not list, or 0 for any", number))
	}
	for ; t.ltt == nil || t.ltt.LTZLU != 0; t.index++ {
		if t.ltt = e.block.LTT(t.index); t.ltt == nil {
			return t, noSpare("LTT", "Logical-Term")
		}
	}
	t.index--
	// A deleted terminal leaves its checksum behind, so that the next can differ.
	checksum := cmp.Or(zlu.ZCKSUM, uint16(rand.Uint32()))%math.MaxUint16 + 1
	t.addr = newAddr(e.node, uint16(number), uint32(checksum))
	set(e, zlu, tables.ZLU{ZCKSUM: checksum, ZLTYPE: tables.ZLUTerminal, ZPOINT: uint16(t.index)})
	ltt := tables.LTT{
		LTZLU: uint16(number), LTZCS: checksum, LTGZLK: uint16(number), LTTYPE: 1,
		LTSTAT: tables.StateEnabled | tables.StateActivated, LTAPNO: c.Application,
	}
	copy(ltt.LTADDR[:], c.Address)
	tables.SetText(ltt.LTNAME[:], c.Name)
	openHolding(&ltt)
	set(e, t.ltt, ltt)
	e.furnish(t)
	e.write(e.block.Extension(t.index), make([]byte, len(e.block.Extension(t.index))))
	return t, nil
}

// spareCircuit finds a PTT for a new terminal.
//
// Output names its terminal by the low byte of the PTT's Life, and a deleted terminal's waits
// until a monitor fails it. So a PTT is passed over if that byte could come round meanwhile.
func (e *edit) spareCircuit() (int, error) {
	err := noSpare("PTT", "Physical-Term")
	for i := range e.circuits {
		switch c, ptt := &e.circuits[i], &e.block.PTTs()[i]; {
		case ptt.PTTYPE != 0:
		case c.units.level() == 0:
			set(e, &c.cleanAt, ptt.Life+1)
			return i, nil
		case ptt.Life+2-c.cleanAt <= math.MaxUint8: // Adding raises Life, and so does deleting.
			return i, nil
		default:
			err = ErrFull.because(errors.New("every spare PTT still has output for terminals that were deleted long ago; start zmon, which clears that"))
		}
	}
	return 0, err
}

// newCircuit gives t a PTT of its own.
func (e *edit) newCircuit(t terminal, c *TerminalConfig) error {
	port, err := e.findPort(c.Interface, c.Port)
	if err != nil {
		return err
	}
	kind := e.block.Ports()[port].Kind
	if c.Peer.IsValid() && kind != tables.PortListen {
		return Invalid("only a terminal of a Listen port can be kept for a peer")
	}
	if t.circuit, err = e.spareCircuit(); err != nil {
		return err
	}
	t.ptt = &e.block.PTTs()[t.circuit]
	device, h := uint16(tables.DeviceLoopback), e.block.Header()
	if kind == tables.PortListen || kind == tables.PortConnect {
		device = tables.DeviceTCP
	}
	ptt := tables.PTT{
		PTZLU: t.addr.ZLU(), PTZCS: uint16(t.addr.generation()), Life: t.ptt.Life + 1,
		PTDRST: tables.StateEnabled | tables.StateActivated, PTTYPE: device,
	}
	ptt.PTTXQX.QLIMIT, ptt.PTTXQA.QLIMIT, ptt.PTTXQB.QLIMIT, ptt.PTTXQC.QLIMIT = tables.NoLimit, h.HMAXTX, h.HMAXTX, h.HUNACK
	if c.Peer.IsValid() {
		tables.SetText(ptt.Peer[:], c.Peer.Masked().String())
	}
	set(e, t.ptt, ptt)
	set(e, &t.ltt.LTDEVC, device)
	set(e, &t.ltt.LTPTERM, e.block.PTTOffset(t.circuit))
	return e.joinPort(t, port)
}

// maxGroupEdit bounds the terminals that one change can take to another port.
const maxGroupEdit = 1000

// joinPort puts t's PTT in a port's ring, in the order of ZLUs, with the lowest free number.
func (e *edit) joinPort(t terminal, index int) error {
	port, own := &e.block.Ports()[index], e.block.PTTOffset(t.circuit)
	if port.Kind == tables.PortListener || port.Kind == tables.PortLogical {
		return ErrInvalid.because(fmt.Errorf("port %d:%d has only the terminals that KDCDEF gave it; choose another", port.Interface, port.Number))
	}
	first, zlu := get(e.snapshot, &port.FirstPTT), get(e.snapshot, &t.ptt.PTZLU)
	numbers, before, last := map[uint16]bool{}, (*tables.PTT)(nil), t.ptt
	for _, ptt := range e.portRing(first) {
		numbers[ptt.PTMX_TERM], last = true, ptt
		if its := get(e.snapshot, &ptt.PTZLU); its != 0 && its < zlu {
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
	if before != t.ptt {
		e.link(t.ptt, get(e.snapshot, &before.PTLIST))
	}
	e.link(before, own)
	alter(e, t.ptt, func(ptt *tables.PTT) {
		ptt.Port, ptt.PTMUX, ptt.PTPORT, ptt.SUBCH = uint32(index), port.Interface, port.Number, 0
		ptt.PTMX_TERM, ptt.PTTERM = number, uint8(number)
	})
	e.countTerminals(port, 1)
	members := 0
	for member := range e.group(t) {
		if members++; members > maxGroupEdit {
			return ErrFull.because(fmt.Errorf("a group of over %d terminals cannot change its port; regroup some first", maxGroupEdit))
		}
		e.locate(member.ltt, t.ptt)
	}
	return nil
}

func (e *edit) link(ptt *tables.PTT, next uint64) {
	set(e, &ptt.PTLIST, next)
	if its := e.block.PTTAt(next); its != nil {
		set(e, &ptt.PTPZLK, get(e.snapshot, &its.PTZLU))
	}
}

// locate makes an LTT agree with its PTT, in one step of the journal.
func (e *edit) locate(ltt *tables.LTT, at *tables.PTT) {
	ptt := get(e.snapshot, at)
	start := e.offsetOf(shm.Bytes(&ltt.LTMUX))
	e.write(e.mem[start:], append(native.AppendUint16(nil, ptt.PTMUX), ptt.PTPORT, ptt.PTTERM))
}

func (e *edit) countTerminals(port *tables.Port, n int32) {
	alter(e, &port.Terminals, func(count *uint32) { *count += uint32(n) })
	if ifts := e.block.IFTs(); int(port.Interface) < len(ifts) {
		alter(e, &ifts[port.Interface].Terminals, func(count *uint32) { *count += uint32(n) })
	}
}

// before returns the PTT whose PTLIST leads to t's.
func (e *edit) before(t terminal) (before *tables.PTT) {
	for _, ptt := range e.portRing(e.block.PTTOffset(t.circuit)) {
		before = ptt
	}
	return before
}

func (e *edit) leavePort(t terminal) error {
	index, own, next := int(t.ptt.Port), e.block.PTTOffset(t.circuit), get(e.snapshot, &t.ptt.PTLIST)
	if index >= len(e.block.Ports()) {
		return damaged(fmt.Errorf("terminal %s is on no port", e.label(t)))
	}
	port := &e.block.Ports()[index]
	if e.link(e.before(t), next); next == own {
		next = 0
	}
	if port.FirstPTT == own {
		set(e, &port.FirstPTT, next)
	}
	e.countTerminals(port, -1)
	return nil
}

// joinGroup puts t, which is in no group, in that of other. It gets that one's multiplexer.
func (e *edit) joinGroup(t terminal, other Addr) error {
	o, err := e.terminal(other)
	if err == nil {
		err = e.checkDynamic(o)
	}
	if err != nil {
		return err
	}
	set(e, &t.ltt.LTGZLK, get(e.snapshot, &o.ltt.LTGZLK))
	set(e, &o.ltt.LTGZLK, t.addr.ZLU())
	set(e, &t.ltt.LTPTERM, o.ltt.LTPTERM)
	set(e, &t.ltt.LTDEVC, o.ltt.LTDEVC)
	set(e, &t.ltt.LTZMXP, o.ltt.LTZMXP)
	alter(e, &t.ltt.LTSTAT, func(state *uint16) { *state = *state&^tables.StateUp | o.ltt.LTSTAT&tables.StateUp })
	e.locate(t.ltt, o.ptt)
	return nil
}

// leaveGroup takes t out of a group that has other members.
func (e *edit) leaveGroup(t terminal) error {
	next, err := e.terminalAt(t.ltt.LTGZLK)
	if err != nil || next.addr == 0 {
		return errors.Join(damaged(fmt.Errorf("the group of terminal %s is broken", e.label(t))), err)
	}
	var last terminal
	for last = range e.group(t) {
	}
	set(e, &last.ltt.LTGZLK, next.addr.ZLU())
	if t.ptt.PTZLU == t.addr.ZLU() {
		set(e, &t.ptt.PTZLU, next.addr.ZLU())
		set(e, &t.ptt.PTZCS, uint16(next.addr.generation()))
		e.link(e.before(t), e.block.PTTOffset(t.circuit))
	}
	return nil
}

func (t terminal) alone() bool { return t.ltt.LTGZLK == t.addr.ZLU() }

// requestTerminal is request for a terminal that exists.
func (a *Attachment) requestTerminal(ctx context.Context, addr Addr, sign int32, change func(*edit, terminal) error) error {
	return a.request(ctx, func(e *edit) (Event, error) {
		t, err := e.terminal(addr)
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
func (a *Attachment) MoveTerminal(ctx context.Context, addr Addr, iface, port int) error {
	return a.requestTerminal(ctx, addr, 1, func(e *edit, t terminal) error {
		index, err := e.findPort(iface, port)
		if err != nil || index == int(t.ptt.Port) {
			return err
		}
		if err := e.leavePort(t); err != nil {
			return err
		}
		return e.joinPort(t, index)
	})
}

// Regroup moves a terminal to the group of another. Any unfinished input is dropped.
func (a *Attachment) Regroup(ctx context.Context, addr, beside Addr) error {
	return a.requestTerminal(ctx, addr, 1, func(e *edit, t terminal) error {
		other, err := e.terminal(beside)
		switch {
		case err != nil || other.ptt == t.ptt:
			return err
		case t.alone():
			return ErrInvalid.because(fmt.Errorf("terminal %s is the only one of its group, which cannot be left empty; "+
				"delete it, and add it to the other", e.label(t)))
		}
		return errors.Join(e.leaveGroup(t), e.joinGroup(t, beside), e.dropParts(t, false))
	})
}

// DeleteTerminal gives up a terminal's ZLU and LTT, and its PTT if no other shares that.
func (a *Attachment) DeleteTerminal(ctx context.Context, addr Addr) error {
	var was standing
	err := a.requestTerminal(ctx, addr, -1, func(e *edit, t terminal) (err error) {
		if n := holds(t.ltt); n > 0 {
			return ErrBusy.because(fmt.Errorf("the holding queues of terminal %s are not empty (%d queued); take the data out first", e.label(t), n))
		}
		if was, err = e.strip(t); err != nil {
			return err
		}
		if t.alone() {
			err = errors.Join(e.leavePort(t), e.setList(&t.ptt.PTZSHRCVRS, nil), e.setList(&t.ptt.PTZSHCTLRCVRS, nil))
			set(e, t.ptt, tables.PTT{Life: t.ptt.Life + 1})
		} else {
			err = e.leaveGroup(t)
		}
		err = errors.Join(err, e.setList(&t.ltt.LTZSHRCVRS, nil))
		set(e, t.ltt, tables.LTT{})
		set(e, &e.block.ZLUs()[addr.ZLU()-1].ZLTYPE, tables.ZLUUndefined)
		return err
	})
	if err == nil {
		a.tellDeleted(&was)
	}
	return err
}
