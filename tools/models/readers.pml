/*
 * Shared readers: no message stays queued while a running reader sleeps.
 *
 * A reader takes one message and never comes back, so it cannot make up for a call
 * that it failed to pass on. No sleep times out unless somebody has been stopped.
 * busy.pml and claim.pml show that a look can be taken as one step. Names in
 * comments are those of package queue.
 */
#include "faults.h"

#define NO_ENTRY_BEFORE_TICKET     1 /* Attachment.joinLine */
#define NO_LOOK_AFTER_JOINING      2 /* reader.waitShared */
#define NO_STOP_LOOKING_TO_SLEEP   3 /* reader.waitShared */
#define NO_STOP_LOOKING_TO_LEAVE   4 /* reader.waitShared, deferred */
#define NO_PASSING_ON              5 /* reader.waitShared, deferred */
#define NO_LOOKING_BEFORE_CALL     6 /* View.callReader */
#define NO_RETRY_AFTER_FAILED_CALL 7 /* View.callReader */
#define NO_RING_AFTER_REMOVAL      8 /* View.callReader */
#define NO_SKIPPING_THE_CALLED     9 /* View.callReader */
#define NO_CALL_IN_RECOVERY       10 /* Attachment.wakeEverybody */
#define NO_RESET_IN_RECOVERY      11 /* Attachment.wakeEverybody: lookingSince is cleared. */

#define WAITERS      3
#define TICKETS      4
#define FIRST_TICKET 1
#define ENTRY_FIRST  kept(NO_ENTRY_BEFORE_TICKET)
#define VERSIONED    true
#define woken(who)   entryChanged(who)

#include "line.h"

#define SENDER WAITERS /* For halt and me. */

byte messages;
bool looking; /* queue.lookingSince is less than lookingFor ago. */
bool hasty;   /* lookingFor or callPatience may pass at any step, until a reader has been taken out. */

/* Attachment.leaveLine, of the waiter that has ticket. Its firstIn matters only for moving the line's start. */
inline leaveLine(who) {
	if
	:: atomic { holds(who, ticket) -> entry[ticket] = 0; ticket = 0 } firstIn(); atomic { forgetFound() }
	:: atomic { !holds(who, ticket) -> ticket = 0 }
	fi
}

/* The inner loop of View.callReader. It moves found and holder on to a reader that has not been called. */
inline skipCalled() {
	atomic { ticket = found; end = next }
	do
	:: atomic { ticket < end && entry[ticket] == 0 -> ticket++ }
	:: atomic { ticket < end && (entry[ticket] & CALLED) && kept(NO_SKIPPING_THE_CALLED) -> ticket++ }
	:: atomic { ticket < end && (entry[ticket] & CALLED) && hasty -> late = holderOf(ticket); entry[ticket] = 0; hasty = false }
		atomic { if :: kept(NO_RING_AFTER_REMOVAL) -> ring(late) :: else fi; late = 0; ticket++ }
	:: atomic {
			ticket == end || entry[ticket] != 0 && !((entry[ticket] & CALLED) && kept(NO_SKIPPING_THE_CALLED));
			if
			:: ticket < end -> found = ticket; holder = holderOf(ticket)
			:: else
			fi;
			ticket = 0; end = 0; break
		}
	od
}

/* View.callReader */
inline callReader() {
	if
	:: looking
	:: !looking || hasty ->
		do
		:: firstIn();
			if
			:: atomic { found == 0 -> break }
			:: else
			fi;
			skipCalled();
			looking = looking || kept(NO_LOOKING_BEFORE_CALL);
			call();
			if
			:: atomic { ok -> ok = false; looking = looking || !kept(NO_LOOKING_BEFORE_CALL); break }
			:: atomic { else -> looking = false }
				if
				:: atomic { !kept(NO_RETRY_AFTER_FAILED_CALL) -> break }
				:: else
				fi
			fi
		od
	fi
}

/* View.wakeReader */
inline wakeReader() {
	if
	:: first != next -> callReader()
	:: else
	fi
}

/* The settled of reader.wait. */
inline look() {
	if
	:: atomic { messages > 0 -> messages--; goto leave }
	:: atomic { messages == 0 && quitter == me -> goto leave }
	:: else
	fi
}

