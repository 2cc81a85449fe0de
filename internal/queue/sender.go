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
	alarm       *atomic.Uint64 // Changes whenever the writer's shortest way may have become wrong,
	quiet       uint64         // from this value.
	lends       bool           // It has made a loan.
	to          msg.Addr
	topic       bool // to is a topic's.
	undisturbed int  // Messages for that since the last that could not have been broadcast.
	p           *Program
	handle      handle
	closedEvent Event
	borrowed    int64 // Pool bytes in the open loan.
	draft       draft
	routed      atomic.Bool // It has sent by its Program's lanes, to a device or a topic.
}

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
	s := &Sender{header: h, to: to, topic: p.a.IsTopic(to), p: p}
	if s.topic {
		s.header.To = to
	}
	s.handle.closed = &s.closedEvent
	s.w.a, s.w.to, s.w.parent, s.w.neverSleep, s.w.envelope = p.a, to, w, p.spin, &s.header.Envelope
	p.senders[s] = struct{}{}
	w.addSender(s)
	return s, nil
}

// Send queues a message, waiting for room.
func (s *Sender) Send(ctx context.Context, data []byte) error {
	// This is the commonest case of laneWriter.put, written out so that it makes no call. Any other goes to send.
	w, n := &s.w, len(data)
	if !w.tryFast() || n >= w.fastLimit || !w.ring.Fits(n) || w.lent != 0 || s.alarm.Load() != s.quiet {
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
	w.writeAhead(n)
	if s.needsWakeup() == 0 {
		shm.StoreRelease(&lane.tail, uint64(w.ring.Tail()))
		w.unlockFast()
		return nil
	}
	return s.announce()
}

// writeAhead zeroes a free word a little way on, after a short message. That dirties its cache line, so that
// the record that goes there need not first win the line from the reader. A prefetch does not do as well.
func (w *laneWriter) writeAhead(n int) {
	const ahead = 176
	if n < 192 && w.ring.Fits(ahead+8) {
		shm.StoreRelease(shm.Word(w.ring.Body(ahead + 8)[ahead:]), 0)
	}
}

// announce ends a Send or a Commit that has found that a reader may need waking.
func (s *Sender) announce() error {
	err := s.w.announce()
	s.w.unlockFast()
	return err
}

// needsWakeup is laneWriter.needsWakeup for the writer and its mirrors.
func (s *Sender) needsWakeup() uint64 {
	return (s.w.state.Load()&laneModes ^ uint64(laneHot)) | (s.alarm.Load() ^ s.quiet)
}

// allowFast lets Send, Loan and Commit take their shortest way, if that does all that put would.
func (s *Sender) allowFast() {
	w := &s.w
	if w.fastLimit = 0; w.mark == 0 || !w.unfenced || !w.implied {
		return
	}
	if s.alarm, s.quiet = &w.queue.epoch, w.epoch; len(w.mirrors) > 0 {
		s.alarm = &w.a.control.broadcasts
		s.quiet = s.alarm.Load()
		for its := range w.lanes {
			if its.needsWakeup() != 0 {
				return
			}
		}
	}
	w.fastLimit = w.a.maxPut + 1
}

// send is the slow path of Send. It starts by undoing Send's tryFast.
func (s *Sender) send(ctx context.Context, data []byte) error {
	s.w.unlockFast()
	if ctx.Err() == nil {
		if sent, err := s.put(data); sent {
			return err
		}
	}
	return s.p.untilRoom(ctx, s.to, &s.handle, func(w *Waiter) error { return s.sendOnce(data, true, w) })
}

// TrySend queues a message if there is room now.
func (s *Sender) TrySend(data []byte) error {
	if sent, err := s.put(data); sent {
		return err
	}
	return s.p.ifRoom(func() error { return s.sendOnce(data, false, nil) })
}

// put sends a message if it can be put.
func (s *Sender) put(data []byte) (sent bool, err error) {
	w := &s.w
	w.lockAsOwner()
	if envelope := w.envelopeSize(&s.header.Envelope); w.lent == 0 && w.canPut(envelope, len(data)) {
		sent, err = true, w.put(&s.header.Outgoing, envelope, data)
		s.allowFast()
	}
	w.unlockAsOwner()
	return sent, err
}

func (s *Sender) sendOnce(data []byte, patient bool, waiter *Waiter) error {
	w := &s.w
	w.lockAsOwner()
	var body []byte
	err := s.prepare(len(data), patient, waiter)
	if err == nil && s.topic {
		body, err = s.stageBroadcast()
	} else if err == nil {
		body, err = w.stage(&s.header)
	}
	if err == nil {
		w.fill(body, data)
		err = w.commit(len(data))
		s.allowFast()
	}
	w.unlockAsOwner()
	if errs.IsIndirect(err) {
		s.routed.Store(true)
		_, err = s.p.sendRouted(s.to, &s.header, data)
	}
	return err
}

func (s *Sender) prepare(size int, patient bool, waiter *Waiter) error {
	switch {
	case s.w.closed:
		return errs.Closed
	case s.w.loanOpen() || s.draft.open:
		return errLoanOpen
	}
	s.header.size, s.header.patient, s.header.waiter = size, patient, waiter
	return s.w.a.CheckSize(size)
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
	if w, err := p.writers.lock(s.to); err == nil {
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
	if !w.loanOpen() {
		w.release()
	}
}
