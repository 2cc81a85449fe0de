package zcom

import (
	"context"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Program is an open queue, and the address that its messages come from.
// It is safe for any number of goroutines.
type Program struct {
	core   *ldm.Program
	copier copier
}

// Addr returns the Program's address.
func (p *Program) Addr() Addr { return Addr{p.core.Addr()} }

// Name returns the name that it was opened with.
func (p *Program) Name() string { return p.core.Name() }

// Send queues a copy of data at to, waiting while there is no room. That may be a
// program's queue, a topic or a terminal.
func (p *Program) Send(ctx context.Context, to Addr, data []byte, opts ...SendOption) error {
	return p.core.Send(ctx, to.word, data, merge(opts))
}

// TrySend is Send, but returns [ErrFull] rather than wait.
func (p *Program) TrySend(to Addr, data []byte, opts ...SendOption) error {
	return p.core.TrySend(to.word, data, merge(opts))
}

// Read waits for the next message, consumes it, and returns the caller's own copy.
func (p *Program) Read(ctx context.Context) (m *Message, err error) {
	err = p.core.Read(ctx, func(in *msg.Message) { m = p.copier.copy(in) })
	return m, err
}

// TryRead is Read, but returns [ErrEmpty] rather than wait.
func (p *Program) TryRead() (m *Message, err error) {
	err = p.core.TryRead(func(in *msg.Message) { m = p.copier.copy(in) })
	return m, err
}

// Peek is Read, but leaves the message queued.
func (p *Program) Peek(ctx context.Context) (m *Message, err error) {
	if err := p.core.Peek(ctx, func(in *msg.Message) { m = p.copier.copy(in) }); err != nil {
		return nil, err
	}
	return m, nil
}

// TryPeek is Peek, but returns [ErrEmpty] rather than wait.
func (p *Program) TryPeek() (m *Message, err error) {
	if err := p.core.TryPeek(func(in *msg.Message) { m = p.copier.copy(in) }); err != nil {
		return nil, err
	}
	return m, nil
}

// Call sends data and waits for the [Program.Reply]. Any number of calls may be
// open at once, and their replies never mix with the Program's own queue.
//
// A call to a named queue outlasts its server: the successor answers it, unless
// the dead server had consumed it, as Read does and Next does not. It fails with
// [ErrStale] if the queue is deleted first. If ctx ends, the outcome is unknown.
func (p *Program) Call(ctx context.Context, to Addr, data []byte, opts ...SendOption) (*Message, error) {
	reply, err := p.core.Call(ctx, to.word, data, merge(opts))
	if err != nil {
		return nil, err
	}
	m := new(Message)
	m.fill(reply, reply.Data)
	return m, nil
}

var errNoQuestion = errs.Invalid.New("there is no message to reply to; give Reply one that was read")

// Reply answers a call, or sends to any other message's From. A reply to a call
// that was cancelled, or whose caller has gone, is counted and dropped. So, on a
// port that does not keep output, is one to a terminal whose caller has gone.
func (p *Program) Reply(ctx context.Context, to *Message, data []byte, opts ...SendOption) error {
	if to == nil {
		return errNoQuestion
	}
	return p.core.Reply(ctx, to.From.word, to.route, data, merge(opts))
}

// Move takes the first message off the queue and queues it, unchanged, at another,
// waiting for room there. It is in order with all else that this Program sends
// there. Data in a pool buffer, as all of over 4 KiB is, is not copied. If the
// process dies meanwhile, the message is on exactly one of the two queues. With
// no message it returns [ErrEmpty].
//
// A call can be moved and then answered. It fails if the queue that it was sent
// to is deleted, or if it is thrown away unread.
func (p *Program) Move(ctx context.Context, to Addr) error { return p.core.Move(ctx, to.word) }

// Stat describes the Program's queue.
func (p *Program) Stat() (QueueStat, error) {
	stat, err := p.core.Stat()
	return QueueStat(stat), err
}

// SetLimit changes the queue's [Limit]. Lowering it discards nothing, and 0
// shuts the queue to new messages.
func (p *Program) SetLimit(n int) error { return p.core.SetLimit(n) }

// SetTimer queues a message of [TypeTimer] every period, from a millisecond up;
// 0 stops that. A tick is skipped, and counted, when ten messages are waiting.
// The timer stays with a named queue, and runs while somebody has that open.
func (p *Program) SetTimer(period time.Duration) error { return p.core.SetTimer(period) }

// Map diverts all that is sent to the Program's address to another, which may
// itself be mapped, though not in a loop. It throws the backlog away. The mapping
// stays with a named queue until Unmap or Delete.
func (p *Program) Map(to Addr) error { return p.core.Map(to.word) }

// Unmap ends the diversion.
func (p *Program) Unmap() error { return p.core.Unmap() }

// Fd returns a file descriptor that poll, select and epoll find readable while
// the queue has a message. Take messages with TryRead or TryNext until they
// return [ErrEmpty]. Do not read or close the descriptor: Close does that.
func (p *Program) Fd() (int, error) { return p.core.Descriptor() }

// Close closes the Program, its Senders and its Receivers. A named queue stays,
// and goes on taking messages. A loan that is open may still be being written, so
// it keeps its memory until its Sender's Commit, Abort or Close, or the System's
// Close. Closing again does nothing.
func (p *Program) Close() error {
	p.core.Close()
	return nil
}

// Delete closes the Program and removes its queue, with any backlog. Its address
// goes stale. It fails with [ErrBusy] while the queue has other shared readers.
func (p *Program) Delete() error { return p.core.Delete() }

// Select waits until one of programs, which are all of one System, has a message,
// and returns that Program. The message stays queued: take it with TryRead or
// TryNext. If one of the programs is closed, that is returned, with [ErrClosed].
func Select(ctx context.Context, programs ...*Program) (*Program, error) {
	cores := make([]*queue.Program, len(programs))
	for i, p := range programs {
		cores[i] = p.core.Program
	}
	i, err := queue.Select(ctx, cores)
	if i < 0 {
		return nil, err
	}
	return programs[i], err
}