/* reader.waitShared */
inline waitShared() {
	if
	:: first != next -> looking = true; look() /* It spins. */
	:: true
	fi;
	do
	:: atomic { answer() }
		if
		:: place[me] == 0 -> joinLine(false); atomic { answer() }
		:: else
		fi;
		looking = looking && !kept(NO_STOP_LOOKING_TO_SLEEP);
		if
		:: kept(NO_LOOK_AFTER_JOINING) -> look()
		:: else
		fi;
		atomic { fallAsleep() } /* One that was taken out as it joined has no place, and polls. */
		atomic { !(asleep & bit(me)) || quitter == me -> asleep = asleep & ~bit(me) }
		look()
	od;

leave:
	if
	:: place[me] == 0 && first == next
	:: else ->
		atomic { ticket = place[me]; place[me] = 0 }
		leaveLine(me);
		looking = looking && !kept(NO_STOP_LOOKING_TO_LEAVE);
		if
		:: messages > 0 && kept(NO_PASSING_ON) -> wakeReader()
		:: else
		fi
	fi
}

inline vanish() { running = running & ~bit(me); asleep = asleep & ~bit(me); place[me] = 0 }

proctype Reader(byte me) {
	LINE_LOCALS;
	byte late;
	{ waitShared(); atomic { vanish() } false }
	unless { atomic { halted(me); vanish(); forgetLine(); late = 0 } }
}

/* A commit, and laneWriter.announce. */
inline send() {
	do
	:: atomic { left--; messages++ }
		wakeReader();
		if
		:: left > 0
		:: atomic { left = 0; break }
		fi
	od;
	false
}

proctype Sender(byte me, left) {
	LINE_LOCALS;
	byte late;
	{ send() } unless { atomic { halted(me); forgetLine(); late = 0; left = 0 } }
}

inline pickVictim() {
	if
	:: pickWaiter(victim)
	:: victim = SENDER
	fi
}

proctype Fate(byte fate) {
	LINE_LOCALS;
	byte victim, late, me = SENDER + 2;
	if
	:: atomic { fate == GIVES_UP -> pickWaiter(quitter) }
	:: atomic { fate == STOPS -> pickVictim(); halt(victim) }
	:: atomic { fate == IS_SLOW -> hasty = true }
	:: atomic { fate == DIES -> pickVictim(); halt(victim) } /* Attachment.recoverSlot */
		atomic { findEntry(victim) }
		leaveLine(victim);
		looking = looking && !kept(NO_RESET_IN_RECOVERY);
		if
		:: kept(NO_CALL_IN_RECOVERY) -> wakeReader()
		:: else
		fi;
		atomic { ring(0); ring(1); ring(2) } /* View.wakeAll */
	fi
}

inline arrive(who) { running = running | bit(who); run Reader(who) }

/* lookingFor passes, and perhaps callPatience, and another message comes. */
inline sendLater() {
	atomic { looking = false; hasty = true; run Sender(SENDER + 1, 1) }
	timeout
}

init {
	byte fate, settled, waiters, supply, who;
	bool rival; /* There is a second sender. */
	readOmitted();
	if
	:: scene(STOPS, 3, 0, 2)
	:: scene(STOPS, 1, 1, 1)
	:: scene(IS_SLOW, 2, 0, 2)
	:: scene(GIVES_UP, 2, 0, 2)
	:: scene(DIES, 2, 0, 2)
	:: scene(NOTHING, 2, 0, 1); rival = true
	:: scene(NOTHING, 1, 1, 2)
	:: scene(GIVES_UP, 1, 1, 1)
	:: scene(DIES, 1, 1, 1)
	fi;
	do
	:: atomic { who < settled -> arrive(who); who++ } timeout
	:: else -> break
	od;
	atomic { run Sender(SENDER, supply); run Fate(fate); if :: rival -> run Sender(SENDER + 1, 1) :: else fi }
	do
	:: atomic { who < waiters -> arrive(who); who++ }
	:: else -> break
	od;
	timeout; /* Nothing more can happen. */
	if
	:: fate == STOPS -> asleep = 0; timeout      /* The sleeps time out. */
	:: fate == STOPS -> sendLater(); sendLater() /* Or none does: a stopped reader uses up only one call. */
	:: else
	fi;
	assert(beyond || asleep == running && (messages == 0 || running == 0))
}
