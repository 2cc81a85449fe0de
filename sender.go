package zcom

import (
	"context"

	"github.com/zcomrt/zcom/internal/queue"
)

// A Sender is the fast way to send to one address. Only one goroutine at a time
// may use it, though any may close it while it has no loan open.
//
// Its messages arrive in order, after what its Program has sent there before. They have
// no order with another Sender's.
// While there is room, Send checks its context only now and then: at least once in 4 MiB of messages.
type Sender struct{ core *queue.Sender }

// Sender returns a new Sender. The options apply to all its messages.
func (p *Program) Sender(to Addr, opts ...SendOption) (*Sender, error) {
	core, err := p.core.Sender(to.word, merge(opts))
	if err != nil {
		return nil, err
	}
	return &Sender{core}, nil
}

// Send queues a copy of data, waiting while there is no room.
func (s *Sender) Send(ctx context.Context, data []byte) error { return s.core.Send(ctx, data) }

// TrySend is Send, but returns [ErrFull] rather than wait.
func (s *Sender) TrySend(data []byte) error { return s.core.TrySend(data) }

// Loan returns n bytes of shared memory, with whatever they held before, to write a
// message in. It waits while there is no room. Commit or Abort must come before
// the Sender's next use, and the bytes must not be touched after that. A loan for a topic
// goes to those who are subscribed at Commit, who all read the same bytes. A terminal takes no loan.
func (s *Sender) Loan(ctx context.Context, n int) ([]byte, error) { return s.core.Loan(ctx, n) }

// Commit queues the first n bytes of the loan. Until it is consumed, the message
// takes as much of the pool as the loan did. If n is out of range the loan stays
// open; any other failure ends it. For a [Durable] queue it waits until the message is on disk.
func (s *Sender) Commit(n int) error { return s.core.Commit(n) }

// Abort gives the loan back, if there is one.
func (s *Sender) Abort() { s.core.Abort() }

// Close aborts any loan and ends the Sender. What it has sent stays queued.
// Closing again does nothing.
func (s *Sender) Close() error {
	s.core.Close()
	return nil
}
