package queue

import (
	"cmp"
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// A Tx gathers messages in private memory, so none of them is in the segment
// before Commit. It belongs to one goroutine, and can be used again and again.
type Tx struct {
	p     *Program
	items []Item
	open  map[msg.Addr]int // Items that have had segments, but not their last.
	bytes int64            // The pool that the items may take.

	receiver *Receiver  // Whose message in hand is consumed too,
	acked    blockOwner // and which message that is.

	withdrawn []Stored // What it has set aside. Its Program's mu guards changes.

	owed SyncRound // What its last commit must wait for, or 0.

	commit *commit
	handle handle
}

// keptData is the most memory that a used item keeps for the next.
const keptData = 16 << 10

// Begin returns an empty Tx.
func (p *Program) Begin() *Tx {
	tx := &Tx{p: p, commit: p.newCommit(), handle: handle{closed: &p.closedEvent}}
	tx.commit.plan.Transaction = true
	return tx
}

// extend appends data to the open message for to, or to a new one, and returns its index.
func (tx *Tx) extend(to msg.Addr, data []byte, when *msg.When) (int, error) {
	a, messages, bytes, size := tx.p.a, len(tx.items), tx.bytes, len(data)
	i, open := 0, false
	if len(tx.open) != 0 {
		i, open = tx.open[to]
	}
	if open {
		size, bytes = size+len(tx.items[i].Data), bytes-a.Cost(len(tx.items[i].Data))
	} else {
		i, messages = messages, messages+1
	}
	bytes += a.Cost(size)
	err := a.CheckSize(size)
	if err == nil {
		err = tx.commit.router.Vet(to, size, when)
	}
	if err == nil && messages > 1 {
		err = a.checkBulk(messages, bytes)
	}
	if err != nil {
		return 0, err
	}
	if !open {
		if i == cap(tx.items) {
			tx.items = append(tx.items, Item{})
		}
		tx.items = tx.items[:i+1]
		it, kept := &tx.items[i], tx.items[i].Data[:0]
		*it = Item{}
		it.To, it.Header.From, it.Data = to, tx.p.addr, kept
	}
	tx.items[i].Data, tx.bytes = append(tx.items[i].Data, data...), bytes
	return i, nil
}

// Segment adds to a message that the next Put to the same address ends.
func (tx *Tx) Segment(to msg.Addr, data []byte) error {
	i, err := tx.extend(to, data, nil)
	if err != nil {
		return err
	}
	if tx.open == nil {
		tx.open = map[msg.Addr]int{}
	}
	tx.open[to] = i
	return nil
}

// Put is PutWhen for a message that may be due at once.
func (tx *Tx) Put(to msg.Addr, data []byte, when msg.When, opts msg.SendOptions) error {
	if !when.Timed {
		return tx.PutWhen(to, data, nil, &opts)
	}
	return tx.PutWhen(to, data, new(when), &opts)
}

// PutWhen adds a message, or the last segment of one. when is nil for at once. It
// takes pointers because copying those structs would cost a fifth of the commit.
func (tx *Tx) PutWhen(to msg.Addr, data []byte, when *msg.When, opts *msg.SendOptions) error {
	if err := opts.Check(when != nil); err != nil {
		return err
	} else if opts.Mode == msg.ModeWait {
		return errs.BadMode("a transaction cannot wait until its messages are read; use another mode")
	}
	it, err := tx.finish(to, data, when, MustDeliver)
	if err == nil {
		it.Header.Apply(tx.p.addr, opts)
	}
	return err
}

// finish adds the last part of a message, and returns the message for its header to be filled in.
func (tx *Tx) finish(to msg.Addr, data []byte, when *msg.When, policy FailurePolicy) (*Item, error) {
	i, err := tx.extend(to, data, when)
	if err != nil {
		return nil, err
	}
	it := &tx.items[i]
	if it.Policy = policy; when != nil {
		it.When = *when
	}
	if len(tx.open) != 0 {
		delete(tx.open, to)
	}
	return it, nil
}

// Reply is Put for the answer to a message.
func (tx *Tx) Reply(from msg.Addr, route msg.Compact, data []byte, opts msg.SendOptions) error {
	if _, isCall := route.Call(); !isCall {
		opts.Session = route.Rest().Session
		return tx.Put(from, data, msg.When{}, opts)
	}
	var h outHeader
	if err := tx.p.fillReplyHeader(&h, &route, 0, &opts); err != nil {
		return err
	}
	to := route.ReplyTo
	if _, open := tx.open[from]; open { // Its segments were addressed to the caller.
		to = from
	}
	it, err := tx.finish(to, data, nil, SkipIfGone)
	if err == nil {
		it.To, it.Header = route.ReplyTo, h.Outgoing
	}
	return err
}

var errNotInHand = errs.Invalid.New("the message that the transaction acknowledges is not in its Receiver's hand; " +
	"call Next first, and neither Ack nor Next again until the transaction has ended")

// inHand returns the owner word of the message that the reader holds, or 0.
func (r *reader) inHand() blockOwner {
	switch r.holds {
	case holdsSimple:
		return newOwner(ownedByMessage, r.lane, r.row.at.Count()-1)
	case holdsClaimed:
		content := r.a.claimContent(r.claimSlot)
		return newOwner(ownedByMessage, content.lane(), content.count())
	case holdsEntry:
		return r.held.owner()
	}
	return 0
}

// Ack makes the consuming of rc's message in hand a part of the transaction.
func (tx *Tx) Ack(rc *Receiver) error {
	r := rc.r
	if r.a != tx.p.a {
		return errs.Invalid.New("the Receiver belongs to another System than the transaction; open both Programs on one")
	}
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	switch held := r.inHand(); {
	case rc.closed:
		return errs.Closed
	case held == 0:
		return errNotInHand
	case tx.receiver != nil && (tx.receiver != rc || tx.acked != held):
		return errs.Invalid.New("a transaction acknowledges at most one message; commit or roll back first")
	default:
		tx.receiver, tx.acked = rc, held
		return nil
	}
}

// Withdraw makes the removal of a message for later a part of the transaction, and returns a copy of its data.
func (tx *Tx) Withdraw(to msg.Addr, key string) ([]byte, error) {
	p := tx.p
	if err := p.CheckOpen(); err != nil {
		return nil, err
	} else if err := p.a.checkBulk(len(tx.items)+len(tx.withdrawn)+1, 0); err != nil {
		return nil, err
	}
	stored, data, err := tx.commit.router.Withdraw(to, key, tx.withdrawn)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		if p.a.Enter(true) == nil { // Otherwise closing the attachment gives it back.
			tx.commit.router.Reinstate(stored)
			p.a.Leave()
		}
		return nil, errs.Closed
	} else if p.withdrawing == nil {
		p.withdrawing = map[*Tx]struct{}{}
	}
	p.withdrawing[tx], tx.withdrawn = struct{}{}, append(tx.withdrawn, stored)
	return data, nil
}

