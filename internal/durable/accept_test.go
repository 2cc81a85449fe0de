package durable_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A way prepares to bring data to the queue Q, and returns the call that does so.
type way struct {
	prepare func(w *world, q *zcom.Program, data []byte) func() error
	returns bool // The call does not wait for the disk, so only readers do.
}

func direct(send func(w *world, to zcom.Addr, data []byte) func() error) [2]way {
	return [2]way{
		{prepare: func(w *world, q *zcom.Program, data []byte) func() error { return send(w, q.Addr(), data) }},
		{prepare: func(w *world, q *zcom.Program, data []byte) func() error {
			topic, err := w.Sys.Topic("T")
			rig.OK(w.t, errors.Join(err, w.Open("OTHER").Subscribe(topic), q.Subscribe(topic)))
			return send(w, topic, data)
		}},
	}
}

// inHand returns a Receiver of an ordinary queue that holds data.
func inHand(w *world, data []byte, opts ...zcom.OpenOption) *zcom.Receiver {
	source := w.Open("SOURCE", opts...)
	w.Send(w.me, source.Addr(), string(data))
	r := w.Receiver(source)
	w.Next(r, string(data))
	return r
}

func allWays() map[string]way {
	ways := map[string]way{
		"Move": {prepare: func(w *world, q *zcom.Program, data []byte) func() error {
			r := inHand(w, data)
			return func() error { return r.Move(w.Ctx, q.Addr()) }
		}},
		"a mapping": {prepare: func(w *world, q *zcom.Program, data []byte) func() error {
			front := w.Open("FRONT")
			rig.OK(w.t, front.Map(q.Addr()))
			return func() error { return w.me.Send(w.Ctx, front.Addr(), data) }
		}},
		"a dead letter": {returns: true, prepare: func(w *world, _ *zcom.Program, data []byte) func() error {
			r := inHand(w, data, zcom.DeadLetter("Q", 1))
			return func() error { return r.Retry(0) }
		}},
		"a response": {returns: true, prepare: func(w *world, q *zcom.Program, data []byte) func() error {
			server := w.Open("SERVER")
			rig.OK(w.t, q.Send(w.Ctx, server.Addr(), data, zcom.Respond(zcom.AlwaysWithData)))
			return func() error { _, err := server.TryRead(); return err }
		}},
		"a retained message": {returns: true, prepare: func(w *world, q *zcom.Program, data []byte) func() error {
			topic, err := w.Sys.Topic("T")
			rig.OK(w.t, errors.Join(err, w.Sys.SetRetain(topic, 1), w.me.Send(w.Ctx, topic, data)))
			return func() error { return q.Subscribe(topic) }
		}},
	}
	commit := func(commit func(*world, *zcom.Tx) error) [2]way {
		return direct(func(w *world, to zcom.Addr, data []byte) func() error {
			tx := w.me.Begin()
			rig.OK(w.t, tx.Put(to, data))
			return func() error { return commit(w, tx) }
		})
	}
	for name, both := range map[string][2]way{
		"Send": direct(func(w *world, to zcom.Addr, data []byte) func() error {
			return func() error { return w.me.Send(w.Ctx, to, data) }
		}),
		"TrySend": direct(func(w *world, to zcom.Addr, data []byte) func() error {
			return func() error { return w.me.TrySend(to, data, zcom.Header("k", "v")) }
		}),
		"a Sender": direct(func(w *world, to zcom.Addr, data []byte) func() error {
			s := w.Sender(w.me, to)
			return func() error { return s.Send(w.Ctx, data) }
		}),
		"a Sender's TrySend": direct(func(w *world, to zcom.Addr, data []byte) func() error {
			s := w.Sender(w.me, to, zcom.Tags(1, 2))
			return func() error { return s.TrySend(data) }
		}),
		"a loan": direct(func(w *world, to zcom.Addr, data []byte) func() error {
			s := w.Sender(w.me, to)
			copy(w.Loan(s, len(data)), data)
			return func() error { return s.Commit(len(data)) }
		}),
		"Commit":    commit(func(w *world, tx *zcom.Tx) error { return tx.Commit(w.Ctx) }),
		"TryCommit": commit(func(_ *world, tx *zcom.Tx) error { return tx.TryCommit() }),
		"a message for later": direct(func(w *world, to zcom.Addr, data []byte) func() error {
			tx := w.me.Begin()
			rig.OK(w.t, tx.PutAfter(time.Nanosecond, to, data))
			return func() error { return tx.Commit(w.Ctx) }
		}),
	} {
		ways[name], ways[name+" to a topic"] = both[0], both[1]
	}
	return ways
}

