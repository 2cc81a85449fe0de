package zcom

import (
	"context"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Tx is a transaction: messages that are queued all together or not at all, even
// if the process is killed inside Commit. They may be for any programs, topics and
// terminals, and keep their order with all else that the Program sends there.
//
// Until then they are copies in the process's own memory. A call that fails leaves
// the Tx as it was. After Commit or Rollback it is empty, and can be used again.
// Only one goroutine at a time may use it.
type Tx struct{ core *queue.Tx }

// Begin returns an empty transaction. A Program may have any number.
func (p *Program) Begin() *Tx { return &Tx{p.core.Begin()} }

// Put adds a message, as openUTM's FPUT does. The options are Send's, except [ByWaiting].
//
// It fails with [ErrTooLarge] beyond 65,536 messages, or when they would take
// more than the Pool-Share of the buffer pool.
func (t *Tx) Put(to Addr, data []byte, opts ...SendOption) error {
	return t.core.PutWhen(to.word, data, nil, optionsOf(opts))
}

// PutAfter is Put for a message that is held until d after the commit, as
// openUTM's DPUT does. It is never early. d may be up to 360 days. zmon sends it
// or, if that is not running, any attached process does. With a [Key] it can be withdrawn.
//
// If the message is refused when it is due, that is counted, and the sender is
// told if it asked with [Respond].
func (t *Tx) PutAfter(d time.Duration, to Addr, data []byte, opts ...SendOption) error {
	return t.core.Put(to.word, data, msg.After(d), merge(opts))
}

// PutAt is PutAfter for a time on the wall clock. A time up to a day in the past means at
// once.
func (t *Tx) PutAt(due time.Time, to Addr, data []byte, opts ...SendOption) error {
	return t.core.Put(to.word, data, msg.At(due), merge(opts))
}

// Withdraw makes Commit remove the message that is waiting, with that [Key], to be sent to an address, and returns a copy
// of its data. Of several it takes the one that was committed first. It fails with [ErrNotFound] if there
// is none, as when the message has fallen due; so exactly one of the two happens.
//
// From here on the message cannot fall due. If the transaction is rolled back, its Program is closed or the
// process dies, the message waits as before. Meanwhile another Withdraw of it fails with [ErrBusy].
func (t *Tx) Withdraw(to Addr, key string) ([]byte, error) { return t.core.Withdraw(to.word, key) }

// Segment adds one part of a message that is built in parts. The next Put, PutAfter, PutAt
// or Reply for the same address gives its last part and its options; failing that, Commit
// ends it. The reader gets one message.
func (t *Tx) Segment(to Addr, data []byte) error { return t.core.Segment(to.word, data) }

// Reply is Put for the answer to a message or call; see [Program.Reply].
func (t *Tx) Reply(to *Message, data []byte, opts ...SendOption) error {
	if to == nil {
		return errNoQuestion
	}
	return t.core.Reply(to.From.word, to.route, data, merge(opts))
}

// Ack makes Commit acknowledge the message that r has in hand, so that it is handled
// exactly once: after any death, either it is redelivered and nothing was sent, or
// it is gone and everything was. r must be of the same System.
//
// Until the commit succeeds the message stays in hand. After a Rollback, r's Next
// acknowledges it as usual, and its Close leaves it for the next reader.
func (t *Tx) Ack(r *Receiver) error {
	if r == nil {
		return errs.Invalid.New("there is no Receiver to acknowledge for; give Ack the one that has the message in hand")
	}
	return t.core.Ack(&r.core)
}

// Commit queues the messages, waiting until there is room for all. If any is refused
// none is sent, and the Tx stays as it was, to be committed again or rolled back.
//
// Commit fails with [ErrTooLarge] if there are more messages for one queue than its limit.
// It fails with [ErrUnavailable] for a bundle that has no slave to take its messages, and
// for a terminal that is disabled, or is down and defined with QAMSG=NO.
//
// If it sends to a [Durable] queue, or acknowledges a message of one, it returns once that is on disk. [ErrNotSynced]
// means that it has committed, and stopped waiting. A power cut leaves all that concerns durable queues, or none of it.
func (t *Tx) Commit(ctx context.Context) error { return t.core.Commit(ctx) }

// TryCommit is Commit, but returns [ErrFull] rather than wait.
func (t *Tx) TryCommit() error { return t.core.TryCommit() }

// Rollback throws away what has been added since the last commit.
func (t *Tx) Rollback() { t.core.Rollback() }
