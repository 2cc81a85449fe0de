package ttgen

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

const (
	maxConnections = 1000 // Of a BCAMAPPL or an access point.
	maxAEQ         = 1<<26 - 1
	maxListenerID  = 32767
	isoPort        = 102

	protocolSocket  = "SOCKET"
	protocolRFC1006 = "RFC1006"
)

// endpointDef is a BCAMAPPL or an ACCESS-POINT.
type endpointDef struct {
	at         position
	name       string
	record     tables.Endpoint
	address    string // Empty if it takes no calls.
	listenerID int
	doubtful   bool // Its protocol is unknown, after an error.
	unserved   bool // Its protocol is one of openUTM's that we lack, so it is not in the tables.

	number int // Index in kdcdef.endpoints, plus 1.
	port   *kdcPort
	pterms int
}

func (e *endpointDef) isSocket() bool { return e.record.Kind == tables.EndpointSocket }

func (e *endpointDef) protocol() string {
	if e.isSocket() {
		return protocolSocket
	}
	return protocolRFC1006
}

func (e *endpointDef) String() string { return fmt.Sprintf("%s at %s", quote(e.name), e.at) }

func (c *compiler) addEndpoint(e *endpointDef) {
	if len(c.kdc.endpoints) == maxEndpoints {
		c.fatalf(e.at, "there are more than %d BCAMAPPL names and access points; remove some", maxEndpoints)
	}
	c.kdc.endpoints = append(c.kdc.endpoints, e)
	e.number = len(c.kdc.endpoints)
}

// protocol reads T-PROT, where openUTM also has (SOCKET,*USP) and the like.
func (o *kdcOperands) protocol(choices ...string) string {
	items := o.list("T-PROT")
	if o.values["T-PROT"].text == "" {
		return ""
	}
	protocol := o.match("T-PROT", items[0], choices)
	for _, item := range items[1:] {
		if protocol != protocolSocket || indexFold([]string{"*USP", "*ANY"}, item) < 0 {
			o.errorf("T-PROT", "%s in T-PROT is not supported; remove it", quote(item))
		}
	}
	return protocol
}

// readEndpoint reads the operands that both statements have.
func readEndpoint(o *kdcOperands, defaultPort int, protocols ...string) *endpointDef {
	e := &endpointDef{at: o.at, name: o.name, listenerID: o.number("LISTENER-ID", 0, maxListenerID, 0)}
	e.record.Format = o.tselFormat()
	if protocol := o.protocol(protocols...); protocol != "" {
		e.record.Protocol = protocol[0]
	} else {
		e.doubtful = o.lost || o.has("T-PROT")
	}
	port, host := defaultPort, o.host("LISTENER-HOST")
	if o.has("LISTENER-PORT") || o.lost {
		port = o.number("LISTENER-PORT", 1, math.MaxUint16, 0)
		e.record.ListenerPort = uint16(port)
	} else if port == 0 && host != "" {
		o.require("LISTENER-PORT", "LISTENER-HOST", "7000")
	}
	if port != 0 {
		e.address, _ = tables.ParseAddress(net.JoinHostPort(host, strconv.Itoa(port)), noDefaultPort) // Both parts are sound.
	}
	return e
}

func (e *endpointDef) setTransport(o *kdcOperands, name string) {
	tables.SetText(e.record.TransportName[:], name)
	e.record.Transport = o.transportSelector(name, e.record.Format)
}

// foreignProtocol returns the item of T-PROT that names a protocol which we lack, or "".
func (o *kdcOperands) foreignProtocol() string {
	switch items := o.list("T-PROT"); {
	case len(items) == 1 && indexFold([]string{"NEA", "ISO"}, items[0]) >= 0:
		return items[0]
	case len(items) > 1 && strings.EqualFold(items[0], protocolSocket) && strings.EqualFold(items[1], "*HTTP"):
		return items[1]
	}
	return ""
}

func readBCAMAPPL(o *kdcOperands) *endpointDef {
	if foreign := o.foreignProtocol(); foreign != "" {
		o.report.warnf(o.where("T-PROT"), "%s in T-PROT is not supported, so the BCAMAPPL %s and its PTERMs will never have a connection; "+
			"if they need one, use RFC1006 or SOCKET", quote(foreign), quote(o.name))
		return &endpointDef{at: o.at, name: o.name, unserved: true}
	}
	e := readEndpoint(o, 0, protocolRFC1006, protocolSocket)
	if e.record.Kind = tables.EndpointSocket; e.record.Protocol != 'S' {
		e.record.Kind = tables.EndpointTransport
		e.setTransport(o, o.name)
	}
	return e
}

