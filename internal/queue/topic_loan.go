package queue

import (
	"context"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
)

// A topic's subscribers may change while a loan is open, so its message is routed only at Commit. But Loan
// is the call that can wait, so it rehearses the commit: it stages the message for every subscriber, takes
// over the block that they would have shared, and rolls the rest back. At Commit the message has had its
// turn, and passes the subscribers' limits. Only lossy subscribers are asked again.

// A draft is the memory of a loan that is in no lane.
type draft struct {
	open  bool
	data  []byte
	block alloc.Block // It has room for a full list of holders before data. Zero if data is private memory.
	owner blockOwner
}

// tryTopicLoan makes one attempt at a draft of n bytes.
func (s *Sender) tryTopicLoan(n int, waiter *Waiter) ([]byte, error) {
	a := s.w.a
	if t, _ := a.resolve(s.to); !s.topic && !a.IsTopic(t.addr) {
		return nil, errs.Indirect
	}
	if err := a.Enter(true); err != nil { // Once Close has begun, it must know whether there is a loan.
		return nil, err
	}
	var borrowed int64
	var err error
	if n > maxInline {
		borrowed, err = a.borrow(holdersSize(maxShared) + n)
	}
	a.Leave()
	d := draft{data: a.mem[:n:n]} // A rehearsal needs only the length.
	if err == nil {
		err = s.routeDraft(&d, waiter)
	}
	if err == nil && n > maxInline && d.block.Size == 0 { // Nobody would take the message just now.
		d.block, d.owner, err = a.draft(holdersSize(maxShared)+n, nil)
	}
	if err != nil {
		a.self.loaned.Add(-borrowed)
		return nil, err
	}
	if d.open = true; n > maxInline {
		d.data = d.shared(nil).startList(a)[:n:n]
	} else {
		d.data = make([]byte, n)
	}
	s.w.LockAsOwner()
	defer s.w.UnlockAsOwner()
	if s.draft, s.borrowed = d, borrowed; s.w.closed {
		s.abort()
		return nil, errs.Closed
	}
	return d.data, nil
}

// shared describes the draft as the block that data's messages share.
func (d *draft) shared(data []byte) *sharedData {
	return &sharedData{places: maxShared, data: data, lent: true, block: d.block, first: d.owner}
}

// routeDraft makes one attempt to commit d or, if that is not yet open, to rehearse doing so.
func (s *Sender) routeDraft(d *draft, waiter *Waiter) error {
	c := s.p.takeCommit(waiter)
	defer s.p.returnCommit(c)
	s.startRouting()
	c.plan.draft, c.single[0] = d, Item{To: s.to, Header: s.header.Outgoing, Data: d.data}
	err := c.trySingle(true)
	s.header.owed = c.receipt.Owed
	return err
}

// rehearsing reports whether the Plan is only to be staged.
func (p *Plan) rehearsing() bool { return p.draft != nil && !p.draft.open }

// endRehearsal gives the draft the block that has been staged, if there is one.
func (p *Plan) endRehearsal() {
	if len(p.shared) > 0 && p.shared[0].block.Size != 0 {
		d := p.draft
		d.block, d.owner = p.shared[0].block, p.a.newDraftOwner()
		p.a.pool.Transfer(d.block.Offset, uint64(p.shared[0].first), uint64(d.owner))
		shm.CrashPoint("loan.rehearsed")
	}
}

// commitTopicLoan queues the first n bytes of the draft. It waits only during a save, or
// if there is no room even for a record.
func (s *Sender) commitTopicLoan(n int) error {
	defer s.Abort()
	s.draft.data = s.draft.data[:n]
	return s.p.untilRoom(context.Background(), s.to, &s.handle, func(w *Waiter) error { return s.routeDraft(&s.draft, w) })
}
