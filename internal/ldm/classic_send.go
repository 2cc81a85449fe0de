package ldm

import (
	"cmp"
	"context"
	"errors"

	"github.com/zcomrt/zcom/tables"
)

// A C program can write a message's whole header, which is how HP's multiplexers work.

// Compose sends m, with its own type and sender, to a program. If w is not the zero
// Asker, it goes to that instead. It brings no response.
func (p *Program) Compose(ctx context.Context, to Addr, w Asker, m Message) error {
	if err := p.a.checkSize(len(m.Data)); err != nil {
		return err
	}
	l := letter{from: m.From, size: len(m.Data), exempt: m.Type == TypeResponse || m.Type == TypeCompletion}
	l.Envelope = Envelope{Type: m.Type, Status: m.Status, Tags: m.Tags, To: m.To, Origin: m.Origin, Request: m.Request, call: w.call}
	if l.Type == TypeData {
		l.Type = 0
	}
	if w.replyTo != 0 {
		to = w.replyTo
	}
	_, err := p.send(ctx, to, &l, m.Data)
	if w.replyTo != 0 && errors.Is(err, ErrStale) {
		p.a.count(countLateReplies, 1)
		p.a.keepMapped()
		return nil
	}
	return err
}

// RelayFor is Relay for output that its multiplexer has put together, whose first sender is w.
func (p *Program) RelayFor(ctx context.Context, w Asker, m Message) error {
	if !validMode(m.Mode) || m.Request != Write && !m.Request.control() {
		return errMode(errors.New("the output has a mode or request code that none has; pass on those that it came with"))
	}
	m.Type, m.From, m.call, m.replyTo = TypeOutput, w.Addr, w.call, w.replyTo
	return p.Relay(ctx, &m, m.Data)
}

// HandOver puts all that p has sent ahead of what another Program sends from now on.
func (p *Program) HandOver() { p.post.endRuns() }

// QuickSend is TrySend for a small, plain message to where the last went. In
// every other case it does nothing, and reports false.
func (p *Program) QuickSend(to tables.Addr, data []byte) (tried bool, err error) {
	b := p.post.last.Load()
	if b == nil || b.to.short() != newAddr(cmp.Or(to.Node, p.a.node), to.ZLU, uint32(to.ZCS)) {
		return false, nil
	}
	b.lock()
	if tried = b.clear(len(data)); tried {
		err = b.put(p.addr, data)
		b.nudge()
	}
	b.unlock()
	return tried, err
}
