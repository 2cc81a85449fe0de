package ldm

import "time"

// This file has all of the core's uses of the wall clock.

// eventTime is only shown to others.
func eventTime() uint32 { return uint32(time.Now().Unix()) }

// ticksNow dates a wait for onlookers, who may be in another time namespace. No wait ends by it.
func ticksNow() uint32 { return uint32(wallTime(time.Now())/int64(waitTick)) % (1 << tickBits) }

// wallTime is how a message's due time is stored, since that must mean the same in
// every time namespace.
func wallTime(t time.Time) int64 { return t.UnixNano() }

// clockSkew returns the wall clock less the monotonic, erring low. It keeps to last
// unless the wall clock has been set, so that times keep their order when converted.
func clockSkew(last int64) int64 {
	const slack = 200 * time.Microsecond
	for {
		before := clock()
		wall := wallTime(time.Now())
		after := clock()
		if after-before > slack/2 { // We were interrupted.
			continue
		}
		if skew := wall - int64(after); skew < last || skew > last+int64(2*slack) {
			return skew - int64(slack)
		}
		return last
	}
}
