/*
 * A broadcast's shared rings: both subscribers read every committed message, once
 * and in order; no record is overwritten, and no ring freed, while a cursor needs
 * it; and in the end every ring and lane is free.
 *
 * The publisher may end the broadcast after any message, as it does when a
 * subscriber joins or leaves. Fate lists what else can happen. There is no store
 * buffer: ring.pml has the order of the stores within a commit, so here a commit
 * is two steps. Names in comments are those of package queue.
 */
#include "faults.h"

#define NO_SLOWEST_CURSOR         1 /* laneWriter.slowest */
#define NO_SHIFT                  2 /* View.tailOf: each lane counts from its own number. */
#define NO_LIST_BEFORE_SHARING    3 /* laneWriter.shareRing */
#define NO_SHARING_BEFORE_COMMIT  4 /* laneWriter.seal */
#define NO_OTHER_HOLDERS          5 /* Attachment.letGo */
#define NO_LEAVING_BEFORE_JUDGING 6 /* Attachment.letGo */
#define NO_TAIL_BEFORE_UNLINK     7 /* Attachment.unlink */
#define NO_MIRROR_BEFORE_LEADER   8 /* laneWriter.endBroadcast */
#define NO_SECOND_LOOK_AT_LINK    9 /* View.tailOf */
#define NO_UNLINK_IN_RECOVERY    10 /* Attachment.recoverSlot */
#define NO_REPAIR_OF_MIRROR      11 /* Attachment.recoverSlot */
#define NO_COLLECTING_OF_STAGED       12 /* Attachment.collectGarbage */

#define MESSAGES 4
#define RINGS    2 /* Each is used once, since an owner word is never made again. */
#define SIZE     3 /* Cells in a ring. A record takes one, and needs a zero after it. */

/* Lanes, and their readers. */
#define LEADER 0
#define MIRROR 1
#define shift(lane) (lane) /* The mirror has counted one message more. */

#define PUBLISHER 2
#define RECOVERER 3

/* The memory: the rings, and then a cell that stands for each lane's stub. */
#define STUB (RINGS * SIZE)
byte mem[STUB + 1];

#define record(n) (16 + (n))
#define WRAP      32 /* Plus an offset. */
#define HAND_OVER 64
#define JUNK      record(15)

/* ring.Position */
#define at(count, offset) ((count) * 8 + (offset))
#define count(p)          ((p) / 8)
#define offset(p)         ((p) % 8)
#define ringOf(p)         (offset(p) / SIZE) /* RINGS for the stub. */

#define FREE      0
#define LIVE      1
#define ORPHAN    2
#define CONDEMNED 3
#define FREEING   4
byte phase[2], laneOwner[2], cursor[2], tail[2];
bool linked; /* The mirror's tailLink. */

#define linkedTail     (tail[LEADER] + (kept(NO_SHIFT) -> at(shift(MIRROR), 0) : 0))
#define tailOf(lane)   (lane == MIRROR && linked -> linkedTail : tail[lane])
#define hasBacklog(i)  (count(tailOf(i)) > count(cursor[i]))
#define ownedBy(i, by) (phase[i] != FREE && phase[i] != ORPHAN && laneOwner[i] == by)

/* Owner words and holders. A tag is that of a ring, with a count of its lane's. */
#define tag(n) (1 + (n))
#define MANY   15
byte owner[RINGS], holders[RINGS * 2];
#define holder(b, lane) holders[(b) * 2 + (lane)]

byte committed, taken[2];
byte deleter = 2; /* The subscriber that may delete its queue, if either may. */

/* alloc.Pool.Free. Whoever takes the block next may write it at once. */
inline free(b, word) {
	if
	:: owner[b] == word ->
		owner[b] = 0; holder(b, LEADER) = 0; holder(b, MIRROR) = 0;
		mem[b * SIZE] = JUNK; mem[b * SIZE + 1] = JUNK; mem[b * SIZE + 2] = JUNK
	:: else
	fi
}

