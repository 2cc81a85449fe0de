package ldm

import (
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/tables"
)

// checkNodes checks the node table, the daemon's role and the tallies. HNWAIT and HNIDLE
// are left out: a stopped process may leave either behind, and the next update mends them.
func (c *auditor) checkNodes() {
	h, home := c.block.Header(), c.home()
	pid, daemon := atomic.LoadInt32(&h.HNDPID), home.daemon.Load()
	still := func() bool { return home.daemon.Load() == daemon }
	if daemon != 0 {
		c.checkHolder("the node daemon's role", int(daemon)-1, still)
	}
	known := daemon != 0 && int(daemon) <= len(c.slots) && c.slots[daemon-1].pid.Load() == pid
	if pid != 0 && !known && atomic.LoadInt32(&h.HNDPID) == pid && still() {
		c.fault(FaultTable, fmt.Sprintf("HNDPID is %d, which is not the node daemon's", pid))
	}
	if h.HNLOW > h.HNHIGH {
		c.fault(FaultTable, fmt.Sprintf("HNLOW, %d, is above HNHIGH, %d", h.HNLOW, h.HNHIGH))
	}
	for i := range c.peers {
		p := &c.peers[i]
		if problem := c.nodeProblem(p); problem != "" {
			c.fault(FaultTable, fmt.Sprintf("node %d %s", p.number, problem))
		}
		if i > 0 {
			c.checkTallies(p)
		}
	}
}

func (c *auditor) nodeProblem(p *peer) string {
	const changing = tables.NodeUp | tables.NodeAwaited | tables.NodeNew
	local, lives := p.index == 0, p.lives.Load()
	fixed, number := uint32(tables.NodeValid), p.entry.Number
	if local {
		fixed |= tables.NodeLocal
	}
	unknown := func() bool { return p.incarnation.Load() == 0 && (local || p.flags()&tables.NodeUp != 0) }
	switch {
	case number == 0 || c.numbered[number] != p:
		return "has a number that does not lead to its entry"
	case p.flags()&^changing != fixed:
		return fmt.Sprintf("has impossible flags, %#x", p.flags())
	case p.entry.LinkCount > uint32(maxLinks):
		return fmt.Sprintf("has %d links", p.entry.LinkCount)
	case unknown() && p.incarnation.Load() == 0 && p.lives.Load() == lives:
		return "has no incarnation"
	}
	return ""
}

// checkTallies passes over a node that has no incarnation, since its tallies are yet to be cleared.
func (c *auditor) checkTallies(p *peer) {
	lives := p.lives.Load() // An incarnation may be replaced and recognised again between two looks.
	incarnation, tallies := p.incarnation.Load(), c.talliesOf(p)
	for lane := 0; lane < len(tallies) && incarnation != 0; lane++ {
		// In this order, since the serial moves first. The word has only half of one.
		word, serial := tallies[lane].word.Load(), tallies[lane].serial.Load()
		sound := serial == 0 || serial&1 == 1
		if of := word >> 32; word != 0 {
			sound = sound && of&1 == 1 && of <= serial
		}
		if !sound && p.incarnation.Load() == incarnation && p.lives.Load() == lives {
			c.fault(FaultCount, fmt.Sprintf("the tally for lane %d of node %d has serial %d, and message %d of serial %d",
				lane, p.number, serial, uint32(word), word>>32))
		}
	}
}

func (c *auditor) leadsAbroad(i int) bool {
	to, serial := Addr(c.lanes[i].to.Load()), c.lanes[i].serial.Load()
	return c.remote(to) && c.numbered[to.Node()] != nil && len(c.lanes)-i <= remoteLanes && serial&1 == 1 && serial <= c.home().serials.Load()|1
}

// checkFreight finds a message that its node would ignore, and so hold up its lane for ever.
func (c *auditor) checkFreight(e *entry) Fault {
	m := Message{From: e.From, Envelope: e.Envelope}
	var room [freightHeader + freightEnvelope]byte
	if _, err := cutFreight(c.appendFreight(room[:0], &m), &m); err != nil {
		return Fault{FaultLink, fmt.Sprintf("message %d cannot cross to its node: %v", e.count, err)}
	}
	return Fault{}
}
