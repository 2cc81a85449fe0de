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
	timing      msg.Timing
	lends       bool // It has made a loan.
	to          msg.Addr
	topic       bool  // to is a topic's.
	undisturbed int   // Messages for that since the last that could not have been broadcast.
	setbacks    uint8 // Broadcasts in a row that were brief.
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
	defer w.Unlock()
	s := &Sender{header: h, timing: opts.Timing, to: to, topic: p.a.IsTopic(to), p: p}
	if s.topic {
		s.header.To = to
	}
	s.handle.closed = &s.closedEvent
	s.w.a, s.w.to, s.w.parent, s.w.neverSleep, s.w.envelope = p.a, to, w, p.spin, &s.header.Envelope
	p.senders[s] = struct{}{}
	w.addSender(s, nil)
	return s, nil
}

// Send queues a message, waiting for room.
func (s *Sender) Send(ctx context.Context, data []byte) error {
	return inlined(func() error {
		w, n := &s.w, len(data)
		if !w.TryFast() || n >= w.fastLimit || !w.ring.Fits(n) || !w.calm() {
			return s.send(ctx, data)
		}
		d := w.ring.Draft(n)
		if shm.Short(n) {
			shm.CopyShort(d.Body(n), data)
		} else {
			copy(d.Body(n), data)
		}
		d.Publish(w.mark, uint64(s.header.From), n)
		shm.CrashPoint("send.express")
		if w.writeAhead(n, aheadBytes); w.expressUnheard() != 0 {
			return s.announce()
		}
		w.moveTail()
		w.UnlockFast()
		return nil
	})
}

// announce ends a Send or a Commit that has found that a reader may need waking.
func (s *Sender) announce() error {
	err := s.w.announce()
	s.w.UnlockFast()
	return err
}

// send is the slow path of Send. It starts by undoing Send's TryFast.
func (s *Sender) send(ctx context.Context, data []byte) error {
	s.w.UnlockFast()
	s.header.owed = 0
	if s.stamp(); ctx.Err() == nil {
		if sent, err := s.put(data); sent {
			return err
		}
	}
	err := s.p.untilRoom(ctx, s.to, &s.handle, func(w *Waiter) error { return s.sendOnce(data, true, w) })
	return s.w.a.sync(ctx, s.header.owed, err)
}

// TrySend queues a message if there is room now.
func (s *Sender) TrySend(data []byte) error {
	s.stamp()
	s.header.owed = 0
	if sent, err := s.put(data); sent {
		return err
	}
	err := s.p.ifRoom(func() error { return s.sendOnce(data, false, nil) })
	return s.w.a.trySync(s.header.owed, err)
}

// stamp sets the times of the next message, if the Sender's have any. Such messages never go by express.
func (s *Sender) stamp() {
	if s.timing != (msg.Timing{}) {
		s.timing.Stamp(&s.header.Envelope)
	}
}

// restampStaged gives those times to a loan, whose envelope was written when it was lent.
func (s *Sender) restampStaged() {
	if w, staged := &s.w, &s.w.staged; s.timing != (msg.Timing{}) {
		staged.Time, staged.Expires = s.header.Time, s.header.Expires
		staged.Encode(w.ring.Body(staged.envelope))
	}
}

// put sends a message if it can be put.
func (s *Sender) put(data []byte) (sent bool, err error) {
	w := &s.w
	w.LockAsOwner()
	if envelope := w.envelopeSize(&s.header.Envelope); w.lent == 0 && w.canPut(envelope, len(data)) {
		sent, err = true, w.put(&s.header.Outgoing, envelope, data)
		w.allowExpress()
	}
	w.UnlockAsOwner()
	return sent, err
}

func (s *Sender) sendOnce(data []byte, patient bool, waiter *Waiter) error {
	w := &s.w
	w.LockAsOwner()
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
		s.header.owed = w.owed
		w.allowExpress()
	}
	w.UnlockAsOwner()
	if errs.IsIndirect(err) {
		s.startRouting()
		_, err = s.p.sendRouted(s.to, &s.header, data)
	}
	return err
}

// startRouting comes before each send by the Program's lanes. The Sender's first must start new
// runs there, or it could overtake what a sender that has since closed left in those queues.
func (s *Sender) startRouting() {
	if !s.routed.Load() {
		s.routed.Store(true)
		s.p.writers.endRuns()
	}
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
		w.Unlock()
	}
	if s.routed.Swap(false) {
		p.writers.endRuns()
	}
}

// close shuts the writer. Unless the borrower itself asks, an open loan keeps its memory
// until Commit or Abort, since the borrower may be writing to it.
func (s *Sender) close(borrower bool) {
	w := &s.w
	w.Lock()
	defer w.Unlock()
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
