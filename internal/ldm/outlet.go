package ldm

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A limit above this can never be reached, so senders do not count against it.
const unreachable = math.MaxUint32 / ring.HeaderSize

// An outlet is the writing end of a lane: all of one sender's messages to one
// address go through it. It takes a lane when it first needs one, and may lose
// it again whenever the lane is empty. Its methods need its gate.
type outlet struct {
	gate
	// What put needs.
	express  int       // A Sender's shorter messages need only check the epoch and the room.
	credit   int       // Messages that may be sent while the queue's epoch is epoch.
	mark     ring.Mark // Of a plain message in this run; 0 keeps put out.
	epoch    uint64
	queue    *queue
	lane     *lane
	state    *atomic.Uint64 // The lane's.
	unfenced bool           // Barriers reach this process, and no limit needs an exact tail.
	w        ring.Writer

	a      *Attachment
	to     Addr
	target target // Where to led when the lane was taken.
	index  int    // The lane's.
	peer   *peer  // The target's node, if that is remote. Then there is no credit: each message is checked.
	run    uint32 // The low half of this run's ticket, or 0 between runs.
	bytes  int64  // Pool bytes that may be taken without weighing the backlog again.
	lapped time.Duration
	crowd  int // Pairs of other busy lanes, when the queue was last weighed.
	pacer
	stream    shm.Stream
	rover     alloc.Rover
	staged    staged
	batch     batch
	uncharged int64 // Pool bytes of what has been sealed, and not committed.

	elder     *box         // For a Sender, its Program's outlet to the same address,
	behind    atomic.Bool  // and whether that has sent since this one has.
	laneID    atomic.Int32 // index+1 while there is a lane, for the janitor.
	large     atomic.Bool  // Its ring is worth giving back when idle.
	idleAt    uint32       // The tail's count when the janitor last looked. Its own.
	suspended bool         // It has met HNHIGH, and waits for HNLOW.
	closed    bool
	detached  bool // The segment is out of reach.
}

// unheard returns 0 if the commit just made needs no announcement, given
// unfenced. Its loads may overtake that commit. Whoever changes what they see
// then runs a barrier, and so sees the commit: reader.park, Attachment.Stop.
func (o *outlet) unheard() uint64 {
	return (o.state.Load()&laneModes ^ uint64(laneHot)) | (o.queue.epoch.Load() ^ o.epoch)
}

// clear reports whether a plain message of n bytes can go straight into the ring.
func (o *outlet) clear(n int) bool {
	return o.mark != 0 && o.credit > 0 && n <= o.a.maxPut && o.queue.epoch.Load() == o.epoch && o.w.Fits(n)
}

// put sends a message for which the way is clear.
func (o *outlet) put(from Addr, data []byte) error {
	o.w.Prefetch()
	n := len(data)
	d := o.w.Draft(n)
	if shm.Short(n) {
		shm.CopyShort(d.Body(n), data)
	} else {
		copy(d.Body(n), data)
	}
	d.Publish(o.mark, uint64(from), n)
	o.credit--
	shm.CrashPoint("send.put")
	return o.announce()
}

// announce follows a commit: it moves the tail and wakes the reader if need be.
func (o *outlet) announce() error {
	if o.unfenced && o.unheard() == 0 {
		shm.StoreRelease(&o.lane.tail, uint64(o.w.Tail()))
		return nil
	}
	o.lane.tail.Store(uint64(o.w.Tail())) // Also the fence; pairs with reader.park.
	shm.CrashPoint("send.counted")
	if laneState(o.state.Load()).mode() == laneParked {
		o.queue.ready.add(o.index)
		shm.CrashPoint("send.ready")
		o.a.signal(&o.queue.arrived)
	}
	if o.queue.epoch.Load() != o.epoch {
		return o.a.running()
	}
	return nil
}

// send sends one message, or says why it cannot just now.
func (o *outlet) send(l *letter, data []byte) error {
	if l.Envelope == (Envelope{}) && o.clear(len(data)) {
		return o.put(l.from, data)
	}
	body, err := o.stage(l)
	if err != nil {
		return err
	}
	o.fill(body, data)
	return o.commit(len(data))
}

