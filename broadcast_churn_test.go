package zcom_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// follow reads count messages of the feed, from number n or, if that is negative, from whichever comes first.
func (f *feed) follow(r *zcom.Receiver, n, count int) error {
	for range count {
		m, err := r.Next(f.Ctx)
		if err == nil && n < 0 {
			n = int(binary.LittleEndian.Uint64(m.Data))
		}
		if err := f.check(m, err, n); err != nil {
			return err
		}
		n++
	}
	return nil
}

// publish sends by Send and by Loan, until ctx ends.
func (f *feed) publish(ctx context.Context) error {
	for ; ; f.sent++ {
		var err error
		var loan []byte
		if f.sent/1000%2 == 0 {
			err = f.s.Send(ctx, short(f.sent))
		} else if loan, err = f.s.Loan(ctx, 200); err == nil {
			err = f.s.Commit(copy(loan, short(f.sent)))
		}
		if err != nil {
			return err
		}
	}
}

func TestBroadcastRunsOnWhileSubscribersComeAndGo(t *testing.T) {
	for seed := range max(*streamSeeds, effort.Scale(30, 2)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { churnSubscribers(t, rand.New(rand.NewPCG(uint64(seed), 1))) })
	}
}

func churnSubscribers(t *testing.T, random *rand.Rand) {
	f := newFeed(t, 1, []string{"Buffer-Pool 4M", streamPool}[random.IntN(2)])
	steady, workers, elsewhere := f.listeners[0], f.listen(zcom.Shared()), f.Attach()
	first := f.warm().sent
	var heard, worked, sum atomic.Int64
	stopSteady := keepDoing(t, func(ctx context.Context) error {
		m, err := steady.r.Next(ctx)
		if err != nil {
			return err
		}
		return f.check(m, nil, first+int(heard.Add(1))-1)
	})
	var stopWorkers []func()
	for _, r := range []*zcom.Receiver{workers.r, f.Receiver(workers.Program)} {
		last := -1
		stopWorkers = append(stopWorkers, keepDoing(t, func(ctx context.Context) error {
			m, err := r.Next(ctx)
			if err != nil {
				return err
			}
			n := int(binary.LittleEndian.Uint64(m.Data))
			if n <= last {
				return fmt.Errorf("a worker got message %d after %d", n, last)
			}
			last = n
			sum.Add(int64(n - first))
			worked.Add(1)
			return f.check(m, nil, n)
		}))
	}
	stopPublisher := keepDoing(t, f.publish)

	for range 20 {
		visitor := must(elsewhere.Open("", zcom.Limit([]int{0, 0, 2000}[random.IntN(3)])))(t)
		rig.OK(t, visitor.Subscribe(f.topic))
		rig.OK(t, f.follow(f.Receiver(visitor), -1, 1+random.IntN(8000)))
		switch random.IntN(6) {
		case 0:
			rig.OK(t, visitor.Unsubscribe(f.topic))
		case 1:
			rig.OK(t, visitor.Subscribe(f.topic, zcom.Lossy()))
		case 2:
			rig.OK(t, steady.SetLimit([]int{1000, math.MaxInt32}[random.IntN(2)]))
		case 3: // A shortage has every idle or sparse lane given back.
			hog := must(elsewhere.Open(""))(t)
			fillWith(t, hog, hog.Addr(), 200_000)
			rig.OK(t, hog.Close())
		case 4:
			f.Audit()
		}
		rig.OK(t, visitor.Close())
	}

	stopPublisher()
	count := int64(f.sent - first)
	child.Until(t, "all is read", func() bool { return t.Failed() || heard.Load() >= count && worked.Load() >= count })
	for _, stop := range append(stopWorkers, stopSteady) {
		stop()
	}
	same(t, "messages heard, messages worked on, and their sum", []int64{heard.Load(), worked.Load(), sum.Load()}, []int64{count, count, count * (count - 1) / 2})
	rig.OK(t, elsewhere.Close())
	f.end()
}
