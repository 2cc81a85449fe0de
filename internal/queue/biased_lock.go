package queue

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/shm"
)

// biasAfter is how many times in a row the owner must have locked before the lock becomes biased.
const biasAfter = 256

// A biasedLock is a mutex that is nearly free for one goroutine, its owner, which uses
// lockAsOwner and unlockAsOwner. Anybody else (Close, the janitor) uses lock and unlock.
//
// Once the lock is biased, the owner stores inside and then loads biased, with no fence.
// Another goroutine stores biased and then loads inside, with a barrier between that fences
// the owner's thread too. So at least one of them sees the other.
type biasedLock struct {
	inside      atomic.Uint64 // Written by the owner only.
	biased      atomic.Bool   // Written under mu.
	locked      bool          // The owner entered through mu. Private to the owner.
	mu          sync.Mutex
	undisturbed int // The owner's locks since anybody else's.
}

// tryFast is the start of lockAsOwner, small enough to be inlined. If it reports false, the
// caller must call lockSlow or unlockFast.
func (g *biasedLock) tryFast() bool {
	shm.StoreRelease(&g.inside, 1)
	return g.biased.Load()
}

// unlockFast is unlockAsOwner after a tryFast.
func (g *biasedLock) unlockFast() { shm.StoreRelease(&g.inside, 0) }

func (g *biasedLock) lockSlow() {
	g.unlockFast()
	g.mu.Lock()
	g.locked = true
	if g.undisturbed++; g.undisturbed >= biasAfter && shm.Enrolled() {
		g.biased.Store(true)
	}
}

func (g *biasedLock) lockAsOwner() {
	if !g.tryFast() {
		g.lockSlow()
	}
}

func (g *biasedLock) unlockAsOwner() {
	g.unlockFast()
	if g.locked {
		g.unlockSlow()
	}
}

//go:noinline
func (g *biasedLock) unlockSlow() {
	g.locked = false
	g.mu.Unlock()
}

func (g *biasedLock) lock() {
	g.mu.Lock()
	g.undisturbed = 0
	if g.biased.Load() {
		g.revoke()
	}
}

// tryLock is lock, unless somebody has the mutex. The owner never stays long.
func (g *biasedLock) tryLock() bool {
	if !g.mu.TryLock() {
		return false
	}
	if g.undisturbed = 0; g.biased.Load() {
		g.revoke()
	}
	return true
}

func (g *biasedLock) unlock() { g.mu.Unlock() }

func (g *biasedLock) revoke() {
	g.biased.Store(false)
	barrier()
	for g.inside.Load() != 0 {
		runtime.Gosched()
	}
}

// barrier returns once every store that an unfenced thread had made is visible.
func barrier() {
	if !shm.Barrier() {
		time.Sleep(2 * time.Millisecond) // No store stays buffered for so long.
	}
}
