package ttgen

import (
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"unsafe"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// build fills the tables. It relies on there having been no error.
func (c *compiler) build(counts tables.Counts, kdcTerminals []kdcTerminal) (*tables.Block, error) {
	if len(kdcTerminals) > 0 {
		counts.LTERMs = uint16(c.ptts)
	}
	if c.network != nil {
		counts.Networks = 1
	}
	b, err := tables.New(counts)
	if err != nil {
		return nil, err
	}
	c.fillHeader(b)
	b.Nodes()[0] = c.local
	copy(b.Nodes()[1:], c.remotes)
	if c.network != nil {
		*b.Network() = *c.network
	}
	for number, def := range c.interfaces {
		b.IFTs()[number] = def.ift
	}
	for i, name := range c.programs {
		b.SetProgram(i, name)
	}
	for i, def := range c.applications {
		b.ANT()[i] = tables.ANT{Name: def.record.Name, Active: !def.stopped, RCAT: uint16(i + 1)}
		b.RCAT()[i] = def.record
		b.RCAT()[i].Editor = programAddr(b, def.program)
		tables.SetText(b.RCAT()[i].EditorName[:], c.programs[def.program-1])
	}
	c.fillPorts(b)
	c.fillTerminals(b)
	c.fillKDCDEF(b, kdcTerminals)
	c.linkPorts(b)
	b.Seal()
	if _, err := ldm.Plan(b); err != nil {
		return nil, err
	}
	return b, nil
}

func (c *compiler) fillHeader(b *tables.Block) {
	h := b.Header()
	tables.SetText(h.HNAME1[:], c.first.file.absolute)
	h.HSNAME, h.HLCLND = c.name, c.local.Number
	h.HNLOW, h.HNHIGH = uint32(c.flowLow), uint32(c.flowHigh)
	for keyword, value := range map[string]*uint32{
		queueLimit: &h.HPQLIM, transmitLimit: &h.HMAXTX, unackLimit: &h.HUNACK,
		portLimit: &h.HIPLIM, e1t1PortLimit: &h.ETPLIM,
		maxMessage: &b.Settings().MaxMessage, poolShare: &b.Settings().PoolShare,
	} {
		*value = uint32(c.settingOr(keyword, int(*value)))
	}

	h.HNLTSL = uint16(len(c.regions))
	for i, r := range c.regions {
		label := &h.HLTSTB[i]
		label.SLBGRP, label.SLBSZE = r.application, uint16(r.size)
		label.SLBOFF = int16(unsafe.Sizeof(tables.LTT{})) + int16(r.offset)
		tables.SetText(label.SLBNAM[:], r.label)
	}
}

func (c *compiler) fillPorts(b *tables.Block) {
	for i, def := range c.ports {
		port := &b.Ports()[i]
		*port = def.record
		port.Limit, port.Line = b.Header().HIPLIM, uint32(def.at.line)
		if def.iface.subchannels {
			port.Limit = b.Header().ETPLIM
		}
		tables.SetText(port.File[:], def.at.file.absolute)
	}
}

// fillTerminals gives out PTTs and LTTs in the order of the file.
func (c *compiler) fillTerminals(b *tables.Block) {
	nextPTT, nextLTT := 0, 0
	for _, p := range c.physicals {
		for step := range p.copies {
			ptt := &b.PTTs()[nextPTT]
			fillPTT(b, ptt, p)
			for i, l := range p.logicals {
				ltt := fillLTT(b, nextLTT, l, step, ptt)
				ltt.LTPTERM = b.PTTOffset(nextPTT)
				ltt.LTGZLK = uint16(p.logicals[(i+1)%len(p.logicals)].zlu + step)
				if i == 0 {
					ptt.PTZLU, ptt.PTZCS = ltt.LTZLU, ltt.LTZCS
				}
				if l.logon.wanted() {
					b.WGTA()[nextLTT] = tables.WGTA{Logon: l.logon.routed, Permanent: uint16(l.logon.ant)}
				}
				nextLTT++
			}
			nextPTT++
		}
	}
}

func fillPTT(b *tables.Block, ptt *tables.PTT, p *physicalDef) {
	h, id := b.Header(), p.port.id
	*ptt = p.ptt
	ptt.PTMUX, ptt.PTPORT, ptt.SUBCH = uint16(id.iface), uint8(id.port), uint16(id.subchannel)
	ptt.Port = uint32(p.port.index)
	ptt.PTZPRCVR = programAddr(b, p.receiver)
	ptt.PTDRST = tables.StateEnabled | tables.StateActivated
	ptt.PTTXQX.QLIMIT = tables.NoLimit
	ptt.PTTXQA.QLIMIT, ptt.PTTXQB.QLIMIT, ptt.PTTXQC.QLIMIT = h.HMAXTX, h.HMAXTX, h.HUNACK

	port, ift := &b.Ports()[p.port.index], &b.IFTs()[id.iface]
	port.Terminals++
	ift.Terminals++
	ptt.PTMX_TERM = uint16(port.Terminals)
	if p.port.iface.subchannels {
		ptt.PTMX_TERM = uint16(ift.Terminals)
	}
	ptt.PTTERM = uint8(ptt.PTMX_TERM)
}

// fillLTT fills an LTT and its ZLU entry. step counts the copies that Repeat made.
func fillLTT(b *tables.Block, index int, l *logicalDef, step int, ptt *tables.PTT) *tables.LTT {
	ltt := b.LTT(index)
	*ltt = l.ltt
	ltt.LTZLU = uint16(l.zlu + step)
	ltt.LTMUX, ltt.LTPORT, ltt.LTTERM = ptt.PTMUX, ptt.PTPORT, ptt.PTTERM
	ltt.LTTYPE = 1 // Every built-in device passes its messages as they are.
	ltt.LTZPRCVR = programAddr(b, l.receiver)
	ltt.LTSTAT = tables.StateEnabled | tables.StateActivated
	ltt.LTZCS = terminalChecksum(ltt)
	copy(b.Extension(index), l.extension)
	b.ZLUs()[ltt.LTZLU-1] = tables.ZLU{ZCKSUM: ltt.LTZCS, ZLTYPE: tables.ZLUTerminal, ZPOINT: uint16(index)}
	return ltt
}

// terminalChecksum depends on which terminal a ZLU stands for, so that an address
// kept from another configuration is unlikely to pass. It is never 0.
func terminalChecksum(ltt *tables.LTT) uint16 {
	identity := make([]byte, 0, 64)
	for _, word := range []uint16{ltt.LTZLU, ltt.LTMUX, uint16(ltt.LTPORT), ltt.LTDEVC} {
		identity = binary.LittleEndian.AppendUint16(identity, word)
	}
	identity = append(append(identity, ltt.LTADDR[:]...), ltt.LTNAME[:]...)
	return uint16(crc32.ChecksumIEEE(identity)%math.MaxUint16 + 1)
}

// linkPorts joins the PTTs of each port in a ring, in the order of their ZLUs.
func (c *compiler) linkPorts(b *tables.Block) {
	ptts := b.PTTs()[:c.ptts]
	rings := make([][]int, len(c.ports))
	for i := range ptts {
		rings[ptts[i].Port] = append(rings[ptts[i].Port], i)
	}
	for port, ring := range rings {
		// Less 1, the 0 of a PTT without a ZLU wraps round and sorts last.
		slices.SortStableFunc(ring, func(i, j int) int { return cmp.Compare(ptts[i].PTZLU-1, ptts[j].PTZLU-1) })
		for place, i := range ring {
			next := ring[(place+1)%len(ring)]
			ptts[i].PTLIST, ptts[i].PTPZLK = b.PTTOffset(next), ptts[next].PTZLU
		}
		if len(ring) > 0 {
			b.Ports()[port].FirstPTT = b.PTTOffset(ring[0])
		}
	}
}

// programAddr returns the address of a program by its number; 0 is nobody.
func programAddr(b *tables.Block, number int) tables.Addr {
	if number == 0 {
		return tables.Addr{}
	}
	return tables.Addr{ZLU: b.Header().HSPZL1 + uint16(number-1)}
}
