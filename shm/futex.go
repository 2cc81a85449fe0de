package shm

import (
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	futexWait = 0
	futexWake = 1
)

// A Bell is a word in shared memory on which threads of any process sleep.
// To sleep without missing a ring, call Rings, test the condition, then Wait.
type Bell struct{ rings atomic.Uint32 }

// Rings returns how often the bell has rung.
func (b *Bell) Rings() uint32 { return b.rings.Load() }

// Ring wakes all who wait on the bell.
func (b *Bell) Ring() {
	b.rings.Add(1)
	CrashPoint("bell.counted")
	// Waking fails only for a bad address, and b has just been written.
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(b)), futexWake, math.MaxInt32)
}

// Wait sleeps while Rings equals seen, for at most timeout on the monotonic
// clock; 0 means no limit. It may return early, so callers test again.
func (b *Bell) Wait(seen uint32, timeout time.Duration) {
	var limit *unix.Timespec
	if timeout > 0 {
		t := unix.NsecToTimespec(int64(timeout))
		limit = &t
	}
	// Rung, timed out and interrupted all mean the same to the caller.
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(b)), futexWait,
		uintptr(seen), uintptr(unsafe.Pointer(limit)), 0, 0)
}
