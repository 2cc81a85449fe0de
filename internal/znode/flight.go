package znode

import (
	"fmt"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/logging"
)

const (
	// maxBatch bounds the freight of a consignment of several messages.
	maxBatch = 256 << 10
	// maxAfloat bounds the bytes on their way to one node, and so what the broker holds for
	// it. It is below what would make a Post wait, which would hold up the other nodes.
	maxAfloat = 768 << 10

	firstPatience = 400 * time.Millisecond
	lastPatience  = 2 * time.Second
	keptHolds     = 16
)

// A flight is the head of one lane on its way to a node. It has one piece out at a time, and
// what is sent meanwhile makes the next flight's batch.
//
// When a receipt is late it only asks for another. The piece is posted again once the node
// has said that it lacks it, so a slow link is never given more to do.
type flight struct {
	ldm.Consignment
	to   *node
	link int
	have int // Bytes of the freight that the node is known to hold.

	since    uint32 // The try of the last piece. Receipts for earlier ones say nothing new.
	afloat   int    // That piece's size, until it is answered for.
	queued   bool   // It is in to.waiting.
	sent     time.Time
	patience time.Duration
}

// load starts the lane's next flight, if it has messages.
func (d *daemon) load(lane uint16) {
	var hold []byte
	if last := len(d.holds) - 1; last >= 0 {
		hold, d.holds = d.holds[last], d.holds[:last]
	}
	c, found, err := d.core.Load(lane, min(maxBatch, d.carrier.MaxFrame()-cargoSize), hold)
	if err != nil {
		d.log.Error(fmt.Sprintf("messages for another node are stuck: %v", err), logging.Fault("node_messages_stuck", ""))
	}
	if !found {
		d.keep(hold)
		return
	}
	f := &flight{Consignment: c, to: d.nodes[c.To.Node()], link: int(lane), since: d.tries}
	d.flights[lane] = f
	f.depart(time.Now())
}

func (d *daemon) keep(hold []byte) {
	if hold != nil && len(d.holds) < keptHolds && cap(hold) <= 2*maxBatch {
		d.holds = append(d.holds, hold)
	}
}

// relaunch starts n's flights afresh, since a link has come up or its daemon is new.
func (d *daemon) relaunch(n *node) {
	var lanes []uint16
	for lane, f := range d.flights {
		if f.to == n {
			lanes = append(lanes, lane)
			delete(d.flights, lane)
		}
	}
	n.afloat, n.waiting = 0, nil
	for _, lane := range lanes {
		d.load(lane)
	}
}

// depart posts the next piece, or leaves that until there is a link, and room on it.
func (f *flight) depart(now time.Time) {
	n, d := f.to, f.to.d
	f.sent, f.patience = now, firstPatience
	link := n.pick(f.link)
	size := min(len(f.Freight)-f.have, max(d.carrier.MaxFrame()-cargoSize, 1))
	switch {
	case link < 0:
		d.core.Stall(&f.Consignment, true)
	case n.afloat+size > maxAfloat:
		f.queued, n.waiting = true, append(n.waiting, f)
	default:
		f.link, f.afloat, n.afloat = link, size, n.afloat+size
		f.post(f.Freight[f.have:][:size])
		f.since = d.tries
	}
}

func (f *flight) post(piece []byte) {
	d := f.to.d
	d.tries++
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
	f.sent, f.patience = now, min(2*f.patience, lastPatience)
	if link := f.to.pick(f.link + 1); link >= 0 && !f.queued {
		f.link = link
		f.post(nil)
	}
}

func (f *flight) receive(receipt *frame, now time.Time) {
	n, d := f.to, f.to.d
	stalled := receipt.flags&flagStalled != 0
	landed := !stalled && int32(receipt.next-f.First) > 0 // That is news whichever try it answers.
	if f.queued || receipt.serial != f.Serial || !landed && receipt.try-f.since > d.tries-f.since {
		return
	}
	n.afloat, f.afloat = n.afloat-f.afloat, 0
	for len(n.waiting) > 0 && n.afloat+maxBatch <= maxAfloat { // They go before f's next.
		next := n.waiting[0]
		n.waiting, next.queued = n.waiting[1:], false
		next.depart(now)
	}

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
