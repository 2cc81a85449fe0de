package side

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/top"
	"github.com/zcomrt/zcom/internal/queue"
)

// An onlooker runs the whole of zmon top, as that is by default, from before the warm-up.
type onlooker struct {
	core *ldm.Attachment
	stop context.CancelFunc
	done chan error
}

func openOnlooker(spec Spec) (actor, error) {
	at, err := queue.Locate(spec.Address)
	if err != nil {
		return nil, err
	}
	core, err := ldm.Observe(at)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	o := &onlooker{core, stop, make(chan error, 1)}
	go func() {
		o.done <- top.Run(ctx, core, nil, io.Discard, top.Options{Interval: time.Second, View: "terminals", Colour: true, Unicode: true})
	}()
	return o, nil
}

func (*onlooker) connect() error { return nil }

func (*onlooker) play(*window) (Result, error) { return Result{}, nil }

func (o *onlooker) Close() error {
	o.stop()
	return errors.Join(<-o.done, o.core.Close())
}
