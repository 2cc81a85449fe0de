package ttgen

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// model is a kind of interface.
type model struct {
	kind        tables.InterfaceType
	ports       int
	subchannels bool // It is an E1/T1 card.
}

func (m model) isCard() bool {
	return m.kind != tables.InterfaceTCP && m.kind != tables.InterfaceLoopback
}

// LTPORT is one byte.
const maxPortsPerInterface = 256

var models = []model{
	{tables.InterfaceTCP, maxPortsPerInterface, false},
	{tables.InterfaceLoopback, maxPortsPerInterface, false},
	{tables.InterfaceZ7200A, 8, false},
	{tables.InterfaceZ7350A, 2, false},
	{tables.InterfaceZ7400A, 8, false},
	{tables.InterfaceZ7300A, 4, true},
	{tables.InterfaceZ7330A, 4, true},
	{tables.InterfaceZ7340A, 8, false},
}

type interfaceDef struct {
	model
	at         position
	ift        tables.IFT
	hasMonitor bool
}

func interfaceStatements() []statement {
	all := []statement{interfaceStatement("Mux", model{kind: tables.InterfaceZ7200A, ports: 8})}
	for _, m := range models {
		all = append(all, interfaceStatement(m.kind.String(), m))
	}
	return all
}

func interfaceStatement(keyword string, m model) statement {
	form := keyword + " NUMBER"
	if m.isCard() {
		form += " BUS:SLOT FIRMWARE [tsize:A:B:C:D] [datadelay:MS]"
	}
	return statement{keyword, interfaceSection, form, func(c *compiler, o *operands) { c.defineInterface(o, m) }}
}

func (c *compiler) defineInterface(o *operands, m model) {
	def := &interfaceDef{model: m, at: o.at}
	number := o.interfaceNumber()
	if earlier := c.interfaces[number]; earlier != nil {
		o.errorf("interface %d is already defined at %s; give this one another number", number, earlier.at)
	} else if number != invalid {
		c.interfaces[number] = def
	}
	def.ift = tables.IFT{Number: uint16(number), Type: m.kind, MaxPorts: uint16(m.ports)}
	if m.isCard() {
		c.card(o, &def.ift)
	}
}

func (o *operands) interfaceNumber() int {
	return o.number("the interface number", 0, math.MaxUint16-1)
}

// card reads the operands that only HP's cards have.
func (c *compiler) card(o *operands, ift *tables.IFT) {
	const defaultDataDelay = 5
	ift.State, ift.DataDelay = tables.InterfaceUnavailable, defaultDataDelay

	var parts []string
	for len(parts) < 2 || len(parts) < 5 && o.atNumber() {
		parts = append(parts, strconv.Itoa(o.number("the hardware address", 0, math.MaxUint16)))
	}
	address := strings.Join(parts, ":")
	if earlier, ok := c.cardAt[address]; ok {
		o.errorf("the card at %s already has the hardware address %s; give each card its own", earlier, address)
	} else if !strings.Contains(address, "-") { // No part is invalid.
		c.cardAt[address] = o.at
	}
	tables.SetText(ift.Hardware[:], address)

	firmware := o.word("the firmware path")
	if len(firmware) >= len(ift.Firmware) {
		o.errorf("the firmware path is longer than %d bytes; shorten it", len(ift.Firmware)-1)
	}
	tables.SetText(ift.Firmware[:], firmware)

	for o.more() {
		cardOption(o, ift)
	}
}

func cardOption(o *operands, ift *tables.IFT) {
	switch o.option("tsize", "datadelay") {
	case "tsize":
		for i := range ift.TimerSizes {
			size := o.number("a timer table's size", 8, 256000)
			if size%8 != 0 {
				o.errorf("a timer table's size must be a multiple of 8, not %d", size)
			}
			ift.TimerSizes[i] = uint32(size)
		}
	case "datadelay":
		ift.DataDelay = uint32(o.number("datadelay", 0, 100))
	default:
		o.rest()
	}
}

// checkCards warns about each of HP's cards.
func (c *compiler) checkCards() {
	for _, number := range slices.Sorted(maps.Keys(c.interfaces)) {
		def := c.interfaces[number]
		if !def.isCard() {
			continue
		}
		c.warnf(def.at, "interface %d is HP's %s card, which has no driver here, so its terminals are unavailable; "+
			"use a TCP interface in its place, or have zmon start --loopback stand in for it", number, def.kind)
		var undefined []string
		for port := range def.ports {
			if c.portByID[portID{number, port, 0}] == nil {
				undefined = append(undefined, strconv.Itoa(port))
			}
		}
		if len(undefined) > 0 {
			c.warnf(def.at, "interface %d has ports that are not defined: %s", number, strings.Join(undefined, ", "))
		}
	}
}
