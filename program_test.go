package zcom_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMessagesOfEverySizeArriveWhole(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	sizes := []int{4095, 4096, 4097, 65535, 65536, 65537, 1 << 20, 2 << 20}
	for size := range 1100 {
		sizes = append(sizes, size)
	}
	for _, size := range sizes {
		data := rig.Payload(size, size)
		rig.OK(t, me.Send(w.Ctx, q.Addr(), data))
		m := w.Read(q, string(data))
		if m.From != me.Addr() || m.Type != zcom.TypeData || m.Redelivered || m.Status != 0 || m.Tags != [2]uint16{} {
			t.Fatalf("a plain message of %d bytes came as %+v", size, m)
		}
	}
	w.Drain(q)
}

func TestSendAndReadCopy(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		q := w.Open("Q")
		data := []byte(pad("first"))
		rig.OK(t, q.Send(w.Ctx, q.Addr(), data))
		clear(data)
		first := w.Read(q, pad("first"))
		for range 500 {
			w.Send(q, q.Addr(), pad("other"))
			w.Read(q, pad("other"))
		}
		rig.OK(t, w.Sys.Close())
		rig.Equal(t, "the first message", string(first.Data), pad("first"))
	})
}

func TestPeekLeavesTheMessageQueued(t *testing.T) {
	for _, opts := range [][]zcom.OpenOption{nil, {zcom.Shared()}} {
		w := rig.New(t)
		me, q := w.Open(""), w.Open("Q", opts...)
		_, err := q.TryPeek()
		rig.Fails(t, err, zcom.ErrEmpty)
		var waited *zcom.Message
		peek := rig.Blocked(t, func() (err error) { waited, err = q.Peek(w.Ctx); return err })
		rig.OK(t, me.Send(w.Ctx, q.Addr(), []byte("one"), zcom.Respond(zcom.Always)))
		rig.OK(t, peek.Wait())
		w.Send(w.Open(""), q.Addr(), "two")
		tried, err := q.TryPeek()
		rig.OK(t, err)
		rig.Equal(t, "Peek", string(waited.Data), "one")
		rig.Equal(t, "TryPeek", string(tried.Data), "one")
		w.Drain(me) // Not consumed, so no response.
		rig.Equal(t, "Redelivered", w.Read(q, "one").Redelivered, false)
		w.Drain(q, "two")
	}
}

func TestTagsAndFromReachTheReader(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		me, other, q := w.Open(""), w.Open(""), w.Open("Q")
		opts := []zcom.SendOption{zcom.Tags(9, 9), zcom.From(other.Addr()), zcom.Tags(1, 65535)}
		rig.OK(t, me.Send(w.Ctx, q.Addr(), []byte(pad("x")), opts...))
		rig.OK(t, me.TrySend(q.Addr(), []byte(pad("x")), opts...))
		rig.OK(t, w.Sender(me, q.Addr(), opts...).Send(w.Ctx, []byte(pad("x"))))
		for range 3 {
			m := w.Read(q, pad("x"))
			rig.Equal(t, "Tags", m.Tags, [2]uint16{1, 65535})
			rig.Equal(t, "From", m.From, other.Addr())
			rig.OK(t, q.Reply(w.Ctx, m, []byte("answer")))
			w.Drain(other, "answer")
		}
		w.Drain(me)
	})
}

func TestLimitIsExactForSendersThatDoNotOverlap(t *testing.T) {
	for _, limit := range []int{1, 2, 7, 100, 5000} {
		w := rig.New(t)
		q, a := w.Open("Q", zcom.Limit(limit)), w.Open("")
		fast := w.Sender(w.Open(""), q.Addr())
		sends := []func() error{
			func() error { return a.TrySend(q.Addr(), nil) },
			func() error { return fast.TrySend(nil) },
			func() error { return q.TrySend(q.Addr(), nil) },
		}
		for n := range limit {
			rig.OK(t, sends[n*n/7%len(sends)]())
		}
		for _, next := range sends {
			for _, send := range sends {
				rig.Fails(t, send(), zcom.ErrFull, "limit")
			}
			w.Read(q, "")
			rig.OK(t, next())
		}
		rig.Equal(t, "Queued", w.Stat(q.Addr()).Queued, limit)
	}
}

