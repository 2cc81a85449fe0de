package queue

import "github.com/zcomrt/zcom/tables"

// A TableAudit checks what the journal guards, at one version. No change is half made at that
// version, so the tables can be read directly.
type TableAudit struct {
	Snapshot
	result  Audit
	reached map[uint32]bool // The tables' blocks.
	held    uint64          // Bytes in chains.
}

// Fault reports one, which counts only if the tables do not change during the audit.
func (t *TableAudit) Fault(kind, format string, args ...any) { t.result.fault(kind, format, args...) }

// checkJournalled checks the tables, and accounts for their blocks. It reports nothing if the
// tables keep changing under it.
func (c *Auditor) checkJournalled() {
	for range 10 {
		version := c.journal.version.Load()
		_, locked := c.control.tableLock.Holder()
		if version&1 != 0 { // Its blocks may not have changed hands yet.
			if !locked && c.journal.version.Load() == version {
				c.Fault(FaultTable, "a change to the tables is half made, and nobody is making it")
			}
			continue
		}
		t := TableAudit{Snapshot: Snapshot{View: c.View}, reached: map[uint32]bool{}}
		if t.checkAll(); c.journal.still(version) {
			c.result.Leaked += t.result.Leaked
			for _, f := range t.result.Faults {
				c.Fault(f.Kind, "%s", f.Detail)
			}
			return
		}
	}
}

func (t *TableAudit) checkAll() {
	for r := range t.references {
		if r.Chain != nil {
			t.checkChain(r.Chain, r.Name)
		} else if r.Blob != nil && *r.Blob != 0 {
			t.reach(*r.Blob, r.Name)
		} else if r.Subscribers != nil {
			t.checkList(r.Subscribers, r.Name)
		}
	}
	if t.held != t.control.heldBytes {
		t.Fault(FaultCount, "the holding queues have %d bytes, and count %d", t.held, t.control.heldBytes)
	}
	for _, f := range t.wiring.Features() {
		f.AuditTables(t)
	}
	for block, owner := range t.pool.Held() {
		if blockOwner(owner).kind() == ownedByTable && !t.reached[block.Offset] {
			t.result.Leaked++
			t.Fault(FaultLeak, "%d bytes at offset %d: no table points to it", block.Size, block.Offset)
		}
	}
}

// reach notes that owner points to a kept block, and returns the block.
func (t *TableAudit) reach(offset uint64, owner func() string) []byte {
	block, err := t.tableBlock(offset)
	switch its := blockOwner(t.pool.Owner(uint32(offset))); {
	case err != nil || its == 0:
		t.Fault(FaultLink, "%s points to offset %d, where no buffer is in use", owner(), offset)
	case its.kind() != ownedByTable || t.reached[uint32(offset)]:
		t.Fault(FaultDoubleOwn, "%s points to the buffer at offset %d, which has another use", owner(), offset)
	default:
		t.reached[uint32(offset)] = true
		return block
	}
	return nil
}

func (t *TableAudit) checkList(list *uint64, owner func() string) {
	if *list != 0 && t.reach(*list, owner) != nil {
		if _, err := t.appendList(nil, list); err != nil {
			t.Fault(FaultCount, "%s has a list of receivers with an impossible count", owner())
		}
	}
}

func (t *TableAudit) checkChain(q *tables.QueueHeader, name func() string) {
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
		t.Fault(FaultCount, "%s has %d items, and its header disagrees", name(), items)
	}
}
