package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
)

// The pool is shared by one rule. A backlog may grow while it is within the Pool-Share, and while it
// leaves enough of the pool free: the longer the backlog, the more. So backlogs never fill the pool,
// short ones can grow when long ones cannot, and what is left goes to messages for empty queues.
// Network switches share their buffers so, and call it a dynamic threshold.
//
// A process's loans count as a backlog. So do all delayed messages, all chains, and all output to devices.
// docs/reliability.md states the rule for users.

// wantedFor is how long a sender's want of a block counts. It renews that each time that it tries again.
const wantedFor = 2 * time.Second

// mustLeave returns the bytes of the pool that a backlog of held bytes, which may have share, must leave free.
func (v *View) mustLeave(held, share int64) int64 {
	pool := int64(v.PoolSize)
	short := pool/25 + 8*held
	if v.poolWanted() { // Long backlogs shrink as they are read, until a large message finds its block.
		return short
	}
	// A stage of a pipeline needs a block for its copy before it can free the original.
	long := max(2*pool/25+held/32, 3*int64(v.control.usage.largest.Load()))
	return min(short, long, pool-share) // The last lets one backlog alone have its whole share.
}

// FreeBytes estimates the bytes of the pool that are free, its reserve included.
func (v *View) FreeBytes() int64 { return int64(v.PoolSize) - v.pool.used() }

// Admits reports whether a backlog of held bytes may take size more.
func (v *View) Admits(held, size int64) bool { return v.Admit(v.Share, held, size, errShare) == nil }

// Admit is Admits for a backlog that may have share bytes. It returns overShare if the backlog
// would pass that, and another shortage if it would leave too little of the pool.
func (v *View) Admit(share, held, size int64, overShare error) error {
	switch {
	case held+size > share:
		return overShare
	case v.FreeBytes()-size < v.mustLeave(held+size, share):
		return errCrowded
	}
	return nil
}

// poolWanted reports whether some sender is waiting for a block for an empty queue.
func (v *View) poolWanted() bool {
	at := v.control.usage.wantedAt.Load()
	return at != 0 && time.Duration(clock.Machine()-at).Abs() < wantedFor
}
