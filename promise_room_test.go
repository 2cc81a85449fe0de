package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// These tests show the part of promise 8 that is about sharing the pool.

// keepDoing repeats step in the background until stop, or the end of the test.
func keepDoing(t *testing.T, step func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		var err error
		for err == nil && ctx.Err() == nil {
			err = step(ctx)
		}
		if err != nil && !errors.Is(err, context.Canceled) {
			t.Errorf("a background job ended with %v", err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

// apart opens a program on an attachment of its own, as another process would.
func apart(t *testing.T, w *rig.World, name string, opts ...zcom.OpenOption) *zcom.Program {
	t.Helper()
	return must(w.Attach().Open(name, opts...))(t)
}

// fillWith sends messages of one size until there is no room, and returns their number.
func fillWith(t *testing.T, p *zcom.Program, to zcom.Addr, size int) int {
	t.Helper()
	data := make([]byte, size)
	n, err := fill(p, to, func(int) []byte { return data })
	rig.Fails(t, err, zcom.ErrFull)
	return n
}

// passThrough sends size bytes to q, which is empty, and reads them.
func passThrough(t *testing.T, w *rig.World, q *zcom.Program, size int) {
	t.Helper()
	data := rig.Payload(size, size)
	rig.OK(t, rig.Go(t, func() error { return q.Send(w.Ctx, q.Addr(), data) }).Wait())
	w.Drain(q, string(data))
}

// stageStep returns a function that passes one message on from p's queue. All but Move need room
// for a copy while they still hold the original.
func stageStep(w *rig.World, how string, p *zcom.Program, to zcom.Addr) func(context.Context) error {
	r, tx := w.Receiver(p), p.Begin()
	return func(ctx context.Context) error {
		m, err := r.Next(ctx)
		switch {
		case err != nil:
			return err
		case how == "Move":
			return r.Move(ctx, to)
		case how == "Send":
			return p.Send(ctx, to, m.Data)
		}
		return errors.Join(tx.Put(to, m.Data), tx.Ack(r), tx.Commit(ctx))
	}
}

func TestPromise8PipelineWithLateReadersDrains(t *testing.T) {
	const stages = 4
	hows := []string{"Send", "Move", "Tx"}
	for n, c := range []struct {
		size int
		pool string
	}{{100, "512K"}, {600, "1M"}, {8 << 10, effort.Scale("40M", "4M")}, {64 << 10, "4M"}, {400_000, "8M"}} {
		for _, how := range effort.Scale(hows, hows[n%3:][:1]) {
			t.Run(fmt.Sprint(c.size, "/", how), func(t *testing.T) {
				w := rig.New(t, "Buffer-Pool "+c.pool)
				var queues []*zcom.Program
				for range stages + 1 {
					queues = append(queues, apart(t, w, ""))
				}
				var sent atomic.Int64
				source := w.Open("")
				stopSource := keepDoing(t, func(ctx context.Context) error {
					err := source.Send(ctx, queues[0].Addr(), rig.Payload(int(sent.Load()), c.size))
					if err == nil {
						sent.Add(1)
					}
					return err
				})
				for i := range stages + 1 { // Each reader starts only when all before it are stuck.
					child.Until(t, "every stage so far waits for room", func() bool { return len(w.Waits()) == i+1 })
					if i < stages {
						keepDoing(t, stageStep(w, how, queues[i], queues[i+1].Addr()))
					}
				}
				n := 0
				for backlog := int(sent.Load()); n < 2*backlog; n++ {
					w.Read(queues[stages], string(rig.Payload(n, c.size)))
				}
				for stopSource(); n < int(sent.Load()); n++ {
					w.Read(queues[stages], string(rig.Payload(n, c.size)))
				}
			})
		}
	}
}

func TestPromise8AbandonedQueuesLeaveRoomForAnEmptyOne(t *testing.T) {
	for _, queues := range []int{2, 50} {
		for name, sizes := range map[string][]int{"small": {400}, "medium": {8000}, "large": {64 << 10}, "mixed": {64 << 10, 8000, 700, 400}} {
			t.Run(fmt.Sprint(queues, "/", name), func(t *testing.T) {
				w, topic, p := newTopic(t, "Buffer-Pool "+effort.Scale("40M", "20M"))
				for i := range queues {
					to := w.Queue(fmt.Sprint("ABANDONED", i))
					for _, size := range sizes {
						fillWith(t, p, to, size)
					}
				}
				q, data := apart(t, w, "EMPTY"), rig.Payload(1, 64<<10)
				for range 3 {
					rig.OK(t, p.TrySend(q.Addr(), data))
					w.Drain(q, string(data))
					rig.OK(t, q.Subscribe(topic))
					rig.OK(t, p.TrySend(topic, data))
					w.Drain(q, string(data))
					rig.OK(t, q.Unsubscribe(topic))
				}
				asking := rig.Go(t, func() error { return call(w.Ctx, p, q.Addr(), string(data), string(data)) })
				rig.OK(t, q.Reply(w.Ctx, w.Read(q, string(data)), data))
				rig.OK(t, asking.Wait())
			})
		}
	}
}

// Subscribers that stall at different times hold different messages, so they share no blocks.
func TestPromise8StalledLossySubscribersNeverHoldThePublisherBack(t *testing.T) {
	for _, sizes := range [][]int{{200}, {8000}, {64 << 10}, {300_000}, {200, 8000, 64 << 10}, {200, 8000, 300_000}} {
		t.Run(fmt.Sprint(sizes), func(t *testing.T) {
			w := rig.New(t)
			p, live, n := w.Open(""), w.Open(""), 0
			for i := range effort.Scale(200, 100) {
				stalled, topic := w.Open(""), must(w.Sys.Topic(fmt.Sprint("NEWS", i/50)))(t) // One topic takes only 64.
				rig.OK(t, errors.Join(live.Subscribe(topic), stalled.Subscribe(topic, zcom.Lossy())))
				for ; w.Stat(stalled.Addr()).Missed == 0; n++ {
					data := rig.Payload(n, sizes[n%len(sizes)])
					if err := p.TrySend(topic, data); err != nil {
						t.Fatalf("with %d stalled subscribers: %v; the pool is %+v", i+1, err, w.Status().Pool)
					}
					w.Drain(live, string(data))
				}
			}
			passThrough(t, w, live, 64<<10)
		})
	}
}

// A burst makes a lane's ring large, and together such rings are larger than the pool.
func TestPromise8UnreadMessagesDoNotPinLargeRings(t *testing.T) {
	const queues, burst, unread = 20, 1000, 3
	text := func(n int) string { return string(rig.Payload(n, rig.BurstSize)) }
	for _, sender := range []string{"closed", "here", "elsewhere"} {
		for _, reader := range []string{"absent", "idle"} {
			t.Run("sender "+sender+"/reader "+reader, func(t *testing.T) {
				w := rig.New(t)
				here, readers := w.Open(""), w.Attach()
				var elsewhere *rig.Puppet
				if sender == "elsewhere" {
					elsewhere = w.Puppet("")
				}
				programs := make([]*zcom.Program, queues)
				for i := range programs {
					q := must(readers.Open(fmt.Sprint("Q", i)))(t)
					switch sender {
					case "closed":
						p := w.Open("")
						rig.OK(t, errors.Join(rig.Burst(w.Ctx, p, q.Addr(), burst), p.Close()))
					case "here":
						rig.OK(t, rig.Burst(w.Ctx, here, q.Addr(), burst))
					default:
						elsewhere.Do("burst", q.Name(), strconv.Itoa(burst))
					}
					for n := range burst - unread {
						w.Read(q, text(n))
					}
					if programs[i] = q; reader == "absent" {
						w.Next(w.Receiver(q), text(burst-unread)) // Never acknowledged.
						rig.OK(t, q.Close())
					}
				}
				passThrough(t, w, w.Open(""), w.Status().Pool.Size/4)

				for _, q := range programs {
					if sender == "elsewhere" {
						elsewhere.Do("send", q.Name(), "later")
					} else {
						w.Send(here, q.Addr(), "later")
					}
					if reader == "absent" {
						q = w.Open(q.Name())
					}
					for n := burst - unread; n < burst; n++ {
						rig.Equal(t, "Redelivered", w.Read(q, text(n)).Redelivered, reader == "absent" && n == burst-unread)
					}
					w.Drain(q, "later")
				}
			})
		}
	}
}

func TestPromise8SmallSurvivorsDoNotSplitThePool(t *testing.T) {
	for _, small := range []int{100, 3000, 20_000, 64 << 10} {
		t.Run(fmt.Sprint(small), func(t *testing.T) {
			w := rig.New(t, "Buffer-Pool 16M")
			p, large := w.Open(""), make([]byte, 400<<10)
			dropped := []*zcom.Program{w.Open(""), w.Open("")}
			var kept []*zcom.Program
			for n := 0; p.TrySend(dropped[n%2].Addr(), large) == nil; n++ {
				if n%3 == 0 {
					q := w.Open("")
					w.Send(p, q.Addr(), string(rig.Payload(len(kept), small)))
					kept = append(kept, q)
				}
			}
			rig.OK(t, errors.Join(dropped[0].Delete(), dropped[1].Delete()))
			passThrough(t, w, p, w.Status().Pool.Size/4)
			for i, q := range kept {
				w.Drain(q, string(rig.Payload(i, small)))
			}
		})
	}
}

func TestPromise8FreeSpaceInPiecesIsNamed(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 8M", "Pool-Share 100")
	p, kept, dropped, q := w.Open(""), w.Open(""), w.Open(""), w.Open("")
	for data := make([]byte, 500<<10); p.TrySend(kept.Addr(), data) == nil && p.TrySend(dropped.Addr(), data) == nil; {
	}
	rig.OK(t, dropped.Delete())

	large := rig.Payload(1, 2<<20)
	rig.Fails(t, p.TrySend(q.Addr(), large), zcom.ErrFull, "no room in one piece")
	if pool := w.Status().Pool; pool.Free < len(large) || pool.LargestFree >= len(large) || pool.LargestFree < 500<<10 {
		t.Errorf("the pool is %+v, want room for %d bytes, but in pieces of about 500 KiB", pool, len(large))
	}
	send := rig.Waiting(t, func() error { return p.Send(w.Ctx, q.Addr(), large) })
	passThrough(t, w, w.Open(""), 400<<10) // What fits in a piece does not wait for what may never fit.
	rig.OK(t, kept.Delete())
	rig.OK(t, send.Wait())
	w.Drain(q, string(large))
}

// The counts are what a queue holds in a pool that keeps no headroom.
func TestPromise8HeadroomCostsALoneQueueNothing(t *testing.T) {
	sizes := []int{16, 256, 600, 8192, 65536, 200_000}
	for share, counts := range map[int][]int{
		10:  {3254, 377, 98, 12, 1, 1},
		60:  {19630, 2297, 582, 76, 9, 3},
		90:  {29460, 3451, 889, 114, 14, 4},
		100: {32203, 3769, 967, 123, 15, 5},
	} {
		for i, size := range sizes {
			t.Run(fmt.Sprint(share, "%/", size), func(t *testing.T) {
				w := rig.New(t, "Buffer-Pool 1M", fmt.Sprint("Pool-Share ", share))
				if n := fillWith(t, w.Open(""), w.Queue("Q"), size); n < counts[i] {
					t.Errorf("the queue holds %d messages, want at least %d", n, counts[i])
				}
			})
		}
	}
}

func TestPromise8PoolShareCapsEachQueue(t *testing.T) {
	for _, size := range []int{200, 8000, 64 << 10} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			w := rig.New(t, "Pool-Share 10")
			p, share := w.Open(""), w.Status().Pool.Share
			for i := range 6 {
				to := w.Queue(fmt.Sprint("Q", i))
				fillWith(t, p, to, size)
				rig.Fails(t, p.TrySend(to, make([]byte, size)), zcom.ErrFull, "Pool-Share")
				if held := w.Stat(to).Bytes; held > share || held < share*3/4 {
					t.Errorf("queue %d holds %d bytes, want nearly its share of %d", i, held, share)
				}
			}
		})
	}
}

