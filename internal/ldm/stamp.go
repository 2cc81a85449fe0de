package ldm

import "time"

// eventTime is the core's one use of the wall clock. It is only shown to others.
func eventTime() uint32 { return uint32(time.Now().Unix()) }
