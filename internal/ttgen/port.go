package ttgen

import (
	"fmt"
	"math"
	"path/filepath"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// portID names a port, or with a subchannel other than 0 a part of one.
type portID struct{ iface, port, subchannel int }

func (id portID) String() string {
	if id.subchannel != 0 {
		return fmt.Sprintf("subchannel %d:%d:%d", id.iface, id.port, id.subchannel)
	}
	return fmt.Sprintf("port %d:%d", id.iface, id.port)
}

// portDef is a port or a subchannel.
type portDef struct {
	id     portID
	at     position
	iface  *interfaceDef
	index  int // In compiler.ports.
	record tables.Port

	physicals []*physicalDef
	// What the subchannels of an E1/T1 port have taken.
	timeslots   [32]bool
	bufferShare int
}

// portOperand reads INTERFACE:PORT. The interface is nil after an error.
func (c *compiler) portOperand(o *operands) (portID, *interfaceDef) {
	id := portID{iface: o.interfaceNumber()}
	id.port = o.number("the port number", 0, maxPortsPerInterface-1)
	if id.iface == invalid || id.port == invalid {
		return id, nil
	}
	iface := c.interfaces[id.iface]
	if iface == nil {
		o.errorf("interface %d is not defined; add a line such as \"TCP %d\" under Interface-Definition", id.iface, id.iface)
	}
	return id, iface
}

// addPort returns a new port. It is entered in the tables unless it is at fault.
func (c *compiler) addPort(o *operands, id portID, iface *interfaceDef, kind tables.PortKind) *portDef {
	def := &portDef{id: id, at: o.at, iface: iface, index: len(c.ports), record: tables.Port{
		Interface: uint16(id.iface), Number: uint8(id.port), Subchannel: uint8(id.subchannel), Kind: kind,
		Timeout: tables.DefaultPortTimeout,
	}}
	if earlier := c.portByID[id]; earlier != nil {
		o.errorf("%s is already defined at %s; give this one another number", id, earlier.at)
		return def
	}
	if len(c.ports) == math.MaxUint16 {
		c.fatalf(o.at, "there are more than %d ports and subchannels; remove some", math.MaxUint16)
	}
	c.ports, c.portByID[id] = append(c.ports, def), def
	return def
}

func (c *compiler) port(o *operands) {
	id, iface := c.portOperand(o)
	switch {
	case iface == nil:
		o.rest()
	case iface.isCard():
		c.cardPort(o, id, iface)
	case iface.kind == tables.InterfaceTCP:
		o.form = `Port INTERFACE:PORT Listen|Connect "HOST:PORT" [Framing=line|len2|len4|usp|rfc1006] [OPTION...]`
		c.tcpPort(o, c.addPort(o, id, iface, tables.PortListen))
	default:
		o.form = "Port INTERFACE:PORT [Logon]"
		def := c.addPort(o, id, iface, tables.PortLoopback)
		if refuseTCPOperands(o, id, iface); o.more() && o.option("Logon") != "" {
			def.record.Flags |= tables.PortLogon
		}
	}
}

var framings = []string{"line", "len2", "len4", "usp", "rfc1006"}

func (c *compiler) tcpPort(o *operands, def *portDef) {
	port := &def.record
	switch o.choice("kind of TCP port", []string{"Listen", "Connect"}) {
	case 0:
		tables.SetText(port.Address[:], c.listenAddress(o, noDefaultPort))
	case 1:
		port.Kind = tables.PortConnect
		tables.SetText(port.Address[:], o.dialAddress(noDefaultPort))
	default:
		o.rest()
	}
	if port.Framing = tables.FramingLine; port.Kind == tables.PortConnect {
		port.Flags |= tables.PortKeep
	}
	given := map[string]bool{}
	for o.more() {
		name := o.option("Framing", "Logon", "On-Drop", "Timeout", "TLS", "Certificate", "Key", "Authority", "Local-TSEL", "Remote-TSEL")
		if given[name] && name != "" {
			o.errorf("%s is given twice; keep one", name)
		}
		given[name] = true
		o.portOption(name, port)
	}
	for _, name := range []string{"Local-TSEL", "Remote-TSEL"} {
		if given[name] && port.Framing != tables.FramingRFC1006 {
			o.errorf("%s applies only to Framing=rfc1006; add that, or remove it", name)
		}
	}
	if err := port.CheckTLS(); err != nil {
		o.errorf(`%v, as in Certificate="cert.pem" Key="key.pem"`, err)
	}
}

func (o *operands) portOption(name string, port *tables.Port) {
	switch name {
	case "Framing":
		port.Framing = tables.FramingLine + tables.Framing(o.choice("framing", framings))
	case "Logon":
		port.Flags |= tables.PortLogon
	case "On-Drop":
		if port.Flags &^= tables.PortKeep; o.choice("fate of waiting output", []string{"discard", "keep"}) == 1 {
			port.Flags |= tables.PortKeep
		}
	case "Timeout":
		port.Timeout = uint32(o.number("the timeout in seconds", 1, math.MaxInt32))
	case "Local-TSEL":
		port.LocalSelector = o.portSelector(name)
	case "Remote-TSEL":
		port.RemoteSelector = o.portSelector(name)
	case "TLS":
		port.Flags |= tables.PortTLS
	case "Certificate", "Key", "Authority":
		field := map[string]*[256]byte{"Certificate": &port.Certificate, "Key": &port.Key, "Authority": &port.Authority}[name]
		o.pemPath(name, field[:])
		port.Flags |= tables.PortTLS
	}
}

func (o *operands) pemPath(option string, field []byte) { o.path(option, "a PEM file", field) }

// path takes a path, which is relative to the file that holds the statement.
func (o *operands) path(option, kind string, field []byte) {
	path := o.word("the path of the " + option + " file")
	if path == "" {
		o.abandonf("the path of the %s file is empty; name %s", option, kind)
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(o.at.file.absolute), path)
	}
	if len(path) >= len(field) {
		o.errorf("the full path of the %s file has %d bytes; move it to one of at most %d", option, len(path), len(field)-1)
	}
	tables.SetText(field, path)
}

