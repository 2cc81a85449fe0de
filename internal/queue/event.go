package queue

import (
	"context"
	"runtime"
	"slices"
	"structs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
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
	eventVersion = 1 << 43
	eventWaiters = eventVersion - 1
)

// A watch is an event, and its signals when the waiter began to listen.
type watch struct {
	event *Event
	seen  uint64
}

func (e *Event) listeners() uint64 { return e.waiters.Load() & eventWaiters }
func (e *Event) awaited() bool     { return e.listeners() != 0 }

func (a *Attachment) listen(e *Event) watch {
	w := watch{e, e.signals.Load()}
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

func (v *View) signal(e *Event) {
	if e.awaited() {
		v.ringWaiters(e)
	}
}

func (v *View) ringWaiters(e *Event) {
	waiters := e.waiters.Load()
	e.signals.Add(1)
	if first := int(waiters&eventWaiters>>32) - 1; first >= 0 && first < len(v.slots) {
		v.slots[first].bell.Ring()
	}
	if others := uint32(waiters); others != 0 {
		for i := range v.slotsUsed() {
			if others&(1<<(i%32)) != 0 && v.inUse(i) {
				v.slots[i].bell.Ring()
			}
		}
	}
	e.waiters.CompareAndSwap(waiters, waiters&^eventWaiters)
}

// wakeAll wakes every sleeper and janitor, so that each looks for itself.
func (v *View) wakeAll() {
	v.wakeFeatures()
	for i := range v.Slots {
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

// sleepers are an attachment's waiting goroutines. A goroutine in futex holds
// a thread, so only one, the leader, sleeps on the bell. It wakes the others
// through their channels, and passes the lead on when it leaves.
type sleepers struct {
	mu        sync.Mutex
	led       bool
	followers []*follower
}

type follower struct {
	watches []watch
	wake    chan bool // True makes it the leader.
}

func (a *Attachment) signalled(watches []watch) bool {
	for _, w := range watches {
		if w.event.signals.Load() != w.seen {
			return true
		}
	}
	return a.Down()
}

// sleep returns when one of the events is signalled, ctx ends, the system
// stops, or timeout passes (0 is no limit). It may return sooner.
func (a *Attachment) sleep(ctx context.Context, timeout time.Duration, watches ...watch) {
	a.reaper.watch()
	if _, saving := a.saver(); saving { // The saver may have been stopped, and only we can notice that.
		timeout = clock.Sooner(timeout, lockPatience/2)
	}
	s := &a.sleepers
	s.mu.Lock()
	if s.led {
		if a.signalled(watches) { // The leader may have dealt with that ring already.
			s.mu.Unlock()
			return
		}
		f := &follower{slices.Clone(watches), make(chan bool, 1)}
		s.followers = append(s.followers, f)
		s.mu.Unlock()
		if !s.follow(ctx, timeout, f) {
			return
		}
	} else {
		s.led = true
		s.mu.Unlock()
	}
	a.lead(ctx, timeout, watches)
}

// follow waits to be woken, and reports whether f was made the leader.
func (s *sleepers) follow(ctx context.Context, timeout time.Duration, f *follower) bool {
	var expired <-chan time.Time
	if timeout > 0 {
		t := time.NewTimer(timeout)
		defer t.Stop()
		expired = t.C
	}
	select {
	case lead := <-f.wake:
		return lead
	case <-ctx.Done():
	case <-expired:
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.followers, f); i >= 0 {
		s.followers = slices.Delete(s.followers, i, i+1)
	} else if <-f.wake {
		s.passLead()
	}
	return false
}

func (a *Attachment) lead(ctx context.Context, timeout time.Duration, watches []watch) {
	s, bell := &a.sleepers, &a.self.bell
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, func() { a.self.bell.Ring(); a.keepMapped() })()
	}
	var deadline time.Duration
	if timeout > 0 {
		deadline = clock.Now() + timeout
	}
	for {
		rings := bell.Rings()
		if deadline != 0 {
			timeout = deadline - clock.Now()
		}
		s.mu.Lock()
		s.followers = slices.DeleteFunc(s.followers, func(f *follower) bool {
			if !a.signalled(f.watches) {
				return false
			}
			f.wake <- false
			return true
		})
		if a.signalled(watches) || ctx.Err() != nil || deadline != 0 && timeout <= 0 {
			s.passLead()
			s.mu.Unlock()
			a.keepMapped()
			return
		}
		s.mu.Unlock()
		WaitOn(bell, rings, timeout)
	}
}

// WaitOn sleeps on bell. A goroutine in a system call keeps its P for up to some
// milliseconds, so if that is the only one, the others run first.
func WaitOn(bell *shm.Bell, rings uint32, timeout time.Duration) {
	if runtime.GOMAXPROCS(0) == 1 {
		runtime.Gosched()
	}
	bell.Wait(rings, timeout)
}

// passLead makes the newest follower the leader: the likeliest to be busy, and
// so to gain from being woken directly.
func (s *sleepers) passLead() {
	last := len(s.followers) - 1
	if s.led = last >= 0; s.led {
		s.followers[last].wake <- true
		s.followers = slices.Delete(s.followers, last, last+1)
	}
}

// keepMapped keeps the segment's address range mapped up to this point. Close replaces the
// segment with private memory there, which is unmapped once the attachment is garbage.
func (a *Attachment) keepMapped() { runtime.KeepAlive(a.segment) }
