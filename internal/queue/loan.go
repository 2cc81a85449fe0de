package queue

import (
	"bytes"
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
)

// A loan is the room for a Sender's next message. It is one of three things:
//
//   - the next record's body, if the message could be put there (laneWriter.lent);
//   - a staged message, in the ring or in a block;
//   - a draft, if the message goes to a topic and is not broadcast; see topic_loan.go.

// A loan of up to maxClaimed bytes has its cache lines fetched for writing. The bound limits
// the time lost if they go unwritten.
const maxClaimed = 4 * shm.Stretch

var (
	errLoanOpen = errs.Invalid.New("this Sender has a loan open; Commit or Abort it first")
	errNoLoan   = errs.Invalid.New("there is no loan to commit; each Commit needs a Loan of its own")
)

// loanOpen reports whether the writer's lane has room that a borrower may be writing to.
func (w *laneWriter) loanOpen() bool { return w.lent != 0 || w.staged.active }

// Loan returns n bytes to write a message in, waiting for room.
func (s *Sender) Loan(ctx context.Context, n int) ([]byte, error) {
	return inlinedLoan(func() ([]byte, error) {
		w := &s.w
		if !w.TryFast() || n < 0 || n >= w.fastLimit || !w.ring.Fits(n) || !w.calm() || !s.lends {
			return s.loan(ctx, n)
		}
		w.lent, w.fastLimit = n+1, -w.fastLimit
		buffer := w.ring.Body(n)
		w.UnlockFast()
		return buffer, nil
	})
}

// loan is the slow path of Loan. It starts by undoing Loan's TryFast.
func (s *Sender) loan(ctx context.Context, n int) (buffer []byte, err error) {
	s.w.UnlockFast()
	s.stamp()
	err = s.p.untilRoom(ctx, s.to, &s.handle, func(w *Waiter) (err error) {
		if buffer, err = s.tryLoan(n, w); errs.IsIndirect(err) {
			buffer, err = s.tryTopicLoan(n, w)
		}
		return err
	})
	return buffer, err
}

func (s *Sender) tryLoan(n int, waiter *Waiter) (buffer []byte, err error) {
	w, a := &s.w, s.w.a
	w.LockAsOwner()
	defer w.UnlockAsOwner()
	if err := s.prepare(n, true, waiter); err != nil {
		return nil, err
	}
	if !s.lends {
		a.segment.Lend()
		s.lends = true
	}
	switch envelope := w.envelopeSize(&s.header.Envelope); {
	case w.canPut(envelope, n):
		w.lent, w.fastLimit = n+1, 0
		return w.ring.Body(envelope + n)[envelope:], nil
	case s.topic:
		return s.stageBroadcast()
	case w.inRecord(envelope, n):
		return w.stage(&s.header)
	}
	if s.borrowed, err = a.borrow(n); err == nil {
		buffer, err = w.stage(&s.header)
	}
	if err != nil {
		a.self.loaned.Add(-s.borrowed)
		s.borrowed = 0
	} else if n <= maxClaimed {
		w.stream.Claim(buffer)
	}
	return buffer, err
}

// borrow counts a block of n bytes among the process's loans, and returns its size. If those
// may not have so much it fails too, and the caller must take the size off again.
func (a *Attachment) borrow(n int) (size int64, err error) {
	size = int64(a.pool.SizeFor(n))
	if total := a.self.loaned.Add(size); total > size {
		err = a.Admit(a.Share, total-size, size, errLoans)
	}
	return size, err
}

// endLoan takes a block out of the process's count of lent bytes.
func (a *Attachment) endLoan(size int64) {
	if size != 0 {
		a.self.loaned.Add(-size)
		a.signal(&a.control.freed)
	}
}

// Commit queues the first n bytes of the loan. A wrong n leaves the loan open.
func (s *Sender) Commit(n int) error {
	return inlined(func() error {
		w := &s.w
		if !w.TryFast() || uint(n) >= uint(w.lent) || w.fastLimit >= 0 || !w.calm() {
			return s.commit(n)
		}
		w.lent, w.fastLimit = 0, -w.fastLimit
		w.ring.Draft(n).Publish(w.mark, uint64(s.header.From), n)
		shm.CrashPoint("loan.express")
		if w.writeAhead(n, aheadBytes); w.expressUnheard() != 0 {
			return s.announce()
		}
		w.moveTail()
		w.UnlockFast()
		return nil
	})
}

// commit is the slow path of Commit.
func (s *Sender) commit(n int) error {
	s.stamp()
	s.w.LockAsOwner()
	s.w.owed = 0
	err := s.commitLocked(n)
	s.header.owed = s.w.owed
	s.w.UnlockAsOwner()
	if errs.IsIndirect(err) {
		err = s.commitTopicLoan(n)
	}
	return s.w.a.sync(context.Background(), s.header.owed, err)
}

// commitLocked fails with errs.Indirect if the loan is, or has become, a draft.
func (s *Sender) commitLocked(n int) (err error) {
	w, size := &s.w, s.header.size
	if w.lent != 0 {
		size = w.lent - 1
	}
	switch {
	case w.closed:
		s.abort()
		return errs.Closed
	case !w.loanOpen() && !s.draft.open:
		return errNoLoan
	case n < 0 || n > size:
		return errs.Invalid.Errorf("cannot commit %d bytes of a loan of %d", n, size)
	case s.draft.open:
		return errs.Indirect
	case w.current(): // Otherwise much may have happened since Loan.
	case w.cast == nil:
		err = s.recheck()
	case !s.renewBroadcast():
		s.leaveBroadcast(n)
		return errs.Indirect
	}
	if err != nil {
		s.abort()
		return err
	}
	if w.lent == 0 {
		s.restampStaged()
		err = w.commit(n)
		w.a.endLoan(s.borrowed)
	} else {
		w.startRun()
		envelope := w.envelopeSize(&s.header.Envelope)
		err = w.put(&s.header.Outgoing, envelope, w.ring.Body(envelope + n)[envelope:])
	}
	w.lent, s.borrowed = 0, 0
	w.allowExpress()
	return err
}

func (s *Sender) recheck() error {
	w := &s.w
	if _, err := w.a.route(w.to); err != nil && !errs.IsIndirect(err) {
		return err
	}
	if !w.a.stillCurrent(w.target) {
		return errs.Stale.Errorf("%s was mapped elsewhere while the loan was open; send the message again", w.a.NameOf(w.to))
	}
	w.syncOrder()
	return nil
}

// leaveBroadcast ends the broadcast, and makes a draft of the first n bytes of the loan that was in its ring.
func (s *Sender) leaveBroadcast(n int) {
	w, body := &s.w, s.w.staged.body
	if envelope := w.envelopeSize(&s.header.Envelope); w.lent != 0 {
		body = w.ring.Body(envelope + n)[envelope:]
	}
	s.draft = draft{open: true, data: bytes.Clone(body[:n])}
	w.lent = 0
	w.release()
}

// Abort gives the loan back, if there is one.
func (s *Sender) Abort() {
	s.w.LockAsOwner()
	defer s.w.UnlockAsOwner()
	s.abort()
}

func (s *Sender) abort() {
	w := &s.w
	if w.detached || !w.loanOpen() && !s.draft.open {
		return
	}
	w.lent, w.fastLimit = 0, 0
	w.abort()
	w.a.pool.Free(s.draft.block.Offset, uint64(s.draft.owner)) // This does nothing once the draft has been committed.
	w.a.endLoan(s.borrowed)
	s.draft, s.borrowed = draft{}, 0
	if w.closed {
		w.release()
	}
}
