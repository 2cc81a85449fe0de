package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/shm"
)

// A booking is output that a sender counts in a circuit before it commits, so that
// limits hold whether or not a monitor is running.
type booking struct {
	circuit  uint16
	priority Priority
	exempt   bool
	messages uint32
	cost     uint32
	limit    uint32
	to       Addr // For errors.
}

// Meters count pool space in units of the smallest block. In bytes, output could come to
// more than half of a meter's range.
const outputUnit = 256

// outputCost returns the outputUnits that n bytes of output take if they have to wait.
func (a *Attachment) outputCost(n int) uint32 { return uint32(a.cost(n) / outputUnit) }

func (a *Attachment) bookingFor(l *letter, limit uint32, size int) booking {
	return booking{l.circuit, l.Priority, l.exempt, 1, a.outputCost(size), limit, l.To}
}

// checkBooking reports whether b has room just now.
//
// A terminal may have only as much of the Pool-Share as all terminals together
// have left free, so those that are down always leave room for the others.
func (a *Attachment) checkBooking(b *booking) error {
	c := &a.circuits[b.circuit]
	switch own := c.units.level(); {
	case b.exempt:
	case b.limit != 0 && b.messages > b.limit:
		return ErrTooLarge.because(fmt.Errorf("the transaction has %d messages for terminal %s, whose limit is %d; "+
			"split it, or raise Transmit-Limit or QLEV", b.messages, a.nameOf(b.to), b.limit))
	case c.messages[b.priority].level()+int(b.messages) > int(b.limit),
		(own > 0 || b.messages > 1) && int64(own+a.control.output.level()+int(b.cost))*outputUnit > a.share:
		return errTransmit
	}
	return nil
}

// book counts b, unless that would pass its limit. The slot must say that it is admitting.
func (a *Attachment) book(b *booking) bool {
	c := &a.circuits[b.circuit]
	for m := &c.messages[b.priority]; ; {
		out := m.out.Load()
		in := m.in.Load()
		if int64(int32(in-out))+int64(b.messages) > int64(b.limit) && !b.exempt {
			return false
		}
		if m.in.CompareAndSwap(in, in+b.messages) {
			break
		}
	}
	shm.CrashPoint("output.counted")
	c.units.in.Add(b.cost)
	a.control.output.in.Add(b.cost)
	return true
}

// bookAll counts all of list or none.
func (a *Attachment) bookAll(list []booking) bool {
	n := 0
	for n < len(list) && a.book(&list[n]) {
		n++
	}
	if n == 0 || n == len(list) {
		return n == len(list)
	}
	// Another sender has taken the room since checkBooking. Only out ever goes to meet in.
	for _, b := range list[:n] {
		c := &a.circuits[b.circuit]
		c.messages[b.priority].out.Add(b.messages)
		shm.CrashPoint("output.unbooking")
		c.units.out.Add(b.cost)
		a.control.output.out.Add(b.cost)
	}
	a.control.miscounted.Add(1) // A Recount under way may have overwritten those.
	a.signal(&a.control.reshaped)
	return false
}

// admit counts l in its circuit and queues it for the exchange.
func (p *Program) admit(l *letter, limit uint32, data []byte) (target, error) {
	a, booking := p.a, p.a.bookingFor(l, limit, len(data))
	if err := a.checkBooking(&booking); err != nil {
		return target{}, err
	}
	to := a.systemAddr(a.exchangeQueue())
	b, err := p.post.lock(to)
	if err != nil {
		return target{}, err
	}
	defer b.unlock()
	body, err := b.stage(l)
	if noRoom(err) {
		return target{}, a.blockage(to, err)
	} else if err != nil {
		return target{}, err
	}
	copy(body, data)
	a.self.admitting.Add(1)
	defer a.self.admitting.Add(-1)
	if !a.book(&booking) {
		b.abort()
		return target{}, errTransmit
	}
	return b.target, b.commit(len(data))
}
