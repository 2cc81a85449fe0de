//go:build !go1.27

package longwait

import (
	"syscall"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/shm"
)

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

// A Bell is its futex word and nothing else.
var _ [4]byte = [unsafe.Sizeof(shm.Bell{})]byte{}

// Wait is bell.Wait.
func Wait(bell *shm.Bell, seen uint32, timeout time.Duration) {
	var limit *syscall.Timespec
	if timeout > 0 {
		limit = new(syscall.NsecToTimespec(int64(timeout)))
	}
	futexWait(bell, seen, limit)
}

// futexWait must not grow the stack, or call into the runtime, while it has no P.
//
//go:nosplit
//go:norace
func futexWait(bell *shm.Bell, seen uint32, limit *syscall.Timespec) {
	entersyscallblock()
	// Rung, timed out and interrupted all mean the same to the caller.
	_, _, _ = syscall.RawSyscall6(syscall.SYS_FUTEX, uintptr(unsafe.Pointer(bell)), 0, uintptr(seen), uintptr(unsafe.Pointer(limit)), 0, 0)
	exitsyscall()
}
