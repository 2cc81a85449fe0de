package delay

import (
	"context"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// The monitor keeps time: it sends what falls due, and has queues swept. While there is no monitor, and there is such
// work, one of the other attachments does so, as its deputy. Claims make that safe however many do so, and there is
// only one for the sake of order. So the others can take the job from a deputy that has been stopped.

const (
	deputyIdle = time.Second            // A deputy that has had nothing to wait for for so long gives the job up.
	checkEvery = 500 * time.Millisecond // How often the others see whether it is running,
	overdue    = 500 * time.Millisecond // and how late it may be.
)

// A deputy is an attachment's goroutine for keeping time.
type deputy struct {
	mu      sync.Mutex
	cancel  func() // Nil unless it is running.
	running sync.WaitGroup
	refuses bool          // The attachment is closing, or is the monitor.
	failed  time.Duration // When it last met damage, or 0.
}

// end stops the goroutine for good.
func (s *deputy) end() {
	s.mu.Lock()
	if s.refuses = true; s.cancel != nil {
		s.cancel()
	}
	s.mu.Unlock()
	s.running.Wait()
}

// relieveDeputy is for the monitor. It waits until any deputy has finished, unless that seems to be stopped,
// because there is no order between the messages of two who send at once.
func (d *Delays) relieveDeputy(ctx context.Context) {
	d.deputy.end()
	d.Wake()
	for end := clock.Now() + overdue; d.control.keeper.Load() != 0 && clock.Now() < end && ctx.Err() == nil; {
		time.Sleep(100 * time.Microsecond)
	}
}

// Stop is part of queue.Feature.
func (d *Delays) Stop() { d.deputy.end() }

// Remind has whoever keeps time look for work at a time on the wall clock, or sooner.
func (d *Delays) Remind(at int64) {
	queue.Lower(&d.control.wanted, at)
	shm.CrashPoint("delay.reminded")
	d.Wake()
}

// due returns when there is next work, on the wall clock, or 0.
func (d *Delays) due() int64 { return msg.Sooner(d.control.wanted.Load(), d.control.planned.Load()) }

// Upkeep makes the attachment the deputy if one is needed.
func (d *Delays) Upkeep() time.Duration {
	c, s, me := d.control, &d.deputy, uint32(d.core.Slot()+1)
	keeper, due := c.keeper.Load(), d.due()
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case d.core.Holder(queue.Monitor) >= 0 || d.core.Down() || s.refuses || s.cancel != nil, keeper == 0 && due == 0:
		return 0
	case keeper != 0 && (due == 0 || clock.WallNow()-due < int64(overdue)), s.failed != 0 && clock.Now()-s.failed < deputyIdle,
		!c.keeper.CompareAndSwap(keeper, me):
		return d.core.Stagger(checkEvery)
	}
	shm.CrashPoint("delay.deputising")
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.running.Go(func() {
		defer cancel()
		d.core.NoticeDeaths()
		d.core.WakeJanitor(true) // The others check on it from now on.
		err := d.serve(ctx, func() bool { return d.core.Holder(queue.Monitor) < 0 && c.keeper.Load() == me })
		if c.keeper.CompareAndSwap(me, 0); d.core.Holder(queue.Monitor) >= 0 || c.keeper.Load() != 0 {
			d.Remind(clock.WallNow()) // It may have taken a request that was meant for its successor.
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.cancel = nil; err != nil { // Damage is for the audit to report.
			s.failed = clock.Now()
		}
		d.core.WakeJanitor(false) // Work may have come since it last looked.
	})
	return 0
}

// Release takes back the claims of the process in slot, and passes on any work that it was to do.
func (d *Delays) Release(slot int) {
	if slot != d.core.Slot() || d.claimed.Load() {
		d.reinstateAll(slot)
	}
	d.control.keeper.CompareAndSwap(uint32(slot+1), 0)
	shm.CrashPoint("delay.released")
	d.passOn()
}

// passOn wakes every janitor if there is work and nobody to do it.
func (d *Delays) passOn() {
	if d.control.keeper.Load() == 0 && d.core.Holder(queue.Monitor) < 0 && d.due() != 0 {
		d.core.WakeJanitor(true)
	}
}
