package zcom_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

// warmUp is more messages in a row than any fast path needs before it starts.
const warmUp = 700

// streamPool is the least pool whose rings take messages of up to 4 KiB.
const streamPool = "Buffer-Pool 32M"

// awaitBarriers returns once the fast paths may leave out their fences, if the kernel allows that at all.
func awaitBarriers(t *testing.T) {
	t.Helper()
	child.Until(t, "the process is enrolled for barriers", func() bool { return shm.Enrolled() || !shm.Barrier() })
}

// short returns message n of a stream of short messages.
func short(n int) []byte { return rig.Payload(n, 8+n%105) }

// A feed is a Sender of numbered messages to a topic.
type feed struct {
	*rig.World
	t         *testing.T
	topic     zcom.Addr
	p         *zcom.Program
	s         *zcom.Sender
	sent      int
	listeners []*listener
}

// A listener is a subscriber to a feed.
type listener struct {
	*zcom.Program
	r    *zcom.Receiver
	next int // The number that it should get next.
}

var feedTags = [2]uint16{7, 9}

// newFeed returns a feed that has sent nothing.
func newFeed(t *testing.T, listeners int, settings ...string) *feed {
	t.Helper()
	awaitBarriers(t)
	f := &feed{t: t}
	f.World, f.topic, f.p = newTopic(t, append(settings, "Program-ZLU 80")...)
	f.s = f.Sender(f.p, f.topic, zcom.Tags(feedTags[0], feedTags[1]))
	for range listeners {
		f.listen()
	}
	return f
}

// withBroadcast runs test on a broadcast that has no backlog. A lone subscriber's lane has no mirrors, and the
// first subscriber's lane leads the others, so l is each of those three kinds in turn.
func withBroadcast(t *testing.T, test func(t *testing.T, f *feed, l *listener)) {
	t.Helper()
	for name, c := range map[string]struct{ of, chosen int }{"only": {1, 0}, "first": {3, 0}, "last": {3, 2}} {
		t.Run(name, func(t *testing.T) {
			f := newFeed(t, c.of).warm()
			test(t, f, f.listeners[c.chosen])
		})
	}
}

func (f *feed) listen(opts ...zcom.OpenOption) *listener {
	f.t.Helper()
	p := f.Open(fmt.Sprint("L", len(f.listeners)), opts...)
	rig.OK(f.t, p.Subscribe(f.topic))
	l := &listener{p, f.Receiver(p), f.sent}
	f.listeners = append(f.listeners, l)
	return l
}

// ignore stops catchUp from reading for l.
func (f *feed) ignore(l *listener) { l.r = nil }

func (f *feed) send(count int) {
	f.t.Helper()
	for range count {
		rig.OK(f.t, f.s.Send(f.Ctx, short(f.sent)))
		f.sent++
	}
}

// fill sends until there is no room, and returns how many messages that took.
func (f *feed) fill() int {
	f.t.Helper()
	for before := f.sent; ; f.sent++ {
		if err := f.s.TrySend(short(f.sent)); err != nil {
			rig.Fails(f.t, err, zcom.ErrFull)
			return f.sent - before
		}
	}
}

// check says how the result of a read differs from message n. Any goroutine may call it.
func (f *feed) check(m *zcom.Message, err error, n int) error {
	if err != nil {
		return fmt.Errorf("message %d: %w", n, err)
	}
	if !bytes.Equal(m.Data, short(n)) || m.From != f.p.Addr() || m.To() != f.topic || m.Tags != feedTags || m.Type != zcom.TypeData || m.Redelivered {
		return fmt.Errorf("message %d is %+v", n, *m)
	}
	return nil
}

// hear has l take all the messages before number end.
func (f *feed) hear(l *listener, end int) {
	f.t.Helper()
	for ; l.next < end; l.next++ {
		m, err := l.r.Next(f.Ctx)
		rig.OK(f.t, f.check(m, err, l.next))
	}
	rig.OK(f.t, l.r.Ack())
}

// catchUp has the listeners take all that has been sent, and no more.
func (f *feed) catchUp() {
	f.t.Helper()
	for _, l := range f.listeners {
		if l.r != nil {
			f.hear(l, f.sent)
			rig.Equal(f.t, "the backlog", f.Stat(l.Addr()).Queued, 0)
		}
	}
}

// stream sends about count messages, while the listeners keep up.
func (f *feed) stream(count int) {
	f.t.Helper()
	for range count / 50 {
		f.send(50)
		f.catchUp()
	}
}

