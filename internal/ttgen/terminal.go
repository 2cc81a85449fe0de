package ttgen

import (
	"encoding/hex"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// physicalDef is a Pterm, or the physical half of a Term.
type physicalDef struct {
	at       position
	ptt      tables.PTT
	device   device
	port     *portDef // Nil after an error.
	copies   int      // More than 1 after Repeat.
	receiver int      // A program's number, or 0.
	logicals []*logicalDef
	// addressAt holds the addresses of a Pterm's Lterms. It is nil for a Term.
	addressAt map[[10]byte]position
}

func (p *physicalDef) isPterm() bool { return p.addressAt != nil }

// logicalDef is an Lterm, or the logical half of a Term.
type logicalDef struct {
	zlu        int
	ltt        tables.LTT
	receiver   int      // A program's number, or 0.
	receiverAt position // Of its Receiver, which a Term gives to its physical half.
	logon      logonDef
	extension  []byte // As far as it is preset.
}

func (c *compiler) term(o *operands) {
	l := c.startLogical(o)
	var p *physicalDef
	p, l.ltt.LTDEVC = c.startPhysical(o)
	p.logicals = []*logicalDef{l}
	readOwner(o, &l.ltt)
	readCall(o, p)
	o.store(l.ltt.LTNAME[:], "the description", o.quoted("the description"))
}

func (c *compiler) pterm(o *operands) {
	p, _ := c.startPhysical(o)
	p.addressAt = make(map[[10]byte]position)
	c.logical = nil
	readCall(o, p)
}

func (c *compiler) lterm(o *operands) {
	if c.physical == nil || !c.physical.isPterm() {
		o.errorf("Lterm must follow a Pterm or another Lterm; use Term for a terminal that has a line of its own")
		c.physical = &physicalDef{addressAt: make(map[[10]byte]position)}
	}
	p, l := c.physical, c.startLogical(o)
	p.logicals = append(p.logicals, l)
	l.ltt.LTFLAG = tables.LTFlagIMX | tables.LTFlagOMX
	_, l.ltt.LTDEVC = o.device()
	if readLogicalAddress(o, &l.ltt) {
		if earlier, ok := p.addressAt[l.ltt.LTADDR]; ok {
			o.errorf("the Lterm at %s has the same logical address; each under one Pterm needs its own", earlier)
		}
		p.addressAt[l.ltt.LTADDR] = o.at
	}
	readOwner(o, &l.ltt)
	o.store(l.ltt.LTNAME[:], "the description", o.quoted("the description"))
}

// startLogical reads a ZLU.
func (c *compiler) startLogical(o *operands) *logicalDef {
	c.logical = &logicalDef{zlu: o.number("the ZLU", 1, maxZLU)}
	clear(c.preset[:])
	if c.logical.zlu != invalid {
		c.claimZLU(o, c.logical.zlu)
	}
	return c.logical
}

func (c *compiler) claimZLU(o *operands, zlu int) bool {
	if earlier, ok := c.zluAt[zlu]; ok {
		o.errorf("ZLU %d is already taken at %s; choose another", zlu, earlier)
		return false
	}
	if highest := c.settingOr(terminalZLU, maxZLU); zlu > highest {
		o.errorf("ZLU %d is above %s, which is %d; raise that or leave it out", zlu, terminalZLU, highest)
		return false
	}
	c.zluAt[zlu], c.highestZLU = o.at, max(c.highestZLU, zlu)
	c.ltts++
	return true
}

// startPhysical reads from the port to the select word, and returns the LTDEVC too.
func (c *compiler) startPhysical(o *operands) (*physicalDef, uint16) {
	p := &physicalDef{at: o.at, copies: 1}
	c.physical, c.physicals = p, append(c.physicals, p)
	c.countPTT(o)

	id, iface := c.portOperand(o)
	if o.atNumber() {
		id.subchannel = o.subchannelNumber()
	}
	var deviceType uint16
	p.device, deviceType = o.device()
	if iface != nil && id.subchannel != invalid {
		if p.port = c.terminalPort(o, id, iface, p.device); p.port != nil {
			p.port.physicals = append(p.port.physicals, p)
		}
	}
	p.ptt.PTTYPE = uint16(p.device.protocol)
	p.ptt.PTPOLL = o.word16("the poll word")
	p.ptt.PTSLCT = o.word16("the select word")
	return p, deviceType
}

func (c *compiler) countPTT(o *operands) {
	if c.ptts++; c.ptts > maxZLU {
		c.fatalf(o.at, "there are more than %d physical terminals; remove some", maxZLU)
	}
}

// terminalPort returns the port or subchannel that a terminal is on, or nil.
func (c *compiler) terminalPort(o *operands, id portID, iface *interfaceDef, d device) *portDef {
	port := c.portByID[id]
	switch {
	case id.subchannel != 0 && !iface.subchannels:
		o.errorf("interface %d is %s, which has no subchannels; write %d:%d", id.iface, iface.kind, id.iface, id.port)
	case d.protocol == monitor && iface.isCard() && id.subchannel == 0:
		// It watches the whole card, so any port number will do.
		if iface.hasMonitor {
			o.errorf("interface %d already has a MONITOR; keep one", id.iface)
		}
		iface.hasMonitor = true
		if port == nil {
			checkCardPortNumber(o, id, iface)
			port = c.addPort(o, id, iface, tables.PortCard)
		}
	case id.subchannel == 0 && iface.subchannels:
		o.errorf("interface %d is an E1/T1 card, so a terminal needs a subchannel; write %d:%d:SUBCHANNEL", id.iface, id.iface, id.port)
	case port == nil && id.subchannel != 0:
		o.errorf("%s is not defined; add it under Subchannel-Definition", id)
	case port == nil:
		o.errorf("%s is not defined; add it under Port-Definition", id)
	}
	return port
}

func readOwner(o *operands, ltt *tables.LTT) {
	ltt.LTAPNO = o.word16("the application number")
	ltt.LTINST = o.word16("the institution")
	ltt.LTBRCH = o.word16("the branch")
	ltt.LTWORK = o.word16("the workstation")
	ltt.LTAREA = o.word16("the area")
}

// readCall reads call:DIGITS, if it is there.
func readCall(o *operands, p *physicalDef) {
	if !o.accept("call") {
		return
	}
	const mostDigits = 15
	digits := o.word("the X.25 address")
	switch {
	case !p.device.takesCall:
		o.errorf("%s takes no call address; remove it", p.device.name)
	case !isDigits(digits) || len(digits) > mostDigits:
		o.errorf("an X.25 address is 1 to %d digits, not %s", mostDigits, quote(digits))
	default:
		packed, _ := hex.DecodeString(digits + strings.Repeat("F", mostDigits+1-len(digits)))
		copy(p.ptt.PTCNFG[:], packed)
	}
}

// readLogicalAddress stores hexadecimal digits at the start of LTADDR.
func readLogicalAddress(o *operands, ltt *tables.LTT) bool {
	f, ok := o.require("the logical address")
	if !ok {
		return false
	}
	digits := strings.TrimSuffix(strings.ToUpper(f.text), "H")
	address, err := hex.DecodeString(strings.Repeat("0", len(digits)%2) + digits)
	if err != nil || len(address) == 0 || len(address) > len(ltt.LTADDR) {
		o.errorf("a logical address is 1 to %d hexadecimal digits, not %s", 2*len(ltt.LTADDR), quote(f.text))
		return false
	}
	copy(ltt.LTADDR[:], address)
	return true
}

func (c *compiler) checkTerminals() {
	for _, p := range c.physicals {
		if len(p.logicals) == 0 {
			c.warnf(p.at, "no Lterm follows this Pterm, so no program can reach it")
		}
	}
	for _, port := range c.ports {
		c.checkLine(port)
	}
}
