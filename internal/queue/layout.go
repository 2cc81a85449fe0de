package queue

import (
	"structs"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/exitwatch"
	"github.com/zcomrt/zcom/shm"
)

// Changing the layout in this file, areas.go, words.go or durable.go, or that of a feature's area,
// raises the major part of tables.Revision.
const (
	MaxSlots         = 1024                               // Attachments at one time.
	maxClaimSlots    = 512                                // Shared readers at one time.
	spareReaderSlots = 512                                // Shared readers beyond the first of each queue.
	maxWaiters       = 1 << 14                            // Goroutines that have a place in a line at one time; fewer on a small pool.
	laneGroups       = 512                                // Bits in a laneSet.
	maxInline        = 512                                // Larger messages go in pool blocks, not in the ring,
	maxStreamed      = 4096                               // but up to this size those of a stream need not,
	streamPool       = 32 << 20                           // given a pool of at least this size.
	maxBody          = msg.LongEnvelopeSize + maxStreamed // Of a record. It has room for any envelope before maxInline bytes.
	cacheLinePair    = 128                                // CPUs fetch cache lines in pairs, so writers keep this far apart.
)

// control is what concerns the whole system.
type control struct {
	_                structs.HostLayout
	state            atomic.Uint32            // systemGone, systemRunning, or a stopper's or saver's word.
	roles            [roleCount]atomic.Uint32 // For each Role, its holder's slot plus one.
	slotsUsed        atomic.Uint32            // These three only rise; nothing beyond them
	lanesUsed        atomic.Uint32            // has ever been taken.
	claimSlotsUsed   atomic.Uint32
	pressure         atomic.Uint32 // Raised to ask everybody for their idle lanes.
	heartbeat        atomic.Uint32 // Raised by a saver while it is at work.
	freeLane         atomic.Uint32 // Where to start looking for a free lane.
	discards         atomic.Uint64 // Raised whenever a queue's backlog is thrown away.
	tableLock        shm.Lock
	heldBytes        uint64          // Pool bytes in chains. It changes through the journal.
	restoredFrom     uint64          // The ID of the save that the system was made from.
	lastFullSearch   atomic.Int64    // When the last search of every slot for the dead began.
	lastSearch       atomic.Int64    // When throttle last allowed a search for the dead,
	lastPressure     atomic.Int64    // and a call for idle lanes.
	laneSerials      atomic.Uint64   // The last serial given to a lane for another node.
	inheritedSerials uint64          // Lanes with up to this serial came from a save, and take no new messages.
	exits            exitwatch.Alarm // Those who watch for deaths sleep here.
	broadcasts       atomic.Uint64   // Raised to make every broadcast look at its mirrors' queues and lanes.

	freed       Event         // Pool blocks or lanes have come free.
	discarded   Event         // discards has changed.
	changed     Event         // The tables have.
	rerouted    Event         // A send may now lead to other queues than it did.
	arrivals    atomic.Uint64 // The last Waiter's number.
	lastCrowded atomic.Int64  // When room was last reclaimed for a backlog.
	sweepAt     atomic.Int64  // The earliest of the queues' sweepAt, or 0.
	listChanges uint64        // Raised, through the journal, by any change of subscribers.
	_           [32]byte

	counters [32]atomic.Uint64 // By Counter.
	usage    poolUsage
}

// poolUsage counts the pool's bytes in use, which are taken less freed less error. Senders
// write the first word and readers the second, and the rest seldom changes.
type poolUsage struct {
	_           structs.HostLayout
	taken       atomic.Int64
	_           [120]byte
	freed       atomic.Int64
	_           [120]byte
	error       atomic.Int64  // What deaths have left uncounted, as of the last recount.
	lastRecount atomic.Int64  // When that was.
	wantedAt    atomic.Int64  // When a sender that is still waiting last found no block for an empty queue, or 0.
	lastCensus  atomic.Int64  // When takers was counted.
	lastDecay   atomic.Int64  // When largest last forgot the past.
	largest     atomic.Uint32 // The largest block that a message has, or has lately wanted,
	recent      atomic.Uint32 // and the largest since lastDecay.
	takers      atomic.Uint32 // See View.takers.
	_           [28]byte
	stored      [2]tally // The bytes of Delayed and of Retained messages.
}

// A tally counts bytes as poolUsage does.
type tally struct {
	_                   structs.HostLayout
	taken, freed, error atomic.Int64
}

// A slot stands for one attachment, which holds the file lock of the same number.
type slot struct {
	_           structs.HostLayout
	state       atomic.Uint64 // A slotState.
	pid         atomic.Int32  // For display; never signalled.
	command     [52]byte
	bell        shm.Bell       // Its waiting goroutines sleep here,
	janitorBell shm.Bell       // and its janitor here.
	loaned      atomic.Int64   // Bytes of pool blocks lent to its senders, or kept by its readers.
	freeing     atomic.Int64   // Messages that it is consuming, whose blocks it will free.
	rung        atomic.Uint64  // A bit for each word that bell has been rung for; see bitFor.
	keeping     atomic.Uint64  // The owner word of a message whose block it is about to keep; see keep.go.
	suspended   atomic.Int32   // Its senders that HNHIGH holds back.
	exited      exitwatch.Flag // Raised when its process starts to exit, or it is closed.
	untidy      atomic.Uint32  // Its janitor is asked to tidy; see askToTidy.
	_           [12]byte
}

