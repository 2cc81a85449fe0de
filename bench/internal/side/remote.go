package side

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/znode"
)

// NodeNumber returns the number of the node that an end is on.
func NodeNumber(end int) int { return end + 1 }

// NodeSystem returns the name of that node's system, in a trial with this address.
func NodeSystem(address string, end int) string { return fmt.Sprint(address, "-", NodeNumber(end)) }

// closer makes an io.Closer of a function that cannot fail.
type closer func()

func (c closer) Close() error {
	c()
	return nil
}

// openDaemon starts the node daemon of the end that has this process's index.
func openDaemon(spec Spec) (actor, error) {
	at, err := queue.Locate(NodeSystem(spec.Address, spec.Index))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	ready, ended := make(chan struct{}), make(chan struct{})
	go func() {
		err := znode.Serve(ctx, at, func() { close(ready) }, slog.Default())
		if !errors.Is(err, context.Canceled) {
			exitOn(err)
		}
		close(ended)
	}()
	<-ready
	return newService(closer(func() { stop(); <-ended }), 0), nil
}

// remoteLink is a zcomLink whose peer is on the other node.
type remoteLink struct{ zcomLink }

func openRemote(spec Spec) (link, error) {
	spec.Address = NodeSystem(spec.Address, spec.End())
	return openZcom(spec)
}

// connect waits until the other node is up. A Sink does so too, so that both
// nodes are connected before anything is measured.
func (l *remoteLink) connect() (err error) {
	other := 1 - l.spec.End()
	for {
		if l.spec.Role == Sink {
			err = l.reach(NodeNumber(other))
		} else {
			l.to, err = l.system.Lookup(l.ctx, fmt.Sprint(NodeNumber(other), ":", queueNames[other]))
		}
		if err == nil {
			return l.openEnds()
		} else if !errors.Is(err, zcom.ErrUnavailable) {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// reach asks a node a question whose answer does not matter.
func (l *remoteLink) reach(number int) error {
	node, err := l.system.Node(number)
	if err == nil {
		_, err = node.Terminals(l.ctx)
	}
	return err
}
