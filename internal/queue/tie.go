package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A commit to several lanes, or one that consumes a message, takes several stores, and an inventory must have all of them or
// none. So the commit first ties its durable lanes to one of them, the leader. While the leader is tied, an inventory has each
// lane as it was before, and has the consumed message still queued. A committer that is stopped thus holds up nobody.
//
// No commit may get past its ties during an inventory. One that would waits for a moment, and then spoils the inventory.

// A tie is the count of a lane's messages before the commit <<32 | the leader+1, or 0.
type tie uint64

func (t tie) leader() int    { return int(uint32(t) - 1) }
func (t tie) before() uint32 { return uint32(t >> 32) }

// inventoryPatience is ample for an inventory, unless the scribe has lost its CPU.
const inventoryPatience = 200 * time.Microsecond

// outsideQueues stands for the owner word of a source that is in no queue.
const outsideQueues blockOwner = 1 << 63

// tieTo ties the writer's lane, whose first new message has a number. It returns the leader, which is itself if there is none yet.
func (w *laneWriter) tieTo(leader *laneWriter, count uint32, source *Entry) *laneWriter {
	l := &w.lane.diskLane
	if leader == nil {
		var owner blockOwner
		if leader = w; source != nil && source.place.kind() == inWord {
			owner = outsideQueues
		} else if source != nil {
			owner = source.owner()
		}
		l.source.Store(uint64(owner))
	}
	l.tie.Store(uint64(count)<<32 | uint64(leader.index+1)) // Also the fence; pairs with Scribe.Inventory.
	shm.CrashPoint("tie.tied")
	return leader
}

// passInventory returns once any inventory under way has ended, or has been spoiled. Any later one sees the caller's ties.
func (v *View) passInventory() {
	word := &v.disk.inventory
	taking := word.Load()
	if taking&1 == 0 {
		return
	}
	for end := clock.Now() + inventoryPatience; word.Load() == taking; shm.Pause() {
		if clock.Now() > end {
			word.CompareAndSwap(taking, taking+1)
		}
	}
}

// tieAll ties those of a commit's lanes that are durable, and reports whether there are any.
func tieAll(writers []*cachedWriter, source *Entry) bool {
	var leader *laneWriter
	for _, w := range writers {
		if w.durability != 0 {
			leader = w.tieTo(leader, w.firstOwner().count(), source)
		}
	}
	if leader != nil {
		leader.a.passInventory()
	}
	return leader != nil
}

// untieAll undoes tieAll, the leader first.
func untieAll(writers []*cachedWriter) {
	for _, w := range writers {
		if w.durability != 0 {
			w.a.untie(w.index)
		}
	}
	for _, w := range writers {
		if w.durability != 0 {
			w.owed = w.a.wakeScribe(w.durability)
		}
	}
}

func (v *View) untie(i int) {
	if t := &v.lanes[i].tie; t.Load() != 0 {
		t.Store(0)
		shm.CrashPoint("tie.untied")
	}
}

// untieDead unties a dead process's lanes, once each of its commits has been finished or undone.
func (v *View) untieDead(lanes map[int]bool) {
	for i := range lanes {
		if tie(v.lanes[i].tie.Load()).leader() == i {
			v.untie(i)
		}
	}
	for i := range lanes {
		v.untie(i)
	}
}

// openTie returns the tie of lane i if its commit is under way, and otherwise 0.
func (v *View) openTie(i int) tie {
	t := tie(v.lanes[i].tie.Load())
	if t == 0 || t.leader() >= len(v.lanes) || v.lanes[t.leader()].tie.Load() == 0 {
		return 0
	}
	return t
}