// A readerSlot is HP's response record: the right to read a queue, and a reply queue of its own.
// Reader slot n belongs to the first reader of queue n; the spares come after those.
type readerSlot struct {
	_     structs.HostLayout
	state atomic.Uint64 // A readerState.
}

// A laneSet has a bit for each group of lanes: lane n is in group n%laneGroups.
type laneSet [laneGroups / 64]atomic.Uint64

// A memberSet is a coarser laneSet, each of whose bits stands for several groups.
type memberSet [2]atomic.Uint64

// A queueHeader is what senders and readers share of a queue. Its messages are in the lanes that name it.
type queueHeader struct {
	_            structs.HostLayout
	epoch        atomic.Uint64 // Raised by 2 to make every sender look again before it sends. Odd once a broadcast has fed it.
	mapTo        atomic.Uint64 // The Addr that traffic goes to while it is mapped.
	limit        atomic.Uint32
	alerts       atomic.Uint32 // Raised to make readers look for messages that come before all others; see front.go.
	flushes      atomic.Uint32 // Raised when the backlog is thrown away.
	hasOrphans   atomic.Uint32 // 0 if it is not worth looking for a lane to adopt.
	room         Event         // A message has been consumed.
	subscribers  uint64        // A topic's audience; through the journal.
	lastRun      atomic.Uint64 // The latest run's number.
	arrived      Event
	total        atomic.Uint64 // Messages ever queued, less each lane's since lane.counted.
	peak         atomic.Uint32 // The longest backlog that anybody has seen.
	shareShift   atomic.Uint32 // How many times its Pool-Share is halved.
	missed       atomic.Uint64 // Messages skipped because it is lossy and was full.
	retirer      atomic.Uint64 // version<<32 | slot+1 of whoever is taking a lane out of busy.
	awaitsBytes  atomic.Uint64 // The waiterState of its first sender, while only freed memory is to wake that.
	lookingSince atomic.Int64  // When a shared reader that will soon look for messages said so, or 0.
	ready        laneSet       // Parked lanes that have been written since the reader looked.
	busy         laneSet       // Lanes that may have messages.
	members      memberSet     // Every lane that it has had.
	deadLetter   atomic.Uint64 // A deadLetterRule.
	sweepAt      atomic.Int64  // When it may have messages to drop, on the wall clock: never, or 0 if it has had none.
	restUntil    atomic.Int64  // It is not swept again before then.
	swept        atomic.Uint64 // The purges that the last sweep knew of <<32 | all messages purged, as of then.
	purges       atomic.Uint32 // Raised by each purge, once that has marked the lanes.
	purged       atomic.Uint32 // Messages dropped because of those marks.
	paused       atomic.Uint32 // Not 0 while readers are to find nothing.
	hasInlet     atomic.Uint32 // Not 0 once a feature has had an Inlet for it.
}

// A lane carries one sender's messages to one queue. Its state is in the
// directory, where it can be scanned without touching busy cache lines.
//
//	0                            128                          256
//	+----------------------------+----------------------------+
//	| tail ... intent, stub      | cursor, claim ...          |
//	+----------------------------+----------------------------+
//	|          sender            |          reader            |
type lane struct {
	_        structs.HostLayout
	tail     atomic.Uint64 // A ring.Position. It moves after each commit, so it may be one commit behind.
	charged  atomic.Int64  // Pool bytes taken. Less released, it is an estimate of the bytes held.
	to       atomic.Uint64 // The queue's Addr.
	run      atomic.Uint32 // The low half of runSeq, or 0 if that run has ended.
	counted  atomic.Uint32 // The tail's count when queue.total was last brought up.
	prepared preparedCommit
	intent   intent
	runSeq   atomic.Uint64    // Of the latest run.
	stub     [2]atomic.Uint64 // The header where a new lane's reader starts looking.
	readEnd
}

// readEnd is the reader's half of a lane. A reader on its fast path points here and not at the lane,
// since Go checks a pointer by loading from it, which would pull the sender's cache line away.
type readEnd struct {
	_          structs.HostLayout
	cursor     atomic.Uint64 // A ring.Position, with cursorHeld.
	claim      atomic.Uint64 // The last message that a shared reader won: count<<32 | claim slot+1.
	released   atomic.Int64  // Pool bytes given back.
	orderedRun atomic.Uint32 // The latest run found to have no older run to wait for.
	stalled    atomic.Uint32 // Its messages are for another node, which is not taking them.
	serial     atomic.Uint64 // Of this use, if that is for another node. It is set once, by the sender.
	movedTail  atomic.Uint64 // What the tail is to be, while its records are moved to a smaller ring.
	preset     preset        // Its writer changes this only while the lane is empty.
	link       atomic.Uint64 // A tailLink, while it is one of a broadcast's mirrors. Its own tail then stands still.
	purgeTo    atomic.Uint64 // 1<<32 | a count, before which its messages have been purged; or 0.
	handling   atomic.Uint64 // The last message that a reader has left unacknowledged: its count<<32 | its handling.
	front      atomic.Uint64 // Not 0 if it is read before all lanes that have a lower number here.
	deciding   atomic.Uint64 // For effects: one more than the version of the tables that a commit is about to go by, or 0.
	diskLane
}

