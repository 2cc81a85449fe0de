package ttgen

import (
	"encoding/binary"

	"github.com/zcomrt/zcom/tables"
)

// afterTerminal wraps the handler of a statement that adds to the last terminal.
func afterTerminal(handle func(*compiler, *operands)) func(*compiler, *operands) {
	return func(c *compiler, o *operands) {
		if c.physical == nil {
			o.abandonf("this statement applies to the terminal before it, and there is none; move it below a Term")
			return
		}
		handle(c, o)
	}
}

// repeat makes the last Term stand for a run of terminals. Whatever adds to that
// Term, before the Repeat or after it, adds to each of them.
func (c *compiler) repeat(o *operands) {
	p, first := c.physical, c.logical
	count := o.number("the count", 0, maxZLU-1)
	switch {
	case p.isPterm():
		o.errorf("Repeat must follow a Term; write out each Lterm, since each needs its own address")
	case count == invalid || first.zlu == invalid:
	case first.zlu+p.copies+count-1 > maxZLU:
		o.errorf("this would reach ZLU %d, and the highest is %d; lower the count", first.zlu+p.copies+count-1, maxZLU)
	default:
		for ; count > 0 && c.claimZLU(o, first.zlu+p.copies); count-- {
			p.copies++
			c.countPTT(o)
		}
	}
}

func (c *compiler) receiver(o *operands) {
	slot := &c.physical.receiver
	if c.physical.isPterm() && c.logical != nil {
		slot = &c.logical.receiver
	}
	if *slot != 0 {
		o.errorf("the terminal already has the primary receiver %s; keep one", quote(c.programs[*slot-1]))
	}
	if *slot = c.program(o); c.logical != nil {
		c.logical.receiverAt = o.at
	}
}

func (c *compiler) peer(o *operands) {
	p := c.physical
	text, ok := o.addressText()
	prefix, valid := peerPrefix(text)
	switch {
	case !ok:
	case !valid:
		o.abandonf(`Peer takes an IP address or a network, without a port, and %s is neither; write it like "10.1.2.3" or "10.1.0.0/16"`, quote(text))
	case p.port != nil && p.port.record.Kind != tables.PortListen:
		o.errorf("Peer chooses among the callers of a Listen port, and %s is not one; remove it", p.port.id)
	case p.ptt.Peer[0] != 0:
		o.errorf("the terminal already has a Peer; keep one")
	default:
		tables.SetText(p.ptt.Peer[:], prefix.String())
	}
}

func (c *compiler) optionWords(o *operands) {
	ptt := &c.physical.ptt
	ptt.PTOPTN = o.word16("the option word")
	if !o.more() {
		return
	}
	if c.physical.device.protocol == x25Link { // Its timers take SPEC_CFG.
		o.errorf("an X.25 link takes one option word; remove the second")
	}
	binary.NativeEndian.PutUint16(ptt.SPEC_CFG[:], o.word16("the second option word"))
	ptt.SCFG_LEN = 2
}

var timerResolutions = []string{"res_10ms", "res_100ms", "res_1s", "res_10s"}

// timerStatements give each timer two bytes of SPEC_CFG: its resolution, counted
// from 1, and its multiplier.
func timerStatements() []statement {
	var all []statement
	for i, keyword := range []string{"T1_timer", "T2_timer", "T3_T4_timer"} {
		handle := func(c *compiler, o *operands) {
			p := c.physical
			if kind := p.device.protocol; kind != x25Link && kind != 0 {
				o.errorf("%s applies to an X25.LAPB terminal, not to %s; move it below one", keyword, p.device.name)
			}
			p.ptt.SPEC_CFG[2*i] = uint8(1 + o.choice("resolution", timerResolutions))
			p.ptt.SPEC_CFG[2*i+1] = uint8(o.number("the multiplier", 2, 255))
			p.ptt.SCFG_LEN = uint16(len(p.ptt.SPEC_CFG))
		}
		all = append(all, statement{keyword, terminalSection, keyword + " RESOLUTION MULTIPLIER", afterTerminal(handle)})
	}
	return all
}
