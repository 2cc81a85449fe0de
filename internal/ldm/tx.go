package ldm

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A Tx gathers messages in private memory, so nothing of it is in the segment
// before Commit. It belongs to one goroutine, and can be used again and again.
type Tx struct {
	p     *Program
	items []item
	open  map[Addr]int // Items that have had segments, but not their last.
	bytes int64        // That the items have been found to cost.

	receiver *Receiver // Whose message in hand is consumed too,
	acked    tag       // and which that is.

	manifest
	spinner spinner
}

// An item is a message as the program gave it.
type item struct {
	to      Addr
	letter  letter
	data    []byte
	when    When
	purpose purpose
}

// keptData is the most memory that a used item keeps for the next.
const keptData = 16 << 10

// Begin returns an empty Tx.
func (p *Program) Begin() *Tx { return &Tx{p: p, spinner: spinner{forever: p.spin}} }

// cost returns an upper bound on the pool bytes that a message of n bytes takes.
func (a *Attachment) cost(n int) int64 { return int64(a.pool.SizeFor(n + parcelHeader)) }

// checkBulk refuses what might never find room all at once.
func (a *Attachment) checkBulk(messages int, bytes int64) error {
	switch most := min(a.share, a.maxDelayed()); {
	case messages > maxBatch:
		return ErrTooLarge.because(fmt.Errorf("a transaction can have at most %d messages; commit more often", maxBatch))
	case messages > 1 && bytes > most:
		return ErrTooLarge.because(fmt.Errorf("the transaction's %d messages would take %d bytes of the buffer pool, and may take %d; "+
			"commit more often, or raise Buffer-Pool", messages, bytes, most))
	}
	return nil
}

// extend appends data to the open message for to, or to a new one, and returns its index.
func (tx *Tx) extend(to Addr, data []byte, when When) (int, error) {
	a, messages, bytes, size := tx.p.a, len(tx.items), tx.bytes, len(data)
	i, open := tx.open[to]
	if open {
		size, bytes = size+len(tx.items[i].data), bytes-a.cost(len(tx.items[i].data))
	} else {
		i, messages = messages, messages+1
	}
	bytes += a.cost(size)
	err := a.checkSize(size)
	if err == nil && to.Node() == a.node && to.ZLU() < a.firstZLU {
		err = checkTerminalSize(size)
	}
	if err == nil && when.timed {
		err = a.checkDelay(when, size)
	}
	if err == nil {
		err = a.checkBulk(messages, bytes)
	}
	if err != nil {
		return 0, err
	}
	if !open {
		if i == cap(tx.items) {
			tx.items = append(tx.items, item{})
		}
		tx.items = tx.items[:i+1]
		tx.items[i] = item{to: to, letter: letter{from: tx.p.addr}, data: tx.items[i].data[:0]}
	}
	tx.items[i].data, tx.bytes = append(tx.items[i].data, data...), bytes
	return i, nil
}

// Segment adds to a message that the next Put to the same address ends.
func (tx *Tx) Segment(to Addr, data []byte) error {
	i, err := tx.extend(to, data, When{})
	if err != nil {
		return err
	}
	if tx.open == nil {
		tx.open = map[Addr]int{}
	}
	tx.open[to] = i
	return nil
}

// Put adds a message, or the last segment of one.
func (tx *Tx) Put(to Addr, data []byte, when When, opts SendOptions) error {
	l, err := tx.p.letter(0, opts)
	if err != nil {
		return err
	}
	if opts.Mode == ModeWait {
		return errMode(errors.New("a transaction cannot wait until its messages are read; use another mode"))
	}
	return tx.put(to, data, when, &l, forSender)
}

func (tx *Tx) put(to Addr, data []byte, when When, l *letter, why purpose) error {
	i, err := tx.extend(to, data, when)
	if err != nil {
		return err
	}
	delete(tx.open, to)
	it := &tx.items[i]
	it.letter, it.when, it.purpose = *l, when, why
	return nil
}