// A preset is an envelope that is stated once, for all the records of a lane that have flagPreset.
type preset [msg.EnvelopeUnit]byte

// cursorHeld says that the message at the cursor has been handed to a reader.
const cursorHeld = 1

// An intent ties the commit of one message to the consumption of another, so
// that recovery can finish both or undo both.
type intent struct {
	_      structs.HostLayout
	source atomic.Uint64 // A place, or 0 if there is no intent. Written last.
	before atomic.Uint64 // The source's word before the consumption,
	after  atomic.Uint64 // and after it.
	commit atomic.Uint64 // As a ring.Position: the new message's number, and any pool block that passes to it.
	owner  atomic.Uint64 // The owner word of the consumed message, and so of that block until then.
}

// A preparedCommit ties the commit of a batch to that of a leader in another lane, so that
// recovery can make it if, and only if, the leader's was made.
type preparedCommit struct {
	_       structs.HostLayout
	leader  atomic.Uint64 // The owner word of the leader's first message, or 0 if nothing is prepared. Written last.
	word    atomic.Uint64 // The ring.Commit's word,
	place   atomic.Uint64 // and as a ring.Position, its offset and the number of its message.
	shared  atomic.Uint32 // Shared blocks that the lane has led.
	chained atomic.Uint32 // Messages that the commit under way queues, beyond the first.
}

// A line is those who wait for one thing, in the order in which they came. See line.go.
type line struct {
	_     structs.HostLayout
	first atomic.Uint64 // version<<32 | ticket. Nobody in the line has an earlier ticket,
	next  atomic.Uint32 // nor this one or a later.
	_     [4]byte
}

// A lineKey says what one of the keyed lines is for. Anything that has no line
// of its own has one of those, for as long as somebody waits for it.
type lineKey struct {
	_     structs.HostLayout
	key   atomic.Uint64 // Want<<32 | Which; see errs.Shortage.
	freed Event         // Some of what it is for has come free.
}

// A waiter is the entry of one goroutine that stands in a line.
type waiter struct {
	_        structs.HostLayout
	state    atomic.Uint64 // A waiterState.
	arrival  atomic.Uint32 // The low half of its Waiter's.
	calledAt atomic.Uint32 // When it was last called, in milliseconds that wrap.
	shown    atomic.Uint64 // A waitWord, for onlookers.
}

// A journal holds the last change to the tables. See journal.go.
type journal struct {
	_       structs.HostLayout
	version atomic.Uint64 // Odd while the change is decided and not wholly made.
	length  atomic.Uint32
	_       [116]byte
	entries [16<<10 - 128]byte
}

// A claimSlot holds the message that a shared reader has taken out of a lane. Its
// record's body is in a table of its own.
type claimSlot struct {
	_        structs.HostLayout
	owner    atomic.Uint64 // A claimOwner.
	content  atomic.Uint64 // A claimContent. The fields below are written before it.
	mark     atomic.Uint64
	from     atomic.Uint64
	to       atomic.Uint64
	length   uint32
	handling handling
	preset   preset // Its lane's.
}

// Moving a field stops the build.
var (
	_ [maxBody - maxInline - msg.MaxEnvelopeSize]byte
	_ [128]byte   = [unsafe.Offsetof(control{}.freed)]byte{}
	_ [896]byte   = [unsafe.Sizeof(control{})]byte{}
	_ [16384]byte = [unsafe.Sizeof(journal{})]byte{}
	_ [128]byte   = [unsafe.Sizeof(slot{})]byte{}
	_ [8]byte     = [unsafe.Sizeof(readerSlot{})]byte{}
	_ [320]byte   = [unsafe.Sizeof(queueHeader{})]byte{}
	_ [64]byte    = [unsafe.Offsetof(queueHeader{}.arrived)]byte{}
	_ [256]byte   = [unsafe.Sizeof(lane{})]byte{}
	_ [112]byte   = [unsafe.Offsetof(lane{}.stub)]byte{}
	_ [128]byte   = [unsafe.Offsetof(lane{}.cursor)]byte{}
	_ [24]byte    = [unsafe.Sizeof(waiter{})]byte{}
	_ [24]byte    = [unsafe.Sizeof(lineKey{})]byte{}
	_ [64]byte    = [unsafe.Sizeof(claimSlot{})]byte{}
)
