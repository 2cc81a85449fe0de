package monitor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/tables"
)

// The rows below are what "zmon show --json" prints: their JSON names are
// promised. Spare table entries have no row.

// A Terminal is a row of the logical terminal table.
type Terminal struct {
	ZLU         uint16 `json:"zlu"`
	Name        string `json:"name"`
	Interface   uint16 `json:"interface"`
	Port        uint8  `json:"port"`
	Number      uint16 `json:"number"` // On its port.
	Device      uint16 `json:"device_type"`
	Application uint16 `json:"application"`
	Enabled     bool   `json:"enabled"`
	Activated   bool   `json:"activated"`
	Up          bool   `json:"up"`
	Receiver    string `json:"receiver"` // The primary one's name, or else address; empty if there is none.
	Sent        uint32 `json:"sent"`
	Received    uint32 `json:"received"`
	Errors      uint32 `json:"errors"`
}

// Terminals lists the terminals, by ZLU.
func Terminals(b *tables.Block) []Terminal {
	rows := []Terminal{}
	for i := 0; b.LTT(i) != nil; i++ {
		ltt := b.LTT(i)
		if ltt.LTZLU == 0 {
			continue
		}
		row := Terminal{
			ZLU: ltt.LTZLU, Name: tables.Text(ltt.LTNAME[:]), Interface: ltt.LTMUX, Port: ltt.LTPORT,
			Device: ltt.LTDEVC, Application: ltt.LTAPNO, Sent: ltt.LTTXCT, Received: ltt.LTRXCT, Errors: ltt.LTERCT,
		}
		state, receiver := ltt.LTSTAT, ltt.LTZPRCVR
		if ptt := b.PTTAt(ltt.LTPTERM); ptt != nil {
			row.Number = ptt.PTMX_TERM
			if ltt.LTFLAG&tables.LTFlagIMX == 0 {
				state, receiver = ptt.PTDRST, ptt.PTZPRCVR
			}
		}
		row.Enabled, row.Activated, row.Up = state&tables.StateEnabled != 0, state&tables.StateActivated != 0, state&tables.StateUp != 0
		row.Receiver = nameOf(b, receiver)
		rows = append(rows, row)
	}
	slices.SortFunc(rows, func(a, b Terminal) int { return cmp.Compare(a.ZLU, b.ZLU) })
	return rows
}

func nameOf(b *tables.Block, addr tables.Addr) string {
	if addr.ZLU == 0 {
		return ""
	}
	node := b.Header().HLCLND
	if zlus := b.ZLUs(); addr.Node != 0 && addr.Node != node {
		node = addr.Node
	} else if int(addr.ZLU) <= len(zlus) {
		if zlu := &zlus[addr.ZLU-1]; zlu.ZCKSUM == addr.ZCS && zlu.ZLNAME[0] != 0 {
			return tables.Text(zlu.ZLNAME[:])
		}
	}
	return fmt.Sprintf("%d:%d", node, addr.ZLU)
}

// A ZLU is a row of the ZLU table.
type ZLU struct {
	ZLU      int    `json:"zlu"`
	Type     string `json:"type"` // "terminal", "program" or "mapped".
	Checksum uint16 `json:"checksum"`
	Name     string `json:"name"`
	Owner    int32  `json:"owner_pid"`
	MappedTo string `json:"mapped_to,omitempty"`
}

// ZLUs lists the ZLUs that are in use.
func ZLUs(b *tables.Block) []ZLU {
	rows, zlus := []ZLU{}, b.ZLUs()
	for i := range zlus {
		zlu := &zlus[i]
		if zlu.ZLTYPE == tables.ZLUUndefined {
			continue
		}
		row := ZLU{ZLU: i + 1, Checksum: zlu.ZCKSUM, Name: tables.Text(zlu.ZLNAME[:]), Owner: zlu.ZOWNER}
		switch zlu.ZLTYPE {
		case tables.ZLUTerminal:
			row.Type = "terminal"
			if ltt := b.LTT(int(zlu.ZPOINT)); ltt != nil {
				row.Name = tables.Text(ltt.LTNAME[:])
			}
		case tables.ZLUProgram:
			row.Type = "program"
		case tables.ZLUMapped:
			row.Type, row.MappedTo = "mapped", fmt.Sprintf("%d:%d", zlu.ZPOINT, zlu.ZMPZLU)
		default:
			row.Type = fmt.Sprintf("type %d", zlu.ZLTYPE)
		}
		rows = append(rows, row)
	}
	return rows
}

