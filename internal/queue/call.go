package queue

import (
	"context"
	"errors"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// A ReplyKeeper makes the caller's copy of a reply that is in the segment. One goroutine at a time calls
// a Program's keepers, though not always the one that made the call.
type ReplyKeeper func(*msg.Message) any

// Call sends a message and waits for the reply.
func (p *Program) Call(ctx context.Context, to msg.Addr, data []byte, opts msg.SendOptions) (*msg.Message, error) {
	reply, err := p.CallFor(ctx, to, data, &opts, cloneReply)
	m, _ := reply.(*msg.Message)
	return m, err
}

// CallFor is Call, but returns what keep makes of the reply.
func (p *Program) CallFor(ctx context.Context, to msg.Addr, data []byte, opts *msg.SendOptions, keep ReplyKeeper) (any, error) {
	var h outHeader
	if err := p.fillHeader(&h, len(data), opts); err != nil {
		return nil, err
	}
	if opts.Mode != 0 {
		return nil, errs.BadMode("a call is answered by its reply, so it takes no send mode")
	}
	if deadline, has := ctx.Deadline(); has {
		h.Deadline = clock.WallOf(deadline)
	}
	return p.call(ctx, to, &h, data, keep)
}

// Reply answers a call, or else sends to from. A reply to a caller
// that has gone is counted, and is no error.
func (p *Program) Reply(ctx context.Context, from msg.Addr, route *msg.Compact, data []byte, opts *msg.SendOptions) error {
	if _, isCall := route.Call(); !isCall {
		own := *opts
		own.Session = route.Rest().Session
		return p.Send(ctx, from, data, own)
	}
	var h outHeader
	err := p.fillReplyHeader(&h, route, len(data), opts)
	if err != nil {
		return err
	}
	if _, err = p.send(ctx, route.ReplyTo, &h, data); err != nil && errors.Is(err, errs.Stale) {
		p.a.count(CountLateReplies, 1)
		return nil
	}
	return err
}

func (p *Program) fillReplyHeader(h *outHeader, route *msg.Compact, size int, opts *msg.SendOptions) error {
	err := p.fillHeader(h, size, opts)
	if err == nil && opts.Mode != 0 {
		err = errs.BadMode("the reply to a call takes no send mode")
	}
	h.Call, _ = route.Call()
	return err
}

// CallOnward is Call for a message that may go to a node which is busy.
func (p *Program) CallOnward(ctx context.Context, to msg.Addr, data []byte) (*msg.Message, error) {
	reply, err := p.call(ctx, to, &outHeader{Outgoing: msg.Outgoing{From: p.addr, Onward: true}, size: len(data)}, data, cloneReply)
	m, _ := reply.(*msg.Message)
	return m, err
}

func cloneReply(m *msg.Message) any {
	own := *m
	own.Data = append([]byte{}, m.Data...)
	return &own
}

func (p *Program) call(ctx context.Context, to msg.Addr, h *outHeader, data []byte, keep ReplyKeeper) (any, error) {
	c, err := p.needCaller()
	if err != nil {
		return nil, err
	}
	k := c.begin(keep)
	h.Call, h.ReplyTo = k.id, c.addr
	t, err := p.send(ctx, to, h, data)
	if err == nil && t.queue == p.a.remoteQueue() {
		err = c.awaitRemote(ctx, k, t)
	} else if err == nil {
		err = c.await(ctx, k, t)
	}
	return c.finish(k, err)
}