// defineAppliName stands in for the BCAMAPPL statement that the application's own name
// need not have. The name gets no port, so it is only the T-selector of our calls.
func (c *compiler) defineAppliName(at position) {
	c.kdcBCAMAPPL(&kdcOperands{report: &c.report, at: at, name: c.kdc.appliName})
}

func (c *compiler) kdcBCAMAPPL(o *kdcOperands) {
	o.checkName("BCAMAPPL")
	e := readBCAMAPPL(o)
	switch earlier := c.kdc.bcamappls[o.name]; {
	case o.name == "":
	case earlier != nil:
		c.errorf(o.at, "the BCAMAPPL %s is already defined at %s; a name serves one protocol and one port, so choose another",
			quote(o.name), earlier.at)
	default:
		if c.kdc.bcamappls[o.name] = e; !e.unserved {
			c.addEndpoint(e)
		}
	}
}

func (c *compiler) kdcAccessPoint(o *kdcOperands) {
	o.checkName("ACCESS-POINT")
	o.require("T-SEL", "an ACCESS-POINT", "C'SHOP'")
	e := readEndpoint(o, isoPort, protocolRFC1006)
	e.record.Kind = tables.EndpointAccessPoint
	e.setTransport(o, o.transportName())
	e.record.Session, e.record.Presentation = o.selector("S-SEL"), o.selector("P-SEL")
	e.record.AEQ = uint32(o.number("AEQ", 1, maxAEQ, 0))

	l := &ltermDef{
		at: o.at, name: o.name, kind: tables.LTERMAccessPoint, endpoint: e, receiver: o.values["RECEIVER"],
		associations: o.number("CONNECTIONS", 1, maxConnections, maxConnections),
	}
	l.readLogon(o)
	if !c.addLTERM(l) {
		return
	}
	c.addEndpoint(e)
	if c.kdc.accessPoints++; c.kdc.accessPoints == 2 {
		c.warnf(o.at, "K492: there is more than one ACCESS-POINT; openUTM lets no transaction span two of them")
	}
}

// checkAddresses finds the endpoints that a caller could not reach.
func (c *compiler) checkAddresses() {
	answerFile := make(map[string][]string) // Its addresses, by port.
	for _, address := range slices.Sorted(maps.Keys(c.listenerAt)) {
		_, port, _ := net.SplitHostPort(address)
		answerFile[port] = append(answerFile[port], address)
	}
	onPort := make(map[string][]*endpointDef)
	for _, e := range c.kdc.endpoints {
		if e.address == "" || e.doubtful {
			continue
		}
		_, port, _ := net.SplitHostPort(e.address)
		if i := slices.IndexFunc(answerFile[port], e.overlaps); i >= 0 {
			address := answerFile[port][i]
			c.errorf(e.at, "%s already listens on %s; choose another LISTENER-PORT", c.listenerAt[address], quote(address))
		}
		for _, earlier := range onPort[port] {
			if problem := e.clash(earlier, port); problem != "" {
				c.errorf(e.at, "%s", problem)
				break
			}
		}
		onPort[port] = append(onPort[port], e)
	}
}

// overlaps reports whether an address with the same port would take the same calls.
func (e *endpointDef) overlaps(address string) bool {
	host := func(address string) string {
		host := address[:strings.LastIndexByte(address, ':')]
		switch host {
		case "0.0.0.0", "[::]":
			return ""
		case "localhost":
			return "127.0.0.1"
		}
		return host
	}
	ours, theirs := host(e.address), host(address)
	return cmp.Or(ours, theirs) == cmp.Or(theirs, ours)
}

// clash says why two endpoints cannot share their port, or returns "".
func (e *endpointDef) clash(earlier *endpointDef, port string) string {
	a, b := &e.record, &earlier.record
	same := func(x, y *tables.Selector) bool { return bytes.Equal(x.Bytes(), y.Bytes()) }
	switch {
	case !e.overlaps(earlier.address):
	case e.isSocket() || earlier.isSocket():
		return fmt.Sprintf("%s already has port %s, and a SOCKET name shares its port with nothing; choose another LISTENER-PORT", earlier, port)
	case e.address != earlier.address:
		return fmt.Sprintf("%s listens on %s, which overlaps %s; give both one LISTENER-HOST", earlier, quote(earlier.address), quote(e.address))
	case a.Transport.Length == 0 || !same(&a.Transport, &b.Transport):
	case a.Kind != tables.EndpointAccessPoint || b.Kind != tables.EndpointAccessPoint:
		return fmt.Sprintf("%s has the same T-selector on port %s; change the selector or the port", earlier, port)
	case same(&a.Session, &b.Session) && same(&a.Presentation, &b.Presentation) && a.AEQ == b.AEQ:
		return fmt.Sprintf("%s has the same selectors and AEQ on port %s; change one of them, or the port", earlier, port)
	}
	return ""
}