// readUntil reads a message from each of queues in turn, until task has returned. It lets the
// senders refill the queues meanwhile.
func readUntil(t *testing.T, task *rig.Task, queues ...*zcom.Program) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
	defer cancel()
	for !task.Done() {
		for _, q := range queues {
			if _, err := q.TryRead(); !errors.Is(err, zcom.ErrEmpty) { // Once the task is done, there may be no room for more.
				rig.OK(t, err)
			}
		}
		rig.OK(t, ctx.Err())
		runtime.Gosched()
	}
	rig.OK(t, task.Wait())
}

func TestPromise8LargeMessageGetsInBesideQueuesThatAreKeptFull(t *testing.T) {
	for _, size := range []int{400, 8000, 200_000} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			w := rig.New(t)
			var busy []*zcom.Program
			for range 3 {
				p, q, data := apart(t, w, ""), w.Open(""), make([]byte, size)
				keepDoing(t, func(ctx context.Context) error { return p.Send(ctx, q.Addr(), data) })
				busy = append(busy, q)
			}
			child.Until(t, "the queues are full", func() bool { return len(w.Waits()) == len(busy) })
			q, large := w.Open(""), rig.Payload(1, w.Status().Pool.MaxMessage)
			readUntil(t, rig.Go(t, func() error { return q.Send(w.Ctx, q.Addr(), large) }), busy...)
			w.Drain(q, string(large))
		})
	}
}