// broadcasts reports whether s writes into a ring that the subscribers share. A short loan is then
// the ring's next record each time, and otherwise new private memory.
func broadcasts(w *rig.World, s *zcom.Sender) bool {
	first := w.Loan(s, 8)
	s.Abort()
	defer s.Abort()
	return &first[0] == &w.Loan(s, 8)[0]
}

// warm streams until the Sender is on its fastest path.
func (f *feed) warm() *feed {
	f.t.Helper()
	child.Until(f.t, "the Sender broadcasts", func() bool { f.stream(warmUp); return broadcasts(f.World, f.s) })
	f.stream(100)
	return f
}

// end removes the feed, and sees that it has left nothing in the pool.
func (f *feed) end() {
	f.t.Helper()
	f.Audit()
	rig.OK(f.t, errors.Join(f.p.Close(), f.Sys.DeleteTopic("NEWS")))
	for _, l := range f.listeners {
		if err := l.Delete(); !errors.Is(err, zcom.ErrClosed) {
			rig.OK(f.t, err)
		}
	}
	allFree(f.t, f.World)
}

func allFree(t *testing.T, w *rig.World) {
	t.Helper()
	child.Until(t, "the pool is all free", func() bool { pool := w.Status().Pool; return pool.Used == 0 && pool.LanesUsed == 0 })
}

func TestBroadcastReachesEverySubscriberOnceAndInOrder(t *testing.T) {
	for _, n := range []int{1, 8, 64} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			f := newFeed(t, n, "Buffer-Pool 16M").warm()
			f.send(3000) // The backlog spans several rings.
			f.Audit()
			f.catchUp()
			f.stream(1000)
			rig.Equal(t, "Total", f.Stat(f.listeners[n-1].Addr()).Total, uint64(f.sent))
			rig.Equal(t, "still broadcasting", broadcasts(f.World, f.s), true)
			f.end()
		})
	}
}

func TestBroadcastReachesEveryKindOfReader(t *testing.T) {
	const count = 20_000
	f := newFeed(t, 1, streamPool)
	shared, copier, alias, absent, target := f.listen(zcom.Shared()), f.listen(), f.listen(), f.listen(), f.Open("")
	rig.OK(t, errors.Join(alias.Map(target.Addr()), absent.Close()))
	alias.r = f.Receiver(target)
	f.ignore(absent)
	f.warm()

	first, m := f.sent, new(zcom.Message)
	var tasks []*rig.Task
	for _, read := range []func() (*zcom.Message, error){
		func() (*zcom.Message, error) { return f.listeners[0].r.Next(f.Ctx) },
		func() (*zcom.Message, error) { return shared.r.Next(f.Ctx) },
		func() (*zcom.Message, error) { return m, copier.ReadInto(f.Ctx, m) },
		func() (*zcom.Message, error) { return target.Read(f.Ctx) },
	} {
		tasks = append(tasks, rig.Go(t, func() error {
			for n := first; n < first+count; n++ {
				m, err := read()
				if err := f.check(m, err, n); err != nil {
					return err
				}
			}
			return nil
		}))
	}
	f.send(count)
	waitAll(t, tasks)
	absent.Program = f.Open(absent.Name())
	absent.r = f.Receiver(absent.Program)
	f.hear(absent, f.sent)
	f.Drain(absent.Program)
	rig.OK(t, target.Close())
	f.end()
}

func TestSharedReadersDivideABroadcast(t *testing.T) {
	f := newFeed(t, 1)
	l := f.listen(zcom.Shared())
	f.warm().send(1000)
	for other := f.Receiver(l.Program); l.next < f.sent; l.r, other = other, l.r {
		f.hear(l, min(l.next+1+l.next%7, f.sent))
	}
	f.catchUp()
	f.end()
}

