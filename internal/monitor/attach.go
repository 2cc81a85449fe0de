package monitor

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
)

// WithCore attaches to sys a second time, through package ldm, for work that package zcom does not offer. join
// is ldm.Attach, or ldm.Observe if the work only reads.
func WithCore(sys *zcom.System, join func(queue.Location) (*ldm.Attachment, error), work func(*ldm.Attachment) error) error {
	at, err := queue.Locate(sys.Name())
	if err != nil {
		return err
	}
	core, err := join(at)
	if err != nil {
		return err
	}
	return errors.Join(work(core), core.Close())
}

// IsGone reports whether err only means that something was deleted, or became
// another kind of thing, between two reads.
func IsGone(err error) bool {
	return errors.Is(err, errs.Stale) || errors.Is(err, errs.NotFound) || errors.Is(err, errs.Invalid)
}

// CloseSubscriber unsubscribes an anonymous queue from its sources and closes it. Closing is enough for
// sources on this node, but another node would learn of the close only when a message was refused.
func CloseSubscriber(p *zcom.Program, sources []zcom.Addr) {
	for _, source := range sources {
		if source.Node() != p.Addr().Node() {
			_ = p.Unsubscribe(source) // If this fails, the first refused message ends the subscription.
		}
	}
	_ = p.Close()
}

// WithTimeout is context.WithTimeout, except that a timeout of 0 means none, as in zmon's flags.
func WithTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}
