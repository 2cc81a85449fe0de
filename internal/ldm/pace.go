package ldm

import (
	"time"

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
	sleepless bool
	unrung    shm.Bell
	outrun    bool   // The last wait was in vain, so the next would be too.
	readerAt  uint32 // The cursor's count when the last wait began.
}

func (o *outlet) paceBlocks() {
	window := int64(o.a.maxRing) + int64(o.w.Size())
	spinFor(func() bool { return o.lane.held() < window || o.lane.backlog() <= 2 })
}

func (o *outlet) paceRing() {
	l, size, ceiling := o.lane, int64(o.w.Size()), int64(o.ceiling())
	caughtUp := func() bool {
		// Wait for a good part of the ring, or we would be back at once.
		return l.held()-size < ceiling && (size < ceiling || int64(o.w.Free(l.cursorAt())) >= size/8)
	}
	if done := caughtUp(); done || o.outrun {
		o.outrun = !done
		return
	}
	last := o.readerAt
	o.readerAt = l.cursorAt().Count()
	napping := !o.sleepless && ceiling >= minNapRing
	if (!napping || o.crowd == 0) && spinFor(caughtUp) { // In a crowd, our turn is not soon.
		return
	}
	for end := clock() + maxNapping; napping && clock() < end && l.cursorAt().Count() != last; {
		waitOn(&o.unrung, 0, napTime*time.Duration(1+o.crowd)) // time.Sleep would take a millisecond.
		if caughtUp() {
			return
		}
	}
	o.outrun = true
}

// spinFor spins until done, for at most paceTime, and reports whether that came.
func spinFor(done func() bool) bool {
	for start := clock(); !done(); pause(2 * time.Microsecond) {
		if clock()-start > paceTime {
			return false
		}
	}
	return true
}
