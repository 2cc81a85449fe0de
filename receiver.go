package zcom

import (
	"cmp"
	"context"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Receiver is the fast way to read, and the way to handle each message at least
// once. Only one goroutine at a time may use it, though any may close it.
//
// While messages keep coming, Next checks its context only once in some hundreds of them.
type Receiver struct {
	core    *queue.Receiver
	message Message
	found   msg.Message
}

// Receiver returns a new Receiver. A Program can have only one at a time, unless it is
// [Shared]. While that Receiver holds a message, Read, Peek and Move on the Program fail
// with [ErrBusy].
func (p *Program) Receiver() (*Receiver, error) {
	core, err := p.core.Receiver()
	if err != nil {
		return nil, err
	}
	return &Receiver{core: core}, nil
}

// Next acknowledges the message in hand, which is the last that it returned, and waits for
// another. The Message and its Data, which points into shared memory, are valid until the
// next Ack, Next, Move or Close. If the process dies or closes before acknowledging the
// message, the queue's next reader gets it again, marked Redelivered.
func (r *Receiver) Next(ctx context.Context) (*Message, error) {
	if core := r.core; core.Begin() && core.Ready() {
		core.Hold()
		from, data := core.Take()
		core.End()
		return r.another(msg.Addr(from), data), nil
	}
	return r.next(ctx)
}

func (r *Receiver) next(ctx context.Context) (*Message, error) {
	if err := ctx.Err(); err != nil {
		return nil, cmp.Or(r.core.Ack(), err)
	}
	if from, data := r.core.Quick(true); data != nil {
		return r.another(from, data), nil
	}
	return r.result(r.core.Next(ctx, &r.found))
}

// another returns a message that is like the last in all else.
func (r *Receiver) another(from msg.Addr, data []byte) *Message {
	r.message.From, r.message.Data = Addr{from}, data
	return &r.message
}

// TryNext is Next, but returns [ErrEmpty] rather than wait.
func (r *Receiver) TryNext() (*Message, error) {
	if from, data := r.core.Quick(false); data != nil {
		return r.another(from, data), nil
	}
	return r.result(r.core.TryNext(&r.found))
}

func (r *Receiver) result(err error) (*Message, error) {
	if err != nil {
		return nil, err
	}
	r.message.fill(&r.found, r.found.Data)
	return &r.message, nil
}

// Ack consumes the message in hand, if there is one. Once Ack has returned nil, the
// message is never delivered again.
func (r *Receiver) Ack() error { return r.core.Ack() }

// Move is [Program.Move] for the message in hand. If it fails, the message is
// still in hand.
func (r *Receiver) Move(ctx context.Context, to Addr) error { return r.core.Move(ctx, to.word) }

// Close ends the Receiver. A message in hand is left for the next reader.
// Closing again does nothing.
func (r *Receiver) Close() error {
	r.core.Close()
	return nil
}
