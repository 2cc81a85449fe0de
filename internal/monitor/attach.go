package monitor

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// WithCore joins sys a second time, for what package zcom does not offer.
func WithCore(sys *zcom.System, join func(ldm.Location) (*ldm.Attachment, error), work func(*ldm.Attachment) error) error {
	at, err := ldm.Locate(sys.Name())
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
	return errors.Is(err, ldm.ErrStale) || errors.Is(err, ldm.ErrNotFound) || errors.Is(err, ldm.ErrInvalid)
}

// CloseSubscriber closes an anonymous queue. That ends its subscriptions on this node, but
// another would hear of it only when a message was refused.
func CloseSubscriber(p *zcom.Program, sources []zcom.Addr) {
	for _, source := range sources {
		if source.Node() != p.Addr().Node() {
			_ = p.Unsubscribe(source) // If it fails, there is still that.
		}
	}
	_ = p.Close()
}

func WithTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}
