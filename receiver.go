package zcom

import (
	"cmp"
	"context"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/ring"
)

// A Receiver is the fast way to read, and the way to handle each message at least
// once. Only one goroutine at a time may use it, though any may close it.
//
// While messages keep coming, Next checks its context only once in some hundreds of them.
type Receiver struct {
	core    queue.Receiver
	message Message
	found   msg.Message
}

// Receiver returns a new Receiver. A Program can have only one at a time, unless it is
// [Shared]. While that Receiver holds a message, Read, Peek and Move on the Program fail
// with [ErrBusy].
func (p *Program) Receiver() (*Receiver, error) {
	r := new(Receiver)
	if err := p.core.OpenReceiver(&r.core); err != nil {
		return nil, err
	}
	return r, nil
}

// Next acknowledges the message in hand, which is the last that it returned, and waits for
// another. The Message and its Data, which points into shared memory, are valid until the
// next Ack, Next, Keep, Move or Close. If the process dies or closes before acknowledging the
// message, the queue's next reader gets it again, marked Redelivered.
func (r *Receiver) Next(ctx context.Context) (*Message, error) {
	return inlined(func() (*Message, error) {
		if alike := r.core.Alike(); alike.Open() {
			if at, ok := alike.At(); ok {
				record := alike.Record(at)
				if commit := record.Word(0).Load(); alike.Has(&r.core, commit) {
					from := record.Word(8).Load()
					alike.Hold(at, commit)
					return r.another(msg.Addr(from), record.Bytes(ring.HeaderSize, uint16(commit))), nil
				}
			}
		}
		return r.next(ctx)
	})
}

// inlined has Next compiled into its caller, since a call costs a third as much as all that it does. Next is
// then short enough for the compiler, which also inlines a function literal that is called only once.
func inlined(next func() (*Message, error)) (*Message, error) { return next() }

func (r *Receiver) next(ctx context.Context) (*Message, error) {
	if err := ctx.Err(); err != nil {
		return nil, cmp.Or(r.core.Ack(), err)
	}
	if from, data, taken := r.core.ClaimAlike(); taken {
		return r.another(from, data), nil
	}
	if taken, alike := r.core.Quick(&r.found, true); alike {
		return r.another(r.found.From, r.found.Data), nil
	} else if taken {
		return r.result(nil)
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
	if from, data, taken := r.core.ClaimAlike(); taken {
		return r.another(from, data), nil
	}
	if taken, alike := r.core.Quick(&r.found, false); alike {
		return r.another(r.found.From, r.found.Data), nil
	} else if taken {
		return r.result(nil)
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

// Keep acknowledges the message in hand, and returns it with Data that lasts until
// [Kept.Release]. So a reader can work on several messages at once, while the queue moves on.
// Data of over 4 KiB is not copied, and stays in the buffer pool; less may be copied.
//
// What a process keeps counts with its loans against the Pool-Share. Keep fails with [ErrFull]
// if the pool cannot spare it more, and the message is then still in hand.
func (r *Receiver) Keep() (*Kept, error) {
	core, err := r.core.Keep()
	if err != nil {
		return nil, err
	}
	k := &Kept{r.message, core}
	k.Data = core.Data
	return k, nil
}

// A Kept is a message that has been acknowledged, but whose Data is still in use. That is valid until
// Release or the System's Close, and is freed if the process dies. Other subscribers may be
// reading the same bytes, so do not change them.
type Kept struct {
	Message
	core *queue.Kept
}

// Release gives Data back. Any goroutine may call it, and calling it again does nothing.
func (k *Kept) Release() { k.core.Release() }

// Move is [Program.Move] for the message in hand. If it fails, other than
// with [ErrNotSynced], the message is still in hand.
func (r *Receiver) Move(ctx context.Context, to Addr) error { return r.core.Move(ctx, to.word) }

// Retry counts a failure of the message in hand, and queues it again after a delay of up to 360 days, or with 0
// at once. It then takes its turn as a new message would. Others are read meanwhile, and any caller goes on waiting. If the message
// has now failed as often as its queue's [DeadLetter] allows, it goes to the dead-letter queue instead.
//
// If the process dies meanwhile, the message is in exactly one place. Retry does not wait for room, and fails with
// [ErrFull] if there is none. After any error the message is still in hand. Nor does it wait for the disk: a power cut
// may undo it, as it may an acknowledgement, and the message is then redelivered.
func (r *Receiver) Retry(after time.Duration) error { return r.core.Retry(after) }

// PutBack is Move for a dead letter, to the queue that it came from. There it has no failures, and has lost
// the two headers that made it a dead letter.
func (r *Receiver) PutBack(ctx context.Context) error { return r.core.PutBack(ctx) }

// Close ends the Receiver. A message in hand is left for the next reader.
// Closing again does nothing.
func (r *Receiver) Close() error {
	r.core.Close()
	return nil
}
