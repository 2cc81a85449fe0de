package ldm

import (
	"cmp"
	"fmt"
)

// A C program says whether it shares its queue when it reads, not when it opens. So it
// takes a shared seat, and says with Claim what kind of reader sits there.

// A Claim is a kind of reader. It is kept in bits 17 and 18 of the seatHolder.
type Claim uint32

// The claims.
const (
	ClaimShared Claim = 0       // Beside others of its kind, as every shared seat begins.
	ClaimNone   Claim = 1 << 17 // It has not read yet, and is in nobody's way.
	ClaimSole   Claim = 1 << 18 // Beside none but those. If there are none, the seat is not shared.
)

func (h seatHolder) claim() Claim { return Claim(h) & (ClaimNone | ClaimSole) }

// Claim changes the kind of reader that p is. p must have no Receiver.
func (p *Program) Claim(c Claim) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	a, r := p.a, p.reader
	return a.update(func() (int, error) {
		shared := c != ClaimSole
		for seat, h := range a.holders(p.queue) {
			if seat == p.seat {
				continue
			}
			if shared = true; c != ClaimNone && h.claim() != ClaimNone && c|h.claim() != ClaimShared {
				return h.slot(), ErrBusy.because(fmt.Errorf("%q is being read by %s; end that, "+
					"or have every reader ask to share it", p.name, a.describe(h.slot())))
			}
		}
		r.lock()
		defer r.unlock()
		if r.shared != shared { // It starts afresh, as its successor would.
			r.putBack()
			r.shared, r.strays = shared, r.queue.strays.Load()-1
			a.signal(&p.stir)
		}
		a.seats[p.seat].holder.Store(uint64(newSeatHolder(a.slot, p.queue, shared)) | uint64(c))
		return nobody, nil
	})
}

// QuickRead consumes a small, plain message that follows another in its lane, and copies
// what fits. In every other case it does nothing, and n is -1. With wait, it may spin for a moment.
func (p *Program) QuickRead(into []byte, wait bool) (from Addr, n int) {
	r := p.reader
	r.lock()
	if n = -1; r.streak && r.holds == holdsNothing && !r.a.down() {
		var data []byte
		if from, data = r.step(wait && p.eager.Load()); data != nil {
			n = len(data)
			copy(into, data)
			r.ack()
		}
	}
	r.unlock()
	return from, n
}

// ReadSoon is Read, but returns ErrEmpty where that would go to sleep.
func (p *Program) ReadSoon(use func(*Message)) error {
	err := p.reader.read(use, true)
	if isEmpty(err) {
		select {
		case p.readTurn <- struct{}{}:
			p.spinner.spin(func() bool { err = p.reader.read(use, false); return !isEmpty(err) }, func() {})
			p.eager.Store(p.spinner.eager())
			<-p.readTurn
		default:
		}
	}
	p.updateDescriptor()
	return err
}

// Discard throws the first message away unread, or returns ErrEmpty.
func (p *Program) Discard() error {
	r := p.reader
	return p.try(func() error {
		r.lock()
		defer r.unlock()
		err := r.next()
		if err == nil {
			r.a.discard(&r.held)
			r.letGo()
		}
		return err
	})
}

// An Asker is a sender that is blocked until a message comes with its call's number.
type Asker struct {
	Addr    Addr // The sender.
	call    uint64
	replyTo Addr
}

// Asker returns the sender that m's reader must answer, if there is one: that of a call,
// or one that waits for a response that the system will not make. quiet says that the
// reader has withheld that.
func (m *Message) Asker(quiet bool) (Asker, bool) {
	if m.replyTo == 0 || m.Type == 0 && m.Mode != 0 && !quiet {
		return Asker{}, false
	}
	return Asker{cmp.Or(m.Origin, m.From), m.call, m.replyTo}, true
}
