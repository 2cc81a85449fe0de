package diagnose

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/procfs"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A DiskWatch follows one command's sends. It tells the user why one waits for the data folder, and lets the command
// wait until all are on disk. Its methods belong to one goroutine.
type DiskWatch struct {
	sys    *zcom.System
	remark monitor.Remark
	used   map[zcom.Addr]bool
	timer  *time.Timer

	mu      sync.Mutex // Held throughout a look, so that none outlasts its send.
	sending zcom.Addr  // Zero between sends.
	said    string     // The culprit of the last remark, which is not repeated.
}

// A send is looked into once it has waited for firstLook, and from then on after each nextLook.
const (
	firstLook = 200 * time.Millisecond
	nextLook  = time.Second
)

// WatchDisk returns a DiskWatch, which needs no closing.
func WatchDisk(sys *zcom.System, remark monitor.Remark) *DiskWatch {
	w := &DiskWatch{sys: sys, remark: remark, used: map[zcom.Addr]bool{}}
	w.timer = time.AfterFunc(time.Hour, w.look)
	w.timer.Stop()
	return w
}

// Send calls send, which sends to an address. If the error matches zcom.ErrNotSynced it matches nothing else, so
// that it cannot be taken for an interruption that has sent nothing.
func (w *DiskWatch) Send(to zcom.Addr, send func() error) error {
	w.used[to] = true
	w.mu.Lock()
	w.sending = to
	w.timer.Reset(firstLook)
	w.mu.Unlock()

	err := send()

	w.mu.Lock()
	w.sending = zcom.Addr{}
	w.timer.Stop()
	w.mu.Unlock()
	if errors.Is(err, zcom.ErrNotSynced) {
		return notSynced{queue.DiskCause(err)}
	}
	return err
}

// Flush waits until p's sends are on disk, if any went to a queue whose sends do not wait for that themselves.
// Other sends need no monitor, and so must not wait for one here.
func (w *DiskWatch) Flush(ctx context.Context, p *zcom.Program) error {
	var lagging zcom.Addr
	err := monitor.WithCore(w.sys, ldm.Observe, func(core *ldm.Attachment) error {
		for to := range w.used {
			if slices.ContainsFunc(durabilities(core, to), func(d queue.Durability) bool { return d > 0 }) {
				lagging = to
				break
			}
		}
		return nil
	})
	if err != nil && !errors.Is(err, zcom.ErrSystemDown) { // A stop has dealt with what was queued.
		return notSynced{err}
	} else if lagging == (zcom.Addr{}) {
		return nil
	}
	return w.Send(lagging, func() error { return p.Flush(ctx) })
}

func (w *DiskWatch) look() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.sending == (zcom.Addr{}) {
		return
	}
	_ = monitor.WithCore(w.sys, ldm.Observe, func(core *ldm.Attachment) error { // The send reports any error that matters.
		if len(durabilities(core, w.sending)) == 0 {
			return nil
		}
		defer w.timer.Reset(nextLook)
		v, err := show.Look(core)
		if err != nil {
			return err
		}
		s, err := newSurvey(v, procfs.Find(v.Status.Path, v.Status.Processes))
		if err != nil {
			return err
		}
		if p, found := s.dataProblem(); found && p.Culprit != w.said {
			w.said = p.Culprit
			w.remark("waiting: " + p.String())
		}
		return nil
	})
}

// durabilities has an entry for each durable queue of this node that a send to an address reaches.
func durabilities(core *ldm.Attachment, to zcom.Addr) (all []queue.Durability) {
	if !core.HasDataFolder() {
		return nil
	}
	addr, err := core.Lookup(to.String())
	if err != nil || core.Remote(addr) {
		return nil
	}
	queues := []msg.Addr{addr}
	if core.IsTopic(addr) {
		subscribers, _ := core.Subscribers(addr, terminal.RoleNormal) // A topic that has been deleted has none.
		for _, s := range subscribers {
			queues = append(queues, s.Addr)
		}
	}
	for _, q := range queues {
		if d := core.Durability(q); d != 0 {
			all = append(all, d)
		}
	}
	return all
}

// notSynced is zcom.ErrNotSynced in a command's words.
type notSynced struct{ cause error }

func (e notSynced) Is(target error) bool { return target == zcom.ErrNotSynced }

func (e notSynced) Error() string {
	why := monitor.WordInterrupt(e.cause).Error()
	if errors.Is(e.cause, context.DeadlineExceeded) {
		why = "timed out"
	}
	return fmt.Sprintf("queued, but not known to be on disk (%s); do not send it again: it is delivered unless the system is lost first", why)
}
