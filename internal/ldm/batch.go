package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// maxBatch is the most messages that one commit can put in a lane.
const maxBatch = 1 << 16

// A batch is the messages that an outlet has sealed, to be committed as one. All
// but the first are published at once, since the reader cannot get past the first.
// Its commit therefore queues them all.
type batch struct {
	size   int
	before ring.Writer // To go back to.
	first  ring.Commit
	fresh  bool // It began the outlet's run.
	blocks []ownedBlock
}

type ownedBlock struct {
	offset uint32
	tag    tag
}

// firstTag returns the tag of the batch's first message.
func (o *outlet) firstTag() tag { return newTag(tagMessage, o.index, o.batch.before.Tail().Count()) }

// allow checks that the queue's limit lets n more messages in.
func (o *outlet) allow(n int) error {
	if o.closed {
		return ErrClosed
	} else if n > 0 && o.a.frozen() {
		return errSaving
	}
	if o.credit < max(n, 1) && o.peer == nil || o.queue.epoch.Load() != o.epoch {
		if err := o.refresh(); err != nil {
			return err
		}
	}
	if n == 0 || o.credit >= n || o.peer != nil {
		return nil
	}
	if limit := int(o.queue.limit.Load()); limit != 0 && limit < n {
		return ErrTooLarge.because(fmt.Errorf("the transaction has %d messages for %s, whose limit is %d; split it, or raise the limit",
			n, o.a.nameOf(o.to), limit))
	}
	return errLimit
}

// enlist seals the staged message and adds it to the batch.
func (o *outlet) enlist() {
	b, s, count := &o.batch, &o.staged, o.w.Tail().Count()
	if s.ring.Size != 0 {
		b.blocks = append(b.blocks, ownedBlock{s.ring.Offset, newTag(tagRing, o.index, count)})
	}
	if s.block.Size != 0 {
		b.blocks = append(b.blocks, ownedBlock{s.block.Offset, newTag(tagMessage, o.index, count)})
	}
	if b.size++; b.size == 1 {
		b.before, b.fresh = s.before, o.run == 0
		b.first = o.seal(s.size)
		return
	}
	o.seal(s.size).Publish(o.a.mem)
	shm.CrashPoint("batch.chained")
}

// disband takes the batch back. It signals nobody: a caller that is waiting for
// room would wake itself, and other waiters look again by themselves.
func (o *outlet) disband() {
	b := &o.batch
	if b.size == 0 {
		return
	}
	o.w, o.staged.active, o.uncharged = b.before, false, 0
	for _, block := range b.blocks {
		o.a.pool.Free(block.offset, uint64(block.tag))
		shm.CrashPoint("batch.disbanding")
	}
	if b.fresh {
		o.endRun()
	}
	b.size, b.blocks = 0, b.blocks[:0]
}

// commitTogether commits the batch of each of boxes, and consumes source if that is
// not nil. The first commit decides for all: if the process dies after it, recovery
// does the rest.
func commitTogether(boxes []*box, source *entry) (err error) {
	leader := boxes[0]
	decider := leader.firstTag()
	for i, b := range boxes {
		p := &b.lane.pledge
		if b.batch.size > 1 {
			p.chained.Store(uint32(b.batch.size - 1))
		}
		if i > 0 {
			shm.StoreRelease(&p.word, b.batch.first.Word)
			shm.StoreRelease(&p.place, uint64(ring.At(b.firstTag().count(), b.batch.first.Offset)))
			shm.StoreRelease(&p.leader, uint64(decider))
			shm.CrashPoint("pledge.made")
		}
	}
	if source != nil {
		leader.intend(source, decider.count(), 0)
	}
	for _, b := range boxes {
		b.credit -= b.batch.size - 1
		if failure := b.publish(b.batch.first); failure != nil {
			err = failure
		}
		shm.StoreRelease(&b.lane.pledge.leader, 0)
		if b.batch.size > 1 {
			b.lane.pledge.chained.Store(0)
		}
		b.batch.size, b.batch.blocks = 0, b.batch.blocks[:0]
		b.nudge()
	}
	if source != nil {
		leader.fulfil(source)
	}
	return err
}

// resolvePledge keeps or drops the pledge of lane i. Its writer is dead, and the
// tails of all its lanes have been mended.
func (a *Attachment) resolvePledge(i int) {
	p := &a.lanes[i].pledge
	leader, place := tag(p.leader.Load()), ring.Position(p.place.Load())
	if leader != 0 && leader.lane() < len(a.lanes) &&
		a.lanes[leader.lane()].tailAt().Count() != leader.count() && a.lanes[i].tailAt().Count() == place.Count() {
		ring.Commit{Offset: place.Offset(), Word: p.word.Load()}.Publish(a.mem)
		shm.CrashPoint("recover.pledge")
		a.mendTail(i)
	}
	p.leader.Store(0)
	p.chained.Store(0)
}
