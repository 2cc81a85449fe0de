package queue

import (
	"runtime"
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// An Inventory says which messages the durable queues hold. It has each commit whole, or not at all.
type Inventory struct {
	Lanes []LaneStock // By lane.
	Held  []HeldStock // Messages that have left their lanes, and are not known to be consumed.
	// Moving says that a commit is left out which may have consumed something outside queues, such as a stored message.
	Moving bool

	ties []uint64
}

// A MessageID tells a message from all others that the system has at the time.
type MessageID struct {
	Lane   int
	Number uint32
}

// A LaneStock is the messages in one lane of a durable queue, or of MemoQueue.
type LaneStock struct {
	Lane       int
	Queue      msg.Addr
	Durability Durability
	Front      uint64 // Lanes that have more here are read first.
	Cursor     uint32 // The first that is in the lane.
	First      uint32 // The first that has not been purged.
	Admitted   uint32 // The first that is withheld.
	End        uint32
	Taken      bool // A reader has had the message at Cursor.
}

// Has reports whether the lane had a message, purged or not.
func (s *LaneStock) Has(number uint32) bool { return number-s.Cursor < s.End-s.Cursor }

// A HeldStock is a message that a reader has, or had.
type HeldStock struct {
	MessageID
	claimSlot int // -1 if it is in none.
}

// Inventory fills inv. The scribe's round must have begun.
func (s *Scribe) Inventory(inv *Inventory) {
	word := &s.a.disk.inventory
	for ; ; runtime.Gosched() {
		taking := (word.Load() + 1) | 1
		word.Store(taking) // Also the fence; pairs with laneWriter.tieTo.
		shm.CrashPoint("scribe.counting")
		// Commits that are past their ties may end meanwhile. No others can, so this is soon true.
		for same := false; !same && word.Load() == taking; {
			same = s.a.takeInventory(inv)
		}
		if word.CompareAndSwap(taking, taking+1) {
			return
		}
	}
}

// takeInventory reports false if a commit has begun or ended meanwhile.
func (v *View) takeInventory(inv *Inventory) bool {
	*inv = Inventory{Lanes: inv.Lanes[:0], Held: inv.Held[:0], ties: inv.ties[:0]}
	for i := range v.lanesUsed() {
		if s := v.laneState(i); s.feeds(s.queue()) && s.queue() < len(v.queues) && v.queueState(s.queue()).is(queueDurable) {
			inv.Lanes, inv.ties = append(inv.Lanes, LaneStock{Lane: i}), append(inv.ties, uint64(v.openTie(i)))
		}
	}
	for n := range inv.Lanes {
		v.takeStock(inv, &inv.Lanes[n], tie(inv.ties[n]))
		shm.CrashPoint("scribe.countedLane")
	}
	for n := range v.claimSlotsUsed() { // After the lanes, since that is the way that messages move.
		if c, q := v.claimContent(n), v.claimOwner(n).queue(); c.phase() == claimFull && q < len(v.zlus) && v.queueState(q).is(queueDurable) {
			inv.Held = append(inv.Held, HeldStock{MessageID{c.lane(), c.count()}, n})
		}
	}
	for n := range inv.Lanes {
		if uint64(v.openTie(inv.Lanes[n].Lane)) != inv.ties[n] {
			return false
		}
	}
	inv.Lanes = slices.DeleteFunc(inv.Lanes, func(s LaneStock) bool { return s.Queue == 0 })
	return true
}

// takeStock leaves s.Queue 0 if the lane no longer feeds a durable queue.
func (v *View) takeStock(inv *Inventory, s *LaneStock, t tie) {
	i, l := s.Lane, &v.lanes[s.Lane]
	for {
		state := v.laneState(i)
		q := state.queue()
		if s.Queue = 0; !state.feeds(q) || q >= len(v.queues) {
			return
		}
		cursor := l.cursorAt()
		s.Cursor, s.First, s.Taken = cursor.Count(), cursor.Count(), cursor&cursorHeld != 0
		s.Admitted, s.End = v.lanes[i].admitted.Load(), v.tailOf(l).Count()
		s.Front, s.Durability = l.front.Load(), v.durabilityOf(q)
		if s.Durability != 0 {
			s.Queue = msg.Addr(l.to.Load())
		}
		if v.laneState(i).same(state) {
			break
		}
	}
	if t != 0 {
		s.End = t.before()
	}
	if int32(s.End-s.Cursor) < 0 { // A reader had passed the tail before the queue became durable.
		s.End = s.Cursor
	}
	if mark := l.purgeTo.Load(); mark != 0 && int32(uint32(mark)-s.Cursor) > 0 {
		if s.First += min(uint32(mark)-s.Cursor, s.End-s.Cursor); s.Taken {
			inv.Held = append(inv.Held, HeldStock{MessageID{i, s.Cursor}, nobody})
		}
	}
	if t == 0 {
		return
	}
	switch source := blockOwner(v.lanes[t.leader()].source.Load()); source { // Each lane says so, since the leader's queue may have been deleted.
	case 0:
	case outsideQueues:
		inv.Moving = true
	default:
		inv.Held = append(inv.Held, HeldStock{MessageID{source.lane(), source.count()}, nobody})
	}
}
