/*
 * Sleep and wake: an exclusive reader never stays asleep while a message is queued.
 *
 * The reader has one sender, and either may die at any step; or it has
 * two, of which one may die or stop for good. Names in comments are those of
 * package queue, unless they say otherwise.
 */
#include "faults.h"

#define NO_FENCE_AFTER_COMMIT      1 /* laneWriter.announce: the tail's store is a fence. */
#define NO_BARRIER_TO_PARK         2 /* reader.park: membarrier, if a lane was hot. */
#define NO_LOOK_AFTER_PARKING      3 /* reader.park: hasMessage, after the change of mode. */
#define NO_READY_BEFORE_SIGNAL     4 /* laneWriter.announce */
#define NO_LISTEN_BEFORE_LOOKING   5 /* reader.wait */
#define NO_RINGS_BEFORE_DUE        6 /* Attachment.lead */
#define NO_COUNT_BEFORE_RING       7 /* View.ringWaiters */
#define NO_RING_BEFORE_FORGETTING  8 /* View.ringWaiters */
#define NO_VERSION_IN_WAITERS      9 /* Attachment.listen */
#define NO_CLEAR_BEFORE_UNPARK    10 /* reader.activateReady */
#define NO_READY_IN_RECOVERY      11 /* Attachment.recoverSlot */
#define NO_RING_IN_RECOVERY       12 /* Attachment.wakeEverybody */
#define NO_STOCKTAKING            13 /* reader.begin */
#define NO_DRAIN_BEFORE_SUCCESSOR 14 /* An assumption: see Fate. */

#define LANES 2
byte quota[LANES]; /* Most messages that its sender sends. */

#define READER LANES /* For halt; a sender goes by its lane. */

#define PARKED 0
#define WARM   1
#define HOT    2

/* A commit is a plain store. Those in stored and not in visible are in the sender's store buffer. */
byte stored[LANES], visible[LANES], cursor[LANES];
byte mode[LANES];
byte ready; /* queue.ready, a bit for each lane. */

/*
 * queue.arrived and the bell. Counters are only ever compared with an earlier
 * reading, so each is modelled as "changed since it was read".
 */
byte waiters;   /* A bit for each life of the reader, which has a slot for each. */
byte unchanged; /* A bit for each signaller: no listen since it loaded waiters. */
bool signalled; /* Event.signals, since listen. */
bool rang;      /* Bell.rings, since Bell.Rings. */
bool asleep;    /* In futex. */

byte life = 1;
bool excused; /* Sender 1 is stopped, so its message may stay unannounced. */

inline fence(lane) { visible[lane] = stored[lane] }

inline barrier() { d_step { fence(0); fence(1) } }

/* View.ring. The reader is its process's only sleeper, so slot.rung is left to sleep.pml. */
inline ring(slots) {
	rang = rang || (slots & life);
	asleep = asleep && !(slots & life)
}

inline forget(who) {
	d_step {
		if
		:: (unchanged & 1 << who) || !kept(NO_VERSION_IN_WAITERS) && waiters == seen -> waiters = 0; unchanged = 0
		:: else
		fi
	}
}

/* View.wakeReader with no shared reader: View.signal and View.ringWaiters. */
inline signal(who) {
	if
	:: waiters != 0 ->
		d_step { seen = waiters; unchanged = unchanged | 1 << who }
		if
		:: !kept(NO_COUNT_BEFORE_RING)      -> ring(seen); signalled = true; forget(who)
		:: !kept(NO_RING_BEFORE_FORGETTING) -> forget(who); signalled = true; ring(seen)
		:: else                             -> signalled = true; ring(seen); forget(who)
		fi;
		d_step { seen = 0; unchanged = unchanged & ~(1 << who) }
	:: else
	fi
}

/* queueHeader.markWritten. busy.pml has the busy set. */
inline addReady(lane) {
	if
	:: !(ready & 1 << lane) -> ready = ready | 1 << lane
	:: else
	fi
}

inline send() {
	do
	:: stored[me] < quota[me] ->
		stored[me]++; /* ring.Writer.Put or Commit */
		if
		:: mode[me] == HOT /* laneWriter.announce, unfenced */
		:: true ->         /* laneWriter.announce, fenced */
			d_step { if :: kept(NO_FENCE_AFTER_COMMIT) -> fence(me) :: else fi }
			if
			:: mode[me] == PARKED && kept(NO_READY_BEFORE_SIGNAL)  -> addReady(me); signal(me)
			:: mode[me] == PARKED && !kept(NO_READY_BEFORE_SIGNAL) -> signal(me); addReady(me)
			:: else
			fi
		fi
	:: break
	od;
	false
}

proctype Sender(byte me) {
	byte seen;
	{ send() } unless { d_step { halted(me); seen = 0; unchanged = unchanged & ~(1 << me) } }
}

