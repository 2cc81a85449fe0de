package queue

import (
	"cmp"
	"errors"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Every send that does not go straight to one queue is a commit: a transaction, and a message
// for a topic, a device or a list of subscribers. A commit has three steps.
//
//  1. Plan: work out which queues get what, at one version of the tables (this file).
//  2. Stage: find room for all of it, holding one lane for each queue (commit.go).
//  3. Decide: queue all of it with one store (commitTogether, in batch.go).

// An Item is a message as its sender gave it, before it is routed.
type Item struct {
	To     msg.Addr
	Header msg.Outgoing
	Data   []byte
	When   msg.When
	Policy FailurePolicy
	Memo   []byte // On a commit's last Item: a memo that is queued too, if any Item reaches a durable queue.
}

// A FailurePolicy says when a message is skipped, and counted, rather than fail its commit.
type FailurePolicy uint8

// The policies. Only a message that must be delivered is routed to a topic or a device.
const (
	MustDeliver  FailurePolicy = iota
	SkipIfGone                 // For a reply, whose caller may have gone.
	toSubscriber               // SkipIfGone, but counted as missed.
	SkipIfFull                 // Or gone. For a response, where waiting for room could be waiting for ourselves.
	toLossy                    // SkipIfFull, but counted as missed.
	toWatcher                  // toLossy, but skipped during a save too. For events.
)

// skips is the one rule for leaving a message out.
func (p FailurePolicy) skips(err error) bool {
	switch {
	case p == MustDeliver:
		return false
	case errors.Is(err, errs.Stale), errs.IsIndirect(err):
		return true
	case errors.Is(err, errSaving):
		return p == toWatcher
	}
	return p >= SkipIfFull && (NoRoom(err) || errors.Is(err, errs.TooLarge))
}

// A Router plans commits for one goroutine at a time. It is how features take part in sending.
type Router interface {
	// Vet refuses a message of size bytes that could never be committed. when is nil for at once.
	Vet(to msg.Addr, size int, when *msg.When) error
	// Route adds the deliveries of items to plan. It is called again if the tables change meanwhile.
	Route(plan *Plan, items []Item) error
	// Prepare is called once every delivery has its room. It can still fail the commit.
	Prepare() error
	// Finish follows a Prepare that returned nil, once the commit has been made.
	Finish()
	// Withdraw sets aside the stored message that waits for an address under a key, and returns a copy of its data.
	// own lists those that the transaction has set aside before.
	Withdraw(to msg.Addr, key string, own []Stored) (Stored, []byte, error)
	// Withdrawing adds to plan whatever goes with the removal of such a message.
	Withdrawing(plan *Plan, s Stored) error
	// Reinstate undoes Withdraw.
	Reinstate(Stored)
}

// A Plan lists the deliveries of one commit. It keeps its memory for the next.
type Plan struct {
	Snapshot
	Transaction bool // The commit is a Tx's or TryCommit's, and so may have several items.

	a          *Attachment
	waiter     *Waiter // If the commit has a place in a line.
	draft      *draft  // If its one message is a loan.
	deliveries []delivery
	effects    bool // Some of them are.
	memos      bool // Some of them are.
	synced     bool // The committer must wait for one of those to be synced.
	shared     []sharedData
	list       []Subscriber
	reading    *queueHeader // The queue of the message that the commit consumes. One delivery to it is exempt from its limit.
}

// A delivery is a message and the queue that takes it.
type delivery struct {
	to          msg.Addr
	header      outHeader
	data        []byte
	policy      FailurePolicy
	sharedIndex int        // 1 more than its index in Plan.shared, if it has one.
	effect      Effect     // If it is no message, but something for a feature to do.
	note        Note       // If that is to store the data.
	owner       blockOwner // Of the message, once it has been staged.
	target      target     // Where it has been staged, if it is the first of its batch.
	skipped     error      // Why it is not sent.
}

// A Destination is where an address leads.
type Destination struct {
	Addr   msg.Addr // After any mappings.
	Routed bool     // It is a device or a service, which the Router must deal with.
	Topic  bool
	queue  *queueHeader
}

// Resolve follows an address through any mappings.
func (s Snapshot) Resolve(to msg.Addr) (Destination, error) {
	t, err := s.resolve(to)
	switch {
	case err == nil:
		return Destination{Addr: t.addr, queue: &s.queues[t.queue]}, nil
	case errs.IsIndirect(err) || s.wiring.Routes(s, t.addr): // A new device may be in the journal only.
		topic := t.addr.Node() == s.Node && !s.IsDevice(t.addr)
		return Destination{Addr: t.addr, Routed: !topic, Topic: topic}, nil
	}
	return Destination{}, err
}

// Destination is Resolve for an Item.
func (p *Plan) Destination(it *Item) (Destination, error) {
	at, err := p.Resolve(it.To)
	switch h := &it.Header; {
	case at.queue != nil:
	case err != nil && it.Policy.skips(err), err == nil && it.Policy != MustDeliver:
		return Destination{}, nil // Staging meets the error again, and counts it.
	case err == nil && h.ReplyTo != 0 && h.Mode != msg.ModeWait && h.Origin == 0:
		return Destination{}, errs.Indirect // Only a queue answers a call.
	}
	return at, err
}

// Add plans an Item whose Destination is not Routed.
func (p *Plan) Add(it *Item, at Destination) error {
	if at.Topic {
		return p.addTopic(it, at.Addr)
	}
	d := p.add(it.To, &it.Header, it.Data, it.Policy)
	if at.queue == p.reading && p.reading != nil { // It replaces the consumed message, so the queue does not grow.
		d.header.Exempt, p.reading = true, nil
	}
	return nil
}

// Deliver plans a message to a queue of the Router's choice.
func (p *Plan) Deliver(to msg.Addr, h *msg.Outgoing, data []byte) { p.add(to, h, data, MustDeliver) }

func (p *Plan) add(to msg.Addr, h *msg.Outgoing, data []byte, policy FailurePolicy) *delivery {
	p.deliveries = append(p.deliveries, delivery{})
	d := &p.deliveries[len(p.deliveries)-1] // It is large, so it is filled where it lies.
	d.to, d.data, d.policy, d.header.size = to, data, policy, len(data)
	d.header.Outgoing = *h
	if p.draft != nil && p.draft.open && policy < SkipIfFull { // It had its turn when it was lent.
		d.header.Exempt = true
	}
	return d
}

func (p *Plan) addTopic(it *Item, topic msg.Addr) error {
	if it.Header.Mode == msg.ModeWait {
		return errs.BadMode("a send to topic %s cannot wait until it is read; use another mode", p.NameOf(topic))
	}
	list, retains, err := p.wiring.Receivers(p.Snapshot, topic, p.list[:0])
	if p.list = list; err != nil {
		return err
	}
	h := it.Header
	if h.To = topic; retains && !p.rehearsing() {
		p.retain(&h, it.Data)
	}
	return p.addSubscribers(&h, it.Data, toLossy)
}

// addSubscribers plans a copy for each of p.list. Large data is shared between them.
func (p *Plan) addSubscribers(h *msg.Outgoing, data []byte, lossy FailurePolicy) error {
	share := 0
	p.list = Distinct(p.list) // A commit locks each queue's writer once.
	s := sharedData{places: len(p.list), data: data}
	if d := p.draft; d != nil && s.places <= maxShared && (!d.open || d.block.Size != 0) {
		s = *d.shared(data)
	}
	if s.places > 1 && len(data) > maxInline {
		if s.size() > p.pool.Largest() { // It would wait for ever.
			return errs.TooLarge.Errorf("a message of %d bytes and the list of its %d receivers do not fit in the buffer pool; "+
				"split it, or raise Buffer-Pool", len(data), len(p.list))
		}
		p.shared = append(p.shared, s)
		share = len(p.shared)
	}
	for _, s := range p.list {
		policy := toSubscriber
		if s.Lossy {
			policy = lossy
		}
		p.add(s.Addr, h, data, policy).sharedIndex = share
	}
	return nil
}

// groupByAddress brings each address's deliveries together, and reports whether there are several addresses.
func (p *Plan) groupByAddress() (several bool) {
	all := p.deliveries
	for i := 1; i < len(all); i++ {
		if all[i].to < all[i-1].to && (p.Transaction || p.memos) { // Any other commit has at most one delivery for each.
			slices.SortStableFunc(all, func(d, e delivery) int { return cmp.Compare(d.to, e.to) })
			return true
		}
		several = several || all[i].to != all[i-1].to
	}
	return several
}

// reset empties the Plan, and lets go of the data.
func (p *Plan) reset() {
	clear(p.deliveries)
	clear(p.shared)
	p.deliveries, p.shared, p.effects, p.memos, p.synced = p.deliveries[:0], p.shared[:0], false, false, false
}

// poolBytes returns an upper bound on the pool that the deliveries take.
func (p *Plan) poolBytes() (bytes int64) {
	for i := range p.deliveries {
		if d := &p.deliveries[i]; d.sharedIndex == 0 {
			bytes += p.Cost(len(d.data) + len(d.header.Headers))
		} else {
			bytes += p.Cost(len(d.header.Headers))
		}
	}
	for i := range p.shared {
		bytes += p.Cost(p.shared[i].size())
	}
	return bytes
}

// checkBulk refuses what might never find room all at once.
func (v *View) checkBulk(messages int, bytes int64) error {
	switch most := min(v.Share, int64(v.PoolSize)/4*3); {
	case messages > maxBatch:
		return errs.TooLarge.Errorf("a transaction can have at most %d messages; commit more often", maxBatch)
	case messages > 1 && bytes > most:
		return errs.TooLarge.Errorf("the transaction's %d messages would take %d bytes of the buffer pool, and may take %d; "+
			"commit more often, or raise Buffer-Pool", messages, bytes, most)
	}
	return nil
}
