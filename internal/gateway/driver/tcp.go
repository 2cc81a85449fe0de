package driver

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/tables"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 5 * time.Second
	// A connection that ends sooner than this counts as a failure.
	leastLife = time.Second
)

// tcp drives a Listen or a Connect port.
type tcp struct {
	address       string
	framing       tables.Framing
	local, remote []byte // T-selectors.
	timeout       time.Duration
	tls           *tls.Config
	lobby         *lobby // Nil for a Connect port.
}

func timeoutOf(port *tables.Port) time.Duration {
	return time.Duration(cmp.Or(port.Timeout, tables.DefaultPortTimeout)) * time.Second
}

func openTCP(port *tables.Port) (_ Driver, err error) {
	d := &tcp{
		address: tables.Text(port.Address[:]), framing: port.Framing, timeout: timeoutOf(port),
		local: bytes.Clone(port.LocalSelector.Bytes()), remote: bytes.Clone(port.RemoteSelector.Bytes()),
	}
	if port.Flags&tables.PortTLS != 0 {
		d.tls, err = loadTLS(port)
	}
	if err == nil && port.Kind == tables.PortListen {
		d.lobby, err = openLobby(d.address, d.timeout)
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (d *tcp) Run(ctx context.Context, board Board) {
	if d.lobby == nil {
		d.dial(ctx, board)
		return
	}
	board.Report(nil)
	d.lobby.run(ctx, board.Report, board.Drain().shed, func(c *conn) func() {
		if d.admit(ctx, board, c) != nil {
			return nil
		}
		return c.serve
	})
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// longer returns the wait that follows one more failure.
func longer(delay time.Duration) time.Duration { return min(max(2*delay, firstRetry), lastRetry) }

// dial keeps a connection for each terminal. After a failure, or a connection that
// did not last, it waits twice as long as before.
func (d *tcp) dial(ctx context.Context, board Board) {
	var calls sync.WaitGroup
	defer calls.Wait()
	var delay atomic.Int64
	backOff := func() { delay.Store(int64(longer(time.Duration(delay.Load())))) }
	for board.AwaitVacancy(ctx) == nil {
		sleep(ctx, time.Duration(delay.Load()))
		c, err := dial(ctx, d.address, d.timeout, d.timeout)
		if err == nil {
			err = d.admit(ctx, board, c)
		}
		if ctx.Err() == nil && !errors.Is(err, ErrNoTerminal) {
			board.Report(err)
		}
		if err != nil {
			backOff()
			continue
		}
		before, began := delay.Swap(0), time.Now()
		calls.Go(func() {
			why := c.read()
			if time.Since(began) < leastLife {
				delay.Store(before)
				backOff()
			}
			c.end(why)
		})
	}
}

// admit takes a new connection through any handshake and to a terminal, or closes it.
func (d *tcp) admit(ctx context.Context, board Board, c *conn) error {
	defer c.begin(ctx, d.timeout)()
	a, err := d.greet(c)
	if err != nil {
		c.reject(ctx, board, err)
		return err
	}
	return c.seat(ctx, board, Call{Outgoing: d.lobby == nil}, a)
}

// greet does all of the handshake that needs no terminal.
func (d *tcp) greet(c *conn) (answer, error) {
	listening := d.lobby != nil
	if d.tls != nil {
		if err := c.secure(d.tls, listening); err != nil {
			return answer{}, err
		}
	}
	switch {
	case d.framing == tables.FramingUSP:
		return silently(frame.NewUSP(frame.USP{Header: true, Client: !listening})), nil
	case d.framing != tables.FramingRFC1006:
		codec, err := frame.New(d.framing)
		return silently(codec), err
	case !listening:
		return c.originate(d.local, d.remote)
	}
	request, err := c.request()
	if err != nil {
		return answer{}, err
	}
	suits := func(want, got []byte) bool { return len(want) == 0 || bytes.Equal(want, got) }
	if !suits(d.local, request.Called) || !suits(d.remote, request.Calling) {
		return answer{}, unknown(request, "make the caller's selectors agree with the port's")
	}
	return confirm(request), nil
}
