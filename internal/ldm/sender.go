package ldm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
)

// A Sender is one goroutine's own lane to one address.
type Sender struct {
	out      outlet
	letter   letter
	maxPut   int // The longest message for put; -1 if the letter has an envelope.
	p        *Program
	spinner  spinner
	lent     int64       // Pool bytes in the open loan.
	borrowed atomic.Bool // It has sent by its Program's lanes, to a terminal or a topic.
}

// maxClaimed bounds the time lost in claiming a loan that then goes unwritten.
const maxClaimed = 4 * shm.Stretch

// After a short message, Send zeroes the free word that lies writeAhead bytes into the next
// record's body. That dirties its cache line, so that the record that goes there need not
// first win the line from the reader. A prefetch does not do as well.
const writeAhead = 176

var (
	errLoanOpen = Invalid("this Sender has a loan open; Commit or Abort it first")
	errNoLoan   = Invalid("there is no loan to commit; each Commit needs a Loan of its own")
)

// Sender makes a Sender to an address that is good now.
func (p *Program) Sender(to Addr, opts SendOptions) (*Sender, error) {
	l, err := p.letter(0, opts)
	if err != nil {
		return nil, err
	}
	if opts.Mode == ModeWait {
		return nil, errMode(errors.New("a Sender cannot wait until each message is read; use Program.Send"))
	}
	if err := p.enter(); err != nil {
		return nil, err
	}
	defer p.mu.Unlock()
	if _, err := p.a.resolve(to); err != nil && !indirect(err) {
		return nil, err
	}
	b, err := p.post.lock(to)
	if err != nil {
		return nil, err
	}
	defer b.unlock()
	s := &Sender{letter: l, maxPut: -1, p: p, spinner: spinner{forever: p.spin}}
	s.out.a, s.out.to, s.out.elder, s.out.sleepless = p.a, to, b, p.spin
	if l.Envelope == (Envelope{}) {
		s.maxPut = p.a.maxPut
	}
	if b.siblings == nil {
		b.siblings = map[*Sender]struct{}{}
	}
	b.siblings[s], p.senders[s] = struct{}{}, struct{}{}
	b.endRun()
	return s, nil
}

// Send queues a message, waiting for room.
func (s *Sender) Send(ctx context.Context, data []byte) error {
	// The commonest case of put is written out here, with no call in it.
	o, n := &s.out, len(data)
	if !o.slipIn() || n >= o.express || !o.w.Fits(n) {
		return s.send(ctx, data)
	}
	if o.queue.epoch.Load() != o.epoch {
		return s.send(ctx, data)
	}
	mark, from, lane := o.mark, s.letter.from, o.lane
	d := o.w.Draft(n)
	if shm.Short(n) {
		shm.CopyShort(d.Body(n), data)
	} else {
		copy(d.Body(n), data)
	}
	d.Publish(mark, uint64(from), n)
	shm.CrashPoint("send.express")
	if n < 192 && o.w.Fits(writeAhead+8) {
		shm.StoreRelease(shm.Word(o.w.Body(writeAhead + 8)[writeAhead:]), 0)
	}
	if o.unheard() == 0 {
		shm.StoreRelease(&lane.tail, uint64(o.w.Tail()))
		o.slipOut()
		return nil
	}
	err := o.announce()
	o.slipOut()
	return err
}

func (s *Sender) send(ctx context.Context, data []byte) error {
	o := &s.out
	o.slipOut()
	if err := ctx.Err(); err != nil {
		return err
	}
	err := s.attempt(data, true)
	if noRoom(err) {
		err = s.p.persist(ctx, o.to, &s.spinner, func() error { return s.attempt(data, true) })
	}
	return err
}

// TrySend queues a message if there is room now.
func (s *Sender) TrySend(data []byte) error {
	err := s.attempt(data, false)
	if noRoom(err) && s.p.a.relieve(err) {
		err = s.attempt(data, false)
	}
	return err
}

func (s *Sender) attempt(data []byte, patient bool) error {
	o := &s.out
	o.enter()
	err := s.prepare(len(data), patient, false)
	if err == nil {
		err = o.send(&s.letter, data)
	}
	if err == nil && o.unfenced {
		o.express = s.maxPut + 1
	}
	o.leave()
	if indirect(err) {
		s.borrowed.Store(true)
		_, err = s.p.sendIndirect(o.to, &s.letter, data)
	}
	return err
}

