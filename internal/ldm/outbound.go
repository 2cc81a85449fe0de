package ldm

import (
	"context"
	"fmt"

	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// This is the daemon's end of HRDATAQ. A lane is parked, so that its sender rings, but
// from a Load that finds messages until one that finds none. Await belongs to one
// goroutine; Load, Settle and Stall must not overlap each other.

// Await waits until lanes may have messages, and appends their numbers to lanes.
func (d *Daemon) Await(ctx context.Context, lanes []uint16) ([]uint16, error) {
	a, q := d.a, &d.a.queues[d.p.queue]
	for !d.spin.spin(func() bool { return !q.ready.empty() }, nil) {
		arrived, stir := a.listen(&q.arrived), a.listen(&d.p.stir)
		if !q.ready.empty() {
			break
		}
		if err := d.ended(ctx); err != nil {
			return lanes, err
		}
		if a.sleep(ctx, 0, arrived, stir); !q.ready.empty() {
			break
		}
	}
	for word := range q.ready {
		if q.ready[word].Load() != 0 {
			a.lanesIn(d.p.queue, word, q.ready[word].Swap(0), func(i int, _ laneState) bool {
				if n := len(a.lanes) - 1 - i; n < remoteLanes { // The audit reports any other.
					lanes = append(lanes, uint16(n))
				}
				return true
			})
		}
	}
	return lanes, d.ended(ctx)
}

func (d *Daemon) ended(ctx context.Context) error {
	if d.a.down() {
		return ErrSystemDown
	}
	return ctx.Err()
}

func (d *Daemon) laneIndex(lane uint16) int { return len(d.a.lanes) - 1 - int(lane) }

// setMode changes the mode of a lane of HRDATAQ, and reports whether it was another.
func (v *view) setMode(i int, mode laneState) bool {
	for s := v.laneState(i); s.feeds(v.remoteQueue()) && s.mode() != mode; s = v.laneState(i) {
		if v.swapLane(i, s, s.withMode(mode)) {
			return true
		}
	}
	return false
}

// Load copies a lane's first messages to freight: up to limit bytes, or one message of any
// size. If it finds none that may go, Await will give the lane again when there are.
func (d *Daemon) Load(lane uint16, limit int, freight []byte) (c Consignment, found bool, err error) {
	a, i := d.a, d.laneIndex(lane)
	l := &a.lanes[i]
	if a.awaitThaw(context.Background()) != nil { // Await reports that the system has gone.
		return c, false, nil
	}
	var e entry
	if found, err = d.head(i, &e); !found {
		return c, false, err
	}
	c = Consignment{Lane: lane, Serial: l.serial.Load(), To: Addr(l.to.Load()), First: e.count, Freight: freight[:0]}
	if !d.inTurn(i, e.record.Mark.Run()) {
		d.behind[i] = c.To
		d.stallBehind(c.To)
		return c, false, nil
	}
	delete(d.behind, i)
	a.setMode(i, laneWarm)
	shm.CrashPoint("export.loading")
	// Only we consume, so what follows the first message stays where it is.
	for most := d.mostFor(c.To); ; {
		c.Freight = a.appendFreight(c.Freight, &e.Message)
		if found, err = ring.Read(a.mem, e.record.Next, &e.record); found {
			err = a.unpack(&e)
		}
		if err != nil {
			return c, false, damaged(fmt.Errorf("lane %d: %w", i, err))
		}
		if !found || len(e.Data) > most || len(c.Freight)+freightHeader+freightEnvelope+len(e.Data) > limit || !d.inTurn(i, e.record.Mark.Run()) {
			return c, true, nil
		}
	}
}

// mostFor returns the largest message that to's node is known to take.
func (d *Daemon) mostFor(to Addr) int {
	if p := d.a.numbered[to.Node()]; p != nil && p.maxMessage.Load() != 0 {
		return int(p.maxMessage.Load())
	}
	return d.a.maxMessage
}

// head fills e with lane i's first message that its node can take, or parks the lane.
func (d *Daemon) head(i int, e *entry) (bool, error) {
	a := d.a
	for {
		found, err := d.p.reader.peekLane(i, e)
		to := Addr(a.lanes[i].to.Load())
		switch {
		case err != nil:
			return false, err
		case found && (!a.remote(to) || a.numbered[to.Node()] == nil):
			return false, damaged(fmt.Errorf("lane %d leads to %v, which is on no remote node", i, to))
		case found && len(e.Data) <= d.mostFor(to):
			return true, nil
		case found:
			a.count(countUndeliverable, 1)
			a.consume(e, int16(ErrTooLarge.Code))
			d.relieve(to)
		case !a.setMode(i, laneParked): // Otherwise its sender may not have rung.
			a.freeIfSpent(i)
			return false, nil
		}
	}
}

// inTurn reports whether a run of lane i may begin: see reader.admit. Order counts only
// among the lanes to one address.
func (d *Daemon) inTurn(i int, run uint32) bool {
	a, r, l := d.a, d.p.reader, &d.a.lanes[i]
	if l.admitted.Load() == run {
		return true
	}
	own, latest := l.ticketOf(run), r.queue.tickets.Load()
	var other entry
	for k := range a.lanesOf(r.q) {
		if k == i || a.lanes[k].to.Load() != l.to.Load() {
			continue
		}
		// A damaged lane is reported when it is loaded.
		if found, _ := r.peekLane(k, &other); found && r.ticket(&other) < own && r.ended(&other, own, latest) {
			return false
		}
	}
	l.admitted.Store(run)
	return true
}

// Settle consumes the messages before number next in c's lane, which their node has taken by link.
func (d *Daemon) Settle(c *Consignment, next uint32, link int) error {
	a, i := d.a, d.laneIndex(c.Lane)
	var e entry
	messages, bytes := 0, 0
	found, err := d.p.reader.peekLane(i, &e)
	for ; found && a.lanes[i].serial.Load() == c.Serial && int32(next-e.count) > 0; found, err = d.p.reader.peekLane(i, &e) {
		messages, bytes = messages+1, bytes+len(e.Data)
		a.finish(&e)
	}
	if messages > 0 {
		shm.CrashPoint("export.settled")
		a.numbered[c.To.Node()].countTraffic(link, false, messages, bytes)
		d.relieve(c.To)
	}
	return err
}

// relieve wakes those who wait for messages to an address to go.
func (d *Daemon) relieve(to Addr) {
	q := &d.a.queues[d.p.queue]
	d.a.signal(&q.room)
	for i, its := range d.behind {
		if its == to {
			delete(d.behind, i)
			q.ready.add(i)
			d.a.signal(&q.arrived)
		}
	}
}

// Stall records whether c's lane is stuck, and so not to count against other senders.
func (d *Daemon) Stall(c *Consignment, stuck bool) {
	l := &d.a.lanes[d.laneIndex(c.Lane)]
	if !stuck {
		l.stalled.Store(0)
	} else if l.serial.Load() == c.Serial && l.stalled.Swap(1) == 0 {
		d.stallBehind(c.To)
		d.a.signal(&d.a.queues[d.p.queue].room)
	}
}

// stallBehind counts the lanes that await their turn at an address as stuck, if any to it is.
func (d *Daemon) stallBehind(to Addr) {
	a, stuck := d.a, false
	for i := range a.lanesOf(d.p.queue) {
		stuck = stuck || a.lanes[i].stalled.Load() != 0 && Addr(a.lanes[i].to.Load()) == to
	}
	for i, its := range d.behind {
		if stuck && its == to && a.lanes[i].stalled.Swap(1) == 0 {
			a.signal(&a.queues[d.p.queue].room)
		}
	}
}
