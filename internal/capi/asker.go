package capi

import (
	"cmp"
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// An asker is a sender that is blocked until a message comes with its call's number.
type asker struct {
	Addr    msg.Addr // The sender.
	call    uint64
	replyTo msg.Addr
}

// askerOf returns the sender that m's reader must answer, if there is one: that of a call,
// or one that waits for a response that the system will not make. quiet says that the
// reader has withheld that.
func askerOf(m *msg.Message, quiet bool) (asker, bool) {
	if m.ReplyTo == 0 || m.Type == 0 && m.Mode != 0 && !quiet {
		return asker{}, false
	}
	return asker{cmp.Or(m.Origin, m.From), m.Call, m.ReplyTo}, true
}

// sendComposed sends m, with its own type and sender, to a program. If w is not the zero
// asker, it goes to that instead. It brings no response.
func sendComposed(ctx context.Context, p *ldm.Program, to msg.Addr, w asker, m msg.Message) error {
	if err := p.Attachment().CheckSize(len(m.Data)); err != nil {
		return err
	}
	it := queue.Item{To: to, Data: m.Data, Header: msg.Outgoing{From: m.From, Exempt: m.IsResponse()}}
	it.Header.Envelope = msg.Envelope{Type: m.Type, Status: m.Status, Tags: m.Tags, To: m.To, Origin: m.Origin, Request: m.Request, Call: w.call}
	if m.Type == msg.TypeData {
		it.Header.Type = 0
	}
	if w.replyTo != 0 {
		it.To, it.Policy = w.replyTo, queue.SkipIfGone
	}
	_, err := p.SendItem(ctx, it)
	return err
}

// relayFor is Relay for output that its multiplexer has put together, whose first sender is w.
func relayFor(ctx context.Context, p *ldm.Program, w asker, m msg.Message) error {
	if !msg.ValidMode(m.Mode) || m.Request != msg.Write && !m.Request.IsControl() {
		return errs.BadMode("the output has a mode or request code that none has; pass on those that it came with")
	}
	m.Type, m.From, m.Call, m.ReplyTo = msg.TypeOutput, w.Addr, w.call, w.replyTo
	return p.Terminals.Relay(ctx, &m, m.Data)
}
