package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A shared reader takes a message in three steps. It stages a copy in its tray.
// It wins the lane's claim word, which decides the race. Then it, or whoever
// next finds the claim unfinished, marks the tray full and moves the cursor on.
// So a reader that stops or dies at any step holds up no other.

func (v *view) trayOwner(n int) trayOwner     { return trayOwner(v.trays[n].owner.Load()) }
func (v *view) trayContent(n int) trayContent { return trayContent(v.trays[n].content.Load()) }

// ownTray takes tray n for queue q, if its owner word is still from.
func (a *Attachment) ownTray(n int, from trayOwner, q int) bool {
	return a.trays[n].owner.CompareAndSwap(uint64(from), uint64(from.become(trayOwned, a.slot, q)))
}

func (r *reader) needTray() error {
	a := r.a
	for n := 0; r.tray < 0; n++ {
		if n == len(a.trays) {
			return ErrFull.because(fmt.Errorf("the system has its most shared readers, %d; close some", maxTrays))
		}
		if owner := a.trayOwner(n); owner.phase() == trayFree {
			raise(&a.control.traysUsed, n+1)
			if a.ownTray(n, owner, r.q) {
				r.tray = n
				shm.CrashPoint("share.tray")
			}
		}
	}
	return nil
}

// claim moves e from its lane to the reader's tray, unless another reader wins it.
func (r *reader) claim(e *entry) (bool, error) {
	if err := r.needTray(); err != nil {
		return false, err
	}
	a, t, l := r.a, &r.a.trays[r.tray], &r.a.lanes[e.lane]
	last := l.claim.Load()
	a.settle(e.lane, last)
	if l.cursor.Load() != e.before {
		return false, nil
	}
	// If the record is reused under this copy, the claim word has changed too.
	t.length.Store(uint32(copy(a.trayBody(r.tray), e.record.Body)))
	shm.StoreRelease(&t.mark, uint64(e.record.Mark))
	shm.StoreRelease(&t.from, e.record.Word)
	shm.StoreRelease(&t.to, l.to.Load())
	t.redelivered.Store(uint32(e.before & cursorHeld))
	old, oldTag := a.leaving(e)
	t.content.Store(uint64(newTrayContent(trayStaged, e.lane, e.count)))
	shm.CrashPoint("share.staged")

	a.self.freeing.Add(1)
	defer a.self.freeing.Add(-1)
	mine := uint64(e.count)<<32 | uint64(r.tray+1)
	if !l.claim.CompareAndSwap(last, mine) { // The commit.
		t.content.Store(0)
		return false, nil
	}
	shm.CrashPoint("share.claimed")
	l.released.Add(int64(old.Size) + int64(e.block.Size))
	a.settle(e.lane, mine)
	shm.CrashPoint("share.settled")
	if a.pool.Free(old.Offset, uint64(oldTag)) {
		a.signal(&a.control.freed)
	}
	a.freeIfSpent(e.lane)
	a.signal(&r.queue.room)
	err := a.loadTray(r.tray, e)
	return err == nil, err
}

// settle finishes claim, a word read from lane i, if it is unfinished.
func (a *Attachment) settle(i int, claim uint64) {
	n, count := int(uint32(claim))-1, uint32(claim>>32)
	if n < 0 || n >= len(a.trays) {
		return
	}
	l, staged, full := &a.lanes[i], newTrayContent(trayStaged, i, count), newTrayContent(trayFull, i, count)
	if content := a.trayContent(n); content != staged && content != full {
		return
	}
	var record ring.Record
	if cursor := l.cursorAt(); cursor.Count() == count {
		if found, _ := ring.Read(a.mem, cursor, &record); found { // If not, somebody else was quicker.
			a.trays[n].content.CompareAndSwap(uint64(staged), uint64(full))
			shm.CrashPoint("share.filled")
			l.cursor.CompareAndSwap(uint64(cursor), uint64(record.Next))
		}
	}
}

// loadTray fills e with the message in tray n.
func (a *Attachment) loadTray(n int, e *entry) error {
	t, content := &a.trays[n], a.trayContent(n)
	length, body := t.length.Load(), a.trayBody(n)
	if content.phase() != trayFull || int(length) > len(body) {
		return damaged(fmt.Errorf("tray %d holds no whole message", n))
	}
	e.record = ring.Record{Mark: ring.Mark(t.mark.Load()), Word: t.from.Load(), Body: body[:length:length]}
	e.place, e.before, e.after = newPlace(inTray, n), uint64(content), 0
	e.lane, e.count, e.state = content.lane(), content.count(), laneFree
	e.Redelivered = t.redelivered.Load() != 0
	if err := a.unpack(e); err != nil {
		return damaged(fmt.Errorf("the message in tray %d: %w", n, err))
	}
	return nil
}

// findStray fills e with a message that another reader left in its tray.
func (r *reader) findStray(e *entry) (bool, error) {
	a, strays := r.a, r.queue.strays.Load()
	for n := range a.traysUsed() {
		if owner := a.trayOwner(n); owner.phase() == trayStray && owner.queue() == r.q {
			err := a.loadTray(n, e)
			fence.Loads()
			if a.trayOwner(n) == owner {
				e.stray = owner
				return err == nil, err
			}
		}
	}
	r.strays = strays
	return false, nil
}

// adopt trades the reader's empty tray for the stray one that e is in.
func (r *reader) adopt(e *entry) bool {
	if !r.a.ownTray(e.place.index(), e.stray, r.q) {
		return false
	}
	shm.CrashPoint("share.adopted")
	if r.tray >= 0 {
		r.a.abandonTray(r.tray)
	}
	r.tray = e.place.index()
	return true
}

// abandonTray gives up tray n, whose owner is the caller or a slot that it is
// reaping. A message in it waits for the queue's next reader.
func (a *Attachment) abandonTray(n int) {
	t, owner := &a.trays[n], a.trayOwner(n)
	if content := a.trayContent(n); content != 0 && content.lane() < len(a.lanes) {
		a.settle(content.lane(), a.lanes[content.lane()].claim.Load())
	}
	if a.trayContent(n).phase() != trayFull {
		t.content.Store(0)
		t.owner.Store(uint64(owner.become(trayFree, 0, 0)))
		return
	}
	t.redelivered.Store(1)
	t.owner.Store(uint64(owner.become(trayStray, 0, owner.queue())))
	shm.CrashPoint("share.abandoned")
	a.announceStray(owner.queue())
}

func (v *view) announceStray(q int) {
	if q < len(v.queues) {
		v.queues[q].strays.Add(1)
		v.signal(&v.queues[q].arrived)
	}
}

// inTrays returns how many of q's messages are in trays.
func (v *view) inTrays(q int) (messages int) {
	for n := range v.traysUsed() {
		if owner := v.trayOwner(n); owner.phase() != trayFree && owner.queue() == q && v.trayContent(n).phase() == trayFull {
			messages++
		}
	}
	return messages
}
