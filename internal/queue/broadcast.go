package queue

import (
	"slices"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A busy Sender to a topic broadcasts: it writes each message once, into a ring that all the subscribers read.
// Each still has a lane and a cursor of its own, so a reader, a save or a recovery finds nothing new. The Sender's writer
// has the first lane. The others are its mirrors, which share its rings (shared_block.go) and its tail (tailLink).
// So one store commits a message for all, and the writer looks for the slowest cursor only when it needs room.
//
// A broadcast has one audience, and is only for messages that fit in a record, while no subscriber is lossy, remote,
// durable or short of room. Whenever that stops being so it ends, and its lanes are orphaned. The Sender then goes by its
// Program's lanes, where every rule for limits, lines and headroom applies, until it has been undisturbed for a while.

const (
	broadcastAfter = 256       // Messages in a row that had no need to wait. They repay taking a lane for each subscriber.
	maxSetbacks    = 6         // Each broadcast that is brief doubles that number, at most so many times.
	maxSaved       = 128 << 20 // See mayShare.
	maxBroadcast   = 256       // Subscribers. The list of them must leave room in the first ring.
	firstBroadcast = 16 << 10  // Bytes in a broadcast's first ring.
)

// A mirror is one of a broadcast's further lanes. It has no ring writer, and the first lane's lock guards it.
type mirror struct {
	shift ring.Position // What to add to a position in the first lane, whose messages are counted from another number.
	laneWriter
}

// A broadcast is what a writer knows of the broadcast that it leads.
type broadcast struct {
	sender  *Sender
	route   *route // The Program's, to the same subscribers.
	since   uint32 // The first lane's count when it last followed its Program.
	ceiling int    // For its rings, once it has been refused one; or 0.
}

// lanes yields the writer and its mirrors.
func (w *laneWriter) lanes(yield func(*laneWriter) bool) {
	if !yield(w) {
		return
	}
	for _, m := range w.mirrors {
		if !yield(&m.laneWriter) {
			return
		}
	}
}

// slowest returns the lane whose reader is furthest behind, and its cursor.
func (w *laneWriter) slowest() (*lane, ring.Position) {
	l, cursor := w.lane, w.lane.cursorAt()
	for _, m := range w.mirrors {
		if its := m.lane.cursorAt() - m.shift; int32(its.Count()-cursor.Count()) < 0 {
			l, cursor = m.lane, its
		}
	}
	return l, cursor
}

// listSize returns the bytes that each of the writer's rings starts with.
func (w *laneWriter) listSize() int {
	if w.cast == nil {
		return 0
	}
	return holdersSize(1 + len(w.mirrors))
}

// stageBroadcast is stage for a Sender to a topic. It fails with errs.Indirect if the message has to go by the Program's lanes.
func (s *Sender) stageBroadcast() ([]byte, error) {
	w, h := &s.w, &s.header
	suitable := h.size <= w.a.maxPut && h.Size()+h.size <= maxBody && h.waiter == nil
	if s.undisturbed++; suitable && w.cast == nil && s.undisturbed < broadcastAfter<<s.setbacks {
		return nil, errs.Indirect
	}
	if suitable && s.readyToBroadcast() {
		if body, err := w.reserve(h); err == nil {
			return body, nil
		}
	}
	s.undisturbed = 0
	w.release()
	return nil, errs.Indirect
}

// readyToBroadcast begins or renews the broadcast if need be, and reports whether it has credit for a message.
func (s *Sender) readyToBroadcast() bool {
	if w := &s.w; w.cast == nil {
		return s.beginBroadcast() && s.renewBroadcast()
	} else if w.credit > 0 && w.current() {
		return true
	}
	return s.renewBroadcast()
}

func (r *route) suitsBroadcast() bool {
	return !r.lossy && len(r.writers) > 0 && len(r.writers) <= maxBroadcast
}

// beginBroadcast takes a lane to each subscriber, and leads them all into one ring. If it fails, release must follow.
func (s *Sender) beginBroadcast() bool {
	w, a, r := &s.w, s.w.a, s.p.writers.routeTo(s.to)
	if r == nil || !r.suitsBroadcast() || !a.plenty(a.Share, firstBroadcast) {
		return false
	}
	for n, parent := range r.writers {
		t, err := a.route(parent.to)
		if err != nil || t.queue == a.remoteQueue() || a.durabilityOf(t.queue) != 0 {
			return false
		}
		i, err := a.newLane(t)
		if err != nil {
			return false
		}
		its := w
		if n > 0 {
			m := &mirror{shift: ring.At(s.w.a.tailOf(&a.lanes[i]).Count()-s.w.a.tailOf(w.lane).Count(), 0)}
			m.a, m.leader, m.envelope = a, w, w.envelope
			its, w.mirrors = &m.laneWriter, append(w.mirrors, m)
		}
		its.to = parent.to // Each writer checks the way to its own subscriber. Only s.to is the topic's address.
		// Nobody can adopt a broadcast's orphans, so broadcasts leave the upper half of the lanes alone.
		if its.useLane(i, t) != nil || i > len(a.lanes)/2 {
			return false
		}
	}
	w.cast = &broadcast{sender: s, route: r}
	return w.enterFirstRing() && w.cast.follow()
}

// enterFirstRing moves the broadcast's empty lanes from their stubs into a ring. It does so as a shrink
// would, since onlookers and recovery know that way of moving both ends of a lane.
func (w *laneWriter) enterFirstRing() bool {
	a, count := w.a, w.ring.Tail().Count()
	block, err := w.allocate(ownedByRing, firstBroadcast, new(alloc.Rover), false)
	if err != nil {
		return false
	}
	start := ring.At(count, block.Offset+uint32(w.listSize()))
	shm.Word(a.mem[start.Offset():]).Store(0)
	w.shareRing(block)
	for its := range w.lanes {
		at := uint64(ring.At(w.a.tailOf(its.lane).Count(), start.Offset()))
		its.lane.movedTail.Store(at)
		its.lane.cursor.Store(at)
		shm.CrashPoint("broadcast.entering")
		its.lane.charged.Add(int64(block.Size))
		a.finishMove(its.index, func(func(alloc.Block, uint64) bool) {}) // There are no old rings to free.
	}
	for _, m := range w.mirrors {
		m.lane.link.Store(uint64(newTailLink(w.index, m.shift)))
		shm.CrashPoint("broadcast.linked")
	}
	for its := range w.lanes {
		its.queue.epoch.Or(1) // See raiseEpoch.
	}
	w.ring = ring.NewWriter(a.mem, start, start.Offset(), block.Size-uint32(w.listSize()))
	w.noteRing()
	return true
}

// mayShare reports whether the broadcast may take a ring of size bytes. A save has a copy of each message for each
// subscriber, so what all sharing saves is bounded, or a restore could need any amount of memory.
func (w *laneWriter) mayShare(size int64) bool {
	a := w.a
	if len(w.mirrors) == 0 {
		return true
	}
	saved := size*int64(len(w.mirrors)) - a.pool.used()
	for i := range a.lanesUsed() {
		if a.laneState(i).phase() != laneFree {
			saved += a.lanes[i].poolBytes() // Shared memory counts in each of its lanes.
		}
	}
	if saved <= min(int64(a.PoolSize)*5/4, maxSaved) {
		return true
	}
	w.cast.ceiling = max(w.cast.ceiling, w.ringSize()) // So it waits for its readers, and does not try to grow again.
	return false
}

// shareRing passes a ring that the writer has taken for its next message to all the broadcast's lanes.
func (w *laneWriter) shareRing(block alloc.Block) {
	s := sharedData{places: 1 + len(w.mirrors), block: block, first: newOwner(ownedByRing, w.index, w.ring.Tail().Count())}
	s.startList(w.a)
	for its := range w.lanes {
		s.addHolder(w.a, newOwner(ownedByRing, its.index, w.a.tailOf(its.lane).Count()))
	}
	s.passToHolders(w.a)
}

// follow puts the Sender's next run after all that its Program has sent to the subscribers, and has the Program
// tell it of any more. It reports false if the Program has dropped one of those writers.
func (b *broadcast) follow() (ok bool) {
	s, parents := b.sender, b.route.writers
	s.w.endRun()
	s.w.behind.Store(false)
	b.since, ok = s.w.ring.Tail().Count(), true
	for its := range s.w.lanes {
		parent := parents[0]
		parents = parents[1:]
		parent.Lock()
		parent.addSender(s, its.lane)
		ok = ok && !parent.pruned
		s.p.writers.forgetIfStale(b.route, parent)
		parent.Unlock()
	}
	return ok
}

// endBroadcastRuns puts the run that a Program is about to start after what its Senders have broadcast to the same queue.
func (w *laneWriter) endBroadcastRuns() {
	for s, l := range w.senders {
		if l != nil {
			s.w.behind.Store(true)
			w.a.raiseEpoch(w.queue)
			l.run.Store(0)
		}
	}
}

// brief reports whether the broadcast has sent little since it last had to follow its Program.
func (b *broadcast) brief() bool { return b.sender.w.ring.Tail().Count()-b.since < broadcastAfter }

// renewBroadcast is refresh for a broadcast. It reports false if the broadcast has to end.
func (s *Sender) renewBroadcast() bool {
	w, a := &s.w, s.w.a
	if w.fastLimit = 0; a.checkFreeze() != nil {
		return false
	}
	for its := range w.lanes {
		if !its.takeCredit() || its.durability != 0 || a.lines[senderLine(its.target.queue)].span() != 0 || its.share() != a.Share {
			return false
		}
		w.credit = min(w.credit, its.credit)
	}
	// From here on, a change of subscribers changes one of those epochs.
	r := s.p.writers.routeTo(s.to)
	if r == nil || !r.suitsBroadcast() || !slices.Equal(r.writers, w.cast.route.writers) || w.behind.Load() && (w.cast.brief() || !w.cast.follow()) {
		return false
	}
	w.chooseFencing()
	return w.credit > 0 && w.current()
}

// endBroadcast is the start of release. What the Sender sends next, by its Program's lanes, will follow the broadcast.
func (w *laneWriter) endBroadcast() {
	if b := w.cast; b != nil {
		s := b.sender
		if s.undisturbed = 0; b.brief() {
			s.setbacks = min(s.setbacks+1, maxSetbacks)
		} else {
			s.setbacks = 0
		}
		w.endRun()
		for _, parent := range b.route.writers {
			parent.Lock()
			delete(parent.senders, b.sender)
			parent.endRun()
			parent.Unlock()
		}
	}
	for _, m := range w.mirrors { // Before the first lane goes, since they have its tail until now.
		if m.lane != nil {
			w.a.unlink(m.index)
			m.release()
		}
	}
	w.cast, w.mirrors = nil, nil
}

// Broadcasting reports whether the Sender has a broadcast under way. Only its own goroutine may ask.
func (s *Sender) Broadcasting() bool {
	s.w.LockAsOwner()
	defer s.w.UnlockAsOwner()
	return s.w.cast != nil
}

// invalidate makes the senders to each of a list of subscribers look again.
func (v *View) invalidate(subscribers []msg.Addr) {
	for _, to := range subscribers {
		if t, err := v.resolve(to); err == nil {
			v.raiseEpoch(&v.queues[t.queue])
		}
	}
}
