package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/tables"
)

// A tableAudit checks what the journal guards, at one version.
type tableAudit struct {
	snapshot
	faults  []Fault
	reached map[uint32]bool // Kept blocks.
	held    uint64          // Bytes in holding queues.
}

// checkTerminals checks the terminal tables and accounts for the kept blocks. It
// reports nothing if the tables keep changing under it.
func (c *auditor) checkTerminals() {
	for range 10 {
		version := c.journal.version.Load()
		t := tableAudit{snapshot: snapshot{Attachment: c.Attachment}, reached: map[uint32]bool{}}
		_, locked := c.control.tableLock.Holder()
		if version&1 != 0 { // Its blocks may not have changed hands yet.
			if !locked && c.journal.version.Load() == version {
				c.fault(FaultTable, "a change to the tables is half made, and nobody is making it")
			}
			continue
		}
		t.checkAll()
		var leaked []alloc.Block
		for block, owner := range c.pool.Held() {
			if tag(owner).kind() == tagKept && !t.reached[block.Offset] {
				leaked = append(leaked, block)
			}
		}
		if !c.journal.still(version) {
			continue
		}
		for _, f := range t.faults {
			c.fault(f.Kind, f.Detail)
		}
		for _, block := range leaked {
			c.Leaked++
			c.fault(FaultLeak, fmt.Sprintf("%d bytes at offset %d: no table points to it", block.Size, block.Offset))
		}
		return
	}
}

func (t *tableAudit) fault(kind, detail string) {
	if len(t.faults) < maxFaults {
		t.faults = append(t.faults, Fault{kind, detail})
	}
}

// reach notes that owner points to a kept block, and returns the block.
func (t *tableAudit) reach(offset uint64, owner func() string) []byte {
	block, err := t.kept(offset)
	switch its := tag(t.pool.Owner(uint32(offset))); {
	case err != nil || its == 0:
		t.fault(FaultLink, fmt.Sprintf("%s points to offset %d, where no buffer is in use", owner(), offset))
	case its.kind() != tagKept || t.reached[uint32(offset)]:
		t.fault(FaultDoubleOwn, fmt.Sprintf("%s points to the buffer at offset %d, which has another use", owner(), offset))
	default:
		t.reached[uint32(offset)] = true
		return block
	}
	return nil
}

func (t *tableAudit) checkList(list *uint64, owner func() string) {
	if *list != 0 && t.reach(*list, owner) != nil {
		if _, err := t.appendList(nil, list); err != nil {
			t.fault(FaultCount, owner()+" has a list of receivers with an impossible count")
		}
	}
}

func (t *tableAudit) checkAll() {
	t.checkList(&t.block.Header().DSC_ercvrs, func() string { return "the header" })
	t.checkList(&t.home().watchers, func() string { return "the list of those who watch all nodes" })
	for _, p := range t.peers {
		t.checkList(&p.entry.Receivers, func() string { return fmt.Sprint("node ", p.number) })
	}
	for q := range t.zlus {
		t.checkList(&t.queues[q].subscribers, func() string { return fmt.Sprint("topic ", int(t.firstZLU)+q) })
	}
	members := make([]int, len(t.circuits))
	for zlu := uint16(1); zlu < t.firstZLU; zlu++ {
		if term, err := t.terminalAt(zlu); err != nil {
			t.fault(FaultLink, fmt.Sprintf("terminal %d does not lead to an LTT and a PTT", zlu))
		} else if term.addr != 0 {
			members[term.circuit]++
			t.checkLTT(term)
		}
	}
	t.checkLogins()
	if t.held != t.control.kept {
		t.fault(FaultCount, fmt.Sprintf("the holding queues have %d bytes, and count %d", t.held, t.control.kept))
	}
	onPort := make([]uint32, len(t.block.Ports()))
	for i := range t.circuits {
		if ptt := &t.block.PTTs()[i]; ptt.PTTYPE != 0 && int(ptt.Port) < len(onPort) {
			onPort[ptt.Port]++
		}
		t.checkPTT(i, members[i])
	}
	for i, n := range onPort {
		t.checkPort(i, n)
	}
	t.checkLTERMs()
}

