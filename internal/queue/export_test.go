package queue

import (
	"errors"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// The tests are in package queue_test, since their systems need the wiring of package ldm.
// This file and plant_test.go have the steps that need the core's private state.

// SetCounts sets every free-running count of an unused core to what near gives for its width.
func (a *Attachment) SetCounts(near func(bits int) uint64) {
	almost := uint32(near(32))
	for i := range a.lanes {
		a.lanes[i].tail.Store(uint64(ring.At(almost, 0)))
		a.lanes[i].cursor.Store(uint64(ring.At(almost, 0)))
		a.lanes[i].prepared.shared.Store(almost)
		a.directory[i].Store(near(28) << 36)
	}
	for q := range a.queues {
		header := &a.queues[q]
		if a.queueState(q).free() {
			a.queueStates[q].Store(uint64(almost) << 32)
		}
		header.lastRun.Store(uint64(almost))
		header.alerts.Store(almost)
		header.flushes.Store(almost)
		header.epoch.Store(near(64))
		header.arrived.waiters.Store(near(21) * eventVersion)
		header.arrived.signals.Store(near(64))
		header.retirer.Store(uint64(almost) << 32)
	}
	for i := range a.lines {
		a.lines[i].first.Store(uint64(almost)<<32 | uint64(almost))
		a.lines[i].next.Store(almost)
	}
	a.pool.usage.taken.Add(int64(near(64)))
	a.pool.usage.freed.Add(int64(near(64)))
	a.pool.freedSeen.Store(a.pool.usage.freed.Load())
	for n := range a.claimSlots {
		a.claimSlots[n].owner.Store(near(24) << 40)
	}
	for i := range a.slots[1:] {
		a.slots[1+i].state.Store(uint64(almost) << 32)
		native.PutUint32(shm.Bytes(&a.slots[1+i].bell), almost)
	}
	a.drafts.Store(almost)
	a.control.pressure.Store(almost)
	a.journal.version.Store(uint64(almost &^ 1))
}

// AgeLanes moves every free lane's count on.
func (a *Attachment) AgeLanes(messages uint64) {
	for i := range a.lanes {
		if l := &a.lanes[i]; a.laneState(i).phase() == laneFree {
			l.tail.Add(messages << 32)
			l.cursor.Add(messages << 32)
		}
	}
}

// TakeLaneTo gives p a lane to an address, and no run.
func (p *Program) TakeLaneTo(to msg.Addr) error {
	w, err := p.writers.lock(to)
	if err != nil {
		return err
	}
	defer w.Unlock()
	return w.refresh()
}

// SkipRuns moves on the run numbers of the queue that takes messages for an address.
func (a *Attachment) SkipRuns(to msg.Addr, runs uint64) error {
	t, err := a.resolve(to)
	if err == nil {
		a.queues[t.queue].lastRun.Add(runs)
	}
	return err
}

// TrimLanes gives back the empty lanes, as the janitor does when they idle.
func (a *Attachment) TrimLanes() {
	for _, w := range keys(a, a.writers) {
		w.trim()
	}
}

// TidyLanes shrinks the sparse lanes, as the janitor does when it is asked to.
func (a *Attachment) TidyLanes() { a.tidy(false) }

// A Place is one in a line, or 0.
type Place = waiterState

// JoinLine takes a place among the senders to queue q. No goroutine waits there.
func (a *Attachment) JoinLine(q int, atFront bool) Place {
	return a.joinLine(senderLine(q), atFront, a.control.arrivals.Add(1))
}

// LeaveLine undoes JoinLine.
func (a *Attachment) LeaveLine(p Place) { a.leaveLine(p) }

// Line returns the places of the senders to queue q, in order.
func (v *View) Line(q int) (places []Place) {
	if first := v.firstIn(senderLine(q)); first != 0 {
		for s := range v.waitersFrom(senderLine(q), first.ticket(), v.lines[senderLine(q)].next.Load()) {
			places = append(places, s&^waiterFlags)
		}
	}
	return places
}

// MaxWaiters returns the number of entries for all lines.
func (v *View) MaxWaiters() int { return len(v.waiters) }

// LeaveWaiting leaves what a process would that died with two waiters in each kind of line, while it retired a lane
// of limited and moved the records of sparse. It returns the words that say so, starting with the
// entry of a shared reader and then its line's next ticket.
func (a *Attachment) LeaveWaiting(shared, limited *Program, sparse *Sender) (words [][]byte) {
	keyed, key := a.keyedLine(errs.WantPool, 14, true)
	for _, id := range []lineID{readerLine(shared.queue), senderLine(limited.queue), keyed} {
		for range 2 {
			e := a.entryOf(a.joinLine(id, false, a.control.arrivals.Add(1)))
			e.shown.Store(uint64(limited.addr)>>32<<32 | uint64(errs.WantPool)<<tickBits)
			e.calledAt.Store(1)
			words = append(words, shm.Bytes(&e.state), shm.Bytes(&a.lines[id].next), shm.Bytes(&a.lines[id].first),
				shm.Bytes(&e.arrival), shm.Bytes(&e.calledAt), shm.Bytes(&e.shown))
		}
	}
	h, l, u := &a.queues[limited.queue], &a.lanes[sparse.w.index], a.pool.usage
	h.retirer.Store(uint64(a.slot + 1))
	h.awaitsBytes.Store(uint64(a.firstIn(senderLine(limited.queue))))
	small, _ := a.pool.Alloc(minRing, uint64(newOwner(ownedByRing, sparse.w.index, a.tailOf(l).Count())), nil)
	l.movedTail.Store(uint64(ring.At(a.tailOf(l).Count(), small.Offset+64)))
	return append(words, shm.Bytes(&key.key), shm.Bytes(&h.retirer), shm.Bytes(&h.awaitsBytes), shm.Bytes(&h.busy[0]),
		shm.Bytes(&a.queues[shared.queue].lookingSince), shm.Bytes(&l.movedTail), shm.Bytes(&l.cursor), shm.Bytes(&l.tail),
		shm.Bytes(&u.taken), shm.Bytes(&u.freed), shm.Bytes(&u.error), shm.Bytes(&u.largest), shm.Bytes(&u.wantedAt))
}

// CollectLane frees what recovery would if the lane's sender had died, and counts it.
func (a *Attachment) CollectLane(lane int) int {
	return a.collectGarbage(nobody, map[int]bool{lane: true})
}

// TryMove is one attempt of Move.
func (rc *Receiver) TryMove(to msg.Addr) error {
	rc.r.Lock()
	defer rc.r.Unlock()
	if err := rc.r.loadHeld(); err != nil {
		return err
	}
	_, err := rc.r.move(rc.r.held.Envelope, to, new(outHeader))
	return err
}

// StartCall sends an empty message. stands reports whether a call made so could still be answered.
func (p *Program) StartCall(to msg.Addr) (stands func() bool, err error) {
	t, err := p.sendOnce(to, &outHeader{Outgoing: msg.Outgoing{From: p.addr}}, nil)
	return func() bool { return p.a.stillCurrent(t) }, err
}

// OpenReplyQueue does what the Program's first call would.
func (p *Program) OpenReplyQueue() error {
	_, err := p.needCaller()
	return err
}

// PrepareCommit leaves a prepared commit in the Sender's lane, whose leader has not been committed.
func (s *Sender) PrepareCommit() {
	prepared := &s.w.lane.prepared
	prepared.place.Store(uint64(s.w.ring.Tail()))
	prepared.leader.Store(uint64(s.w.nextOwner()))
}

// IdleQueueStates returns the offsets between which the segment is unused, but not zero.
func (v *View) IdleQueueStates() (start, end int) {
	return int(v.layout.starts[areaQueueStates]) + 64, int(v.layout.starts[areaDirectory])
}

// TableLocked reports whether any slot has the table lock.
func (v *View) TableLocked() bool {
	_, locked := v.control.tableLock.Holder()
	return locked
}

// AuditCutMove leaves the move of the message in hand as a process that died before or after its
// commit would. It audits the lanes, recovers the move if asked to, and then audits the buffers.
func (rc *Receiver) AuditCutMove(to msg.Addr, committed, recovered bool) (Audit, error) {
	r, a, e := rc.r, rc.r.a, &rc.r.held
	w, err := r.p.writers.lock(to)
	if err != nil {
		return Audit{}, err
	}
	defer w.Unlock()
	if err := errors.Join(r.loadHeld(), w.stageFrom(e, &outHeader{Outgoing: msg.Outgoing{From: e.From}}, true)); err != nil {
		return Audit{}, err
	}
	w.recordIntent(e, w.ring.Tail().Count(), e.block.Offset)
	a.pool.Transfer(e.block.Offset, uint64(e.owner()), uint64(w.nextOwner()))
	if committed {
		err = w.commit(w.staged.size)
	}

	c := a.newAuditor()
	for i := range a.lanes {
		c.checkLane(i)
	}
	if recovered {
		a.resolveIntent(w.index)
	}
	c.checkBuffers()

	a.resolveIntent(w.index)
	w.abort()
	if committed {
		r.afterCommit()
	}
	return c.result, err
}

// SkipToBroadcast has a Sender to a topic try to broadcast its next message.
func (s *Sender) SkipToBroadcast() {
	s.w.Lock()
	defer s.w.Unlock()
	s.undisturbed = broadcastAfter << maxSetbacks
}

// EndBroadcast does what a large message would, but sends none.
func (s *Sender) EndBroadcast() {
	s.w.Lock()
	defer s.w.Unlock()
	s.w.release()
}

// Lanes returns the number of lanes that the system has.
func (v *View) Lanes() int { return len(v.lanes) }

// SharingWords makes the slot about to keep a message, and returns all the words by which lanes and blocks are shared.
func (a *Attachment) SharingWords() (words [][]byte) {
	a.self.keeping.Store(uint64(newOwner(ownedByMessage, 0, 0)))
	words = append(words, shm.Bytes(&a.self.keeping), shm.Bytes(&a.slots[a.slotsUsed()].keeping), shm.Bytes(&a.control.broadcasts))
	for i := range a.lanesUsed() + 2 {
		l := &a.lanes[i]
		words = append(words, shm.Bytes(&l.link), l.preset[:], shm.Bytes(&l.tail), shm.Bytes(&l.cursor), shm.Bytes(&a.directory[i]))
	}
	for n := range a.claimSlotsUsed() {
		words = append(words, a.claimSlots[n].preset[:], shm.Bytes(&a.claimSlots[n].mark))
	}
	for block, owner := range a.pool.Held() {
		for n := 0; blockOwner(owner).kind() == ownedByMany && n <= min(len(a.holders(block)), 4); n++ {
			words = append(words, a.mem[int(block.Offset)+8*n:][:8])
		}
	}
	return words
}
