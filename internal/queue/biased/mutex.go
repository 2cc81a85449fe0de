// Package biased has a mutex that costs no atomic instruction while one goroutine is its only user.
// Taking and releasing a sync.Mutex would cost more than all the rest of sending a message.
//
// Once a Mutex is biased to a goroutine, that one stores a flag which says that it is inside, and then loads
// the bias, with no fence. Any other goroutine takes the bias away and then loads the flag, with a Barrier
// between that fences the first one's thread too. So at least one of them sees the other.
package biased

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/shm"
)

// A Mutex becomes biased once one goroutine has taken it this many times in a row. Each time that
// a guest's bias has to be taken away the number is doubled, at most maxDoublings times.
const (
	biasAfter    = 256
	maxDoublings = 8
)

// A Mutex is a mutex. The zero value is unlocked.
//
// It may have an owner: a role that one goroutine at a time has, by its users' own arrangement. The owner uses
// LockAsOwner, which need not even ask which goroutine is running. All others are guests, and use Lock.
type Mutex struct {
	inside atomic.Uint64 // The owner's flag.
	biased atomic.Bool   // To the owner. Written under mu.
	locked bool          // The owner entered through mu. Private to the owner.

	viaBias  bool                  // The guest that has the lock has it by its bias, and not through mu. Private to that guest.
	favoured atomic.Pointer[guest] // The guest that it is biased to. Written under mu.
	last     *guest                // The same, but kept until that is known to have left.

	mu        sync.Mutex
	streak    int     // How many times in a row mu has been taken
	streaker  uintptr // by this goroutine, or with 0 by the owner.
	doublings uint8
}

// Each bias has its own guest, so a goroutine that is slow to notice its loss touches no other's flag.
type guest struct {
	goroutine uintptr
	inside    atomic.Uint64
}

// goroutine returns a number that no other goroutine has while the caller lives.
func goroutine() uintptr

// TryFast is the start of LockAsOwner, small enough to be inlined. If it reports false, the
// caller must call UnlockFast, or else LockAsOwner.
func (l *Mutex) TryFast() bool {
	shm.StoreRelease(&l.inside, 1)
	return l.biased.Load()
}

// UnlockFast is UnlockAsOwner after a TryFast.
func (l *Mutex) UnlockFast() { shm.StoreRelease(&l.inside, 0) }

// LockAsOwner is Lock for the owner.
func (l *Mutex) LockAsOwner() {
	if !l.TryFast() {
		l.lockOwnerSlow()
	}
}

func (l *Mutex) lockOwnerSlow() {
	l.UnlockFast()
	l.mu.Lock()
	l.expelGuest(0, true)
	if l.locked = true; l.extendStreak(0, biasAfter) {
		l.biased.Store(true)
	}
}

// UnlockAsOwner ends what LockAsOwner began.
func (l *Mutex) UnlockAsOwner() {
	l.UnlockFast()
	if l.locked {
		l.unlockOwnerSlow()
	}
}

//go:noinline
func (l *Mutex) unlockOwnerSlow() {
	l.locked = false
	l.mu.Unlock()
}

// Lock takes the lock, for any goroutine.
func (l *Mutex) Lock() {
	if me := goroutine(); !l.enter(me) {
		l.lockSlow(me, true)
	}
}

// TryLock is Lock, unless another guest has the lock or the caller does. It waits for an owner, which never stays long.
func (l *Mutex) TryLock() bool {
	me := goroutine()
	return l.enter(me) || l.lockSlow(me, false)
}

// enter takes the lock if it is biased to the caller.
func (l *Mutex) enter(me uintptr) bool {
	g := l.favoured.Load()
	if g == nil || uint64(g.goroutine^me)|g.inside.Load() != 0 {
		return false
	}
	if shm.StoreRelease(&g.inside, 1); l.favoured.Load() != g {
		shm.StoreRelease(&g.inside, 0)
		return false
	}
	l.viaBias = true
	return true
}

func (l *Mutex) lockSlow(me uintptr, wait bool) bool {
	if wait {
		l.mu.Lock()
	} else if !l.mu.TryLock() {
		return false
	}
	if l.biased.Load() {
		l.biased.Store(false)
		Barrier()
		await(&l.inside)
	}
	if !l.expelGuest(me, wait) {
		l.mu.Unlock()
		return false
	}
	if l.extendStreak(me, biasAfter<<l.doublings) {
		l.last, l.viaBias = &guest{goroutine: me}, true // It has the lock by its new bias from here on.
		l.last.inside.Store(1)
		l.favoured.Store(l.last)
		l.mu.Unlock()
	}
	return true
}

// expelGuest takes away any guest's bias, and reports whether that guest is outside. It needs mu.
func (l *Mutex) expelGuest(me uintptr, wait bool) bool {
	g := l.last
	if g == nil {
		return true
	} else if g.goroutine == me && !wait && g.inside.Load() != 0 {
		return false // It is the caller, who has the lock already.
	}
	if l.favoured.Swap(nil) != nil {
		l.doublings, l.streak = min(l.doublings+1, maxDoublings), 0
		Barrier()
	}
	if !wait && g.inside.Load() != 0 {
		return false
	}
	await(&g.inside)
	l.last = nil
	return true
}

// extendStreak counts a taking of mu, and reports whether the taker has earned the bias.
func (l *Mutex) extendStreak(taker uintptr, needed int) bool {
	if l.streaker != taker {
		l.streaker, l.streak = taker, 0
	}
	l.streak++
	return l.streak >= needed && shm.Enrolled()
}

// Unlock ends what Lock or TryLock began.
func (l *Mutex) Unlock() {
	if !l.viaBias {
		l.unlockSlow()
		return
	}
	l.viaBias = false
	shm.StoreRelease(&l.last.inside, 0)
}

//go:noinline
func (l *Mutex) unlockSlow() { l.mu.Unlock() }

// Biased reports whether the lock is biased to anybody. If so, Barrier reaches this process.
func (l *Mutex) Biased() bool { return l.biased.Load() || l.favoured.Load() != nil }

// await returns once a flag is lowered.
func await(inside *atomic.Uint64) {
	for tries := 0; inside.Load() != 0; tries++ {
		if tries < 1000 {
			runtime.Gosched()
		} else {
			time.Sleep(100 * time.Microsecond)
		}
	}
}

// Barrier returns once every store that an unfenced thread had made is visible.
func Barrier() {
	if !shm.Barrier() {
		time.Sleep(2 * time.Millisecond) // No store stays buffered for so long.
	}
}
