/*
 * A line of waiters, as in line.go, for senders.pml and readers.pml. Each waiter
 * has a process to itself. Every store is a fence, so there is no store buffer.
 *
 * The model defines WAITERS, TICKETS, FIRST_TICKET and woken(who), which is true
 * when a word that the waiter watches has changed.
 */

#define bit(who) (1 << (who))
#define NOBODY   7

/* Ticket 0 is none. An entry is 0, or its waiter's number plus one, and CALLED. */
#define CALLED 8
byte entry[TICKETS + 1];
#define holderOf(t)   (entry[t] == 0 -> NOBODY : entry[t] % CALLED - 1)
#define holds(who, t) (entry[t] % CALLED == (who) + 1)

byte first = FIRST_TICKET, next = FIRST_TICKET;
byte unchanged; /* The version in line.first. A bit for each process: no swap since it loaded the word. */

byte place[WAITERS];
byte running; /* A bit for each waiter that has come, and has not finished or been halted. */
byte asleep;  /* Likewise. */
bool beyond;  /* The tickets have run out, so this run shows nothing. */

#define entryChanged(who) (entry[place[who]] != (who) + 1)

/* What befalls one process, at any step. */
#define NOTHING  0
#define GIVES_UP 1
#define DIES     2
#define STOPS    3
#define IS_SLOW  4 /* It runs, but may be taken for stopped. */

byte quitter = NOBODY; /* Its context has ended. */

inline pickWaiter(who) {
	if
	:: running & bit(0) -> who = 0
	:: running & bit(1) -> who = 1
	:: running & bit(2) -> who = 2
	fi
}

/*
 * A search of everything at once is too large, so each model has a list of scenes. In each, so many waiters are
 * asleep in the line, so many more come at any time, and so many units of what they want are supplied.
 */
inline scene(itsFate, itsAsleep, itsComing, itsSupply) {
	atomic { fate = itsFate; settled = itsAsleep; waiters = itsAsleep + itsComing; supply = itsSupply }
}

/* A process has these locals for the steps below. */
#define LINE_LOCALS byte start, end, ticket, found, holder = NOBODY; bool ok

inline forgetFirst() { start = 0; end = 0; unchanged = unchanged & ~bit(me) }

inline forgetFound() { found = 0; holder = NOBODY; ok = false }

inline forgetLine() { forgetFirst(); forgetFound(); ticket = 0 }

/* Attachment.sleep and View.ring. wake.pml and sleep.pml show that each can be taken as one step. */
inline fallAsleep() { asleep = asleep | (woken(me) -> 0 : bit(me)) }

inline ring(who) { asleep = asleep & ~(woken(who) -> bit(who) : 0) }

inline loadFirst() { start = first; unchanged = unchanged | bit(me) }

inline swapFirst(to) {
	ok = (unchanged & bit(me)) || !VERSIONED && first == start;
	if
	:: ok -> first = to; unchanged = 0
	:: else
	fi
}

/* View.firstIn. It sets found and holder. */
inline firstIn() {
	do
	:: atomic { loadFirst(); found = start; holder = NOBODY; ok = false }
		end = next;
		do
		:: atomic { found < end && entry[found] == 0 -> found++ }
		:: atomic { found == end || entry[found] != 0 -> holder = (found < end -> holderOf(found) : NOBODY); break }
		od;
		atomic {
			if
			:: found == start -> ok = true
			:: else -> swapFirst(found)
			fi;
			forgetFirst();
			if
			:: ok -> ok = false; found = (holder == NOBODY -> 0 : found); break
			:: else
			fi
		}
	od
}

/* View.call, of the waiter in found and holder. It sets ok. */
inline call() {
	if
	:: atomic { holds(holder, found) -> entry[found] = entry[found] | CALLED; found = 0 }
		atomic { ring(holder); forgetFound(); ok = true }
	:: atomic { !holds(holder, found) -> forgetFound() }
	fi
}

/* View.setFlags, by which a waiter answers a call, or finds that it has been taken out. */
inline answer() {
	if
	:: holds(me, place[me]) -> entry[place[me]] = me + 1
	:: else -> place[me] = 0
	fi
}

/* The search in Attachment.removeWaiters. It sets ticket. A process has at most one entry. */
inline findEntry(who) {
	ticket = TICKETS;
	do
	:: ticket > 0 && !holds(who, ticket) -> ticket--
	:: else -> break
	od;
	skip
}

inline enter() {
	if
	:: entry[ticket] == 0 -> entry[ticket] = me + 1; place[me] = ticket
	:: else
	fi
}

inline issue(atFront) {
	if
	:: atFront -> swapFirst(ticket)
	:: else -> ok = next == ticket; next = next + ok
	fi;
	forgetFirst()
}

/* Attachment.joinLine. It sets place. The model defines leaveLine. */
inline joinLine(atFront) {
	do
	:: atomic {
			if
			:: atFront -> loadFirst(); ticket = start - 1
			:: else -> ticket = next
			fi;
			if
			:: ticket == 0 || ticket > TICKETS -> beyond = true; false
			:: else
			fi
		}
		atomic { if :: ENTRY_FIRST -> enter() :: else -> issue(atFront) fi }
		atomic { if :: ENTRY_FIRST -> issue(atFront) :: else -> enter() fi }
		if
		:: atomic { place[me] != 0 && ok -> ok = false; ticket = 0; break }
		:: atomic { place[me] != 0 && !ok -> place[me] = 0 } leaveLine(me)
		:: atomic { place[me] == 0 -> ok = false; ticket = 0 }
		fi
	od
}
