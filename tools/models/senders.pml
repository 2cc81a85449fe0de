/*
 * The senders' line: no running sender stays asleep while there is room, and none
 * is served before one that had its place when it came and has not been taken out.
 *
 * No sleep times out unless a sender has been stopped, so no poll hides a lost
 * wake-up. Names in comments are those of package queue.
 */
#include "faults.h"

#define NO_ENTRY_BEFORE_TICKET    1 /* Attachment.joinLine */
#define NO_VERSION_IN_FIRST       2 /* View.firstIn */
#define NO_ANSWER_BEFORE_LOOKING  3 /* Attachment.lineUp: moveTo, and then firstIn. */
#define NO_LISTEN_BEFORE_TRYING   4 /* Program.awaitRoom */
#define NO_CALL_AFTER_DISPLACING  5 /* Attachment.listenForRoom */
#define NO_CALL_ON_LEAVING        6 /* Attachment.leaveLine */
#define NO_YIELDING_TO_FIRST      7 /* laneWriter.creditPastLine */
#define NO_REMOVAL_IN_RECOVERY    8 /* Attachment.release */
#define NO_CALL_IN_RECOVERY       9 /* Attachment.callEveryLine */
#define NO_CALL_TO_SILENT_FIRST  10 /* Attachment.checkFirst */
#define NO_REMOVAL_OF_STOPPED    11 /* Attachment.checkFirst */
#define NO_RING_AFTER_REMOVAL    12 /* Attachment.removeWaiters */

#define WAITERS      3
#define TICKETS      5
#define FIRST_TICKET 2
#define ENTRY_FIRST  kept(NO_ENTRY_BEFORE_TICKET)
#define VERSIONED    kept(NO_VERSION_IN_FIRST)
#define woken(who)   (entryChanged(who) || (signalled & bit(who)))

#include "line.h"

byte room;

/* queue.room. listener is the event's first waiter. The others have a bit for each sender. */
byte listener = NOBODY, listening, signalled;

byte placed;         /* A bit for each sender that has a place. */
byte ahead[WAITERS]; /* placed, when the sender came, less those that have left or been taken out. */
byte overdue = NOBODY; /* Its sleep has timed out, and callPatience has passed. */

/* View.isSenior. Senders are numbered in order of Waiter.arrival. */
#define isSenior (me <= holder)

inline unplace(who) {
	placed = placed & ~bit(who);
	ahead[1] = ahead[1] & ~bit(who);
	ahead[2] = ahead[2] & ~bit(who)
}

inline callFound() {
	if
	:: found != 0 -> call(); ok = false
	:: else
	fi
}

/* Attachment.leaveLine, of the waiter that has ticket. */
inline leaveLine(who) {
	if
	:: atomic { holds(who, ticket) -> entry[ticket] = 0; unplace(who) }
		firstIn();
		atomic {
			if
			:: ticket < found && kept(NO_CALL_ON_LEAVING)
			:: else -> forgetFound()
			fi;
			ticket = 0
		}
		callFound()
	:: atomic { !holds(who, ticket) -> ticket = 0 }
	fi
}

/* Attachment.removeWaiters */
inline removeWaiters(who) {
	atomic { forgetFound(); findEntry(who) }
	leaveLine(who);
	atomic { if :: kept(NO_RING_AFTER_REMOVAL) -> ring(who) :: else fi }
}

/* Attachment.checkFirst, once callPatience has passed. */
inline checkFirst() {
	firstIn();
	if
	:: found != 0 && (entry[found] & CALLED) && kept(NO_REMOVAL_OF_STOPPED) ->
		suspect = holder; removeWaiters(suspect); suspect = 0
	:: found != 0 && !(entry[found] & CALLED) && kept(NO_CALL_TO_SILENT_FIRST) -> callFound()
	:: else -> atomic { forgetFound() }
	fi
}

inline stopListening() { listening = listening & ~bit(me); signalled = signalled & ~bit(me) }

/* Attachment.listenForRoom and listenAlone. One that is no longer first may have displaced the one that is. */
inline listenForRoom() {
	atomic { listener = me; listening = listening | bit(me) }
	firstIn();
	atomic { if :: holder == me || !kept(NO_CALL_AFTER_DISPLACING) -> forgetFound() :: else fi }
	callFound()
}

/* laneWriter.allow and creditPastLine, and the commit. */
inline try() {
	if
	:: room > 0 ->
		firstIn();
		atomic {
			if
			:: room > 0 && (isSenior || !kept(NO_YIELDING_TO_FIRST)) ->
				assert(ahead[me] == 0);
				room--; forgetFound(); goto endWait
			:: else -> forgetFound()
			fi
		}
	:: else
	fi
}

