package ttgen

import (
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// protocol is a PTT's PTTYPE.
type protocol uint16

const (
	tcpStream protocol = iota + tables.DeviceTCP
	loopback
	hdlcLAPB
	hdlcFrame
	nrmPrimary
	nrmSecondary
	lapD
	x25Link
	x25Circuit
	monitor
)

type device struct {
	name      string
	protocol  protocol
	takesCall bool
}

// devices is the built-in device file. A device's place in it, from 1, is its
// LTDEVC, which images store: add new devices at the end.
var devices = []device{
	{"TCP.TERM", tcpStream, false},
	{"LOOP.TERM", loopback, false},
	{"HDLC.LAPB", hdlcLAPB, true},
	{"HDLC.FRAME", hdlcFrame, true},
	{"HDLCNRM.P", nrmPrimary, true},
	{"HDLCNRM.S", nrmSecondary, true},
	{"LAPD.DLE", lapD, true},
	{"X25.LAPB", x25Link, true},
	{"X25.PVC", x25Circuit, false},
	{"X25.SVC", x25Circuit, true},
	{"X25.SVC.OUT", x25Circuit, true},
	{"X25.SVC.AUTO", x25Circuit, true},
	{"X25.SVC.IN", x25Circuit, true},
	{"X25.SVC.IO", x25Circuit, true},
	{"X25.SVC.NULL", x25Circuit, false},
	{"X25.SVC.IO.D", x25Circuit, true},
	{"MONITOR", monitor, false},
}

var deviceNames = func() []string {
	names := make([]string, len(devices))
	for i, d := range devices {
		names[i] = d.name
	}
	return names
}()

// device takes a device name, and returns the device and its LTDEVC.
func (o *operands) device() (device, uint16) {
	unknown := device{takesCall: true}
	f, ok := o.require("the device")
	if !ok {
		return unknown, 0
	}
	name := f.text
	if len(name) > 4 && strings.EqualFold(name[:4], "X.25") { // HP spells it both ways.
		name = "X25" + name[4:]
	}
	i := o.match("device", name, deviceNames)
	if i == invalid {
		return unknown, 0
	}
	return devices[i], uint16(i + 1)
}

// suits reports whether the device is meant for an interface of that type.
func (d device) suits(kind tables.InterfaceType) bool {
	return (d.protocol == tcpStream) == (kind == tables.InterfaceTCP) &&
		(d.protocol == loopback) == (kind == tables.InterfaceLoopback)
}

// checkLine warns where the terminals on a port could not have worked together
// on HP's card. No driver here runs those protocols, so none of it is an error.
func (c *compiler) checkLine(port *portDef) {
	var count [monitor + 1]int
	var firstCircuit *physicalDef
	stations := make(map[uint8]bool)
	for _, p := range port.physicals {
		kind := p.device.protocol
		if kind == 0 {
			return // An unknown device has been reported, and could be anything.
		}
		count[kind] += p.copies
		station := uint8(p.ptt.PTPOLL)
		switch {
		case !p.device.suits(port.iface.kind):
			c.warnf(p.at, "%s is not a device of %s interfaces; the terminal is served as its port says", p.device.name, port.iface.kind)
			return
		case count[kind] > mostOnLine(kind, port.id):
			c.warnf(p.at, "HP's card takes at most %d %s on %s", mostOnLine(kind, port.id), p.device.name, port.id)
			return
		case count[nrmPrimary] > 0 && count[nrmSecondary] > 0:
			c.warnf(p.at, "HP's card cannot have both HDLCNRM.P and HDLCNRM.S on %s", port.id)
			return
		case kind == nrmPrimary || kind == nrmSecondary:
			if stations[station] || p.copies > 1 {
				c.warnf(p.at, "two stations on %s have the address %02XH, the low byte of their poll word", port.id, station)
				return
			}
			stations[station] = true
		case kind == x25Circuit && firstCircuit == nil:
			firstCircuit = p
		}
	}
	if firstCircuit != nil && count[x25Link] == 0 {
		c.warnf(firstCircuit.at, "the X.25 circuits on %s have no link; add an X25.LAPB terminal there", port.id)
	}
}

func mostOnLine(kind protocol, id portID) int {
	switch {
	case kind == hdlcFrame && id.subchannel != 0:
		return 3 // Two of them are analysers.
	case kind == hdlcFrame, kind == hdlcLAPB, kind == lapD, kind == x25Link:
		return 1
	}
	return maxZLU
}
