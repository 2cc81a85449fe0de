package ttgen

import (
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/tables"
)

// kdcPort is a port of the interface that KDCDEF's terminals are on.
type kdcPort struct {
	at         position
	kind       tables.PortKind
	framing    tables.Framing
	listenerID int
	def        *portDef
}

// planPorts gives each endpoint its listener. The logical port, if any, is last.
func (c *compiler) planPorts() {
	const mostListeners = maxPortsPerInterface - 1
	k := &c.kdc
	for _, e := range k.endpoints {
		framing := tables.FramingRFC1006
		if e.isSocket() {
			framing = tables.FramingUSP
		}
		i := slices.IndexFunc(k.ports, func(p *kdcPort) bool { return p.framing == framing && p.listenerID == e.listenerID })
		if i < 0 {
			if i = len(k.ports); i == mostListeners {
				c.errorf(e.at, "there are more than %d listeners; let more names share a LISTENER-ID", mostListeners)
				return
			}
			k.ports = append(k.ports, &kdcPort{at: e.at, kind: tables.PortListener, framing: framing, listenerID: e.listenerID})
		}
		e.port = k.ports[i]
	}
	if i := slices.IndexFunc(k.lterms, func(l *ltermDef) bool { return !l.hasPartner() }); i >= 0 {
		k.ports = append(k.ports, &kdcPort{at: k.lterms[i].at, kind: tables.PortLogical})
	}
}

// withKDCDEF returns the size of a table with added entries on top of the answer file's.
func (c *compiler) withKDCDEF(size, added int, what, remedy string) uint16 {
	if size+added > maxZLU && added > 0 {
		c.errorf(c.kdc.first, "the answer file's %d %s and KDCDEF's %d are more than the %d there can be; lower %s",
			size, what, added, maxZLU, remedy)
	}
	return uint16(size + added)
}

// kdcTerminal is one terminal of KDCDEF's, on its way into the tables.
type kdcTerminal struct {
	def    *ltermDef // An association has its access point's.
	record tables.LTERM
}

// placeKDCDEF adds KDCDEF's interface, ports and terminals to the answer file's.
// It takes the last interface number and the last terminal ZLUs, which leaves the
// answer file's spare numbers as they were. It returns the terminals in PTT order.
func (c *compiler) placeKDCDEF(counts tables.Counts) []kdcTerminal {
	k := &c.kdc
	if len(k.ports) == 0 {
		return nil
	}
	c.placeKDCPorts(int(counts.IFTs) - 1)

	var ordered []*ltermDef
	for _, l := range k.lterms {
		if l.master == nil {
			ordered = append(append(ordered, l), l.slaves...)
		}
	}
	zlu := int(counts.TerminalZLUs) - k.terminals + 1
	terminals := make([]kdcTerminal, 0, k.terminals)
	for _, l := range ordered {
		l.zlu, zlu = zlu, zlu+1+l.associations
		port := k.ports[len(k.ports)-1]
		if l.hasPartner() {
			port = l.endpoint.port
		}
		terminals = append(terminals, kdcTerminal{l, l.record(c.ptts)})
		if own := c.placeTerminal(l.name, l.zlu, port, l.program); len(l.slaves)+l.associations == 0 {
			own.logon = l.effectiveLogon()
		}
		for n := 1; n <= l.associations; n++ {
			record := tables.LTERM{Kind: tables.LTERMAssociation, Master: uint16(l.zlu), Endpoint: uint16(l.endpoint.number)}
			terminals = append(terminals, kdcTerminal{l, record})
			c.placeTerminal(fmt.Sprintf("%s/%d", l.name, n), l.zlu+n, l.endpoint.port, 0).logon = l.logon
		}
	}
	return terminals
}

func (c *compiler) placeKDCPorts(number int) {
	iface := &interfaceDef{
		model: model{kind: tables.InterfaceTCP, ports: maxPortsPerInterface},
		ift:   tables.IFT{Number: uint16(number), Type: tables.InterfaceTCP, MaxPorts: maxPortsPerInterface},
	}
	c.interfaces[number] = iface
	for i, p := range c.kdc.ports {
		p.def = c.addPort(&operands{report: &c.report, at: p.at}, portID{iface: number, port: i}, iface, p.kind)
		p.def.record.Framing, p.def.record.ListenerID = p.framing, uint16(p.listenerID)
	}
}

func (c *compiler) placeTerminal(name string, zlu int, port *kdcPort, receiver int) *logicalDef {
	l := &logicalDef{zlu: zlu, ltt: tables.LTT{LTDEVC: tables.DeviceTCP}}
	tables.SetText(l.ltt.LTNAME[:], name)
	c.physicals = append(c.physicals, &physicalDef{
		ptt: tables.PTT{PTTYPE: tables.DeviceTCP}, port: port.def, copies: 1, receiver: receiver, logicals: []*logicalDef{l},
	})
	c.ptts++
	return l
}

// record needs the ZLU of the primary or the master, which is placed earlier.
func (l *ltermDef) record(index int) tables.LTERM {
	r := tables.LTERM{Kind: l.kind, Flags: l.flags, Aliases: uint16(l.aliases)}
	tables.SetText(r.Name[:], l.name)
	tables.SetText(r.User[:], l.user)
	if l.primary != nil {
		r.Primary = uint16(l.primary.zlu)
	}
	if l.master != nil {
		r.Master = uint16(l.master.zlu)
	}
	if n := len(l.slaves) + l.associations; n > 0 {
		r.FirstSlave, r.Slaves = uint16(index+1), uint16(n)
	}
	if l.endpoint != nil {
		r.Endpoint = uint16(l.endpoint.number)
	}
	if p := l.pterm; l.hasPartner() {
		r.Flags, r.PartnerPort, r.Selector = r.Flags|p.flags, uint16(p.port), p.selector
		tables.SetText(r.Partner[:], p.name)
		tables.SetText(r.Host[:], p.host)
	}
	return r
}

// fillKDCDEF follows fillTerminals, some of whose defaults it replaces.
func (c *compiler) fillKDCDEF(b *tables.Block, terminals []kdcTerminal) {
	for i, e := range c.kdc.endpoints {
		record := &b.Endpoints()[i]
		*record = e.record
		record.Port = uint16(e.port.def.index)
		tables.SetText(record.Name[:], e.name)
		tables.SetText(record.Address[:], e.address)
	}
	for i, t := range terminals {
		index := c.ptts - len(terminals) + i
		b.LTERMs()[index] = t.record
		ptt := &b.PTTs()[index]
		if t.def.limit != 0 {
			ptt.PTTXQA.QLIMIT, ptt.PTTXQB.QLIMIT = uint32(t.def.limit), uint32(t.def.limit)
		}
		if t.def.off {
			ptt.PTDRST &^= tables.StateEnabled
		}
		if t.record.Kind == tables.LTERMAccessPoint {
			b.Endpoints()[t.record.Endpoint-1].ZLU = ptt.PTZLU
		}
	}
}
