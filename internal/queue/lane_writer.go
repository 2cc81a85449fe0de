package queue

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A limit above this can never be reached, so senders do not count against it.
const unreachable = math.MaxUint32 / ring.HeaderSize

// A laneWriter is the writing end of a lane: all of one sender's messages to one address go
// through it. It takes a lane when it first needs one, and may lose it again whenever the
// lane is empty. Its methods need its lock.
type laneWriter struct {
	biasedLock
	// What put needs.
	fastLimit int       // A Sender's messages shorter than this need check only the epoch and the ring's room.
	credit    int       // Messages that may be sent before the next refresh, while the queue's epoch is unchanged.
	mark      ring.Mark // The ring mark of a plain message in this run. With 0, put may not be used.
	epoch     uint64
	queue     *queueHeader
	readers   *line // The queue's.
	lane      *lane
	state     *atomic.Uint64 // The lane's.
	unfenced  bool           // A commit needs no fence: barriers reach this process, and no limit needs an exact tail.
	ring      ring.Writer

	a         *Attachment
	to        msg.Addr
	target    target // Where the address led when the lane was taken.
	index     int    // The lane's.
	peer      *Peer  // The target's node, if that is remote. Then there is no credit: each message is checked.
	run       uint32 // The low half of this run's sequence number, or 0 between runs.
	lastLap   time.Duration
	busyPairs int // Pairs of other busy lanes, when the queue was last measured.
	pacer
	burst     burst
	stream    shm.Stream
	rover     alloc.Rover
	staged    staged
	batch     batch
	uncharged int64 // Pool bytes of what has been sealed, and not committed.

	parent    *cachedWriter // For a Sender, its Program's writer to the same address,
	behind    atomic.Bool   // and whether the parent has sent since this writer has.
	laneID    atomic.Int32  // index+1 while there is a lane, for the janitor.
	large     atomic.Bool   // Its ring is worth giving back when idle.
	idleAt    uint32        // The tail's count when the janitor last looked. Only the janitor uses it.
	suspended bool          // It has met HNHIGH, and waits for HNLOW.
	closed    bool
	detached  bool // The segment is out of reach.
}

// needsWakeup returns 0 if the commit just made needs no announcement: the lane is hot, and the epoch
// unchanged. There is no fence, so its loads may overtake the commit. Whoever changes either word
// then runs a barrier, and so sees the commit; see reader.park and Attachment.Stop.
func (w *laneWriter) needsWakeup() uint64 {
	return (w.state.Load()&laneModes ^ uint64(laneHot)) | (w.queue.epoch.Load() ^ w.epoch)
}

// canPut reports whether a plain message of n bytes can go straight into the ring.
func (w *laneWriter) canPut(n int) bool {
	return w.mark != 0 && w.credit > 0 && n <= w.a.maxPut && w.queue.epoch.Load() == w.epoch && w.ring.Fits(n)
}

// put sends a message that canPut has allowed.
func (w *laneWriter) put(from msg.Addr, data []byte) error {
	w.ring.Prefetch()
	n := len(data)
	d := w.ring.Draft(n)
	if shm.Short(n) {
		shm.CopyShort(d.Body(n), data)
	} else {
		copy(d.Body(n), data)
	}
	d.Publish(w.mark, uint64(from), n)
	w.credit--
	shm.CrashPoint("send.put")
	return w.announce()
}

// announce is called after a commit. It moves the tail and wakes the reader if need be.
func (w *laneWriter) announce() error {
	if w.unfenced && w.needsWakeup() == 0 {
		shm.StoreRelease(&w.lane.tail, uint64(w.ring.Tail()))
		return nil
	}
	w.lane.tail.Store(uint64(w.ring.Tail())) // Also the fence; pairs with reader.park.
	shm.CrashPoint("send.counted")
	if laneState(w.state.Load()).mode() == laneParked {
		if q, word := w.queue, uint(w.index)%laneGroups/64; q.busy[word].Load()&q.ready[word].Load()&(1<<(uint(w.index)%64)) == 0 {
			q.markWritten(w.index)
		}
		shm.CrashPoint("send.ready")
		if w.queue.arrived.awaited() || w.readers.span() != 0 { // The tests save two calls, while the reader is not running.
			w.a.wakeReader(w.target.queue)
		}
	}
	if w.queue.epoch.Load() != w.epoch {
		return w.a.confirmRunning()
	}
	return nil
}

// send sends one message, or says why it cannot just now.
func (w *laneWriter) send(h *outHeader, data []byte) error {
	if h.Envelope == (msg.Envelope{}) && w.canPut(len(data)) {
		return w.put(h.From, data)
	}
	body, err := w.stage(h)
	if err != nil {
		return err
	}
	w.fill(body, data)
	return w.commit(len(data))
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
		// If the queue has a limit, only one sender at a time has credit. Raising the epoch cancels the others'.
		q := w.queue
		w.epoch = q.epoch.Load()
		limit := q.limit.Load()
		if limit <= unreachable {
			w.epoch = q.epoch.Add(1)
			limit = q.limit.Load()
		}
		// Whoever changes the route from now on will find our lane, or change the epoch.
		if again, _ := a.route(w.to); again != t || laneState(w.state.Load()).phase() != laneLive {
			continue
		}
		w.syncOrder()
		w.credit = math.MaxInt
		if w.peer != nil {
			w.credit = 0
		} else if limit <= unreachable {
			w.credit = int(limit) - w.measureLoad().messages
		}
		w.chooseFencing()
		return nil
	}
}

// chooseFencing leaves out the fence after each commit once the writer is busy, unless a
// limit needs its tail to be exact.
func (w *laneWriter) chooseFencing() {
	w.unfenced = w.credit > unreachable && (w.biased.Load() || w.ring.Size() > smallRing && shm.Enrolled())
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
	w.laneID.Store(int32(i + 1))
	a.mu.Lock()
	a.writers[w] = struct{}{}
	a.mu.Unlock()
	w.noteRing()
	return nil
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
	a.dropLane(w.index, a.slot)
	w.lane, w.peer, w.run, w.mark, w.credit, w.fastLimit = nil, nil, 0, 0, 0, 0
	w.giveUpTurn()
	w.laneID.Store(0)
	w.large.Store(false)
	a.mu.Lock()
	delete(a.writers, w)
	a.mu.Unlock()
}

// endRun puts what has been sent ahead of every run that starts later.
func (w *laneWriter) endRun() {
	if w.run != 0 {
		w.run, w.mark, w.fastLimit = 0, 0, 0
		w.lane.run.Store(0)
	}
}