func TestChangeInMidBroadcastHoldsFromTheNextSend(t *testing.T) {
	for name, change := range map[string]func(t *testing.T, f *feed, l *listener){
		"Subscribe": func(_ *testing.T, f *feed, _ *listener) { f.listen() },
		"Unsubscribe": func(t *testing.T, f *feed, l *listener) {
			rig.OK(t, l.Unsubscribe(f.topic))
			f.send(1)
			f.hear(l, f.sent-1)
			f.Drain(l.Program)
			f.ignore(l)
			f.listen()
		},
		"Delete": func(t *testing.T, f *feed, l *listener) {
			rig.OK(t, l.Delete())
			successor := f.Open(l.Name())
			f.send(1)
			f.Drain(successor)
			rig.OK(t, successor.Delete())
			f.ignore(l)
			f.listen()
		},
		"Map": func(t *testing.T, f *feed, l *listener) {
			target, own := f.Open(""), l.r
			rig.OK(t, l.Map(target.Addr()))
			l.r, l.next = f.Receiver(target), f.sent // The backlog is thrown away.
			f.warm()
			rig.OK(t, l.Unmap())
			l.r = own
			f.send(1)
			f.Drain(target)
			rig.OK(t, target.Close())
		},
		"SetLimit": func(t *testing.T, f *feed, l *listener) {
			rig.OK(t, l.SetLimit(0))
			rig.Equal(t, "messages for a shut queue", f.fill(), 0)
			rig.OK(t, l.SetLimit(f.sent-l.next+60))
			rig.Equal(t, "messages up to the limit", f.fill(), 60)
			f.catchUp()
		},
		"Lossy": func(t *testing.T, f *feed, l *listener) {
			rig.OK(t, errors.Join(l.Subscribe(f.topic, zcom.Lossy()), l.SetLimit(f.sent-l.next+1)))
			f.send(5)
			rig.Equal(t, "Missed", f.Stat(l.Addr()).Missed, 4)
			f.hear(l, f.sent-4)
			l.next = f.sent
			rig.OK(t, errors.Join(l.Subscribe(f.topic), l.SetLimit(1000)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
				f.send(10)
				change(t, f, l)
				f.send(1)
				f.catchUp()
				f.warm().end()
			})
		})
	}
}

func TestBroadcastToADeletedTopicFails(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		f.send(10)
		rig.OK(t, f.Sys.DeleteTopic("NEWS"))
		rig.Fails(t, f.s.Send(f.Ctx, nil), zcom.ErrStale)
		rig.OK(t, l.Subscribe(must(f.Sys.Topic("NEWS"))(t)))
		rig.Fails(t, f.s.Send(f.Ctx, nil), zcom.ErrStale)
		rig.Fails(t, f.p.Publish(f.Ctx, f.topic, nil), zcom.ErrStale)
		f.catchUp()
		f.end()
	})
}

func TestBroadcastEndsWithItsProgramOrSystem(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, _ *listener) {
		f.send(10)
		rig.OK(t, f.p.Close())
		rig.Fails(t, f.s.Send(f.Ctx, nil), zcom.ErrClosed)
		f.catchUp()
		f.end()
	})
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		f.send(10)
		f.hear(l, f.sent-5)
		f.Stop()
		rig.Fails(t, f.s.Send(f.Ctx, nil), zcom.ErrSystemDown)
		rig.Fails(t, failure(l.r.Next(f.Ctx)), zcom.ErrSystemDown)
	})
}

func TestBroadcastTakesLargeMessagesInTheirTurn(t *testing.T) {
	for _, f := range []*feed{newFeed(t, 1).warm(), newFeed(t, 3).warm(), newFeed(t, 3, streamPool).warm()} {
		for _, size := range []int{0, 512, 513, 4096, 4097, 100_000} {
			large := rig.Payload(size, size)
			f.send(5)
			rig.OK(t, f.s.Send(f.Ctx, large))
			f.send(5)
			for _, l := range f.listeners {
				f.hear(l, f.sent-5)
				m := f.Next(l.r, string(large))
				same(t, "the envelope", []any{m.From, m.To(), m.Tags}, []any{f.p.Addr(), f.topic, feedTags})
			}
			f.warm()
		}
		f.end()
	}
}

func TestBroadcastIsInOrderWithWhatItsProgramSends(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		for round := range 30 {
			text, tx, reached := fmt.Sprint("round ", round), f.p.Begin(), f.listeners
			f.send(300) // The broadcast would end if it were broken into more often.
			switch round % 3 {
			case 0:
				f.Send(f.p, f.topic, text, text)
			case 1:
				f.Send(f.p, l.Addr(), text, text)
				reached = []*listener{l}
			case 2:
				put(t, tx, f.topic, text, text)
				rig.OK(t, tx.Commit(f.Ctx))
			}
			f.send(20)
			for _, l := range reached {
				f.hear(l, f.sent-20)
				f.Next(l.r, text)
				f.Next(l.r, text)
			}
			f.catchUp()
		}
		rig.Equal(t, "still broadcasting", broadcasts(f.World, f.s), true)
		f.send(100)
		rig.OK(t, f.s.Close())
		f.Send(f.p, f.topic, "after")
		f.hear(l, f.sent)
		f.Next(l.r, "after")
		f.end()
	})
}

