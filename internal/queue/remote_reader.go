package queue

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A RemoteReader is the node daemon's end of RemoteQueue. Unlike a Receiver it reads lane by
// lane, and consumes messages only once their node has them. A lane is parked, so that its
// sender wakes the daemon, except from a Load that finds messages until one that finds none.
//
// Await belongs to one goroutine. The other methods must not overlap each other.
type RemoteReader struct {
	a       *Attachment
	r       *reader
	behind  map[int]msg.Addr // Lanes that wait for an older run to the same address.
	alerts  uint32           // The queue's, when the lane that is being loaded was found to be free to go.
	posted  map[int]postedMark
	spinner spinner
}

// A RemoteHead identifies the messages at the head of one lane of RemoteQueue.
type RemoteHead struct {
	Lane   uint16 // Counted from the last, and below RemoteLanes.
	Serial uint64 // Rises with each use of a lane for another node.
	To     msg.Addr
	First  uint32 // The first message's number in the lane.
}

// RemoteReader returns the reader for a Program that OpenSystem has opened on RemoteQueue.
func (p *Program) RemoteReader() *RemoteReader {
	d := &RemoteReader{a: p.a, r: p.reader, behind: map[int]msg.Addr{}, posted: map[int]postedMark{}}
	for i := range p.a.lanesOf(p.queue) { // The last daemon may have left them in any mode.
		d.setMode(i, laneParked)
		d.r.queue.ready.add(i)
		d.assumePosted(i)
	}
	return d
}

// remoteLane turns a lane's index into its number between nodes, or back.
func (v *View) remoteLane(n int) int { return len(v.lanes) - 1 - n }

// To returns the address that a lane leads to. It cannot change while the lane has messages.
func (d *RemoteReader) To(lane uint16) msg.Addr {
	return msg.Addr(d.a.lanes[d.a.remoteLane(int(lane))].to.Load())
}

// Await waits until lanes may have messages, and appends their numbers to lanes.
func (d *RemoteReader) Await(ctx context.Context, lanes []uint16) ([]uint16, error) {
	a, q := d.a, d.r.queue
	if !d.spinner.spin(func() bool { return !q.ready.empty() }, nil) {
		if err := a.Await(ctx, 0, func() (bool, error) { return !q.ready.empty(), nil }, &q.arrived); err != nil {
			return lanes, err
		}
	}
	for word := range q.ready {
		if q.ready[word].Load() != 0 {
			a.lanesIn(d.r.q, word, q.ready[word].Swap(0), func(i int, _ laneState) bool {
				if n := a.remoteLane(i); n < RemoteLanes { // The audit reports any other.
					lanes = append(lanes, uint16(n))
				}
				return true
			})
		}
	}
	if a.Down() {
		return lanes, errs.SystemDown
	}
	return lanes, ctx.Err()
}

// setMode changes the mode of lane i, and reports whether it was another.
func (d *RemoteReader) setMode(i int, mode laneState) bool {
	for s := d.a.laneState(i); s.feeds(d.r.q) && s.mode() != mode; s = d.a.laneState(i) {
		if d.a.swapLane(i, s, s.withMode(mode)) {
			return true
		}
	}
	return false
}

// Load offers take a lane's first messages, until take declines one, which it may not do with the
// first. If Load finds none that may go, Await will give the lane again when there are.
func (d *RemoteReader) Load(lane uint16, take func(*msg.Message) bool) (h RemoteHead, found bool, err error) {
	a, i := d.a, d.a.remoteLane(int(lane))
	if a.AwaitThaw(context.Background()) != nil { // Await reports that the system has gone.
		return h, false, nil
	}
	if found, err = d.skipTooLarge(i); !found {
		return h, false, err
	}
	it := a.iterate(i) // Only we consume, so its messages stay where they are.
	h = RemoteHead{lane, a.lanes[i].serial.Load(), msg.Addr(a.lanes[i].to.Load()), it.count}
	if d.heldBack(i, h.To) {
		return h, false, nil
	} else if !d.inOrder(&it.Entry) {
		d.behind[i] = h.To
		d.stallBehind(h.To)
		return h, false, nil
	}
	delete(d.behind, i)
	d.r.queue.busy.add(i)
	d.setMode(i, laneWarm)
	shm.CrashPoint("export.loading")
	take(&it.Message)
	for most := d.mostFor(h.To); ; {
		if it.next(); it.err != nil {
			return h, false, errs.Damagef("lane %d: %w", i, it.err)
		} else if !it.found || d.r.queue.alerts.Load() != d.alerts || len(it.Data) > most || !d.inOrder(&it.Entry) || !take(&it.Message) {
			return h, true, nil
		}
	}
}