func refuseTCPOperands(o *operands, id portID, iface *interfaceDef) {
	if next := o.peek(); next.is("Listen") || next.is("Connect") {
		o.abandonf("%s needs a TCP interface, and interface %d is %s", quote(next.text), id.iface, iface.kind)
	}
}

// cardPort keeps the line's settings as text, since no driver acts on them.
func (c *compiler) cardPort(o *operands, id portID, iface *interfaceDef) {
	def := c.addPort(o, id, iface, tables.PortCard)
	checkCardPortNumber(o, id, iface)
	refuseTCPOperands(o, id, iface)
	var words []string
	for _, f := range o.rest() {
		if f.is("Logon") {
			def.record.Flags |= tables.PortLogon
		} else {
			words = append(words, strings.ToUpper(f.text))
		}
	}
	o.store(def.record.Address[:], "the list of settings", strings.Join(words, " "))
}

func checkCardPortNumber(o *operands, id portID, iface *interfaceDef) {
	const problem = "a %s card has ports 0 to %d, so there is no port %d"
	switch {
	case id.port < iface.ports:
	case iface.subchannels && id.port < 8: // HP's own examples do this.
		o.warnf(problem+"; it is accepted all the same", iface.kind, iface.ports-1, id.port)
	default:
		o.errorf(problem, iface.kind, iface.ports-1, id.port)
	}
}

var subchannelModes = []string{"TRANSA", "TRANSB", "V.110", "HDLC"}

func (o *operands) subchannelNumber() int { return o.number("the subchannel number", 1, 31) }

func (c *compiler) subchannel(o *operands) {
	id, iface := c.portOperand(o)
	parent := c.portByID[id]
	switch {
	case iface == nil:
	case !iface.subchannels:
		o.errorf("interface %d is %s, which has no subchannels; only E1/T1 cards do", id.iface, iface.kind)
	case parent == nil:
		o.errorf("%s is not defined; add it under Port-Definition", id)
	}
	if id.subchannel = o.subchannelNumber(); parent == nil || id.subchannel == invalid {
		o.rest()
		return
	}
	def := c.addPort(o, id, iface, tables.PortSubchannel)
	def.record.Flags = parent.record.Flags
	subchannelSettings(o, &def.record, parent)
}

func subchannelSettings(o *operands, record *tables.Port, parent *portDef) {
	const wholeBuffer = 64
	mode := max(o.choice("transmission mode", subchannelModes), 0)
	inversions := []string{"OFF", "ON"}
	inversion, share, slots := 0, 0, 0
	for o.more() {
		switch o.option("ITBS", "INV", "ts") {
		case "ITBS":
			share = max(o.number("ITBS", 1, wholeBuffer), 0)
		case "INV":
			inversion = max(o.choice("value of INV", inversions), 0)
		case "ts":
			slot, mask := o.number("the timeslot", 1, 31), o.number("the timeslot's mask", 1, 0xFF)
			if slot == invalid {
				continue
			}
			if parent.timeslots[slot] {
				o.errorf("timeslot %d of %s is already in use; choose another", slot, parent.id)
			}
			parent.timeslots[slot], record.Timeslots[slot] = true, uint8(mask)
			slots++
		default:
			o.rest()
		}
	}
	if share == 0 {
		share = 2 * slots
	}
	if parent.bufferShare += share; parent.bufferShare > wholeBuffer {
		o.errorf("the ITBS shares on %s add up to %d, and %d is the most; lower them", parent.id, parent.bufferShare, wholeBuffer)
	}
	tables.SetText(record.Address[:], fmt.Sprintf("%s ITBS=%d INV=%s", subchannelModes[mode], share, inversions[inversion]))
}
