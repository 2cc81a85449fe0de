/*
 * A broadcast that goes by express watches only its first lane and control.broadcasts.
 * Yet the reader of a mirror never stays asleep with a message queued, and no message
 * whose send begins after a Subscribe has returned is broadcast to the old audience.
 *
 * The first lane stays hot, which is the worst case. wake.pml has the event and the
 * bell, so here a wake-up is one flag. Names in comments are those of package queue.
 */
#include "faults.h"

#define NO_RAISE_TO_PARK           1 /* reader.park */
#define NO_MODE_BEFORE_RAISE       2 /* reader.park */
#define NO_RAISE_BEFORE_BARRIER    3 /* reader.park */
#define NO_ALARM_BEFORE_MODES      4 /* laneWriter.allowExpress */
#define NO_ALARM_AFTER_COMMIT      5 /* laneWriter.expressUnheard */
#define NO_ALARM_BEFORE_COMMIT     6 /* laneWriter.calm */
#define NO_RAISE_WITH_EPOCH        7 /* View.raiseEpoch */
#define NO_EPOCH_BEFORE_RAISE      8 /* View.raiseEpoch */
#define NO_RAISE_BEFORE_SUCCESSOR  9 /* Attachment.recoverSlot, for a reader that died in park. */

#define MESSAGES 4

#define PARKED 0
#define WARM   1
#define HOT    2

#define READER 0

/* A commit is a plain store. Those in stored and not in visible are in the publisher's store buffer. */
byte stored, visible, cursor;
byte mode; /* The mirror's. */
bool ready, woken;

/* These two counters are only compared with the publisher's last reading, so each is "changed since then". */
bool alarm; /* control.broadcasts */
bool epoch; /* That of the mirror's queue. */

bool subscribed; /* A Subscribe has returned. */

#define written (visible > cursor)

inline fence() { visible = stored }

proctype Memory() {
	do
	:: d_step { visible < stored -> visible++ }
	od
}

/* laneWriter.announce */
inline announce() {
	if
	:: mode == HOT && !epoch
	:: else ->
		fence();
		if
		:: mode == PARKED -> ready = true; woken = true
		:: else
		fi
	fi
}

inline commit() { d_step { assert(!late); stored++ } }

proctype Publisher() {
	bool express, late;
	do
	:: d_step { stored < MESSAGES -> late = subscribed }
		if
		:: express && (!alarm || !kept(NO_ALARM_BEFORE_COMMIT)) -> /* Sender.Send */
			commit();
			if
			:: alarm && kept(NO_ALARM_AFTER_COMMIT) -> announce()
			:: else
			fi
		:: else ->
			if
			:: epoch -> break /* Sender.renewBroadcast ends the broadcast. */
			:: else           /* laneWriter.canPut */
			fi;
			commit();
			announce();
			if /* laneWriter.allowExpress */
			:: kept(NO_ALARM_BEFORE_MODES) -> alarm = false; express = mode == HOT && !epoch
			:: else                        -> express = mode == HOT && !epoch; alarm = false
			fi
		fi
	:: break
	od
}

/* reader.park */
inline park() {
	if
	:: mode == HOT && !kept(NO_MODE_BEFORE_RAISE)    -> alarm = true; mode = PARKED; fence()
	:: mode == HOT && !kept(NO_RAISE_BEFORE_BARRIER) -> mode = PARKED; fence(); alarm = true
	:: mode == HOT && kept(NO_MODE_BEFORE_RAISE) && kept(NO_RAISE_BEFORE_BARRIER) ->
		mode = PARKED;
		alarm = alarm || kept(NO_RAISE_TO_PARK);
		fence() /* biased.Barrier */
	:: else -> mode = PARKED
	fi;
	if
	:: written -> ready = true
	:: else
	fi
}

/* It starts as reader.begin does, and goes on as reader.wait. */
inline read() {
	do
	:: woken = false;
		park();
		if
		:: ready
		:: else -> woken
		fi;
		if /* reader.activateReady */
		:: d_step { ready -> ready = false }
			if
			:: written -> mode = WARM
			:: else
			fi
		:: else
		fi;
		do
		:: d_step { mode != PARKED && written -> cursor++ }
			if
			:: mode = HOT /* reader.markHot */
			:: true
			fi
		:: mode == PARKED || !written -> break
		od
	od
}

proctype Reader() {
	{ read() } unless { atomic { halted(READER) } }
}

proctype Fate() {
	if
	:: atomic { halt(READER) } /* Attachment.recoverSlot */
		alarm = alarm || kept(NO_RAISE_BEFORE_SUCCESSOR);
		atomic { fence(); run Reader() } /* Attachment.recoverReaders. wake.pml says why the fence is assumed. */
		alarm = true; /* Attachment.wakeEverybody */
		woken = true
	:: kept(NO_EPOCH_BEFORE_RAISE) -> /* Attachment.record, for a new subscriber. */
		epoch = true;
		alarm = alarm || kept(NO_RAISE_WITH_EPOCH);
		subscribed = true
	:: !kept(NO_EPOCH_BEFORE_RAISE) -> alarm = true; epoch = true; subscribed = true
	:: true
	fi
}

init {
	readOmitted();
	atomic { run Fate(); run Memory(); run Publisher(); run Reader() }
	timeout; /* Nothing more can happen. */
	assert(cursor == stored)
}