// Reply is Put for the answer to a message.
func (tx *Tx) Reply(from Addr, route Route, data []byte, opts SendOptions) error {
	if !route.isCall() {
		opts.session = route.session
		return tx.Put(from, data, When{}, opts)
	}
	l, err := tx.p.replyLetter(route, 0, opts)
	if err != nil {
		return err
	}
	if i, open := tx.open[from]; open && from != route.replyTo { // Its segments were addressed to the caller.
		if err := tx.put(from, data, When{}, &l, forCaller); err != nil {
			return err
		}
		tx.items[i].to = route.replyTo
		return nil
	}
	return tx.put(route.replyTo, data, When{}, &l, forCaller)
}

var errNotInHand = Invalid("the message that the transaction acknowledges is not in its Receiver's hand; " +
	"call Next first, and neither Ack nor Next again until the transaction has ended")

// inHand returns the tag of the message that the reader holds, or 0.
func (r *reader) inHand() tag {
	switch r.holds {
	case holdsLight:
		return newTag(tagMessage, r.lane, r.follower.At().Count()-1)
	case holdsHeavy:
		return r.held.tag()
	}
	return 0
}

// Ack makes the consuming of rc's message in hand a part of the transaction.
func (tx *Tx) Ack(rc *Receiver) error {
	r := rc.r
	if r.a != tx.p.a {
		return Invalid("the Receiver belongs to another System than the transaction; open both Programs on one")
	}
	r.enter()
	defer r.leave()
	switch held := r.inHand(); {
	case rc.closed:
		return ErrClosed
	case held == 0:
		return errNotInHand
	case tx.receiver != nil && (tx.receiver != rc || tx.acked != held):
		return Invalid("a transaction acknowledges at most one message; commit or roll back first")
	default:
		tx.receiver, tx.acked = rc, held
		return nil
	}
}

// Rollback empties the Tx.
func (tx *Tx) Rollback() {
	for i := range tx.items {
		if cap(tx.items[i].data) > keptData {
			tx.items[i].data = nil
		}
	}
	clear(tx.open)
	tx.items, tx.bytes, tx.receiver = tx.items[:0], 0, nil
}

// Commit queues every message and empties the Tx, or changes nothing and says why.
// It waits until there is room for all.
func (tx *Tx) Commit(ctx context.Context) error {
	err := ctx.Err()
	if err != nil {
		return err
	}
	if err = tx.attempt(true); noRoom(err) {
		err = tx.p.persist(ctx, 0, &tx.spinner, func() error { return tx.attempt(true) })
	}
	return err
}

// TryCommit is Commit without the wait.
func (tx *Tx) TryCommit() error {
	err := tx.attempt(false)
	if noRoom(err) && tx.p.a.relieve(err) {
		err = tx.attempt(false)
	}
	return err
}

func (tx *Tx) attempt(patient bool) (err error) {
	a := tx.p.a
	if err := a.enter(true); err != nil {
		return err
	}
	if tx.receiver == nil {
		err = tx.dispatch(nil, patient)
	} else {
		err = tx.dispatchAndAck(patient)
	}
	a.life.RUnlock()
	if err != nil {
		return err
	}
	if tx.receiver != nil {
		tx.receiver.r.p.updateDescriptor()
	}
	tx.Rollback()
	return nil
}

func (tx *Tx) dispatchAndAck(patient bool) error {
	r := tx.receiver.r
	r.enter()
	defer r.leave()
	switch {
	case tx.receiver.closed:
		return ErrClosed
	case r.inHand() != tx.acked:
		return errNotInHand
	}
	if err := r.recall(); err != nil {
		return err
	}
	tx.reading = r.queue
	err := tx.dispatch(&r.held, patient)
	if tx.reading = nil; tx.decided {
		r.letGo()
	}
	return err
}

// When says when a message is due. The zero When is at once.
type When struct {
	timed bool
	at    time.Time
	after time.Duration // Negative if at counts.
}

// At returns the When of a moment on the wall clock.
func At(t time.Time) When { return When{timed: true, at: t, after: -1} }

// After returns the When that is d after the commit.
func After(d time.Duration) When { return When{timed: true, after: max(d, 0)} }
