package queue

import (
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// In a stream nearly every message has the same envelope as the last, so a Receiver's user need be given only
// its sender and data. Quick allows that up to some offset in the row, and whatever else the reader does ends it.
// The steps are methods small enough to be inlined into the caller, since a call costs as much as all of them.

// unlike is no record's mark.
const unlike = 1 << 23

// allowAlike lets the messages after the one that step has just taken be taken through Alike, up to about the quota.
func (rc *Receiver) allowAlike() {
	r, commit := rc.r, rc.r.row.taken
	if ring.Mark(commit).Flags()&flagUnits == 0 {
		rc.alike, r.row.allowed = commit>>rowLengthBits<<rowLengthBits, r.row.at.Count()
		r.row.limit = uint32(min(uint64(r.row.at.Offset())+uint64(r.quota)*uint64(uint32(stride(commit))), uint64(r.row.last)))
	}
}

// endAlike charges the quota with what has been taken through Alike, and allows no more.
func (r *reader) endAlike() {
	if r.row.limit != 0 {
		r.row.limit = 0
		r.quota -= int(r.row.at.Count() - r.row.allowed)
	}
}

// An Alike is one attempt to take such a message. If it is given up, the Receiver's
// Quick or Ack must follow, to release the lock that Open has half taken.
type Alike struct{ r *reader }

// Alike begins an attempt.
func (rc *Receiver) Alike() Alike { return Alike{rc.r} }

// Open reports whether the Receiver has the reader to itself, with no mutex to take.
func (a Alike) Open() bool { return a.r.tryFast() }

// At returns the place of the next record, and reports whether it may be looked at.
func (a Alike) At() (ring.Position, bool) { return a.r.row.at, uint32(a.r.row.at) < a.r.row.limit }

// Record returns the memory of the record there.
func (a Alike) Record(at ring.Position) shm.Unchecked { return a.r.row.mem.From(uint64(uint32(at))) }

// Has reports whether a record with that commit word is like rc's last, and no sender is waiting for room.
func (a Alike) Has(rc *Receiver, commit uint64) bool {
	return (commit^rc.alike)>>rowLengthBits|(a.r.state.Load()^uint64(a.r.seen))|a.r.queue.room.waiters.Load()<<(64-eventBits) == 0
}

// Hold acknowledges the last message, holds the one at that place, and ends the attempt.
func (a Alike) Hold(at ring.Position, commit uint64) {
	shm.StoreRelease(a.r.cursor, uint64(at)|cursorHeld)
	shm.CrashPoint("read.alike")
	a.r.row.at, a.r.holds = at+stride(commit), holdsSimple
	a.r.unlockFast()
}