func (t *tableAudit) checkLTT(term terminal) {
	name := func() string { return fmt.Sprint("terminal ", term.addr.ZLU()) }
	ltt, ptt := term.ltt, term.ptt
	if newAddr(t.node, ltt.LTZLU, uint32(ltt.LTZCS)) != term.addr || ptt.PTTYPE == 0 || ltt.LTMUX != ptt.PTMUX || ltt.LTPORT != ptt.PTPORT {
		t.fault(FaultTable, name()+" has a ZLU, an LTT and a PTT that disagree")
	}
	t.checkList(&ltt.LTZSHRCVRS, name)
	for n := range 1 + HoldingQueues {
		t.checkChain(holding(ltt, n), func() string { return fmt.Sprintf("holding queue %d of %s", n, name()) })
	}
}

func (t *tableAudit) checkChain(q *tables.QueueHeader, name func() string) {
	var items, bytes uint32
	var last uint64
	for at := q.QHEAD; at != 0; items++ { // reach refuses a block twice, so a loop ends.
		block := t.reach(at, name)
		if block == nil {
			break
		}
		last, at, bytes = at, native.Uint64(block), bytes+uint32(len(block))
	}
	if t.held += uint64(bytes); items != q.QNMSG || bytes != q.QBYTES || last != q.QTAIL {
		t.fault(FaultCount, fmt.Sprintf("%s has %d items, and its header disagrees", name(), items))
	}
}

func (t *tableAudit) checkPTT(i, members int) {
	ptt, name := &t.block.PTTs()[i], func() string { return fmt.Sprint("PTT ", i) }
	t.checkList(&ptt.PTZSHRCVRS, name)
	t.checkList(&ptt.PTZSHCTLRCVRS, name)
	ring, closed := 0, ptt.PTZLU == 0
	if owner, err := t.terminalAt(ptt.PTZLU); err == nil && owner.addr != 0 {
		for member := range t.group(owner) {
			if ring++; member.ptt != ptt || ring > members {
				break
			}
			closed = member.ltt.LTGZLK == ptt.PTZLU
		}
	}
	if ring != members || !closed {
		t.fault(FaultLink, fmt.Sprintf("the %d terminals of %s do not form a ring", members, name()))
	}
}

func (t *tableAudit) checkPort(i int, terminals uint32) {
	port := &t.block.Ports()[i]
	var ring uint32
	var last *tables.PTT
	for _, ptt := range t.portRing(port.FirstPTT) {
		if ring, last = ring+1, ptt; int(ptt.Port) != i || ring > terminals {
			ring = terminals + 1
			break
		}
	}
	if ring != terminals || port.Terminals != terminals || last != nil && last.PTLIST != port.FirstPTT {
		t.fault(FaultLink, fmt.Sprintf("port %d:%d has %d terminals, and its ring or its count disagrees", port.Interface, port.Number, terminals))
	}
}

// outputTaken returns how much of each circuit's output has been completed.
func (c *auditor) outputTaken() []uint32 {
	taken := make([]uint32, len(c.circuits))
	for i := range taken {
		for p := range priorities {
			taken[i] += c.circuits[i].messages[p].out.Load()
		}
	}
	return taken
}

func (c *auditor) checkParcel(block alloc.Block, t tag) {
	var e entry
	if err := c.openParcel(Parcel{offset: block.Offset, tag: t}, &e); err != nil {
		c.leak(block, t, "it passes for a terminal's output, but "+err.Error())
		return
	}
	c.Messages++
	c.Queued++
	c.parcels[t.lane()]++
}

// checkOutputCounts compares the parcels found with all that was in a circuit
// at any time since taken. A death can leave a count too high, but never too low.
func (c *auditor) checkOutputCounts(taken []uint32) {
	for i, parcels := range c.parcels {
		waiting := -taken[i]
		for p := range priorities {
			waiting += c.circuits[i].messages[p].in.Load()
		}
		if int32(waiting) < int32(parcels) {
			c.fault(FaultCount, fmt.Sprintf("PTT %d has %d messages waiting, and counts %d", i, parcels, int32(waiting)))
		}
	}
}
