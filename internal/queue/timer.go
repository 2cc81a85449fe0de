package queue

import (
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

const (
	minPeriod = time.Millisecond
	maxPeriod = 365 * 24 * time.Hour
	// A tick is skipped when this many messages are waiting, as HP's was.
	tickBacklog = 10
)

// SetTimer queues a timer message every period, or stops doing so if that is 0.
// The timer belongs to the queue, and is run by whoever has that open.
func (p *Program) SetTimer(period time.Duration) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	if period != 0 && (period < minPeriod || period > maxPeriod) {
		return errs.Invalid.Errorf("a timer cannot have a period of %v; use %v to a year, or 0 to stop it", period, minPeriod)
	}
	atomic.StoreInt64(&p.zlu().ZCLOCK, clock.Machine()+int64(period))
	shm.CrashPoint("timer.due")
	atomic.StoreInt64(&p.zlu().ZTIMER, int64(period))
	p.a.touchTables()
	p.a.changedTables.Store(true)
	for _, h := range p.a.readersOf(p.queue) {
		if p.a.inUse(h.slot()) {
			p.a.slots[h.slot()].janitorBell.Ring()
		}
	}
	return nil
}

// tick queues a timer message if one is due, and returns the time to the next,
// or 0 if there is no timer.
func (p *Program) tick() time.Duration {
	if p.readerSlot == nobody {
		return 0
	}
	a, zlu := p.a, p.zlu()
	period := atomic.LoadInt64(&zlu.ZTIMER)
	if _, _, err := a.queueAt(p.addr); period < int64(minPeriod) || period > int64(maxPeriod) || err != nil {
		return 0
	}
	due := atomic.LoadInt64(&zlu.ZCLOCK)
	now := clock.Machine()
	if due > now && due-now <= period { // Any later, and it was set by another time namespace's clock.
		return time.Duration(due - now)
	}
	next := due + period
	if next <= now || due > now {
		next = now + period
	}
	// Of the shared readers, whoever moves the clock on sends the tick.
	if atomic.CompareAndSwapInt64(&zlu.ZCLOCK, due, next) && !p.sendTick() {
		a.count(CountSkippedTicks, 1)
	}
	return time.Duration(next - now)
}

func (p *Program) sendTick() bool {
	shm.CrashPoint("timer.ticking")
	t, err := p.a.resolve(p.addr)
	if err != nil || p.a.loadOf(t.queue).messages >= tickBacklog {
		return false
	}
	w, err := p.a.systemWriters.lock(p.addr)
	if err != nil {
		return false
	}
	defer w.Unlock()
	return w.send(&outHeader{Outgoing: msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeTimer}, From: p.addr}}, nil) == nil
}
