package ldm

import (
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// retire ends queue q, of which the caller has the only seat.
func (a *Attachment) retire(q int) {
	id := a.ident(q)
	a.idents[q].Store(uint64(id.only(identDying)))
	shm.CrashPoint("delete.dying")
	a.flush(q)
	if q < len(a.zlus) {
		a.zlus[q] = tables.ZLU{}
	}
	shm.CrashPoint("delete.flushed")
	a.idents[q].Store(uint64(id.only(0)))
}

// flush throws away the backlog of q, which takes no new senders and has no
// reader at work.
func (a *Attachment) flush(q int) {
	header := &a.queues[q]
	header.flushes.Add(1)
	header.epoch.Add(1)
	for i, s := range a.lanesOf(q) {
		for ; s.feeds(q) && !a.condemn(i, s); s = a.laneState(i) {
			shm.Pause()
		}
		shm.CrashPoint("delete.lane")
	}
	var e entry
	for n := range a.traysUsed() {
		if owner := a.trayOwner(n); owner.phase() == trayStray && owner.queue() == q && a.ownTray(n, owner, q) {
			if a.loadTray(n, &e) == nil {
				a.discard(&e)
			}
			a.trays[n].content.Store(0)
			a.abandonTray(n)
		}
	}
	a.control.retirements.Add(1)
	a.signal(&a.control.retired)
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
	if a.present(s.owner()) {
		a.slots[s.owner()].chores.Ring()
	}
	return true
}

// reroute makes every sender resolve its address again.
func (v *view) reroute() {
	for q := range v.queues {
		if !v.ident(q).free() {
			v.queues[q].epoch.Add(1)
			v.signal(&v.queues[q].room)
		}
	}
	v.signal(&v.control.freed)
}