// An Interface is a row of the interface table.
type Interface struct {
	Number    uint16 `json:"number"`
	Type      string `json:"type"`
	State     string `json:"state"`
	Terminals uint32 `json:"terminals"`
	Hardware  string `json:"hardware"`
	Firmware  string `json:"firmware"`
}

// Interfaces lists the interfaces.
func Interfaces(b *tables.Block) []Interface {
	rows := []Interface{}
	for _, ift := range b.IFTs() {
		if ift.Type != tables.InterfaceUndefined {
			rows = append(rows, Interface{
				Number: ift.Number, Type: ift.Type.String(), State: ift.State.String(), Terminals: ift.Terminals,
				Hardware: tables.Text(ift.Hardware[:]), Firmware: tables.Text(ift.Firmware[:]),
			})
		}
	}
	return rows
}

// A Port is a port of an interface, or a subchannel of a port.
type Port struct {
	Interface  uint16 `json:"interface"`
	Port       uint8  `json:"port"`
	Subchannel uint8  `json:"subchannel"`
	Kind       string `json:"kind"`
	Address    string `json:"address"`
	Framing    string `json:"framing"`
	Logon      bool   `json:"logon"`
	Terminals  uint32 `json:"terminals"`
	Limit      uint32 `json:"limit_bytes"`
}

// Ports lists the ports and subchannels.
func Ports(b *tables.Block) []Port {
	rows := []Port{}
	for _, p := range b.Ports() {
		if p.Kind == 0 {
			continue
		}
		row := Port{
			Interface: p.Interface, Port: p.Number, Subchannel: p.Subchannel, Kind: p.Kind.String(),
			Address: tables.Text(p.Address[:]), Logon: p.Flags&tables.PortLogon != 0, Terminals: p.Terminals, Limit: p.Limit,
		}
		if p.Framing != 0 {
			row.Framing = p.Framing.String()
		}
		rows = append(rows, row)
	}
	return rows
}

// A Node is this system, or one that it exchanges messages with.
type Node struct {
	Number    uint16   `json:"number"`
	Local     bool     `json:"local"`
	Up        bool     `json:"up"`
	Timeout   uint16   `json:"timeout_seconds"`
	Addresses []string `json:"addresses"`
}

// Nodes lists the nodes, the local one first.
func Nodes(b *tables.Block) []Node {
	rows := []Node{}
	for _, n := range b.Nodes() {
		if n.Flags&tables.NodeValid == 0 {
			continue
		}
		row := Node{
			Number: n.Number, Local: n.Flags&tables.NodeLocal != 0, Up: n.Flags&(tables.NodeUp|tables.NodeLocal) != 0,
			Timeout: n.Timeout, Addresses: []string{},
		}
		for _, link := range n.Links[:min(int(n.LinkCount), len(n.Links))] {
			row.Addresses = append(row.Addresses, tables.Text(link.Address[:]))
		}
		rows = append(rows, row)
	}
	return rows
}

// The kinds of Label.
const (
	QueueLabel   = "queue"
	StorageLabel = "storage"
)

// A Label gives an application a holding queue, or some storage, in each of its
// terminals' tables.
type Label struct {
	Kind        string `json:"kind"` // QueueLabel or StorageLabel.
	Name        string `json:"name"`
	Application uint16 `json:"application"` // 0 means all.
	Queue       uint16 `json:"queue"`
	Offset      int16  `json:"offset"`
	Size        uint16 `json:"size"`
}

// Labels lists the queue labels and then the storage labels.
func Labels(b *tables.Block) []Label {
	rows, h := []Label{}, b.Header()
	for _, l := range h.HLTQTB[:min(int(h.HNLTQL), len(h.HLTQTB))] {
		rows = append(rows, Label{Kind: QueueLabel, Name: tables.Text(l.QLBNAM[:]), Application: l.QLBGRP, Queue: l.QLBQNB})
	}
	for _, l := range h.HLTSTB[:min(int(h.HNLTSL), len(h.HLTSTB))] {
		rows = append(rows, Label{Kind: StorageLabel, Name: tables.Text(l.SLBNAM[:]), Application: l.SLBGRP, Offset: l.SLBOFF, Size: l.SLBSZE})
	}
	return rows
}
