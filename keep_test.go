package zcom_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// bothReaders runs test for a queue with one reader, and for a shared one.
func bothReaders(t *testing.T, test func(t *testing.T, kind zcom.OpenOption)) {
	t.Helper()
	t.Run("exclusive", func(t *testing.T) { test(t, zcom.OpenOption{}) })
	t.Run("shared", func(t *testing.T) { test(t, zcom.Shared()) })
}

// keepNext takes a message, which must be want, and keeps it.
func keepNext(t *testing.T, w *rig.World, r *zcom.Receiver, want []byte) *zcom.Kept {
	t.Helper()
	m := *w.Next(r, string(want))
	k := must(r.Keep())(t)
	same(t, "the kept message's envelope", []any{k.From, k.To(), k.Tags, k.Type, k.Redelivered}, []any{m.From, m.To(), m.Tags, m.Type, m.Redelivered})
	if len(want) > 4096 && &k.Data[0] != &m.Data[0] {
		t.Fatalf("%d bytes were copied", len(want))
	}
	return k
}

func stillHas(t *testing.T, k *zcom.Kept, want []byte) {
	t.Helper()
	if !bytes.Equal(k.Data, want) {
		t.Fatalf("a kept message has %d bytes, % .12x; want %d bytes, % .12x", len(k.Data), k.Data, len(want), want)
	}
}

func TestKeptMessagesLastWhileTheQueueMovesOn(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		awaitBarriers(t)
		w := rig.New(t)
		q, kept := w.Open("Q", kind), map[int]*zcom.Kept{}
		s, r := w.Sender(q, q.Addr(), zcom.Tags(1, 2)), w.Receiver(q)
		for first := 0; first < 4000; first += 20 {
			for n := first; n < first+20; n++ {
				rig.OK(t, s.Send(w.Ctx, rig.Numbered(n)))
			}
			for n := first; n < first+20; n++ {
				if n%37 == 0 {
					kept[n] = keepNext(t, w, r, rig.Numbered(n))
				} else {
					w.Next(r, string(rig.Numbered(n)))
				}
			}
		}
		rig.OK(t, r.Close())
		w.Read(q, string(rig.Numbered(3999))) // It was in hand. No kept message comes again.
		w.Drain(q)
		rig.OK(t, q.Delete())
		w.Audit()
		for n, k := range kept {
			stillHas(t, k, rig.Numbered(n))
			k.Release()
		}
		allFree(t, w)
	})
}

func TestMessagesKeptFromABroadcastOutlastItsRing(t *testing.T) {
	withBroadcast(t, func(t *testing.T, f *feed, l *listener) {
		first, kept := f.sent, []*zcom.Kept(nil)
		for f.send(100); l.next < f.sent; l.next++ {
			kept = append(kept, keepNext(t, f.World, l.r, short(l.next)))
		}
		f.stream(5000)
		f.end()
		for i, k := range kept {
			rig.OK(t, f.check(&k.Message, nil, first+i))
			k.Release()
		}
	})
}

func TestSharedBlockLastsUntilItsLastKeeperReleasesIt(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		f, data := newFeed(t, 0), rig.Payload(1, 1<<20)
		first, second, plain := f.listen(kind), f.listen(kind), f.listen()
		rig.OK(t, f.s.Commit(copy(f.Loan(f.s, len(data)), data)))
		early := keepNext(t, f.World, first.r, data)
		early.Release() // While the others still have it queued.
		late := keepNext(t, f.World, second.r, data)
		f.Drain(plain.Program, string(data))
		early.Release()
		f.Audit()
		passThrough(t, f.World, f.p, len(data)) // It would take the block if that were free.
		stillHas(t, late, data)
		rig.OK(t, rig.Go(t, func() error { late.Release(); return nil }).Wait())
		f.end()
	})
}

func TestKeepSendsTheResponse(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		w := rig.New(t)
		me, q := w.Open(""), w.Open("", kind)
		r := w.Receiver(q)
		for _, size := range []int{8, 50_000} {
			data := rig.Payload(size, size)
			for mode, want := range map[zcom.Mode][]string{zcom.OnFailureWithData: nil, zcom.Always: {""}, zcom.AlwaysWithData: {string(data)}} {
				rig.OK(t, me.Send(w.Ctx, q.Addr(), data, zcom.Respond(mode)))
				k := keepNext(t, w, r, data)
				w.Drain(me, want...)
				passThrough(t, w, me, size+1)
				stillHas(t, k, data)
				k.Release()
				w.Drain(me)
			}
			waiting := rig.Go(t, func() error { return me.Send(w.Ctx, q.Addr(), data, byWaiting) })
			k := keepNext(t, w, r, data)
			rig.OK(t, waiting.Wait())
			k.Release()

			calling := rig.Go(t, func() error { return call(w.Ctx, me, q.Addr(), string(data), "answer") })
			k = keepNext(t, w, r, data)
			rig.OK(t, errors.Join(q.Reply(w.Ctx, &k.Message, []byte("answer")), calling.Wait()))
			k.Release()
		}
		rig.OK(t, errors.Join(me.Close(), q.Close()))
		allFree(t, w)
	})
}

