/*
 * The busy set: a look at the busy lanes misses no message whose send had finished
 * when the look began, although readers retire the lane meanwhile.
 *
 * The lane is parked, so its sender fences; there is no store buffer. Nobody waits
 * for anybody, so a stop for good needs no case of its own. Names in comments are
 * those of package queue.
 */
#include "faults.h"

#define NO_COMMIT_BEFORE_BUSY     1 /* laneWriter.announce */
#define NO_LOOK_AFTER_CLEARING    2 /* Attachment.retire */
#define NO_SINGLE_RETIRER         3 /* Attachment.retire */
#define NO_RETIRER_BEFORE_BUSY    4 /* queueHeader.busyGroups */
#define NO_RETIRER_AFTER_BUSY     5 /* queueHeader.busyGroups */
#define NO_VERSION_IN_RETIRER     6 /* queueHeader.busyGroups */
#define NO_BUSY_FOR_DEAD_RETIRER  7 /* Attachment.recoverRetiring */
#define NO_BUSY_FOR_DEAD_SENDER   8 /* Attachment.recoverSlot */

#define MESSAGES 2
#define SENDER   2 /* For halt; the readers are 0 and 1. */

byte committed, finished, taken;
#define hasMessage (committed > taken)

bool busy;
byte retirer;   /* A reader's number plus one, or 0. */
byte unchanged; /* Its version. A bit for each reader: no store since it loaded retirer. */

inline setRetirer(to) { retirer = to; unchanged = 0 }

/* laneSet.add */
inline addBusy() {
	if
	:: !busy -> busy = true
	:: else
	fi
}

inline send() {
	do
	:: committed < MESSAGES ->
		if
		:: kept(NO_COMMIT_BEFORE_BUSY) -> committed++; addBusy()
		:: else                        -> addBusy(); committed++
		fi;
		finished = committed
	od
}

proctype Sender() { { send() } unless { atomic { halted(SENDER) } } }

/* queueHeader.busyGroups. It sets listed. Its further tries are as later looks, and members has the lane. */
inline busyGroups() {
	atomic { listed = retirer != 0 && kept(NO_RETIRER_BEFORE_BUSY); before = retirer; unchanged = unchanged | 1 << me }
	listed = listed || busy;
	atomic {
		if
		:: !kept(NO_RETIRER_AFTER_BUSY)
		:: !kept(NO_VERSION_IN_RETIRER) -> listed = listed || retirer != before
		:: else -> listed = listed || !(unchanged & 1 << me)
		fi;
		before = 0; unchanged = unchanged & ~(1 << me)
	}
}

/* Attachment.retire */
inline retire() {
	if
	:: busy && !hasMessage ->
		if
		:: atomic { retirer == 0 || !kept(NO_SINGLE_RETIRER) -> setRetirer(me + 1) }
			busy = false;
			if
			:: hasMessage && kept(NO_LOOK_AFTER_CLEARING) -> addBusy()
			:: else
			fi;
			atomic { setRetirer(0) }
		:: else
		fi
	:: else
	fi
}

/* reader.findShared. View.anyMessage is the same, but neither takes nor retires. */
inline find() {
	do
	:: due = finished;
		busyGroups();
		if
		:: atomic { listed && hasMessage -> taken++; listed = false; due = 0 }
		:: atomic { listed && !hasMessage -> listed = false; due = 0 } retire()
		:: atomic { !listed -> assert(taken >= due); due = 0 }
		fi
	od
}

proctype Reader(byte me) {
	byte due, before;
	bool listed;
	{ find() } unless { atomic { halted(me); due = 0; before = 0; listed = false; unchanged = unchanged & ~(1 << me) } }
}

/* Attachment.recoverSlot */
proctype Fate() {
	if
	:: atomic { halt(0) }
		if
		:: retirer == 1 ->
			if
			:: kept(NO_BUSY_FOR_DEAD_RETIRER) -> addBusy()
			:: else
			fi;
			atomic { setRetirer(0) }
		:: else
		fi
	:: atomic { halt(SENDER) }
		if
		:: hasMessage && kept(NO_BUSY_FOR_DEAD_SENDER) -> addBusy()
		:: else
		fi;
		finished = committed
	fi
}

init {
	readOmitted();
	atomic { run Fate(); run Sender(); run Reader(0); run Reader(1) }
}