// Unwanted replies come to several times the pool, so the server ends only if they are thrown away.
func TestPromise8UnwantedRepliesDoNotBlockTheServer(t *testing.T) {
	const replies = 40
	answer := make([]byte, 300_000)
	for _, kind := range []string{"late", "double"} {
		for _, beside := range []string{"no other call", "a call that waits for room", "a call that waits for its reply"} {
			t.Run(kind+"/"+beside, func(t *testing.T) {
				w := rig.New(t)
				client, server, deaf := apart(t, w, ""), w.Open(""), w.Open("", zcom.Limit(1))
				if beside == "a call that waits for room" {
					w.Send(client, deaf.Addr(), "fills it")
				}
				if beside != "no other call" {
					stuck := rig.Waiting(t, func() error { return failure(client.Call(t.Context(), deaf.Addr(), nil)) })
					t.Cleanup(func() { rig.Fails(t, stuck.Wait(), context.Canceled) })
				}
				var requests []*zcom.Message
				for range replies {
					ctx, cancel := context.WithCancel(w.Ctx)
					asking := rig.Go(t, func() error { return call(ctx, client, server.Addr(), "ask", "answer") })
					requests = append(requests, w.Read(server, "ask"))
					if kind == "double" {
						rig.OK(t, server.Reply(w.Ctx, requests[len(requests)-1], []byte("answer")))
						rig.OK(t, asking.Wait())
					}
					if cancel(); kind == "late" {
						rig.Fails(t, asking.Wait(), context.Canceled)
					}
				}
				for _, m := range requests {
					rig.OK(t, rig.Go(t, func() error { return server.Reply(w.Ctx, m, answer) }).Wait())
				}
				asking := rig.Go(t, func() error { return call(w.Ctx, client, server.Addr(), "again", "the right one") })
				rig.OK(t, server.Reply(w.Ctx, w.Read(server, "again"), []byte("the right one")))
				rig.OK(t, asking.Wait())
				rig.Equal(t, "LateReplies", w.Status().Counters.LateReplies, replies)
			})
		}
	}
}