func TestKeepStopsAtTheShare(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		const size = 100_000
		w := rig.New(t)
		q, data := w.Open("", kind), rig.Payload(1, size)
		r, kept := w.Receiver(q), []*zcom.Kept(nil)
		for {
			rig.OK(t, q.TrySend(q.Addr(), data))
			w.Next(r, string(data))
			k, err := r.Keep()
			if err != nil {
				rig.Fails(t, err, zcom.ErrFull, "release some")
				break
			}
			kept = append(kept, k)
		}
		if held, share := int64(len(kept)*size), w.Status().Pool.Share; held > share || held < share/2 {
			t.Errorf("%d bytes are kept, and the share is %d", held, share)
		}
		kept[0].Release()
		kept[0] = must(r.Keep())(t) // It was still in hand.
		for _, k := range kept {
			stillHas(t, k, data)
			k.Release()
		}
		rig.OK(t, q.Close())
		allFree(t, w)
	})
}

func TestKeepNeedsAMessageInHand(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		q := w.Open("")
		r := w.Receiver(q)
		rig.Fails(t, failure(r.Keep()), zcom.ErrInvalid, "Next")
		w.Send(q, q.Addr(), pad("1"), pad("2"))
		keepNext(t, w, r, []byte(pad("1"))).Release()
		rig.Fails(t, failure(r.Keep()), zcom.ErrInvalid)
		w.Next(r, pad("2"))
		rig.OK(t, r.Close())
		rig.Fails(t, failure(r.Keep()), zcom.ErrClosed)
		rig.Equal(t, "Redelivered", keepNext(t, w, w.Receiver(q), []byte(pad("2"))).Redelivered, true)
	})
}

func TestSecondReleaseFreesNoOtherMessage(t *testing.T) {
	w := rig.New(t)
	q := w.Open("")
	r, last := w.Receiver(q), (*zcom.Kept)(nil)
	for n := range 20 {
		data := rig.Payload(n, 1<<20)
		rig.OK(t, q.Send(w.Ctx, q.Addr(), data))
		k := keepNext(t, w, r, data)
		if last != nil {
			last.Release()
		}
		rig.Equal(t, "the block is in use", w.Status().Pool.Used >= len(data), true)
		k.Release()
		last = k
	}
}

func TestClosingTheSystemReleasesWhatIsKept(t *testing.T) {
	w, data := rig.New(t), rig.Payload(1, 50_000)
	q := w.Open("")
	rig.OK(t, q.Send(w.Ctx, q.Addr(), data))
	k := keepNext(t, w, w.Receiver(q), data)
	rig.OK(t, w.Sys.Close())
	allFree(t, w)
	rig.Equal(t, "what is left to read", len(bytes.Clone(k.Data)), len(data))
	k.Release()
}

// playKeeper keeps all the messages of a queue, says so, and waits to be killed.
func playKeeper(args []string) error {
	sys, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	q, err := sys.Open(args[1])
	if err != nil {
		return err
	}
	r, err := q.Receiver()
	for n := 0; err == nil; n++ {
		if _, err = r.TryNext(); err == nil {
			_, err = r.Keep()
		} else if errors.Is(err, zcom.ErrEmpty) {
			fmt.Println("keeping", n)
			return failure(io.Copy(io.Discard, os.Stdin))
		}
	}
	return err
}

func TestKilledKeepersMessagesAreFreed(t *testing.T) {
	f, data := newFeed(t, 2), rig.Payload(1, 200_000)
	doomed, survivor := f.listeners[0], f.listeners[1]
	rig.OK(t, doomed.Close())
	f.Send(f.p, doomed.Addr(), string(data))
	f.Send(f.p, f.topic, string(data), string(data), string(data))
	keeper := child.Start(t, child.Self("keeper", f.At.System, doomed.Name()))
	keeper.Await("keeping 4")

	// Of the three shared blocks, one is the keeper's alone, one is kept here too, and one is still queued.
	f.Next(survivor.r, string(data))
	k := keepNext(t, f.World, survivor.r, data)
	f.Audit()
	rig.Equal(t, "blocks before the kill", f.Status().Pool.Used/len(data), 4)
	keeper.Kill()
	f.Audit()
	rig.Equal(t, "blocks after it", f.Status().Pool.Used/len(data), 2)
	stillHas(t, k, data)
	k.Release()
	f.Drain(survivor.Program, string(data))
	doomed.Program = f.Open(doomed.Name())
	f.Drain(doomed.Program)
	f.end()
}
