package queue

import (
	"context"
	"math"
	"math/bits"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/queue/longwait"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// sleepers are an attachment's waiting goroutines. A goroutine in futex holds a thread, so only one,
// the leader, sleeps on the bell. It wakes the others through their channels, and passes the lead on
// when it leaves. Whoever rings the bell also says for which word, so the leader looks at few of them.
type sleepers struct {
	mu       sync.Mutex
	led      bool
	long     atomic.Bool            // The leader's next sleep is likely to be long, as its last was.
	detached bool                   // The slot may be another attachment's by now.
	watching [64]map[watch]*watcher // The followers that have each watch, by the bitFor its word.
	newest   *watcher               // Every follower.
}

type follower struct {
	watchers []watcher // One for each watch, and last its place in sleepers.newest. Nil once it is woken.
	wake     chan bool // True makes it the leader.
}

// A watcher is a follower's link in one list.
type watcher struct {
	watch
	bit        int
	follower   *follower
	prev, next *watcher
}

// bitFor returns the bit of slot.rung that stands for a word, in the segment or in the process.
func (v *View) bitFor(word *atomic.Uint64) int {
	return int(scatter(uint64(v.OffsetOf(shm.Bytes(word)))) >> 58)
}

// scatter spreads n over the high bits of its result (Fibonacci hashing).
func scatter(n uint64) uint64 { return n * 0x9e3779b97f4a7c15 }

// ring wakes those goroutines of a slot that watch word, which the caller has changed.
func (v *View) ring(slot int, word *atomic.Uint64) {
	s := &v.slots[slot]
	s.rung.Or(1 << v.bitFor(word))
	s.bell.Ring()
}

func (a *Attachment) signalled(watches ...watch) bool {
	for _, w := range watches {
		if w.word.Load() != w.seen {
			return true
		}
	}
	return a.Down()
}

// sleep returns when a watched word changes, ctx ends, the system stops, or
// timeout passes (0 is no limit). It may return sooner.
func (a *Attachment) sleep(ctx context.Context, timeout time.Duration, watches ...watch) {
	a.reaper.watch()
	if _, saving := a.saver(); saving { // The saver may have been stopped, and only we can notice that.
		timeout = clock.Sooner(timeout, lockPatience/2)
	}
	var deadline time.Duration
	if timeout > 0 {
		deadline = clock.Now() + timeout
	}
	s := &a.sleepers
	s.mu.Lock()
	switch {
	case !s.led:
		s.led = true
		s.mu.Unlock()
	case a.signalled(watches...): // The leader may have dealt with that ring already.
		s.mu.Unlock()
		return
	default:
		f := a.addFollower(watches)
		s.mu.Unlock()
		if !s.follow(ctx, timeout, f) {
			return
		}
	}
	a.lead(ctx, deadline, watches)
}

func (a *Attachment) addFollower(watches []watch) *follower {
	s, f := &a.sleepers, &follower{make([]watcher, len(watches)+1), make(chan bool, 1)}
	push := func(w, head *watcher) *watcher {
		if w.follower, w.next = f, head; head != nil {
			head.prev = w
		}
		return w
	}
	for i, its := range watches {
		w := &f.watchers[i]
		if w.watch, w.bit = its, a.bitFor(its.word); s.watching[w.bit] == nil {
			s.watching[w.bit] = map[watch]*watcher{}
		}
		s.watching[w.bit][its] = push(w, s.watching[w.bit][its])
	}
	s.newest = push(&f.watchers[len(watches)], s.newest)
	return f
}

func (s *sleepers) remove(f *follower) {
	for i := range f.watchers {
		w := &f.watchers[i]
		if w.next != nil {
			w.next.prev = w.prev
		}
		switch {
		case w.prev != nil:
			w.prev.next = w.next
		case w.word == nil:
			s.newest = w.next
		case w.next != nil:
			s.watching[w.bit][w.watch] = w.next
		default:
			delete(s.watching[w.bit], w.watch)
		}
	}
	f.watchers = nil
}

func (s *sleepers) wake(f *follower, lead bool) {
	s.remove(f)
	f.wake <- lead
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
	if f.watchers != nil {
		s.remove(f)
	} else if <-f.wake {
		s.passLead()
	}
	return false
}

func (a *Attachment) lead(ctx context.Context, deadline time.Duration, watches []watch) {
	s, bell := &a.sleepers, &a.self.bell
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, func() { a.self.bell.Ring(); a.keepMapped() })()
	}
	for timeout := time.Duration(0); ; {
		rings := bell.Rings()
		if deadline != 0 {
			timeout = deadline - clock.Now()
		}
		s.mu.Lock()
		a.wakeFollowers()
		if a.signalled(watches...) || ctx.Err() != nil || deadline != 0 && timeout <= 0 {
			s.passLead()
			s.mu.Unlock()
			a.keepMapped()
			return
		}
		s.mu.Unlock()
		start := clock.Now()
		if s.long.Load() {
			longwait.Wait(bell, rings, timeout)
		} else {
			WaitOn(bell, rings, timeout)
		}
		s.long.Store(clock.Now()-start > longwait.Threshold)
	}
}

// wakeFollowers wakes those whose words have changed, among the words that the bell has been rung for.
func (a *Attachment) wakeFollowers() {
	s := &a.sleepers
	if s.newest == nil {
		return
	}
	rung := uint64(math.MaxUint64)
	if !s.detached && !a.Down() {
		rung = a.self.rung.Swap(0)
	}
	for ; rung != 0; rung &= rung - 1 {
		lists := s.watching[bits.TrailingZeros64(rung)]
		for its := range lists {
			for changed := a.signalled(its); changed && lists[its] != nil; {
				s.wake(lists[its].follower, false)
			}
		}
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
	if s.led = s.newest != nil; s.led {
		s.wake(s.newest.follower, true)
	}
}
