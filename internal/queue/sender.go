package queue

import (
	"context"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A Sender is one goroutine's own lane to one address.
type Sender struct {
	w           laneWriter
	header      outHeader
	maxPut      int // The longest message for put; -1 if the header has an envelope.
	p           *Program
	handle      handle
	closedEvent Event
	lent        int64       // Pool bytes in the open loan.
	routed      atomic.Bool // It has sent by its Program's lanes, to a device or a topic.
}

// A loan of up to maxClaimed bytes has its cache lines fetched for writing. The bound limits
// the time lost if they go unwritten.
const maxClaimed = 4 * shm.Stretch

// After a short message, Send zeroes the free word that lies writeAhead bytes into the next
// record's body. That dirties its cache line, so that the record that goes there need not
// first win the line from the reader. A prefetch does not do as well.
const writeAhead = 176

var (
	errLoanOpen = errs.Invalid.New("this Sender has a loan open; Commit or Abort it first")
	errNoLoan   = errs.Invalid.New("there is no loan to commit; each Commit needs a Loan of its own")
)

// Sender makes a Sender to an address, which must be valid now.
func (p *Program) Sender(to msg.Addr, opts msg.SendOptions) (*Sender, error) {
	var h outHeader
	if err := p.fillHeader(&h, 0, &opts); err != nil {
		return nil, err
	}
	if opts.Mode == msg.ModeWait {
		return nil, errs.BadMode("a Sender cannot wait until each message is read; use Program.Send")
	}
	if err := p.enter(); err != nil {
		return nil, err
	}
	defer p.mu.Unlock()
	if _, err := p.a.resolve(to); err != nil && !errs.IsIndirect(err) {
		return nil, err
	}
	w, err := p.writers.lock(to)
	if err != nil {
		return nil, err
	}
	defer w.unlock()
	s := &Sender{header: h, maxPut: -1, p: p}
	s.handle.closed = &s.closedEvent
	s.w.a, s.w.to, s.w.parent, s.w.neverSleep = p.a, to, w, p.spin
	if h.Envelope == (msg.Envelope{}) {
		s.maxPut = p.a.maxPut
	}
	if w.senders == nil {
		w.senders = map[*Sender]struct{}{}
	}
	w.senders[s], p.senders[s] = struct{}{}, struct{}{}
	w.endRun()
	return s, nil
}

// Send queues a message, waiting for room.
func (s *Sender) Send(ctx context.Context, data []byte) error {
	// This is the commonest case of laneWriter.put, written out so that it makes no call. Any other goes to send.
	w, n := &s.w, len(data)
	if !w.tryFast() || n >= w.fastLimit || !w.ring.Fits(n) {
		return s.send(ctx, data)
	}
	if w.queue.epoch.Load() != w.epoch {
		return s.send(ctx, data)
	}
	mark, from, lane := w.mark, s.header.From, w.lane
	d := w.ring.Draft(n)
	if shm.Short(n) {
		shm.CopyShort(d.Body(n), data)
	} else {
		copy(d.Body(n), data)
	}
	d.Publish(mark, uint64(from), n)
	shm.CrashPoint("send.express")
	if n < 192 && w.ring.Fits(writeAhead+8) {
		shm.StoreRelease(shm.Word(w.ring.Body(writeAhead + 8)[writeAhead:]), 0)
	}
	if w.needsWakeup() == 0 {
		shm.StoreRelease(&lane.tail, uint64(w.ring.Tail()))
		w.unlockFast()
		return nil
	}
	err := w.announce()
	w.unlockFast()
	return err
}

// send is the slow path of Send. It starts by undoing Send's tryFast.
func (s *Sender) send(ctx context.Context, data []byte) error {
	s.w.unlockFast()
	return s.p.untilRoom(ctx, s.w.to, &s.handle, func(w *Waiter) error { return s.sendOnce(data, true, w) })
}

// TrySend queues a message if there is room now.
func (s *Sender) TrySend(data []byte) error {
	return s.p.ifRoom(func() error { return s.sendOnce(data, false, nil) })
}

func (s *Sender) sendOnce(data []byte, patient bool, waiter *Waiter) error {
	w := &s.w
	w.lockAsOwner()
	err := s.prepare(len(data), patient, false, waiter)
	if err == nil {
		err = w.send(&s.header, data)
	}
	if err == nil && w.unfenced {
		w.fastLimit = s.maxPut + 1
	}
	w.unlockAsOwner()
	if errs.IsIndirect(err) {
		s.routed.Store(true)
		_, err = s.p.sendRouted(w.to, &s.header, data)
	}
	return err
}

func (s *Sender) prepare(size int, patient, lent bool, waiter *Waiter) error {
	switch {
	case s.w.closed:
		return errs.Closed
	case s.w.staged.active:
		return errLoanOpen
	}
	s.header.size, s.header.patient, s.header.lent, s.header.waiter = size, patient, lent, waiter
	return s.w.a.CheckSize(size)
}

// Loan returns n bytes of the segment to write a message in, waiting for room.
func (s *Sender) Loan(ctx context.Context, n int) (buffer []byte, err error) {
	err = s.p.untilRoom(ctx, s.w.to, &s.handle, func(w *Waiter) (err error) {
		buffer, err = s.tryLoan(n, w)
		return err
	})
	return buffer, err
}

func (s *Sender) tryLoan(n int, waiter *Waiter) (buffer []byte, err error) {
	w, a := &s.w, s.w.a
	w.lockAsOwner()
	defer w.unlockAsOwner()
	if err := s.prepare(n, true, true, waiter); err != nil {
		return nil, err
	}
	a.segment.Lend()
	if n > maxInline {
		s.lent = int64(a.pool.SizeFor(n))
		if total := a.self.loaned.Add(s.lent); total > s.lent {
			err = a.Admit(a.Share, total-s.lent, s.lent, errLoans)
		}
	}
	if err == nil {
		buffer, err = w.stage(&s.header)
	}
	if err != nil && s.lent != 0 {
		a.self.loaned.Add(-s.lent)
		s.lent = 0
	}
	if s.lent != 0 && n <= maxClaimed {
		w.stream.Claim(buffer)
	}
	return buffer, err
}

// endLoan takes the loan out of the process's count of lent bytes.
func (s *Sender) endLoan() {
	if a := s.w.a; s.lent != 0 {
		a.self.loaned.Add(-s.lent)
		a.signal(&a.control.freed)
		s.lent = 0
	}
}

// Commit queues the first n bytes of the loan. A wrong n leaves the loan open.
func (s *Sender) Commit(n int) error {
	w := &s.w
	w.lockAsOwner()
	defer w.unlockAsOwner()
	switch {
	case w.closed:
		s.abort()
		return errs.Closed
	case !w.staged.active:
		return errNoLoan
	case n < 0 || n > w.staged.size:
		return errs.Invalid.Errorf("cannot commit %d bytes of a loan of %d", n, w.staged.size)
	}
	if w.queue.epoch.Load() != w.epoch { // Much may have happened since Loan.
		if err := s.recheck(); err != nil {
			s.abort()
			return err
		}
	}
	err := w.commit(n)
	s.endLoan()
	return err
}

func (s *Sender) recheck() error {
	w := &s.w
	if _, err := w.a.route(w.to); err != nil {
		return err
	}
	if !w.a.stillCurrent(w.target) {
		return errs.Stale.Errorf("%s was mapped elsewhere while the loan was open; send the message again", w.a.NameOf(w.to))
	}
	w.syncOrder()
	return nil
}

// Abort gives the loan back, if there is one.
func (s *Sender) Abort() {
	s.w.lockAsOwner()
	defer s.w.unlockAsOwner()
	s.abort()
}

func (s *Sender) abort() {
	w := &s.w
	if w.detached || !w.staged.active {
		return
	}
	w.abort()
	s.endLoan()
	if w.closed {
		w.release()
	}
}

// Close ends the Sender and aborts its loan. What it sent stays queued.
func (s *Sender) Close() {
	p := s.p
	p.mu.Lock()
	defer p.mu.Unlock()
	s.close(true)
	if p.closed {
		return
	}
	delete(p.senders, s)
	if w, err := p.writers.lock(s.w.to); err == nil {
		delete(w.senders, s)
		w.unlock()
	}
	if s.routed.Swap(false) {
		p.writers.endRuns()
	}
}

// close shuts the writer. Unless the borrower itself asks, an open loan keeps its memory
// until Commit or Abort, since the borrower may be writing to it.
func (s *Sender) close(borrower bool) {
	w := &s.w
	w.lock()
	defer w.unlock()
	if w.detached {
		return
	}
	w.closed = true
	w.a.signal(&s.closedEvent)
	w.endRun()
	if borrower {
		s.abort()
	}
	if !w.staged.active {
		w.release()
	}
}
