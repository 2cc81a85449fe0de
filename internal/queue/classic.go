package queue

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// This file has what only HP's C routines need. A C program says whether it shares its queue when it reads,
// not when it opens. So it opens as a shared reader, and says later, with Claim, what kind of reader it is.

// A Claim is a kind of reader. It is kept in bits 17 and 18 of the readerState.
type Claim uint32

// The claims.
const (
	ClaimShared Claim = 0       // It reads beside other shared readers. Every shared reader begins so.
	ClaimNone   Claim = 1 << 17 // It has not read yet, and is in nobody's way.
	ClaimSole   Claim = 1 << 18 // It allows only ClaimNone beside it. With none there, it reads as an exclusive reader.
)

func (h readerState) claim() Claim { return Claim(h) & (ClaimNone | ClaimSole) }

// Claim changes the kind of reader that p is. p must have no Receiver.
func (p *Program) Claim(c Claim) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	a, r := p.a, p.reader
	return a.withTableLock(func() (int, error) {
		shared := c != ClaimSole
		for rs, h := range a.readersOf(p.queue) {
			if rs == p.readerSlot {
				continue
			}
			if shared = true; c != ClaimNone && h.claim() != ClaimNone && c|h.claim() != ClaimShared {
				return h.slot(), errs.Busy.Errorf("%q is being read by %s; end that, "+
					"or have every reader ask to share it", p.name, a.describeSlot(h.slot()))
			}
		}
		r.Lock()
		defer r.Unlock()
		if r.shared != shared { // It starts afresh, as its successor would.
			r.requeue()
			r.shared, r.alertsSeen = shared, r.queue.alerts.Load()-1
			a.signal(&p.closedEvent)
		}
		a.readerSlots[p.readerSlot].state.Store(uint64(newReaderState(a.slot, p.queue, shared)) | uint64(c))
		return nobody, nil
	})
}

// QuickRead consumes a small, plain message that follows another in its lane, and copies
// what fits. In every other case it does nothing, and n is -1.
func (p *Program) QuickRead(into []byte) (from msg.Addr, n int) {
	from, data, taken := p.TakePlain()
	if !taken {
		return 0, -1
	}
	copy(into, data)
	p.EndPlain()
	return from, len(data)
}

// ReadSoon is Read, but returns errs.Empty where Read would go to sleep.
func (p *Program) ReadSoon(use func(*msg.Message)) error {
	err := p.reader.read(use, true, p.eager.Load())
	if isEmpty(err) {
		select {
		case p.readTurn <- struct{}{}:
			p.spinner.spin(func() bool { err = p.reader.read(use, false, false); return !isEmpty(err) }, func() {})
			p.eager.Store(p.spinner.eager())
			<-p.readTurn
		default:
		}
	}
	p.updateDescriptor()
	return err
}

// Discard throws the first message away unread, or returns errs.Empty.
func (p *Program) Discard() error {
	r := p.reader
	return p.try(func() error {
		r.Lock()
		defer r.Unlock()
		err := r.next()
		if err == nil {
			r.a.discard(&r.held)
			r.afterCommit()
		}
		return err
	})
}

// HandOver puts all that p has sent ahead of what another Program sends from now on.
func (p *Program) HandOver() { p.writers.endRuns() }

// QuickSend is TrySend for a plain message that can be put. In every other case it does nothing, and reports false.
func (p *Program) QuickSend(to tables.Addr, data []byte) (tried bool, err error) {
	return p.writers.put(p.a.Expand(to), &msg.Outgoing{From: p.addr}, data, nil)
}
