package queue

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// maxBatch is the most messages that one commit can put in a lane.
const maxBatch = 1 << 16

// A batch is the messages that a laneWriter has sealed, to be committed as one. All but the
// first are published as soon as they are written, since the reader cannot get past the
// first. Publishing the first therefore queues them all.
type batch struct {
	size   int
	before ring.Writer // The ring writer's state before the batch, for a rollback.
	first  ring.Commit
	fresh  bool // The batch began the writer's run.
	blocks []ownedBlock
}

type ownedBlock struct {
	offset uint32
	owner  blockOwner
}

// firstOwner returns the owner word of the batch's first message.
func (w *laneWriter) firstOwner() blockOwner {
	return newOwner(ownedByMessage, w.index, w.batch.before.Tail().Count())
}

// allow checks that the queue's limit, and those who wait for room there, let n more messages in. waiter may be nil.
func (w *laneWriter) allow(n int, waiter *Waiter) error {
	if w.closed {
		return errs.Closed
	}
	full := errLimit
	if w.credit < max(n, 1) && w.peer == nil || w.queue.epoch.Load() != w.epoch {
		if err := w.refresh(); err != nil {
			return err
		}
		if w.burst.served = nil; w.peer == nil && w.a.lines[senderLine(w.target.queue)].span() != 0 {
			var behind bool
			if w.credit, behind = w.creditPastLine(w.credit, max(n, 1), waiter); behind {
				full = errBehind
			}
			w.chooseFencing()
		}
	}
	if n > 0 && w.peer != nil {
		return w.allowRemote(waiter)
	}
	if n == 0 {
		return nil
	} else if w.credit >= n {
		return w.a.CheckDisk(w.durability)
	}
	if w.burst.served != nil { // A burst waits for the limit.
		w.giveUpTurn()
	}
	if limit := int(w.queue.limit.Load()); limit != 0 && limit < n {
		return errs.TooLarge.Errorf("the transaction has %d messages for %s, whose limit is %d; split it, or raise the limit",
			n, w.a.NameOf(w.to), limit)
	}
	return full
}

// addToBatch seals the staged message and adds it to the batch.
func (w *laneWriter) addToBatch() {
	b, s, count := &w.batch, &w.staged, w.ring.Tail().Count()
	if s.newRing.Size != 0 {
		b.blocks = append(b.blocks, ownedBlock{s.newRing.Offset, newOwner(ownedByRing, w.index, count)})
	}
	if s.block.Size != 0 {
		b.blocks = append(b.blocks, ownedBlock{s.block.Offset, newOwner(ownedByMessage, w.index, count)})
	}
	if b.size == 0 {
		b.before, b.fresh = s.ringBefore, w.run == 0
	}
	w.extendBatch(w.seal(s.size))
}

// extendBatch adds a sealed record to the batch.
func (w *laneWriter) extendBatch(c ring.Commit) {
	if w.batch.size++; w.batch.size == 1 {
		w.batch.first = c
		return
	}
	c.Publish(w.a.mem)
	shm.CrashPoint("batch.chained")
}

// rollBack takes the batch back. It signals nobody: a caller that is waiting for
// room would wake itself, and other waiters look again by themselves.
func (w *laneWriter) rollBack() {
	b := &w.batch
	if b.size == 0 {
		return
	}
	w.ring, w.staged.active, w.uncharged = b.before, false, 0
	w.giveUpTurn()
	for _, block := range b.blocks {
		w.a.pool.Free(block.offset, uint64(block.owner))
		shm.CrashPoint("batch.disbanding")
	}
	if b.fresh {
		w.endRun()
	}
	b.size, b.blocks = 0, b.blocks[:0]
}

// commitTogether commits each writer's batch, and consumes source if that is not nil. It is a
// two-phase commit. The first writer leads. Every other lane gets a preparedCommit, and then the
// leader's commit decides for all: if the process dies after it, recovery makes the rest.
//
// moved is the offset of source's block if the leader's first message takes that over, and otherwise 0.
func commitTogether(writers []*cachedWriter, source *Entry, moved uint32) (err error) {
	leader := writers[0]
	decider, tied := leader.firstOwner(), tieAll(writers, source)
	for i, w := range writers {
		p := &w.lane.prepared
		if w.batch.size > 1 {
			p.chained.Store(uint32(w.batch.size - 1))
		}
		if i > 0 {
			shm.StoreRelease(&p.word, w.batch.first.Word)
			shm.StoreRelease(&p.place, uint64(ring.At(w.firstOwner().count(), w.batch.first.Offset)))
			shm.StoreRelease(&p.leader, uint64(decider))
			shm.CrashPoint("pledge.made")
		}
	}
	if source != nil {
		if leader.recordIntent(source, decider.count(), moved); moved != 0 {
			leader.a.pool.Transfer(moved, uint64(source.owner()), uint64(decider))
			shm.CrashPoint("pledge.transferred")
		}
	}
	for _, w := range writers {
		w.credit -= w.batch.size - 1
		if failure := w.publish(w.batch.first); failure != nil {
			err = failure
		}
		shm.StoreRelease(&w.lane.prepared.leader, 0)
		if w.batch.size > 1 {
			w.lane.prepared.chained.Store(0)
		}
		w.batch.size, w.batch.blocks = 0, w.batch.blocks[:0]
		w.markSendersBehind()
	}
	if source != nil {
		leader.completeIntent(source)
	}
	if tied {
		untieAll(writers)
	}
	return err
}

// resolvePrepared makes or drops the prepared commit of lane i. The lane's writer is dead,
// and the tails of all that process's lanes have been repaired.
func (a *Attachment) resolvePrepared(i int) {
	p := &a.lanes[i].prepared
	leader, place := blockOwner(p.leader.Load()), ring.Position(p.place.Load())
	if leader != 0 && leader.lane() < len(a.lanes) &&
		a.tailOf(&a.lanes[leader.lane()]).Count() != leader.count() && a.tailOf(&a.lanes[i]).Count() == place.Count() {
		ring.Commit{Offset: place.Offset(), Word: p.word.Load()}.Publish(a.mem)
		shm.CrashPoint("recover.pledge")
		a.repairTail(i)
	}
	p.leader.Store(0)
	p.chained.Store(0)
}
