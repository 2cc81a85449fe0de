package queue

import (
	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

const (
	minQuota  = 16       // Messages from one lane before the others get a turn:
	maxQuota  = 256      // between these two,
	turnBytes = 32 << 10 // as many as come to this.
	idleTurns = 16       // A lane that has had none of this many turns is parked,
	hotTurns  = 256      // or of this many if it is hot.
	hotAfter  = 512      // Messages after which a lane turns hot: enough to repay the barrier that parking it then takes.
)

// A schedule decides which lane a reader takes from next.
//
// An exclusive reader polls only its active lanes. The others are parked, and a sender that
// writes one sets its ready bit. Shared readers cannot agree on who polls what, so they
// leave every lane parked, and each polls the queue's busy lanes.
type schedule struct {
	quota        int // What is left of lane's turn.
	lane         int
	active       []activeLane
	turn         int // Index in active.
	turns        uint64
	begun        bool
	inletWasLast bool
	ended        endedRuns
}

func quotaFor(size int) int { return min(maxQuota, max(minQuota, turnBytes/(size+1))) }

type activeLane struct {
	lane     int
	lastTurn uint64
	since    uint32 // The lane's count when it became active.
}

// peekLane fills e with the first message of lane i, if that feeds the queue. It fails with errWithheld if it must not.
func (r *reader) peekLane(i int, e *Entry) (bool, error) {
	found, err := r.headOf(i, e)
	if found && r.a.withheld(r.q, i, e.count) {
		return false, errWithheld
	}
	return found, err
}

// failed reports whether a look at a lane has met a worse error than errWithheld, after which other lanes still get their turns.
func failed(err error) bool { return err != nil && !isEmpty(err) }

// headOf is peekLane for a message that may be withheld.
func (r *reader) headOf(i int, e *Entry) (bool, error) {
	for {
		s := r.a.laneState(i)
		if !s.feeds(r.q) {
			return false, nil
		}
		found, err := r.a.head(i, s, e)
		if found && e.record.Next.Offset() <= ring.Position(e.before).Offset() {
			err = r.a.checkCounts(i) // A damaged ring could loop, and any loop has a step backwards.
		}
		if found || err != nil || r.a.laneState(i).same(s) {
			return found && err == nil, err
		}
	}
}

// find fills e with the message whose turn it is.
func (r *reader) find(e *Entry) (bool, error) {
	r.endRow()
	if !r.begun {
		r.begin()
	}
	for {
		if alerts := r.queue.alerts.Load(); alerts != r.alertsSeen {
			if r.queue.paused.Load() != 0 {
				return false, nil
			} else if found, err := r.findFirst(e); found || err != nil {
				return found, err
			}
			r.alertsSeen = alerts
		}
		// The message may have been sent after an alert, and so belong behind what that is about.
		if found, err := r.findInTurn(e); !found || r.queue.alerts.Load() == r.alertsSeen {
			return found, err
		}
	}
}

// findInTurn lets the lanes and any inlet take turns.
func (r *reader) findInTurn(e *Entry) (bool, error) {
	if r.inlet == nil {
		return r.findInLanes(e)
	} else if r.quota <= 0 && !r.inletWasLast && r.findInInlet(e) {
		return true, nil
	}
	found, err := r.findInLanes(e)
	if r.inletWasLast = false; found || err != nil {
		return found, err
	}
	return r.findInInlet(e), nil
}

func (r *reader) findInLanes(e *Entry) (bool, error) {
	if r.quota > 0 {
		found, err := r.peekLane(r.lane, e)
		if failed(err) || found && r.inOrder(e) {
			r.markHot(e)
			return found, err
		}
		r.quota = 0
	}
	if r.shared {
		return r.findShared(e)
	}
	r.activateReady()
	for left := len(r.active); left > 0; left-- {
		if r.turn++; r.turn >= len(r.active) {
			r.turn = 0
		}
		polled := &r.active[r.turn]
		found, err := r.peekLane(polled.lane, e)
		if found {
			r.turns++
			polled.lastTurn = r.turns
			found, err = r.beginTurn(e)
			r.markHot(e)
		}
		if found || failed(err) {
			return found, err
		}
		if last := len(r.active) - 1; r.dropIfIdle(polled) {
			*polled, r.active = r.active[last], r.active[:last]
			r.turn--
			left = len(r.active) + 1 // The lane that has taken its place may have been polled already.
		}
	}
	return false, nil
}

// beginTurn gives e's lane its turn, or else a lane that must be read first. It reports
// false if another shared reader has taken that lane's message.
func (r *reader) beginTurn(e *Entry) (found bool, err error) {
	found, err = r.enforceOrder(e)
	if found {
		r.lane, r.quota, r.trail.knownTail = e.lane, quotaFor(len(e.Data)), e.count
	}
	return found, err
}

// findShared is the end of findInLanes for a shared reader. It goes round the busy lanes from the last that had a turn.
func (r *reader) findShared(e *Entry) (found bool, err error) {
	for again := true; again; {
		again = false
		busy := r.queue.busyGroups()
		for i := range r.a.goRound(&busy, r.lane) {
			if found, err = r.peekLane(i, e); found {
				found, err = r.beginTurn(e)
				again = !found && err == nil
			}
			if found || again || failed(err) {
				break
			}
			err = nil
			if s := r.a.laneState(i); s.feeds(r.q) && s.phase() == laneOrphan {
				r.a.freeIfDrained(i)
			}
			if i+laneGroups >= r.a.lanesUsed() { // The last of its group.
				r.a.retire(r.q, i)
			}
		}
	}
	return found, err
}

// begin lists and parks the lanes, which an earlier reader may have left in any mode.
func (r *reader) begin() {
	r.begun = true
	for i := range r.a.lanesOf(r.q) {
		r.active = append(r.active, activeLane{lane: i})
		if r.a.lanes[i].cursorAt()&cursorHeld != 0 { // What was not acknowledged comes first.
			r.lane, r.quota = i, 1
		}
	}
	r.park(r.active)
	r.active = r.active[:0]
}

// activateReady makes active the parked lanes that have been written to.
func (r *reader) activateReady() {
	ready := &r.queue.ready
	if ready.empty() {
		return
	}
	for word := range ready {
		if ready[word].Load() != 0 {
			set := ready[word].Swap(0) // Pairs with laneWriter.announce.
			shm.CrashPoint("read.gathering")
			r.a.lanesIn(r.q, word, set, r.unpark)
		}
	}
	if r.sleepers.Load() > 0 { // They slept believing that all lanes were parked.
		r.a.signal(&r.queue.arrived)
	}
}

func (r *reader) unpark(i int, s laneState) bool {
	for ; s.feeds(r.q) && s.mode() == laneParked && r.a.readable(r.q, i); s = r.a.laneState(i) {
		if r.queue.busy.add(i); r.a.swapLane(i, s, s.withMode(laneWarm)) {
			r.active = append(r.active, activeLane{i, r.turns, r.a.lanes[i].cursorAt().Count()})
			break
		}
	}
	return true
}

// hasMessage reports whether lane i seems to have a message.
func (v *View) hasMessage(i int) bool {
	var record ring.Record
	found, err := ring.Read(v.mem, v.lanes[i].cursorAt(), &record)
	return found || err != nil
}

// markHot lets the sender of a busy lane stop fencing.
func (r *reader) markHot(e *Entry) {
	if r.shared || e.state.mode() != laneWarm || r.turn < 0 || r.turn >= len(r.active) {
		return
	}
	if polled := r.active[r.turn]; polled.lane == e.lane && e.count-polled.since >= hotAfter && shm.Enrolled() &&
		r.a.swapLane(e.lane, e.state, e.state.withMode(laneHot)) {
		e.state = e.state.withMode(laneHot)
	}
}

// dropIfIdle reports whether an active lane that has no message should no longer be polled,
// and parks or frees the lane if so.
func (r *reader) dropIfIdle(polled *activeLane) bool {
	s := r.a.laneState(polled.lane)
	if s.phase() == laneOrphan {
		r.a.freeIfDrained(polled.lane)
		s = r.a.laneState(polled.lane)
	}
	switch idle := r.turns - polled.lastTurn; {
	case !s.feeds(r.q):
		r.a.retire(r.q, polled.lane)
		return true
	case idle > hotTurns, idle > idleTurns && s.mode() != laneHot:
		r.park([]activeLane{*polled})
		return true
	}
	return s.mode() == laneParked
}

// park stops polling lanes. From then on each has its ready bit set whenever it
// has a message: by us here, or by its sender.
func (r *reader) park(lanes []activeLane) {
	hot := false
	for _, polled := range lanes {
		for s := r.a.laneState(polled.lane); s.feeds(r.q) && s.mode() != laneParked; s = r.a.laneState(polled.lane) {
			wasHot := r.a.swapLane(polled.lane, s, s.withMode(laneParked)) && s.mode() == laneHot
			shm.CrashPoint("read.parked")
			if hot = hot || wasHot; wasHot && r.a.lanes[polled.lane].link.Load() != 0 {
				r.a.control.broadcasts.Add(1) // A mirror's writer does not look at its mode for each message.
			}
		}
	}
	if hot {
		biased.Barrier() // Stands in for the fence that a hot lane's writer leaves out.
	}
	for _, polled := range lanes {
		if r.a.readable(r.q, polled.lane) {
			r.queue.markWritten(polled.lane)
		} else {
			r.a.retire(r.q, polled.lane)
		}
	}
}
