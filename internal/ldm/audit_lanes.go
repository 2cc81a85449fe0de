package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/ring"
)

// A walk is the messages of a lane that the audit has been through: n of them,
// from number first.
type walk struct{ first, n uint32 }

func (w walk) covers(count uint32) bool { return count-w.first < w.n }

// unconsumed reports whether lane i's cursor has yet to pass message count, and so whether
// what was just read of that message is good.
func (c *auditor) unconsumed(i int, count uint32) bool {
	fence.Loads()
	return int32(c.lanes[i].cursorAt().Count()-count) <= 0
}

func (c *auditor) checkLane(i int) {
	s := c.laneState(i)
	if s.phase() == laneFree {
		return
	}
	still := func() bool { return c.laneState(i).same(s) }
	if s.phase() > laneFreeing || s.queue() >= len(c.queues) || i >= c.lanesUsed() {
		c.fault(FaultTable, fmt.Sprintf("lane %d has an impossible state", i))
		return
	}
	if s.owned() {
		c.checkHolder(fmt.Sprintf("lane %d", i), s.owner(), still)
	}
	if s.phase() == laneBuilding || s.phase() == laneFreeing {
		return // Its owner is moving both ends.
	}
	q := s.queue()
	if s.feeds(q) && c.lanes[i].backlog() > 0 && (c.ident(q).free() || !c.queues[q].members.has(i)) && still() {
		c.fault(FaultLink, fmt.Sprintf("lane %d has messages, but no queue leads to it", i))
	}
	if s.feeds(c.remoteQueue()) && !c.leadsAbroad(i) && still() {
		c.fault(FaultLink, fmt.Sprintf("lane %d is on HRDATAQ, but cannot lead to another node", i))
	}
	if f := c.walkLane(i, s); f.Kind != "" && still() {
		c.fault(f.Kind, fmt.Sprintf("lane %d, to %s: %s", i, c.nameOf(Addr(c.lanes[i].to.Load())), f.Detail))
	}
}

// walkLane follows a lane from its cursor to its tail, and returns the first fault.
func (c *auditor) walkLane(i int, s laneState) Fault {
	l := &c.lanes[i]
	at := l.cursorAt()
	tail := l.tailAt()
	n := int32(tail.Count() - at.Count())
	if c.checkCounts(i) != nil || n < 0 && !s.owned() {
		return Fault{FaultCount, fmt.Sprintf("%d messages written, but %d read", tail.Count(), at.Count())}
	}
	first := at.Count()
	var e entry
	for int32(tail.Count()-at.Count()) > 0 {
		f := c.checkRecord(i, at, tail, &e)
		if f.Kind == "" && s.feeds(c.remoteQueue()) {
			f = c.checkFreight(&e)
		}
		switch {
		case !c.unconsumed(i, at.Count()): // What we read may have been reused.
			at = l.cursorAt()
			continue
		case f.Kind != "":
			return f
		}
		c.Messages++
		at = e.record.Next
	}
	c.walks[i] = walk{first, uint32(max(n, 0))}
	if at.Count() == tail.Count() && at.Offset() != tail.Offset() {
		return Fault{FaultCount, fmt.Sprintf("its count says that it ends at offset %d, but its tail is at %d", at.Offset(), tail.Offset())}
	}
	if found, _ := ring.Read(c.mem, tail, &e.record); found && !s.owned() {
		return Fault{FaultCount, "it has more messages than it counts"}
	}
	return Fault{}
}

