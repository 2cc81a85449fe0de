package ldm

import "time"

const (
	paceTime   = 50 * time.Microsecond
	napTime    = time.Millisecond
	maxNaps    = 4
	minNapRing = 256 << 10 // A reader would be through a smaller ring long before the nap was over.
)

// A pacer holds back a sender that is well ahead of a moving reader, for a
// bounded time, before it takes more memory. Reusing warm memory is much the
// faster, and the reader may be waiting for this very CPU.
type pacer struct {
	sleepless bool
	outrun    bool   // The last wait was in vain, so the next would be too.
	readerAt  uint32 // The cursor's count after the last wait.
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
	done := caughtUp()
	if !done && !o.outrun {
		done = spinFor(caughtUp)
		nap := !o.sleepless && ceiling >= minNapRing && l.cursorAt().Count() != o.readerAt
		for naps := 0; nap && !done && naps < maxNaps; naps++ {
			time.Sleep(napTime)
			done = caughtUp()
		}
		o.readerAt = l.cursorAt().Count()
	}
	o.outrun = !done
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
