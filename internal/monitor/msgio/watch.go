package msgio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
)

// A Presence says whether a queue has a reader. The JSON names are promised.
type Presence struct {
	Time      time.Time `json:"time"` // When the watcher learnt of it.
	Queue     string    `json:"queue"`
	HasReader bool      `json:"has_reader"`
}

func (p Presence) String() string { return p.Queue + " " + readerText(p.HasReader) }

func readerText(hasReader bool) string {
	if hasReader {
		return "has a reader"
	}
	return "has no reader"
}

// A Watcher follows a queue's readers. Its own queue is anonymous, so the watch ends with the process.
type Watcher struct {
	Count   int           // Changes after which to end; 0 for no limit.
	Timeout time.Duration // For the whole run; 0 for none.
	Remark  monitor.Remark
}

// deletionCheck is how often a Watcher sees whether its queue is still there, since no event says that it is not.
const deletionCheck = time.Second

// Watch calls emit with the present state, if the queue is on this node, and then with each change. Cancelling ctx
// is not an error. Reaching the Timeout is an error only if there is a Count that has not been reached.
func (w Watcher) Watch(ctx context.Context, sys *zcom.System, name string, emit func(Presence) error) error {
	p, queue, err := dial(ctx, sys, name)
	if err != nil {
		return err
	}
	defer func() { _ = p.Close() }() // It has sent nothing.
	if monitor.IsTerminal(sys, queue) || monitor.IsTopic(sys, queue) {
		return fmt.Errorf("%q is a terminal or a topic, and only a queue has readers; zmon show programs lists the queues", name)
	} else if err := p.Watch(queue); err != nil {
		return err
	}
	defer func() { _ = p.Unwatch(queue) }() // If this fails, the first refused event ends the watch.
	// The state is read after the watch has begun, so that no change is missed. The first event may then repeat it.
	queues, err := sys.Queues()
	var last *bool
	if i := slices.IndexFunc(queues, func(q zcom.QueueInfo) bool { return q.Addr == queue }); i >= 0 {
		last = new(queues[i].Readers > 0)
		err = emit(Presence{time.Now(), name, *last})
	} else if err == nil {
		w.Remark(fmt.Sprintf("watching %q; of a queue on another node, only changes are known", name))
	}
	ctx, cancel := monitor.WithTimeout(ctx, w.Timeout)
	defer cancel()
	changes := 0
	for err == nil && (w.Count == 0 || changes < w.Count) {
		var has bool
		if has, err = nextPresence(ctx, sys, p, queue); err == nil && (last == nil || has != *last) {
			last, changes = &has, changes+1
			err = emit(Presence{time.Now(), name, has})
		}
	}
	switch timedOut := errors.Is(err, context.DeadlineExceeded); {
	case timedOut && w.Count > 0:
		return fmt.Errorf("timed out after %v with %d of %s", w.Timeout, changes, monitor.Count(w.Count, "change"))
	case timedOut || errors.Is(err, context.Canceled):
		return nil
	case errors.Is(err, zcom.ErrStale):
		return fmt.Errorf("queue %q has been deleted; watch it again once it has been made anew", name)
	}
	return err
}

// nextPresence waits for an event about a queue. It fails with ErrStale once the queue has been deleted.
func nextPresence(ctx context.Context, sys *zcom.System, p *zcom.Program, queue zcom.Addr) (hasReader bool, err error) {
	for {
		brief, cancel := context.WithTimeout(ctx, deletionCheck)
		m, err := p.Read(brief)
		cancel()
		switch {
		case err == nil:
			if e, ok := m.QueueEvent(); ok {
				return e.HasReader, nil
			}
		case ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded):
			return false, err
		case queue.Node() == p.Addr().Node(): // Another node might take long to answer.
			if _, err := sys.Stat(queue); err != nil {
				return false, err
			}
		}
	}
}
