package ldm

import (
	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// stage finds room for l and returns where its data goes. Nothing shows until
// commit; abort gives the room back.
func (o *outlet) stage(l *letter) ([]byte, error) {
	counted := 1
	if l.exempt {
		counted = 0
	}
	if err := o.allow(counted); err != nil {
		return nil, err
	}
	return o.reserve(l)
}

// reserve is stage for a message that the queue's limit is known to allow.
func (o *outlet) reserve(l *letter) ([]byte, error) {
	s := &o.staged
	if s.letter = *l; o.peer != nil {
		if err := o.embark(&s.letter); err != nil {
			return nil, err
		}
	}
	l = &s.letter
	s.active, s.before, s.ring, s.block = true, o.w, alloc.Block{}, l.moved
	o.mark, o.express = 0, 0
	envelope, size := 0, l.size
	if l.Envelope != (Envelope{}) {
		envelope = envelopeSize
	}
	var err error
	// A ring that has grown is carrying a stream, which flows best unbroken.
	streamed := size <= o.a.layout.inline && o.w.Size() > smallRing && !l.lent
	if l.moved.Size != 0 || l.delayed || size > maxInline && !streamed {
		size, err = referenceSize, o.roomForData()
	}
	if err == nil && !o.w.Fits(envelope+size) {
		err = o.roomInRing(envelope + size)
	}
	if err != nil {
		o.abort()
		return nil, err
	}
	shm.CrashPoint("send.staged")
	s.body = o.w.Body(envelope + size)
	if envelope != 0 {
		l.encode(s.body)
		s.body = s.body[envelope:]
	}
	if s.block.Size == 0 {
		return s.body, nil
	}
	start := int(s.block.Offset)
	return o.a.mem[start : start+l.size : start+l.size], nil
}

// commit queues the first n bytes of the staged message.
func (o *outlet) commit(n int) error { return o.publish(o.seal(n)) }

// seal is the first half of commit. After it, only disband can go back.
func (o *outlet) seal(n int) ring.Commit {
	s := &o.staged
	for o.run == 0 {
		ticket := o.queue.tickets.Add(1)
		shm.StoreRelease(&o.lane.ticket, ticket)
		o.run = uint32(ticket)
		o.lane.run.Store(o.run)
		shm.CrashPoint("send.ticketed")
	}
	var flags uint8
	if s.block.Size != 0 {
		native.PutUint32(s.body, s.block.Offset)
		native.PutUint32(s.body[4:], uint32(n))
		flags, n = flagBlock, referenceSize
	}
	if s.shared {
		flags |= flagShared
	}
	if s.Envelope != (Envelope{}) {
		flags, n = flags|flagEnvelope, n+envelopeSize
	}
	o.uncharged += int64(s.ring.Size) + int64(s.block.Size)
	return o.w.Seal(ring.NewMark(flags, o.run), uint64(s.from), n)
}

func (o *outlet) publish(c ring.Commit) error {
	if o.uncharged != 0 {
		o.lane.charged.Add(o.uncharged)
		o.uncharged = 0
	}
	c.Publish(o.a.mem)
	shm.CrashPoint("send.committed")
	o.staged.active, o.mark = false, ring.NewMark(0, o.run)
	o.credit--
	return o.announce()
}

func (o *outlet) abort() {
	s := &o.staged
	if !s.active {
		return
	}
	s.active, o.w = false, s.before
	count := o.w.Tail().Count()
	freed := o.a.pool.Free(s.ring.Offset, uint64(newTag(tagRing, o.index, count)))
	shm.CrashPoint("send.aborting")
	if o.a.pool.Free(s.block.Offset, uint64(newTag(tagMessage, o.index, count))) || freed {
		o.a.signal(&o.a.control.freed)
	}
}

// staged is a message that has its room, but is not yet committed.
type staged struct {
	letter
	active bool
	before ring.Writer // To go back to.
	ring   alloc.Block // A buffer being handed over to.
	block  alloc.Block // For the data.
	body   []byte      // The record's, after any envelope.
}
