package queue

import (
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// destroyQueue ends queue q, of which the caller is the only reader.
func (a *Attachment) destroyQueue(q int) {
	id := a.queueState(q)
	a.queueStates[q].Store(uint64(id.only(queueDeleted)))
	shm.CrashPoint("delete.dying")
	a.tellFeatures(a.addrOf(q, id), Ending)
	a.discardBacklog(q)
	if q < len(a.zlus) {
		a.zlus[q] = tables.ZLU{}
	}
	shm.CrashPoint("delete.flushed")
	a.queueStates[q].Store(uint64(id.only(0)))
}

// discardBacklog throws away the backlog of q, which takes no new senders and has no
// reader at work.
func (a *Attachment) discardBacklog(q int) {
	header := &a.queues[q]
	header.flushes.Add(1)
	a.raiseEpoch(header)
	for i, s := range a.lanesOf(q) {
		for ; s.feeds(q) && !a.condemn(i, s); s = a.laneState(i) {
			shm.Pause()
		}
		shm.CrashPoint("delete.lane")
	}
	var e Entry
	for n := range a.claimSlotsUsed() {
		if owner := a.claimOwner(n); owner.phase() == claimOrphaned && owner.queue() == q && a.takeClaimSlot(n, owner, q) {
			if a.loadClaimed(n, &e) == nil {
				a.discard(&e)
			}
			a.claimSlots[n].content.Store(0)
			a.releaseClaimSlot(n, false)
		}
	}
	a.control.discards.Add(1)
	a.signal(&a.control.discarded)
	a.signal(&a.control.freed)
	a.signal(&header.room)
}

// condemn empties lane i and cuts it off from its queue, unless its state is no
// longer s. A live sender may be writing its ring, so only it can free that.
func (a *Attachment) condemn(i int, s laneState) bool {
	if s.phase() == laneOrphan {
		return a.freeLane(i, s)
	}
	_ = a.drain(i, s) // What damage leaves behind goes with the lane.
	if !a.swapLane(i, s, s.become(laneCondemned, s.owner())) {
		return false
	}
	shm.CrashPoint("delete.condemned")
	if a.inUse(s.owner()) {
		a.slots[s.owner()].janitorBell.Ring()
	}
	return true
}

// raiseEpoch makes a queue's senders look again before they send, and returns the new epoch. A broadcast
// cannot afford to watch each of its queues, so all broadcasts watch one word.
func (v *View) raiseEpoch(h *queueHeader) uint64 {
	epoch := h.epoch.Add(2)
	if epoch&1 != 0 {
		v.control.broadcasts.Add(1)
	}
	return epoch
}

// invalidateRoutes makes every sender resolve its address again.
func (v *View) invalidateRoutes() {
	for q := range v.queues {
		if !v.queueState(q).free() {
			v.raiseEpoch(&v.queues[q])
			v.signal(&v.queues[q].room)
		}
	}
	v.signal(&v.control.rerouted)
}
