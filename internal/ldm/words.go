package ldm

import "fmt"

// Each type here packs what must change together into one word of the segment.

// An Addr names an endpoint: node<<48 | ZLU<<32 | generation. With node 0 it
// names the reply queue of the seat whose number stands in for the ZLU.
type Addr uint64

func newAddr(node, zlu uint16, generation uint32) Addr {
	return Addr(node)<<48 | Addr(zlu)<<32 | Addr(generation)
}

// Node returns the node number.
func (a Addr) Node() uint16 { return uint16(a >> 48) }

// ZLU returns the ZLU number.
func (a Addr) ZLU() uint16 { return uint16(a >> 32) }

func (a Addr) generation() uint32 { return uint32(a) }

func (a Addr) String() string { return fmt.Sprintf("%d:%d", a.Node(), a.ZLU()) }

// The values of control.state. Private memory, which overlays a closed
// attachment's mapping, reads as systemGone.
const (
	systemGone     = 0
	systemRunning  = 1
	systemStopping = 2 // Plus the stopper's slot: running, unless nobody objects.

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

// An ident says what a queue is: generation<<32 | hash of name<<8 | flags.
// Storing it is what creates, deletes, maps or unmaps the queue.
type ident uint64

const (
	identOpen      ident = 1 << iota
	identDying           // Deleted; its seat's holder is throwing the backlog away.
	identAnonymous       // It ends with its seat.
	identMapped
	identTopic

	identFlags = 0xff
)

func (i ident) generation() uint32 { return uint32(i >> 32) }
func (i ident) is(flag ident) bool { return i&flag != 0 }
func (i ident) free() bool         { return i&identFlags == 0 }

// only returns i's generation with nothing but flags.
func (i ident) only(flags ident) ident { return i>>32<<32 | flags }

// next returns the next generation, which is no short or reserved one, with flags.
func (i ident) next(flags ident) ident {
	generation := i.generation() + 1
	if generation < firstGeneration || generation >= reservedGeneration {
		generation = firstGeneration | generation&0xffff
	}
	return ident(generation)<<32 | flags
}

func nameHash(name string) ident {
	h := uint32(2166136261) // FNV-1a.
	for i := range len(name) {
		h = (h ^ uint32(name[i])) * 16777619
	}
	return ident(h) &^ identFlags
}

func (i ident) hash() ident { return ident(uint32(i)) &^ identFlags }

// A seatHolder is queue<<32 | shared<<16 | slot+1, or 0 for an empty seat.
type seatHolder uint64

func newSeatHolder(slot, queue int, shared bool) seatHolder {
	h := seatHolder(queue)<<32 | seatHolder(slot+1)
	if shared {
		h |= 1 << 16
	}
	return h
}

func (h seatHolder) slot() int    { return int(uint16(h)) - 1 }
func (h seatHolder) shared() bool { return h&(1<<16) != 0 }
func (h seatHolder) queue() int   { return int(h >> 32) }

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
	laneParked laneState = iota << 3 // Not polled: fence, set the ready bit, signal.
	laneWarm                         // Polled, but may be parked at any moment: fence and look.
	laneHot                          // Polled, and parked only with a barrier: nothing.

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

// A tag is a pool block's owner word: count<<32 | lane<<8 | kind. A lane's
// count runs on from one use of the lane to the next, so a tag that has become
// garbage is not made again.
type tag uint64

const (
	tagMessage tag = 1 // The payload of message count.
	tagRing    tag = 2 // A ring buffer whose first record was message count.
	tagShared  tag = 3 // The payload of several messages, the first in lane; count is pledge.shared.

	// In these, lane is something else, and count only tells one from another.
	tagDraft   tag = 4 // Being filled by the process in slot lane.
	tagKept    tag = 5 // Something that the tables point to.
	tagParcel  tag = 6 // Output waiting for circuit lane; count is the low half of its serial.
	tagDelayed tag = 7 // A message that is not yet due; lane and count are the halves of its serial.
)

func newTag(kind tag, lane int, count uint32) tag { return tag(count)<<32 | tag(lane)<<8 | kind }

func (t tag) kind() tag     { return t & 0xff }
func (t tag) lane() int     { return int(uint32(t) >> 8) }
func (t tag) count() uint32 { return uint32(t >> 32) }

// newDelayedTag keeps 56 bits of serial: two centuries at ten million a second.
func newDelayedTag(serial uint64) tag {
	return newTag(tagDelayed, int(serial>>32&(1<<24-1)), uint32(serial))
}

func (t tag) delayedSerial() uint64 { return uint64(t.lane())<<32 | uint64(t.count()) }

// A trayOwner is version<<40 | queue<<20 | slot<<8 | phase.
type trayOwner uint64

const (
	trayFree  trayOwner = iota
	trayOwned           // By a reader in slot.
	trayStray           // Full, and waiting for the queue's next reader.
)

func (o trayOwner) phase() trayOwner { return o & 0xff }
func (o trayOwner) slot() int        { return int(o >> 8 & (1<<12 - 1)) }
func (o trayOwner) queue() int       { return int(o >> 20 & (1<<20 - 1)) }

func (o trayOwner) become(phase trayOwner, slot, queue int) trayOwner {
	return (o>>40+1)<<40 | trayOwner(queue)<<20 | trayOwner(slot)<<8 | phase
}

// A trayContent is count<<32 | lane<<8 | phase, or 0 for an empty tray.
type trayContent uint64

const (
	trayStaged trayContent = 1 // A copy of a message that is still in its lane.
	trayFull   trayContent = 2 // The message itself.
)

func newTrayContent(phase trayContent, lane int, count uint32) trayContent {
	return trayContent(count)<<32 | trayContent(lane)<<8 | phase
}

func (c trayContent) phase() trayContent { return c & 0xff }
func (c trayContent) lane() int          { return int(uint32(c) >> 8) }
func (c trayContent) count() uint32      { return uint32(c >> 32) }

// A place is where a message waits to be consumed: index<<8 | kind.
type place uint64

const (
	inLane   place = 1
	inTray   place = 2
	inParcel place = 3 // The index is the block's offset.
	inTally  place = 4 // It is on another node.
)

func newPlace(kind place, index int) place { return place(index)<<8 | kind }

func (p place) kind() place { return p & 0xff }
func (p place) index() int  { return int(uint32(p >> 8)) }
