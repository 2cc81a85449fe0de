package znode

import (
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/util/logging"
)

const (
	// maxBatch bounds the payload of a batch of several messages.
	maxBatch        = 256 << 10
	maxSpareBuffers = 16
)

// An inFlight is a batch of messages, from the head of one lane, on its way to another node. The payload is
// sent in pieces, with one piece unacknowledged at a time. Messages that are queued in the lane meanwhile make
// up the next batch.
//
// When a receipt is late, the sender only asks for another receipt. It resends the piece only once the node
// has said that the piece is missing, so a slow link is never given extra load.
type inFlight struct {
	remote.Batch
	to   *node
	link int // The link that the last frame took.
	have int // Bytes of the payload that the node is known to hold.

	// The try numbers of the last piece, and of the last frame of any kind. A receipt for a try outside that
	// range is out of date.
	since, until uint32

	charge     charge // The last piece's share of a window, until its receipt comes.
	pieceLink  int    // The link that the last piece took.
	pingBefore uint64 // The nonce of the last ping sent before that piece.
	queued     bool   // It is in to.waiting.
	stalled    bool   // The node has the whole payload, and waits for room in the destination queue.
	sent       time.Time
	timeout    time.Duration
}

// startBatch starts sending the lane's next batch, if the lane has messages.
func (d *daemon) startBatch(lane uint16) {
	var buffer []byte
	if last := len(d.spareBuffers) - 1; last >= 0 {
		buffer, d.spareBuffers = d.spareBuffers[last], d.spareBuffers[:last]
	}
	limit := min(maxBatch, d.carrier.MaxFrame()-dataHeaderSize)
	c, found, err := d.core.Load(lane, limit, buffer)
	if found && len(c.Payload) <= limit {
		// Nothing of a batch is delivered until all of it has arrived, so a slow link gets smaller batches.
		if limit = d.nodes[c.To.Node()].largestPiece(); len(c.Payload) > limit {
			c, found, err = d.core.Load(lane, limit, c.Payload)
		}
	}
	if err != nil {
		d.log.Error(fmt.Sprintf("messages for another node are stuck: %v", err), logging.Fault("node_messages_stuck", ""))
	}
	if !found {
		d.recycle(buffer)
		return
	}
	f := &inFlight{Batch: c, to: d.nodes[c.To.Node()]}
	d.inFlight[lane] = f
	f.enqueue(time.Now())
}

func (d *daemon) recycle(buffer []byte) {
	if buffer != nil && len(d.spareBuffers) < maxSpareBuffers && cap(buffer) <= 2*maxBatch {
		d.spareBuffers = append(d.spareBuffers, buffer)
	}
}

// restartBatches sends n's batches again from the start, because n has become reachable or has a new daemon.
func (d *daemon) restartBatches(n *node) {
	var lanes []uint16
	for lane, f := range d.inFlight {
		if f.to == n {
			lanes = append(lanes, lane)
			delete(d.inFlight, lane)
		}
	}
	n.waiting = nil
	for k := range n.windows {
		n.windows[k].outstanding = 0
	}
	for _, lane := range lanes {
		d.startBatch(lane)
	}
}

// enqueue puts the batch in line to send its next piece. The piece goes at once if a link is up and has room.
func (f *inFlight) enqueue(now time.Time) {
	n := f.to
	f.sent, f.timeout = now, minReceiptTimeout
	f.queued, n.waiting = true, append(n.waiting, f)
	if n.nextProvenLink(0) < 0 {
		n.d.core.Stall(&f.Batch, true)
	}
	n.dispatch(now)
}

// dispatch posts the next piece of each waiting batch, in order, for as long as a link has room.
func (n *node) dispatch(now time.Time) {
	for len(n.waiting) > 0 {
		f, wanted := n.waiting[0], 0
		if !f.stalled {
			wanted = min(len(f.Payload)-f.have, max(n.d.carrier.MaxFrame()-dataHeaderSize, 1))
		}
		link, size := n.chooseLink(wanted, now)
		if link < 0 {
			return
		}
		n.waiting = slices.Delete(n.waiting, 0, 1)
		w := &n.windows[link]
		f.queued, f.link, f.charge = false, link, w.charge(size, now)
		f.pieceLink, f.pingBefore = link, n.nonce
		f.sent, f.timeout = now, w.receiptTimeout()
		f.post(f.Payload[f.have:][:size])
		f.since = f.until
	}
}

