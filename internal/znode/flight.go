package znode

import (
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/util/logging"
)

const (
	// maxBatch bounds the freight of a consignment of several messages.
	maxBatch  = 256 << 10
	keptHolds = 16
)

// A flight is the head of one lane on its way to a node. It has one piece out at a time, and
// what is sent meanwhile makes the next flight's batch.
//
// When a receipt is late it only asks for another. The piece is posted again once the node
// has said that it lacks it, so a slow link is never given more to do.
type flight struct {
	ldm.Consignment
	to   *node
	link int // That of the last frame.
	have int // Bytes of the freight that the node is known to hold.

	// The tries of the last piece, and of the last frame of any kind. A receipt for
	// a try outside that range says nothing new.
	since, until uint32

	out      charge // The last piece's, until it is answered for.
	route    int    // That piece's link,
	after    uint64 // and the nonce of the last ping before it.
	queued   bool   // It is in to.waiting.
	stalled  bool   // The node holds all of the freight, and waits for room in the queue.
	sent     time.Time
	patience time.Duration
}

// load starts the lane's next flight, if it has messages.
func (d *daemon) load(lane uint16) {
	var hold []byte
	if last := len(d.holds) - 1; last >= 0 {
		hold, d.holds = d.holds[last], d.holds[:last]
	}
	limit := min(maxBatch, d.carrier.MaxFrame()-cargoSize)
	c, found, err := d.core.Load(lane, limit, hold)
	if found && len(c.Freight) <= limit {
		// Nothing of a batch is delivered until all has come, so a slow link gets smaller ones.
		if limit = d.nodes[c.To.Node()].largestPiece(); len(c.Freight) > limit {
			c, found, err = d.core.Load(lane, limit, c.Freight)
		}
	}
	if err != nil {
		d.log.Error(fmt.Sprintf("messages for another node are stuck: %v", err), logging.Fault("node_messages_stuck", ""))
	}
	if !found {
		d.keep(hold)
		return
	}
	f := &flight{Consignment: c, to: d.nodes[c.To.Node()]}
	d.flights[lane] = f
	f.depart(time.Now())
}

func (d *daemon) keep(hold []byte) {
	if hold != nil && len(d.holds) < keptHolds && cap(hold) <= 2*maxBatch {
		d.holds = append(d.holds, hold)
	}
}

// relaunch starts n's flights afresh, since it can be reached again or its daemon is new.
func (d *daemon) relaunch(n *node) {
	var lanes []uint16
	for lane, f := range d.flights {
		if f.to == n {
			lanes = append(lanes, lane)
			delete(d.flights, lane)
		}
	}
	n.waiting = nil
	for k := range n.windows {
		n.windows[k].afloat = 0
	}
	for _, lane := range lanes {
		d.load(lane)
	}
}

// depart posts the next piece, or leaves that until there is a link, and room on it.
func (f *flight) depart(now time.Time) {
	n := f.to
	f.sent, f.patience = now, firstPatience
	f.queued, n.waiting = true, append(n.waiting, f)
	if n.pick(0) < 0 {
		n.d.core.Stall(&f.Consignment, true)
	}
	n.dispatch(now)
}

// dispatch posts the pieces of waiting flights, in turn, for as long as a link has room.
func (n *node) dispatch(now time.Time) {
	for len(n.waiting) > 0 {
		f, wanted := n.waiting[0], 0
		if !f.stalled {
			wanted = min(len(f.Freight)-f.have, max(n.d.carrier.MaxFrame()-cargoSize, 1))
		}
		link, size := n.choose(wanted, now)
		if link < 0 {
			return
		}
		n.waiting = slices.Delete(n.waiting, 0, 1)
		w := &n.windows[link]
		f.queued, f.link, f.out = false, link, w.charge(size, now)
		f.route, f.after = link, n.nonce
		f.sent, f.patience = now, w.patience()
		f.post(f.Freight[f.have:][:size])
		f.since = f.until
	}
}

