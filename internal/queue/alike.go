package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// In a stream nearly every message has the same envelope as the last, so a Receiver's user need be given only
// its sender and data. Quick allows that up to some offset in the row, and whatever else the reader does ends it.
// The steps are methods small enough to be inlined into the caller, since a call costs as much as all of them.

// unlike is no record's mark, since it has a bit of the kind byte that no kind uses.
const unlike = 1 << 23

// allowAlike lets the messages after the one that step has just taken be taken through Alike, up to about the quota.
func (rc *Receiver) allowAlike() {
	r, commit := rc.r, rc.r.row.taken
	if rc.alike, r.row.known = unlike, true; ring.Mark(commit).Flags()&flagUnits == 0 {
		rc.alike, r.row.allowed = commit>>rowLengthBits<<rowLengthBits, r.row.at.Count()
		each := uint32(stride(commit))
		if r.seen.phase() != laneLive { // The quota must then be exact, since it stops short of an orphan's last message.
			each = ring.HeaderSize
		}
		r.row.limit = uint32(min(uint64(r.row.at.Offset())+uint64(r.quota)*uint64(each), uint64(r.row.last)))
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
func (a Alike) Open() bool { return a.r.TryFast() }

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
	shm.StoreRelease(&a.r.row.lane.cursor, uint64(at)|cursorHeld)
	shm.CrashPoint("read.alike")
	a.r.row.at, a.r.holds = at+stride(commit), holdsSimple
	a.r.UnlockFast()
}

// ClaimAlike is the same for a shared reader, in one call.
func (rc *Receiver) ClaimAlike() (from msg.Addr, data []byte, taken bool) {
	if !rc.shared {
		return 0, nil, false
	}
	r := rc.r
	if r.LockAsOwner(); r.fastPath && rc.alike == r.row.mark {
		from, data, taken = r.claimAlike()
	}
	r.UnlockAsOwner()
	return from, data, taken
}

// claimAlike acknowledges a shared reader's last message, and claims the next if that is like it.
func (r *reader) claimAlike() (from msg.Addr, data []byte, taken bool) {
	l := r.row.lane
	if r.holds == holdsClaimed { // Its sender was told of the room when it left the lane.
		shm.StoreRelease(&r.own.content, 0)
		shm.CrashPoint("share.stepped")
		r.holds = holdsNothing
	} else {
		r.ack()
	}
	for r.quota > 0 && r.queue.alerts.Load() == r.alertsSeen {
		last := l.claim.Load()
		if !r.findCursor() || uint32(last>>32) == r.row.at.Count() { // The second means that a claim is unfinished.
			break
		}
		cursor, commit := r.row.at, r.row.poll()
		if commit^r.row.mark > uint64(len(r.ownBody)) || laneState(r.state.Load()) != r.seen {
			break
		}
		word, body := r.row.peek(commit)
		if r.win(l, r.lane, last, cursor, cursor+stride(commit), word, body) {
			r.holds = holdsClaimed
			r.quota--
			if laneState(r.state.Load()) != r.seen {
				r.a.freeIfDrained(r.lane)
			}
			if r.queue.room.awaited() {
				r.a.ringWaiters(&r.queue.room)
			}
			return msg.Addr(word), r.ownBody[:len(body):len(body)], true
		}
	}
	return 0, nil, false
}

// findCursor moves a shared reader's row to where the others have left the cursor, and
// reports false if the message there cannot be part of it.
func (r *reader) findCursor() bool {
	r.row.at = r.row.lane.cursorAt()
	return uint32(r.row.at)%ring.HeaderSize == 0 && uint32(r.row.at) <= r.row.last // A low bit marks a redelivery.
}

// TakePlain takes the next message if it is on the fast path and has no envelope. The caller must copy the data,
// and then call EndPlain, which consumes it. In every other case TakePlain does nothing, and reports false.
func (p *Program) TakePlain() (from msg.Addr, data []byte, taken bool) {
	r := p.reader
	r.Lock()
	switch {
	case !r.fastPath || r.holds != holdsNothing || r.quota <= 0:
	case r.shared:
		if ring.Mark(r.row.mark).Flags() == 0 {
			from, data, taken = r.claimAlike()
		}
	case uint32(r.row.at) <= r.row.last:
		// No user has it before it is consumed, so there is no need to mark it for redelivery.
		if commit := r.row.poll(); (commit^r.row.mark&^rowVaries)>>rowLengthBits|(r.state.Load()^uint64(r.seen)) == 0 {
			word, body := r.row.peek(commit)
			r.row.at, r.holds = r.row.at+stride(commit), holdsSimple
			r.quota--
			return msg.Addr(word), body, true
		}
	}
	if !taken {
		r.Unlock()
	}
	return from, data, taken
}

// EndPlain ends what TakePlain began.
func (p *Program) EndPlain() {
	r := p.reader
	if r.holds == holdsSimple && !r.queue.room.awaited() { // The commonest case of ack.
		shm.StoreRelease(&r.row.lane.cursor, uint64(r.row.at))
		shm.CrashPoint("read.plain")
		r.holds = holdsNothing
	} else {
		r.ack()
	}
	r.Unlock()
}
