package queue

import "cmp"

// A run is the messages that one sender writes to one lane without a break. As it starts, a run
// takes the queue's next sequence number. The reader begins a run only when no older run that has
// ended still has messages. So what a closed or dead sender left comes before anything from a
// sender that began later.

// A runOrder places a message among those of its queue's other lanes.
type runOrder struct {
	held bool   // A reader has had it in hand, so it comes first.
	seq  uint64 // Of its run.
}

// compare is negative if o comes before p. Readers, saves and onlookers all go by it.
func (o runOrder) compare(p runOrder) int {
	switch {
	case o.held == p.held:
		return cmp.Compare(o.seq, p.seq)
	case o.held:
		return -1
	}
	return 1
}

// fullRunSeq returns a run's sequence number from its low half, which is all that a record
// has. latest is a later number; the result is right unless that is 2^32 or more later.
func fullRunSeq(latest uint64, run uint32) uint64 { return latest - uint64(uint32(latest)-run) }

// runSeqOf returns the sequence number of a run that has messages in l.
func (l *lane) runSeqOf(run uint32) uint64 { return fullRunSeq(l.runSeq.Load(), run) }

// inOrder reports whether e is known to have no older run to wait for.
func (r *reader) inOrder(e *Entry) bool {
	return e.Redelivered || r.a.lanes[e.lane].orderedRun.Load() == e.record.Mark.Run()
}

// enforceOrder replaces e with the first message of the oldest ended run, if e's own run has to wait for that.
func (r *reader) enforceOrder(e *Entry) (found bool, err error) {
	if r.inOrder(e) {
		return true, nil
	}
	found, err = r.peekLane(r.firstInOrder(e), e)
	return found && r.inOrder(e), err
}

// firstInOrder returns the lane that has the oldest ended run before e's, or else e's own
// lane. It marks that lane's run as in order. Order counts only among the
// lanes to one address, which are all the lanes of any queue but RemoteQueue.
func (r *reader) firstInOrder(e *Entry) int {
	lanes, first := r.a.lanes, e.lane
	own, latest := lanes[first].runSeqOf(e.record.Mark.Run()), r.queue.lastRun.Load()
	oldest := runOrder{seq: own}
	var other Entry
	for i := range r.a.lanesOf(r.q) {
		if i == e.lane || lanes[i].to.Load() != lanes[e.lane].to.Load() {
			continue
		}
		if found, _ := r.peekLane(i, &other); found { // A damaged lane is reported when its own turn comes.
			if its := (runOrder{seq: lanes[i].runSeqOf(other.record.Mark.Run())}); its.compare(oldest) < 0 && r.runEnded(&other, own, latest) {
				oldest, first = its, i
			}
		}
	}
	lanes[first].orderedRun.Store(uint32(oldest.seq))
	return first
}

// runEnded reports whether e's run is over. Asking whether its sender is alive is a system call, so
// a yes is remembered with latest, the queue's last run number, and reused if run since had begun by then.
func (r *reader) runEnded(e *Entry, since, latest uint64) bool {
	owner := e.state.owner()
	if e.state.phase() != laneLive || r.a.lanes[e.lane].run.Load() != e.record.Mark.Run() {
		return true
	}
	if at, seen := r.aliveAt[owner]; owner == r.a.slot || seen && at >= since {
		return false
	}
	// The owner may have died and its slot been reused, so look at the lane again.
	if !r.a.segment.Alive(owner) || !r.a.laneState(e.lane).same(e.state) {
		return true
	}
	if r.aliveAt == nil {
		r.aliveAt = map[int]uint64{}
	}
	r.aliveAt[owner] = latest
	return false
}
