/*
 * One lane: every committed message is read whole, once and in order, and every
 * pool block ends up free, but for the ring that the lane is in.
 *
 * A writer commits, wraps and hands over while a reader follows it. Either may
 * die at any step and has a successor; so may the process that recovers the
 * writer. Somebody else's death may have garbage collected at any time. Names in comments
 * are those of packages ring and ldm.
 */
#include "faults.h"

#define NO_ZERO_BEFORE_COMMIT   1 /* Writer.Commit: the next commit word is cleared first. */
#define NO_BODY_BEFORE_COMMIT   2 /* Writer.Commit: it is a release store. */
#define NO_RECORD_BEFORE_JUMP   3 /* Writer.Commit */
#define NO_COMMIT_BEFORE_TAIL   4 /* laneWriter.commit */
#define NO_USE_BEFORE_CURSOR    5 /* reader.read: the cursor's is a release store. */
#define NO_CURSOR_BEFORE_FREE   6 /* Attachment.remove */
#define NO_MENDING              7 /* Attachment.repairTail */
#define NO_READ_BEFORE_CURSOR   8 /* Attachment.repairTail */
#define NO_MENDING_BEFORE_COLLECTING 9 /* Attachment.recoverSlot */
#define NO_COLLECTING               10 /* Attachment.recoverSlot */
#define NO_TAG_BEFORE_FATE     11 /* View.stateOf */

#define MESSAGES 3
#define BLOCKS   3
#define SIZE     5 /* Cells in a block. A cell stands for ring.HeaderSize bytes. */
#define DEPTH    2 /* Stores that the writer's buffer holds. */

/* The memory: the pool, then the lane's stub and its tail. */
#define STUB (BLOCKS * SIZE)
#define TAIL (STUB + 1)
byte mem[TAIL + 1];
byte cursor;

/* ring.Position */
#define at(count, offset) ((count) * 32 + (offset))
#define count(p)          ((p) / 32)
#define offset(p)         ((p) % 32)

/* What a cell can hold, beside 0. */
#define EMPTY  0 /* A record with no body, */
#define INLINE 1 /* with its data for a body, */
#define BLOCK  2 /* or with the number of the block that has its data. */
#define data(n)         (32 + (n))
#define record(n, form) (64 + (n) * 4 + (form))
#define WRAP      128 /* Plus an offset. */
#define HAND_OVER 192
#define JUNK      record(15, EMPTY) /* Another user's bytes, which look like a record. */
#define form(c)   ((c) % 4)
#define span(f)   ((f) == EMPTY -> 1 : 2)

/* Owner words. */
#define messageTag(n) (16 + (n))
#define ringTag(n)    (32 + (n))
byte owner[BLOCKS];

/* alloc.Pool.Free. Whoever takes the block next may write it at once. */
inline free(b, tag) {
	d_step {
		if
		:: tag != 0 && b < BLOCKS && owner[b] == tag ->
			owner[b] = 0;
			mem[b * SIZE] = JUNK; mem[b * SIZE + 1] = JUNK; mem[b * SIZE + 2] = JUNK;
			mem[b * SIZE + 3] = JUNK; mem[b * SIZE + 4] = JUNK
		:: else
		fi
	}
}

/* Store buffers. Neither side loads what it has stored, but for the reader's own cursor. */
chan buffer = [DEPTH] of { byte, byte };
byte readerCursor;

#define store(cell, value) buffer!cell,value
#define fence()            empty(buffer)

proctype Memory() {
	byte cell, value;
	do
	:: d_step { buffer?cell,value; mem[cell] = value; cell = 0; value = 0 }
	:: d_step { cursor != readerCursor -> cursor = readerCursor }
	od
}

#define WRITER 0
#define READER 1
#define REAPER 2

/* laneWriter.allocate: a compare-and-swap, and so a fence. */
inline allocate(b, tag) {
	d_step {
		fence() && (owner[0] == 0 || owner[1] == 0 || owner[2] == 0);
		b = (owner[0] == 0 -> 0 : (owner[1] == 0 -> 1 : 2));
		owner[b] = tag
	}
}

