package capi

import (
	"context"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// zinfo's modes.
const (
	infoZLU = iota
	infoLTT
	infoPTT
	infoHeader
	infoIFT
	infoNodeNumbered
	infoNodeAt

	infoUnavailable = 0x8000
)

// Info is zinfo.
func (s *Session) Info(zap *Addr, mode uint32, buffer *byte, n int32) error {
	into, err := bytesAt(buffer, n)
	table := mode &^ infoUnavailable
	switch {
	case err != nil:
		return err
	case zap == nil:
		return null("zap")
	case table > infoNodeAt:
		return badMode("mode", mode)
	}
	return s.on(zap.Node, func(ctx context.Context) (err error) {
		var record []byte
		switch anyway := mode&infoUnavailable != 0; table {
		case infoZLU:
			record, err = s.zluRecord(ctx, zap, anyway)
		case infoLTT, infoPTT:
			record, err = s.terminalRecord(ctx, zap, table, anyway)
		default:
			record, err = s.systemRecord(ctx, zap, table)
		}
		if err == nil {
			copy(into, record)
		}
		return err
	})
}

func (s *Session) tablesOn(ctx context.Context, number uint16) (ldm.Tables, error) {
	node, err := s.core.Nodes.Find(int(number))
	if err != nil {
		return ldm.Tables{}, err
	}
	return s.core.TablesOn(ctx, node)
}

func (s *Session) zluRecord(ctx context.Context, zap *Addr, anyway bool) (record []byte, err error) {
	var entry tables.ZLU
	if s.here(zap.Node) {
		entry, _, err = s.zluEntry(zap.ZLU)
	} else {
		entry, err = s.remoteEntry(ctx, zap)
	}
	if err == nil && entry.ZLTYPE == tables.ZLUTerminal && !anyway {
		_, err = s.terminalRecord(ctx, &Addr{Node: zap.Node, ZLU: zap.ZLU, ZCS: entry.ZCKSUM}, infoPTT, false)
	}
	return shm.Bytes(&entry), err
}

// remoteEntry has what another node tells of a ZLU: its checksum, and whether it is a terminal's.
func (s *Session) remoteEntry(ctx context.Context, zap *Addr) (tables.ZLU, error) {
	addr, err := s.numbered(ctx, zap)
	if Code(err) == codeNotFound {
		return tables.ZLU{}, nil
	} else if err != nil {
		return tables.ZLU{}, err
	}
	entry := tables.ZLU{ZCKSUM: s.shorten(addr).ZCS, ZLTYPE: tables.ZLUProgram}
	t, err := s.tablesOn(ctx, zap.Node)
	if zap.ZLU < t.Header.HSPZL1 {
		entry.ZLTYPE = tables.ZLUTerminal
	}
	return entry, err
}

func (s *Session) terminalRecord(ctx context.Context, zap *Addr, table uint32, anyway bool) ([]byte, error) {
	t, err := s.terminal(zap)
	if err != nil {
		return nil, err
	}
	if device := t.PTT.PTTYPE; !anyway && device != tables.DeviceTCP && device != tables.DeviceLoopback {
		all, err := s.tablesOn(ctx, zap.Node)
		if err != nil {
			return nil, err
		}
		if i := int(t.PTT.PTMUX); i < len(all.Interfaces) && all.Interfaces[i].State == tables.InterfaceUnavailable {
			return nil, fail(codeNotAvail, fmt.Sprintf("terminal %d is on a card that has no driver; add ZCOM_ZINFO_NAVL to see it", zap.ZLU))
		}
	}
	if table == infoPTT {
		return shm.Bytes(&t.PTT), nil
	}
	return wholeLTT(&t), nil
}

func wholeLTT(t *terminal.Terminal) []byte { return slices.Concat(shm.Bytes(&t.LTT), t.Extension) }

func (s *Session) systemRecord(ctx context.Context, zap *Addr, table uint32) ([]byte, error) {
	t, err := s.tablesOn(ctx, zap.Node)
	i := int(zap.ZLU)
	switch {
	case err != nil:
		return nil, err
	case table == infoHeader:
		return shm.Bytes(&t.Header), nil
	case table == infoIFT && i >= len(t.Interfaces):
		return nil, noInterface(uint32(i))
	case table == infoIFT:
		return shm.Bytes(&t.Interfaces[i]), nil
	case table == infoNodeNumbered && i != 0: // Otherwise it means the node itself, which is first.
		i = slices.IndexFunc(t.Nodes, func(n tables.Node) bool { return n.Number == zap.ZLU && n.Flags&tables.NodeValid != 0 })
	}
	if i < 0 || i >= len(t.Nodes) {
		return nil, fail(codeNode, fmt.Sprintf("the node table has no entry for %d; zmon show nodes lists it", zap.ZLU))
	}
	return shm.Bytes(&t.Nodes[i]), nil
}

func noInterface(number uint32) error {
	return fail(codeInterface, fmt.Sprintf("there is no interface %d; zmon show interfaces lists them", number))
}
