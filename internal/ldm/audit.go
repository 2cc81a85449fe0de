package ldm

import (
	"fmt"
	"maps"
	"time"

	"github.com/zcomrt/zcom/alloc"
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

// An auditor takes no lock and stops nobody. It reads a word, checks what that
// word vouches for, and reports a fault only if the word has not changed since.
type auditor struct {
	*Attachment
	Audit
	walks   map[int]walk
	reached map[uint32]tag // The blocks that the walks came to, by offset.
	parcels map[int]int    // For each circuit.
}

// Check recovers the dead, unless the attachment is read-only, and then accounts
// for every lane, message and buffer. The system may be busy meanwhile.
func (a *Attachment) Check() (Audit, error) {
	if err := a.enter(false); err != nil {
		return Audit{}, err
	}
	defer a.life.RUnlock()
	c := auditor{Attachment: a, Audit: Audit{Faults: []Fault{}}, walks: map[int]walk{}, reached: map[uint32]tag{}, parcels: map[int]int{}}
	if a.slot != observer {
		c.Recovered = a.recoverAll()
	}
	for _, fault := range a.pool.Check(func(user uint16) bool { return a.present(int(user)) }) {
		c.fault(FaultPage, fault)
	}
	c.checkTables()
	c.checkNodes()
	for i := range a.lanes {
		c.checkLane(i)
	}
	for n := range a.trays {
		c.checkTray(n)
	}
	c.checkTerminals()
	taken := c.outputTaken()
	c.checkBuffers()
	c.checkOutputCounts(taken)
	return c.Audit, nil
}

func (c *auditor) fault(kind, detail string) {
	if len(c.Faults) < maxFaults {
		c.Faults = append(c.Faults, Fault{kind, detail})
	}
}

// checkHolder reports what is held by an empty slot. still reads the holder again.
func (c *auditor) checkHolder(what string, slot int, still func() bool) {
	before := c.slotState(min(max(slot, 0), len(c.slots)-1))
	if !c.present(slot) && still() && (slot < 0 || slot >= len(c.slots) || c.slotState(slot) == before) {
		c.fault(FaultTable, fmt.Sprintf("%s is held by slot %d, which is empty", what, slot))
	}
}

func (c *auditor) checkTables() {
	if slot, held := c.control.tableLock.Holder(); held {
		c.checkHolder("the table lock", slot, func() bool { again, _ := c.control.tableLock.Holder(); return again == slot })
	}
	if monitor := c.control.monitor.Load(); monitor != 0 {
		c.checkHolder("the monitor's role", int(monitor)-1, func() bool { return c.control.monitor.Load() == monitor })
	}
	for i := range c.slots {
		switch s := c.slotState(i); {
		case s.phase() > slotDead || s.phase() != slotFree && i >= c.slotsUsed():
			c.fault(FaultTable, fmt.Sprintf("slot %d has an impossible state", i))
		case s.phase() == slotReaping:
			c.checkHolder(fmt.Sprintf("the recovery of slot %d", i), s.reaper(), func() bool { return c.slotState(i) == s })
		}
	}
	for seat := range c.seats {
		if h := c.holder(seat); h != 0 {
			c.checkHolder(fmt.Sprintf("response record %d", seat), h.slot(), func() bool { return c.holder(seat) == h })
		}
	}
	for q := range c.zlus {
		id, zlu := c.ident(q), c.zlus[q]
		named := id&(identOpen|identAnonymous) == identOpen
		var problem string
		switch {
		case id.is(identOpen) && zlu.ZCKSUM != uint16(id.generation()):
			problem = "has a checksum that is not its queue's"
		case named && nameHash(tables.Text(zlu.ZLNAME[:])) != id.hash():
			problem = "has a name that is not its queue's"
		case id.is(identOpen) && c.halfMapped(q, id):
			problem = "is mapped in one table and not in another"
		case !named && !id.free() && c.otherHolder(q, nobody) == 0:
			problem = "should have ended with its last reader"
		}
		if problem != "" && c.ident(q) == id {
			c.fault(FaultTable, fmt.Sprintf("ZLU %d %s", int(c.firstZLU)+q, problem))
		}
	}
}

// halfMapped reports whether q's ZLU disagrees with id, with no update under way.
func (c *auditor) halfMapped(q int, id ident) bool {
	flushes := c.queues[q].flushes.Load()
	_, before := c.control.tableLock.Holder()
	mapped := c.zlus[q].ZLTYPE == tables.ZLUMapped
	_, after := c.control.tableLock.Holder()
	return mapped != id.is(identMapped) && !before && !after && c.ident(q) == id && c.queues[q].flushes.Load() == flushes
}

// checkBuffers accounts for every block that is not free.
func (c *auditor) checkBuffers() {
	garbage := map[alloc.Block]tag{}
	for block, owner := range c.pool.Held() {
		t := tag(owner)
		var state laneState
		if t.lane() < len(c.lanes) {
			state = c.laneState(t.lane())
		}
		switch f := c.fateOf(block, t); {
		case f == fateUnknown:
			c.leak(block, t, "its owner is no lane")
		case f == fateDraft && !c.present(t.lane()):
			c.leak(block, t, fmt.Sprintf("it is being filled by slot %d, which is empty", t.lane()))
		case f == fateDraft:
			c.Held++
		case f == fateParcel:
			c.checkParcel(block, t)
		case f == fateDelayed:
			c.checkDelayed(block, t)
		case f == fateKept: // What leads to it has been checked.
			c.Queued++
		case f == fateGarbage:
			garbage[block] = t
		case f == fateStaged && !state.owned() && c.laneState(t.lane()) == state:
			c.leak(block, t, fmt.Sprintf("it is staged in lane %d, which has no writer", t.lane()))
		case f == fateStaged:
			c.Held++
		default:
			c.checkQueued(block, t)
		}
	}
	c.checkGarbage(garbage)
}

func (c *auditor) checkDelayed(block alloc.Block, t tag) {
	var e entry
	if _, err := c.openDelayed(block, t, &e); err != nil {
		c.leak(block, t, "it passes for a message that is not yet due, but "+err.Error())
		return
	}
	c.Messages++
	c.Queued++
}

// checkQueued checks that a block is reached from a message that it claims to be for.
func (c *auditor) checkQueued(block alloc.Block, t tag) {
	messages := []tag{t}
	if t.kind() == tagShared {
		messages = nil
		for i, roster := 0, c.roster(block); i < len(roster); i++ {
			messages = append(messages, tag(roster[i].Load()))
		}
	}
	for _, m := range messages {
		if m != 0 && c.walks[m.lane()].covers(m.count()) && c.reached[block.Offset] != t && c.unconsumed(m.lane(), m.count()) {
			c.leak(block, t, fmt.Sprintf("message %d of lane %d does not lead to it", m.count(), m.lane()))
			return
		}
	}
	c.Queued++
}

// owns reports whether block still has the tag t, and so whether what was read from it counts.
func (c *auditor) owns(block alloc.Block, t tag) bool {
	fence.Loads()
	return tag(c.pool.Owner(block.Offset)) == t
}

func (c *auditor) leak(block alloc.Block, t tag, why string) {
	if c.owns(block, t) {
		c.Leaked++
		c.fault(FaultLeak, fmt.Sprintf("%d bytes at offset %d: %s", block.Size, block.Offset, why))
	}
}

// checkGarbage tells a leak from a block that is about to be freed. Whoever will
// free one has said so in its slot since before the block became garbage; so once
// every slot has been seen saying nothing, what is left has leaked.
func (c *auditor) checkGarbage(garbage map[alloc.Block]tag) {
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
		maps.DeleteFunc(garbage, func(block alloc.Block, t tag) bool { return !c.owns(block, t) })
		if len(busy) == 0 {
			for block, t := range garbage {
				why := fmt.Sprintf("message %d of lane %d, which it was for, is not queued", t.count(), t.lane())
				if t.kind() == tagShared {
					why = "none of the messages that shared it is queued"
				}
				c.leak(block, t, why)
			}
			return
		}
		time.Sleep(time.Millisecond)
	}
	c.Held += len(garbage)
}
