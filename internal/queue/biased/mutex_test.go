package biased_test

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

func needBias(t *testing.T) {
	t.Helper()
	if !shm.Barrier() {
		t.Skip("the kernel forbids barriers, so no Mutex is ever biased")
	}
	child.Until(t, "the process is enrolled for barriers", shm.Enrolled)
}

// A role is a way to take and release a Mutex.
type role struct{ lock, unlock func(*biased.Mutex) }

var (
	guest = role{(*biased.Mutex).Lock, (*biased.Mutex).Unlock}
	owner = role{(*biased.Mutex).LockAsOwner, (*biased.Mutex).UnlockAsOwner}
	trier = role{func(l *biased.Mutex) {
		for !l.TryLock() {
			runtime.Gosched()
		}
	}, (*biased.Mutex).Unlock}
	roles = map[string]role{"owner": owner, "guest": guest, "trier": trier}
)

func (r role) earnBias(l *biased.Mutex) {
	for !l.Biased() {
		r.lock(l)
		r.unlock(l)
	}
}

// Each Mutex is new, since a guest's bias gets harder to earn each time that it is taken away.
func TestMutexExcludesWhileItsBiasIsTakenAway(t *testing.T) {
	needBias(t)
	for name, favoured := range roles {
		for otherName, other := range roles {
			if name == "owner" && otherName == "owner" {
				continue
			}
			t.Run(name+" and "+otherName, func(t *testing.T) {
				for range 50 {
					contend(t, favoured, other, guest)
				}
			})
		}
	}
}

// contend has the others break in while the first is using its bias.
func contend(t *testing.T, first role, others ...role) {
	var l biased.Mutex
	var count int // Guarded by l.
	var entries, left atomic.Int64
	enter := func(r role, n int) {
		r.lock(&l)
		before := count
		if n%16 == 0 {
			runtime.Gosched()
		}
		count = before + 1
		r.unlock(&l)
	}
	first.earnBias(&l)
	left.Store(int64(len(others)))
	var all sync.WaitGroup
	for _, r := range others {
		all.Go(func() {
			for n := range 5 {
				enter(r, n)
			}
			entries.Add(5)
			left.Add(-1)
		})
	}
	n := 0
	for ; left.Load() > 0; n++ {
		enter(first, n)
	}
	if all.Wait(); count != n+int(entries.Load()) {
		t.Fatalf("%d entries counted to %d", n+int(entries.Load()), count)
	}
}

func TestTryLockFailsWhileAGuestHasTheLock(t *testing.T) {
	needBias(t)
	var l biased.Mutex
	for range 3 { // Before any bias, with one, and with one that has been earned again.
		l.Lock()
		taken := make(chan bool)
		go func() { taken <- l.TryLock() }()
		if <-taken {
			t.Fatal("TryLock took a lock that another goroutine has")
		}
		l.Unlock()
		guest.earnBias(&l)
	}
}

func TestTryLockFailsWhileTheCallerHasTheLock(t *testing.T) {
	needBias(t)
	for _, r := range []role{guest, trier} {
		var l biased.Mutex
		for n := range 1000 { // One of these earns the bias.
			if r.lock(&l); l.TryLock() {
				t.Fatalf("after %d uses, TryLock took the lock a second time", n)
			}
			r.unlock(&l)
		}
		if !l.Biased() {
			t.Error("the lock is not biased to its only user")
		}
	}
}

func TestTryFastFailsOnceAGuestHasCome(t *testing.T) {
	needBias(t)
	var l biased.Mutex
	tryFast := func() bool { defer l.UnlockFast(); return l.TryFast() }
	for range 3 {
		if tryFast() {
			t.Fatal("TryFast succeeded with no bias")
		}
		if owner.earnBias(&l); !tryFast() {
			t.Fatal("TryFast failed for an owner that has the bias")
		}
		guest.lock(&l)
		guest.unlock(&l)
	}
}
