package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
)

// Each type here packs what must change together into one word of the segment.

// The values of control.state. Private memory, which overlays a closed
// attachment's mapping, reads as systemGone.
const (
	systemGone     = 0
	systemRunning  = 1
	systemStopping = 2 // Plus the stopper's slot. The system still runs, and any sender cancels the stop.

	systemFrozen    = 1 << 16 // Plus the saver's slot; see freeze.go.
	systemDisturbed = 1 << 17 // Added to that by a sender.
)

// A slotState is generation<<32 | reaper<<8 | phase.
type slotState uint64

const (
	slotFree     slotState = iota
	slotAttached           // To a process that may or may not be alive.
	slotReaping            // Dead, and being recovered by the reaper's slot.
	slotDead               // Dead, as is its last reaper.
)

func (s slotState) phase() slotState { return s & 0xff }
func (s slotState) reaper() int      { return int(uint16(s >> 8)) }

func (s slotState) become(phase slotState, reaper int) slotState {
	return (s>>32+1)<<32 | slotState(reaper)<<8 | phase
}

// A queueState says what a queue is: generation<<32 | hash of name<<8 | flags. Storing it is
// what creates, deletes, maps or unmaps the queue.
type queueState uint64

const (
	queueOpen      queueState = 1 << iota
	queueDeleted              // Its last reader is throwing the backlog away.
	queueAnonymous            // It ends when its reader does.
	queueMapped
	queueTopic
	queueDurable
	queueDrained // Only a Drain consumes its messages.

	queueFlags = 0xff
)

func (i queueState) generation() uint32      { return uint32(i >> 32) }
func (i queueState) is(flag queueState) bool { return i&flag != 0 }
func (i queueState) free() bool              { return i&queueFlags == 0 }

// only returns i's generation with nothing but flags.
func (i queueState) only(flags queueState) queueState { return i>>32<<32 | flags }

// next returns the next generation, which is no short or reserved one, with flags.
func (i queueState) next(flags queueState) queueState {
	generation := i.generation() + 1
	if generation < msg.FirstGeneration || generation >= msg.ReservedGeneration {
		generation = msg.FirstGeneration | generation&0xffff
	}
	return queueState(generation)<<32 | flags
}

func nameHash(name string) queueState {
	h := uint32(2166136261) // FNV-1a.
	for i := range len(name) {
		h = (h ^ uint32(name[i])) * 16777619
	}
	return queueState(h) &^ queueFlags
}

func (i queueState) hash() queueState { return queueState(uint32(i)) &^ queueFlags }

// A readerState is queue<<32 | shared<<16 | slot+1, or 0 for a free reader slot.
type readerState uint64

func newReaderState(slot, queue int, shared bool) readerState {
	h := readerState(queue)<<32 | readerState(slot+1)
	if shared {
		h |= 1 << 16
	}
	return h
}

func (h readerState) slot() int    { return int(uint16(h)) - 1 }
func (h readerState) shared() bool { return h&(1<<16) != 0 }
func (h readerState) queue() int   { return int(h >> 32) }

// A laneState is a lane's word in the directory.
//
//	63         36 35     16 15    5 4    3 2     0
//	+------------+---------+-------+------+-------+
//	| generation |  queue  | owner | mode | phase |
//	+------------+---------+-------+------+-------+
//
// The generation rises with every change of phase.
type laneState uint64

const (
	laneFree      laneState = iota
	laneBuilding            // Its owner is setting it up.
	laneLive                // Its owner writes it.
	laneOrphan              // Nobody does. It is read to its end, and adopted or freed.
	laneCondemned           // Its queue has gone, but its owner may be in mid-send.
	laneFreeing             // Its owner is throwing away what is left.
)

// The mode, which only the reader changes, tells the sender what to do after
// a commit.
const (
	laneParked laneState = iota << 3 // Not polled. The sender fences, sets the ready bit, and signals.
	laneWarm                         // Polled, but may be parked at any moment. The sender fences, and checks the mode.
	laneHot                          // Polled, and parked only with a barrier. The sender does nothing.

	laneModes = 3 << 3
)

func (s laneState) phase() laneState { return s & 7 }
func (s laneState) mode() laneState  { return s & laneModes }
func (s laneState) owner() int       { return int(s >> 5 & (1<<11 - 1)) }
func (s laneState) queue() int       { return int(s >> 16 & (1<<20 - 1)) }