#define body   (f == BLOCK -> b : data(n))
#define need   (span(f) + 1)
#define behind (offset(cursor) / SIZE == start / SIZE -> offset(cursor) : start)

inline write() {
	/* Attachment.writerAt */
	d_step {
		n = count(mem[TAIL]); here = offset(mem[TAIL]); start = here / SIZE * SIZE;
		assert(here == STUB || owner[here / SIZE] >= ringTag(0))
	}
	do
	:: n < MESSAGES ->
		if /* laneWriter.stage and laneWriter.roomForData. One message is enough to have a block. */
		:: f = EMPTY
		:: f = INLINE
		:: atomic { n == 1 -> f = BLOCK } allocate(b, messageTag(n)); store(b * SIZE, data(n))
		fi;
		if /* laneWriter.roomInRing and Writer.Seek */
		:: here != STUB && here + need <= (behind > here -> behind : start + SIZE)
		:: d_step {
			here != STUB && behind <= here && here + need > start + SIZE && start + need <= behind;
			jumpAt = here; here = start; jump = WRAP + here
		}
		:: atomic { /* Writer.HandOver */
			here == STUB || here + need > (behind > here -> behind : start + SIZE);
			allocate(start, ringTag(n));
			start = start * SIZE; jumpAt = here; here = start; jump = HAND_OVER + here
		}
		fi;

		/* Writer.Commit and Writer.Put */
		if
		:: atomic { !kept(NO_COMMIT_BEFORE_TAIL) -> store(TAIL, at(n + 1, here + span(f))) }
		:: atomic { !kept(NO_RECORD_BEFORE_JUMP) && jump -> store(jumpAt, jump); jump = 0 }
		:: else
		fi;
		if
		:: kept(NO_BODY_BEFORE_COMMIT) && f != EMPTY -> store(here + 1, body)
		:: else
		fi;
		if
		:: kept(NO_ZERO_BEFORE_COMMIT) -> store(here + span(f), 0); store(here, record(n, f))
		:: else                        -> store(here, record(n, f)); store(here + span(f), 0)
		fi;
		if
		:: jump -> store(jumpAt, jump)
		:: else
		fi;
		if
		:: !kept(NO_BODY_BEFORE_COMMIT) && f != EMPTY -> store(here + 1, body)
		:: else
		fi;

		/* laneWriter.put, which is laneWriter.announce without the fence. */
		d_step {
			store(TAIL, at(n + 1, here + span(f)));
			n++; here = here + span(f); jump = 0; jumpAt = 0; b = 0; f = 0
		}
	od
}

proctype Writer() {
	byte n, here, start, jumpAt, jump, b, f;
	{ write() } unless { d_step { halted(WRITER); n = 0; here = 0; start = 0; jumpAt = 0; jump = 0; b = 0; f = 0 } }
}

/* ring.Read, given the commit word in c. It leaves the record's place in here. */
inline follow() {
	if
	:: d_step { c >= WRAP -> handedOver = c >= HAND_OVER; here = c % 64; c = mem[here] }
	:: else
	fi
}

/* A reader has one cursor store buffered at most. */
inline moveCursor() { d_step { cursor == readerCursor -> readerCursor = at(n + 1, here + span(form(c))) } }

/* View.head, reader.read and Attachment.remove */
inline read() {
	do
	:: d_step {
			mem[offset(readerCursor)] != 0;
			n = count(readerCursor); here = offset(readerCursor); old = here / SIZE; c = mem[here]
		}
		follow();
		d_step { assert(c / 4 == record(n, 0) / 4); b = BLOCKS }
		if
		:: !kept(NO_USE_BEFORE_CURSOR) -> moveCursor()
		:: else
		fi;
		if
		:: form(c) == EMPTY
		:: form(c) == INLINE -> assert(mem[here + 1] == data(n))
		:: form(c) == BLOCK  -> b = mem[here + 1]; assert(b < BLOCKS && mem[b * SIZE] == data(n))
		fi;
		d_step { oldTag = (handedOver && old < BLOCKS -> owner[old] : 0) } /* View.spentRing */
		if
		:: !kept(NO_CURSOR_BEFORE_FREE) -> free(b, messageTag(n))
		:: else
		fi;
		if
		:: kept(NO_USE_BEFORE_CURSOR) -> moveCursor()
		:: else
		fi;
		if
		:: (oldTag || b < BLOCKS) && cursor == readerCursor -> free(old, oldTag); free(b, messageTag(n))
		:: !oldTag && b == BLOCKS
		fi;
		forgetRecord()
	od
}

