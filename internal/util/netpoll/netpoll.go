// Package netpoll starts the Go runtime's poller at a moment when it can start.
//
// The runtime makes an epoll instance and an eventfd when a process first sets a
// timer or opens a file with package os, and it ends the process if it cannot.
package netpoll

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

var (
	mu      sync.Mutex // Held through an attempt.
	started atomic.Bool
)

// Start starts the poller, or returns an error if the process cannot open two
// more descriptors. Once it has returned nil it always does.
//
// The runtime accepts no descriptors from outside, so Start opens two, closes
// them, and has the runtime open its own at once. The process still ends if
// another thread uses up the last descriptors between those steps.
func Start() error {
	if started.Load() {
		return nil
	}
	mu.Lock()
	defer mu.Unlock()
	if started.Load() {
		return nil
	}
	if err := probe(); err != nil {
		return fmt.Errorf("open two descriptors for the Go runtime: %w; close some files, or raise ulimit -n", err)
	}
	time.AfterFunc(time.Hour, func() {}).Stop()
	started.Store(true)
	return nil
}

// probe opens what the runtime will, and closes it again.
func probe() error {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	event, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err == nil {
		_ = unix.Close(event) // Neither was used.
	}
	_ = unix.Close(epoll)
	return err
}
