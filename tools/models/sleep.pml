/*
 * The sleepers of one process: no goroutine stays asleep once its word has changed
 * and its slot has been rung for that word, whether it leads or follows.
 *
 * Each goroutine sleeps once, on a word of its own. The ringer may die at any step,
 * and the sleep of goroutine 0 may time out. Every store is a fence. Names in
 * comments are those of package queue.
 */
#include "faults.h"

#define NO_CHANGE_BEFORE_RUNG      1 /* The callers of View.ring */
#define NO_RUNG_BEFORE_BELL        2 /* View.ring */
#define NO_CHECK_BEFORE_FOLLOWING  3 /* Attachment.sleep */
#define NO_RINGS_BEFORE_WAKING     4 /* Attachment.lead */
#define NO_SWAP_BEFORE_CHECKING    5 /* Attachment.wakeFollowers */
#define NO_PASSING_BY_LEADER       6 /* Attachment.lead */
#define NO_PASSING_BY_FOLLOWER     7 /* sleepers.follow */
#define NO_RUNG_IN_RECOVERY        8 /* View.wakeAll */

#define GOROUTINES 3
#define ALL        7
#define RINGER     0 /* For halt. */
#define bit(who)   (1 << (who))

/* Each of these has a bit for each goroutine. */
byte changed;   /* Its word. */
byte rung;      /* slot.rung */
byte following; /* sleepers.watching */
byte woken;     /* follower.wake holds false, */
byte promoted;  /* or true. */
byte returned;

bool rang; /* Bell.rings, since the leader read it. */
bool locked, led;

#define timesOut (me == 0)

inline lock() { atomic { !locked -> locked = true } }

inline wake(who) { following = following & ~bit(who); woken = woken | bit(who) }

inline promote(who) { following = following & ~bit(who); promoted = bit(who) }

/* sleepers.passLead. Any follower stands for the newest. */
inline passLead() {
	if
	:: following & bit(0) -> promote(0)
	:: following & bit(1) -> promote(1)
	:: following & bit(2) -> promote(2)
	:: else -> led = false
	fi
}

inline wakeIfChanged(who) {
	atomic {
		if
		:: bits & following & changed & bit(who) -> wake(who)
		:: else
		fi
	}
}

/* Attachment.wakeFollowers */
inline wakeFollowers() {
	if
	:: following != 0 ->
		atomic { bits = rung; rung = (kept(NO_SWAP_BEFORE_CHECKING) -> 0 : rung) }
		wakeIfChanged(0);
		wakeIfChanged(1);
		wakeIfChanged(2);
		atomic { rung = (kept(NO_SWAP_BEFORE_CHECKING) -> rung : 0); bits = 0 }
	:: else
	fi
}

proctype Goroutine(byte me) {
	byte bits;

	/* Attachment.sleep */
	lock();
	if
	:: atomic { !led -> led = true; locked = false; goto lead }
	:: atomic { led && (changed & bit(me)) && kept(NO_CHECK_BEFORE_FOLLOWING) -> goto unlock }
	:: else -> atomic { following = following | bit(me); locked = false }
	fi;

	/* sleepers.follow */
	if
	:: atomic { promoted & bit(me) -> promoted = 0; goto lead }
	:: atomic { woken & bit(me) -> goto done }
	:: timesOut ->
		lock();
		atomic {
			following = following & ~bit(me);
			if
			:: (promoted & bit(me)) && kept(NO_PASSING_BY_FOLLOWER) -> promoted = 0; passLead()
			:: else
			fi;
			goto unlock
		}
	fi;

lead: /* Attachment.lead */
	rang = rang && !kept(NO_RINGS_BEFORE_WAKING);
	lock();
	wakeFollowers();
	if
	:: (changed & bit(me)) || timesOut ->
		atomic { if :: kept(NO_PASSING_BY_LEADER) -> passLead() :: else fi }
	:: !(changed & bit(me)) ->
		atomic { locked = false; rang = rang && kept(NO_RINGS_BEFORE_WAKING) }
		rang || timesOut; /* shm.Bell.Wait */
		goto lead
	fi;

unlock:
	locked = false;
done:
	atomic { woken = woken & ~bit(me); returned = returned | bit(me) }
}

/* A change to any of the words, and View.ring, for as long as it likes. */
inline ringSome() {
	do
	:: atomic {
			if
			:: !(changed & bit(0)) -> word = bit(0)
			:: !(changed & bit(1)) -> word = bit(1)
			:: !(changed & bit(2)) -> word = bit(2)
			:: true -> break
			fi
		}
		if
		:: !kept(NO_CHANGE_BEFORE_RUNG) -> rung = rung | word; changed = changed | word; rang = true
		:: !kept(NO_RUNG_BEFORE_BELL)   -> changed = changed | word; rang = true; rung = rung | word
		:: else                         -> changed = changed | word; rung = rung | word; rang = true
		fi;
		word = 0
	od;
	false
}

proctype Ringer() {
	byte word;
	{ ringSome() } unless { atomic { halted(RINGER); word = 0 } }
}

proctype Fate() {
	if
	:: atomic { halt(RINGER) } /* View.wakeAll */
		rung = (kept(NO_RUNG_IN_RECOVERY) -> ALL : rung);
		rang = true
	:: true
	fi
}

init {
	readOmitted();
	atomic { run Fate(); run Ringer(); run Goroutine(0); run Goroutine(1); run Goroutine(2) }
	timeout; /* Nothing more can happen. */
	assert((changed & ~returned) == 0)
}