func (s *Sender) prepare(size int, patient, lent bool) error {
	switch {
	case s.out.closed:
		return ErrClosed
	case s.out.staged.active:
		return errLoanOpen
	}
	s.letter.size, s.letter.patient, s.letter.lent = size, patient, lent
	return s.out.a.checkSize(size)
}

// Loan returns n bytes of the segment to write a message in, waiting for room.
func (s *Sender) Loan(ctx context.Context, n int) (buffer []byte, err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if buffer, err = s.borrow(n); noRoom(err) {
		err = s.p.persist(ctx, s.out.to, &s.spinner, func() (err error) {
			buffer, err = s.borrow(n)
			return err
		})
	}
	return buffer, err
}

func (s *Sender) borrow(n int) ([]byte, error) {
	o, a := &s.out, s.out.a
	o.enter()
	defer o.leave()
	if err := s.prepare(n, true, true); err != nil {
		return nil, err
	}
	a.segment.Lend()
	if n > maxInline {
		s.lent = int64(a.pool.SizeFor(n))
		if total := a.self.loaned.Add(s.lent); total > a.share && total > s.lent {
			a.self.loaned.Add(-s.lent)
			s.lent = 0
			return nil, errLoans
		}
	}
	buffer, err := o.stage(&s.letter)
	if err != nil && s.lent != 0 {
		a.self.loaned.Add(-s.lent)
		s.lent = 0
	}
	if s.lent != 0 && n <= maxClaimed {
		o.stream.Claim(buffer)
	}
	return buffer, err
}

// repay ends the loan in the books.
func (s *Sender) repay() {
	if a := s.out.a; s.lent != 0 {
		a.self.loaned.Add(-s.lent)
		a.signal(&a.control.freed)
		s.lent = 0
	}
}

// Commit queues the first n bytes of the loan. A wrong n leaves the loan open.
func (s *Sender) Commit(n int) error {
	o := &s.out
	o.enter()
	defer o.leave()
	switch {
	case o.closed:
		s.abort()
		return ErrClosed
	case !o.staged.active:
		return errNoLoan
	case n < 0 || n > o.staged.size:
		return ErrInvalid.because(fmt.Errorf("cannot commit %d bytes of a loan of %d", n, o.staged.size))
	}
	if o.queue.epoch.Load() != o.epoch { // Much may have happened since Loan.
		if err := s.recheck(); err != nil {
			s.abort()
			return err
		}
	}
	err := o.commit(n)
	s.repay()
	return err
}

func (s *Sender) recheck() error {
	o := &s.out
	if _, err := o.a.route(o.to); err != nil {
		return err
	}
	if !o.a.current(o.target) {
		return ErrStale.because(fmt.Errorf("%s was mapped elsewhere while the loan was open; send the message again", o.a.nameOf(o.to)))
	}
	o.fallIn()
	return nil
}

// Abort gives the loan back, if there is one.
func (s *Sender) Abort() {
	s.out.enter()
	defer s.out.leave()
	s.abort()
}

func (s *Sender) abort() {
	o := &s.out
	if o.detached || !o.staged.active {
		return
	}
	o.abort()
	s.repay()
	if o.closed {
		o.release()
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
	if b, err := p.post.lock(s.out.to); err == nil {
		delete(b.siblings, s)
		b.unlock()
	}
	if s.borrowed.Swap(false) {
		p.post.endRuns()
	}
	p.a.signal(&p.stir)
}

// endRuns puts all that has been sent ahead of every run that starts later.
func (p *post) endRuns() {
	p.mu.RLock()
	boxes := slices.Collect(maps.Values(p.boxes))
	p.mu.RUnlock()
	for _, b := range boxes {
		b.lock()
		b.endRun()
		b.unlock()
	}
}

// close shuts the outlet. Unless the borrower itself asks, an open loan keeps
// its memory until Commit or Abort, for it may be being written.
func (s *Sender) close(borrower bool) {
	o := &s.out
	o.lock()
	defer o.unlock()
	if o.detached {
		return
	}
	o.closed = true
	o.endRun()
	if borrower {
		s.abort()
	}
	if !o.staged.active {
		o.release()
	}
}
