package capi

import (
	"runtime"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/watch"
	"github.com/zcomrt/zcom/tables"
)

// C has HP's six-byte address: node, ZLU and checksum.

// shorten returns addr as node, ZLU and checksum. The zero Addr gives zeros.
func (s *Session) shorten(addr msg.Addr) tables.Addr {
	short := tables.Addr{Node: addr.Node(), ZLU: addr.ZLU(), ZCS: uint16(addr.Generation())}
	if short.Node == 0 && addr != 0 {
		short.Node = s.core.Node
	}
	return short
}

// widen undoes shorten. Only its own node can check a remote address's ZLU and checksum.
func (s *Session) widen(short tables.Addr) (msg.Addr, error) {
	defer runtime.KeepAlive(s.core) // That keeps the segment mapped.
	switch here := s.core.Here(short.Node); {
	case here && short.ZLU >= s.core.FirstProgram:
		if addr := s.core.Expand(short); addr != 0 {
			return addr, nil
		}
		if s.shorten(msg.LogProcessor) == (tables.Addr{Node: s.core.Node, ZLU: short.ZLU, ZCS: short.ZCS}) && s.core.Logons.Present() {
			return msg.LogProcessor, nil
		}
	case !here && short.ZLU != 0:
		_, err := s.core.Peer(short.Node)
		return msg.NewAddr(short.Node, short.ZLU, uint32(short.ZCS)), err
	}
	if s.core.Down() {
		return 0, errs.SystemDown
	}
	if err := s.checkZLU(short.ZLU); err != nil {
		return 0, err
	}
	addr := msg.NewAddr(s.core.Node, short.ZLU, uint32(short.ZCS))
	if short.ZLU >= s.core.FirstProgram {
		return 0, errs.StaleAddr(addr)
	}
	return addr, nil // Whatever uses a terminal's address checks it.
}

func (s *Session) checkZLU(zlu uint16) error {
	if most := len(s.core.View.Tables.ZLUs()); zlu == 0 || int(zlu) > most {
		return errs.NotFound.Errorf("there is no ZLU %d; this system's run from 1 to %d", zlu, most).WithCode(errs.CodeZLU)
	}
	return nil
}

// zluEntry copies a ZLU's entry, be that in use or not, and says whether a reader is asleep on it.
func (s *Session) zluEntry(zlu uint16) (entry tables.ZLU, waiting bool, err error) {
	if err := s.core.Query(func(queue.Snapshot) error { return s.checkZLU(zlu) }); err != nil {
		return entry, false, err
	}
	return s.core.ZLUEntry(zlu)
}

// terminalNumber returns LTTERM, or 0 if addr is no terminal of this node's.
func (s *Session) terminalNumber(addr msg.Addr) (number uint8) {
	if s.core.IsDevice(addr) { // If it is not found, it has gone.
		_ = s.core.Terminals.QueryOne(addr, func(v terminal.View, t terminal.Ref) error { number = queue.Get(v.Snapshot, &t.LTT.LTTERM); return nil })
	}
	return number
}

// eventSource returns the watched queue that an event is about, or else the node that reported it, as an address with no ZLU.
func eventSource(event *msg.Message) msg.Addr {
	if _, watched := watch.ParseEvent(event.Data); watched { // Only its sender says which queue it is about.
		return event.From
	}
	observer, _, _ := remote.ParseEvent(event.Data) // Every kind of event has that in the same place.
	return msg.NewAddr(observer, 0, 0)
}