/* View.stateInLane, for a tag in ring b and that lane's cursor and tail. */
#define queued(t, b, c, end) ((t) - 1 >= count(c) && (t) - 1 < count(end) || ringOf(c) == (b))
#define staged(t, b, c, end) (!queued(t, b, c, end) && (t) - 1 >= count(c))
#define garbage(t, b, c, end) ((t) == 0 || !queued(t, b, c, end) && !staged(t, b, c, end))
#define hasLeft(b, lane)     garbage(holder(b, lane), b, cursor[lane], tailOf(lane))

/* Attachment.letGo, of ring old. Garbage stays garbage, so the other holder is judged in one step. */
inline letGo(lane) {
	if
	:: atomic { old == RINGS || owner[old] != MANY || holder(old, lane) == 0 -> old = 0 }
	:: atomic {
			old < RINGS && owner[old] == MANY && holder(old, lane) != 0;
			last = (kept(NO_LEAVING_BEFORE_JUDGING) -> false : holder(old, 1 - lane) == 0);
			holder(old, lane) = (kept(NO_LEAVING_BEFORE_JUDGING) -> 0 : holder(old, lane))
		}
		d_step {
			holder(old, lane) = 0;
			if
			:: (kept(NO_LEAVING_BEFORE_JUDGING) -> hasLeft(old, 1 - lane) : last) || !kept(NO_OTHER_HOLDERS) -> free(old, MANY)
			:: else
			fi;
			old = 0; last = false
		}
	fi
}

/* ring.Read: where the record is that a position leads to. */
#define place(p) (mem[offset(p)] >= WRAP -> mem[offset(p)] % WRAP : offset(p))
#define after(p) at(count(p) + 1, place(p) + 1)

/* View.head and Attachment.remove. The record must be intact until the cursor moves. */
inline consume(lane) {
	d_step {
		assert(mem[place(cursor[lane])] == record(taken[lane]));
		old = (mem[offset(cursor[lane])] >= HAND_OVER -> ringOf(cursor[lane]) : RINGS);
		cursor[lane] = after(cursor[lane]);
		taken[lane]++
	}
	letGo(lane)
}

/* Attachment.freeLane, once the lane is FREEING. Its next user then sends and reads some messages. */
inline freeLane(lane) {
	do
	:: hasBacklog(lane) -> consume(lane)
	:: d_step {
			!hasBacklog(lane);
			old = ringOf(cursor[lane]); cursor[lane] = at(count(tailOf(lane)), STUB); tail[lane] = cursor[lane]
		}
		break
	od;
	letGo(lane);
	d_step { phase[lane] = FREE; laneOwner[lane] = 0; cursor[lane] = cursor[lane] + at(2, 0); tail[lane] = cursor[lane] }
}

#define drained(lane) (phase[lane] == ORPHAN && !hasBacklog(lane))

inline seize(lane) { phase[lane] = FREEING; laneOwner[lane] = me }

/* Attachment.dropLane. Anybody may free an empty orphan, so that is left to its reader. */
inline dropLane(lane) {
	if
	:: d_step { ownedBy(lane, me) && phase[lane] == LIVE -> phase[lane] = ORPHAN; laneOwner[lane] = 0 }
	:: d_step { ownedBy(lane, me) && phase[lane] != LIVE -> seize(lane) } freeLane(lane)
	:: !ownedBy(lane, me)
	fi
}

/* Attachment.unlink */
inline unlink() {
	if
	:: d_step { linked && kept(NO_TAIL_BEFORE_UNLINK) -> tail[MIRROR] = linkedTail } linked = false
	:: d_step { linked && !kept(NO_TAIL_BEFORE_UNLINK) -> linked = false } tail[MIRROR] = linkedTail
	:: !linked
	fi
}

/* laneWriter.shareRing, for the ring at start. */
inline list() { d_step { holder(start / SIZE, LEADER) = tag(committed); holder(start / SIZE, MIRROR) = tag(count(tailOf(MIRROR))) } }

inline shareRing() {
	if
	:: kept(NO_LIST_BEFORE_SHARING) -> list(); owner[start / SIZE] = MANY
	:: else                         -> owner[start / SIZE] = MANY; list()
	fi
}

