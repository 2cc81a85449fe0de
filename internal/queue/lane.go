package queue

import (
	"errors"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

func (l *readEnd) cursorAt() ring.Position { return ring.Position(l.cursor.Load()) }

// tailOf returns the position after a lane's last message.
func (v *View) tailOf(l *lane) ring.Position {
	for {
		link := tailLink(l.link.Load())
		if link == 0 || link.lane() >= len(v.lanes) { // The audit reports the second.
			return ring.Position(l.tail.Load())
		}
		if tail := ring.Position(v.lanes[link.lane()].tail.Load()); tailLink(l.link.Load()) == link {
			return tail + link.shift()
		}
	}
}

// unlink gives lane i its own tail again. Its writer is the caller, or dead.
func (a *Attachment) unlink(i int) {
	if l := &a.lanes[i]; l.link.Load() != 0 {
		l.tail.Store(uint64(a.tailOf(l)))
		shm.CrashPoint("broadcast.unlinking")
		l.link.Store(0)
	}
}

// backlogOf returns how many messages a lane holds: an estimate while either end is moving.
func (v *View) backlogOf(l *lane) int {
	cursor := l.cursorAt()
	return max(0, int(int32(v.tailOf(l).Count()-cursor.Count())))
}

// poolBytes estimates the pool bytes that the lane has.
func (l *lane) poolBytes() int64 { return max(0, l.charged.Load()-l.released.Load()) }

// A load is what a queue holds.
type load struct {
	messages int
	bytes    int64 // Of the lanes that have messages.
	busy     int   // Lanes that have messages.
}

func (v *View) loadOf(q int) (sum load) {
	for i := range v.busyLanesOf(q) {
		if n := v.backlogOf(&v.lanes[i]); n > 0 {
			sum.busy++
			sum.messages += n - min(n, v.lanes[i].purgedCount())
			sum.bytes += v.lanes[i].poolBytes()
		}
	}
	return sum
}

func (v *View) swapLane(i int, from, to laneState) bool {
	return v.directory[i].CompareAndSwap(uint64(from), uint64(to))
}

// head fills e with the first message of lane i, if it has one and its state is
// still the same as state. Anybody may call it, but the data lasts only while
// nobody else can consume the message.
func (v *View) head(i int, state laneState, e *Entry) (bool, error) {
	l := &v.lanes[i]
	for {
		cursor := l.cursorAt()
		found, err := v.loadAt(e, i, cursor)
		if !found && err == nil {
			return false, nil
		}
		// An empty lane can be freed, and its ring reused, while we read it.
		fence.Loads()
		if !v.laneState(i).same(state) {
			return false, nil
		}
		if l.cursorAt() != cursor {
			continue
		}
		if err != nil {
			return false, errs.Damagef("message %d of lane %d: %w", cursor.Count(), i, err)
		}
		e.state, e.orphan = state, 0
		return true, nil
	}
}

// ringAt returns the ring of lane i that contains offset, and the owner word by which the lane has it, or zeros.
func (v *View) ringAt(i int, offset uint32) (alloc.Block, blockOwner) {
	block, word := v.pool.Find(offset)
	if owner := v.ringOwner(i, block, blockOwner(word)); owner != 0 {
		return block, owner
	}
	return alloc.Block{}, 0
}

// ringOwner returns the owner word by which lane i has a block as a ring, alone or with others, or 0.
func (v *View) ringOwner(i int, block alloc.Block, owner blockOwner) blockOwner {
	for user := range v.usersOf(block, owner) {
		if user.kind() == ownedByRing && user.lane() == i {
			return user
		}
	}
	return 0
}

// checkCounts stops a reader from going round a damaged ring for ever.
func (v *View) checkCounts(i int) error {
	l := &v.lanes[i]
	before := l.cursorAt().Count()
	unseen := 1 + int32(min(l.prepared.chained.Load(), maxBatch)) // The tail may not count this many committed messages yet.
	tail := v.tailOf(l).Count()
	after := l.cursorAt().Count()
	if int32(tail-before) < -unseen || int(int32(tail-after)) > v.pool.Capacity()/ring.HeaderSize {
		return errs.Damagef("lane %d has had %d messages written and %d read", i, tail, after)
	}
	return nil
}

// takeLane gives the caller a lane to t's queue. It adopts an orphaned lane if there is one,
// so that short-lived senders do not use lanes up.
func (a *Attachment) takeLane(t target) (int, error) {
	if i := a.adoptLane(t); i != nobody {
		return i, nil
	}
	return a.newLane(t)
}

// newLane gives the caller an empty lane to t's queue.
func (a *Attachment) newLane(t target) (int, error) {
	if t.queue == a.remoteQueue() {
		for n := range min(RemoteLanes, len(a.lanes)) {
			if i := a.remoteLane(n); a.buildLane(i, t) {
				return i, nil
			}
		}
		return 0, errLanes
	}
	hint := a.control.freeLane.Load()
	for n := range a.lanes {
		if i := (int(hint) + n) % len(a.lanes); a.buildLane(i, t) {
			a.control.freeLane.CompareAndSwap(hint, uint32(i+1))
			return i, nil
		}
	}
	return 0, errLanes
}

func (a *Attachment) adoptLane(t target) int {
	flag := &a.queues[t.queue].hasOrphans
	if flag.Load() == 0 {
		return nobody
	}
	flag.Store(0)
	for i, s := range a.busyLanesOf(t.queue) {
		if s.phase() != laneOrphan {
			continue
		}
		if flag.Store(1); a.mayAdopt(i, t) && a.swapLane(i, s, s.become(laneLive, a.slot)) {
			shm.CrashPoint("lane.adopted")
			return i
		}
	}
	return nobody
}

// mayAdopt reports whether new messages for t may follow those in lane i, which feeds its queue.
func (v *View) mayAdopt(i int, t target) bool {
	l := &v.lanes[i]
	if l.front.Load() != 0 {
		return false
	}
	if _, owner := v.pool.Find(v.tailOf(l).Offset()); blockOwner(owner).kind() == ownedByMany {
		return false // Other queues would see whatever was added to a broadcast's ring.
	}
	return t.queue != v.remoteQueue() || msg.Addr(l.to.Load()) == t.addr && l.serial.Load() > v.control.inheritedSerials
}

// buildLane makes lane i the caller's, and leads it to t, if it is free.
func (a *Attachment) buildLane(i int, t target) bool {
	s := a.laneState(i)
	if s.phase() != laneFree {
		return false
	}
	raise(&a.control.lanesUsed, i+1)
	building := s.building(a.slot, t.queue)
	if !a.swapLane(i, s, building) {
		return false
	}
	shm.CrashPoint("lane.building")
	l := &a.lanes[i]
	a.rewind(i)
	l.to.Store(uint64(t.addr))
	l.counted.Store(a.tailOf(l).Count())
	l.charged.Store(l.released.Load())
	l.orderedRun.Store(0)
	l.front.Store(0)
	l.purgeTo.Store(0)
	l.deciding.Store(0)
	a.lanes[i].admitted.Store(a.tailOf(l).Count())
	if t.queue == a.remoteQueue() {
		l.stalled.Store(0)
		l.serial.Store(a.control.laneSerials.Add(2) | 1) // To the other node an even serial means none.
	}
	a.queues[t.queue].members.add(i)
	a.directory[i].Store(uint64(building.become(laneLive, a.slot)))
	shm.CrashPoint("lane.live")
	return true
}

// rewind points both ends of lane i at its stub, which stands in for a ring until it has
// one. The count of messages carries on.
func (a *Attachment) rewind(i int) {
	l := &a.lanes[i]
	start := uint64(a.stubAt(i, a.tailOf(l).Count()))
	l.stub[0].Store(0)
	l.cursor.Store(start)
	shm.CrashPoint("lane.rewinding")
	l.tail.Store(start)
}

// writerAt returns a Writer for lane i, which the caller has just taken.
func (a *Attachment) writerAt(i int) (ring.Writer, error) {
	tail := a.tailOf(&a.lanes[i])
	if tail == a.stubAt(i, tail.Count()) {
		return ring.NewWriter(a.mem, tail, 0, 0), nil
	}
	block, owner := a.ringAt(i, tail.Offset())
	if owner == 0 {
		return ring.Writer{}, errs.Damagef("the tail of lane %d is not in one of its rings", i)
	}
	return ring.NewWriter(a.mem, tail, block.Offset, block.Size), nil
}

// countSent brings the queue's total up to lane i's tail. Only its writer may.
func (a *Attachment) countSent(i int) {
	l, s := &a.lanes[i], a.laneState(i)
	count := a.tailOf(l).Count()
	if sent := count - l.counted.Swap(count); s.phase() == laneLive && s.queue() < len(a.queues) {
		a.queues[s.queue()].total.Add(uint64(sent))
	}
}

// dropLane gives up lane i, whose owner is the caller or a process that it is recovering.
func (a *Attachment) dropLane(i, owner int) {
	for {
		s := a.laneState(i)
		switch {
		case !s.owned() || s.owner() != owner:
			return
		case s.phase() == laneLive && s.queue() < len(a.queues):
			a.countSent(i)
			a.lanes[i].run.Store(0)
			shm.CrashPoint("lane.ended")
			if a.swapLane(i, s, s.become(laneOrphan, 0)) {
				shm.CrashPoint("lane.orphaned")
				if a.freeIfDrained(i); a.laneState(i).phase() == laneOrphan {
					a.queues[s.queue()].hasOrphans.Store(1)
				}
				return
			}
		case a.freeLane(i, s):
			return
		}
	}
}

// freeIfDrained frees lane i if it is an empty orphan. Anybody may.
func (a *Attachment) freeIfDrained(i int) {
	for {
		s := a.laneState(i)
		if s.phase() != laneOrphan || a.backlogOf(&a.lanes[i]) != 0 || a.freeLane(i, s) {
			return
		}
	}
}

// freeLane throws away lane i and all that it holds, unless its state is no
// longer s. Nobody may be writing the lane, and nobody reading it unless it is empty.
func (a *Attachment) freeLane(i int, s laneState) bool {
	freeing := s.become(laneFreeing, a.slot)
	if !a.swapLane(i, s, freeing) {
		return false
	}
	shm.CrashPoint("lane.freeing")
	var err error
	if s.phase() != laneBuilding {
		err = a.drain(i, freeing)
	}
	block, owner := a.ringAt(i, a.lanes[i].cursorAt().Offset())
	a.self.freeing.Add(1)
	a.rewind(i)
	shm.CrashPoint("lane.rewound")
	a.letGo(block, owner)
	if err != nil {
		a.collectGarbage(nobody, nil) // The lane is damaged, so its blocks must be found by their owner words.
	}
	a.self.freeing.Add(-1)
	a.directory[i].Store(uint64(freeing.become(laneFree, 0)))
	for hint := &a.control.freeLane; ; {
		if old := hint.Load(); old <= uint32(i) || hint.CompareAndSwap(old, uint32(i)) {
			break
		}
	}
	a.signal(&a.control.freed)
	return true
}

// drain discards lane i's messages, while its state is the same as s.
func (a *Attachment) drain(i int, s laneState) error {
	var e Entry
	for a.backlogOf(&a.lanes[i]) > 0 {
		found, err := a.head(i, s, &e)
		if err = errors.Join(err, a.checkCounts(i)); err != nil {
			return err
		}
		if !found && a.laneState(i).same(s) {
			return errs.Damagef("lane %d ends before its tail", i)
		} else if !found {
			return nil
		}
		a.discard(&e)
	}
	return nil
}