// reinstate gives back what the Tx has set aside. It needs its Program's mu, and that to have been open until now.
func (tx *Tx) reinstate() {
	for _, stored := range tx.withdrawn {
		tx.commit.router.Reinstate(stored)
	}
}

// Rollback empties the Tx.
func (tx *Tx) Rollback() {
	if p := tx.p; len(tx.withdrawn) > 0 {
		p.mu.Lock()
		if !p.closed {
			tx.reinstate() // This does nothing once they have been removed.
		}
		delete(p.withdrawing, tx)
		tx.withdrawn = tx.withdrawn[:0]
		p.mu.Unlock()
	}
	for i := range tx.items {
		if cap(tx.items[i].Data) > keptData {
			tx.items[i].Data = nil
		}
	}
	if len(tx.open) != 0 {
		clear(tx.open)
	}
	tx.items, tx.bytes, tx.receiver = tx.items[:0], 0, nil
}

// Commit queues every message and empties the Tx, or changes nothing and says why.
// It waits until there is room for all.
func (tx *Tx) Commit(ctx context.Context) error {
	tx.owed = 0
	err := tx.p.untilRoom(ctx, 0, &tx.handle, func(w *Waiter) error { return tx.attempt(true, w) })
	return tx.p.a.sync(ctx, tx.owed, err)
}

// TryCommit is Commit without the wait.
func (tx *Tx) TryCommit() error {
	tx.owed = 0
	err := tx.p.ifRoom(func() error { return tx.attempt(false, nil) })
	return tx.p.a.trySync(tx.owed, err)
}

func (tx *Tx) attempt(patient bool, w *Waiter) (err error) {
	tx.commit.plan.waiter, tx.commit.patient = w, patient && len(tx.items) == 1
	if tx.receiver == nil {
		_, err = tx.send(nil, nil)
	} else if err = tx.commitAndAck(); err == nil {
		tx.receiver.r.p.updateDescriptor()
	}
	if err == nil {
		tx.Rollback()
	}
	return err
}

func (tx *Tx) commitAndAck() error {
	r := tx.receiver.r
	r.LockAsOwner()
	defer r.UnlockAsOwner()
	switch {
	case tx.receiver.closed:
		return errs.Closed
	case r.inHand() != tx.acked:
		return errNotInHand
	}
	if err := r.loadHeld(); err != nil {
		return err
	}
	durability := r.a.durabilityOf(r.q)
	if durability != 0 {
		if err := r.a.CheckDisk(durability); err != nil {
			return err
		}
	}
	committed, err := tx.send(&r.held, r.queue)
	if committed {
		if r.afterCommit(); durability != 0 { // Unlike a plain acknowledgement, this one must not be forgotten.
			tx.owed = cmp.Or(tx.owed, r.a.wakeScribe(durability))
		}
	}
	return err
}

// send makes one attempt; see commit.tryItems.
func (tx *Tx) send(source *Entry, reading *queueHeader) (committed bool, err error) {
	if tx.commit.withdrawn = tx.withdrawn; len(tx.withdrawn) == 0 {
		if committed, err = tx.commit.putItems(tx.items, source); committed {
			return true, err
		}
	}
	err = tx.commit.tryItems(tx.items, source, reading)
	tx.owed = tx.commit.receipt.Owed
	return tx.commit.receipt.Committed, err
}
