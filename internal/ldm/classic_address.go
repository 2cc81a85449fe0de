package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// The classic files have what HP's C routines need and the Go API does without.
// This one has the six-byte address, and what C may do to a queue by its address alone.

// Shorten returns addr as node, ZLU and checksum. The zero Addr gives zeros.
func (v *view) Shorten(addr Addr) tables.Addr {
	short := tables.Addr{Node: addr.Node(), ZLU: addr.ZLU(), ZCS: uint16(addr.generation())}
	if short.Node == 0 && addr != 0 {
		short.Node = v.node
	}
	return short
}

// Widen undoes Shorten. Only its own node can check a remote address's ZLU and checksum.
func (a *Attachment) Widen(short tables.Addr) (Addr, error) {
	defer a.keepMapped()
	switch here := a.here(short.Node); {
	case here && short.ZLU >= a.firstZLU:
		if addr := a.expand(short); addr != 0 {
			return addr, nil
		}
		if a.Shorten(LogProcessor) == (tables.Addr{Node: a.node, ZLU: short.ZLU, ZCS: short.ZCS}) && len(a.rcbs) > 0 {
			return LogProcessor, nil
		}
	case !here && short.ZLU != 0:
		_, err := a.peerNumbered(short.Node)
		return newAddr(short.Node, short.ZLU, uint32(short.ZCS)), err
	}
	if a.down() {
		return 0, ErrSystemDown
	}
	if err := a.checkZLU(short.ZLU); err != nil {
		return 0, err
	}
	addr := newAddr(a.node, short.ZLU, uint32(short.ZCS))
	if short.ZLU >= a.firstZLU {
		return 0, stale(addr)
	}
	return addr, nil // Whatever uses a terminal's address checks it.
}

func (v *view) checkZLU(zlu uint16) error {
	if most := int(v.firstZLU) - 1 + len(v.zlus); zlu == 0 || int(zlu) > most {
		return ErrNotFound.because(fmt.Errorf("there is no ZLU %d; this system's run from 1 to %d", zlu, most)).coded(codeZLU)
	}
	return nil
}

// Entry copies a ZLU's entry, be that in use or not, and says whether a reader is asleep on it.
func (a *Attachment) Entry(zlu uint16) (entry tables.ZLU, waiting bool, err error) {
	err = a.query(func(s snapshot) error {
		if err := a.checkZLU(zlu); err != nil {
			return err
		}
		entry = get(s, &a.block.ZLUs()[zlu-1])
		waiting = zlu >= a.firstZLU && a.queues[zlu-a.firstZLU].arrived.awaited()
		return nil
	})
	return entry, waiting, err
}

// TerminalNumber returns LTTERM, or 0 if addr is no terminal of this node's.
func (a *Attachment) TerminalNumber(addr Addr) (number uint8) {
	if addr.Node() == a.node && addr.ZLU() < a.firstZLU {
		_ = a.onTerminal(addr, func(s snapshot, t terminal) error { number = get(s, &t.ltt.LTTERM); return nil }) // If not, it has gone.
	}
	return number
}

// Proxy returns a Program that stands for the queue at addr, and holds no seat there. It is
// good for Subscribe and Unsubscribe and, if addr is of this node, for SetLimit and SetTimer.
// It needs no Close.
func (a *Attachment) Proxy(addr Addr) (*Program, error) {
	p := a.newProgram("", OpenOptions{})
	p.queue, p.seat, p.addr = nobody, nobody, addr
	if a.remote(addr) {
		return p, nil
	}
	if err := a.enter(true); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	q, id, err := a.queueAt(addr)
	if indirect(err) || err == nil && id.is(identTopic) {
		return nil, ErrInvalid.because(fmt.Errorf("%s is a terminal or a topic; give the address of a program's queue", a.nameOf(addr)))
	}
	p.queue = q
	return p, err
}

// EventSource returns the node that reported the event in data, as an address with no ZLU.
func EventSource(data []byte) Addr {
	observer, _, _ := ParseNodeEvent(data) // Every kind of event has that in the same place.
	return newAddr(observer, 0, 0)
}