/* Buffered stores become visible in order, at any time. */
proctype Memory() {
	do
	:: d_step { visible[0] < stored[0] -> visible[0]++ }
	:: d_step { visible[1] < stored[1] -> visible[1]++ }
	od
}

#define written(lane) (visible[lane] > cursor[lane])

inline parkOne(lanes, lane) {
	d_step {
		if
		:: lanes & 1 << lane -> hot = hot || mode[lane] == HOT; mode[lane] = PARKED
		:: else
		fi
	}
}

inline lookAgain(lanes, lane) {
	if
	:: (lanes & 1 << lane) && written(lane) && kept(NO_LOOK_AFTER_PARKING) -> addReady(lane)
	:: else
	fi
}

/* reader.park */
inline park(lanes) {
	parkOne(lanes, 0);
	parkOne(lanes, 1);
	if
	:: atomic { hot && kept(NO_BARRIER_TO_PARK) -> barrier(); hot = false }
	:: atomic { else -> hot = false }
	fi;
	lookAgain(lanes, 0);
	lookAgain(lanes, 1);
	feeds = feeds & ~(lanes)
}

/* reader.unpark */
inline unpark(lane) {
	if
	:: (groups & 1 << lane) && mode[lane] == PARKED && written(lane) ->
		d_step { mode[lane] = WARM; feeds = feeds | 1 << lane }
	:: else
	fi
}

/* reader.find, with reader.activateReady. It goes to take if there is a message. */
inline find() {
	if
	:: ready != 0 ->
		d_step { groups = ready; ready = (kept(NO_CLEAR_BEFORE_UNPARK) -> 0 : ready) }
		unpark(0);
		unpark(1);
		d_step { ready = (kept(NO_CLEAR_BEFORE_UNPARK) -> ready : ready & ~groups); groups = 0 }
	:: else
	fi;
	if
	:: (feeds & 1) && written(0) -> goto take
	:: else
	fi;
	if
	:: (feeds & 2) && written(1) -> goto take
	:: else
	fi
}

/* Attachment.listen */
inline listen() {
	signalled = false;
	d_step { waiters = waiters | life; unchanged = 0 }
}

inline read() {
	if
	:: kept(NO_STOCKTAKING) -> park(3) /* reader.begin */
	:: else
	fi;
poll:
	find();

	/* reader.wait and reader.arm */
	if
	:: kept(NO_LISTEN_BEFORE_LOOKING) -> listen()
	:: else
	fi;
	park(feeds);
	find();
	if
	:: !kept(NO_LISTEN_BEFORE_LOOKING) -> listen()
	:: else
	fi;

	/* Attachment.lead */
	do
	:: rang = false;
		if
		:: signalled -> goto poll
		:: else
		fi;
		d_step { asleep = !rang || !kept(NO_RINGS_BEFORE_DUE) } /* shm.Bell.Wait */
		!asleep
	od;

take:
	if
	:: d_step { (feeds & 1) && written(0) -> cursor[0]++ }
		if
		:: d_step { quota[0] > 1 -> mode[0] = HOT } /* reader.markHot */
		:: true
		fi
	:: d_step { (feeds & 2) && written(1) -> cursor[1]++ }
	fi;
	goto poll
}

proctype Reader() {
	byte feeds, groups;
	bool hot;
	{ read() } unless { d_step { halted(READER); feeds = 0; groups = 0; hot = false } }
}

/* Attachment.recoverSlot, for a dead sender. ring.pml shows that the tail is repaired first. */
inline reap(lane) {
	if
	:: written(lane) && kept(NO_READY_IN_RECOVERY) -> addReady(lane)
	:: else
	fi;
	if
	:: kept(NO_RING_IN_RECOVERY) -> signal(LANES); ring(life) /* Attachment.wakeEverybody, View.wakeAll */
	:: else
	fi
}

/*
 * Leaving a CPU drains its store buffer. The reader's case assumes more: that
 * other CPUs' stores from before a death are visible once the kernel has torn
 * the process down and a successor has opened the queue. That stands in for the
 * barrier of a reader that dies half way through park.
 */
proctype Fate() {
	byte seen;
	if
	:: atomic { halt(0); fence(0) } reap(0)
	:: atomic { quota[1] > 0; halt(1); fence(1); excused = true }
	:: atomic {
		quota[1] == 0;
		halt(READER);
		life = 2; asleep = false; signalled = false; rang = false;
		if :: kept(NO_DRAIN_BEFORE_SUCCESSOR) -> barrier() :: else fi;
		run Reader()
	}
	:: true
	fi
}

init {
	readOmitted();
	if
	:: quota[0] = 2
	:: d_step { quota[0] = 1; quota[1] = 1 }
	fi;
	atomic { run Fate(); run Memory(); run Sender(0); run Sender(1); run Reader() }
	timeout; /* Nothing more can happen. */
	assert(asleep && !written(0) && (!written(1) || excused))
}
