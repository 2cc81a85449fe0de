package driver

import (
	"net"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// A connection ends in three steps, whatever the reason. interrupt stops its reader
// and its writer, but leaves the socket open. The reader then ends the session, which
// frees the terminal. Last, part hands the socket to the Drain, which closes it once
// that can destroy no output.

// seated is the Conn that a session has.
type seated struct{ *conn }

func (s seated) Close() { s.interrupt(net.ErrClosed) }

// Close closes the socket at once. It is only for an unfinished handshake, which has no output to lose.
func (c *conn) Close() { _ = c.socket.Close() }

// interrupt makes every read and write fail with why, including those that are waiting.
func (c *conn) interrupt(why error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped == nil {
		c.stopped = why
		c.room.Signal()
		_ = c.socket.SetDeadline(time.Unix(1, 0)) // It fails only if the socket is closed.
	}
}

// interrupted returns what interrupt was first given, or nil.
func (c *conn) interrupted() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stopped
}

// setDeadline changes one of the socket's deadlines, unless that would undo interrupt.
func (c *conn) setDeadline(set func(net.Conn, time.Time) error, due time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped == nil {
		_ = set(c.socket, due) // If it is closed, the next read or write says so.
	}
}

// end follows read.
func (c *conn) end(why error) {
	c.session.End(why)
	c.part(c.drain, c.session.Unconfirmed)
}

// part hands the socket to the drain, and does not wait for the other end. unconfirmed may be nil.
func (c *conn) part(drain *Drain, unconfirmed func(bytes int)) {
	c.interrupt(net.ErrClosed)
	drain.add(&closing{socket: c.socket, raw: c.raw, timeout: c.timeout, last: c.lastBytes(), unconfirmed: unconfirmed})
}

// lastBytes returns what is still to go on the wire: the protocol's answers and
// farewell, and TLS's close_notify. They are left out if they would land inside a frame.
func (c *conn) lastBytes() (last []byte) {
	c.sending.Lock()
	defer c.sending.Unlock()
	if c.torn || c.rest != nil {
		return nil
	}
	last = c.takeAnswers(nil)
	if closer, ok := c.codec.(frame.Closer); ok {
		last = append(last, closer.Farewell()...)
	}
	if c.tls == nil {
		return last
	}
	// These fail only if TLS has failed already, and then it has nothing more to say.
	c.records.holding = true
	if len(last) > 0 {
		_, _ = c.tls.Write(last)
	}
	_ = c.tls.CloseWrite()
	return c.records.held
}

// A recordSink is the socket as TLS sees it. It can hold back the last records, so that
// the Drain sends them when there is room, and nobody waits for that.
type recordSink struct {
	net.Conn
	holding bool
	held    []byte
}

func (s *recordSink) Write(b []byte) (int, error) {
	if !s.holding {
		return s.Conn.Write(b)
	}
	s.held = append(s.held, b...)
	return len(b), nil
}
