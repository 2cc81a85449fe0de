package ldm

import (
	"runtime"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// The classic files have what HP's C routines need and the Go API does without.
// This one has the six-byte address, and what C may do to a queue by its address alone.

// Shorten returns addr as node, ZLU and checksum. The zero Addr gives zeros.
func (a *Attachment) Shorten(addr msg.Addr) tables.Addr {
	short := tables.Addr{Node: addr.Node(), ZLU: addr.ZLU(), ZCS: uint16(addr.Generation())}
	if short.Node == 0 && addr != 0 {
		short.Node = a.Node
	}
	return short
}

// Widen undoes Shorten. Only its own node can check a remote address's ZLU and checksum.
func (a *Attachment) Widen(short tables.Addr) (msg.Addr, error) {
	defer runtime.KeepAlive(a) // That keeps the segment mapped.
	switch here := a.Here(short.Node); {
	case here && short.ZLU >= a.FirstProgram:
		if addr := a.Expand(short); addr != 0 {
			return addr, nil
		}
		if a.Shorten(msg.LogProcessor) == (tables.Addr{Node: a.Node, ZLU: short.ZLU, ZCS: short.ZCS}) && a.Logons.Present() {
			return msg.LogProcessor, nil
		}
	case !here && short.ZLU != 0:
		_, err := a.Peer(short.Node)
		return msg.NewAddr(short.Node, short.ZLU, uint32(short.ZCS)), err
	}
	if a.Down() {
		return 0, errs.SystemDown
	}
	if err := a.checkZLU(short.ZLU); err != nil {
		return 0, err
	}
	addr := msg.NewAddr(a.Node, short.ZLU, uint32(short.ZCS))
	if short.ZLU >= a.FirstProgram {
		return 0, errs.StaleAddr(addr)
	}
	return addr, nil // Whatever uses a terminal's address checks it.
}

func (a *Attachment) checkZLU(zlu uint16) error {
	if most := len(a.View.Tables.ZLUs()); zlu == 0 || int(zlu) > most {
		return errs.NotFound.Errorf("there is no ZLU %d; this system's run from 1 to %d", zlu, most).WithCode(errs.CodeZLU)
	}
	return nil
}

// Entry copies a ZLU's entry, be that in use or not, and says whether a reader is asleep on it.
func (a *Attachment) Entry(zlu uint16) (entry tables.ZLU, waiting bool, err error) {
	if err := a.Query(func(queue.Snapshot) error { return a.checkZLU(zlu) }); err != nil {
		return entry, false, err
	}
	return a.ZLUEntry(zlu)
}

// TerminalNumber returns LTTERM, or 0 if addr is no terminal of this node's.
func (a *Attachment) TerminalNumber(addr msg.Addr) (number uint8) {
	if a.IsDevice(addr) { // If it is not found, it has gone.
		_ = a.Terminals.QueryOne(addr, func(s terminal.View, t terminal.Ref) error { number = queue.Get(s.Snapshot, &t.LTT.LTTERM); return nil })
	}
	return number
}

// Proxy returns a Program that stands for the queue at addr, and is not one of its readers. It is
// good for Subscribe and Unsubscribe and, if addr is of this node, for SetLimit and SetTimer.
// It needs no Close.
func (a *Attachment) Proxy(addr msg.Addr) (*Program, error) {
	p, err := wrapProgram(a.Attachment.Proxy(addr))
	if errs.IsIndirect(err) {
		err = errs.Invalid.Errorf("%s is a terminal or a topic; give the address of a program's queue", a.NameOf(addr))
	}
	return p, err
}

// EventSource returns the node that reported the event in data, as an address with no ZLU.
func EventSource(data []byte) msg.Addr {
	observer, _, _ := remote.ParseEvent(data) // Every kind of event has that in the same place.
	return msg.NewAddr(observer, 0, 0)
}
