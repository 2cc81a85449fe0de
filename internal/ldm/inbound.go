package ldm

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/shm"
)

// What comes from another node may have come before. So a tally says how far each of that
// node's lanes has been delivered, and moves in the same step as the messages are queued:
// it is to them what a cursor is to a message that a transaction acknowledges.

// atOnce is the most messages in one such step.
const atOnce = 256

// ErrOutdated says that a consignment is from an earlier use of its lane, or an earlier incarnation.
var ErrOutdated = errors.New("the consignment is out of date")

// A Delivery is a consignment on its way into this node's queues. It belongs to one goroutine.
type Delivery struct {
	from        Remote
	incarnation uint64
	link        int
	c           Consignment // What is left of it.
	step        int

	Next  uint32 // The first message of the lane that has not been dealt with.
	Stale bool   // Its address has proved so.
}

// Unpack checks a consignment that has come by a link. One with no freight only asks for Next.
func (r Remote) Unpack(incarnation uint64, link int, c Consignment) (*Delivery, error) {
	a := r.d.a
	if c.Lane >= remoteLanes || c.To.Node() != a.node {
		return nil, fmt.Errorf("lane %d cannot lead to %v", c.Lane, c.To)
	}
	if c.Serial&1 == 0 {
		return nil, fmt.Errorf("no lane has the serial %d", c.Serial)
	}
	var m Message
	for n, rest, err := 0, c.Freight, error(nil); len(rest) > 0; n++ {
		if rest, err = cutFreight(rest, &m); err != nil {
			return nil, fmt.Errorf("message %d: %w", n, err)
		}
	}
	return &Delivery{from: r, incarnation: incarnation, link: link, c: c, step: atOnce, Next: c.First}, nil
}

// Try delivers what there is room for, and reports whether that was all.
func (v *Delivery) Try() (bool, error) {
	err := v.attempt()
	if noRoom(err) {
		return false, nil
	}
	return err == nil, err
}

// Finish delivers the rest, waiting for room.
func (v *Delivery) Finish(ctx context.Context) error {
	for {
		before := v.Next
		err := v.from.d.p.persist(ctx, 0, &spinner{rest: 1}, func() error {
			err := v.attempt()
			if noRoom(err) && v.Next != before { // The wait starts afresh.
				return errProgress
			}
			return err
		})
		if !errors.Is(err, errProgress) {
			return err
		}
	}
}

var errProgress = errors.New("some have been delivered")

func (v *Delivery) attempt() error {
	d := v.from.d
	d.arrivals.Lock()
	defer d.arrivals.Unlock()
	for {
		e, err := v.catchUp()
		if err != nil || len(v.c.Freight) == 0 {
			return err
		}
		n, err := v.deliver(&e)
		failure, _ := errors.AsType[*Error](err)
		switch {
		case err == nil:
			v.step = min(2*v.step, atOnce)
		case failure == nil || errors.Is(err, ErrSystemDown) || errors.Is(err, ErrClosed) || errors.Is(err, ErrDamaged):
			return err
		case n > 1:
			v.step = n / 2
		case noRoom(err):
			return err
		default:
			v.refuse(&e, failure)
		}
	}
}

// catchUp drops the messages that the tally has passed, and returns the entry that moves that.
func (v *Delivery) catchUp() (e entry, err error) {
	a, c, p := v.from.d.a, &v.c, v.from.p
	index := (p.index-1)*remoteLanes + int(c.Lane)
	t := &a.tallies[index]
	if v.incarnation == 0 || v.incarnation != p.incarnation.Load() || c.Serial < t.serial.Load() {
		return e, ErrOutdated
	}
	if t.serial.Swap(c.Serial) != c.Serial {
		shm.CrashPoint("import.begun")
	}
	e.place, e.before, v.Next = newPlace(inTally, index), t.word.Load(), c.First
	if next := uint32(e.before); uint32(e.before>>32) == uint32(c.Serial) && int32(next-c.First) > 0 {
		v.Next = next
	}
	for ; c.First != v.Next && len(c.Freight) > 0; c.First++ {
		c.Freight, _ = cutFreight(c.Freight, &e.Message) // Unpack has checked it.
	}
	e.Message = Message{}
	return e, nil
}

// deliver queues the next few messages and moves the tally, or does neither. It returns how many.
func (v *Delivery) deliver(e *entry) (n int, err error) {
	a, tx, to := v.from.d.a, v.from.d.tx, v.from.d.a.atHome(v.c.To)
	t, err := a.reach(to)
	if err != nil && !indirect(err) {
		return 1, err
	}
	step, bytes := v.step, 0
	if indirect(err) { // Each is a Send of its own: bundles share them out, and lossy subscribers take what they can.
		step = 1
	}
	var m Message
	tx.items = tx.items[:0]
	defer func() { clear(tx.items) }() // They would keep the freight alive.
	for rest := v.c.Freight; len(rest) > 0 && n < step; n++ {
		rest, _ = cutFreight(rest, &m)
		tx.items, bytes = append(tx.items, item{to: to, letter: a.arrive(&m), data: m.Data}), bytes+len(m.Data)
		if err := a.checkArrival(&tx.items[n], t, indirect(err)); err != nil {
			return n + 1, err
		}
	}
	e.after = v.c.Serial<<32 | uint64(v.Next+uint32(n))
	if it := &tx.items[0]; indirect(err) && t.addr.ZLU() >= a.firstZLU && t.addr != LogProcessor {
		err = tx.p.publish(t.addr, it.letter, it.data, e) // A transaction would need a buffer for each subscriber.
		tx.decided = err == nil
	} else {
		err = tx.dispatch(e, false)
	}
	if tx.decided {
		v.from.p.countTraffic(v.link, true, n, bytes)
	}
	return n, err
}

// checkArrival refuses what Send, Call, Control or Move would have, had it been made here.
func (a *Attachment) checkArrival(it *item, t target, indirect bool) error {
	l, terminal := &it.letter, indirect && t.addr.ZLU() < a.firstZLU
	switch onward := !indirect && t.queue == a.remoteQueue(); {
	case onward && l.hops > maxHops:
		return Invalid("the mappings form a loop")
	case onward:
	case indirect && (l.Type != 0 || l.replyTo != 0 && (l.Mode != ModeWait || !terminal)):
		return errIndirect
	case l.terminal.request != 0 && !terminal:
		return Invalid("only a terminal takes a control request")
	}
	return a.checkSize(len(it.data))
}

// refuse counts the next message, and moves the tally past it. In the same step it
// sends the response that the message's mode asks for.
func (v *Delivery) refuse(e *entry, why *Error) {
	a, p := v.from.d.a, v.from.p
	_, _ = cutFreight(v.c.Freight, &e.Message)
	l := a.arrive(&e.Message)
	e.Envelope, e.From, e.after = l.Envelope, l.from, v.c.Serial<<32|uint64(v.Next+1)
	e.To = v.c.To
	if v.Stale = errors.Is(why, ErrStale); v.Stale && v.c.To.ZLU() == 0 {
		a.count(countLateReplies, 1)
	} else {
		a.count(countUndeliverable, 1)
		p.refusedHere.Add(1)
	}
	shm.CrashPoint("import.refusing")
	a.consume(e, int16(why.Code))
	p.countTraffic(v.link, true, 1, len(e.Data))
}