// choose returns the quickest proven link that has room, or -1, and how many of the wanted bytes it takes.
func (n *node) choose(wanted int, now time.Time) (link, size int) {
	link = -1
	for k := range n.windows {
		w := &n.windows[k]
		if fits, ok := w.room(wanted); ok && n.links[k].proven && (link < 0 || w.delay(now) < n.windows[link].delay(now)) {
			link, size = k, fits
		}
	}
	return link, size
}

// largestPiece returns the most that any link takes at once.
func (n *node) largestPiece() int {
	size := minWindow
	for k := range n.windows {
		if n.links[k].proven {
			size = max(size, n.windows[k].size)
		}
	}
	return size - pieceCost
}

func (f *flight) post(piece []byte) {
	d := f.to.d
	d.tries++
	f.until = d.tries
	cargo := f.to.frame(kindCargo, uint8(f.link))
	cargo.lane, cargo.try, cargo.serial, cargo.address = f.Lane, d.tries, f.Serial, f.To
	cargo.first, cargo.total, cargo.offset, cargo.piece = f.First, uint32(len(f.Freight)), uint32(f.have), piece
	d.scratch = cargo.appendTo(d.scratch[:0])
	_ = d.carrier.Post(f.to.Number(), f.link, d.scratch) // A failure is one more way to lose it.
}

// review asks for a receipt that is late, by the next link.
func (f *flight) review(now time.Time) {
	if now.Sub(f.sent) < f.patience {
		return
	}
	f.to.d.core.Stall(&f.Consignment, true)
	f.sent, f.patience = now, max(f.patience, min(2*f.patience, lastPatience))
	// A later ping has come back, so the piece has left its link. The node may never answer
	// for it, as when it is from a save that was restored twice, and other lanes need the room.
	if f.to.links[f.route].nonce > f.after && f.out.refund() {
		f.to.dispatch(now)
	}
	switch link := f.to.pick(f.link + 1); {
	case f.queued:
	case f.out.window == nil: // Any number of flights can be stalled, so their questions need room too.
		f.depart(now)
	case link >= 0:
		f.link = link
		f.post(nil)
	}
}

func (f *flight) receive(receipt *frame, now time.Time) {
	n, d := f.to, f.to.d
	stalled := receipt.flags&flagStalled != 0
	landed := !stalled && int32(receipt.next-f.First) > 0 // That is news whichever try it answers.
	current := !f.queued && receipt.try-f.since <= f.until-f.since
	if receipt.serial != f.Serial || !landed && !current {
		return
	}
	if f.queued {
		n.waiting = slices.DeleteFunc(n.waiting, func(other *flight) bool { return other == f })
	}
	f.stalled = stalled
	f.out.release(receipt.try == f.since, now)
	n.dispatch(now)

	d.core.Stall(&f.Consignment, stalled)
	if err := d.core.Settle(&f.Consignment, receipt.next, int(receipt.link)); err != nil {
		d.log.Error(fmt.Sprintf("messages for node %d are stuck: %v", n.Number(), err),
			logging.Fault("node_messages_stuck", fmt.Sprint(n.Number())), "node", n.Number())
	}
	if receipt.flags&flagStale != 0 {
		d.forget(f.To)
	}
	switch {
	case stalled:
		f.sent, f.patience = now, lastPatience
	case landed:
		delete(d.flights, f.Lane)
		d.keep(f.Freight)
		d.load(f.Lane)
	default:
		f.have = min(int(receipt.have), len(f.Freight)-1)
		f.depart(now)
	}
}

// forget ends a stale address's subscriptions. That can wait for the table lock.
func (d *daemon) forget(subscriber ldm.Addr) {
	if d.forgetting.CompareAndSwap(false, true) { // Another's turn comes with its next refusal.
		d.background.Go(func() {
			defer d.forgetting.Store(false)
			d.core.Forget(subscriber)
		})
	}
}
