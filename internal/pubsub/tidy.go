package pubsub

import (
	"errors"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// tidyRest is the least time between two looks for what has expired, since each goes through all the histories.
const tidyRest = 250 * time.Millisecond

// tidyBy has Sweep look through the histories at a time on the wall clock, unless that is 0.
func (ps *PubSub) tidyBy(at int64) { ps.core.AskForSweep(&ps.control.tidyAt, at) }

// tidyAgain makes up for any request that a death has cut short.
func (ps *PubSub) tidyAgain() {
	now := clock.WallNow()
	queue.Lower(&ps.control.tidyAt, now)
	ps.core.SweepBy(now)
}

// Sweep frees the patterns and cursors of queues that have ended, and the messages that have expired or that nobody wants.
func (ps *PubSub) Sweep() int64 {
	start := clock.Now()
	if at, now := ps.control.tidyAt.Load(), clock.WallNow(); at == 0 || at > now {
		return at
	} else if rest := ps.restUntil.Load() - int64(start); rest > 0 {
		return now + rest
	}
	ps.control.tidyAt.Store(0)
	shm.CrashPoint("history.tidying")
	next := int64(0)
	if ps.dropEnded() != nil { // The table lock is held up, or the pool is full.
		next = clock.WallNow()
	}
	for q := range ps.entries {
		if _, found := ps.at(q, ps.newest(q)); found {
			ps.trim(q, ps.current(ps.core.AddrAt(q)).depth(&ps.core.View))
			next = msg.Sooner(next, ps.expire(q))
		}
	}
	rest := max(tidyRest, 30*(clock.Now()-start))
	if ps.restUntil.Store(int64(clock.Now() + rest)); next != 0 {
		queue.Lower(&ps.control.tidyAt, max(next, clock.WallNow()+int64(rest)))
	}
	return ps.control.tidyAt.Load()
}

// expire frees topic q's oldest messages for as far as they have expired, and returns when to do so again, or 0.
func (ps *PubSub) expire(q int) (next int64) {
	list, now := ps.walk(nil, q, ps.newest(q), all), clock.WallNow()
	keep := len(list)
	for ; keep > 0; keep-- {
		if next = ps.core.Expiry(list[keep-1]); next == 0 || next > now {
			break
		}
	}
	ps.core.Count(queue.CountExpired, ps.free(list[keep:]))
	if keep == 0 {
		return 0
	} else if next == 0 && slices.ContainsFunc(list[:keep], func(s queue.Stored) bool { return ps.core.Expiry(s) != 0 }) {
		return now + int64(time.Second) // One that expires may be the oldest by then.
	}
	return next
}

// dropEnded takes out of the tables what belongs to queues that have ended.
func (ps *PubSub) dropEnded() error {
	ended := func(s queue.Snapshot, q int) bool {
		e := &ps.entries[q]
		return queue.Get(s, &e.cursors) != 0 && queue.Get(s, &e.generation) != s.AddrAt(q).Generation() && !s.Ending(q)
	}
	for {
		var queues []int
		var patterns bool
		err := ps.core.Query(func(s queue.Snapshot) error {
			queues = queues[:0]
			for q := 0; q < len(ps.entries) && len(queues) < 100; q++ { // The journal has room for so many.
				if ended(s, q) {
					queues = append(queues, q)
				}
			}
			list, err := ps.allPatterns(s)
			patterns = slices.ContainsFunc(list, func(p Pattern) bool { return !s.Alive(p.Addr) })
			return err
		})
		if err != nil || len(queues) == 0 && !patterns {
			return err
		}
		if err := ps.core.Amend(func(edit *queue.Edit) error {
			err := ps.dropPattern(edit, 0, "")
			for _, q := range queues {
				if ended(edit.Snapshot, q) {
					err = errors.Join(err, edit.SetBlob(&ps.entries[q].cursors, nil))
				}
			}
			return err
		}); err != nil {
			return err
		}
	}
}
