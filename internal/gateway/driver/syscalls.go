package driver

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls never wait, so they are made without telling Go's scheduler. Told of one, it wakes its monitor thread,
// which then runs every 20 µs, and may hand the caller's P to yet another thread. That costs more than the call.

const (
	maxStreak   = 1 << 10
	minReadCost = 64
)

// A streak counts the bytes that a goroutine has read since its socket was last empty.
//
// While a goroutine keeps running, it may be only the monitor thread that polls the other sockets
// and preempts it. So a long streak goes back to ordinary calls, which wake that thread.
type streak int

func (s streak) long() bool { return s >= maxStreak }

// read reads what a socket has, or fails with EAGAIN.
func (s *streak) read(fd int, b []byte) (n int, err error) {
	if s.long() {
		n, err = unix.Read(fd, b)
	} else {
		n, err = transfer(unix.SYS_RECVFROM, fd, b, 0)
	}
	if *s = min(*s+streak(max(n, minReadCost)), maxStreak); errors.Is(err, unix.EAGAIN) {
		*s = 0
	}
	return n, err
}

// sendNow writes what a socket has room for, or fails with EAGAIN.
func sendNow(fd int, b []byte) (int, error) {
	return transfer(unix.SYS_SENDTO, fd, b, unix.MSG_NOSIGNAL)
}

func transfer(call uintptr, fd int, b []byte, flags uintptr) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(b))), uintptr(len(b)), flags|unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
