package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// To put a message is to write it straight into the ring, with nothing to decide. Where the address leads,
// how many messages the queue takes and how far the ring is free have been settled by an earlier message,
// which was staged (stage.go), and hold until the queue's epoch changes. Every way of sending tries this first.

// envelopeSize returns the bytes that an envelope takes in the writer's records.
func (w *laneWriter) envelopeSize(e *msg.Envelope) int {
	if w.implied {
		return 0
	}
	return e.Size()
}

// canPut reports whether n bytes of data, after an envelope of that size, can be put.
func (w *laneWriter) canPut(envelope, n int) bool {
	return w.mark != 0 && w.credit > w.batch.size && uint(n) <= uint(w.a.maxPut) && envelope+n <= maxBody && w.current() &&
		(w.ring.Fits(envelope+n) || w.stretch(envelope+n))
}

// current reports whether the epoch of each queue that the writer serves is as it last saw it.
func (w *laneWriter) current() bool {
	changed := w.queue.epoch.Load() ^ w.epoch
	for _, m := range w.mirrors {
		changed |= m.queue.epoch.Load() ^ m.epoch
	}
	return changed == 0
}

// put sends a message that canPut has allowed. data may be in the next record already.
func (w *laneWriter) put(h *msg.Outgoing, envelope int, data []byte) error {
	n := envelope + len(data)
	d := w.ring.Draft(n)
	if body := d.Body(n)[envelope:]; shm.Short(len(data)) {
		shm.CopyShort(body, data)
	} else {
		copy(body, data)
	}
	if envelope != 0 {
		if h.Encode(d.Body(envelope)); h.Expires != 0 {
			w.willExpire(h.Expires)
		}
	}
	d.Publish(w.mark|ring.NewMark(msg.Units(envelope), 0), uint64(h.From), n)
	w.credit--
	shm.CrashPoint("send.put")
	if w.unfenced && len(w.mirrors) == 0 && w.needsWakeup()|uint64(w.expires) == 0 {
		if w.writeAhead(n, aheadBytes); n > 64 { // Records so long would otherwise leave every second line out.
			w.writeAhead(n, aheadBytes+64)
		}
		w.moveTail()
		return nil
	}
	w.ring.Prefetch()
	return w.announce()
}

// putInBatch is put for a message that commitTogether will commit.
func (w *laneWriter) putInBatch(h *msg.Outgoing, envelope int, data []byte) {
	if w.batch.size == 0 {
		w.batch.before, w.batch.fresh = w.ring, false
	}
	w.ring.Prefetch()
	body := w.ring.Body(envelope + len(data))
	if copy(body[envelope:], data); envelope != 0 {
		if h.Encode(body[:envelope]); h.Expires != 0 {
			w.willExpire(h.Expires)
		}
	}
	w.extendBatch(w.ring.Seal(w.mark|ring.NewMark(msg.Units(envelope), 0), uint64(h.From), len(body)))
}

// needsWakeup returns 0 if the commit just made needs no announcement: the lane is hot, and the epoch
// unchanged. There is no fence, so its loads may overtake the commit. Whoever changes either word
// then runs a barrier, and so sees the commit; see reader.park and Attachment.Stop.
func (w *laneWriter) needsWakeup() uint64 {
	return (w.state.Load()&laneModes ^ uint64(laneHot)) | (w.queue.epoch.Load() ^ w.epoch)
}

// announce is called after a commit. It moves the tail, and wakes the readers if need be.
func (w *laneWriter) announce() error {
	tail, needed := w.ring.Tail(), w.needsWakeup()|uint64(w.expires)
	for _, m := range w.mirrors {
		needed |= m.needsWakeup()
	}
	if w.unfenced && needed == 0 {
		shm.StoreRelease(&w.lane.tail, uint64(tail))
		return nil
	}
	w.lane.tail.Store(uint64(tail)) // Also the fence; pairs with reader.park.
	shm.CrashPoint("send.counted")
	if w.durability != 0 { // The scribe wakes the reader.
		if w.queue.busy.add(w.index); w.lane.tie.Load() == 0 { // A tied commit wakes the scribe when it is whole.
			w.owed = w.a.wakeScribe(w.durability)
		}
	} else if laneState(w.state.Load()).mode() == laneParked {
		w.wakeReader()
	}
	for _, m := range w.mirrors {
		if laneState(m.state.Load()).mode() == laneParked {
			m.wakeReader()
		}
	}
	if w.expires != 0 {
		w.announceExpiry()
	}
	if w.current() {
		return nil
	}
	for its := range w.lanes {
		if d := w.a.durabilityOf(its.target.queue); d != its.durability { // That has changed during this send, or since its loan.
			w.owed = max(w.owed, w.a.wakeScribe(d))
		}
	}
	if w.cast != nil && w.behind.Load() { // The Program has begun a run meanwhile, and must not add to it what comes after this message.
		w.cast.follow()
	}
	return w.a.confirmRunning()
}

// wakeReader says that the lane, which is parked, has a message.
func (w *laneWriter) wakeReader() {
	if q, word := w.queue, uint(w.index)%laneGroups/64; q.busy[word].Load()&q.ready[word].Load()&(1<<(uint(w.index)%64)) == 0 {
		q.markWritten(w.index)
	}
	shm.CrashPoint("send.ready")
	if w.queue.arrived.awaited() || w.readers.span() != 0 { // The tests save two calls, while the reader is not running.
		w.a.wakeReader(w.target.queue)
	}
}
