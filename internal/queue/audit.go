package queue

import (
	"fmt"
	"maps"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/tables"
)

// The kinds of Fault.
const (
	FaultLeak      = "leaked buffer"
	FaultDoubleOwn = "doubly owned buffer"
	FaultLink      = "broken link"
	FaultCount     = "wrong count"
	FaultPage      = "damaged page"
	FaultTable     = "damaged table"
)

// maxFaults bounds a report: one bad write can spoil everything after it.
const maxFaults = 100

// A Fault is something in the segment that no run of correct programs, however
// they were killed or stopped, could have left there.
type Fault struct {
	Kind   string `json:"kind"`
	Detail string `json:"detail"`
}

func (f Fault) String() string { return f.Kind + ": " + f.Detail }

// An Audit is the result of checking a segment.
type Audit struct {
	Recovered int     `json:"recovered"` // Dead processes dealt with first.
	Messages  int     `json:"messages"`  // Walked through.
	Queued    int     `json:"buffers_queued"`
	Held      int     `json:"buffers_held"` // By a process that is writing or freeing them.
	Leaked    int     `json:"buffers_leaked"`
	Faults    []Fault `json:"faults"`
}

// An Auditor takes no lock and stops nobody. It reads a word, checks what that
// word vouches for, and reports a fault only if the word has not changed since.
type Auditor struct {
	*View
	// VetRemote, if a feature's Audit sets it, is shown each message for another node.
	VetRemote func(*msg.Message) error

	result  Audit
	walks   map[int]walk
	reached map[ownedBlock]bool // The blocks that the walks came to. During a move, two messages lead to one block.
}

func (v *View) newAuditor() *Auditor {
	return &Auditor{View: v, result: Audit{Faults: []Fault{}}, walks: map[int]walk{}, reached: map[ownedBlock]bool{}}
}

// Check recovers the dead, unless the attachment is read-only, and then accounts
// for every lane, message and buffer. The system may be busy meanwhile.
func (a *Attachment) Check() (Audit, error) {
	if err := a.Enter(false); err != nil {
		return Audit{}, err
	}
	defer a.Leave()
	c := a.newAuditor()
	if a.slot != observer {
		c.result.Recovered = a.recoverAll()
	}
	for _, fault := range a.pool.Check(func(user uint16) bool { return a.inUse(int(user)) }) {
		c.Fault(FaultPage, "%s", fault)
	}
	c.checkTables()
	for _, f := range a.wiring.Features() {
		f.Audit(c)
	}
	for i := range a.lanes {
		c.checkLane(i)
	}
	for n := range a.claimSlots {
		c.checkClaimSlot(n)
	}
	c.checkLines()
	c.checkDisk()
	c.checkJournalled()
	c.checkBuffers()
	return c.result, nil
}

// Fault reports one, whose detail is formatted as by fmt.Sprintf.
func (c *Auditor) Fault(kind, format string, args ...any) { c.result.fault(kind, format, args...) }

func (a *Audit) fault(kind, format string, args ...any) {
	if len(a.Faults) < maxFaults {
		a.Faults = append(a.Faults, Fault{kind, fmt.Sprintf(format, args...)})
	}
}

// CheckStored accounts for the stored messages of one kind, each of which is described as
// what. load must load a message, and return an error if it is malformed.
func (c *Auditor) CheckStored(kind StoredKind, what string, load func(Stored, *Entry) error) {
	var e Entry
	for _, s := range c.StoredMessages(kind) {
		if err := load(s, &e); err != nil {
			c.leak(s.Block, blockOwner(s.owner()), fmt.Sprintf("it passes for %s, but %v", what, err))
		} else {
			c.result.Messages++
			c.result.Queued++
		}
	}
}

// CheckHolder reports a fault if what is held by an empty slot. still must report whether
// the holder is unchanged.
func (c *Auditor) CheckHolder(what string, slot int, still func() bool) {
	before := c.slotState(min(max(slot, 0), len(c.slots)-1))
	if !c.inUse(slot) && still() && (slot < 0 || slot >= len(c.slots) || c.slotState(slot) == before) {
		c.Fault(FaultTable, "%s is held by slot %d, which is empty", what, slot)
	}
}