func TestHoweverAMessageComesItIsAcceptedOnlyOnceSynced(t *testing.T) {
	for name, way := range allWays() {
		for _, size := range []int{10, 5000} {
			t.Run(fmt.Sprint(name, " ", size), func(t *testing.T) {
				w, data := newWorld(t), rig.Payload(1, size)
				q := w.Open("Q", zcom.Durable())
				call := way.prepare(w, q, data)
				w.flush()
				reached, release := w.holdSyncs()
				var atReturn *faultfs.FS
				sending := rig.Go(t, func() error { defer func() { atReturn = w.fs.OnlySynced() }(); return call() })
				reached()
				w.until("the message is queued", func() bool { s := w.Status(); return w.Stat(q.Addr()).Queued+s.Delayed > 0 })
				if _, err := q.TryRead(); !errors.Is(err, zcom.ErrEmpty) || !way.returns && sending.Done() {
					t.Fatalf("before the sync, TryRead = %v, and the call has returned: %v", err, sending.Done())
				}
				release()
				rig.OK(t, sending.Wait())
				_, err := q.Peek(w.Ctx)
				if rig.OK(t, err); way.returns {
					atReturn = w.fs.OnlySynced()
				}
				after := restart(t, atReturn)
				after.Read(after.Open("Q"), string(data))
				rig.Equal(t, "messages left", after.Stat(q.Addr()).Queued+after.Status().Delayed, 0)
			})
		}
	}
}

func TestBusySenderToATopicIsNotBroadcastPastTheDisk(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q")
	topic, err := w.Sys.Topic("T")
	rig.OK(t, errors.Join(err, q.Subscribe(topic), w.Open("OTHER").Subscribe(topic)))
	s := w.Sender(w.me, topic)
	for n := range 1300 {
		if n == 1000 { // A broadcast is under way.
			rig.OK(t, q.Close())
			w.Queue("Q", zcom.Durable())
		}
		rig.OK(t, s.Send(w.Ctx, numbered(n)))
	}
	after := w.cut()
	after.readNumbered(after.Open("Q"), 0, 1300)
}

func TestQueueBecomesDurableUnderAFastReader(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q")
	s, r := w.Sender(w.me, q.Addr()), w.Receiver(q)
	for n := range 2000 {
		rig.OK(t, s.Send(w.Ctx, numbered(n)))
	}
	for n := range 1000 {
		w.Next(r, string(numbered(n)))
	}
	proxy, err := w.scribe.Core.Proxy(w.address(q))
	rig.OK(t, errors.Join(err, proxy.SetDurability(queue.Synced)))
	w.flush()
	reached, _ := w.holdSyncs()
	rig.Go(t, func() error { _ = s.Send(w.Ctx, []byte("new")); return nil })
	reached()
	after := w.cut()
	after.readNumbered(after.Open("Q"), 999, 2000)
	for n := 1000; n < 2000; n++ {
		w.Next(r, string(numbered(n)))
	}
	_, err = r.TryNext()
	rig.Fails(t, err, zcom.ErrEmpty)
}

func TestSendersShareSyncs(t *testing.T) {
	const senders = 300
	w := newWorld(t)
	to := w.Queue("Q", zcom.Durable())
	reached, release := w.holdSyncs()
	var all sync.WaitGroup
	for n := range senders {
		s := w.Sender(w.me, to)
		all.Go(func() {
			if err := s.Send(w.Ctx, numbered(n)); err != nil {
				t.Error(err)
			}
		})
	}
	reached()
	w.until("all have committed", func() bool { return w.Stat(to).Queued == senders })
	before := w.fs.Count(faultfs.Sync)
	release()
	all.Wait()
	if syncs := w.fs.Count(faultfs.Sync) - before; syncs > 3 {
		t.Errorf("%d senders took %d syncs", senders, syncs)
	}
	rig.Equal(t, "messages on disk", len(texts(t, w.fs.OnlySynced(), "Q")), senders)
}

