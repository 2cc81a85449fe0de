package queue

import (
	"context"
	"math"
	"runtime"
	"structs"
	"sync/atomic"
	"time"
)

// An Event is something that attachments wait for. It works in the segment and
// in private memory alike.
//
// A waiter listens, tests its condition, and sleeps on its slot's bell, which is a futex. A
// signaller makes the condition true, fences, and signals. It clears the list of waiters only
// after it has rung their bells, so if it stops half way the next signaller rings them.
type Event struct {
	_ structs.HostLayout
	// version<<43 | first<<32 | others. first is one waiter's slot plus one, and
	// bit n of others stands for every slot that is n modulo 32.
	waiters atomic.Uint64
	signals atomic.Uint64
}

const (
	eventBits    = 43
	eventVersion = 1 << eventBits
	eventWaiters = eventVersion - 1
)

// A watch is a word, and its value when a goroutine began to wait for it to change.
type watch struct {
	word *atomic.Uint64
	seen uint64
}

func (e *Event) listeners() uint64 { return e.waiters.Load() & eventWaiters }
func (e *Event) awaited() bool     { return e.listeners() != 0 }

func (a *Attachment) listen(e *Event) watch {
	w := watch{&e.signals, e.signals.Load()}
	me := uint64(a.slot + 1)
	for {
		old := e.waiters.Load()
		listed := old + eventVersion
		if first := old & eventWaiters >> 32; first == 0 {
			listed |= me << 32
		} else if first != me {
			listed |= 1 << (a.slot % 32)
		}
		if e.waiters.CompareAndSwap(old, listed) {
			return w
		}
	}
}

// listenAlone is listen for an event that concerns only the first in a line. It displaces whoever was first before.
func (a *Attachment) listenAlone(e *Event) watch {
	w := watch{&e.signals, e.signals.Load()}
	for {
		old := e.waiters.Load()
		if e.waiters.CompareAndSwap(old, (old+eventVersion)&^(eventWaiters>>32<<32)|uint64(a.slot+1)<<32) {
			return w
		}
	}
}

// unlisten undoes listen for all the attachment's goroutines, and wakes none of them. It reports false, and does
// nothing, unless the attachment is the event's first waiter.
func (a *Attachment) unlisten(e *Event) bool {
	old := e.waiters.Load()
	return old&eventWaiters>>32 == uint64(a.slot+1) && e.waiters.CompareAndSwap(old, (old+eventVersion)&^(eventWaiters>>32<<32))
}

func (v *View) signal(e *Event) {
	if e.awaited() {
		v.ringWaiters(e)
	}
}

func (v *View) ringWaiters(e *Event) {
	waiters := e.waiters.Load()
	e.signals.Add(1)
	if first := int(waiters&eventWaiters>>32) - 1; first >= 0 && first < len(v.slots) {
		v.ring(first, &e.signals)
	}
	if others := uint32(waiters); others != 0 {
		for i := range v.slotsUsed() {
			if others&(1<<(i%32)) != 0 && v.inUse(i) {
				v.ring(i, &e.signals)
			}
		}
	}
	e.waiters.CompareAndSwap(waiters, waiters&^eventWaiters)
}

// wakeAll wakes every sleeper and janitor, so that each looks for itself.
func (v *View) wakeAll() {
	v.wakeFeatures()
	for i := range v.Slots {
		v.slots[i].rung.Store(math.MaxUint64)
		v.slots[i].bell.Ring()
		v.slots[i].janitorBell.Ring()
	}
}

func (v *View) wakeFeatures() {
	for _, f := range v.wiring.Features() {
		f.Wake()
	}
}

// Signal wakes those who await e. The caller has made their condition true. It may be called after Close.
func (a *Attachment) Signal(e *Event) {
	a.signal(e)
	a.keepMapped()
}

// Await calls try, inside the attachment, until that reports done or fails. In between it
// sleeps until one of events is signalled. If poll is not 0 it also tries again unasked: soon
// at first, and in the end every poll. Await ends when ctx does, on Close, and when the system stops.
func (a *Attachment) Await(ctx context.Context, poll time.Duration, try func() (done bool, err error), events ...*Event) error {
	defer a.keepMapped()
	for nap := min(poll, 10*time.Microsecond); ; nap = min(2*nap, poll) {
		if err := a.Enter(true); err != nil {
			return err
		}
		watches := append(make([]watch, 0, 4), a.listen(&a.closedEvent))
		for _, e := range events {
			watches = append(watches, a.listen(e))
		}
		done, err := try()
		if a.Leave(); done || err != nil {
			return err
		} else if err := ctx.Err(); err != nil {
			return err
		}
		a.sleep(ctx, nap, watches...)
	}
}

// keepMapped keeps the segment's address range mapped up to this point. Close replaces the
// segment with private memory there, which is unmapped once the attachment is garbage.
func (a *Attachment) keepMapped() { runtime.KeepAlive(a.segment) }
