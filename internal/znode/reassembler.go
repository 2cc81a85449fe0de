package znode

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
)

// A reassembler puts one node's data frames together into batches, and delivers the batches. It answers each
// piece with a receipt.
type reassembler struct {
	from *node

	mu       sync.Mutex
	partials map[uint16]*partial // By lane.
	scratch  []byte
}

// A partial is a batch that is not yet delivered: either some pieces are missing, or it waits for room in its
// queue.
type partial struct {
	remote.Batch
	total int

	cancelWait context.CancelFunc // Nil unless the batch waits for room.
	receipt    frame              // The last receipt sent during that wait.
}

func (r *reassembler) receive(data *frame) {
	n := r.from
	if !n.incarnationsMatch(data) {
		return // Pings will bring the two nodes into agreement, and the piece will be sent again.
	}
	if int(data.total) > max(n.d.core.MaxPayload(), maxBatch) {
		n.warnBadFrame(fmt.Errorf("its freight of %d bytes is over our Max-Message", data.total))
		return
	}
	r.accept(data)
}

// accept takes a piece. The sending node may have been cold-started since receive checked its incarnation.
func (r *reassembler) accept(data *frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.partials[data.lane]
	switch {
	case p == nil:
	case data.serial < p.Serial:
		return
	case data.serial == p.Serial && p.cancelWait != nil:
		p.receipt.try, p.receipt.link = data.try, data.link
		r.answer(&p.receipt)
		return
	case data.serial == p.Serial && int32(data.first-p.First) < 0:
		return
	case data.serial != p.Serial || data.first != p.First || int(data.total) != p.total:
		r.discard(data.lane)
	}
	if err := r.addPiece(data); err != nil {
		r.discard(data.lane) // Otherwise an old incarnation's higher serial would make the new one's pieces look out of date.
		if !errors.Is(err, remote.ErrOutdated) && !errors.Is(err, errs.SystemDown) {
			r.from.warnBadFrame(err)
		}
	}
}

// addPiece adds a piece to its batch, delivers the batch if it is now whole, and sends a receipt.
func (r *reassembler) addPiece(data *frame) error {
	n := r.from
	c := remote.Batch{RemoteHead: queue.RemoteHead{Lane: data.lane, Serial: data.serial, To: data.address, First: data.first}}
	receipt := n.frame(kindReceipt, data.link)
	receipt.lane, receipt.try, receipt.serial, receipt.knows = data.lane, data.try, data.serial, data.incarnation
	if freight := r.assemble(c, data); len(freight) == int(data.total) {
		c.Payload = freight
	} else {
		receipt.have = uint32(len(freight))
	}

	delivery, err := n.Unpack(data.incarnation, int(data.link), c)
	if err != nil {
		return err
	}
	done, err := delivery.Try()
	if err != nil {
		return err
	}
	fillReceipt(&receipt, delivery, done)
	if c.Payload != nil || delivery.Next != c.First {
		r.discard(c.Lane)
	}
	if !done {
		ctx, cancelWait := context.WithCancel(n.d.ctx)
		p := &partial{Batch: c, cancelWait: cancelWait, receipt: receipt}
		r.partials[c.Lane] = p
		n.d.background.Go(func() { r.finish(ctx, p, delivery) })
	}
	r.answer(&receipt)
	return nil
}

// assemble returns as much of the payload as has arrived.
func (r *reassembler) assemble(c remote.Batch, data *frame) []byte {
	p := r.partials[c.Lane]
	switch {
	case len(data.piece) == int(data.total):
		return data.piece
	case p == nil && (data.offset != 0 || len(data.piece) == 0):
		return nil
	case p == nil:
		p = &partial{Batch: c, total: int(data.total)}
		r.partials[c.Lane] = p
	}
	if int(data.offset) == len(p.Payload) {
		p.Payload = append(p.Payload, data.piece...)
	}
	return p.Payload
}

// finish waits for room to deliver the rest of a stalled batch, and then sends the final receipt.
func (r *reassembler) finish(ctx context.Context, p *partial, delivery *remote.Delivery) {
	err := delivery.Finish(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.partials[p.Lane] != p {
		return
	}
	if r.discard(p.Lane); err == nil { // After an error the node will ask for a receipt, and send the batch again.
		fillReceipt(&p.receipt, delivery, true)
		r.answer(&p.receipt)
	}
}

func fillReceipt(receipt *frame, delivery *remote.Delivery, done bool) {
	receipt.next, receipt.flags = delivery.Next, 0
	if !done {
		receipt.flags |= flagStalled
	}
	if delivery.Stale {
		receipt.flags |= flagStale
	}
}

func (r *reassembler) answer(receipt *frame) {
	receipt.refused = r.from.Refused()
	r.scratch = receipt.appendTo(r.scratch[:0])
	_ = r.from.d.carrier.Answer(receipt.to, int(receipt.link), r.scratch) // The node will ask again.
}

func (r *reassembler) discard(lane uint16) {
	if p := r.partials[lane]; p != nil && p.cancelWait != nil {
		p.cancelWait()
	}
	delete(r.partials, lane)
}

// clear drops the partial batches of the node's earlier incarnation.
func (r *reassembler) clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for lane := range r.partials {
		r.discard(lane)
	}
}
