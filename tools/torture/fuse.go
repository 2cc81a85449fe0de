package main

import (
	"fmt"
	"structs"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A fuse tells a worker to have the kernel signal it a moment from now, and to
// carry on meanwhile.
//
// With more processes than cores, a signal from outside nearly always finds its
// victim asleep. A timer interrupts it while it runs, at whatever instruction
// it has reached.
type fuse struct {
	signal syscall.Signal
	calls  int // To zcom, before it is lit. 0 lights it before the first Attach.
	length time.Duration
}

// fuseDue is how long after seeing a fuse a slow worker stops counting calls.
const fuseDue = 15 * time.Millisecond

func (f fuse) pack() uint64 { return uint64(f.length)<<32 | uint64(f.calls)<<8 | uint64(f.signal) }

func unpackFuse(w uint64) fuse {
	return fuse{syscall.Signal(w & 0xff), int(uint32(w) >> 8), time.Duration(w >> 32)}
}

// sigevent is the kernel's struct of that name. Its zero notify is SIGEV_SIGNAL.
type sigevent struct {
	_      structs.HostLayout
	_      uint64
	signal int32
	_      [52]byte
}

func (f fuse) light() error {
	var timer int32
	how := sigevent{signal: int32(f.signal)}
	_, _, errno := unix.RawSyscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC,
		uintptr(unsafe.Pointer(&how)), uintptr(unsafe.Pointer(&timer)))
	if errno == 0 {
		when := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(f.length, 1)))}
		_, _, errno = unix.RawSyscall6(unix.SYS_TIMER_SETTIME, uintptr(timer), 0, uintptr(unsafe.Pointer(&when)), 0, 0, 0)
	}
	if errno != 0 {
		return fmt.Errorf("set a timer to send signal %d: %w", f.signal, errno)
	}
	return nil
}
