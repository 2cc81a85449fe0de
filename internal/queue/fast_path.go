package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A reader's fast path takes a row of messages: those of one run that follow each other in a ring, have their data in
// the record, and need nothing done when they are consumed. The slow path has settled that their lane has its turn and
// their run is in order, and that holds until the quota is used up or the lane's state changes. No Entry is made.

const (
	rowLengthBits = 13 // Enough for the longest record.
	// rowVaries is what may differ between the commit words of a row.
	rowVaries = 1<<rowLengthBits - 1 | (flagUnits|flagPreset)<<24
)

// A row is the fast path's place in a lane.
type row struct {
	mem  shm.Unchecked
	lane *readEnd
	at   ring.Position // Just after the last message taken.
	mark uint64        // That of its first message.
	last uint32        // Any record that starts by this offset ends inside the segment.

	taken   uint64 // The commit word of the last message that step took.
	known   bool   // The Receiver has had one of its messages by step.
	limit   uint32 // Records before this offset may be taken through Alike,
	allowed uint32 // as they have been from this count on.
}

// startRow lets the fast path go on from e, which has just been taken from its lane.
func (r *reader) startRow(e *Entry) {
	a := r.a
	last := len(a.mem) - ring.BufferFor(1<<rowLengthBits)
	r.row = row{mem: shm.Uncheck(a.mem), at: e.record.Next, mark: uint64(e.record.Mark), last: uint32(last)}
	r.row.lane, r.state, r.seen = &a.lanes[e.lane].readEnd, &a.directory[e.lane], e.state
	r.fastPath = r.p != nil && r.p.descriptor.Load() == nil
}

// poll returns the next commit word, which is 0 while there is nothing to read.
func (w *row) poll() uint64 { return w.mem.Word(uint64(uint32(w.at))).Load() }

// has reports whether the next record, which has that commit word, may be part of the row.
func (w *row) has(commit uint64) bool {
	return (commit^w.mark)&^rowVaries == 0 && uint32(w.at) <= w.last
}

// peek returns the next record's word and body.
func (w *row) peek(commit uint64) (uint64, []byte) {
	at := uint64(uint32(w.at))
	return w.mem.Word(at + 8).Load(), w.mem.Bytes(at+ring.HeaderSize, uint16(commit))
}

// stride returns how far a record with that commit word moves a position.
func stride(commit uint64) ring.Position {
	return (ring.Position(uint16(commit)) + (1<<32 + 2*ring.HeaderSize - 1)) &^ (ring.HeaderSize - 1)
}

// await polls for the next record up to polls times, and reports whether it came. It polls the record's second cache line
// too, and the third if a short record like the last would reach that. They then arrive together, not one by one.
func (w *row) await(polls int) bool {
	at, end := uint64(uint32(w.at)), uint64(w.last)&^7
	commit, second := w.mem.Word(at), w.mem.Word(min(at+64, end))
	size := uint64(uint32(stride(w.taken)))
	third, threeLines := w.mem.Word(min(at+128, end)), size <= 128 && at%64+size > 128
	for range polls {
		if threeLines {
			third.Load()
		}
		if second.Load(); commit.Load() != 0 {
			return true
		}
		shm.Pause()
	}
	return false
}

// endRow leaves the fast path.
func (r *reader) endRow() {
	r.endAlike()
	r.fastPath = false
}

// openSimple is open for a record of a row. It reports false if the message needs the slow path after all.
func (r *reader) openSimple(m *msg.Message, commit, word uint64, body []byte) bool {
	m.Redelivered = false
	return open(m, ring.Mark(commit).Flags(), word, body, &r.row.lane.preset) && m.Mode == 0 && m.Session == 0 && !m.Again && !m.Expired()
}

// step takes the row's next message into m, or reports false if the slow path is needed. It
// sets only m's From and Data if the record's mark is alike.
func (r *reader) step(m *msg.Message, alike uint64, linger, eager bool) bool {
	if r.shared { // It has only claimAlike, and the slow path.
		if linger && r.findCursor() && r.row.poll() == 0 {
			r.linger(eager)
		}
		return false
	}
	r.endAlike()
	commit := r.row.poll()
	if commit == 0 && linger {
		r.linger(eager)
		commit = r.row.poll()
	}
	// The state is read second: an empty lane can be freed and its ring reused.
	if !r.row.has(commit) || laneState(r.state.Load()) != r.seen {
		return false
	}
	if r.quota <= 0 {
		if !r.alone() {
			return false
		}
		if r.quota = quotaFor(int(uint16(commit))); linger {
			r.keepDistance(int(uint32(stride(commit))))
		}
	}
	if word, body := r.row.peek(commit); (commit^alike)>>rowLengthBits == 0 {
		m.From, m.Data = msg.Addr(word), body
	} else if !r.openSimple(m, commit, word, body) {
		return false
	}
	shm.StoreRelease(&r.row.lane.cursor, uint64(r.row.at)|cursorHeld) // This also acknowledges the last message.
	shm.CrashPoint("read.stepped")
	r.row.at, r.row.taken, r.holds = r.row.at+stride(commit), commit, holdsSimple
	r.quota--
	if r.queue.room.awaited() {
		r.a.ringWaiters(&r.queue.room)
	}
	return true
}

// alone reports whether nothing but the row's lane wants the reader's attention.
func (r *reader) alone() bool {
	if r.shared {
		if busy := r.queue.busy.load(); busy.count() != 1 {
			return false
		}
	} else if len(r.active) != 1 || r.active[0].lane != r.lane || !r.queue.ready.empty() {
		return false
	}
	return r.seen.phase() == laneLive && r.queue.alerts.Load() == r.alertsSeen && !r.a.Down() && (r.inlet == nil || !r.inlet.Pending())
}
