package queue

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// Send queues a message, waiting for room.
func (p *Program) Send(ctx context.Context, to msg.Addr, data []byte, opts msg.SendOptions) error {
	var h outHeader
	if err := p.fillHeader(&h, len(data), &opts); err != nil {
		return err
	}
	if opts.Mode == msg.ModeWait {
		_, err := p.call(ctx, to, &h, data, cloneReply)
		return err
	}
	_, err := p.send(ctx, to, &h, data)
	return p.a.sync(ctx, h.owed, err)
}

// SendPlain is Send with no options.
func (p *Program) SendPlain(ctx context.Context, to msg.Addr, data []byte) (err error) {
	if ctx.Err() != nil {
		return p.Send(ctx, to, data, msg.SendOptions{})
	}
	if w := p.writers.last.Load(); w != nil && w.to == to {
		w.Lock()
		if n := len(data); n < w.fastLimit && w.ring.Fits(n) && w.calm() {
			d := w.ring.Draft(n)
			if shm.Short(n) {
				shm.CopyShort(d.Body(n), data)
			} else {
				copy(d.Body(n), data)
			}
			d.Publish(w.mark, uint64(p.addr), n)
			shm.CrashPoint("send.plain")
			if w.writeAhead(n, aheadBytes); w.expressUnheard() == 0 {
				w.moveTail()
			} else {
				err = w.announce()
			}
			w.markSendersBehind()
			w.Unlock()
			return err
		}
		w.Unlock()
	}
	if sent, err := p.writers.put(to, &msg.Outgoing{From: p.addr}, data, nil); sent {
		return err
	}
	return p.Send(ctx, to, data, msg.SendOptions{})
}

// TrySend queues a message if there is room now.
func (p *Program) TrySend(to msg.Addr, data []byte, opts msg.SendOptions) error {
	var h outHeader
	if err := p.fillHeader(&h, len(data), &opts); err != nil {
		return err
	}
	if opts.Mode == msg.ModeWait {
		return errs.BadMode("TrySend never waits, so it cannot wait until the message is read; use Send")
	}
	if sent, err := p.writers.put(to, &h.Outgoing, data, nil); sent {
		return err
	}
	err := p.ifRoom(func() error { _, err := p.sendOnce(to, &h, data); return err })
	return p.a.trySync(h.owed, err)
}

// sendOnce makes one attempt, and returns the queue that took the message.
func (p *Program) sendOnce(to msg.Addr, h *outHeader, data []byte) (target, error) {
	if !p.a.IsDevice(to) && !p.a.IsTopic(to) { // A cached writer for each of those would be a waste.
		if t, err := p.writers.send(to, h, data); !errs.IsIndirect(err) {
			return t, err
		}
	}
	return p.sendRouted(to, h, data)
}

// sendRouted is sendOnce for an address that has no queue of its own.
func (p *Program) sendRouted(to msg.Addr, h *outHeader, data []byte) (target, error) {
	c := p.takeCommit(h.waiter)
	defer p.returnCommit(c)
	it := &c.single[0]
	it.To, it.Data = to, data
	it.Header = h.Outgoing
	if h.ReplyTo == 0 { // A call must learn its target.
		if done, err := c.putItems(c.single[:], nil); done {
			return target{}, err
		}
	}
	err := c.trySingle(h.patient)
	h.owed = c.receipt.Owed
	return c.receipt.target, err
}

func (p *Program) send(ctx context.Context, to msg.Addr, h *outHeader, data []byte) (t target, err error) {
	if ctx.Err() == nil {
		if sent, err := p.writers.put(to, &h.Outgoing, data, &t); sent {
			return t, err
		}
	}
	h.patient = true
	err = p.untilRoom(ctx, to, nil, func(w *Waiter) (err error) {
		h.waiter = w
		t, err = p.sendOnce(to, h, data)
		return err
	})
	return t, err
}
