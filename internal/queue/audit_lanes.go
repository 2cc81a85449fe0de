package queue

import (
	"fmt"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/ring"
)

// A walk is the messages of a lane that the audit has been through: n of them,
// from number first.
type walk struct{ first, n uint32 }

func (w walk) covers(count uint32) bool { return count-w.first < w.n }

// unconsumed reports whether lane i's cursor has yet to pass message count, and so whether
// what was just read of that message is good.
func (c *Auditor) unconsumed(i int, count uint32) bool {
	fence.Loads()
	return int32(c.lanes[i].cursorAt().Count()-count) <= 0
}

func (c *Auditor) checkLane(i int) {
	s := c.laneState(i)
	if c.checkLink(i, s); s.phase() == laneFree {
		return
	}
	still := func() bool { return c.laneState(i).same(s) }
	if s.phase() > laneFreeing || s.queue() >= len(c.queues) || i >= c.lanesUsed() {
		c.Fault(FaultTable, "lane %d has an impossible state", i)
		return
	}
	if s.owned() {
		c.CheckHolder(fmt.Sprintf("lane %d", i), s.owner(), still)
	}
	if s.phase() == laneBuilding || s.phase() == laneFreeing {
		return // Its owner is moving both ends.
	}
	q := s.queue()
	if s.feeds(q) && c.backlogOf(&c.lanes[i]) > 0 && (c.queueState(q).free() || !c.queues[q].members.has(i)) && still() {
		c.Fault(FaultLink, "lane %d has messages, but no queue leads to it", i)
	}
	if g := c.queues[q].busyGroups(); s.phase() == laneOrphan && !g.has(i) && c.backlogOf(&c.lanes[i]) > 0 && still() {
		c.Fault(FaultLink, "lane %d has messages, but its queue takes it to be idle", i)
	}
	if s.feeds(c.remoteQueue()) && !c.leadsToNode(i) && still() {
		c.Fault(FaultLink, "lane %d is on HRDATAQ, but cannot lead to another node", i)
	}
	if s.feeds(c.effectQueue()) && !s.owned() && c.backlogOf(&c.lanes[i]) > 0 && still() {
		c.Fault(FaultLink, "lane %d has effects of a commit, and nobody to apply them", i)
	}
	if mark := c.lanes[i].purgeTo.Load(); mark != 0 && int32(uint32(mark)-c.tailOf(&c.lanes[i]).Count()) > 0 && still() {
		c.Fault(FaultCount, "lane %d is purged of messages that it has yet to be sent", i)
	}
	version := c.versionOf(i)
	if version.cursor != 0 && s.owned() {
		return // Its owner is moving its records.
	} else if version.cursor != 0 && still() {
		c.Fault(FaultTable, "lane %d is half moved to a smaller ring, and nobody is moving it", i)
	}
	if f := c.walkLane(i, s); c.versionOf(i) != version {
		delete(c.walks, i)
	} else if f.Kind != "" && still() {
		c.Fault(f.Kind, "lane %d, to %s: %s", i, c.NameOf(msg.Addr(c.lanes[i].to.Load())), f.Detail)
	}
}

// checkLink checks the tailLink of lane i, whose state was s. A writer links a lane once, and unlinks it before
// it gives up either lane. So if the lane's state and link stay the same, the link has stood all the while.
func (c *Auditor) checkLink(i int, s laneState) {
	link := tailLink(c.lanes[i].link.Load())
	if link == 0 {
		return
	}
	written := func(s laneState) bool { return s.phase() == laneLive || s.phase() == laneCondemned }
	var problem string
	switch leader := link.lane(); {
	case !written(s):
		problem = "but has no writer"
	case leader >= len(c.lanes):
		problem = "which does not exist"
	case c.lanes[leader].link.Load() != 0:
		problem = "which has no tail of its own"
	default:
		if its := c.laneState(leader); !written(its) || its.owner() != s.owner() {
			problem = "which is not its writer's"
		}
	}
	if problem != "" && tailLink(c.lanes[i].link.Load()) == link && c.laneState(i).same(s) {
		c.Fault(FaultLink, "lane %d shares the tail of lane %d, %s", i, link.lane(), problem)
	}
}

// walkLane follows a lane from its cursor to its tail, and returns the first fault.
func (c *Auditor) walkLane(i int, s laneState) Fault {
	it := c.iterate(i)
	whole := walk{it.count, uint32(max(it.left(), 0))}
	if c.checkCounts(i) != nil || it.left() < 0 && !s.owned() {
		return Fault{FaultCount, fmt.Sprintf("%d messages written, but %d read", it.tail.Count(), it.count)}
	}
	block, owner := c.ringAt(i, it.at.Offset()) // After a shrink, the message that it is named after may lie in the next.
	c.reached[ownedBlock{block.Offset, owner}] = true
	for it.left() > 0 {
		f := c.checkRecord(it)
		if f.Kind == "" && s.feeds(c.remoteQueue()) && c.VetRemote != nil {
			if err := c.VetRemote(&it.Message); err != nil {
				f = Fault{FaultLink, fmt.Sprintf("message %d cannot cross to its node: %v", it.count, err)}
			}
		}
		switch {
		case !c.unconsumed(i, it.count): // What we read may have been reused.
			it.seek(c.lanes[i].cursorAt())
		case f.Kind != "":
			return f
		default:
			c.result.Messages++
			it.next()
		}
	}
	c.walks[i] = whole
	if it.left() == 0 && it.at.Offset() != it.tail.Offset() {
		return Fault{FaultCount, fmt.Sprintf("its count says that it ends at offset %d, but its tail is at %d", it.at.Offset(), it.tail.Offset())}
	}
	if it.seek(it.tail); it.found && !s.owned() {
		return Fault{FaultCount, "it has more messages than it counts"}
	}
	// No record vouches for the ring of an empty lane. It is the lane's until the reader has passed the tail.
	if _, owner := c.ringAt(i, it.tail.Offset()); owner == 0 && it.tail != c.stubAt(i, it.tail.Count()) && c.unconsumed(i, it.tail.Count()) {
		return Fault{FaultLink, fmt.Sprintf("it ends at offset %d, which is in none of its rings", it.tail.Offset())}
	}
	return Fault{}
}

