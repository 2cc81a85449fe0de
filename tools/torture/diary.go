package main

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A diary says when the messages that are put off are due. A line is a message's
// number<<32 | microseconds on the clock that all processes share. A message whose
// line has gone to another is not checked.
type diary [1 << 17]atomic.Uint64

func microseconds() uint32 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Linux always has that clock.
	return uint32(now.Nano() / 1000)
}

func (d *diary) line(id uint32) *atomic.Uint64 { return &d[id%uint32(len(d))] }

func (d *diary) enter(id uint32, delay time.Duration) {
	d.line(id).Store(uint64(id)<<32 | uint64(microseconds()+uint32(delay.Microseconds())))
}

// until returns how long message id has to go, or no more than 0.
func (d *diary) until(id uint32) time.Duration {
	line := d.line(id).Load()
	if line == 0 || uint32(line>>32) != id {
		return 0
	}
	return time.Duration(int32(uint32(line)-microseconds())) * time.Microsecond
}
