package queue_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// An awaiter is what a call of Await depends on.
type awaiter struct {
	fixture.System
	cancel func()
	done   atomic.Bool
	event  queue.Event
}

func TestAwaitEnds(t *testing.T) {
	for _, c := range []struct {
		name string
		end  func(w *awaiter)
		want error
	}{
		{"with its context", func(w *awaiter) { w.cancel() }, context.Canceled},
		{"on Close", func(w *awaiter) { rig.OK(w.T, w.Close()) }, errs.Closed},
		{"on Stop", func(w *awaiter) { rig.OK(w.T, fixture.ErrOf(w.Attach().Stop(queue.StopAndDiscard))) }, errs.SystemDown},
		{"on its event", func(w *awaiter) { w.done.Store(true); w.Signal(&w.event) }, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			w := &awaiter{System: fixture.New(t, 1<<20), cancel: cancel}
			await := func() error {
				return w.Await(ctx, 0, func() (bool, error) { return w.done.Load(), nil }, new(queue.Event), &w.event)
			}
			// The first sleeps on the attachment's bell, and the second relies on the first.
			tasks := []*rig.Task{rig.Blocked(t, await), rig.Blocked(t, await)}
			c.end(w)
			for i, task := range tasks {
				if err := task.Wait(); !errors.Is(err, c.want) {
					t.Errorf("Await %d = %v, want %v", i, err, c.want)
				}
			}
		})
	}
}
