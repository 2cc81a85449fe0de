// Package clock reads the clocks. It has all of the core's uses of the wall clock, which may
// be set at any moment and so must never time a wait.
package clock

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

var start = time.Now()

// Now reads this process's monotonic clock. Every wait is timed by it.
func Now() time.Duration { return time.Since(start) }

// Machine reads a monotonic clock, in nanoseconds, that the processes of one time namespace share.
func Machine() int64 {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // This clock is always there.
	return t.Nano()
}

// Wall returns t in Unix nanoseconds. A time is stored this way if it must mean the same
// in every time namespace, or after a restart.
func Wall(t time.Time) int64 { return t.UnixNano() }

// Time undoes Wall.
func Time(wall int64) time.Time { return time.Unix(0, wall) }

// WallOf is Wall for a time that may be too far ahead for that.
func WallOf(t time.Time) int64 {
	if t.Unix() >= math.MaxInt64/int64(time.Second) {
		return math.MaxInt64
	}
	return Wall(t)
}

// WallNow is Wall for the present.
func WallNow() int64 { return Wall(time.Now()) }

// WallAfter is Wall for d after a time that Wall gave, or else the last time that it can give.
func WallAfter(wall int64, d time.Duration) int64 { return wall + min(int64(d), math.MaxInt64-1-wall) }

// Seconds returns the Unix time with which an event is dated.
func Seconds() uint32 { return uint32(time.Now().Unix()) }

// Skew returns the wall clock less Now, erring low. It returns last, its previous result,
// unless the wall clock has been set, so that converted times keep their order.
func Skew(last int64) int64 {
	const slack = 200 * time.Microsecond
	for {
		before := Now()
		wall := Wall(time.Now())
		after := Now()
		if after-before > slack/2 { // We were interrupted.
			continue
		}
		if skew := wall - int64(after); skew < last || skew > last+int64(2*slack) {
			return skew - int64(slack)
		}
		return last
	}
}

// Sooner returns the shorter of two delays, where 0 means never.
func Sooner(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
