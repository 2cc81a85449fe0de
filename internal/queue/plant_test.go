package queue

import (
	"bytes"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// blockAccess is what a fixture.System gives. This package cannot import that.
type blockAccess interface {
	Blocks(use string) []alloc.Block
	Body(alloc.Block) []byte
	Take(size int, owner uint64) []byte
	Free(offset uint64)
}

// A segment is where a fault is planted.
type segment struct {
	*Attachment
	blockAccess
}

// A PlantedFault must make the audit report a fault of that kind with those words.
type PlantedFault struct {
	Name, Kind, Words string
	plant             func(s segment)
}

func (f PlantedFault) Plant(a *Attachment, blocks blockAccess) { f.plant(segment{a, blocks}) }

// entries returns the messages in lane 0.
func (s segment) entries() (list []Entry) {
	for it := s.iterate(0); it.left() > 0; it.next() {
		list = append(list, it.Entry)
	}
	return list
}

// large returns message i of the last two in lane 0.
func (s segment) large(i int) *Entry {
	list := s.entries()
	return &list[len(list)-2+i]
}

// newWaiter puts a waiter in the line of queue 0's senders.
func (s segment) newWaiter() *waiter { return s.entryOf(s.JoinLine(0, false)) }

// LaneFaults are for a system whose lane 0 has small messages, and then two large ones.
var LaneFaults = []PlantedFault{
	{"a buffer of nobody's", FaultLeak, "", func(s segment) { s.pool.Alloc(1000, 0xdead, nil) }},
	{"a consumed message's buffer", FaultLeak, "", func(s segment) { s.pool.Alloc(1000, uint64(newOwner(ownedByMessage, 0, 0)), nil) }},
	{"a buffer that its message does not know", FaultLeak, "", func(s segment) { s.pool.Alloc(1000, uint64(s.entries()[0].owner()), nil) }},
	{"a loan with no borrower", FaultLeak, "", func(s segment) { s.pool.Alloc(1000, uint64(newOwner(ownedByMessage, 5, 0)), nil) }},
	{"a ring that was left behind", FaultLeak, "", func(s segment) { s.pool.Alloc(256, uint64(newOwner(ownedByRing, 0, 0)), nil) }},
	{"two messages with one buffer", FaultDoubleOwn, "", func(s segment) { copy(s.large(1).record.Body, s.large(0).record.Body) }},
	{"a queued buffer that is free", FaultDoubleOwn, "", func(s segment) { s.pool.Free(s.large(0).block.Offset, uint64(s.large(0).owner())) }},
	{"a jump into the void", FaultLink, "", func(s segment) {
		for _, e := range s.entries() {
			if e.record.HandedOver {
				shm.Word(s.mem[ring.Position(e.before).Offset():]).Add(1 << 60)
			}
		}
	}},
	{"a missing record", FaultLink, "", func(s segment) { shm.Word(s.mem[ring.Position(s.entries()[1].before).Offset():]).Store(0) }},
	{"a reference to no buffer", FaultLink, "", func(s segment) { native.PutUint32(s.large(0).record.Body, 64) }},
	{"a lane that its queue has forgotten", FaultLink, "", func(s segment) { s.queues[0].members[0].Store(0) }},
	{"a purge of messages to come", FaultCount, "yet to be sent", func(s segment) { s.lanes[0].purgeTo.Store(1<<32 | 1<<20) }},
	{"readers that nobody resumes", FaultTable, "paused", func(s segment) { s.queues[0].paused.Store(1) }},
	{"dead letters that come back", FaultTable, "leads back", func(s segment) { s.queues[0].deadLetter.Store(uint64(newDeadLetterRule(s.queueAddr(0), 1))) }},
	{"effects that nobody applies", FaultLink, "nobody to apply", func(s segment) {
		s.directory[0].Store(uint64(s.laneState(0).building(0, s.effectQueue()).become(laneOrphan, 0)))
	}},
	{"one message too many counted", FaultCount, "", func(s segment) { s.lanes[0].tail.Add(1 << 32) }},
	{"one too few", FaultCount, "", func(s segment) { s.lanes[0].tail.Store(s.lanes[0].tail.Load() - 1<<32) }},
	{"more read than written", FaultCount, "", func(s segment) { s.lanes[0].cursor.Add(100 << 32) }},
	{"a reader slot held by nobody", FaultTable, "", func(s segment) { s.readerSlots[0].state.Store(uint64(newReaderState(7, 0, false))) }},
	{"a waiter of an empty slot", FaultTable, "waiter .* slot 9, which is empty", func(s segment) { s.newWaiter().state.Add(uint64(9 - s.slot)) }},
	{"a waiter that its line has passed", FaultLink, "not in line 0", func(s segment) { s.newWaiter(); s.lines[0].first.Add(1) }},
	{"a waiter whose ticket is yet to come", FaultLink, "not in line 0", func(s segment) { s.newWaiter(); s.lines[0].next.Store(0) }},
	{"a waiter in no line", FaultTable, "waiter .* impossible state", func(s segment) { s.newWaiter().state.Or(1 << 31) }},
	{"a waiter in another's entry", FaultTable, "waiter .* impossible state", func(s segment) { s.newWaiter().state.Add(1 << 32) }},
	{"a retirer that is nobody", FaultTable, "busy lanes of queue 0 .* slot 9, which is empty", func(s segment) { s.queues[0].retirer.Store(9 + 1) }},
	{"an orphan with messages that is not busy", FaultLink, "takes it to be idle", func(s segment) { s.queues[0].busy[0].Store(0) }},
	{"a half moved lane with no owner", FaultTable, "half moved", func(s segment) { s.lanes[0].movedTail.Store(s.lanes[0].tail.Load()) }},
	{"half a mapping", FaultTable, "", func(s segment) { s.queueStates[0].Or(uint64(queueMapped)) }},
	{"an altered name", FaultTable, "", func(s segment) { s.zlus[0].ZLNAME[0] = 'X' }},
}

// BlockFaults are for a system that fixture.Populated has made.
var BlockFaults = []PlantedFault{
	{"a topic's list that is free", FaultLink, "topic 7 points", func(s segment) { s.Free(s.queues[0].subscribers) }},
	{"a list of too many", FaultCount, "impossible count", func(s segment) { s.mem[s.queues[0].subscribers] = 200 }},
	{"the wrong sum of holding queues", FaultCount, "the holding queues have", func(s segment) { s.control.heldBytes += 256 }},
	{"a draft of nobody's", FaultLeak, "slot 9, which is empty", func(s segment) { s.Take(300, uint64(newOwner(ownedByProcess, 9, 1))) }},
	{"a shared buffer that all have left", FaultLeak, "none of the messages", func(s segment) { clear(s.Take(900, uint64(newOwner(ownedByMany, 0, 9)))) }},
	{"a second shared buffer for a message", FaultLeak, "does not lead to it", func(s segment) {
		copy(s.Take(1000, uint64(newOwner(ownedByMany, 0, 9))), s.Body(s.Blocks("shared")[2]))
	}},
	{"a shared buffer that is free", FaultDoubleOwn, "is also free", func(s segment) { s.Free(uint64(s.Blocks("shared")[1].Offset)) }},
	{"a reader missing from its roster", FaultDoubleOwn, "shared by other messages", func(s segment) { s.holders(s.Blocks("shared")[1])[1].Store(0) }},
	{"a change that nobody is making", FaultTable, "half made", func(s segment) { s.journal.version.Add(1) }},
	{"a monitor that is not there", FaultTable, "the monitor's role", func(s segment) { s.control.roles[Monitor].Store(9) }},
}

// mirror returns the nth lane of the broadcast that is not its first.
func (s segment) mirror(n int) (int, *lane) {
	for i := range s.lanes {
		if s.lanes[i].link.Load() != 0 {
			if n--; n < 0 {
				return i, &s.lanes[i]
			}
		}
	}
	panic("there is no broadcast")
}

// relink has the first mirror share the tail of another lane.
func (s segment) relink(leader int) {
	_, l := s.mirror(0)
	l.link.Store(uint64(newTailLink(leader, tailLink(l.link.Load()).shift())))
}

// holderOf returns the word by which the ring that the nth mirror ends in lists it.
func (s segment) holderOf(n int) *atomic.Uint64 {
	i, l := s.mirror(n)
	block, _ := s.ringAt(i, s.tailOf(l).Offset())
	return &s.holders(block)[1+n]
}

// keeper returns the word by which a shared block lists the process that keeps it.
func (s segment) keeper() *atomic.Uint64 {
	for _, block := range s.Blocks("shared") {
		for i, holders := 0, s.holders(block); i < len(holders); i++ {
			if blockOwner(holders[i].Load()).kind() == ownedByProcess {
				return &holders[i]
			}
		}
	}
	panic("nothing is kept")
}

const freeLane = 40

// BroadcastFaults are for a system that withBroadcast has made. The first mirror has messages, and the second none.
var BroadcastFaults = []PlantedFault{
	{"a link to no lane", FaultLink, "which does not exist", func(s segment) { s.relink(len(s.lanes)) }},
	{"a link to a free lane", FaultLink, "not its writer's", func(s segment) { s.relink(freeLane) }},
	{"a link to itself", FaultLink, "no tail of its own", func(s segment) { i, _ := s.mirror(0); s.relink(i) }},
	{"a link to another process's lane", FaultLink, "not its writer's", func(s segment) {
		i, _ := s.mirror(0)
		s.directory[i].Store(uint64(s.laneState(i).become(laneLive, s.slot)))
	}},
	{"a link to a lane in another ring", FaultLink, "in none of its rings", func(s segment) {
		_, l := s.mirror(1)
		s.lanes[0].cursor.Store(s.lanes[0].tail.Load())
		l.cursor.Store(uint64(ring.At(l.cursorAt().Count(), s.lanes[0].cursorAt().Offset())))
		l.link.Store(uint64(newTailLink(0, ring.At(l.cursorAt().Count()-s.lanes[0].cursorAt().Count(), 0))))
	}},
	{"a link with the wrong shift", FaultCount, "", func(s segment) { _, l := s.mirror(0); l.link.Add(1 << 32) }},
	{"a lost link", FaultCount, "", func(s segment) { _, l := s.mirror(1); l.link.Store(0) }},
	{"a free lane with a link", FaultLink, "has no writer", func(s segment) { s.lanes[freeLane].link.Store(uint64(newTailLink(0, 0))) }},
	{"an orphan with a link", FaultLink, "has no writer", func(s segment) {
		i, _ := s.mirror(0)
		s.directory[i].Store(uint64(s.laneState(i).become(laneOrphan, 0)))
	}},
	{"a ring that has lost a lane with messages", FaultDoubleOwn, "shared by other messages or lanes", func(s segment) { s.holderOf(0).Store(0) }},
	{"a ring that has lost an empty lane", FaultLink, "in none of its rings", func(s segment) { s.holderOf(1).Store(0) }},
	{"a ring that lists a free lane", FaultLeak, "which has no writer", func(s segment) { s.holderOf(1).Store(uint64(newOwner(ownedByRing, freeLane, 0))) }},
	{"a block that lists a lane that is not in it", FaultLeak, "does not lead to it", func(s segment) {
		i, l := s.mirror(0)
		s.keeper().Store(uint64(newOwner(ownedByRing, i, l.cursorAt().Count())))
	}},
	{"a holder that is nothing", FaultLeak, "no message, lane or process", func(s segment) { s.keeper().Store(0xdead) }},
	{"a keeper that is nobody", FaultLeak, "slot 9, which is empty", func(s segment) { s.keeper().Store(uint64(newOwner(ownedByProcess, 9, 1))) }},
	{"an empty slot about to keep", FaultTable, "kept by slot 9, which is empty", func(s segment) {
		s.slots[9].keeping.Store(uint64(newOwner(ownedByMessage, 0, 0)))
	}},
	{"a slot about to keep no message", FaultTable, "no message", func(s segment) { s.self.keeping.Store(0xdead) }},
	{"a lost preset", FaultLink, "none is set", func(s segment) { _, l := s.mirror(0); l.preset = preset{} }},
}

// outbound is the first lane of HRDATAQ. Its first message has an envelope.
func (s segment) outbound() *lane { return &s.lanes[len(s.lanes)-1] }

// RemoteLaneFaults are for a system that fixture.BusyNode has made.
var RemoteLaneFaults = []PlantedFault{
	{"a lane to no node", FaultLink, "cannot lead to another node", func(s segment) { s.outbound().to.Add(7 << 48) }},
	{"a lane to this node", FaultLink, "cannot lead to another node", func(s segment) {
		s.outbound().to.Store(uint64(msg.NewAddr(s.Node, 1, uint32(s.Tables.ZLUs()[0].ZCKSUM))))
	}},
	{"a lane with an even serial", FaultLink, "cannot lead to another node", func(s segment) { s.outbound().serial.Store(2) }},
	{"serials that have gone back", FaultLink, "cannot lead to another node", func(s segment) { s.control.laneSerials.Store(0) }},
	{"a message that no node takes", FaultLink, "cannot cross to its node: its type is 99", func(s segment) {
		(&msg.Envelope{Type: 99}).Encode(s.iterate(len(s.lanes) - 1).record.Body)
	}},
}

// LaneDamage spoils lane 0, which has a small message and a large one.
var LaneDamage = map[string]func(a *Attachment){
	"its ring":  func(a *Attachment) { copy(a.mem[a.lanes[0].cursorAt().Offset():], bytes.Repeat([]byte{0x7f}, 16)) },
	"its count": func(a *Attachment) { a.lanes[0].tail.Add(1 << 60) },
	"a buffer": func(a *Attachment) {
		for block, owner := range a.pool.Held() {
			if blockOwner(owner).kind() == ownedByMessage {
				a.pool.Free(block.Offset, owner)
			}
		}
	},
}

// WantAllQueued checks that each block, all being lane 0's, is judged queued whatever size it is seen with.
func (a *Attachment) WantAllQueued(t *testing.T) {
	begun := 0 // Rings whose first message has been read, so that only the cursor shows their use.
	for block, owner := range a.pool.Held() {
		its := blockOwner(owner)
		if its.kind() == ownedByRing && its.count() < a.lanes[0].cursorAt().Count() {
			begun++
		}
		for _, block.Size = range []uint32{block.Size, 0, 1} {
			if f := a.stateOf(block, its); f != blockQueued {
				t.Errorf("%s, seen with %d bytes, has state %d; want %d", describeOwner(its), block.Size, f, blockQueued)
			}
		}
	}
	if begun == 0 {
		t.Fatal("no ring is partly read")
	}
}

// FirstIdleCheck has the janitor, which has been kept from it, look at the Sender's lane once.
func (s *Sender) FirstIdleCheck() {
	a := s.w.a
	a.stopJanitor()
	held := a.janitor.lastCheck.Swap(0)
	a.releaseIdleLanes()
	a.janitor.lastCheck.Store(held)
	a.startJanitor()
}