// checkRecord checks the record at the iterator's position.
func (c *Auditor) checkRecord(it *laneIter) Fault {
	switch {
	case !it.found && it.err == nil && it.at.Offset() == it.tail.Offset():
		return Fault{FaultCount, fmt.Sprintf("it counts %d more messages than it has", it.left())}
	case !it.found:
		return Fault{FaultLink, fmt.Sprintf("offset %d does not lead to message %d", it.at.Offset(), it.count)}
	}
	end := it.record.Next.Offset()
	block, word := c.pool.Find(end)
	t, start := blockOwner(word), block.Offset
	if t.kind() == ownedByMany {
		start += uint32(holdersSize(len(c.holders(block))))
	}
	owner := c.ringOwner(it.lane, block, t)
	if owner == 0 || end+ring.HeaderSize < start+uint32(ring.BufferFor(len(it.record.Body))) {
		kind := FaultLink
		if block.Size != 0 && t.kind() != ownedByRing {
			kind = FaultDoubleOwn
		}
		return Fault{kind, fmt.Sprintf("message %d lies in memory that is %s", it.count, describeOwner(t))}
	}
	c.reached[ownedBlock{block.Offset, owner}] = true
	return c.checkData(&it.Entry)
}

func (c *Auditor) leadsToNode(i int) bool {
	to, serial := msg.Addr(c.lanes[i].to.Load()), c.lanes[i].serial.Load()
	return c.Remote(to) && c.numbered[to.Node()] != nil && len(c.lanes)-i <= RemoteLanes && serial&1 == 1 && serial <= c.control.laneSerials.Load()|1
}

// checkData checks that e's record leads to a block of its own, if to any.
func (c *Auditor) checkData(e *Entry) Fault {
	f := c.dataFault(e)
	if f.Kind == "" {
		return f
	}
	// A move may have passed the block to the new message, or recovery may just have passed it back.
	if c.beingMoved(e.owner()) {
		return Fault{}
	}
	return c.dataFault(e)
}

func (c *Auditor) dataFault(e *Entry) Fault {
	if err := c.unpack(e); err != nil {
		return Fault{FaultLink, fmt.Sprintf("message %d: %v", e.count, err)}
	}
	if e.record.Mark.Flags()&flagPreset != 0 && *c.presetAt(e.place) == (preset{}) {
		return Fault{FaultLink, fmt.Sprintf("message %d has a preset envelope, but none is set", e.count)}
	}
	if err := e.Headers.Check(); err != nil {
		return Fault{FaultLink, fmt.Sprintf("message %d: %v", e.count, err)}
	}
	if e.block == (alloc.Block{}) {
		return Fault{}
	}
	// This holds whoever owns the block just now, since recovery may undo a move before checkBuffers runs.
	c.reached[ownedBlock{e.block.Offset, e.owner()}] = true
	t := blockOwner(c.pool.Owner(e.block.Offset))
	if e.shared() && t.kind() == ownedByMany && c.uses(e.owner(), e.block, t) || c.retained(e, t) {
		return Fault{}
	}
	if t != e.owner() || e.shared() {
		return Fault{FaultDoubleOwn, fmt.Sprintf("the buffer of message %d, at offset %d, is also %s", e.count, e.block.Offset, describeOwner(t))}
	}
	return Fault{}
}

func describeOwner(t blockOwner) string {
	switch {
	case t == 0:
		return "free"
	case t.kind() == ownedByRing:
		return fmt.Sprintf("a ring of lane %d", t.lane())
	case t.kind() == ownedByMany:
		return "shared by other messages or lanes"
	case t.kind() > ownedByMany:
		return "in use for waiting output, the timetable or the tables"
	}
	return fmt.Sprintf("that of message %d of lane %d", t.count(), t.lane())
}

func (c *Auditor) checkClaimSlot(n int) {
	owner := c.claimOwner(n)
	if owner.phase() == claimFree {
		return
	}
	content := c.claimContent(n)
	still := func() bool { return c.claimContent(n) == content && c.claimOwner(n) == owner }
	var f Fault
	var e Entry
	switch {
	case owner.phase() > claimOrphaned || owner.queue() >= len(c.queues) || n >= c.claimSlotsUsed():
		f = Fault{FaultTable, "it has an impossible state"}
	case owner.phase() == claimOrphaned && c.queueState(owner.queue()).free():
		f = Fault{FaultLink, "its queue has gone"}
	case content.phase() == claimFull || owner.phase() == claimOrphaned:
		c.result.Messages++
		if err := c.loadClaimed(n, &e); err != nil && e.place == 0 {
			f = Fault{FaultLink, "it holds no whole message"}
		} else {
			f = c.checkData(&e)
		}
	}
	fence.Loads()
	if f.Kind != "" && still() {
		c.Fault(f.Kind, "claim slot %d: %s", n, f.Detail)
	}
	if owner.phase() == claimOwned {
		c.CheckHolder(fmt.Sprintf("claim slot %d", n), owner.slot(), still)
	}
}