func (d *RemoteReader) inOrder(e *Entry) bool {
	return d.a.lanes[e.lane].front.Load() != 0 || d.r.inOrder(e) || d.r.firstInOrder(d.r.runOf(e)) == e.lane
}

// heldBack reports whether lane i has to wait, for a front lane to the same address or for a pause to end.
func (d *RemoteReader) heldBack(i int, to msg.Addr) bool {
	if d.alerts = d.r.queue.alerts.Load(); d.alerts == d.r.alertsSeen {
		return false
	} else if d.setMode(i, laneParked); d.r.queue.paused.Load() != 0 { // Its end makes every lane ready.
		return true
	} else if d.a.frontLane(d.r.q, 0) == nobody {
		d.r.alertsSeen = d.alerts
	} else if first := d.a.frontLane(d.r.q, to); first != nobody && first != i {
		d.behind[i] = to
		d.stallBehind(to)
		return true
	}
	return false
}

// mostFor returns the largest message that to's node is known to take.
func (d *RemoteReader) mostFor(to msg.Addr) int {
	if p := d.a.numbered[to.Node()]; p != nil && p.MaxMessage.Load() != 0 {
		return int(p.MaxMessage.Load())
	}
	return d.a.MaxMessage
}

// skipTooLarge fails lane i's first messages while its node could not take them, and reports
// whether one is left. If none is, it parks the lane.
func (d *RemoteReader) skipTooLarge(i int) (bool, error) {
	a := d.a
	for e := new(Entry); ; {
		found, err := d.r.peekLane(i, e)
		to := msg.Addr(a.lanes[i].to.Load())
		switch {
		case err != nil:
			return false, err
		case found && (!a.Remote(to) || a.numbered[to.Node()] == nil):
			return false, errs.Damagef("lane %d leads to %v, which is on no remote node", i, to)
		case found && len(e.Data) <= d.mostFor(to):
			return true, nil
		case found:
			a.count(CountUndeliverable, 1)
			a.Consume(e, int16(errs.TooLarge.Code))
			d.wakeWaiters(to)
		case !d.setMode(i, laneParked): // If it was not parked, look again: its sender may have woken nobody.
			a.freeIfDrained(i)
			a.retire(d.r.q, i)
			return false, nil
		}
	}
}

// Settle consumes the messages before number next in h's lane, which their node has taken.
func (d *RemoteReader) Settle(h RemoteHead, next uint32) (messages, bytes int, err error) {
	a, i := d.a, d.a.remoteLane(int(h.Lane))
	var e Entry
	found, err := d.r.peekLane(i, &e)
	for ; found && a.lanes[i].serial.Load() == h.Serial && int32(next-e.count) > 0; found, err = d.r.peekLane(i, &e) {
		messages, bytes = messages+1, bytes+len(e.Data)
		a.remove(&e)
	}
	if messages > 0 {
		shm.CrashPoint("export.settled")
		d.wakeWaiters(h.To)
	}
	return messages, bytes, err
}

// wakeWaiters wakes the senders, and the lanes, that wait for messages to an address to go.
func (d *RemoteReader) wakeWaiters(to msg.Addr) {
	q := d.r.queue
	d.a.signal(&q.room)
	for i, its := range d.behind {
		if its == to {
			delete(d.behind, i)
			q.ready.add(i)
			d.a.signal(&q.arrived)
		}
	}
}

// Stall records whether h's lane is stuck, and so not to count against other senders.
func (d *RemoteReader) Stall(h RemoteHead, stuck bool) {
	l := &d.a.lanes[d.a.remoteLane(int(h.Lane))]
	if !stuck {
		l.stalled.Store(0)
	} else if l.serial.Load() == h.Serial && l.stalled.Swap(1) == 0 {
		d.stallBehind(h.To)
		d.a.signal(&d.r.queue.room)
	}
}

// stallBehind counts the lanes that await their turn at an address as stuck, if any lane to it is.
func (d *RemoteReader) stallBehind(to msg.Addr) {
	a, stuck := d.a, false
	for i := range a.lanesOf(d.r.q) {
		stuck = stuck || a.lanes[i].stalled.Load() != 0 && msg.Addr(a.lanes[i].to.Load()) == to
	}
	for i, its := range d.behind {
		if stuck && its == to && a.lanes[i].stalled.Swap(1) == 0 {
			a.signal(&d.r.queue.room)
		}
	}
}