func (s laneState) withMode(mode laneState) laneState { return s&^laneModes | mode }

// same reports whether nothing but the mode differs.
func (s laneState) same(t laneState) bool { return (s^t)&^laneModes == 0 }

// feeds reports whether the lane's messages are queue's backlog.
func (s laneState) feeds(queue int) bool {
	return s.queue() == queue && (s.phase() == laneLive || s.phase() == laneOrphan)
}

// owned reports whether the owner field counts.
func (s laneState) owned() bool { return s.phase() != laneFree && s.phase() != laneOrphan }

func (s laneState) become(phase laneState, owner int) laneState {
	return (s>>36+1)<<36 | laneState(s.queue())<<16 | laneState(owner)<<5 | s.mode() | phase
}

func (s laneState) building(owner, queue int) laneState {
	return (s>>36<<36 | laneState(queue)<<16).become(laneBuilding, owner)
}

// A blockOwner is a pool block's owner word: count<<32 | lane<<8 | kind. A lane's count runs on from one
// use of the lane to the next, so an owner word that has become garbage is not made again.
type blockOwner uint64

const (
	ownedByMessage blockOwner = 1 // The payload of message count.
	ownedByRing    blockOwner = 2 // A ring buffer that was taken when the lane's next message was count.
	ownedByMany    blockOwner = 3 // It lists its holders, one of which was in lane; count is its prepared.shared.

	// In these, lane is something else, and count only tells one from another.
	ownedByProcess blockOwner = 4 // Being filled, or kept, by the process in slot lane.
	ownedByTable   blockOwner = 5 // Something that the tables point to.
	// The kinds above these are StoredKinds.
)

func newOwner(kind blockOwner, lane int, count uint32) blockOwner {
	return blockOwner(count)<<32 | blockOwner(lane)<<8 | kind
}

func (t blockOwner) kind() blockOwner { return t & 0xff }
func (t blockOwner) lane() int        { return int(uint32(t) >> 8) }
func (t blockOwner) count() uint32    { return uint32(t >> 32) }

// A claimOwner is version<<40 | queue<<20 | slot<<8 | phase.
type claimOwner uint64

const (
	claimFree     claimOwner = iota
	claimOwned               // By a reader in slot.
	claimOrphaned            // Full, and waiting for the queue's next reader.
)

func (o claimOwner) phase() claimOwner { return o & 0xff }
func (o claimOwner) slot() int         { return int(o >> 8 & (1<<12 - 1)) }
func (o claimOwner) queue() int        { return int(o >> 20 & (1<<20 - 1)) }

func (o claimOwner) become(phase claimOwner, slot, queue int) claimOwner {
	return (o>>40+1)<<40 | claimOwner(queue)<<20 | claimOwner(slot)<<8 | phase
}

// A claimContent is count<<32 | lane<<8 | phase, or 0 for an empty claim slot.
type claimContent uint64

const (
	claimStaged claimContent = 1 // A copy of a message that is still in its lane.
	claimFull   claimContent = 2 // The message itself.
)

func newClaimContent(phase claimContent, lane int, count uint32) claimContent {
	return claimContent(count)<<32 | claimContent(lane)<<8 | phase
}

func (c claimContent) phase() claimContent { return c & 0xff }
func (c claimContent) lane() int           { return int(uint32(c) >> 8) }
func (c claimContent) count() uint32       { return uint32(c >> 32) }

// A place is where a message waits to be consumed: index<<8 | kind.
type place uint64

const (
	inLane      place = 1
	inClaimSlot place = 2
	inWord      place = 3 // Outside any queue. The index is the offset of the word that consumes it.
)

func newPlace(kind place, index int) place { return place(index)<<8 | kind }

func (p place) kind() place { return p & 0xff }
func (p place) index() int  { return int(uint32(p >> 8)) }

// A tailLink says that a lane ends where another does: shift<<32 | the other lane+1. The
// shift is how many more messages it has counted. 0 is no link.
type tailLink uint64

func newTailLink(lane int, shift ring.Position) tailLink { return tailLink(shift) | tailLink(lane+1) }

func (t tailLink) lane() int            { return int(uint32(t) - 1) }
func (t tailLink) shift() ring.Position { return ring.Position(t >> 32 << 32) }
