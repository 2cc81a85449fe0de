package shm

import (
	"sync/atomic"
	"time"
)

// A Lock is a word in shared memory that names its holder, so that a waiter
// can say who is in the way and a survivor can take it from the dead.
// The zero value is unlocked.
type Lock struct {
	holder   atomic.Uint32 // The holder's number plus one.
	released Bell
}

// Acquire takes the lock for user, waiting for one release or at most
// patience. It reports false if somebody else still has it.
func (l *Lock) Acquire(user int, patience time.Duration) bool {
	seen := l.released.Rings()
	if l.holder.CompareAndSwap(0, uint32(user)+1) {
		return true
	}
	l.released.Wait(seen, patience)
	return l.holder.CompareAndSwap(0, uint32(user)+1)
}

// Holder returns who has the lock, if anyone.
func (l *Lock) Holder() (user int, held bool) {
	h := l.holder.Load()
	return int(h) - 1, h != 0
}

// Release frees the lock if user has it. A survivor calls it for a dead user
// after mending what that user left half done.
func (l *Lock) Release(user int) {
	if l.holder.CompareAndSwap(uint32(user)+1, 0) {
		l.released.Ring()
	}
}
