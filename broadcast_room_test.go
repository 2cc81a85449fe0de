package zcom_test

import (
	"errors"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestBroadcastKeepsEachSubscribersOwnLimit(t *testing.T) {
	f := newFeed(t, 1)
	wide, narrow := f.listen(zcom.Limit(900)), f.listen(zcom.Limit(400))
	f.warm()
	rig.Equal(t, "messages until the narrow one is full", f.fill(), 400)
	f.hear(narrow, f.sent)
	rig.Equal(t, "messages until it is full again", f.fill(), 400)
	f.hear(narrow, f.sent)
	rig.Equal(t, "messages until the wide one is full", f.fill(), 100)

	f.catchUp()
	f.warm().send(100)
	other := f.Open("")
	f.Send(other, narrow.Addr(), "1", "2", "3")
	rig.Equal(t, "messages beside another sender's", f.fill(), 297)
	rig.Fails(t, other.TrySend(narrow.Addr(), nil), zcom.ErrFull)
	rig.Equal(t, "the wide one's backlog", f.Stat(wide.Addr()).Queued, 397)

	waiting := rig.Waiting(t, func() error { return f.s.Send(f.Ctx, short(f.sent)) })
	rig.OK(t, failure(narrow.TryRead()))
	rig.OK(t, waiting.Wait())
	rig.OK(t, other.Close())
	f.end()
}

func TestTwoSubscribersMappedToOneQueueKeepItsLimit(t *testing.T) {
	f := newFeed(t, 2)
	rig.OK(t, errors.Join(f.listeners[0].Map(f.listeners[1].Addr()), f.listeners[1].SetLimit(2*warmUp)))
	f.fill()
	if queued := f.Stat(f.listeners[1].Addr()).Queued; queued != 2*warmUp || f.sent != warmUp {
		t.Errorf("%d messages were sent and %d queued, with a limit of %d", f.sent, queued, 2*warmUp)
	}
	f.end()
}

func TestStalledSubscriberFillsOnlyItsShare(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, stalled *listener) {
		r := stalled.r
		f.ignore(stalled)
		for f.fill() > 0 {
			f.catchUp()
		}
		pool := f.Status().Pool
		if held := f.Stat(stalled.Addr()).Bytes; held > pool.Share+pool.Share/16 || held < pool.Share/2 {
			t.Errorf("the stalled subscriber has %d bytes, and its share is %d", held, pool.Share)
		}
		other := f.Open("")
		passThrough(t, f.World, other, 100_000)
		rig.OK(t, other.Close())
		stalled.r = r
		f.catchUp()
		f.warm().end()
	})
}

func TestLossySubscriberNeverHoldsABroadcaster(t *testing.T) {
	f := newFeed(t, 3, "Buffer-Pool 1M").warm()
	lossy := f.listeners[1]
	r := lossy.r
	f.ignore(lossy)
	f.stream(1000) // Its backlog starts in the shared ring.
	rig.OK(t, lossy.Subscribe(f.topic, zcom.Lossy()))
	for f.Stat(lossy.Addr()).Missed < 2*warmUp {
		for range 50 {
			rig.OK(t, f.s.TrySend(short(f.sent)))
			f.sent++
		}
		f.catchUp()
	}
	other := f.Open("")
	passThrough(t, f.World, other, 100_000)
	stat := f.Stat(lossy.Addr())
	rig.Equal(t, "queued and missed", stat.Queued+int(stat.Missed), f.sent-lossy.next)
	lossy.r = r
	f.hear(lossy, lossy.next+1000)
	rig.OK(t, other.Close())
	f.end()
}

func TestBroadcastGoesOnWhileThePoolIsFull(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, _ *listener) {
		var hogs []*zcom.Program
		for _, size := range []int{50_000, 50_000, 5000, 500, 8} {
			hog := f.Open("")
			fillWith(t, hog, hog.Addr(), size)
			hogs = append(hogs, hog)
		}
		for range 5 {
			if f.fill() == 0 {
				t.Fatal("subscribers with no backlog were refused a message")
			}
			f.catchUp()
		}
		for _, hog := range hogs {
			rig.OK(t, hog.Close())
		}
		f.warm().end()
	})
}

// Only the first subscriber reads.
func TestShortLivedSendersToATopicDoNotUseUpLanes(t *testing.T) {
	for name, c := range map[string]struct{ senders, each, subscribers int }{
		"one message each":     {3000, 1, 3},
		"many stalled":         {400, 260, 8}, // Each Sender just begins a broadcast.
		"the last one stalled": {2200, 260, 2},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFeed(t, c.subscribers, "Buffer-Pool 128M")
			keen := f.listeners[0]
			for range c.senders {
				s := f.Sender(f.p, f.topic)
				for range c.each {
					rig.OK(t, s.TrySend(nil))
				}
				rig.OK(t, s.Close())
				for range c.each {
					rig.OK(t, failure(keen.r.TryNext()))
				}
				rig.OK(t, keen.r.Ack())
			}
			if pool := f.Status().Pool; pool.LanesUsed > pool.Lanes/2+2*c.subscribers {
				t.Errorf("%d lanes of %d are in use", pool.LanesUsed, pool.Lanes)
			}
			for _, l := range f.listeners[1:] {
				rig.Equal(t, "the backlog", f.Stat(l.Addr()).Queued, c.senders*c.each)
			}
			f.end()
		})
	}
}

func TestIdleBroadcastGivesItsRingBack(t *testing.T) {
	t.Parallel() // It waits for the janitor.
	f := newFeed(t, 3, "Buffer-Pool 16M").warm()
	f.send(10_000)
	f.hear(f.listeners[0], f.sent)
	f.hear(f.listeners[1], f.sent)
	f.hear(f.listeners[2], f.sent-2) // Two messages must not keep a large ring.
	f.mayIdle()
	child.Until(t, "the rings are given back", func() bool { return f.Status().Pool.Used < 32<<10 })
	f.Audit()
	f.warm().end()
}

// A restore gives each subscriber its own copy of what they shared.
func TestSavedBroadcastBacklogsFitInABoundedPool(t *testing.T) {
	f := newFeed(t, 16, "Buffer-Pool 2M").warm()
	f.fill()
	f.World = restore(t, save(t, f.World), (2+2*1.25)*1.25*(1<<20))
	for _, l := range f.listeners {
		f.reopen(l)
	}
	f.catchUp()
}
