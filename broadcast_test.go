package zcom_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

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
	f.reopen(absent)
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
		f.reopen(l)
	}
	f.catchUp()
	f.p = f.Open("")
	f.s = f.Sender(f.p, f.topic, zcom.Tags(feedTags[0], feedTags[1]))
	f.warm().end()
}