// chooseLink returns the quickest proven link that has room, or -1, and how many of the wanted bytes fit.
func (n *node) chooseLink(wanted int, now time.Time) (link, size int) {
	link = -1
	for k := range n.windows {
		w := &n.windows[k]
		if fits, ok := w.room(wanted); ok && n.links[k].proven && (link < 0 || w.delay(now) < n.windows[link].delay(now)) {
			link, size = k, fits
		}
	}
	return link, size
}

// largestPiece returns the size of the largest piece that fits the window of a proven link.
func (n *node) largestPiece() int {
	size := minWindow
	for k := range n.windows {
		if n.links[k].proven {
			size = max(size, n.windows[k].size)
		}
	}
	return size - pieceCost
}

func (f *inFlight) post(piece []byte) {
	d := f.to.d
	d.core.Posting(&f.Batch)
	d.tries++
	f.until = d.tries
	data := f.to.frame(kindData, uint8(f.link))
	data.lane, data.try, data.serial, data.address = f.Lane, d.tries, f.Serial, f.To
	data.first, data.total, data.offset, data.piece = f.First, uint32(len(f.Payload)), uint32(f.have), piece
	d.scratch = data.appendTo(d.scratch[:0])
	_ = d.carrier.Post(f.to.Number(), f.link, d.scratch) // A failure is handled like any other lost frame.
}

// dropExpired starts the batch again without its first messages, if they have expired while their node is down.
func (f *inFlight) dropExpired() bool {
	n, d := f.to, f.to.d
	if !n.down || !d.core.DropExpired(&f.Batch) {
		return false
	}
	n.waiting = slices.DeleteFunc(n.waiting, func(other *inFlight) bool { return other == f })
	f.charge.refund()
	d.core.Stall(&f.Batch, false)
	f.startNext()
	return true
}

// startNext replaces the batch with its lane's next one.
func (f *inFlight) startNext() {
	d := f.to.d
	delete(d.inFlight, f.Lane)
	d.recycle(f.Payload)
	d.startBatch(f.Lane)
}

// checkTimeout asks again for a receipt that is late, over the next link.
func (f *inFlight) checkTimeout(now time.Time) {
	if now.Sub(f.sent) < f.timeout {
		return
	}
	f.to.d.core.Stall(&f.Batch, true)
	f.sent, f.timeout = now, max(f.timeout, min(2*f.timeout, maxReceiptTimeout))
	// If a later ping has been answered on the piece's link, the piece is no longer on that link, so give back
	// its share of the window. The node may never send a receipt, as when the batch is from a save that was
	// restored twice, and other lanes need the room.
	if f.to.links[f.pieceLink].nonce > f.pingBefore && f.charge.refund() {
		f.to.dispatch(now)
	}
	switch link := f.to.nextProvenLink(f.link + 1); {
	case f.queued:
	case f.charge.window == nil: // Any number of batches can be stalled, so their requests for receipts must fit the window too.
		f.enqueue(now)
	case link >= 0:
		f.link = link
		f.post(nil)
	}
}

func (f *inFlight) receive(receipt *frame, now time.Time) {
	n, d := f.to, f.to.d
	stalled := receipt.flags&flagStalled != 0
	delivered := !stalled && int32(receipt.next-f.First) > 0 // This counts whichever try the receipt answers.
	current := !f.queued && receipt.try-f.since <= f.until-f.since
	if receipt.serial != f.Serial || !delivered && !current {
		return
	}
	if f.queued {
		n.waiting = slices.DeleteFunc(n.waiting, func(other *inFlight) bool { return other == f })
	}
	f.stalled = stalled
	f.charge.release(receipt.try == f.since, now)
	n.dispatch(now)

	d.core.Stall(&f.Batch, stalled)
	if err := d.core.Settle(&f.Batch, receipt.next, int(receipt.link)); err != nil {
		d.log.Error(fmt.Sprintf("messages for node %d are stuck: %v", n.Number(), err),
			logging.Fault("node_messages_stuck", fmt.Sprint(n.Number())), "node", n.Number())
	}
	if receipt.flags&flagStale != 0 {
		d.forget(f.To)
	}
	switch {
	case stalled:
		f.sent, f.timeout = now, maxReceiptTimeout
	case delivered:
		f.startNext()
	default:
		f.have = min(int(receipt.have), len(f.Payload)-1)
		f.enqueue(now)
	}
}

// forget ends a stale address's subscriptions. It does so in the background, because that may wait for the
// table lock.
func (d *daemon) forget(subscriber msg.Addr) {
	if d.forgetting.CompareAndSwap(false, true) { // One at a time. An address that is skipped comes up again with its next refusal.
		d.background.Go(func() {
			defer d.forgetting.Store(false)
			d.system.ForgetSubscriber(subscriber)
		})
	}
}
