package queue

import (
	"cmp"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A shared reader takes a message in three steps. It stages a copy in its claim slot. It wins the lane's claim
// word, which decides the race. Then it, or whoever next finds the claim unfinished, marks the claim slot full
// and moves the cursor on. So a reader that stops or dies at any step holds up no other.

func (v *View) claimOwner(n int) claimOwner     { return claimOwner(v.claimSlots[n].owner.Load()) }
func (v *View) claimContent(n int) claimContent { return claimContent(v.claimSlots[n].content.Load()) }

// takeClaimSlot takes claim slot n for queue q, if its owner word is still from.
func (a *Attachment) takeClaimSlot(n int, from claimOwner, q int) bool {
	return a.claimSlots[n].owner.CompareAndSwap(uint64(from), uint64(from.become(claimOwned, a.slot, q)))
}

func (r *reader) needClaimSlot() error {
	a := r.a
	for n := 0; r.claimSlot < 0; n++ {
		if n == len(a.claimSlots) {
			return errs.Full.Errorf("the system has its most shared readers, %d; close some", maxClaimSlots)
		}
		if owner := a.claimOwner(n); owner.phase() == claimFree {
			raise(&a.control.claimSlotsUsed, n+1)
			if a.takeClaimSlot(n, owner, r.q) {
				r.useClaimSlot(n)
				shm.CrashPoint("share.tray")
			}
		}
	}
	return nil
}

func (r *reader) useClaimSlot(n int) {
	r.claimSlot, r.own, r.ownBody = n, &r.a.claimSlots[n], r.a.claimBody(n)
}

// claim moves e from its lane to the reader's claim slot, unless another reader wins it.
func (r *reader) claim(e *Entry) (bool, error) {
	if err := r.needClaimSlot(); err != nil {
		return false, err
	}
	a, l := r.a, &r.a.lanes[e.lane]
	last := l.claim.Load()
	a.finishClaim(e.lane, last)
	if l.cursor.Load() != e.before {
		return false, nil
	}
	old, oldOwner := a.spentRing(e)
	bytes := int64(old.Size) + int64(e.block.Size)
	if old.Size != 0 {
		a.self.freeing.Add(1)
		defer a.self.freeing.Add(-1)
	}
	r.own.handling, r.own.preset = handling(e.before&cursorHeld)|handling(e.deaths)*oneDeath, l.preset
	shm.StoreRelease(&r.own.mark, uint64(e.record.Mark))
	shm.StoreRelease(&r.own.to, l.to.Load())
	if !r.win(&l.readEnd, e.lane, last, ring.Position(e.before), e.record.Next, e.record.Word, e.record.Body) {
		return false, nil
	}
	if bytes != 0 {
		l.released.Add(bytes)
		if a.letGo(old, oldOwner) || e.block.Size != 0 {
			a.bytesFreed(r.q)
		}
	}
	if e.state.phase() == laneLive && e.record.Mark.Flags()&^flagPreset == 0 && e.Mode == 0 && !e.Redelivered && !r.durable() {
		r.startRow(e)
	}
	a.freeIfDrained(e.lane)
	a.signal(&r.queue.room)
	err := a.loadClaimed(r.claimSlot, e)
	return err == nil, err
}

// win takes the three steps for the record at the cursor of l, which is lane i, and reports false if it loses the race.
// last is the lane's claim word, which was read before the cursor, and whose claim is finished. The
// caller has filled in what the messages of a row have in common.
func (r *reader) win(l *readEnd, i int, last uint64, cursor, next ring.Position, from uint64, body []byte) bool {
	own := r.own
	// If the record is reused during this copy, the claim word has changed too, and the swap below fails.
	own.length = uint32(copy(r.ownBody, body))
	shm.StoreRelease(&own.from, from)
	shm.StoreRelease(&own.content, uint64(newClaimContent(claimStaged, i, cursor.Count())))
	shm.CrashPoint("share.staged")
	if !l.claim.CompareAndSwap(last, uint64(cursor.Count())<<32|uint64(r.claimSlot+1)) { // The commit.
		shm.StoreRelease(&own.content, 0)
		return false
	}
	shm.CrashPoint("share.claimed")
	shm.StoreRelease(&own.content, uint64(newClaimContent(claimFull, i, cursor.Count()))) // Whoever helps stores the same.
	shm.CrashPoint("share.won")
	l.cursor.CompareAndSwap(uint64(cursor), uint64(next))
	shm.CrashPoint("share.settled")
	return true
}

// finishClaim finishes claim, a word read from lane i, if it is unfinished.
func (a *Attachment) finishClaim(i int, claim uint64) {
	n, count := int(uint32(claim))-1, uint32(claim>>32)
	if n < 0 || n >= len(a.claimSlots) {
		return
	}
	l, staged, full := &a.lanes[i], newClaimContent(claimStaged, i, count), newClaimContent(claimFull, i, count)
	if content := a.claimContent(n); content != staged && content != full {
		return
	}
	var record ring.Record
	if cursor := l.cursorAt(); cursor.Count() == count {
		if found, _ := ring.Read(a.mem, cursor, &record); found { // If not, somebody else was quicker.
			a.claimSlots[n].content.CompareAndSwap(uint64(staged), uint64(full))
			shm.CrashPoint("share.filled")
			l.cursor.CompareAndSwap(uint64(cursor), uint64(record.Next))
		}
	}
}

// loadClaimed fills e with the message in claim slot n.
func (v *View) loadClaimed(n int, e *Entry) error {
	t, content := &v.claimSlots[n], v.claimContent(n)
	length, body := t.length, v.claimBody(n)
	if content.phase() != claimFull || int(length) > len(body) || content.lane() >= len(v.lanes) {
		return errs.Damagef("claim slot %d holds no whole message", n)
	}
	e.record = ring.Record{Mark: ring.Mark(t.mark.Load()), Word: t.from.Load(), Body: body[:length:length]}
	e.place, e.before, e.after = newPlace(inClaimSlot, n), uint64(content), 0
	e.lane, e.count, e.state = content.lane(), content.count(), laneState(v.claimOwner(n).queue())<<16
	e.Redelivered, e.deaths = t.handling&redelivered != 0, t.handling.deaths()
	if err := v.unpack(e); err != nil {
		return errs.Damagef("the message in claim slot %d: %w", n, err)
	}
	return nil
}

// findOrphan fills e with a message that a closed or dead reader left in its claim slot.
func (r *reader) findOrphan(e *Entry) (bool, error) {
	a := r.a
	for n := range a.claimSlotsUsed() {
		if owner := a.claimOwner(n); owner.phase() == claimOrphaned && owner.queue() == r.q {
			err := a.loadClaimed(n, e)
			fence.Loads()
			if a.claimOwner(n) == owner {
				e.orphan = owner
				return err == nil, err
			}
		}
	}
	return false, nil
}

// adopt trades the reader's empty claim slot for the orphaned one that e is in.
func (r *reader) adopt(e *Entry) bool {
	if !r.a.takeClaimSlot(e.place.index(), e.orphan, r.q) {
		return false
	}
	r.a.claimSlots[e.place.index()].handling &^= left
	shm.CrashPoint("share.adopted")
	if r.claimSlot >= 0 {
		r.a.releaseClaimSlot(r.claimSlot, false)
	}
	r.useClaimSlot(e.place.index())
	return true
}

// releaseClaimSlot gives up claim slot n, whose owner is the caller or a process that it is
// recovering. If there is a message in it, it is orphaned: it waits for the queue's next reader.
func (a *Attachment) releaseClaimSlot(n int, died bool) {
	t, owner := &a.claimSlots[n], a.claimOwner(n)
	if content := a.claimContent(n); content != 0 && content.lane() < len(a.lanes) {
		a.finishClaim(content.lane(), a.lanes[content.lane()].claim.Load())
	}
	if a.claimContent(n).phase() != claimFull {
		t.content.Store(0)
		t.owner.Store(uint64(owner.become(claimFree, 0, 0)))
		return
	}
	t.handling = t.handling.leave(died)
	shm.CrashPoint("share.left")
	t.owner.Store(uint64(owner.become(claimOrphaned, 0, owner.queue())))
	shm.CrashPoint("share.abandoned")
	a.alert(owner.queue())
}

// A claimed is a full claim slot.
type claimed struct {
	slot    int
	content claimContent
	run     uint32
}

// claimedIn lists those of q's full claim slots whose content is wanted, oldest message first.
func (v *View) claimedIn(q int, wanted func(claimContent) bool) (list []claimed) {
	for n := range v.claimSlotsUsed() {
		content := v.claimContent(n)
		if owner := v.claimOwner(n); content.phase() == claimFull && owner.phase() != claimFree && owner.queue() == q && wanted(content) {
			list = append(list, claimed{n, content, ring.Mark(v.claimSlots[n].mark.Load()).Run()})
		}
	}
	latest := v.queues[q].lastRun.Load()
	slices.SortFunc(list, func(c, d claimed) int {
		byRun := runOrder{seq: fullRunSeq(latest, c.run)}.compare(runOrder{seq: fullRunSeq(latest, d.run)})
		return cmp.Or(byRun, int(int32(c.content.count()-d.content.count())))
	})
	return list
}

// claimedMessages returns how many of q's messages are in claim slots.
func (v *View) claimedMessages(q int) int {
	return len(v.claimedIn(q, func(claimContent) bool { return true }))
}
