package ldm

import (
	"cmp"
	"errors"
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// word returns the word whose change consumes the message at p, or nil if p is
// no place.
func (a *Attachment) word(p place) *atomic.Uint64 {
	switch i := p.index(); {
	case p.kind() == inLane && i < len(a.lanes):
		return &a.lanes[i].cursor
	case p.kind() == inTray && i < len(a.trays):
		return &a.trays[i].content
	case p.kind() == inTally && i < len(a.tallies):
		return &a.tallies[i].word
	case p.kind() == inParcel:
		return a.pool.OwnerWord(uint32(i))
	}
	return nil
}

// leaving returns the ring that e's lane is finished with once e has left it.
func (a *Attachment) leaving(e *entry) (alloc.Block, tag) {
	if e.place.kind() == inLane && e.record.HandedOver {
		block, owner := a.pool.Find(ring.Position(e.before).Offset())
		if t := tag(owner); t.kind() == tagRing && t.lane() == e.lane {
			return block, t
		}
	}
	return alloc.Block{}, 0
}

// finish takes e, which only the caller can consume, off its queue for good.
func (a *Attachment) finish(e *entry) {
	old, oldTag := a.leaving(e)
	bytes := int64(old.Size) + int64(e.block.Size)
	if bytes != 0 {
		a.self.freeing.Add(1)
		if e.place.kind() == inLane {
			a.lanes[e.lane].released.Add(bytes)
		}
	}
	shm.CrashPoint("consume.before")
	// The commit. From here on the blocks are garbage, which any sweep may free.
	shm.StoreRelease(a.word(e.place), e.after)
	shm.CrashPoint("consume.after")
	if bytes != 0 {
		a.pool.Free(old.Offset, uint64(oldTag))
		a.pool.Free(e.block.Offset, uint64(e.tag())) // Fails if it was passed on.
		if e.shared() {
			a.leaveShared(e)
		}
		a.self.freeing.Add(-1)
		a.signal(&a.control.freed)
	}
	if e.place.kind() == inLane && e.state.phase() == laneOrphan {
		a.freeIfSpent(e.lane)
	}
}

// wantsResponse reports whether consuming the message with status calls for a response.
func (e *Envelope) wantsResponse(status int16) bool {
	switch {
	case e.Type == TypeCompletion: // Its mode is that of what it answers.
		return false
	case status != 0:
		return e.Mode != 0 || e.replyTo != 0
	}
	return e.Mode&(modeAlways|ModeWait) != 0 && e.Type != TypeOutput // A multiplexer owes that.
}

// response returns the response to m, and where it goes.
func (m *Message) response(status int16) (letter, Addr) {
	l := letter{Envelope: Envelope{Type: TypeResponse, Status: status, Tags: m.Tags, call: m.call}, exempt: true}
	if m.Type == typeTransmit || m.Type == TypeOutput {
		l.Type, l.Request, l.from = TypeCompletion, m.Request, m.To
	}
	if m.Origin != 0 { // The multiplexer gets it first.
		l.Origin, l.Mode, l.replyTo = m.Origin, m.Mode, m.replyTo
		return l, m.From
	}
	return l, cmp.Or(m.replyTo, m.From)
}

// responseTo is response, from where e was waiting.
func (a *Attachment) responseTo(e *entry, status int16) (letter, Addr) {
	l, to := e.response(status)
	switch {
	case l.from != 0:
	case e.place.kind() == inLane:
		l.from = Addr(a.lanes[e.lane].to.Load())
	case e.place.kind() == inTray:
		l.from = Addr(a.trays[e.place.index()].to.Load())
	default:
		l.from = e.To
	}
	return l, to
}

// consume finishes e, and in the same step sends the response that its mode
// asks for. status is 0 if it was read, else why it was not.
func (a *Attachment) consume(e *entry, status int16) {
	if !e.wantsResponse(status) {
		a.finish(e)
		return
	}
	err := a.respond(e, status)
	if (errors.Is(err, errLanes) || errors.Is(err, errPool)) && len(a.peers) > 1 {
		a.notices.trim() // Lanes to other nodes outlast the queues that they lead to.
		err = a.respond(e, status)
	}
	if err == nil {
		return
	}
	// Waiting for room could be waiting for ourselves, so the response is lost.
	if errors.Is(err, ErrStale) {
		a.count(countLateReplies, 1)
	} else {
		a.count(countLostResponses, 1)
	}
	a.finish(e)
}

// respond makes one attempt to commit e's response and consume e.
func (a *Attachment) respond(e *entry, status int16) error {
	l, to := a.responseTo(e, status)
	o, err := a.notices.lock(to)
	if err != nil {
		return err
	}
	defer o.unlock()
	if err = o.stageFrom(e, &l, e.Mode&modeWithData != 0); err == nil {
		o.commitFrom(e)
	}
	return err
}

// discard throws e away unread.
func (a *Attachment) discard(e *entry) {
	if e.call != 0 && e.replyTo == 0 && e.Login() == (Login{}) {
		a.count(countLateReplies, 1)
	} else {
		a.count(countDiscarded, 1)
	}
	a.consume(e, int16(ErrStale.Code))
}

// stageFrom stages l as the successor of e, with e's data or with none. A pool
// block is passed on, not copied, unless it is shared.
func (o *outlet) stageFrom(e *entry, l *letter, withData bool) error {
	var data []byte
	if withData {
		data = e.Data
	}
	if withData && !e.shared() {
		l.moved = e.block
	}
	l.size = len(data)
	body, err := o.stage(l)
	if err == nil && l.moved.Size == 0 {
		copy(body, data)
	}
	return err
}

// commitFrom commits what stageFrom staged and consumes e. If the process dies
// meanwhile, recovery sees to it that both happen or neither.
func (o *outlet) commitFrom(e *entry) {
	o.intend(e, o.w.Tail().Count(), o.staged.moved.Offset)
	o.a.pool.Transfer(o.staged.moved.Offset, uint64(e.tag()), uint64(o.nextTag()))
	shm.CrashPoint("move.transferred")
	_ = o.commit(o.staged.size) // It fails only if the system has stopped.
	o.fulfil(e)
}

// intend ties the consuming of e to the commit of message count, which is to have block.
func (o *outlet) intend(e *entry, count, block uint32) {
	in := &o.lane.intent
	shm.StoreRelease(&in.before, e.before)
	shm.StoreRelease(&in.after, e.after)
	in.count.Store(count)
	in.block.Store(block)
	shm.StoreRelease(&in.tag, uint64(e.tag()))
	in.source.Store(uint64(e.place))
	shm.CrashPoint("move.intended")
}

// fulfil follows that commit.
func (o *outlet) fulfil(e *entry) {
	o.a.finish(e)
	shm.CrashPoint("move.consumed")
	shm.StoreRelease(&o.lane.intent.source, 0)
}

// resolveIntent finishes or undoes the intent of lane i, whose writer is dead
// and whose tail has been mended.
func (a *Attachment) resolveIntent(i int) {
	in := &a.lanes[i].intent
	if word := a.word(place(in.source.Load())); word != nil {
		if count := in.count.Load(); a.lanes[i].tailAt().Count() != count {
			word.CompareAndSwap(in.before.Load(), in.after.Load())
		} else {
			a.pool.Transfer(in.block.Load(), uint64(newTag(tagMessage, i, count)), in.tag.Load())
		}
		shm.CrashPoint("recover.intent")
	}
	in.source.Store(0)
}
