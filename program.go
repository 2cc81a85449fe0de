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
	core      *ldm.Program
	queue     *queue.Program // The same as core.Program, one load nearer.
	copier    copier
	keepReply queue.ReplyKeeper
}

func newProgram(core *ldm.Program) *Program {
	var replies copier
	return &Program{core: core, queue: core.Program, keepReply: func(m *msg.Message) any { return replies.copy(m) }}
}

// Addr returns the Program's address.
func (p *Program) Addr() Addr { return Addr{p.core.Addr()} }

// Name returns the name that the Program was opened with.
func (p *Program) Name() string { return p.core.Name() }

// Send queues a copy of data at the address to, which may be a program's queue, a topic or
// a terminal. It waits while there is no room.
func (p *Program) Send(ctx context.Context, to Addr, data []byte, opts ...SendOption) error {
	if len(opts) == 0 {
		return p.queue.SendPlain(ctx, to.word, data)
	}
	return p.core.Send(ctx, to.word, data, merge(opts))
}

// TrySend is Send, but returns [ErrFull] rather than wait.
func (p *Program) TrySend(to Addr, data []byte, opts ...SendOption) error {
	return p.core.TrySend(to.word, data, merge(opts))
}

// Read waits for the next message, consumes it, and returns the caller's own copy.
func (p *Program) Read(ctx context.Context) (m *Message, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	} else if from, data, taken := p.queue.TakePlain(); taken {
		m = p.copier.copyPlain(from, data)
		p.queue.EndPlain()
		return m, nil
	}
	err = p.core.Read(ctx, func(in *msg.Message) { m = p.copier.copy(in) })
	return m, err
}

// ReadInto is Read, but fills m, and reuses the memory of its Data if that is large enough.
// So a loop that keeps one Message allocates nothing. If it fails, m is unchanged.
func (p *Program) ReadInto(ctx context.Context, m *Message) error {
	if m == nil {
		return errNowhereToRead
	}
	if err := ctx.Err(); err != nil {
		return err
	} else if from, data, taken := p.queue.TakePlain(); taken {
		m.fillPlain(from, append(m.Data[:0], data...))
		p.queue.EndPlain()
		return nil
	}
	return p.core.Read(ctx, func(in *msg.Message) { m.fill(in, append(m.Data[:0], in.Data...)) })
}

var errNowhereToRead = errs.Invalid.New("there is no Message to read into; give ReadInto a pointer to one")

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
// A call to a named queue outlasts its server: the next server answers it, unless the dead
// one had already consumed it. Read consumes a message at once, while [Receiver.Next] does
// not. Call fails with [ErrStale] if the queue is deleted first. If ctx ends, the server
// may or may not handle the message.
func (p *Program) Call(ctx context.Context, to Addr, data []byte, opts ...SendOption) (*Message, error) {
	reply, err := p.queue.CallFor(ctx, to.word, data, optionsOf(opts), p.keepReply)
	m, _ := reply.(*Message)
	return m, err
}

var errNoQuestion = errs.Invalid.New("there is no message to reply to; give Reply one that was read")

// Reply answers a call. For any other message it sends data to the message's From. A reply
// to a call that was cancelled, or whose caller has gone, is counted and dropped. So is a
// reply to a terminal whose connection has since ended, unless its port keeps output; see
// [PortConfig].
func (p *Program) Reply(ctx context.Context, to *Message, data []byte, opts ...SendOption) error {
	if to == nil {
		return errNoQuestion
	}
	return p.queue.Reply(ctx, to.From.word, &to.route, data, optionsOf(opts))
}

// Move takes the first message off the Program's queue and queues it, unchanged, at the
// address to, waiting for room there. The message keeps its order among all else that this
// Program sends there. Data that is in a pool buffer, as any over 4 KiB is, is not copied, unless
// that buffer is in the room which backlogs must leave.
// If the process dies meanwhile, the message is on exactly one of the two queues. If the
// queue is empty, Move returns [ErrEmpty].
//
// A call can be moved and then answered. The call fails if the queue that it was first
// sent to is deleted, or if it is thrown away unread.
func (p *Program) Move(ctx context.Context, to Addr) error { return p.core.Move(ctx, to.word) }

// Flush waits until all that the Program and its Senders have sent to durable queues and to archived topics is on disk,
// and with it all that others have, every acknowledgement, and every change to the tables. It waits for the monitor if that is away. If ctx
// ends first, the error matches [ErrNotSynced]. On a system with no data folder it does nothing.
func (p *Program) Flush(ctx context.Context) error { return p.core.Flush(ctx) }

// Stat describes the Program's queue.
func (p *Program) Stat() (QueueStat, error) {
	stat, err := p.core.Stat()
	return QueueStat(stat), err
}

// SetLimit changes the queue's [Limit]. Lowering it discards nothing, and 0
// shuts the queue to new messages.
func (p *Program) SetLimit(n int) error { return p.core.Settled(p.core.SetLimit(n)) }

// SetTimer queues a message of [TypeTimer] every period, which must be a millisecond or
// more. A period of 0 stops the timer. A tick is skipped, and counted, when ten messages
// are waiting. The timer stays with a named queue, and runs while any process has the
// queue open.
func (p *Program) SetTimer(period time.Duration) error {
	return p.core.Settled(p.core.SetTimer(period))
}

// Map diverts all that is sent to the Program's address to another, which may
// itself be mapped, though not in a loop. It throws the backlog away. The mapping
// stays with a named queue until Unmap or Delete.
func (p *Program) Map(to Addr) error { return p.core.Settled(p.core.Map(to.word)) }

// Unmap undoes [Program.Map].
func (p *Program) Unmap() error { return p.core.Settled(p.core.Unmap()) }

// Fd returns a file descriptor that poll, select and epoll find readable while
// the queue has a message. Take messages with TryRead or TryNext until they
// return [ErrEmpty]. Do not read or close the descriptor; [Program.Close] closes it.
func (p *Program) Fd() (int, error) { return p.core.Descriptor() }

// Close closes the Program, its Senders and its Receivers. A named queue stays, and goes
// on taking messages. An open [Sender.Loan] keeps its memory, since a goroutine may still
// be writing there, until its Sender's Commit, Abort or Close, or the System's Close.
// Closing again does nothing.
func (p *Program) Close() error {
	p.core.Close()
	return nil
}

// Delete closes the Program and removes its queue, with any backlog. Its address
// goes stale. It fails with [ErrBusy] while the queue has other shared readers.
func (p *Program) Delete() error { return p.core.Delete() }

// Select waits until one of programs, which must all be of one System, has a message, and
// returns that Program. The message stays queued: take it with TryRead or TryNext. If one
// of the programs is closed, Select returns that Program and [ErrClosed].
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
