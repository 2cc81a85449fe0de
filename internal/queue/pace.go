package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

const (
	paceTime   = 50 * time.Microsecond
	napTime    = 250 * time.Microsecond // And as much again for each pair of other busy lanes.
	maxNapping = 4 * time.Millisecond
	minNapRing = 256 << 10 // A reader would be through a smaller ring long before the nap was over.
)

// A pacer holds back a sender that is well ahead of a moving reader, for a
// bounded time, before it takes more memory. Reusing warm memory is much the
// faster, and the reader may be waiting for this very CPU.
type pacer struct {
	neverSleep bool
	napBell    shm.Bell
	gaveUp     bool   // The last wait was in vain, so the next would be too.
	unpaced    int    // Bytes sent in blocks since paceBlocks was last due.
	readerAt   uint32 // The cursor's count when the last wait began.
}

func (w *laneWriter) paceBlocks() {
	window := int64(w.a.maxRing/2) + int64(w.ring.Size())
	spinFor(func() bool { return w.lane.poolBytes() < window || w.a.backlogOf(w.lane) <= 2 })
}

func (w *laneWriter) paceRing() {
	size, ceiling := int64(w.ringSize()), int64(w.ceiling())
	var reader ring.Position
	caughtUp := func() bool {
		var l *lane
		l, reader = w.slowest()
		// Wait for a good part of the ring, or we would be back at once.
		return l.poolBytes()-size < ceiling && (size < ceiling || int64(w.ring.Free(reader)) >= size/8)
	}
	if done := caughtUp(); done || w.gaveUp {
		w.gaveUp = !done
		return
	}
	last := w.readerAt
	w.readerAt = reader.Count()
	napping := !w.neverSleep && ceiling >= minNapRing
	if (!napping || w.busyPairs == 0) && spinFor(caughtUp) { // With other busy lanes, the reader will not come to ours soon.
		return
	}
	for end := clock.Now() + maxNapping; napping && clock.Now() < end && reader.Count() != last; {
		WaitOn(&w.napBell, 0, napTime*time.Duration(1+w.busyPairs)) // time.Sleep would take a millisecond.
		if caughtUp() {
			return
		}
	}
	w.gaveUp = true
}

// spinFor spins until done, for at most paceTime, and reports whether that came.
func spinFor(done func() bool) bool {
	for start := clock.Now(); !done(); pause(2 * time.Microsecond) {
		if clock.Now()-start > paceTime {
			return false
		}
		shm.Yield()
	}
	return true
}
