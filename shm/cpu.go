package shm

import (
	"sync/atomic"

	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/unix"
)

// CacheLine returns the size of this CPU's cache lines in bytes.
func CacheLine() int {
	if n := cpuid.CPU.CacheLine; n > 0 {
		return n
	}
	return 64
}

// CoreCache returns the bytes of cache that one core has to itself, or 0 if
// the CPU does not say.
func CoreCache() int { return max(cpuid.CPU.Cache.L2, 0) }

// Pause tells the CPU that the caller is spinning. It takes some tens of
// nanoseconds at most.
func Pause()

// Prefetch starts fetching w's cache line for writing, and does not wait.
//
//go:noescape
func Prefetch(w *atomic.Uint64)

// Yield offers the calling thread's CPU to any other thread that wants it.
func Yield() {
	_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // Cannot fail on Linux.
}
