package queue_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func takeOne(t *testing.T, p *ldm.Program) *queue.Receiver {
	t.Helper()
	rc, err := p.Receiver()
	rig.OK(t, err)
	rig.OK(t, rc.TryNext(new(msg.Message)))
	return rc
}

func TestBacklogIsInTheOrderThatAReaderGetsIt(t *testing.T) {
	a := fixture.New(t, 1<<20)
	q, o := a.MustOpen("Q"), a.Observe()
	first, second, third := a.MustOpen(""), a.MustOpen(""), a.MustOpen("")
	fixture.SendNumbered(t, first, q.Addr(), 1, 2)
	fixture.SendNumbered(t, second, q.Addr(), 3, 4)
	first.Close()
	fixture.SendNumbered(t, third, q.Addr(), 5, 6) // It adopts the first's lane.
	second.Close()
	want := []int{1, 2, 3, 4, 5, 6}
	fixture.WantBacklog(t, o, q.Addr(), func() {}, want, nil)

	takeOne(t, q).Close()
	fixture.WantBacklog(t, o, q.Addr(), func() {}, want, []int{1})
	for _, n := range want {
		if m, err := fixture.TryRead(q); err != nil || fixture.NumberOf(m.Data) != n {
			t.Fatalf("read %.4x, %v; want message %d", m.Data, err, n)
		}
	}
	fixture.WantBacklog(t, o, q.Addr(), func() {}, nil, nil)
}

func TestBacklogHasWhatSharedReadersTakeBeforeAndMeanwhile(t *testing.T) {
	a := fixture.New(t, 1<<20)
	q, o := a.OpenWith("Q", queue.OpenOptions{Shared: true}), a.Observe()
	fixture.SendNumbered(t, q, q.Addr(), 1, 2, 3, 4, 5, 6, 7)
	takeOne(t, q)
	overtake := sync.OnceFunc(func() {
		takeOne(t, q)
		rig.OK(t, takeOne(t, q).Ack())
		takeOne(t, q)
		fixture.SendNumbered(t, q, q.Addr(), 8)
	})
	fixture.WantBacklog(t, o, q.Addr(), overtake, []int{1, 2, 4, 5, 6, 7}, []int{1, 2, 4})
}

func TestBacklogEndsWhenItsQueueIsDeletedAndItsMemoryReused(t *testing.T) {
	a := fixture.New(t, 1<<20)
	q, o := a.MustOpen("Q"), a.Observe()
	fixture.SendNumbered(t, q, q.Addr(), 1, 2, 3, 4)
	fixture.WantBacklog(t, o, q.Addr(), sync.OnceFunc(func() {
		rig.OK(t, q.Delete())
		next := a.MustOpen("NEXT")
		fixture.SendNumbered(t, next, next.Addr(), 11, 12, 13, 14)
	}), []int{1}, nil)
}

// The pool is small, so what an onlooker is reading is soon overwritten.
func TestBacklogOfABusyQueueHasNoTornMessage(t *testing.T) {
	const count = 5000
	for _, shared := range []bool{false, true} {
		a := fixture.New(t, 300000)
		q, next := a.OpenWith("Q", queue.OpenOptions{Shared: shared}), a.MustOpen("NEXT")
		ctx, fail := context.WithCancelCause(t.Context())
		var workers sync.WaitGroup
		work := func(step func(n int) error) {
			workers.Go(func() {
				for n := 0; n < count && ctx.Err() == nil; n++ {
					if err := step(n); err != nil {
						fail(err)
					}
				}
			})
		}
		sender, o := a.MustOpen(""), a.Observe()
		rig.OK(t, errors.Join(q.SetLimit(30), next.SetLimit(10)))
		work(func(n int) error { return sender.Send(ctx, q.Addr(), fixture.Numbered(n), msg.SendOptions{}) })
		work(func(int) error {
			if err := q.Peek(ctx, func(*msg.Message) {}); err != nil {
				return err
			}
			return q.Move(ctx, next.Addr())
		})
		work(func(n int) error {
			err := next.Read(ctx, func(*msg.Message) {})
			if n == count-1 {
				fail(err)
			}
			return err
		})
		for ctx.Err() == nil {
			runtime.Gosched()
			all, _, err := fixture.BacklogNumbers(o, q.Addr(), func() {})
			if err == nil && (!slices.IsSorted(all) || len(slices.Compact(slices.Clone(all))) != len(all)) {
				err = fmt.Errorf("out of order, or repeated: %v", all)
			}
			if err != nil {
				fail(err)
			}
		}
		if workers.Wait(); !errors.Is(context.Cause(ctx), context.Canceled) {
			t.Fatalf("shared %v: %v", shared, context.Cause(ctx))
		}
	}
}

func TestBacklogOfADamagedQueueIsAnError(t *testing.T) {
	for name, spoil := range queue.LaneDamage {
		a := fixture.New(t, 1<<20)
		q := a.MustOpen("Q")
		fixture.SendNumbered(t, q, q.Addr(), 1, 4)
		spoil(a.Core())
		if _, _, err := fixture.BacklogNumbers(a.Observe(), q.Addr(), func() {}); !errors.Is(err, errs.Damaged) {
			t.Errorf("%s: error = %v, want errs.Damaged", name, err)
		}
	}
}
