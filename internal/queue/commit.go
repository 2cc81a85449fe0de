package queue

import (
	"cmp"
	"context"
	"errors"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// A Receipt says what became of a commit.
type Receipt struct {
	Committed bool      // It can be true along with an error, which then says that the system has stopped.
	Delivered bool      // Some queue got a message, or was counted as missing one.
	Owed      SyncRound // If it is not 0, the commit is to be reported only once that is on disk.
	Mark      Mark      // Where the message was queued for the first receiver that is not lossy.
	target    target
}

// A commit stages a Plan and commits it. It belongs to one goroutine at a time.
type commit struct {
	plan      Plan
	cache     *writerCache
	router    Router
	writers   []*cachedWriter // Locked, each with a batch.
	patient   bool            // See outHeader.
	single    [1]Item         // The item of a send that is no transaction.
	withdrawn []Stored        // What it removes.
	receipt   Receipt         // Of the last attempt.
}

func (p *Program) newCommit() *commit {
	return &commit{cache: &p.writers, router: p.extension.NewRouter()}
}

// takeCommit lends the caller a commit for one Attempt, until returnCommit.
func (p *Program) takeCommit(w *Waiter) *commit {
	c := p.spareCommit.Swap(nil)
	if c == nil {
		c = p.newCommit()
	}
	c.plan.waiter = w
	return c
}

func (p *Program) returnCommit(c *commit) {
	c.single[0], c.patient, c.plan.waiter, c.plan.draft, c.plan.Transaction = Item{}, false, nil, nil, false
	p.spareCommit.Store(c)
}

// SendItem routes and queues one message, waiting for room.
func (p *Program) SendItem(ctx context.Context, it Item) (r Receipt, err error) {
	err = p.untilRoom(ctx, it.To, nil, func(w *Waiter) error {
		c := p.takeCommit(w)
		defer p.returnCommit(c)
		c.single[0] = it
		err := c.trySingle(false)
		r = c.receipt
		return err
	})
	return r, p.a.sync(ctx, r.Owed, err)
}

func (c *commit) trySingle(patient bool) error {
	c.patient = patient
	return c.tryItems(c.single[:], nil, nil)
}

// TryCommit queues all of items and, if source is not nil, consumes that; or it does nothing
// and says why. It sends no response for source. w is that of an Attempt, or nil.
func (p *Program) TryCommit(items []Item, source *Entry, w *Waiter) (Receipt, error) {
	c := p.takeCommit(w)
	defer p.returnCommit(c)
	c.plan.Transaction = true
	err := c.tryItems(items, source, nil)
	return c.receipt, err
}

// tryItems makes one attempt. If source is the message in a reader's hand, reading is its queue.
func (c *commit) tryItems(items []Item, source *Entry, reading *queueHeader) (err error) {
	for range 3 {
		err = c.try(c.router, source, func(p *Plan) error {
			p.reading = reading
			err := c.router.Route(p, items)
			for _, stored := range c.withdrawn {
				if p.remove(stored); err == nil {
					err = c.router.Withdrawing(p, stored)
				}
			}
			if err == nil && len(items)+len(c.withdrawn) > 1 {
				err = p.checkBulk(len(p.deliveries), p.poolBytes())
			}
			if reading != nil && source.WantsResponse(0) {
				h, to := p.responseTo(source, 0)
				p.add(to, &h, source.responseData(), SkipIfFull)
			}
			return err
		})
		if !errs.IsIndirect(err) { // errs.Indirect may mean that an address was mapped after it was resolved.
			break
		}
	}
	return err
}

// A Finder appends a message's receivers to list. It may be called several times.
type Finder func(s Snapshot, list []Subscriber) ([]Subscriber, error)

// Multicast sends a message to all that find returns, waiting until those that are not lossy
// have room. find may still change h.
func (p *Program) Multicast(ctx context.Context, find Finder, h *msg.Outgoing, data []byte) (r Receipt, err error) {
	err = p.untilRoom(ctx, 0, nil, func(w *Waiter) error {
		c := p.takeCommit(w)
		defer p.returnCommit(c)
		err := c.multicast(find, h, data, toLossy)
		r = c.receipt
		return err
	})
	return r, p.a.sync(ctx, r.Owed, err)
}

// TryMulticast is Multicast without the wait. If NoRoom is true of its error, it has sent nothing.
func (p *Program) TryMulticast(find Finder, h *msg.Outgoing, data []byte) (Receipt, error) {
	c := p.takeCommit(nil)
	defer p.returnCommit(c)
	err := c.multicast(find, h, data, toLossy)
	return c.receipt, err
}

// Notify is Multicast for news that nobody waits to send: a receiver that is full misses it.
// While the system is being saved, Notify fails if mayFail is set, and otherwise every receiver misses the news.
func (a *Attachment) Notify(find Finder, h *msg.Outgoing, data []byte, mayFail bool) error {
	policy := toWatcher
	if mayFail {
		policy = toLossy
	}
	c := commit{cache: &a.systemWriters}
	return c.multicast(func(s Snapshot, list []Subscriber) ([]Subscriber, error) {
		list, err := find(s, list)
		for i := range list {
			list[i].Lossy = true
		}
		return list, err
	}, h, data, policy)
}

// Announce queues a message for each of list, past their limits, and consumes source in the same step. The message
// follows all earlier announcements, whoever made them. A receiver misses it if even the reserve has no room, or
// during a save. It is for a Feature's hooks, which have entered the attachment or are closing it.
func (a *Attachment) Announce(list []Subscriber, h msg.Outgoing, data []byte, source *Entry) error {
	c := commit{cache: &a.systemWriters, plan: Plan{a: a}}
	h.Exempt = true
	a.systemWriters.endRuns() // A response or a dead letter may have begun a run before the last announcement.
	defer a.systemWriters.endRuns()
	return c.planAndCarryOut(nil, source, func(p *Plan) error {
		for _, s := range Distinct(list) {
			p.add(s.Addr, &h, data, toWatcher)
		}
		return nil
	})
}

func (c *commit) multicast(find Finder, h *msg.Outgoing, data []byte, lossy FailurePolicy) error {
	return c.try(nil, nil, func(p *Plan) (err error) {
		if p.list, err = find(p.Snapshot, p.list[:0]); err != nil {
			return err
		}
		return p.addSubscribers(h, data, lossy)
	})
}

// try plans with fill, stages and decides. router and source may be nil. errs.Closed comes before
// any other refusal, or a closed Program could go on waiting for a feature's room, or for a thaw.
func (c *commit) try(router Router, source *Entry, fill func(*Plan) error) (err error) {
	a, p := c.cache.a, &c.plan
	c.receipt, p.a = Receipt{}, a
	if err := a.Enter(true); err != nil {
		return err
	}
	defer a.Leave()
	defer p.reset()
	err = c.planAndCarryOut(router, source, fill)
	if err != nil && !c.receipt.Committed {
		c.receipt = Receipt{}
		return cmp.Or(c.cache.checkOpen(), err)
	}
	return err
}

func (c *commit) planAndCarryOut(router Router, source *Entry, fill func(*Plan) error) (err error) {
	for p := &c.plan; ; {
		if err = p.a.Inspect(func(s Snapshot) error { p.reset(); p.Snapshot = s; return fill(p) }); err == nil {
			err = c.carryOut(router, source)
		}
		if err != errOutdated { //nolint:errorlint // It is never wrapped.
			return err
		}
	}
}

// carryOut stages the Plan and decides. It is apart from try because Go's defers are
// only cheap in a function that has few of them.
func (c *commit) carryOut(router Router, source *Entry) error {
	if several := c.plan.groupByAddress(); several {
		c.cache.multiLock.Lock()
		defer c.cache.multiLock.Unlock()
	}
	defer c.unlock()
	err := c.stage()
	if err == nil && c.plan.rehearsing() {
		c.plan.endRehearsal()
		return nil
	}
	if err == nil && c.plan.effects {
		defer c.applyEffects()
		err = c.confirmVersion()
	}
	if err == nil && router != nil {
		if err = router.Prepare(); err == nil {
			defer router.Finish()
		}
	}
	if err != nil {
		return err
	}
	return c.decide(source)
}

// unlock rolls back whatever has not been committed.
func (c *commit) unlock() {
	for _, w := range c.writers {
		w.rollBack()
		w.Unlock()
	}
	c.writers = c.writers[:0]
}

// stage gives each queue's deliveries a batch, or skips them.
func (c *commit) stage() error {
	frozen := c.cache.a.checkFreeze()
	if len(c.plan.deliveries) == 0 {
		return cmp.Or(c.cache.checkOpen(), frozen)
	}
	// A commit that is waiting tries the queue that it waits for first. It thus keeps its place in that line until there is room.
	var awaited msg.Addr
	if c.plan.waiter != nil && c.plan.waiter.at != 0 {
		awaited = c.plan.waiter.at
		if err := c.stageBatches(frozen, func(to msg.Addr) bool { return to == awaited }); err != nil {
			return err
		}
	}
	return c.stageBatches(frozen, func(to msg.Addr) bool { return to != awaited || to == 0 })
}

func (c *commit) stageBatches(frozen error, wanted func(msg.Addr) bool) error {
	for rest, n := c.plan.deliveries, 0; len(rest) > 0; rest = rest[n:] {
		for n = 1; n < len(rest) && rest[n].to == rest[0].to; {
			n++
		}
		if !wanted(rest[0].to) {
			continue
		}
		err := frozen
		if err == nil {
			err = c.stageBatch(rest[:n])
		}
		if err != nil {
			if err := c.skip(rest[:n], err); err != nil {
				return err
			}
		}
	}
	return nil
}

// stageBatch stages deliveries that are all for one queue. If it succeeds, their writer stays locked.
func (c *commit) stageBatch(batch []delivery) error {
	var guess *cachedWriter // A commit mostly goes to the same queues as the last.
	if last := c.writers[:cap(c.writers)]; len(last) > len(c.writers) {
		guess = last[len(c.writers)]
	}
	w, err := c.cache.lockLikely(guess, batch[0].to)
	if err != nil {
		return err
	}
	counted := 0
	w.awaited = false
	for i := range batch {
		w.awaited = w.awaited || batch[i].policy < SkipIfFull
		if !batch[i].header.Exempt && batch[i].effect.Kind == 0 {
			counted++
		}
	}
	err = w.allow(counted, c.plan.waiter)
	for i := 0; i < len(batch) && err == nil; i++ {
		err = c.stageDelivery(w, &batch[i])
	}
	if err != nil {
		w.rollBack()
		w.Unlock()
		return err
	}
	c.writers = append(c.writers, w)
	batch[0].target = w.target
	return nil
}

func (c *commit) stageDelivery(w *cachedWriter, d *delivery) error {
	h := &d.header
	var share *sharedData
	if d.sharedIndex != 0 {
		share = &c.plan.shared[d.sharedIndex-1]
		share.describe(h)
	} else if d.effect.Kind != 0 {
		return c.stageEffect(w, d)
	}
	if h.lossy = d.policy >= toLossy; d.policy < SkipIfFull {
		h.patient, h.waiter = c.patient, c.plan.waiter
	}
	body, err := w.reserve(h)
	if err != nil {
		return err
	}
	if d.owner = w.nextOwner(); share != nil {
		share.fill(&w.laneWriter)
	} else {
		w.fill(body, d.data)
	}
	w.addToBatch()
	return nil
}

// skip leaves out a batch that could not be staged, or returns the error that fails the commit.
func (c *commit) skip(batch []delivery, err error) error {
	for i := range batch {
		d := &batch[i]
		switch d.skipped = err; {
		case d.policy.skips(err):
		case NoRoom(err) && !errors.Is(err, errSaving):
			return blockage{d.to, c.plan.QueueName(d.to), err}
		default:
			return err
		}
		if d.sharedIndex != 0 && c.plan.shared[d.sharedIndex-1].first == d.owner { // The rollback has freed the shared block, so the next holder brings another.
			c.plan.shared[d.sharedIndex-1].block = alloc.Block{}
		}
	}
	return nil
}

// decide commits the batches, and consumes source unless that is nil.
func (c *commit) decide(source *Entry) error {
	a, p, r := c.cache.a, &c.plan, &c.receipt
	r.Committed, r.Delivered = true, len(c.writers) > 0
	for i := range p.deliveries {
		d := &p.deliveries[i]
		if d.skipped != nil {
			r.Delivered = a.countSkipped(d) || r.Delivered
			continue
		}
		if r.Mark == (Mark{}) && d.policy < SkipIfFull && d.target.addr != 0 {
			r.Mark, r.target = Mark{d.target.addr, d.owner}, d.target
		}
		if d.sharedIndex != 0 {
			p.shared[d.sharedIndex-1].addHolder(a, d.owner)
		}
	}
	for i := range p.shared {
		p.shared[i].passToHolders(a)
	}
	if len(c.writers) == 0 {
		if source != nil {
			a.remove(source)
		}
		return nil
	}
	err := commitTogether(c.writers, source, 0)
	for _, w := range c.writers {
		if w.owed != 0 && w.awaited && (p.synced || w.target.queue < len(a.zlus)) {
			r.Owed = max(r.Owed, w.owed)
		}
	}
	return err
}

// countSkipped counts a delivery that was left out, and reports whether a subscriber missed it.
func (a *Attachment) countSkipped(d *delivery) bool {
	switch {
	case d.effect.Kind != 0:
		a.apply(Effect{Kind: d.effect.Kind, To: d.effect.To})
		return false
	case d.policy == SkipIfGone, d.policy == SkipIfFull && errors.Is(d.skipped, errs.Stale):
		a.count(CountLateReplies, 1)
		return false
	case d.policy == SkipIfFull:
		a.count(CountLostResponses, 1)
		return false
	}
	at := d.to
	if t, err := a.resolve(at); err == nil { // The queue that was full may be one that d.to is mapped to.
		at = t.addr
	}
	if !a.Remote(at) {
		q, _, gone := a.queueAt(at)
		if gone != nil {
			return false
		}
		a.queues[q].missed.Add(1)
	}
	a.count(CountMissed, 1)
	return true
}
