package side

import (
	"context"
	"errors"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

// durability returns the options of the queue that a Sink reads.
func (k Keeping) durability() []zcom.OpenOption {
	switch k {
	case Synced:
		return []zcom.OpenOption{zcom.Durable()}
	case Within:
		return []zcom.OpenOption{zcom.DurableWithin(syncBound)}
	}
	return nil
}

// A zcomStore sends to a Sink's durable queue, by a Sender for each goroutine.
type zcomStore struct{ zcomLink }

func openZcomStore(spec Spec) (store, error) {
	l, err := attachZcom(spec)
	if spec.Keeping == Archived {
		return &archiveStore{zcomStore{l}}, err
	}
	return &zcomStore{l}, err
}

func (z *zcomStore) connect() error { return z.findPeer() }

func (z *zcomStore) sender() (sendFunc, error) {
	sender, err := z.program.Sender(z.to)
	own := newCodec(z.spec)
	return func(s payload.Stamp) error { return sender.Send(z.ctx, own.write(s)) }, err
}

func (z *zcomStore) flush() error { return z.program.Flush(z.ctx) }

func (*zcomStore) stored() (uint64, error) { return 0, nil }

// LeaveIdleQueue gives a system a durable queue that has one message and no reader.
func LeaveIdleQueue(ctx context.Context, name string) error {
	system, err := zcom.Attach(name)
	if err != nil {
		return err
	}
	p, err := system.Open("IDLE", zcom.Durable())
	if err == nil {
		err = p.Send(ctx, p.Addr(), make([]byte, payload.Block))
	}
	return errors.Join(err, system.Close())
}