func TestOverlappingSendersOvershootByOneEach(t *testing.T) {
	const limit, senders = 1000, 4
	w := rig.New(t)
	for round := range 20 {
		to := w.Queue(fmt.Sprint("Q", round), zcom.Limit(limit))
		var tasks []*rig.Task
		start := make(chan struct{})
		for range senders {
			s := w.Sender(w.Open(""), to)
			tasks = append(tasks, rig.Go(t, func() (err error) {
				for <-start; err == nil; {
					err = s.TrySend(nil)
				}
				return err
			}))
		}
		close(start)
		for _, task := range tasks {
			rig.Fails(t, task.Wait(), zcom.ErrFull)
		}
		if n := w.Stat(to).Queued; n < limit || n > limit+senders {
			t.Fatalf("%d senders queued %d messages at a limit of %d", senders, n, limit)
		}
	}
}

func TestLimitStaysWithTheQueue(t *testing.T) {
	w := rig.New(t, "Queue-Limit 5")
	rig.Equal(t, "the system's limit", w.Stat(w.Queue("Q")).Limit, 5)
	rig.Equal(t, "its own limit", w.Stat(w.Queue("Q", zcom.Limit(3))).Limit, 3)
	rig.Equal(t, "after reopening", w.Stat(w.Queue("Q", zcom.Limit(0))).Limit, 3)
	rig.OK(t, w.Open("Q").Delete())
	rig.Equal(t, "after Delete", w.Stat(w.Queue("Q")).Limit, 5)
}

func TestSetLimitDiscardsNothingAndWakesSenders(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	w.Send(me, q.Addr(), "1", "2", "3")
	rig.OK(t, q.SetLimit(1))
	rig.Fails(t, me.TrySend(q.Addr(), nil), zcom.ErrFull)
	w.Drain(q, "1", "2", "3")
	rig.OK(t, q.SetLimit(0))
	send := rig.Blocked(t, func() error { return me.Send(w.Ctx, q.Addr(), []byte("4")) })
	rig.OK(t, q.SetLimit(1))
	rig.OK(t, send.Wait())
	w.Drain(q, "4")
}

func TestMovePassesTheMessageOnUnchanged(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		me, a, b := w.Open(""), w.Open("A"), w.Open("B", zcom.Limit(1))
		rig.Fails(t, a.Move(w.Ctx, b.Addr()), zcom.ErrEmpty)
		w.Send(me, b.Addr(), "ahead")
		rig.OK(t, me.Send(w.Ctx, a.Addr(), []byte(pad("moved")), zcom.Tags(3, 4), zcom.Respond(zcom.Always)))
		w.Send(me, a.Addr(), "stays")

		move := rig.Blocked(t, func() error { return a.Move(w.Ctx, b.Addr()) })
		w.Read(b, "ahead")
		rig.OK(t, move.Wait())
		w.Drain(me) // Moving is not consuming.
		m := w.Read(b, pad("moved"))
		rig.Equal(t, "From", m.From, me.Addr())
		rig.Equal(t, "Tags", m.Tags, [2]uint16{3, 4})
		rig.Equal(t, "the response's type", w.Read(me, "").Type, zcom.TypeResponse)
		w.Drain(a, "stays")
	})
}

func TestMoveToItsOwnFullQueueRotatesIt(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q", zcom.Limit(3))
	w.Send(q, q.Addr(), "1", "2", "3")
	rig.OK(t, q.Move(w.Ctx, q.Addr()))
	w.Drain(q, "2", "3", "1")
}

func TestMoveComesAfterWhatAClosedSenderLeft(t *testing.T) {
	w := rig.New(t)
	me, a, b := w.Open(""), w.Open("A"), w.Open("B")
	w.Send(me, a.Addr(), "moved")
	w.Send(me, b.Addr(), "1", "2")
	rig.OK(t, me.Close())
	rig.OK(t, a.Move(w.Ctx, b.Addr()))
	w.Drain(b, "1", "2", "moved")
}

