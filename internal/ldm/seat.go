package ldm

import (
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
)

func (v *view) holder(seat int) seatHolder { return seatHolder(v.seats[seat].holder.Load()) }

// holders yields the seats that read q.
func (v *view) holders(q int) iter.Seq2[int, seatHolder] {
	return func(yield func(int, seatHolder) bool) {
		if h := v.holder(q); h != 0 && !yield(q, h) {
			return
		}
		for seat := len(v.zlus); seat < len(v.seats); seat++ {
			if h := v.holder(seat); h != 0 && h.queue() == q && !yield(seat, h) {
				return
			}
		}
	}
}

// otherHolder returns the holder of any seat of q but except, or 0.
func (v *view) otherHolder(q, except int) seatHolder {
	for seat, h := range v.holders(q) {
		if seat != except {
			return h
		}
	}
	return 0
}

// An InUseError says that a queue cannot be opened, because of a reader that it has.
type InUseError struct {
	Queue, Reader string
	Shared        bool // Its readers have opened it so.
}

func (e InUseError) Error() string {
	if e.Shared {
		return fmt.Sprintf("%q is being read by %s, as shared; open it as shared too, or close it in every reader", e.Queue, e.Reader)
	}
	return fmt.Sprintf("%q is being read by %s; close it there, or have every reader open it as shared", e.Queue, e.Reader)
}

// sit gives p a seat at its name's queue, making that if need be. It needs the
// table lock. The seat is taken first, so it is the journal of what follows.
func (a *Attachment) sit(p *Program, opts OpenOptions) (blocker int, err error) {
	q := nobody
	if p.name != "" {
		q, _ = a.findName(p.name)
	}
	exists := q != nobody
	switch {
	case !exists:
		if q = a.freeQueue(); q == nobody {
			return nobody, ErrFull.because(fmt.Errorf(
				"all %d program ZLUs are in use; delete some, or raise Program-ZLU in the answer file", len(a.zlus)))
		}
	case a.ident(q)&identTopic != opts.kind:
		return nobody, otherKind(p.name, opts.kind)
	case opts.New:
		return nobody, ErrExists.because(fmt.Errorf("there is a program named %q already; choose another name, or delete it", p.name))
	}
	// Holders are either one, or all shared.
	if h := a.otherHolder(q, nobody); h != 0 && (!h.shared() || !opts.Shared) {
		return h.slot(), ErrBusy.because(InUseError{p.name, a.describe(h.slot()), h.shared()})
	}
	seat := q
	for spare := len(a.zlus); a.holder(seat) != 0; spare++ {
		if seat = spare; seat == len(a.seats) {
			return nobody, ErrFull.because(fmt.Errorf("the system has its most extra shared readers, %d; close some", seat-len(a.zlus)))
		}
	}
	a.seats[seat].holder.Store(uint64(newSeatHolder(a.slot, q, opts.Shared)))
	shm.CrashPoint("open.seated")
	if !exists {
		a.found(q, p.name, opts.kind, a.block.Header().HPQLIM)
	}
	if opts.Limit != 0 {
		a.setLimit(q, opts.Limit)
	}
	atomic.StoreInt32(&a.zlus[q].ZOWNER, a.self.pid.Load())
	p.queue, p.seat, p.addr = q, seat, a.addrOf(q, a.ident(q))
	return nobody, nil
}

func (v *view) freeQueue() int {
	for q := range v.zlus {
		if v.ident(q).free() && v.otherHolder(q, nobody) == 0 {
			return q
		}
	}
	return nobody
}

func (v *view) setLimit(q, limit int) {
	header := &v.queues[q]
	header.limit.Store(uint32(limit))
	shm.CrashPoint("limit.stored")
	header.epoch.Add(1)
	v.signal(&header.room)
}

// vacate frees a seat of the caller's, or of a slot that it is reaping, and ends
// the queues that end with it.
func (a *Attachment) vacate(seat int) {
	if replies := len(a.zlus) + seat; !a.ident(replies).free() {
		a.retire(replies)
	}
	if q := a.holder(seat).queue(); q < len(a.zlus) {
		if id := a.ident(q); id.free() || id.is(identDying|identAnonymous) {
			a.retire(q)
		}
		var pid int32
		if h := a.otherHolder(q, seat); h != 0 && a.present(h.slot()) {
			pid = a.slots[h.slot()].pid.Load()
		}
		atomic.StoreInt32(&a.zlus[q].ZOWNER, pid)
	}
	shm.CrashPoint("close.vacating")
	a.seats[seat].holder.Store(0)
}