inline forgetRecord() { d_step { n = 0; here = 0; c = 0; b = 0; old = 0; oldTag = 0; handedOver = false } }

proctype Reader() {
	byte n, here, c, b, old, oldTag;
	bool handedOver;
	{ read() } unless { atomic { halted(READER); forgetRecord() } }
	read()
}

#define ahead   (tag % 16 - count(seen))
#define backlog (count(tail) - count(seen))

/* Attachment.collectGarbage and View.stateOf */
inline collect(writerIsDead) {
	do
	:: b < BLOCKS ->
		tag = owner[b];
		if
		:: tag != 0 ->
			seen = cursor;
			tail = mem[TAIL];
			if
			:: d_step { !kept(NO_TAG_BEFORE_FATE) -> tag = owner[b] }
			:: else
			fi;
			if
			:: tag >= ringTag(0) && offset(seen) / SIZE == b || ahead >= 0 && ahead < backlog /* Queued. */
			:: !writerIsDead && ahead >= 0 && ahead == backlog                                /* Staged. */
			:: else -> free(b, tag)
			fi
		:: else
		fi;
		d_step { b++; tag = 0; seen = 0; tail = 0 }
	:: d_step { b == BLOCKS -> b = 0 } break
	od
}

/* Attachment.repairTail */
inline mendTail() {
	d_step { tail = mem[TAIL]; seen = (kept(NO_READ_BEFORE_CURSOR) -> 0 : cursor) }
	d_step { here = offset(tail); c = mem[here] }
	follow();
	seen = (kept(NO_READ_BEFORE_CURSOR) -> cursor : seen);
	d_step {
		if
		:: count(seen) == count(tail) + 1                -> mem[TAIL] = seen
		:: count(seen) != count(tail) + 1 && c / 64 == 1 -> mem[TAIL] = at(count(tail) + 1, here + span(form(c)))
		:: else
		fi;
		tail = 0; seen = 0; here = 0; c = 0; handedOver = false
	}
}

/* Attachment.recoverSlot, for the writer. */
inline reap() {
	if
	:: !kept(NO_MENDING)              -> collect(true)
	:: !kept(NO_MENDING_BEFORE_COLLECTING) -> collect(true); mendTail()
	:: !kept(NO_COLLECTING)                -> mendTail()
	:: else                           -> mendTail(); collect(true)
	fi
}

proctype ReaperKiller() { halt(REAPER) }

proctype Fate() {
	byte b, tag, seen, tail, here, c;
	bool handedOver;
	if
	:: atomic { halt(WRITER) }
		fence();
		if
		:: run ReaperKiller();
			{ reap(); false } unless { d_step { halted(REAPER); b = 0; tag = 0; seen = 0; tail = 0; here = 0; c = 0; handedOver = false } }
		:: true
		fi;
		reap();
		run Writer()
	:: atomic { halt(READER) }
		cursor == readerCursor;
		collect(false)
	:: collect(false)
	fi
}

#define tidy(b) ((owner[b] != 0) == (offset(cursor) / SIZE == b))

init {
	byte i;
	readOmitted();
	atomic {
		for (i : 0 .. STUB - 1) { mem[i] = JUNK }
		cursor = at(0, STUB); readerCursor = cursor; mem[TAIL] = cursor;
		run Fate(); run Memory(); run Writer(); run Reader()
	}
	timeout; /* Nothing more can happen. */
	assert(count(cursor) == MESSAGES && mem[TAIL] == cursor && tidy(0) && tidy(1) && tidy(2))
}