func TestOtherTrafficAndTheBacklogDoNotWaitForTheDisk(t *testing.T) {
	for _, shared := range []bool{false, true} {
		w := newWorld(t)
		opts := []zcom.OpenOption{zcom.Durable()}
		if shared {
			opts = append(opts, zcom.Shared())
		}
		q, plain, early := w.Open("Q", opts...), w.Open("PLAIN"), w.Open("")
		w.Send(early, q.Addr(), "first")
		w.Send(w.me, q.Addr(), "second")
		reached, release := w.holdSyncs()
		held := rig.Go(t, func() error { return w.me.Send(w.Ctx, q.Addr(), []byte("third")) })
		reached()
		w.Send(w.me, plain.Addr(), "by the same Program")
		w.Drain(plain, "by the same Program")
		var got []string
		for m, err := q.TryRead(); err == nil; m, err = q.TryRead() {
			got = append(got, string(m.Data))
		}
		slices.Sort(got)
		rig.Equal(t, "the backlog", fmt.Sprint(got), "[first second]")
		reading := rig.Blocked(t, func() error { _, err := q.Read(w.Ctx); return err })
		release()
		rig.OK(t, errors.Join(held.Wait(), reading.Wait()))
	}
}

func TestSendWaitsWhileTheScribeIsAway(t *testing.T) {
	w := newWorld(t)
	for name, option := range map[string]zcom.OpenOption{"Q": zcom.Durable(), "WITHIN": zcom.DurableWithin(time.Hour)} {
		to := w.Queue(name, option)
		rig.OK(t, w.scribe.Finish())
		rig.Fails(t, w.me.TrySend(to, nil), zcom.ErrFull, "zmon start")
		ctx, cancel := context.WithTimeout(w.Ctx, time.Millisecond)
		if err := w.me.Send(ctx, to, nil); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, zcom.ErrNotSynced) {
			t.Errorf("a Send that gave up = %v", err)
		}
		cancel()
		rig.Equal(t, "messages queued", w.Stat(to).Queued, 0)
		sending := rig.Go(t, func() error { return w.me.Send(w.Ctx, to, []byte("late")) })
		w.until("the wait is shown", func() bool { return len(w.Waits()) == 1 && w.Waits()[0].Want == errs.WantDisk })
		rig.Equal(t, "the folder is being written", w.Status().Data.Writing, false)
		w.scribe = datafolder.Write(t, w.At, w.fs)
		rig.OK(t, sending.Wait())
		w.flush()
		rig.Equal(t, "on disk", fmt.Sprint(texts(t, w.fs.OnlySynced(), name)), "[late]")
	}
}

func TestSendThatStopsWaitingSaysThatItsMessageIsQueued(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.Durable())
	reached, release := w.holdSyncs()
	ctx, cancel := context.WithCancel(w.Ctx)
	sending := rig.Go(t, func() error { return w.me.Send(ctx, q.Addr(), []byte("in doubt")) })
	reached()
	w.until("it is queued", func() bool { return w.Stat(q.Addr()).Queued == 1 })
	cancel()
	err := sending.Wait()
	if rig.Fails(t, err, zcom.ErrNotSynced, "is queued"); !errors.Is(err, context.Canceled) || zcom.Code(err) != -208 {
		t.Errorf("%v has code %d, and should match its cause", err, zcom.Code(err))
	}
	release()
	w.Read(q, "in doubt")
}

func TestDurableWithinNeitherWaitsNorRunsAhead(t *testing.T) {
	w := newWorld(t)
	slow, quick := w.Open("SLOW", zcom.DurableWithin(time.Hour)), w.Open("QUICK", zcom.DurableWithin(time.Millisecond))
	_, release := w.holdSyncs()
	w.Send(w.me, slow.Addr(), "unsynced")
	_, err := slow.Peek(w.Ctx)
	rig.OK(t, err)
	flushing := rig.Blocked(t, func() error { return w.me.Flush(w.Ctx) })
	rig.Equal(t, "on disk before the sync", len(texts(t, w.fs.OnlySynced(), "SLOW")), 0)
	release()
	rig.OK(t, flushing.Wait())
	rig.Equal(t, "on disk after Flush", len(texts(t, w.fs.OnlySynced(), "SLOW")), 1)

	w.Send(w.me, quick.Addr(), "by itself")
	w.until("it is on disk with no Flush", func() bool { return len(texts(t, w.fs.OnlySynced(), "QUICK")) == 1 })

	w.flush()
	reached, release := w.holdSyncs()
	w.Send(w.me, quick.Addr(), "stuck")
	reached()
	w.until("the disk is behind", func() bool { return w.Status().Data.Lag > time.Millisecond })
	rig.Fails(t, w.me.TrySend(quick.Addr(), nil), zcom.ErrFull, "further behind")
	rig.OK(t, w.me.TrySend(slow.Addr(), nil))
	sending := rig.Blocked(t, func() error { return w.me.Send(w.Ctx, quick.Addr(), nil) })
	release()
	rig.OK(t, sending.Wait())
}

