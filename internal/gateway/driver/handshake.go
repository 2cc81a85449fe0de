package driver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi"
)

// A socket reaches its terminal in three steps. The other end says whom it wants,
// which may take no bytes at all; the Board finds a terminal; and the other end is
// told, by an answer. One deadline covers them all.

// The stages of a conn.
const (
	stageSpeaking int32 = iota // We are waiting for the other end.
	stageHeard                 // It has said all that it has to.
	stageEvicted               // It was still speaking when its place was needed.
)

var errEvicted = fmt.Errorf("its handshake was unfinished, and over %d callers were waiting", maxWaiting)

// An answer ends a handshake, one way or the other.
type answer struct {
	accept func(circuit int) (frame.Codec, error)
	refuse func() // Nil if closing says it all.
}

// silently is the answer where there is nothing to say.
func silently(codec frame.Codec) answer {
	return answer{accept: func(int) (frame.Codec, error) { return codec, nil }}
}

// confirm is the answer to a call over RFC 1006 with nothing above it.
func confirm(request *osi.Request) answer {
	return answer{
		accept: func(int) (frame.Codec, error) {
			transport, err := request.Accept()
			if err != nil {
				return nil, err
			}
			return transport.Codec(), nil
		},
		refuse: func() { _ = request.Refuse(osi.Congestion) }, // Closing follows in any case.
	}
}

// begin starts the handshake's clock, and ends the handshake if ctx ends before stop is called.
func (c *conn) begin(ctx context.Context, limit time.Duration) (stop func() bool) {
	_ = c.socket.SetDeadline(time.Now().Add(limit)) // If it is closed, the next read says so.
	return context.AfterFunc(ctx, func() {
		if c.stage.Load() == stageSpeaking {
			c.Close()
		}
	})
}

func (c *conn) secure(config *tls.Config, server bool) error {
	c.records.Conn = c.socket
	if c.tls = tls.Client(&c.records, config); server {
		c.tls = tls.Server(&c.records, config)
	}
	if err := c.tls.Handshake(); err != nil {
		return fmt.Errorf("%w: %w", ErrHandshake, err)
	}
	return nil
}

// originate calls over RFC 1006.
func (c *conn) originate(calling, called []byte) (answer, error) {
	transport, err := osi.Connect(c.stream(), calling, called)
	if err != nil {
		return answer{}, fmt.Errorf("call T-selector %s: %w", hex(called), err)
	}
	return silently(transport.Codec()), nil
}

// A refusal is a caller's failure to name anything that is here.
type refusal struct {
	error
	send func() // Nil if there is nothing to send, or it has been sent.
}

// request reads a call over RFC 1006.
func (c *conn) request() (*osi.Request, error) {
	request, err := osi.ReadRequest(c.stream())
	if errors.Is(err, osi.ErrRefused) {
		err = refusal{error: err}
	}
	return request, err
}

// unknown refuses a call over RFC 1006 for its selectors.
func unknown(request *osi.Request, remedy string) refusal {
	return refusal{
		fmt.Errorf("it called T-selector %s from %s; %s", hex(request.Called), hex(request.Calling), remedy),
		func() { _ = request.Refuse(osi.AddressUnknown) }, // Closing follows in any case.
	}
}

func hex(selector []byte) string { return fmt.Sprintf("X'%X'", selector) }

// reject counts a handshake that has failed, says so if the protocol can, and closes.
func (c *conn) reject(ctx context.Context, board Board, why error) {
	defer c.part(board.Drain(), nil)
	r, refused := errors.AsType[refusal](why)
	switch {
	case ctx.Err() != nil:
	case refused:
		board.Refuse(c.peer, r.error)
	case c.stage.Load() == stageEvicted:
		board.Fault(c.peer, errEvicted)
	case errors.Is(why, ErrHandshake):
		board.Fault(c.peer, why)
	case errors.Is(why, os.ErrDeadlineExceeded):
		board.Fault(c.peer, errors.New("its handshake was not completed in time"))
	case errors.Is(why, io.EOF), errors.Is(why, io.ErrUnexpectedEOF):
		board.Fault(c.peer, errors.New("it hung up before the end of its handshake"))
	case !errors.Is(why, osi.ErrRefused): // The other end may refuse us.
		board.Fault(c.peer, why)
	}
	if refused && r.send != nil {
		r.send()
	}
}

// seat gets the connection a terminal and gives the answer, or else closes it.
func (c *conn) seat(ctx context.Context, board Board, call Call, a answer) (err error) {
	if !c.stage.CompareAndSwap(stageSpeaking, stageHeard) {
		c.reject(ctx, board, errEvicted)
		return errEvicted
	}
	answered := false
	call.Peer, call.Accept = c.peer, func(circuit int) (err error) {
		answered = true
		if c.codec, err = a.accept(circuit); err != nil {
			return err
		}
		return c.socket.SetDeadline(time.Time{})
	}
	c.drain = board.Drain()
	c.session, err = board.Connect(ctx, call, func(Session) Conn { return seated{c} })
	if err != nil {
		if !answered && a.refuse != nil {
			a.refuse()
		}
		c.part(c.drain, nil)
	}
	return err
}
