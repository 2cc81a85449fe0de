/*
 * Keep: a kept message's block is not freed before its Release, and is freed after
 * that or after its keeper's death.
 *
 * The block has one message, or is shared by two. The reader of the first keeps it;
 * that of the second keeps or acknowledges it. Garbage may be collected at any time. Names in
 * comments are those of package queue.
 */
#include "faults.h"

#define NO_KEEPING_BEFORE_CURSOR 1 /* reader.keepBlock */
#define NO_PASSING_BEFORE_CLEAR  2 /* reader.keepBlock */
#define NO_CURSOR_BEFORE_KEEPING 3 /* View.stateInLane: the cursor is loaded first. */
#define NO_SECOND_LOOK_AT_HOLDER 4 /* View.stateOfShared */
#define NO_CLEAR_IN_RECOVERY     5 /* Attachment.recoverSlot */
#define NO_COLLECTING_OF_KEPT         6 /* Attachment.collectGarbage */

/* Owner words and holders. */
#define MESSAGE 1
#define KEEPER  2
#define MANY    3
byte owner, holder[2];
bool shared;
#define user(i) (shared -> holder[i] : owner)

bool consumed[2]; /* The lane's cursor has passed the message. */
bool keeping[2];  /* slot.keeping names it. */

inline swap(word, from, to) { word = (word == from -> to : word) }

/* Attachment.passOn */
inline passOn(i, from, to) {
	d_step {
		if
		:: shared -> swap(holder[i], from, to)
		:: else   -> swap(owner, from, to)
		fi
	}
}

/* View.stateOfUser. It sets needed unless the user, whose word is in seen, has done with the block. */
inline judge(i) {
	if
	:: seen == MESSAGE && kept(NO_CURSOR_BEFORE_KEEPING)  -> needed = !consumed[i]; needed = needed || keeping[i]
	:: seen == MESSAGE && !kept(NO_CURSOR_BEFORE_KEEPING) -> needed = keeping[i]; needed = needed || !consumed[i]
	:: else -> needed = seen == KEEPER
	fi
}

/* View.stateOf, and then alloc.Pool.Free if the block is garbage. */
inline freeIfGarbage() {
	word = owner;
	if
	:: word == MANY ->
		do
		:: n < 2 && !needed ->
			seen = holder[n];
			judge(n);
			n = (holder[n] == seen || !kept(NO_SECOND_LOOK_AT_HOLDER) -> n + 1 : n)
		:: else -> break
		od
	:: else -> seen = word; judge(0)
	fi;
	atomic { swap(owner, (needed -> 0 : word), 0); forget() }
}

inline forget() { word = 0; seen = 0; n = 0; needed = false }

/* Attachment.letGo */
inline letGo(i, from) {
	passOn(i, from, 0);
	if
	:: shared -> freeIfGarbage()
	:: else
	fi
}

inline read() {
	if
	:: true -> /* reader.keepBlock */
		if
		:: kept(NO_KEEPING_BEFORE_CURSOR) -> keeping[me] = true; consumed[me] = true
		:: else                           -> consumed[me] = true; keeping[me] = true
		fi;
		if
		:: kept(NO_PASSING_BEFORE_CLEAR) -> passOn(me, MESSAGE, KEEPER); keeping[me] = false
		:: else                          -> keeping[me] = false; passOn(me, MESSAGE, KEEPER)
		fi;
		assert(owner != 0); /* The data is in use. */
		letGo(me, KEEPER)   /* Kept.Release */
	:: me == 1 -> consumed[me] = true; letGo(me, MESSAGE)
	fi;
	false
}

proctype Reader(byte me) {
	byte word, seen, n;
	bool needed;
	{ read() } unless { d_step { halted(me); forget() } }
}

proctype Collector() {
	byte word, seen, n;
	bool needed;
	freeIfGarbage()
}

proctype Fate() {
	byte word, seen, n;
	bool needed;
	if
	:: atomic { halt(0) } /* Attachment.recoverSlot */
		keeping[0] = keeping[0] && !kept(NO_CLEAR_IN_RECOVERY);
		if
		:: user(0) == KEEPER && kept(NO_COLLECTING_OF_KEPT) -> letGo(0, KEEPER)
		:: else
		fi;
		freeIfGarbage();
		if
		:: !consumed[0] -> run Reader(0) /* Its successor gets the message again. */
		:: else
		fi
	:: true
	fi
}

init {
	readOmitted();
	atomic {
		if
		:: owner = MESSAGE
		:: shared = true; owner = MANY; holder[0] = MESSAGE; holder[1] = MESSAGE; run Reader(1)
		fi;
		run Fate(); run Collector(); run Reader(0)
	}
	timeout; /* Nothing more can happen. */
	assert(owner == 0)
}