func TestTransactionThatOnlyAcknowledgesIsDurable(t *testing.T) {
	w := newWorld(t)
	q, plain := w.Open("Q", zcom.Durable()), w.Open("PLAIN")
	w.Send(w.me, q.Addr(), "order")
	r, tx := w.Receiver(q), q.Begin()
	w.Next(r, "order")
	rig.OK(t, errors.Join(tx.Ack(r), tx.Put(plain.Addr(), []byte("result"))))
	reached, release := w.holdSyncs()
	committing := rig.Go(t, func() error { return tx.Commit(w.Ctx) })
	reached()
	w.Read(plain, "result") // An ordinary queue's part is there at once.
	rig.Equal(t, "Commit has returned", committing.Done(), false)
	release()
	rig.OK(t, committing.Wait())
	rig.Equal(t, "messages on disk", len(texts(t, w.fs.OnlySynced(), "Q")), 0)
}

func TestDurableIsRefusedWithItsRemedy(t *testing.T) {
	plain := rig.New(t)
	_, err := plain.Sys.Open("Q", zcom.Durable())
	rig.Fails(t, err, zcom.ErrInvalid, "--data DIR")
	rig.Equal(t, "queues made", len(plain.Status().Programs), 0)
	rig.OK(t, plain.Open("").Flush(plain.Ctx))

	w := newWorld(t)
	_, err = w.Sys.Open("", zcom.Durable())
	rig.Fails(t, err, zcom.ErrInvalid, "name")
	for _, d := range []time.Duration{0, -1, time.Hour + 1} {
		_, err = w.Sys.Open("Q", zcom.DurableWithin(d))
		rig.Fails(t, err, zcom.ErrInvalid, "more than 0")
	}
}

func TestFailingDiskNeverReportsSuccess(t *testing.T) {
	for name, fail := range map[string]func(*faultfs.FS){
		"input/output error in a write": func(fs *faultfs.FS) { fs.Fail(faultfs.Write, faultfs.All) },
		"input/output error in a sync":  func(fs *faultfs.FS) { fs.Fail(faultfs.Sync, faultfs.All) },
		"no space left on the disk":     func(fs *faultfs.FS) { fs.SetCapacity(1) },
	} {
		t.Run(name, func(t *testing.T) {
			w, cause := newWorld(t), strings.Join(strings.Fields(name)[:2], " ")
			q, large := w.Open("Q", zcom.Durable()), string(rig.Payload(2, 600<<10))
			w.Send(w.me, q.Addr(), "before")
			fail(w.fs)
			rig.Fails(t, w.me.TrySend(q.Addr(), []byte(large)), zcom.ErrNotSynced, cause)
			rig.Fails(t, w.me.TrySend(q.Addr(), []byte("refused")), zcom.ErrFull, cause)
			rig.Mentions(t, w.Status().Data.Trouble, cause)
			held := rig.Blocked(t, func() error { return w.me.Send(w.Ctx, q.Addr(), []byte("held")) })
			flushing := rig.Blocked(t, func() error { return w.me.Flush(w.Ctx) })
			w.Drain(q, "before")

			w.fs.Heal()
			w.fs.SetCapacity(1 << 40)
			rig.OK(t, errors.Join(held.Wait(), flushing.Wait()))
			rig.Equal(t, "the trouble", w.Status().Data.Trouble, "")
			after := w.cut()
			after.Drain(after.Open("Q"), large, "held")
		})
	}
}