func (c *Auditor) checkTables() {
	if slot, held := c.control.tableLock.Holder(); held {
		c.CheckHolder("the table lock", slot, func() bool { again, _ := c.control.tableLock.Holder(); return again == slot })
	}
	for role := range roleCount {
		if slot := c.Holder(role); slot != nobody {
			c.CheckHolder(roleTexts[role].name, slot, func() bool { return c.Holder(role) == slot })
		}
	}
	for i := range c.slots {
		c.checkKeeping(i)
		switch s := c.slotState(i); {
		case s.phase() > slotDead || s.phase() != slotFree && i >= c.slotsUsed():
			c.Fault(FaultTable, "slot %d has an impossible state", i)
		case s.phase() == slotReaping:
			c.CheckHolder(fmt.Sprintf("the recovery of slot %d", i), s.reaper(), func() bool { return c.slotState(i) == s })
		}
	}
	for rs := range c.readerSlots {
		if h := c.readerState(rs); h != 0 {
			c.CheckHolder(fmt.Sprintf("response record %d", rs), h.slot(), func() bool { return c.readerState(rs) == h })
		}
	}
	for q := range c.zlus {
		id, zlu := c.queueState(q), c.zlus[q]
		named := id&(queueOpen|queueAnonymous) == queueOpen
		var problem string
		switch {
		case id.is(queueOpen) && zlu.ZCKSUM != uint16(id.generation()):
			problem = "has a checksum that is not its queue's"
		case named && nameHash(tables.Text(zlu.ZLNAME[:])) != id.hash():
			problem = "has a name that is not its queue's"
		case id.is(queueOpen) && c.halfMapped(q, id):
			problem = "is mapped in one table and not in another"
		case c.abandoned(func() bool { return c.queues[q].paused.Load() != 0 }):
			problem = "has its readers paused, and nobody is going to resume them"
		case id.is(queueOpen) && c.abandoned(func() bool { return c.deadLetterLoop(q) }):
			problem = "has a dead-letter queue that leads back to it"
		case !named && !id.free() && c.otherReader(q, nobody) == 0:
			problem = "should have ended with its last reader"
		}
		if problem != "" && c.queueState(q) == id {
			c.Fault(FaultTable, "ZLU %d %s", int(c.FirstProgram)+q, problem)
		}
	}
}

// checkKeeping checks the word by which slot i keeps a consumed message's block from being freed.
func (c *Auditor) checkKeeping(i int) {
	s := c.slotState(i)
	switch t := blockOwner(c.slots[i].keeping.Load()); {
	case t == 0:
	case t.kind() != ownedByMessage || t.lane() >= len(c.lanes):
		c.Fault(FaultTable, "slot %d is about to keep something that is no message", i)
	case s.phase() == slotFree && c.slotState(i) == s:
		c.Fault(FaultTable, "message %d of lane %d is about to be kept by slot %d, which is empty", t.count(), t.lane(), i)
	}
}

// abandoned reports whether a state holds that only the holder of the table lock may bring about, with no change under way.
func (c *Auditor) abandoned(holds func() bool) bool {
	version := c.journal.version.Load()
	return holds() && !c.Locked() && holds() && !c.Locked() && c.journal.still(version)
}

func (c *Auditor) deadLetterLoop(q int) bool {
	to, _ := c.deadLetterOf(q)
	return to != 0 && !c.queueState(q).is(queueMapped) && c.leadsTo(to, q)
}

// halfMapped reports whether q's ZLU disagrees with id, with no update under way.
func (c *Auditor) halfMapped(q int, id queueState) bool {
	flushes := c.queues[q].flushes.Load()
	_, before := c.control.tableLock.Holder()
	mapped := c.zlus[q].ZLTYPE == tables.ZLUMapped
	_, after := c.control.tableLock.Holder()
	return mapped != id.is(queueMapped) && !before && !after && c.queueState(q) == id && c.queues[q].flushes.Load() == flushes
}

