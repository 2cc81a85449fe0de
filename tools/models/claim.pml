/*
 * Shared readers: each message is acknowledged by exactly one of them, and one
 * that dies or stops at any step holds up no other.
 *
 * Every store that decides anything here is a compare-and-swap, or is followed by
 * one before its writer's next load, so there is no store buffer. Names in
 * comments are those of package queue.
 */
#include "faults.h"

#define NO_SETTLE_BEFORE_CLAIM   1 /* reader.claim */
#define NO_CURSOR_CHECK          2 /* reader.claim */
#define NO_CLAIM_BEFORE_CURSOR   3 /* reader.claim: the claim word is loaded first. */
#define NO_STAGE_BEFORE_CLAIM    4 /* reader.win */
#define NO_FULL_BEFORE_CURSOR    5 /* Attachment.finishClaim */
#define NO_SETTLE_BEFORE_ABANDON 6 /* Attachment.releaseClaimSlot */
#define NO_FULL_BEFORE_OWN_MOVE  7 /* reader.win */
#define NO_CHECK_FOR_UNFINISHED  8 /* reader.claimAlike */

#define READERS  3
#define MESSAGES 2
#define JUNK     255

/* The lane, whose messages are all committed. The writer reuses a record once the cursor has passed it. */
byte cursor, claim;
#define record(n)         (cursor > (n) -> JUNK : (n))
#define claimBy(slot, n)  ((n) * 4 + (slot) + 1)
#define claimTray(c)      ((c) % 4 - 1)
#define claimCount(c)     ((c) / 4)

#define staged(n) (16 + (n))
#define filled(n)   (32 + (n))
#define isFull(c) ((c) >= filled(0))
byte content[READERS], body[READERS];
bool orphaned[READERS];

byte acks[MESSAGES];
bool stopped; /* Reader 0 takes no more steps, and nobody will recover it. */

inline swap(word, from, to) { word = (word == from -> to : word) }

/* Attachment.finishClaim */
inline settle(c) {
	if
	:: c != 0 && (content[claimTray(c)] == staged(claimCount(c)) || content[claimTray(c)] == filled(claimCount(c))) ->
		if
		:: cursor == claimCount(c) && kept(NO_FULL_BEFORE_CURSOR) ->
			swap(content[claimTray(c)], staged(claimCount(c)), filled(claimCount(c)));
			swap(cursor, claimCount(c), claimCount(c) + 1)
		:: cursor == claimCount(c) && !kept(NO_FULL_BEFORE_CURSOR) ->
			swap(cursor, claimCount(c), claimCount(c) + 1);
			swap(content[claimTray(c)], staged(claimCount(c)), filled(claimCount(c)))
		:: else
		fi
	:: else
	fi
}

inline stage() {
	body[slot] = record(n);
	content[slot] = staged(n)
}

inline read() {
	skip;
next:
	if
	:: d_step { orphaned[0] -> orphaned[0] = false; slot = 0; n = content[0] % 16 } /* findOrphan, adopt */
		goto take
	:: d_step { cursor < MESSAGES -> n = cursor } /* View.head */
	:: d_step { cursor < MESSAGES -> last = claim } /* reader.claimAlike, which leaves an unfinished claim to reader.claim. */
		n = cursor;
		if
		:: atomic { n == MESSAGES || last != 0 && claimCount(last) == n && kept(NO_CHECK_FOR_UNFINISHED) -> n = 0; last = 0; goto next }
		:: else -> goto win
		fi
	fi;

	/* reader.claim */
	last = claim;
	if
	:: kept(NO_SETTLE_BEFORE_CLAIM) -> settle(last)
	:: else
	fi;
	if
	:: atomic { cursor != n && kept(NO_CURSOR_CHECK) -> n = 0; last = 0; goto next }
	:: else
	fi;

win: /* reader.win */
	if
	:: !kept(NO_CLAIM_BEFORE_CURSOR) -> last = claim; stage()
	:: !kept(NO_STAGE_BEFORE_CLAIM)
	:: else -> stage()
	fi;
	if
	:: d_step { claim == last -> claim = claimBy(slot, n); last = 0 }
	:: claim != last -> atomic { content[slot] = 0; body[slot] = 0; n = 0; last = 0; goto next }
	fi;
	if
	:: !kept(NO_STAGE_BEFORE_CLAIM) -> stage()
	:: else
	fi;
	if /* The slot is the winner's own, so a plain store marks it full. */
	:: kept(NO_FULL_BEFORE_OWN_MOVE) -> content[slot] = filled(n); swap(cursor, n, n + 1)
	:: else                          -> swap(cursor, n, n + 1); content[slot] = filled(n)
	fi;

take: /* View.loadClaimed, then Attachment.remove */
	assert(content[slot] == filled(n) && body[slot] == n);
	d_step { content[slot] = 0; body[slot] = 0; acks[n]++; assert(acks[n] == 1); n = 0; last = 0 }
	goto next
}

proctype Reader(byte me) {
	byte slot = me, n, last;
	{ read() } unless { d_step { halted(me); n = 0; last = 0 } }
}

proctype Fate() {
	byte last;
	atomic { halt(0); stopped = true }
	if
	:: stopped = false; /* It is dead, and Attachment.releaseClaimSlot follows. */
		if
		:: content[0] != 0 && kept(NO_SETTLE_BEFORE_ABANDON) -> last = claim; settle(last)
		:: else
		fi;
		if
		:: isFull(content[0]) -> orphaned[0] = true
		:: else               -> content[0] = 0
		fi
	:: true
	fi
}

#define accounted(n) (acks[n] + (stopped && content[0] == filled(n)) == 1)

init {
	readOmitted();
	atomic { run Fate(); run Reader(0); run Reader(1); run Reader(2) }
	timeout; /* Nothing more can happen. */
	assert(cursor == MESSAGES && accounted(0) && accounted(1))
}