// fill copies data to where the staged message has room for it.
func (o *outlet) fill(body, data []byte) {
	if o.staged.block.Size != 0 {
		o.stream.Copy(body, data)
	} else {
		copy(body, data)
	}
}

// refresh checks all that the epoch stands for, and sets credit.
func (o *outlet) refresh() error {
	a := o.a
	o.express, o.credit, o.bytes = 0, 0, 0
	for {
		t, err := a.route(o.to)
		if o.lane != nil && (t != o.target || laneState(o.state.Load()).phase() != laneLive) {
			o.release()
		}
		if err != nil {
			return err
		}
		if o.lane == nil {
			if err := o.acquire(t); err != nil {
				return err
			}
		}
		// Under a limit only one sender at a time has credit: we void the others'.
		q := o.queue
		o.epoch = q.epoch.Load()
		limit := q.limit.Load()
		if limit <= unreachable {
			o.epoch = q.epoch.Add(1)
			limit = q.limit.Load()
		}
		// Whoever changes the route from now on will find our lane, or change the epoch.
		if again, _ := a.route(o.to); again != t || laneState(o.state.Load()).phase() != laneLive {
			continue
		}
		o.fallIn()
		o.credit = math.MaxInt
		if o.peer != nil {
			o.credit = 0
		} else if limit <= unreachable {
			o.credit = int(limit) - o.weigh().messages
		}
		o.considerFences()
		return nil
	}
}

// considerFences does without them once the outlet is busy, unless a limit
// needs its tail to be exact.
func (o *outlet) considerFences() {
	o.unfenced = o.credit > unreachable && (o.biased.Load() || o.w.Size() > smallRing && shm.Enrolled())
}

// weigh returns the queue's load, and notes a new peak and how crowded it is.
func (o *outlet) weigh() load {
	var sum load
	if o.peer == nil {
		sum = o.a.loadOf(o.target.queue)
	} else {
		sum = o.a.loadFor(o.target.addr)
	}
	raise(&o.queue.peak, sum.messages)
	o.crowd = min(max(sum.busy-1, 0)/2, maxCrowd)
	return sum
}

func (o *outlet) acquire(t target) error {
	i, err := o.a.takeLane(t)
	if err != nil {
		return err
	}
	return o.occupy(i, t)
}

// occupy follows the taking of lane i.
func (o *outlet) occupy(i int, t target) (err error) {
	a := o.a
	if o.w, err = a.writerAt(i); err != nil {
		a.dropLane(i, a.slot)
		return err
	}
	o.target, o.index, o.queue, o.lane, o.state = t, i, &a.queues[t.queue], &a.lanes[i], &a.directory[i]
	if t.queue == a.remoteQueue() {
		o.peer = a.numbered[t.addr.Node()]
	}
	o.laneID.Store(int32(i + 1))
	a.mu.Lock()
	a.outlets[o] = struct{}{}
	a.mu.Unlock()
	o.noteRing()
	return nil
}

// noteRing tells the janitor of a large ring, or of a lane to another node: nothing
// would condemn that when its queue had gone.
func (o *outlet) noteRing() {
	if large := o.w.Size() > smallRing || o.peer != nil; o.large.Swap(large) != large && large {
		o.a.janitor.nudge()
	}
}

// release gives up the lane, if there is one. What is queued in it stays.
func (o *outlet) release() {
	if o.lane == nil || o.detached {
		return
	}
	o.abort()
	a := o.a
	a.dropLane(o.index, a.slot)
	o.lane, o.peer, o.run, o.mark, o.credit, o.express = nil, nil, 0, 0, 0, 0
	o.laneID.Store(0)
	o.large.Store(false)
	a.mu.Lock()
	delete(a.outlets, o)
	a.mu.Unlock()
}

// endRun puts what has been sent ahead of every run that starts later.
func (o *outlet) endRun() {
	if o.run != 0 {
		o.run, o.mark, o.express = 0, 0, 0
		o.lane.run.Store(0)
	}
}