#define slower(c) (kept(NO_SLOWEST_CURSOR) && count(cursor[MIRROR]) - shift(MIRROR) < count(c) -> cursor[MIRROR] : (c))

inline publish() {
	/* laneWriter.enterFirstRing */
	d_step { owner[0] = tag(0); mem[0] = 0 }
	shareRing();
	d_step { cursor[LEADER] = at(0, 0); tail[LEADER] = cursor[LEADER] }
	d_step { cursor[MIRROR] = at(shift(MIRROR), 0); tail[MIRROR] = cursor[MIRROR] }
	linked = true;

	do
	:: committed < MESSAGES ->
		behind = cursor[LEADER]; /* laneWriter.slowest */
		d_step { /* laneWriter.roomInRing, then ring.Writer.Seal */
			behind = (ringOf(slower(behind)) == start / SIZE -> offset(slower(behind)) : start);
			here = offset(tail[LEADER]);
			if
			:: here + 2 <= (behind > here -> behind : start + SIZE) -> word = record(committed)
			:: behind <= here && here + 2 > start + SIZE && start + 2 <= behind -> here = start; word = WRAP + here
			:: else -> start = start + SIZE; here = start; word = HAND_OVER + here; owner[start / SIZE] = tag(committed)
			fi;
			mem[here + 1] = 0; mem[here] = (word >= WRAP -> record(committed) : 0);
			behind = 0
		}
		if
		:: word >= HAND_OVER && kept(NO_SHARING_BEFORE_COMMIT) -> shareRing()
		:: else
		fi;
		d_step { mem[offset(tail[LEADER])] = word; committed++ } /* The commit, for both lanes. */
		if
		:: word >= HAND_OVER && !kept(NO_SHARING_BEFORE_COMMIT) -> shareRing()
		:: else
		fi;
		d_step { tail[LEADER] = at(committed, here + 1); here = 0; word = 0 }
	:: d_step { start = 0 } break
	od;

	/* laneWriter.release */
	if
	:: kept(NO_MIRROR_BEFORE_LEADER) -> unlink(); dropLane(MIRROR); dropLane(LEADER)
	:: else                          -> dropLane(LEADER); unlink(); dropLane(MIRROR)
	fi;
	false
}

proctype Publisher() {
	byte me = PUBLISHER, start, here, behind, word, old;
	bool last;
	{ publish() } unless { d_step { halted(PUBLISHER); start = 0; here = 0; behind = 0; word = 0; old = 0; last = false } }
}

inline read() {
	do
	:: (phase[me] == LIVE || phase[me] == ORPHAN) && mem[offset(cursor[me])] != 0 -> consume(me)
	:: d_step { drained(me) || deleter == me && phase[me] == ORPHAN -> seize(me) } freeLane(me)
	:: d_step { deleter == me && phase[me] == LIVE -> phase[me] = CONDEMNED } /* Attachment.condemn */
	od
}

/* A dead reader's successor starts at once. */
proctype Reader(byte me) {
	byte old;
	bool last;
	{ read() } unless { d_step { halted(me); old = 0; last = false } }
	read()
}

/* View.tailOf, step by step. */
inline loadTail(lane) {
	do
	:: d_step { lane == LEADER || !linked -> end = tail[lane] } break
	:: lane == MIRROR && linked ->
		end = linkedTail;
		if
		:: linked || !kept(NO_SECOND_LOOK_AT_LINK) -> break
		:: else
		fi
	od
}

/* Lanes that me owns are the dead process's, so their tails stand still. */
#define abandoned(t, lane) (ownedBy(lane, me) && kept(NO_COLLECTING_OF_STAGED) && t != 0 && staged(t, b, cursor[lane], tailOf(lane)))

inline abandon(lane) {
	if
	:: word == MANY && abandoned(holder(b, lane), lane)        -> holder(b, lane) = 0
	:: word != MANY && lane == LEADER && abandoned(word, lane) -> free(b, word)
	:: else
	fi
}

