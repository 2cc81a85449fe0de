package ldm

import (
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

const (
	maxShared   = 64
	maxAudience = 1 + 2*maxShared // A slave has its master's too.
)

// A Role is which of a terminal's traffic a receiver gets. The numbers are HP's.
type Role uint8

// The roles.
const (
	RoleNormal   Role = iota // Input and status.
	RoleInbound              // The same, before it is demultiplexed.
	RoleOutbound             // What others send to the terminal.
	RoleControl
)

// A Subscriber receives from a terminal, a topic or the system's events.
type Subscriber struct {
	Addr    Addr
	Primary bool
	Lossy   bool
}

// An audience is where the tables keep some subscribers. It lacks one or other
// part if that is nil.
type audience struct {
	primary *tables.Addr
	shared  *uint64     // The offset of a list.
	circuit *tables.PTT // Whose input they get, if a terminal's.

	// A slave's master's. Its primary stands in for the slave's own, and the shared are added.
	masterPrimary *tables.Addr
	masterShared  *uint64

	application tables.Addr // If the log processor has routed the input, it stands in for either primary.
}

// A list is a kept block, replaced whole by each change:
//
//	+-------+--------------------------+
//	| count | Addr, then 1 if lossy... |  in words
//	+-------+--------------------------+
func (s snapshot) appendList(to []Subscriber, list *uint64) ([]Subscriber, error) {
	offset := get(s, list)
	if offset == 0 {
		return to, nil
	}
	block, err := s.kept(offset)
	if err != nil {
		return to, err
	}
	n := native.Uint64(block)
	if n > maxShared || int(8+16*n) > len(block) {
		return to, damaged(fmt.Errorf("the list of receivers at %d counts %d", offset, n))
	}
	for pair := range slices.Chunk(block[8:8+16*n], 16) {
		to = append(to, Subscriber{Addr: Addr(native.Uint64(pair)), Lossy: native.Uint64(pair[8:]) != 0})
	}
	return to, nil
}

func (e *edit) setList(list *uint64, subscribers []Subscriber) (err error) {
	var offset uint64
	if len(subscribers) > 0 {
		data := native.AppendUint64(nil, uint64(len(subscribers)))
		for _, s := range subscribers {
			var lossy uint64
			if s.Lossy {
				lossy = 1
			}
			data = native.AppendUint64(native.AppendUint64(data, uint64(s.Addr)), lossy)
		}
		if offset, err = e.keep(data); err != nil {
			return err
		}
	}
	e.drop(get(e.snapshot, list))
	set(e, list, offset)
	return nil
}

// expand returns the address of the program that a table names, or 0 if it has gone.
func (v *view) expand(addr tables.Addr) Addr {
	if !v.here(addr.Node) {
		return newAddr(addr.Node, addr.ZLU, uint32(addr.ZCS))
	}
	if q := int(addr.ZLU) - int(v.firstZLU); q >= 0 && q < len(v.zlus) {
		if id := v.ident(q); id.is(identOpen) && uint16(id.generation()) == addr.ZCS {
			return v.addrOf(q, id)
		}
	}
	return 0
}

// members appends those of an audience who have not gone, the primary first.
func (s snapshot) members(to []Subscriber, of audience) (_ []Subscriber, err error) {
	if of.application.ZLU != 0 {
		to = append(to, Subscriber{Addr: s.expand(of.application), Primary: true})
	} else if of.primary != nil {
		primary := s.expand(get(s, of.primary))
		if primary == 0 && of.masterPrimary != nil {
			primary = s.expand(get(s, of.masterPrimary))
		}
		to = append(to, Subscriber{Addr: primary, Primary: true})
	}
	if of.shared != nil {
		to, err = s.appendList(to, of.shared)
	}
	if of.masterShared != nil && err == nil {
		to, err = s.appendList(to, of.masterShared)
	}
	return slices.DeleteFunc(to, func(m Subscriber) bool { return !s.alive(m.Addr) }), err
}

// alive reports whether a subscriber has not gone. A remote one has when its node says so.
func (v *view) alive(addr Addr) bool {
	if v.remote(addr) {
		return v.numbered[addr.Node()] != nil
	}
	q := int(addr.ZLU()) - int(v.firstZLU)
	return q >= 0 && q < len(v.zlus) && v.ident(q).is(identOpen) && v.addrOf(q, v.ident(q)) == addr
}

// Events is the source of reconfiguration events. No queue has this address.
const Events Addr = 1<<48 - 1

// audienceOf finds the subscribers of a terminal, a topic, Events or NodeEvents.
func (s snapshot) audienceOf(source Addr, role Role) (audience, error) {
	if role > RoleControl {
		return audience{}, errMode(fmt.Errorf("%d is not a receiver's role; use 0 to %d", role, RoleControl))
	}
	of := audience{shared: &s.block.Header().DSC_ercvrs}
	if about := uint16(source); source == NodeEvents(about) {
		var err error
		if of, err = s.nodeAudience(about); err != nil {
			return audience{}, err
		}
	} else if source != Events {
		if source.Node() == s.node && source.ZLU() < s.firstZLU {
			t, err := s.primary(source) // An alias has no input of its own.
			if err != nil {
				return audience{}, err
			}
			return s.terminalAudience(t, role)
		}
		q, id, err := s.queueAt(source)
		if err != nil {
			return audience{}, err
		}
		var decided ident // Its deletion may be in the journal.
		if s.read(shm.Bytes(&decided), shm.Bytes(&s.idents[q])); !decided.is(identOpen) {
			return audience{}, stale(source)
		}
		if !id.is(identTopic) {
			return audience{}, ErrInvalid.because(fmt.Errorf("%s is a program's queue; only terminals and topics have subscribers", s.nameOf(source)))
		}
		of.shared = &s.queues[q].subscribers
	}
	if role != RoleNormal {
		return audience{}, Invalid("only a terminal has control receivers and multiplexers")
	}
	return of, nil
}

func (s snapshot) terminalAudience(t terminal, role Role) (audience, error) {
	flags := get(s, &t.ltt.LTFLAG)
	switch in := flags&tables.LTFlagIMX != 0; {
	case role == RoleNormal && in:
		return audience{primary: &t.ltt.LTZPRCVR, shared: &t.ltt.LTZSHRCVRS, circuit: t.ptt}, nil
	case role == RoleNormal, role == RoleInbound && in:
		return s.inputAudience(t.circuit, false), nil
	case role == RoleOutbound && flags&tables.LTFlagOMX != 0:
		return audience{primary: &t.ltt.LTZMXP}, nil
	case role == RoleControl:
		return s.inputAudience(t.circuit, true), nil
	}
	return audience{}, ErrInvalid.because(fmt.Errorf(
		"terminal %s is not multiplexed in that direction; define it with Lterm, or turn multiplexing on", s.label(t))).coded(codeRole)
}

func (s snapshot) inputAudience(circuit int, control bool) audience {
	receivers := func(ptt *tables.PTT) (*tables.Addr, *uint64) {
		if control {
			return &ptt.PTZPCTL_RCVR, &ptt.PTZSHCTLRCVRS
		}
		return &ptt.PTZPRCVR, &ptt.PTZSHRCVRS
	}
	of := audience{circuit: &s.block.PTTs()[circuit]}
	of.primary, of.shared = receivers(of.circuit)
	if record := s.lterm(circuit); record != nil {
		if master, err := s.terminalAt(get(s, &record.Master)); err == nil && master.addr != 0 { // The audit reports a broken link.
			of.masterPrimary, of.masterShared = receivers(master.ptt)
		}
	}
	return of
}