func TestBroadcastBringsAResponseFromEachSubscriber(t *testing.T) {
	for _, mode := range []zcom.Mode{zcom.OnFailure, zcom.Always, zcom.OnFailureWithData, zcom.AlwaysWithData} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			f := newFeed(t, 3)
			f.s = f.Sender(f.p, f.topic, zcom.Tags(feedTags[0], feedTags[1]), zcom.Respond(mode))
			read := f.warm().sent
			f.send(10)
			next := map[zcom.Addr]int{}
			for _, l := range f.listeners {
				if rig.OK(t, l.Delete()); mode == zcom.OnFailure || mode == zcom.OnFailureWithData {
					next[l.Addr()] = read
				}
			}
			for m, err := f.p.TryRead(); err == nil; m, err = f.p.TryRead() {
				n, status, data := next[m.From], 0, []byte{}
				if next[m.From]++; n >= read {
					status = zcom.Code(zcom.ErrStale)
				}
				if mode >= zcom.OnFailureWithData {
					data = short(n)
				}
				same(t, "the response", []any{m.Type, m.Tags, m.Status, m.Data}, []any{zcom.TypeResponse, feedTags, status, data})
			}
			for _, l := range f.listeners {
				rig.Equal(t, "messages answered", next[l.Addr()], f.sent)
			}
			f.end()
		})
	}
}

func TestMessagesLeaveABroadcastByMoveAndByTransaction(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		out, tx, first := f.Open(""), l.Begin(), f.sent
		for f.send(1500); l.next < f.sent; l.next++ {
			if l.next%3 == 0 {
				rig.OK(t, l.Move(f.Ctx, out.Addr()))
				continue
			}
			m := f.Next(l.r, string(short(l.next)))
			if l.next%3 == 1 {
				rig.OK(t, l.r.Move(f.Ctx, out.Addr()))
			} else {
				rig.OK(t, errors.Join(tx.Put(out.Addr(), m.Data), tx.Ack(l.r), tx.Commit(f.Ctx)))
			}
		}
		f.catchUp()
		for n := first; n < f.sent; n++ {
			if m := f.Read(out, string(short(n))); n%3 != 2 {
				rig.OK(t, f.check(m, nil, n))
			}
		}
		f.Drain(out)
		rig.OK(t, out.Close())
		f.end()
	})
}

func TestBroadcastWakesASleepingSubscriber(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		for range 10 {
			n := l.next
			sleeper := rig.Waiting(t, func() error { m, err := l.r.Next(f.Ctx); return f.check(m, err, n) })
			f.send(1)
			rig.OK(t, sleeper.Wait())
			l.next++
			f.stream(100)
		}

		// Now the subscriber is at any point of falling asleep.
		const count = 2000
		first, heard := l.next, make(chan error)
		go func() {
			for n := first; n < first+count; n++ {
				m, err := l.r.Next(f.Ctx)
				heard <- f.check(m, err, n)
			}
		}()
		for range count {
			f.send(1)
			rig.OK(t, <-heard)
		}
	})
}

func TestBroadcastReachesAPolledDescriptor(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		fd := must(l.Fd())(t)
		for range 20 {
			f.send(3)
			rig.Equal(t, "readable", readable(t, fd, child.Patience), true)
			f.catchUp()
			rig.Fails(t, failure(l.r.TryNext()), zcom.ErrEmpty)
		}
	})
}

func TestSaveInMidBroadcastKeepsEachBacklog(t *testing.T) {
	f := newFeed(t, 3).warm()
	f.send(2000)
	for i, l := range f.listeners {
		f.hear(l, l.next+i*1000)
	}
	file, _ := saveDuring(t, f.World, func(int) {
		rig.Fails(t, f.s.TrySend(nil), zcom.ErrFull, "being saved")
		rig.Fails(t, failure(f.listeners[1].r.TryNext()), zcom.ErrEmpty)
	})
	rig.Fails(t, f.s.Send(f.Ctx, nil), zcom.ErrSystemDown)

	f.World = restore(t, file, 0)
	for _, l := range f.listeners {
		l.Program = f.Open(l.Name())
		l.r = f.Receiver(l.Program)
	}
	f.catchUp()
	f.p = f.Open("")
	f.s = f.Sender(f.p, f.topic, zcom.Tags(feedTags[0], feedTags[1]))
	f.warm().end()
}