func TestMapDivertsUntilUnmap(t *testing.T) {
	w := rig.New(t)
	me, a, b, c := w.Open(""), w.Open("A"), w.Open("B"), w.Open("C")
	early := w.Sender(me, a.Addr())
	rig.OK(t, early.TrySend([]byte("thrown away")))
	rig.OK(t, errors.Join(a.Map(b.Addr()), b.Map(c.Addr()), a.Close()))
	rig.Equal(t, "Discarded", w.Status().Counters.Discarded, 1)
	w.Send(me, a.Addr(), "1")
	rig.OK(t, early.TrySend([]byte("2")))
	w.Drain(c, "1", "2")

	rig.OK(t, b.Unmap())
	rig.OK(t, early.TrySend([]byte("3")))
	w.Drain(b, "3")
	a = w.Open("A")
	w.Drain(a)
	rig.OK(t, a.Unmap())
	rig.OK(t, early.TrySend([]byte("4")))
	w.Drain(a, "4")
}

func TestMapRefusesLoops(t *testing.T) {
	w := rig.New(t)
	a, b, c := w.Open("A"), w.Open("B"), w.Open("C")
	rig.OK(t, errors.Join(a.Map(b.Addr()), b.Map(c.Addr())))
	w.Send(a, a.Addr(), "kept")
	for _, to := range []*zcom.Program{a, b, c} {
		rig.Fails(t, c.Map(to.Addr()), zcom.ErrInvalid, "loop")
	}
	w.Drain(c, "kept")
	rig.OK(t, c.Delete())
	rig.Fails(t, a.TrySend(a.Addr(), nil), zcom.ErrStale)
}

func TestMapRedirectsAWaitingSender(t *testing.T) {
	w := rig.New(t)
	me, a, b := w.Open(""), w.Open("A", zcom.Limit(1)), w.Open("B")
	w.Send(me, a.Addr(), "thrown away")
	send := rig.Blocked(t, func() error { return me.Send(w.Ctx, a.Addr(), []byte("diverted")) })
	rig.OK(t, a.Map(b.Addr()))
	rig.OK(t, send.Wait())
	w.Drain(b, "diverted")
}

func TestTimerTicksUntilTenAreWaiting(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	rig.OK(t, q.SetTimer(time.Millisecond))
	child.Until(t, "ticks are skipped", func() bool { return w.Status().Counters.SkippedTicks > 2 })
	rig.Equal(t, "Queued", w.Stat(q.Addr()).Queued, 10)

	rig.OK(t, q.Close())
	q = w.Open("Q")
	for range 15 { // Five of them come after the reopening.
		rig.Equal(t, "Type", w.Read(q, "").Type, zcom.TypeTimer)
	}
	rig.OK(t, q.SetTimer(0))
	ticks := w.Stat(q.Addr()).Total

	clock := w.Open("")
	rig.OK(t, clock.SetTimer(time.Millisecond))
	for range 20 {
		w.Read(clock, "")
	}
	if now := w.Stat(q.Addr()).Total; now > ticks+1 { // One may have been on its way.
		t.Errorf("%d ticks came after the timer was stopped", now-ticks)
	}
}

func TestTimerEndsWithDelete(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	rig.OK(t, errors.Join(q.SetTimer(time.Hour), q.Delete()))
	w.Open("Q")
	rig.Equal(t, "Timer", w.Status().Programs[0].Timer, 0)
}

func TestProgramIsSafeForManyGoroutines(t *testing.T) {
	const goroutines = 8
	each := effort.Scale(2000, 200)
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q", zcom.Limit(16))
	var tasks []*rig.Task
	arrived := make(chan [2]uint16, goroutines*each)
	for g := range goroutines {
		tasks = append(tasks, rig.Go(t, func() (err error) {
			for n := 0; n < each && err == nil; n++ {
				err = me.Send(w.Ctx, q.Addr(), rig.Numbered(n), zcom.Tags(uint16(g), uint16(n)))
			}
			return err
		}), rig.Go(t, func() error {
			for range each {
				m, err := q.Read(w.Ctx)
				if err != nil {
					return err
				}
				if err := rig.CheckNumbered(m.Data, int(m.Tags[1])); err != nil {
					return err
				}
				arrived <- m.Tags
			}
			return nil
		}))
	}
	for _, task := range tasks {
		rig.OK(t, task.Wait())
	}
	close(arrived)
	distinct := map[[2]uint16]bool{}
	for tags := range arrived {
		distinct[tags] = true
	}
	rig.Equal(t, "distinct messages", len(distinct), goroutines*each)
	w.Drain(q)
}