// checkBuffers accounts for every block that is not free.
func (c *Auditor) checkBuffers() {
	garbage := map[alloc.Block]blockOwner{}
	for block, owner := range c.pool.Held() {
		t := blockOwner(owner)
		switch f := c.stateOf(block, t); {
		case f == blockUnknown:
			c.leak(block, t, "its owner is no lane")
		case f == blockDraft, f == blockStaged:
			if c.checkHeld(block, t) {
				c.result.Held++
			}
		case f == blockStored: // Its feature has checked it.
		case f == blockInTable: // What leads to it has been checked.
			c.result.Queued++
		case f == blockGarbage:
			garbage[block] = t
		case t.kind() != ownedByMany || c.checkHeld(block, t):
			c.checkQueued(block, t)
		}
	}
	c.checkGarbage(garbage)
}

// checkHeld checks that each user that is filling or keeping a block has a process to answer for it.
func (c *Auditor) checkHeld(block alloc.Block, t blockOwner) (sound bool) {
	for user := range c.usersOf(block, t) {
		var why string
		if i := user.lane(); user.kind() == ownedByProcess && !c.inUse(i) {
			why = fmt.Sprintf("it is being filled or kept by slot %d, which is empty", i)
		} else if user.kind() == ownedByProcess {
			continue
		} else if user.kind() != ownedByMessage && user.kind() != ownedByRing || i >= len(c.lanes) {
			why = "one of its holders is no message, lane or process"
		} else if s := c.laneState(i); !s.owned() && c.stateOfUser(block, user) == blockStaged && c.laneState(i) == s {
			why = fmt.Sprintf("it is staged in lane %d, which has no writer", i)
		}
		if why != "" && c.uses(user, block, t) {
			c.leak(block, t, why)
			return false
		}
	}
	return true
}

// checkQueued checks that a block is reached from each message that it claims to be for.
func (c *Auditor) checkQueued(block alloc.Block, t blockOwner) {
	for m := range c.usersOf(block, t) {
		if m.kind() != ownedByProcess && c.walks[m.lane()].covers(m.count()) && !c.reached[ownedBlock{block.Offset, m}] &&
			c.unconsumed(m.lane(), m.count()) && c.uses(m, block, t) {
			c.leak(block, t, fmt.Sprintf("message %d of lane %d does not lead to it", m.count(), m.lane()))
			return
		}
	}
	c.result.Queued++
}

// uses reports whether user is among those of a block whose owner is t.
func (c *Auditor) uses(user blockOwner, block alloc.Block, t blockOwner) bool {
	for its := range c.usersOf(block, t) {
		if its == user {
			return true
		}
	}
	return false
}

// owns reports whether block still has the owner t. If it has not, whatever was read from it may be nonsense.
func (c *Auditor) owns(block alloc.Block, t blockOwner) bool {
	fence.Loads()
	return blockOwner(c.pool.Owner(block.Offset)) == t
}

func (c *Auditor) leak(block alloc.Block, t blockOwner, why string) {
	if c.owns(block, t) {
		c.result.Leaked++
		c.Fault(FaultLeak, "%d bytes at offset %d: %s", block.Size, block.Offset, why)
	}
}

// checkGarbage tells a leak from a block that is about to be freed. A process raises its slot's
// freeing count before it makes a block garbage, and lowers it after freeing the block. So garbage
// that remains once every slot has been seen with a count of 0 has leaked.
func (c *Auditor) checkGarbage(garbage map[alloc.Block]blockOwner) {
	busy := map[int]bool{}
	for i := range c.slotsUsed() {
		busy[i] = true
	}
	for try := 0; len(garbage) > 0 && try < 50; try++ {
		maps.DeleteFunc(busy, func(i int, _ bool) bool {
			idle := c.slots[i].freeing.Load() == 0
			phase := c.slotState(i).phase()
			return phase == slotFree || phase == slotAttached && idle
		})
		maps.DeleteFunc(garbage, func(block alloc.Block, t blockOwner) bool { return !c.owns(block, t) })
		if len(busy) == 0 {
			for block, t := range garbage {
				why := fmt.Sprintf("message %d of lane %d, which it was for, is not queued", t.count(), t.lane())
				if t.kind() == ownedByMany {
					why = "none of the messages or lanes that shared it needs it"
				}
				c.leak(block, t, why)
			}
			return
		}
		time.Sleep(time.Millisecond)
	}
	c.result.Held += len(garbage)
}