/* View.stateOfUser. The cursor is loaded before the tail. */
inline judge(lane) {
	d_step { user = (word == MANY -> holder(b, lane) : (lane == LEADER -> word : 0)); seen = (user -> cursor[lane] : 0) }
	d_step { needed = needed || !garbage(user, b, seen, tailOf(lane)); user = 0; seen = 0 }
}

/* Attachment.collectGarbage */
inline collect() {
	do
	:: d_step { b < RINGS && owner[b] == 0 -> b++ }
	:: d_step { b < RINGS && owner[b] != 0 -> word = owner[b]; abandon(LEADER) }
		d_step { abandon(MIRROR) }
		judge(LEADER);
		judge(MIRROR);
		d_step {
			if
			:: !needed -> free(b, word)
			:: else
			fi;
			b++; word = 0; needed = false
		}
	:: d_step { b == RINGS -> b = 0 } break
	od
}

/* Attachment.repairTail */
inline repairTail(lane) {
	if
	:: d_step {
			ownedBy(lane, me) && phase[lane] != FREEING;
			end = (mem[offset(tailOf(lane))] != 0 -> after(tailOf(lane)) : tailOf(lane))
		}
		d_step { tail[lane] = (count(cursor[lane]) == count(tailOf(lane)) + 1 -> cursor[lane] : end); end = 0 }
	:: !ownedBy(lane, me) || phase[lane] == FREEING
	fi
}

inline repairMirror() {
	if
	:: ownedBy(MIRROR, me) && kept(NO_UNLINK_IN_RECOVERY) -> unlink()
	:: else
	fi;
	if
	:: kept(NO_REPAIR_OF_MIRROR) -> repairTail(MIRROR)
	:: else
	fi
}

/* Attachment.recoverSlot. It goes by the lanes' numbers, so either may come first. */
inline recover() {
	if
	:: repairTail(LEADER); repairMirror()
	:: repairMirror(); repairTail(LEADER)
	fi;
	collect();
	dropLane(LEADER);
	dropLane(MIRROR)
}

inline forget() { b = 0; word = 0; user = 0; seen = 0; end = 0; old = 0; needed = false; last = false }

proctype RecovererKiller() { halt(RECOVERER) }

proctype Fate() {
	byte me, b, word, user, seen, end, old;
	bool needed, last;
	if
	:: atomic { me = PUBLISHER; halt(me) } /* It dies, and so may its first recoverer. */
		if
		:: deleter == 2 -> run RecovererKiller();
			{ recover(); false } unless { d_step { halted(RECOVERER); forget() } }
		:: true
		fi;
		recover()
	:: atomic { deleter == 2; if :: me = LEADER :: me = MIRROR fi; halt(me) } /* A reader dies. */
		collect();
		dropLane(me)
	:: d_step { deleter == 2 -> me = RECOVERER } /* Somebody else's death has garbage collected. */
		collect()
	:: deleter == 2 -> /* Somebody counts the mirror's backlog. */
		loadTail(MIRROR);
		assert(phase[MIRROR] == FREE || count(end) - shift(MIRROR) <= committed)
	fi;
	atomic { me = 0; forget() }
}

init {
	readOmitted();
	atomic {
		for (committed : 0 .. STUB - 1) { mem[committed] = JUNK }
		committed = 0;
		phase[LEADER] = LIVE; laneOwner[LEADER] = PUBLISHER; cursor[LEADER] = at(0, STUB); tail[LEADER] = cursor[LEADER];
		phase[MIRROR] = LIVE; laneOwner[MIRROR] = PUBLISHER; cursor[MIRROR] = at(shift(MIRROR), STUB); tail[MIRROR] = cursor[MIRROR];
		if
		:: deleter = LEADER
		:: deleter = MIRROR
		:: true
		fi;
		run Fate(); run Publisher(); run Reader(LEADER); run Reader(MIRROR)
	}
	timeout; /* Nothing more can happen. */
	assert(taken[LEADER] == committed && taken[MIRROR] == committed);
	assert(phase[LEADER] == FREE && phase[MIRROR] == FREE && !linked && owner[0] == 0 && owner[1] == 0)
}
