package queue

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A limit above this can never be reached, so senders do not count against it.
const unreachable = math.MaxUint32 / ring.HeaderSize

// A laneWriter is the writing end of a lane: all of one sender's messages to one address go
// through it. It takes a lane when it first needs one, and may lose it again whenever the
// lane is empty. Its methods need its lock.
type laneWriter struct {
	biased.Mutex
	// What put needs.
	fastLimit int            // Messages shorter than this may go by express. It is negated while a loan is open that was made so.
	alarm     *atomic.Uint64 // Express is allowed only while this word equals quiet.
	quiet     uint64
	lent      int       // One more than the size of a loan that lies in the next record, or 0.
	credit    int       // Messages that may be sent before the next refresh, while the queue's epoch is unchanged.
	mark      ring.Mark // The ring mark of a message in this run whose record has no envelope. With 0, put may not be used.
	epoch     uint64
	expires   int64 // When the first of the messages that it has yet to announce expires, or 0.
	queue     *queueHeader
	readers   *line // The queue's.
	lane      *lane
	state     *atomic.Uint64 // The lane's.
	unfenced  bool           // A commit needs no fence: barriers reach this process, and no limit needs an exact tail.
	implied   bool           // Its messages' envelope takes no room: it is empty, or the lane's preset.
	flags     uint8          // flagPreset if it is that.
	mirrors   []*mirror      // The other lanes that read its ring.
	ring      ring.Writer

	envelope *msg.Envelope // That of all its messages, if it is a Sender's.
	cast     *broadcast    // The broadcast that it leads, or nil.
	leader   *laneWriter   // For a mirror, the broadcast's first writer.

	a          *Attachment
	to         msg.Addr
	target     target     // Where the address led when the lane was taken.
	index      int        // The lane's.
	durability Durability // The target's. Unless it is 0, every message is staged.
	owed       SyncRound  // What the sender of its last commit must wait for, or 0.
	peer       *Peer      // The target's node, if that is remote. Then there is no credit: each message is checked.
	run        uint32     // The low half of this run's sequence number, or 0 between runs.
	lastLap    time.Duration
	readerSeen ring.Position // Where the slowest reader was when the writer last looked for room in this ring, or 0.
	busyPairs  int           // Pairs of other busy lanes, when the queue was last measured.
	pacer
	burst     burst
	stream    shm.Stream
	rover     alloc.Rover
	staged    staged
	batch     batch
	uncharged int64 // Pool bytes of what has been sealed, and not committed.

	senders   map[*Sender]*lane // For a Program, its Senders to the same address, and the lanes of those that broadcast.
	parent    *cachedWriter     // For a Sender, its Program's writer to the same address,
	behind    atomic.Bool       // and whether the parent has sent since this writer has.
	laneID    atomic.Int32      // index+1 while there is a lane, for the janitor.
	large     atomic.Bool       // Its ring is worth giving back when idle.
	idleAt    uint64            // The lane and its count at the janitor's last check, or 0. Only the janitor uses it.
	suspended bool              // It has met HNHIGH, and waits for HNLOW.
	closed    bool
	detached  bool // The segment is out of reach.
}

// send sends one message, or says why it cannot just now.
func (w *laneWriter) send(h *outHeader, data []byte) error {
	if envelope := w.envelopeSize(&h.Envelope); h.spare() == 0 && w.canPut(envelope, len(data)) {
		return w.put(&h.Outgoing, envelope, data)
	}
	body, err := w.stage(h)
	if err != nil {
		return err
	}
	w.fill(body, data)
	err = w.commit(len(data))
	h.owed = w.owed
	w.allowExpress()
	return err
}

// fill copies data to where the staged message has room for it.
func (w *laneWriter) fill(body, data []byte) {
	if w.staged.block.Size != 0 {
		w.stream.Copy(body, data)
	} else {
		copy(body, data)
	}
}

// refresh resolves the address again, takes a lane if there is none, and sets credit. It is needed only
// when credit runs out or the queue's epoch changes, since whatever else could affect the three raises the epoch.
func (w *laneWriter) refresh() error {
	a := w.a
	w.fastLimit, w.credit = 0, 0
	for {
		t, err := a.route(w.to)
		if w.lane != nil && (t != w.target || laneState(w.state.Load()).phase() != laneLive) {
			w.release()
		}
		if err != nil {
			return err
		}
		if w.lane == nil {
			if err := w.acquire(t); err != nil {
				return err
			}
		}
		if w.takeCredit() {
			w.syncOrder()
			w.chooseFencing()
			return nil
		}
	}
}

// takeCredit notes the queue's epoch, and how many messages it has room for. It reports
// false if the writer's address no longer leads to its lane.
func (w *laneWriter) takeCredit() bool {
	// If the queue has a limit, only one sender at a time has credit. Raising the epoch cancels the others'.
	q := w.queue
	w.epoch, w.credit = q.epoch.Load(), 0
	limit := q.limit.Load()
	if limit <= unreachable {
		w.epoch = w.a.raiseEpoch(q)
		limit = q.limit.Load()
	}
	// Whoever changes the route from now on will find our lane, or change the epoch.
	if again, _ := w.a.route(w.to); again != w.target || laneState(w.state.Load()).phase() != laneLive {
		return false
	}
	if w.durability = w.a.durabilityOf(w.target.queue); w.durability != 0 {
		w.mark = 0
	}
	if w.peer == nil && limit > unreachable {
		w.credit = math.MaxInt
	} else if w.peer == nil {
		w.credit = int(limit) - w.measureLoad().messages
	}
	return true
}

