package queue

import (
	"errors"
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// consumeWord returns the word whose change consumes the message at p, or nil if p is not valid.
func (v *View) consumeWord(p place) *atomic.Uint64 {
	switch i := p.index(); {
	case p.kind() == inLane && i < len(v.lanes):
		return &v.lanes[i].cursor
	case p.kind() == inClaimSlot && i < len(v.claimSlots):
		return &v.claimSlots[i].content
	case p.kind() == inWord && i%8 == 0 && i < len(v.mem):
		return shm.Word(v.mem[i:])
	}
	return nil
}

// spentRing returns the ring, if any, that e's lane is finished with once e has left it.
func (v *View) spentRing(e *Entry) (alloc.Block, blockOwner) {
	if e.place.kind() == inLane && e.record.HandedOver {
		return v.ringAt(e.lane, ring.Position(e.before).Offset())
	}
	return alloc.Block{}, 0
}

// remove takes e, which only the caller can consume, off its queue for good.
func (a *Attachment) remove(e *Entry) {
	old, oldOwner := a.spentRing(e)
	bytes := int64(old.Size) + int64(e.block.Size)
	if bytes != 0 {
		a.self.freeing.Add(1)
		if e.place.kind() == inLane {
			a.lanes[e.lane].released.Add(bytes)
		}
	}
	shm.CrashPoint("consume.before")
	// The commit. From here on the blocks are garbage, which anybody may free.
	if word := a.consumeWord(e.place); e.place.kind() == inWord {
		word.CompareAndSwap(e.before, e.after)
	} else {
		shm.StoreRelease(word, e.after)
	}
	shm.CrashPoint("consume.after")
	if e.storedSize != 0 {
		a.pool.countFreed(e.storedSize)
		a.pool.countStored(StoredKind(e.before), -int64(e.storedSize))
	}
	if bytes != 0 {
		a.letGo(old, oldOwner)
		if e.keeper != 0 {
			a.passOn(e.block, e.owner(), e.keeper)
		} else {
			a.letGo(e.block, e.owner()) // This does nothing if a move has passed the block on.
		}
		a.self.freeing.Add(-1)
		a.bytesFreed(e.state.queue())
	}
	if e.place.kind() == inLane && e.state.phase() == laneOrphan {
		a.freeIfDrained(e.lane)
	}
}

// responseTo returns the response to e, from the address where e was waiting, and where it goes.
func (v *View) responseTo(e *Entry, status int16) (msg.Outgoing, msg.Addr) {
	h, to := e.Response(status)
	switch {
	case h.From != 0:
	case e.place.kind() == inLane:
		h.From = msg.Addr(v.lanes[e.lane].to.Load())
	case e.place.kind() == inClaimSlot:
		h.From = msg.Addr(v.claimSlots[e.place.index()].to.Load())
	default:
		h.From = e.To
	}
	return h, to
}

func (e *Entry) responseData() []byte {
	if e.Mode&msg.ModeWithData != 0 {
		return e.Data
	}
	return nil
}

// Consume removes e, and in the same step sends the response that its mode asks for. status
// is 0 if the message was read, and otherwise says why it was not.
func (a *Attachment) Consume(e *Entry, status int16) {
	if !e.WantsResponse(status) {
		a.remove(e)
		return
	}
	err := a.respond(e, status)
	if lacksPool(err) && len(a.peers) > 1 {
		a.systemWriters.trim() // Lanes to other nodes outlast the queues that they lead to.
		err = a.respond(e, status)
	}
	if err == nil {
		return
	}
	// Waiting for room could be waiting for ourselves, so the response is lost.
	if errors.Is(err, errs.Stale) {
		a.count(CountLateReplies, 1)
	} else {
		a.count(CountLostResponses, 1)
	}
	a.remove(e)
}

// respond makes one attempt to commit e's response and consume e.
func (a *Attachment) respond(e *Entry, status int16) error {
	response, to := a.responseTo(e, status)
	w, err := a.systemWriters.lock(to)
	if err != nil {
		return err
	}
	defer w.Unlock()
	if err = w.stageFrom(e, &outHeader{Outgoing: response}, e.Mode&msg.ModeWithData != 0); err == nil {
		w.commitFrom(e)
	}
	return err
}

// discard throws e away unread.
func (a *Attachment) discard(e *Entry) {
	if e.Call != 0 && e.ReplyTo == 0 {
		a.count(CountLateReplies, 1)
	} else {
		a.count(CountDiscarded, 1)
	}
	a.Consume(e, int16(errs.Stale.Code))
}

// stageFrom stages h as the successor of e, with e's data or with none. A pool block is
// passed on, not copied, unless it is shared or to be kept, or would take headroom into a backlog.
func (w *laneWriter) stageFrom(e *Entry, h *outHeader, withData bool) error {
	var data []byte
	if withData {
		data = e.Data
	}
	if withData && !e.shared() && e.keeper == 0 {
		h.moved, h.mayCopy = e.block, true
	}
	h.size = len(data)
	body, err := w.stage(h)
	if err == nil && w.staged.moved.Size == 0 {
		copy(body, data)
	}
	return err
}

// commitFrom commits what stageFrom staged and consumes e. If the process dies
// meanwhile, recovery sees to it that both happen or neither.
func (w *laneWriter) commitFrom(e *Entry) {
	if w.durability != 0 {
		w.tieTo(nil, w.ring.Tail().Count(), e)
		w.a.passInventory()
	}
	w.recordIntent(e, w.ring.Tail().Count(), w.staged.moved.Offset)
	w.a.pool.Transfer(w.staged.moved.Offset, uint64(e.owner()), uint64(w.nextOwner()))
	shm.CrashPoint("move.transferred")
	_ = w.commit(w.staged.size) // It fails only if the system has stopped.
	if w.completeIntent(e); w.durability != 0 {
		w.a.untie(w.index)
		w.owed = w.a.wakeScribe(w.durability)
	}
}

// recordIntent ties the consuming of e to the commit of message number count, which takes
// over block unless that is 0.
func (w *laneWriter) recordIntent(e *Entry, count, block uint32) {
	in := &w.lane.intent
	shm.StoreRelease(&in.before, e.before)
	shm.StoreRelease(&in.after, e.after)
	shm.StoreRelease(&in.commit, uint64(ring.At(count, block)))
	shm.StoreRelease(&in.owner, uint64(e.owner()))
	shm.StoreRelease(&in.source, uint64(e.place))
	shm.CrashPoint("move.intended")
}

// completeIntent consumes e, once the commit in the intent has been made.
func (w *laneWriter) completeIntent(e *Entry) {
	w.a.remove(e)
	shm.CrashPoint("move.consumed")
	shm.StoreRelease(&w.lane.intent.source, 0)
}

// resolveIntent finishes or undoes the intent of lane i, whose writer is dead and whose tail
// has been repaired.
func (a *Attachment) resolveIntent(i int) {
	in := &a.lanes[i].intent
	if word := a.consumeWord(place(in.source.Load())); word != nil {
		if commit := ring.Position(in.commit.Load()); a.tailOf(&a.lanes[i]).Count() != commit.Count() {
			word.CompareAndSwap(in.before.Load(), in.after.Load())
		} else {
			a.pool.Transfer(commit.Offset(), uint64(newOwner(ownedByMessage, i, commit.Count())), in.owner.Load())
		}
		shm.CrashPoint("recover.intent")
	}
	in.source.Store(0)
}
