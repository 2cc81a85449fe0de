package ldm

import (
	"slices"

	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

const (
	minQuota  = 16       // Messages from one lane before the others get a turn:
	maxQuota  = 256      // between these two,
	turnBytes = 32 << 10 // as many as come to this.
	idleTurns = 256      // A lane that has had none of this many turns is parked.
	hotAfter  = 512      // Messages since it was parked that repay a barrier to park it again.
)

// A schedule decides which lane a reader takes from next.
//
// An exclusive reader polls only its feeds; the other lanes are parked, and a
// sender that writes one sets its ready bit. Shared readers cannot agree on who
// polls what, so they leave every lane parked and each polls them all.
type schedule struct {
	quota   int // What is left of lane's turn.
	lane    int
	feeds   []feed
	turn    int // Index in feeds.
	turns   uint64
	begun   bool
	tickets uint64         // A shared reader's queue.tickets when it listed its feeds.
	aliveAt map[int]uint64 // For a slot, a ticket issued before it was seen alive.
}

func quotaFor(size int) int { return min(maxQuota, max(minQuota, turnBytes/(size+1))) }

type feed struct {
	lane     int
	lastTurn uint64
	since    uint32 // The lane's count when it became a feed.
}

// peekLane fills e with the first message of lane i, if that feeds the queue.
func (r *reader) peekLane(i int, e *entry) (bool, error) {
	for {
		s := r.a.laneState(i)
		if !s.feeds(r.q) {
			return false, nil
		}
		found, err := r.a.head(i, s, e)
		if found && e.record.Next.Offset() <= ring.Position(e.before).Offset() {
			err = r.a.checkCounts(i) // Every loop has a step backwards.
		}
		if found || err != nil || r.a.laneState(i).same(s) {
			return found && err == nil, err
		}
	}
}

// find fills e with the message whose turn it is.
func (r *reader) find(e *entry) (bool, error) {
	r.streak = false
	if r.queue.strays.Load() != r.strays {
		if found, err := r.findStray(e); found || err != nil {
			return found, err
		}
	}
	if !r.begun {
		r.begin()
	}
	if r.quota > 0 {
		found, err := r.peekLane(r.lane, e)
		if err != nil || found && r.admitted(e) {
			r.warmUp(e)
			return found, err
		}
		r.quota = 0
	}
	r.gather()
	for left := len(r.feeds); left > 0; left-- {
		if r.turn++; r.turn >= len(r.feeds) {
			r.turn = 0
		}
		f := &r.feeds[r.turn]
		found, err := r.peekLane(f.lane, e)
		if found {
			r.turns++
			f.lastTurn = r.turns
			if found, err = r.admit(e); !found && err == nil {
				left++ // Another shared reader took it. Carry on round.
				continue
			}
			r.lane, r.quota, r.known = e.lane, quotaFor(len(e.Data)), e.count
			r.warmUp(e)
		}
		if found || err != nil {
			return found, err
		}
		if r.spent(f) {
			r.feeds = slices.Delete(r.feeds, r.turn, r.turn+1)
			r.turn--
		}
	}
	return false, nil
}

// begin takes stock of the lanes, which an earlier reader may have left in any mode.
func (r *reader) begin() {
	r.begun, r.tickets = true, r.queue.tickets.Load()
	for i := range r.a.lanesOf(r.q) {
		r.feeds = append(r.feeds, feed{lane: i})
		if r.a.lanes[i].cursorAt()&cursorHeld != 0 { // What was not acknowledged comes first.
			r.lane, r.quota = i, 1
		}
	}
	r.park(r.feeds)
	if !r.shared {
		r.feeds = r.feeds[:0]
	}
}

// gather adds the lanes that have come to life to the feeds.
func (r *reader) gather() {
	if r.shared {
		if tickets := r.queue.tickets.Load(); tickets != r.tickets {
			r.tickets, r.feeds = tickets, r.feeds[:0]
			for i := range r.a.lanesOf(r.q) {
				r.feeds = append(r.feeds, feed{lane: i})
			}
		}
		return
	}
	ready := &r.queue.ready
	if ready.empty() {
		return
	}
	for word := range ready {
		if ready[word].Load() != 0 {
			groups := ready[word].Swap(0) // Pairs with outlet.announce.
			shm.CrashPoint("read.gathering")
			r.a.lanesIn(r.q, word, groups, r.unpark)
		}
	}
	if r.sleepers.Load() > 0 { // They slept believing that all lanes were parked.
		r.a.signal(&r.queue.arrived)
	}
}

func (r *reader) unpark(i int, s laneState) bool {
	for ; s.feeds(r.q) && s.mode() == laneParked && r.a.written(i); s = r.a.laneState(i) {
		if r.a.swapLane(i, s, s.withMode(laneWarm)) {
			r.feeds = append(r.feeds, feed{i, r.turns, r.a.lanes[i].cursorAt().Count()})
			break
		}
	}
	return true
}

// written reports whether lane i seems to have a message.
func (a *Attachment) written(i int) bool {
	var record ring.Record
	found, err := ring.Read(a.mem, a.lanes[i].cursorAt(), &record)
	return found || err != nil
}

// warmUp lets the sender of a busy lane stop fencing.
func (r *reader) warmUp(e *entry) {
	if r.shared || e.state.mode() != laneWarm || r.turn < 0 || r.turn >= len(r.feeds) {
		return
	}
	if f := r.feeds[r.turn]; f.lane == e.lane && e.count-f.since >= hotAfter && shm.Enrolled() &&
		r.a.swapLane(e.lane, e.state, e.state.withMode(laneHot)) {
		e.state = e.state.withMode(laneHot)
	}
}

// spent reports whether a feed that has no message should be dropped, and
// parks or frees its lane if so.
func (r *reader) spent(f *feed) bool {
	s := r.a.laneState(f.lane)
	if s.phase() == laneOrphan {
		r.a.freeIfSpent(f.lane)
		s = r.a.laneState(f.lane)
	}
	switch {
	case !s.feeds(r.q):
		return true
	case r.shared:
		return false
	case r.turns-f.lastTurn > idleTurns:
		r.park([]feed{*f})
		return true
	}
	return s.mode() == laneParked
}

// park stops polling lanes. From then on each has its ready bit set whenever it
// has a message: by us here, or by its sender.
func (r *reader) park(feeds []feed) {
	hot := false
	for _, f := range feeds {
		for s := r.a.laneState(f.lane); s.feeds(r.q) && s.mode() != laneParked; s = r.a.laneState(f.lane) {
			hot = r.a.swapLane(f.lane, s, s.withMode(laneParked)) && s.mode() == laneHot || hot
			shm.CrashPoint("read.parked")
		}
	}
	if hot {
		barrier() // Stands in for the fence that outlet.put left out.
	}
	for _, f := range feeds {
		if r.a.written(f.lane) {
			r.queue.ready.add(f.lane)
		}
	}
}

// A run is the messages that one sender writes to one lane without a break.
// Each takes a ticket as it starts. The reader starts on a run only when no run
// that has ended, and has an older ticket, still has messages. So what a closed
// or dead sender left comes before anything from a sender that began later.

func (r *reader) admitted(e *entry) bool {
	return e.Redelivered || r.a.lanes[e.lane].admitted.Load() == e.record.Mark.Run()
}

// ticket returns that of e's run.
func (r *reader) ticket(e *entry) uint64 { return r.a.lanes[e.lane].ticketOf(e.record.Mark.Run()) }

// admit replaces e with the first message of the oldest ended run, if its own
// run has to wait for that.
func (r *reader) admit(e *entry) (found bool, err error) {
	if r.admitted(e) {
		return true, nil
	}
	own, latest := r.ticket(e), r.queue.tickets.Load()
	oldest, elder := own, e.lane
	var other entry
	for i := range r.a.lanesOf(r.q) {
		// A damaged lane is reported when its own turn comes.
		if found, _ := r.peekLane(i, &other); found {
			if ticket := r.ticket(&other); ticket < oldest && r.ended(&other, own, latest) {
				oldest, elder = ticket, i
			}
		}
	}
	r.a.lanes[elder].admitted.Store(uint32(oldest))
	found, err = r.peekLane(elder, e)
	return found && r.admitted(e), err
}

// ended reports whether e's run is over. The answer may be out of date, but is
// no older than ticket; latest is a ticket that has been issued.
func (r *reader) ended(e *entry, ticket, latest uint64) bool {
	owner := e.state.owner()
	if e.state.phase() != laneLive || r.a.lanes[e.lane].run.Load() != e.record.Mark.Run() {
		return true
	}
	if at, seen := r.aliveAt[owner]; owner == r.a.slot || seen && at >= ticket {
		return false
	}
	// Alive could be speaking of the slot's next tenant, so look at the lane again.
	if !r.a.segment.Alive(owner) || !r.a.laneState(e.lane).same(e.state) {
		return true
	}
	if r.aliveAt == nil {
		r.aliveAt = map[int]uint64{}
	}
	r.aliveAt[owner] = latest
	return false
}
