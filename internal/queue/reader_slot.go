package queue

import (
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

func (v *View) readerState(rs int) readerState { return readerState(v.readerSlots[rs].state.Load()) }

// readersOf yields the reader slots of q's readers.
func (v *View) readersOf(q int) iter.Seq2[int, readerState] {
	return func(yield func(int, readerState) bool) {
		if h := v.readerState(q); h != 0 && !yield(q, h) {
			return
		}
		for rs := len(v.zlus); rs < len(v.readerSlots); rs++ {
			if h := v.readerState(rs); h != 0 && h.queue() == q && !yield(rs, h) {
				return
			}
		}
	}
}

// otherReader returns the state of any of q's reader slots but except, or 0.
func (v *View) otherReader(q, except int) readerState {
	for rs, h := range v.readersOf(q) {
		if rs != except {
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

// register gives p a reader slot at the queue of its name, making the queue if need be. It needs the table
// lock. The reader slot is taken first, so it tells recovery which queue a dead opener was working on.
func (a *Attachment) register(p *Program, opts OpenOptions) (blocker int, err error) {
	q := nobody
	if p.name != "" {
		q, _ = a.findName(p.name)
	}
	exists := q != nobody
	switch {
	case !exists:
		if q = a.freeQueue(nobody); q == nobody {
			return nobody, errs.Full.Errorf(
				"all %d program ZLUs are in use; delete some queues or topics, or raise their number: "+
					"MaxQueues with Create, --queues with \"zmon start\", or Program-ZLU in the answer file", len(a.zlus))
		}
	case a.queueState(q)&queueTopic != opts.kind:
		return nobody, otherKind(p.name, opts.kind)
	case opts.New:
		return nobody, errs.Exists.Errorf("there is a program named %q already; choose another name, or delete it", p.name)
	}
	// A queue has one reader, or any number that are all shared.
	if h := a.otherReader(q, nobody); h != 0 && (!h.shared() || !opts.Shared) {
		return h.slot(), errs.Busy.Wrap(InUseError{p.name, a.describeSlot(h.slot()), h.shared()})
	}
	rs := q
	for spare := len(a.zlus); a.readerState(rs) != 0; spare++ {
		if rs = spare; rs == len(a.readerSlots) {
			return nobody, errs.Full.Errorf("the system has its most extra shared readers, %d; close some", rs-len(a.zlus))
		}
	}
	deadLetters, err := a.findDeadLetterQueue(p.name, q, opts.DeadLetter)
	if err != nil {
		return nobody, err
	}
	a.readerSlots[rs].state.Store(uint64(newReaderState(a.slot, q, opts.Shared)))
	shm.CrashPoint("open.seated")
	if !exists {
		a.createQueue(q, p.name, opts.kind, a.Tables.Header().HPQLIM)
	}
	if opts.Drained {
		a.queueStates[q].Store(uint64(a.queueState(q) | queueDrained))
		a.setLimit(q, tables.NoLimit)
	}
	if opts.Limit != 0 {
		a.setLimit(q, opts.Limit)
	}
	a.setDurability(q, opts.Durability)
	a.setDeadLetter(q, deadLetters, opts.DeadLetter)
	if p.name != "" && (!exists || opts.Limit != 0 || opts.DeadLetter != nil) {
		a.changedTables.Store(true)
	}
	atomic.StoreInt32(&a.zlus[q].ZOWNER, a.self.pid.Load())
	p.queue, p.readerSlot, p.addr = q, rs, a.addrOf(q, a.queueState(q))
	if a.otherReader(q, rs) == 0 {
		a.tellFeatures(p.addr, FirstReader)
	}
	return nobody, nil
}

func (v *View) freeQueue(except int) int {
	for q := range v.zlus {
		if q != except && v.queueState(q).free() && v.otherReader(q, nobody) == 0 {
			return q
		}
	}
	return nobody
}

func (v *View) setLimit(q, limit int) {
	header := &v.queues[q]
	header.limit.Store(uint32(limit))
	shm.CrashPoint("limit.stored")
	v.raiseEpoch(header)
	v.signal(&header.room)
	v.touchTables()
}

// unregister frees a reader slot of the caller's, or of a process that it is recovering. It
// destroys the slot's reply queue, and its queue if that is anonymous or half deleted.
func (a *Attachment) unregister(rs int) {
	if replies := len(a.zlus) + rs; !a.queueState(replies).free() {
		a.destroyQueue(replies)
	}
	q := a.readerState(rs).queue()
	if q < len(a.zlus) {
		defer a.tellFeatures(a.queueAddr(q), ReaderGone)
		if id := a.queueState(q); id.free() || id.is(queueDeleted|queueAnonymous) {
			a.destroyQueue(q)
		}
		var pid int32
		if h := a.otherReader(q, rs); h != 0 && a.inUse(h.slot()) {
			pid = a.slots[h.slot()].pid.Load()
		}
		atomic.StoreInt32(&a.zlus[q].ZOWNER, pid)
	}
	shm.CrashPoint("close.vacating")
	a.readerSlots[rs].state.Store(0)
	shm.CrashPoint("close.vacated")
}
