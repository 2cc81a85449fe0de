package control

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Requeuer moves dead letters back to the queues that they came from.
//
// One that fails again comes back while the Requeuer runs, and may be read before older ones, since a reader takes
// turns among senders. So the Requeuer first lists what is there, and moves any other message to the back.
type Requeuer struct {
	Count   int           // The most to put back; 0 for all.
	Timeout time.Duration // For each wait for room; 0 for none.
	Remark  monitor.Remark
}

// letters are what a dead-letter queue held at the start.
type letters struct {
	seed   maphash.Seed
	wanted map[uint64]int // How many of each fingerprint have yet to be put back.
	gone   map[string]int // How many came from each queue that has been deleted.
	plain  int            // Messages that are no dead letters.
	total  int
	queues map[string]zcom.Addr // Those that the wanted letters came from.
}

// Requeue puts back the dead letters that the named queue holds now. It fails if any has to stay.
func (r Requeuer) Requeue(ctx context.Context, sys *zcom.System, name string) error {
	name = monitor.BareName(ctx, sys, name)
	if _, here := monitor.OnThisNode(sys, name); !here {
		return fmt.Errorf("%q is no queue of this node's; run zmon requeue where it is", name)
	}
	if addr, err := monitor.FindAddr(ctx, sys, name); err != nil { // Look it up first, since Open would create a missing queue.
		return err
	} else if monitor.IsTerminal(sys, addr) || monitor.IsTopic(sys, addr) {
		return fmt.Errorf("%q is no queue; give a dead-letter queue, which zmon show programs names", name)
	}
	p, err := sys.Open(name)
	if inUse, ok := errors.AsType[queue.InUseError](err); ok {
		return fmt.Errorf("dead letters cannot be taken from %q while %s is reading it; end its readers first", name, inUse.Reader)
	} else if err != nil {
		return err
	}
	defer func() { _ = p.Close() }() // A message in hand stays queued.
	l := letters{seed: maphash.MakeSeed(), wanted: map[uint64]int{}, gone: map[string]int{}, queues: map[string]zcom.Addr{}}
	if err := monitor.WithCore(sys, ldm.Observe, func(core *ldm.Attachment) error { return l.list(core, name) }); err != nil {
		return err
	}
	for origin := range l.queues {
		l.queues[origin], _ = sys.Lookup(ctx, origin) // If it has just been deleted, PutBack says so.
	}
	disk := diagnose.WatchDisk(sys, r.Remark)
	moved, err := r.putBack(ctx, p, &l, disk)
	if err == nil {
		flushing, cancel := monitor.WithTimeout(ctx, r.Timeout)
		defer cancel()
		err = disk.Flush(flushing, p)
	}
	r.Remark(fmt.Sprintf("put back %s from %q", monitor.Count(moved, "dead letter"), name))
	if err != nil || r.Count > 0 && moved == r.Count {
		return monitor.WordInterrupt(err)
	}
	return l.explainRest(name)
}

func (l *letters) list(core *ldm.Attachment, name string) error {
	addr, err := core.Lookup(name)
	if err != nil {
		return err
	}
	exists := map[string]bool{}
	return core.Backlog(addr, func(w *queue.Waiting) error {
		origin := w.Headers.Get(msg.HeaderQueue)
		if _, known := exists[origin]; !known {
			to, _ := core.Find(origin) // A name that is not valid is no queue's.
			exists[origin] = to != 0 && !core.IsTopic(to)
		}
		switch l.total++; {
		case origin == "":
			l.plain++
		case !exists[origin]:
			l.gone[origin]++
		default:
			l.queues[origin] = zcom.Addr{}
			l.wanted[l.fingerprint(w.Tags, w.Headers.All, w.Data)]++
		}
		return nil
	})
}

func (l *letters) fingerprint(tags [2]uint16, headers iter.Seq2[string, string], data []byte) uint64 {
	var h maphash.Hash
	h.SetSeed(l.seed)
	maphash.WriteComparable(&h, tags)
	for key, value := range headers {
		maphash.WriteComparable(&h, [2]string{key, value})
	}
	_, _ = h.Write(data) // It cannot fail.
	return h.Sum64()
}

func (r Requeuer) putBack(ctx context.Context, p *zcom.Program, l *letters, disk *diagnose.DiskWatch) (moved int, err error) {
	receiver, err := p.Receiver()
	if err != nil {
		return 0, err
	}
	// A listed message may have been purged meanwhile, so the search for the next must end. It allows for a turn of the
	// whole queue, and for the reader's staying with one sender for a while.
	mostSkips := 2*l.total + 10000
	for skips := 0; len(l.wanted) > 0 && (r.Count == 0 || moved < r.Count) && skips < mostSkips && ctx.Err() == nil; {
		m, err := receiver.TryNext()
		if errors.Is(err, zcom.ErrEmpty) {
			break
		} else if err != nil {
			return moved, err
		}
		if id, origin := l.fingerprint(m.Tags, m.Headers(), m.Data), m.Header(msg.HeaderQueue); l.wanted[id] == 0 {
			skips, err = skips+1, r.patiently(ctx, disk, p.Addr(), p.Addr().String(), func(ctx context.Context) error { return receiver.Move(ctx, p.Addr()) })
		} else if err = r.patiently(ctx, disk, l.queues[origin], origin, receiver.PutBack); err == nil || errors.Is(err, zcom.ErrNotSynced) {
			if skips, moved, l.wanted[id] = 0, moved+1, l.wanted[id]-1; l.wanted[id] == 0 {
				delete(l.wanted, id)
			}
		}
		if err != nil { // Another TryNext would consume the message.
			return moved, err
		}
	}
	return moved, ctx.Err()
}

// patiently moves a message to a queue within the Timeout.
func (r Requeuer) patiently(ctx context.Context, disk *diagnose.DiskWatch, to zcom.Addr, name string, move func(context.Context) error) error {
	ctx, cancel := monitor.WithTimeout(ctx, r.Timeout)
	defer cancel()
	err := disk.Send(to, func() error { return move(ctx) })
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("queue %q has had no room for %v, so the rest stay; see to its reader or, if it is durable, to the monitor and the disk, or raise --timeout", name, r.Timeout)
	}
	return err
}

// explainRest returns an error that says which messages cannot be put back, if there are any.
func (l *letters) explainRest(name string) error {
	var reasons []error
	for _, origin := range slices.Sorted(maps.Keys(l.gone)) {
		reasons = append(reasons, fmt.Errorf("%q keeps %s of queue %q, which has been deleted; make that again with zmon open, and repeat this",
			name, monitor.Count(l.gone[origin], "dead letter"), origin))
	}
	if l.plain > 0 {
		reasons = append(reasons, fmt.Errorf("%q keeps %s with no header %s to say where it came from; use zmon read or zmon purge, "+
			"or name the dead-letter queue if this is not it", name, monitor.Count(l.plain, "message"), msg.HeaderQueue))
	}
	return errors.Join(reasons...)
}