// checkRecord checks the record at at, which it leaves in e.
func (c *auditor) checkRecord(i int, at, tail ring.Position, e *entry) Fault {
	found, err := ring.Read(c.mem, at, &e.record)
	switch {
	case !found && err == nil && at.Offset() == tail.Offset():
		return Fault{FaultCount, fmt.Sprintf("it counts %d more messages than it has", tail.Count()-at.Count())}
	case !found:
		return Fault{FaultLink, fmt.Sprintf("offset %d does not lead to message %d", at.Offset(), at.Count())}
	}
	end := e.record.Next.Offset()
	block, owner := c.pool.Find(end)
	t := tag(owner)
	if t.kind() != tagRing || t.lane() != i || end+ring.HeaderSize-block.Offset < uint32(ring.BufferFor(len(e.record.Body))) {
		kind := FaultLink
		if block.Size != 0 && t.kind() != tagRing {
			kind = FaultDoubleOwn
		}
		return Fault{kind, fmt.Sprintf("message %d lies in memory that is %s", at.Count(), describeOwner(t))}
	}
	c.reached[block.Offset] = t
	e.lane, e.count = i, at.Count()
	return c.checkData(e)
}

// checkData checks that e's record leads to a block of its own, if to any.
func (c *auditor) checkData(e *entry) Fault {
	f := c.dataFault(e)
	if f.Kind == "" {
		return f
	}
	// A message that is being moved has passed its block on, or had it back.
	if c.beingMoved(e.tag()) {
		return Fault{}
	}
	return c.dataFault(e)
}

func (c *auditor) dataFault(e *entry) Fault {
	if err := c.unpack(e); err != nil {
		return Fault{FaultLink, fmt.Sprintf("message %d: %v", e.count, err)}
	}
	if e.block == (alloc.Block{}) {
		return Fault{}
	}
	t := tag(c.pool.Owner(e.block.Offset))
	for i, roster := 0, c.roster(e.block); e.shared() && t.kind() == tagShared && i < len(roster); i++ {
		if tag(roster[i].Load()) == e.tag() {
			c.reached[e.block.Offset] = t
			return Fault{}
		}
	}
	if t.kind() == tagDelayed && c.laneState(e.lane).queue() == c.delayQueue() && c.lanes[e.lane].cursorAt().Count() == e.count {
		return Fault{} // The monitor has entered it in the timetable, and has yet to consume it.
	}
	if t != e.tag() || e.shared() {
		return Fault{FaultDoubleOwn, fmt.Sprintf("the buffer of message %d, at offset %d, is also %s", e.count, e.block.Offset, describeOwner(t))}
	}
	c.reached[e.block.Offset] = e.tag()
	return Fault{}
}

func describeOwner(t tag) string {
	switch {
	case t == 0:
		return "free"
	case t.kind() == tagRing:
		return fmt.Sprintf("a ring of lane %d", t.lane())
	case t.kind() == tagShared:
		return "shared by other messages"
	case t.kind() > tagShared:
		return "in use for the terminals, the timetable or the tables"
	}
	return fmt.Sprintf("that of message %d of lane %d", t.count(), t.lane())
}

func (c *auditor) checkTray(n int) {
	owner := c.trayOwner(n)
	if owner.phase() == trayFree {
		return
	}
	content := c.trayContent(n)
	still := func() bool { return c.trayContent(n) == content && c.trayOwner(n) == owner }
	var f Fault
	var e entry
	switch {
	case owner.phase() > trayStray || owner.queue() >= len(c.queues) || n >= c.traysUsed():
		f = Fault{FaultTable, "it has an impossible state"}
	case owner.phase() == trayStray && c.ident(owner.queue()).free():
		f = Fault{FaultLink, "its queue has gone"}
	case content.phase() == trayFull || owner.phase() == trayStray:
		c.Messages++
		if err := c.loadTray(n, &e); err != nil && e.place == 0 {
			f = Fault{FaultLink, "it holds no whole message"}
		} else {
			f = c.checkData(&e)
		}
	}
	fence.Loads()
	if f.Kind != "" && still() {
		c.fault(f.Kind, fmt.Sprintf("tray %d: %s", n, f.Detail))
	}
	if owner.phase() == trayOwned {
		c.checkHolder(fmt.Sprintf("tray %d", n), owner.slot(), still)
	}
}