// Linux forgets the data of a sync that fails, and lets the next succeed.
func TestFailedSyncIsNotRetried(t *testing.T) {
	w := newWorld(t)
	to := w.Queue("Q", zcom.Durable())
	w.fs.Fail(faultfs.Sync, 1)
	w.Send(w.me, to, "one", "two")
	rig.Equal(t, "on disk", fmt.Sprint(texts(t, w.fs.OnlySynced(), "Q")), "[one two]")
}

func TestDiskThatTheBacklogHasFilledRecoversOnceThatIsRead(t *testing.T) {
	fs := faultfs.New()
	fs.SetCapacity(3 << 20)
	w := join(t, rig.New(t, "Buffer-Pool 8M"), fs)
	q, sent := w.Open("Q", zcom.Durable()), 0
	for ; w.me.TrySend(q.Addr(), rig.Payload(sent, 60<<10)) == nil; sent++ {
	}
	rig.Mentions(t, w.Status().Data.Trouble, "no space")
	for n := range sent + 1 { // The last was in doubt.
		w.Read(q, string(rig.Payload(n, 60<<10)))
	}
	w.Send(w.me, q.Addr(), "after")
}

func TestLossySubscriberNeverHoldsAPublisherBack(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.Durable())
	topic, err := w.Sys.Topic("T")
	rig.OK(t, errors.Join(err, q.Subscribe(topic, zcom.Lossy())))
	reached, release := w.holdSyncs()
	w.Send(w.me, topic, "while the disk is slow")
	reached()
	w.Drain(q)
	release()
	w.Read(q, "while the disk is slow")
	rig.OK(t, w.scribe.Finish())
	w.Send(w.me, topic, "while the scribe is away")
	rig.Equal(t, "messages missed", w.Stat(q.Addr()).Missed, 1)
}

// A stream's syncs are made in the background.
func TestStreamsSyncIsWaitedForAndItsFailureNoticed(t *testing.T) {
	w := newWorld(t)
	to, large := w.Queue("Q", zcom.DurableWithin(time.Microsecond)), string(rig.Payload(1, 100<<10))
	reached, release := w.holdSyncs()
	w.Send(w.me, to, large)
	reached()
	rig.Fails(t, w.me.TrySend(to, nil), zcom.ErrFull, "further behind")
	release()
	for want := 2; want <= 3; want++ {
		w.Send(w.me, to, large) // It goes once the last is on disk.
		if got := len(texts(t, w.fs.OnlySynced(), "Q")); got < want-1 {
			t.Fatalf("message %d was accepted with %d on disk", want, got)
		}
		w.flush()
		w.fs.Fail(faultfs.Sync, 1)
	}
	rig.Equal(t, "messages on disk", len(texts(t, w.fs.OnlySynced(), "Q")), 3)
}

func TestLoanFromBeforeItsQueueWasDurableWaitsToo(t *testing.T) {
	w := newWorld(t)
	s := w.Sender(w.me, w.Queue("Q"))
	copy(w.Loan(s, 4), "lent")
	w.Queue("Q", zcom.Durable())
	reached, release := w.holdSyncs()
	committing := rig.Go(t, func() error { return s.Commit(4) })
	reached()
	rig.Equal(t, "Commit has returned", committing.Done(), false)
	release()
	rig.OK(t, committing.Wait())
	rig.Equal(t, "on disk", fmt.Sprint(texts(t, w.fs.OnlySynced(), "Q")), "[lent]")
}

func TestMessageInDoubtHidesNoBacklog(t *testing.T) {
	for _, inFront := range []bool{false, true} {
		w := newWorld(t)
		q, leaver := w.Open("Q", zcom.Durable()), w.Open("")
		topic, err := w.Sys.Topic("T")
		rig.OK(t, errors.Join(err, w.Sys.SetRetain(topic, 1), w.me.Send(w.Ctx, topic, []byte("in doubt"))))
		w.Send(leaver, q.Addr(), "first")
		w.Send(w.me, q.Addr(), "second")
		w.flush()
		if w.fs.Fail(faultfs.Sync, faultfs.All); inFront {
			rig.OK(t, q.Subscribe(topic))
		} else {
			rig.Fails(t, leaver.TrySend(q.Addr(), []byte("in doubt")), zcom.ErrNotSynced)
		}
		rig.OK(t, leaver.Close())
		w.Read(q, "first")
		w.Read(q, "second")
		w.Drain(q)
		w.fs.Heal()
		w.Read(q, "in doubt")
	}
}
