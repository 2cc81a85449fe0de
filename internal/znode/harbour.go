package znode

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/zcomrt/zcom/internal/ldm"
)

// A harbour takes one node's cargo, and answers each piece with a receipt.
type harbour struct {
	from *node

	mu      sync.Mutex
	berths  map[uint16]*berth // By lane.
	scratch []byte
}

// A berth holds a consignment that is not yet whole, or that waits for room.
type berth struct {
	ldm.Consignment
	total int

	abandon context.CancelFunc // Nil unless it waits.
	receipt frame              // The last that was given while it does.
}

func (h *harbour) receive(cargo *frame) {
	n := h.from
	if !n.mutual(cargo) {
		return // Pings will put that right, and it will come again.
	}
	if int(cargo.total) > max(n.d.core.MaxFreight(), maxBatch) {
		n.complain(fmt.Errorf("its freight of %d bytes is over our Max-Message", cargo.total))
		return
	}
	h.admit(cargo)
}

// admit takes a piece whose node may have been cold-started since it was checked.
func (h *harbour) admit(cargo *frame) {
	h.mu.Lock()
	defer h.mu.Unlock()
	b := h.berths[cargo.lane]
	switch {
	case b == nil:
	case cargo.serial < b.Serial:
		return
	case cargo.serial == b.Serial && b.abandon != nil:
		b.receipt.try, b.receipt.link = cargo.try, cargo.link
		h.answer(&b.receipt)
		return
	case cargo.serial == b.Serial && int32(cargo.first-b.First) < 0:
		return
	case cargo.serial != b.Serial || cargo.first != b.First || int(cargo.total) != b.total:
		h.vacate(cargo.lane)
	}
	if err := h.unload(cargo); err != nil {
		h.vacate(cargo.lane) // An old incarnation's serial would keep the new one's out.
		if !errors.Is(err, ldm.ErrOutdated) && !errors.Is(err, ldm.ErrSystemDown) {
			h.from.complain(err)
		}
	}
}

// unload adds a piece to what has come, and delivers that if it is whole.
func (h *harbour) unload(cargo *frame) error {
	n := h.from
	c := ldm.Consignment{Lane: cargo.lane, Serial: cargo.serial, To: cargo.address, First: cargo.first}
	receipt := n.frame(kindReceipt, cargo.link)
	receipt.lane, receipt.try, receipt.serial, receipt.knows = cargo.lane, cargo.try, cargo.serial, cargo.incarnation
	if freight := h.assemble(c, cargo); len(freight) == int(cargo.total) {
		c.Freight = freight
	} else {
		receipt.have = uint32(len(freight))
	}

	delivery, err := n.Unpack(cargo.incarnation, int(cargo.link), c)
	if err != nil {
		return err
	}
	done, err := delivery.Try()
	if err != nil {
		return err
	}
	describe(&receipt, delivery, done)
	if c.Freight != nil || delivery.Next != c.First {
		h.vacate(c.Lane)
	}
	if !done {
		ctx, abandon := context.WithCancel(n.d.ctx)
		b := &berth{Consignment: c, abandon: abandon, receipt: receipt}
		h.berths[c.Lane] = b
		n.d.background.Go(func() { h.finish(ctx, b, delivery) })
	}
	h.answer(&receipt)
	return nil
}

// assemble returns as much of the freight as has come.
func (h *harbour) assemble(c ldm.Consignment, cargo *frame) []byte {
	b := h.berths[c.Lane]
	switch {
	case len(cargo.piece) == int(cargo.total):
		return cargo.piece
	case b == nil && (cargo.offset != 0 || len(cargo.piece) == 0):
		return nil
	case b == nil:
		b = &berth{Consignment: c, total: int(cargo.total)}
		h.berths[c.Lane] = b
	}
	if int(cargo.offset) == len(b.Freight) {
		b.Freight = append(b.Freight, cargo.piece...)
	}
	return b.Freight
}

func (h *harbour) finish(ctx context.Context, b *berth, delivery *ldm.Delivery) {
	err := delivery.Finish(ctx)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.berths[b.Lane] != b {
		return
	}
	if h.vacate(b.Lane); err == nil { // Otherwise the node will ask, and send it again.
		describe(&b.receipt, delivery, true)
		h.answer(&b.receipt)
	}
}

func describe(receipt *frame, delivery *ldm.Delivery, done bool) {
	receipt.next, receipt.flags = delivery.Next, 0
	if !done {
		receipt.flags |= flagStalled
	}
	if delivery.Stale {
		receipt.flags |= flagStale
	}
}

func (h *harbour) answer(receipt *frame) {
	receipt.refused = h.from.Refused()
	h.scratch = receipt.appendTo(h.scratch[:0])
	_ = h.from.d.carrier.Answer(receipt.to, int(receipt.link), h.scratch) // The node will ask again.
}

func (h *harbour) vacate(lane uint16) {
	if b := h.berths[lane]; b != nil && b.abandon != nil {
		b.abandon()
	}
	delete(h.berths, lane)
}

// clear drops what an earlier incarnation had sent.
func (h *harbour) clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for lane := range h.berths {
		h.vacate(lane)
	}
}
