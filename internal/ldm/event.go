package ldm

import (
	"context"
	"runtime"
	"slices"
	"structs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/shm"
)

// An event is something that attachments wait for. It works in the segment and
// in private memory alike.
//
// A waiter listens, tests its condition, and sleeps. A signaller makes the
// condition true, fences, and signals. It forgets the waiters only after it has
// rung them, so one that stops half way leaves the next signaller to do it.
type event struct {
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
	event *event
	seen  uint64
}

func (e *event) listeners() uint64 { return e.waiters.Load() & eventWaiters }
func (e *event) awaited() bool     { return e.listeners() != 0 }

func (a *Attachment) listen(e *event) watch {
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

func (v *view) signal(e *event) {
	if e.awaited() {
		v.ringWaiters(e)
	}
}

func (v *view) ringWaiters(e *event) {
	waiters := e.waiters.Load()
	e.signals.Add(1)
	if first := int(waiters&eventWaiters>>32) - 1; first >= 0 && first < len(v.slots) {
		v.slots[first].bell.Ring()
	}
	if others := uint32(waiters); others != 0 {
		for i := range v.slotsUsed() {
			if others&(1<<(i%32)) != 0 && v.present(i) {
				v.slots[i].bell.Ring()
			}
		}
	}
	e.waiters.CompareAndSwap(waiters, waiters&^eventWaiters)
}

// ringAll wakes every sleeper and janitor, to look for themselves.
func (v *view) ringAll() {
	v.control.alarm.Ring()
	for i := range v.slotsUsed() {
		if v.present(i) {
			v.slots[i].bell.Ring()
			v.slots[i].chores.Ring()
		}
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

func (a *Attachment) due(watches []watch) bool {
	for _, w := range watches {
		if w.event.signals.Load() != w.seen {
			return true
		}
	}
	return a.down()
}

// sleep returns when one of the events is signalled, ctx ends, the system
// stops, or timeout passes (0 is no limit). It may return sooner.
func (a *Attachment) sleep(ctx context.Context, timeout time.Duration, watches ...watch) {
	a.reaper.watch()
	s := &a.sleepers
	s.mu.Lock()
	if s.led {
		if a.due(watches) { // The leader may have dealt with that ring already.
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
		deadline = clock() + timeout
	}
	for {
		rings := bell.Rings()
		if deadline != 0 {
			timeout = deadline - clock()
		}
		s.mu.Lock()
		s.followers = slices.DeleteFunc(s.followers, func(f *follower) bool {
			if !a.due(f.watches) {
				return false
			}
			f.wake <- false
			return true
		})
		if a.due(watches) || ctx.Err() != nil || deadline != 0 && timeout <= 0 {
			s.passLead()
			s.mu.Unlock()
			a.keepMapped()
			return
		}
		s.mu.Unlock()
		waitOn(bell, rings, timeout)
	}
}

// waitOn sleeps on bell. A goroutine in a system call keeps its P for up to some
// milliseconds, so if that is the only one, the others run first.
func waitOn(bell *shm.Bell, rings uint32, timeout time.Duration) {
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

// keepMapped keeps the address range in place up to here. Only waiters touch it
// after Close.
func (a *Attachment) keepMapped() { runtime.KeepAlive(a.segment) }
