package queue

import (
	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// An outHeader is a message about to be written to a lane, less its data.
type outHeader struct {
	msg.Outgoing
	size    int
	moved   alloc.Block // A block that has the data already.
	mayCopy bool        // The data can be copied from there to a block that is better placed.
	shared  bool        // Its block is other messages' too.
	waiter  *Waiter     // If it has a place in a line.
	lossy   bool        // It is left out if there is no room.
	patient bool        // The sender would rather spin a moment than take more memory.

	owed SyncRound // Once it has been committed, what its sender must wait for, or 0.
}

// fillHeader makes h, which is zero, the header of a message of size bytes. Headers are
// filled in place because copying one costs a tenth of a send.
func (p *Program) fillHeader(h *outHeader, size int, opts *msg.SendOptions) error {
	if err := opts.Check(false); err != nil {
		return err
	}
	h.Apply(p.addr, opts)
	h.size = size
	return p.a.CheckSize(size)
}

// CheckSize refuses a message of n bytes if the system takes none so large.
func (v *View) CheckSize(n int) error {
	switch {
	case n < 0:
		return errs.Invalid.Errorf("a message cannot have %d bytes", n)
	case n > v.MaxMessage:
		return errs.TooLarge.Errorf("a message of %d bytes is over this system's Max-Message, %d; "+
			"split it, or raise the pool with PoolSize or --pool, or Max-Message and Buffer-Pool in the answer file", n, v.MaxMessage)
	}
	return nil
}

// stage finds room for a message and returns where its data goes. The reader sees nothing
// until commit; abort gives the room back.
func (w *laneWriter) stage(h *outHeader) ([]byte, error) {
	counted := 1
	if h.Exempt { // A response must pass even a freeze, since its message is being consumed.
		counted = 0
	} else if err := w.a.checkFreeze(); err != nil && !w.closed {
		return nil, err
	}
	if err := w.allow(counted, h.waiter); err != nil {
		return nil, err
	}
	return w.reserve(h)
}

// reserve is stage for a message that the queue's limit is known to allow.
func (w *laneWriter) reserve(h *outHeader) ([]byte, error) {
	s := &w.staged
	if s.outHeader = *h; w.peer != nil {
		if err := w.prepareRemote(&s.outHeader); err != nil {
			return nil, err
		}
	}
	h = &s.outHeader
	s.active, s.ringBefore, s.newRing, s.block = true, w.ring, alloc.Block{}, h.moved
	w.mark, w.fastLimit = 0, 0
	s.envelope = w.envelopeSize(&h.Envelope)
	envelope, size := s.envelope, h.size
	if h.Expires != 0 {
		w.willExpire(h.Expires)
	}
	var err error
	if h.moved.Size != 0 || h.shared || h.spare() > 0 || !w.inRecord(envelope, size) {
		size, err = referenceSize, w.roomForData()
	}
	if err == nil && !w.ring.Fits(envelope+size) {
		err = w.roomInRing(envelope + size)
	}
	if err != nil {
		w.abort()
		return nil, err
	}
	shm.CrashPoint("send.staged")
	s.body = w.ring.Body(envelope + size)
	if envelope != 0 {
		h.Encode(s.body[:envelope])
		s.body = s.body[envelope:]
	}
	if s.block.Size == 0 {
		return s.body, nil
	}
	start := int(s.block.Offset)
	return w.a.mem[start : start+h.size : start+h.size], nil
}

// inRecord reports whether size bytes of data go in the record, and not in a block. A ring that
// has grown is busy, and is faster if medium-sized data stays in it too.
func (w *laneWriter) inRecord(envelope, size int) bool {
	return size <= maxInline || size <= w.a.layout.inline && envelope+size <= maxBody && (w.cast != nil || w.lane != nil && w.ring.Size() > smallRing)
}

// commit queues the first n bytes of the staged message.
func (w *laneWriter) commit(n int) error { return w.publish(w.seal(n)) }

// seal is the first half of commit: it completes the record but for the word that publishes
// it. After seal, only rollBack can go back.
func (w *laneWriter) seal(n int) ring.Commit {
	s := &w.staged
	w.startRun()
	if w.cast != nil && s.newRing.Size != 0 {
		w.shareRing(s.newRing)
	}
	flags := w.flags | msg.Units(s.envelope)
	if s.block.Size != 0 {
		native.PutUint32(s.body, s.block.Offset)
		native.PutUint32(s.body[4:], uint32(n))
		flags, n = flags|flagBlock, referenceSize
	}
	if s.shared {
		flags |= flagShared
	}
	w.uncharged += int64(s.newRing.Size) + int64(s.block.Size)
	return w.ring.Seal(ring.NewMark(flags, w.run), uint64(s.From), s.envelope+n)
}

func (w *laneWriter) publish(c ring.Commit) error {
	if w.uncharged != 0 {
		for its := range w.lanes {
			its.lane.charged.Add(w.uncharged)
		}
		w.uncharged = 0
	}
	c.Publish(w.a.mem)
	shm.CrashPoint("send.committed")
	w.staged.active = false
	if w.credit--; w.burst.served != nil {
		w.useTurn()
	}
	return w.announce()
}

func (w *laneWriter) abort() {
	s := &w.staged
	if !s.active {
		return
	}
	s.active, w.ring = false, s.ringBefore
	w.giveUpTurn()
	count := w.ring.Tail().Count()
	freed := w.a.pool.Free(s.newRing.Offset, uint64(newOwner(ownedByRing, w.index, count)))
	shm.CrashPoint("send.aborting")
	if w.a.pool.Free(s.block.Offset, uint64(newOwner(ownedByMessage, w.index, count))) || freed {
		w.a.signal(&w.a.control.freed)
	}
}

// staged is a message that has its room, but is not yet committed.
type staged struct {
	outHeader
	active     bool
	envelope   int         // Its size in the record.
	ringBefore ring.Writer // The ring writer's state before the message, for abort.
	newRing    alloc.Block // The next ring, if the message did not fit in the last.
	block      alloc.Block // For the data.
	body       []byte      // The record's, after any envelope.
}
