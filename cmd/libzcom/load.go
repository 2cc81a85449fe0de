package main

// #include "thread.h"
import "C"

import (
	"math"
	"runtime/debug"
	"sync"

	"github.com/zcomrt/zcom/internal/util/netpoll"
)

// The runtime's poller is started by the first call that finds descriptors for it, and not on
// loading, since many hosts begin by closing every descriptor that they did not open. Until then
// nothing may set a timer or open a file with package os. A garbage collection sets a timer, so
// collection is off.

var resumeCollection func()

// init runs after that of every other package, and ends the wait in load.c.
func init() {
	percent, limit := debug.SetGCPercent(-1), debug.SetMemoryLimit(math.MaxInt64)
	resumeCollection = sync.OnceFunc(func() {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	})
	C.go_is_initialised()
}

// startPoller returns nil if the poller is running.
func startPoller() error {
	err := netpoll.Start()
	if err == nil {
		resumeCollection()
	}
	return err
}