// chooseFencing leaves out the fence after each commit once the writer is busy, unless a
// limit needs its tail to be exact.
func (w *laneWriter) chooseFencing() {
	w.unfenced = w.credit > unreachable && w.durability == 0 && (w.Biased() || w.ring.Size() > smallRing && shm.Enrolled())
}

// measureLoad returns the queue's load, and notes any new peak and the number of other busy lanes.
func (w *laneWriter) measureLoad() load {
	var sum load
	if w.peer == nil {
		sum = w.a.loadOf(w.target.queue)
	} else {
		sum = w.a.remoteLoad(w.target.addr)
	}
	raise(&w.queue.peak, sum.messages)
	w.busyPairs = min(max(sum.busy-1, 0)/2, maxBusyPairs)
	return sum
}

func (w *laneWriter) acquire(t target) error {
	i, err := w.a.takeLane(t)
	if err != nil {
		return err
	}
	return w.useLane(i, t)
}

// useLane points the writer at lane i, which it has just taken.
func (w *laneWriter) useLane(i int, t target) (err error) {
	a := w.a
	if w.ring, err = a.writerAt(i); err != nil {
		a.dropLane(i, a.slot)
		return err
	}
	w.target, w.index, w.queue, w.lane, w.state = t, i, &a.queues[t.queue], &a.lanes[i], &a.directory[i]
	w.readers = &a.lines[readerLine(t.queue)]
	if t.queue == a.remoteQueue() {
		w.peer = a.numbered[t.addr.Node()]
	}
	w.readerSeen = 0
	w.choosePreset()
	w.laneID.Store(int32(i + 1))
	a.mu.Lock()
	a.writers[w] = struct{}{}
	a.mu.Unlock()
	w.noteRing()
	return nil
}

// choosePreset states a Sender's envelope once, in the lane that it has just taken, unless
// that has messages which need another.
func (w *laneWriter) choosePreset() {
	w.implied, w.flags = false, 0
	if w.envelope == nil || w.peer != nil || w.envelope.Size() > len(preset{}) {
		return
	}
	var own preset
	if w.envelope.Encode(own[:]); w.a.backlogOf(w.lane) == 0 {
		w.lane.preset = own
	}
	switch own {
	case preset{}:
		w.implied = true
	case w.lane.preset:
		w.implied, w.flags = true, flagPreset
	}
}

// noteRing has the janitor watch the lane if it has a large ring, which is worth giving back when idle. A
// lane to another node is watched too, since nothing else would free it when its queue had gone.
func (w *laneWriter) noteRing() {
	if large := w.ring.Size() > smallRing || w.peer != nil; w.large.Swap(large) != large && large {
		w.a.janitor.wake()
	}
}

// release gives up the lane, if there is one. What is queued in it stays.
func (w *laneWriter) release() {
	if w.lane == nil || w.detached {
		return
	}
	w.abort()
	a := w.a
	w.endBroadcast()
	a.dropLane(w.index, a.slot)
	w.lane, w.peer, w.run, w.mark, w.credit, w.fastLimit = nil, nil, 0, 0, 0, 0
	w.durability, w.owed = 0, 0
	w.giveUpTurn()
	w.laneID.Store(0)
	w.large.Store(false)
	a.mu.Lock()
	delete(a.writers, w)
	a.mu.Unlock()
}

// startRun gives the writer a run if it has none. A broadcast's records are read by several
// queues, so its run takes a number that is new to all of them.
func (w *laneWriter) startRun() {
	for w.run == 0 {
		w.endBroadcastRuns()
		var seq uint64
		for its := range w.lanes {
			seq = max(seq, its.queue.lastRun.Add(1))
		}
		for its := range w.lanes {
			for last := its.queue.lastRun.Load(); last < seq && !its.queue.lastRun.CompareAndSwap(last, seq); {
				last = its.queue.lastRun.Load()
			}
			shm.StoreRelease(&its.lane.runSeq, seq)
			its.run = uint32(seq)
			its.lane.run.Store(its.run)
			shm.CrashPoint("send.ticketed")
			its.queue.busy.add(its.index) // If we die before announce, later runs find this one, unless a reader has just retired the lane.
		}
		if w.durability != 0 { // An inventory under way may have missed the end of an earlier run, and so must not have this one.
			w.a.passInventory()
		}
	}
	if w.durability == 0 {
		w.mark = ring.NewMark(w.flags, w.run)
	}
}

// endRun puts what has been sent ahead of every run that starts later.
func (w *laneWriter) endRun() {
	for its := range w.lanes {
		if its.run != 0 {
			its.run, its.mark, its.fastLimit = 0, 0, 0
			its.lane.run.Store(0)
		}
	}
}