/* Program.awaitRoom */
inline awaitRoom() {
	skip; /* Spin allows no label here. */
again:
	/* Attachment.lineUp and moveTo */
	atomic { stopListening(); if :: kept(NO_ANSWER_BEFORE_LOOKING) -> answer() :: else fi }
	if
	:: place[me] == 0 ->
		firstIn();
		atomic { atFront = found != 0 && isSenior; forgetFound() }
		joinLine(atFront);
		atomic {
			atFront = false; answer();
			if
			:: place[me] == 0 -> goto again /* Taken out already. With no place, it polls. */
			:: else -> placed = placed | bit(me)
			fi
		}
	:: else
	fi;
	firstIn();
	atomic {
		isFirst = holder == me && found == place[me]; forgetFound();
		if :: !kept(NO_ANSWER_BEFORE_LOOKING) -> answer() :: else fi
	}
	if
	:: atomic { overdue == me && !isFirst -> overdue = NOBODY } checkFirst()
	:: isFirst && kept(NO_LISTEN_BEFORE_TRYING) -> isFirst = false; listenForRoom()
	:: else
	fi;
	try();
	atomic {
		if
		:: isFirst && !kept(NO_LISTEN_BEFORE_TRYING) -> listener = me; listening = listening | bit(me); isFirst = false
		:: else
		fi;
		fallAsleep()
	}
	if
	:: atomic { !(asleep & bit(me)) -> goto again }
	:: atomic { quitter == me -> asleep = asleep & ~bit(me) }
	fi;

endWait: /* Attachment.EndWait */
	atomic { stopListening(); ticket = place[me]; place[me] = 0; ahead[me] = 0; unplace(me) }
	leaveLine(me)
}

inline vanish() { stopListening(); running = running & ~bit(me); asleep = asleep & ~bit(me); place[me] = 0; ahead[me] = 0 }

proctype Sender(byte me) {
	LINE_LOCALS;
	byte suspect;
	bool atFront, isFirst;
	{ awaitRoom(); atomic { vanish() } false }
	unless { atomic { halted(me); vanish(); forgetLine(); suspect = 0; atFront = false; isFirst = false } }
}

/* reader.ack, and View.signal. This takes the reader to fence between the two; see the README. */
proctype Reader(byte left) {
	do
	:: atomic { left > 0 -> left--; room++ }
		atomic {
			if
			:: listener != NOBODY -> signalled = listening; ring(listener); listener = NOBODY
			:: else
			fi
		}
	:: atomic { left = 0; break }
	od
}

proctype Fate(byte fate) {
	LINE_LOCALS;
	byte victim, me = WAITERS;
	if
	:: atomic { fate == GIVES_UP -> pickWaiter(quitter) }
	:: atomic { fate == STOPS -> pickWaiter(victim); halt(victim) }
	:: atomic { fate == IS_SLOW -> pickWaiter(victim) } removeWaiters(victim) /* Somebody's checkFirst. */
	:: atomic { fate == DIES -> pickWaiter(victim); halt(victim) } /* Attachment.recoverSlot */
		if
		:: kept(NO_REMOVAL_IN_RECOVERY) -> removeWaiters(victim)
		:: else
		fi;
		if
		:: kept(NO_CALL_IN_RECOVERY) -> firstIn(); callFound()
		:: else
		fi;
		atomic { ring(0); ring(1); ring(2) } /* View.wakeAll */
	fi
}

inline arrive(who) { ahead[who] = placed; running = running | bit(who); run Sender(who) }

/* The sleep of the last running sender in the line times out. */
inline lookAfter() {
	atomic {
		overdue = NOBODY;
		for (who : 0 .. WAITERS - 1) {
			if
			:: (asleep & bit(who)) && (overdue == NOBODY || place[who] > place[overdue]) -> overdue = who
			:: else
			fi
		}
		asleep = asleep & ~bit(overdue); who = 0
	}
	timeout
}

init {
	byte fate, settled, waiters, supply, who;
	readOmitted();
	if
	:: scene(STOPS, 3, 0, 2)
	:: scene(DIES, 1, 1, 2)
	:: scene(IS_SLOW, 2, 0, 2)
	:: scene(NOTHING, 0, 2, 1)
	:: scene(STOPS, 2, 1, 1)
	:: scene(DIES, 3, 0, 2)
	:: scene(GIVES_UP, 1, 1, 1)
	:: scene(GIVES_UP, 3, 0, 2)
	fi;
	do
	:: atomic { who < settled -> arrive(who); who++ } timeout
	:: else -> break
	od;
	atomic { run Reader(supply); run Fate(fate) }
	do
	:: atomic { who < waiters -> arrive(who); who++ }
	:: else -> break
	od;
	timeout; /* Nothing more can happen. */
	if
	:: fate == STOPS -> lookAfter(); lookAfter() /* One look calls the first, and the next takes it out. */
	:: else
	fi;
	assert(beyond || asleep == running && (room == 0 || running == 0))
}
