package shm

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	membarrierGlobalExpedited         = 1 << 1
	membarrierRegisterGlobalExpedited = 1 << 2
)

var (
	enrol    sync.Once
	enrolled atomic.Bool
)

func membarrier(command uintptr) bool {
	_, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, command, 0, 0)
	return errno == 0
}

// Enrolled reports whether Barrier works here and reaches this process's
// threads, which may then leave out fences that a Barrier makes up for.
// The kernel takes milliseconds to enrol a process, so the first call starts
// that in the background and reports false.
func Enrolled() bool {
	if enrolled.Load() {
		return true
	}
	enrol.Do(func() {
		go func() { enrolled.Store(membarrier(membarrierRegisterGlobalExpedited) && Barrier()) }()
	})
	return false
}

// Barrier makes every running thread of every enrolled process execute a
// memory fence. It reports false if the kernel or a sandbox forbids that.
func Barrier() bool { return membarrier(membarrierGlobalExpedited) }
