package driver

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/frame"
	"github.com/zcomrt/zcom/tables"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 5 * time.Second
	// maxWaiting bounds the callers that have no terminal yet, as during a handshake.
	maxWaiting = 1024
)

type tcp struct {
	address  string
	framing  tables.Framing
	timeout  time.Duration
	tls      *tls.Config
	listener net.Listener // Nil for a Connect port.
	calls    sync.WaitGroup
}

func openTCP(port *tables.Port) (Driver, error) {
	d := &tcp{
		address: tables.Text(port.Address[:]), framing: port.Framing,
		timeout: time.Duration(cmp.Or(port.Timeout, tables.DefaultPortTimeout)) * time.Second,
	}
	_, err := frame.New(port.Framing)
	if err == nil && port.Flags&tables.PortTLS != 0 {
		d.tls, err = loadTLS(port)
	}
	if err == nil && port.Kind == tables.PortListen {
		if d.listener, err = net.Listen("tcp", d.address); err != nil {
			err = fmt.Errorf("%w; end what is using that address, or choose another", err)
		}
	}
	return d, err
}

func (d *tcp) Run(ctx context.Context, board Board) {
	defer d.calls.Wait()
	if d.listener != nil {
		d.listen(ctx, board)
	} else {
		d.dial(ctx, board)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func (d *tcp) listen(ctx context.Context, board Board) {
	closed := make(chan struct{})
	context.AfterFunc(ctx, func() {
		_ = d.listener.Close() // There is nothing to flush.
		close(closed)
	})
	defer func() { <-closed }()
	board.Report(nil)
	waiting := make(chan struct{}, maxWaiting)
	for failing := false; ctx.Err() == nil; {
		socket, err := d.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // Most likely, out of descriptors. The caller waits in the kernel.
			failing = true
			board.Report(err)
			sleep(ctx, firstRetry)
			continue
		case failing:
			failing = false
			board.Report(nil)
		}
		select {
		case waiting <- struct{}{}:
		case <-ctx.Done():
		}
		d.calls.Go(func() {
			c, err := d.admit(ctx, board, socket)
			if ctx.Err() == nil {
				<-waiting
			}
			if err == nil {
				c.serve()
			}
		})
	}
}

// dial keeps a connection for each terminal. After a failure, or a connection that
// did not last, it waits twice as long as before.
func (d *tcp) dial(ctx context.Context, board Board) {
	var delay atomic.Int64
	backOff := func() { delay.Store(int64(min(max(2*time.Duration(delay.Load()), firstRetry), lastRetry))) }
	dialer := net.Dialer{Timeout: d.timeout}
	for board.AwaitVacancy(ctx) == nil {
		sleep(ctx, time.Duration(delay.Load()))
		var c *conn
		socket, err := dialer.DialContext(ctx, "tcp", d.address)
		if err == nil {
			c, err = d.admit(ctx, board, socket)
		}
		if ctx.Err() == nil && !errors.Is(err, ErrNoTerminal) {
			board.Report(err)
		}
		if err != nil {
			backOff()
			continue
		}
		before, began := delay.Swap(0), time.Now()
		d.calls.Go(func() {
			why := c.read()
			if time.Since(began) < time.Second {
				delay.Store(before)
				backOff()
			}
			c.end(why)
		})
	}
}

// admit takes a new socket through any handshake and to a terminal, or closes it.
func (d *tcp) admit(ctx context.Context, board Board, socket net.Conn) (*conn, error) {
	c, err := newConn(socket, d.framing, d.timeout)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	if d.tls != nil {
		if err = c.secure(ctx, d.tls, d.listener != nil); err != nil && ctx.Err() == nil {
			board.Fault(c.peer, err)
		}
	}
	if err == nil {
		c.session, err = board.Connect(ctx, c.peer, func(Session) Conn { return c })
	}
	if err != nil {
		c.Close()
	}
	return c, err
}
