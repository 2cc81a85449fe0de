package queue

import (
	"cmp"
	"slices"
)

// A run is the messages that one sender writes to one lane without a break. As it starts, a run
// takes the queue's next sequence number. The reader begins a run only when no older run that has
// ended still has messages. So what a closed or dead sender left comes before anything from a
// sender that began later.

// A runOrder places a message among those of its queue's other lanes.
type runOrder struct {
	held  bool   // A reader has had it in hand, so it comes first.
	front uint64 // Its lane's.
	seq   uint64 // Of its run.
}

// compare is negative if o comes before p. Readers, saves and onlookers all go by it.
func (o runOrder) compare(p runOrder) int {
	switch {
	case o.front != p.front:
		return cmp.Compare(p.front, o.front)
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
	own := r.runOf(e)
	if found, err = r.peekLane(r.firstInOrder(own), e); isEmpty(err) {
		if lane := r.passWithheld(own); lane != nobody {
			found, err = r.peekLane(lane, e)
		}
	}
	return found && r.inOrder(e), err
}

// endedRuns is what a reader found when it last looked through the lanes to one address. One look
// serves for every run that had begun by then, since a run that ends later did not end before those began.
type endedRuns struct {
	to    uint64
	upTo  uint64     // The queue's lastRun before the look.
	heads []endedRun // Lanes whose first message's run had ended, the oldest run last.
}

type endedRun struct {
	seq  uint64
	lane int
}

func (r *reader) runOf(e *Entry) endedRun {
	return endedRun{r.a.lanes[e.lane].runSeqOf(e.record.Mark.Run()), e.lane}
}

func newestFirst(r, s endedRun) int { return cmp.Compare(s.seq, r.seq) }

// firstInOrder returns the lane that has the oldest ended run before own, or else own's
// lane. It marks that lane's run as in order. Order counts only among the
// lanes to one address, which are all the lanes of any queue but RemoteQueue.
func (r *reader) firstInOrder(own endedRun) int {
	first, ended := own, &r.ended
	if to := r.a.lanes[own.lane].to.Load(); to != ended.to || first.seq > ended.upTo {
		r.findEndedRuns(to)
	}
	for n := len(ended.heads); n > 0 && ended.heads[n-1].seq < first.seq; n = len(ended.heads) {
		oldest := ended.heads[n-1]
		now, found := r.endedHead(oldest.lane)
		if found && now == oldest {
			first = oldest
			break
		}
		if ended.heads = ended.heads[:n-1]; found { // That run has been read, and its lane has another.
			i, _ := slices.BinarySearchFunc(ended.heads, now, newestFirst)
			ended.heads = slices.Insert(ended.heads, i, now)
		}
	}
	return r.markInOrder(first)
}

func (r *reader) markInOrder(run endedRun) (lane int) {
	r.a.lanes[run.lane].orderedRun.Store(uint32(run.seq))
	return run.lane
}

func (r *reader) findEndedRuns(to uint64) {
	ended := &r.ended
	*ended = endedRuns{to, r.queue.lastRun.Load(), ended.heads[:0]}
	for i := range r.a.busyLanesOf(r.q) {
		if run, found := r.endedHead(i); found {
			ended.heads = append(ended.heads, run)
		}
	}
	slices.SortFunc(ended.heads, newestFirst)
}

// endedHead returns the run of lane i's first message, if that has ended and is for the address in r.ended.
func (r *reader) endedHead(i int) (endedRun, bool) {
	var e Entry
	l := &r.a.lanes[i]
	if found, _ := r.headOf(i, &e); !found || l.to.Load() != r.ended.to { // A damaged lane is reported when its own turn comes.
		return endedRun{}, false
	}
	run := e.record.Mark.Run()
	// The owner may have died and its slot been reused, so look at the lane again.
	over := e.state.phase() != laneLive || l.run.Load() != run || !r.a.isAlive(e.state.owner()) || !r.a.laneState(i).same(e.state)
	return r.runOf(&e), over
}
