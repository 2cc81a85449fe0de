package queue

import (
	"time"

	"github.com/zcomrt/zcom/internal/util/clock"
)

// The pool is shared by one rule. A backlog may grow while it is within the Pool-Share, and while it leaves
// headroom: a part of the pool, at the top, for messages to empty queues. A stage of a pipeline needs a block
// there for what it sends before it can free what it has read. The longer the backlog, the more it must leave,
// so a short one can grow when long ones cannot. Network switches call that a dynamic threshold.
//
// A process's loans count as a backlog. So do all delayed messages, all chains, and all output to devices.
// docs/reliability.md states the rule for users, and gives these fractions of the pool.
const (
	smallHeadroom = 5   // What a backlog leaves when it takes a small block,
	largeHeadroom = 16  // and at least a large one. Those leave room by their size.
	shortHeadroom = 25  // What a short backlog leaves,
	shortBacklog  = 200 // and its size.

	largeBlock = 128 << 10 // Bytes. Larger blocks are cut from the top of the pool down.

	censusEvery = 2 * time.Millisecond
	wantedFor   = 2 * maxRoomPoll // How long a sender's want of a block counts. It renews that each time that it tries.
)

// headroom returns the bytes of the pool that a backlog must leave if it takes a block of size
// bytes, and then has held. share is the most that it may have.
func (v *View) headroom(share, held, size int64) int64 {
	pool := int64(v.PoolSize)
	short := pool/shortHeadroom + 8*held
	leave := short
	if held > pool/shortBacklog {
		if leave = pool/smallHeadroom + held/2; size > largeBlock {
			leave = pool/largeHeadroom + held/32
		}
		leave = max(leave, v.roomForEach())
	}
	// One backlog alone must reach its share, and a second must get something.
	leave = min(leave, v.mostHeadroom(share))
	if v.poolWanted() { // Long backlogs shrink as they are read, until a large message finds its block.
		leave = max(leave, short)
	}
	return leave
}

// roomForEach returns the bytes of one of the largest messages for each that may soon need one, and one more.
func (v *View) roomForEach() int64 {
	return int64(max(v.takers()+1, 3)) * int64(v.control.usage.largest.Load())
}

// admitsLossy is a further test for a lossy subscriber, which takes size bytes and then has held. Such subscribers
// stop sooner than others, so that however many are stalled, the rest still have room for a backlog.
func (v *View) admitsLossy(held, size int64) bool {
	pool := int64(v.PoolSize)
	return held <= pool/shortBacklog || v.pool.usesAtMost(max(v.Share, pool*3/5)+pool/shortHeadroom-size)
}

// lossyHeadroom is the least headroom for a lossy subscriber, which must not take what its publisher needs.
func (v *View) lossyHeadroom(share int64) int64 {
	return min(max(int64(v.PoolSize)/shortHeadroom, v.roomForEach()), v.mostHeadroom(share))
}

func (v *View) mostHeadroom(share int64) int64 {
	return max(0, min(int64(v.PoolSize)*3/10, (int64(v.pool.Largest())-share)*4/5))
}

// plenty reports whether a backlog could take size bytes even if it had all of the pool that is in use.
func (v *View) plenty(share, size int64) bool {
	return v.pool.usesAtMost(min(share, int64(v.pool.Largest())-v.mostHeadroom(share))-size) && !v.poolWanted()
}

// takers counts the queues that are empty or being read, and their further shared readers, as of
// a moment ago. Each may come to have a message in the headroom.
func (v *View) takers() int {
	u := &v.control.usage
	if due(&u.lastCensus, censusEvery) {
		n := uint32(0)
		for q := range v.indexOf(0) {
			if v.queueState(q)&(queueOpen|queueMapped|queueTopic) == queueOpen && (q >= len(v.zlus) || v.readerState(q) != 0 || !v.anyMessage(q)) {
				n++
			}
		}
		for rs := len(v.zlus); rs < len(v.readerSlots); rs++ {
			if v.readerState(rs) != 0 {
				n++
			}
		}
		u.takers.Store(n)
	}
	return int(u.takers.Load())
}

// poolWanted reports whether some sender is waiting for a block for an empty queue.
func (v *View) poolWanted() bool {
	at := v.control.usage.wantedAt.Load()
	return at != 0 && time.Duration(clock.Machine()-at).Abs() < wantedFor
}

// FreeBytes estimates the bytes of the pool that are free, its reserve included.
func (v *View) FreeBytes() int64 { return int64(v.PoolSize) - v.pool.used() }

// SpareBytes estimates how many more bytes a backlog of small blocks, which has held, could take. It can be negative.
func (v *View) SpareBytes(held int64) int64 {
	headroom := min(int64(v.PoolSize)/smallHeadroom+held/2, v.mostHeadroom(v.Share))
	return min(v.Share-held, v.FreeBytes()-int64(v.PoolSize-v.pool.Largest())-headroom)
}

// Admits reports whether a backlog of held bytes may take size more.
func (v *View) Admits(held, size int64) bool { return v.Admit(v.Share, held, size, errShare) == nil }

// Admit is Admits for a backlog that may have share bytes. It returns overShare if the backlog
// would pass that, and another shortage if it would leave too little of the pool.
func (v *View) Admit(share, held, size int64, overShare error) error {
	switch {
	case held+size > share:
		return overShare
	case !v.plenty(share, size) && !v.leaves(v.headroom(share, held+size, size), size):
		return errCrowded
	}
	return nil
}

// leaves reports whether headroom would be left, beside the reserve, if size bytes were taken.
func (v *View) leaves(headroom, size int64) bool {
	return headroom == 0 || v.pool.used()+size+headroom <= int64(v.pool.Largest())
}
