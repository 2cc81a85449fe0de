package driver

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

const (
	bufferSize = 16 << 10
	// unsent bounds what waits in the kernel, where it has no priority and is lost with the connection.
	unsent = 128 << 10
)

// buffers are borrowed for one read or write, so an idle connection has none.
var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

func borrow() *[bufferSize]byte {
	b, _ := buffers.Get().(*[bufferSize]byte) // The pool holds nothing else.
	return b
}

// A conn is a TCP connection, perhaps under TLS.
type conn struct {
	socket  net.Conn
	raw     syscall.RawConn
	tls     *tls.Conn
	records recordSink // What tls writes to.
	peer    netip.AddrPort
	codec   frame.Codec
	timeout time.Duration
	session Session
	drain   *Drain // Takes the socket when the session is over.

	stage atomic.Int32 // How far its handshake has got.

	sending sync.Mutex // Is held while writing, and guards the next three.
	offer   offer
	rest    []byte // What Offer left of a frame, if it sent any.
	torn    bool   // A write has stopped inside a frame or a TLS record, so nothing may follow.

	mu      sync.Mutex // Guards the rest, and the socket's deadlines once there is a session.
	stopped error      // Why reading and writing were interrupted; nil until then.
	answers []byte     // The protocol's own output, waiting for a gap between messages.
	room    sync.Cond  // Is signalled when answers is emptied, or stopped is set.
}

// newConn closes the socket if it fails.
func newConn(socket net.Conn, timeout time.Duration) (c *conn, err error) {
	c = &conn{socket: socket, timeout: timeout}
	c.room.L = &c.mu
	if addr, ok := socket.RemoteAddr().(*net.TCPAddr); ok {
		c.peer = netip.AddrPortFrom(addr.AddrPort().Addr().Unmap().WithZone(""), addr.AddrPort().Port())
	}
	err = errors.New("the socket is not TCP")
	if tcp, ok := socket.(*net.TCPConn); ok {
		c.raw, err = tcp.SyscallConn()
	}
	if err == nil {
		err = c.raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsent) // Without it, more waits there.
		})
	}
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return c, nil
}

// stream returns what the framing's bytes go through.
func (c *conn) stream() net.Conn {
	if c.tls != nil {
		return c.tls
	}
	return c.socket
}

func (c *conn) serve() { c.end(c.read()) }

// read passes on input until it cannot, and says why.
func (c *conn) read() error {
	var err error
	var due time.Time // When the frame that has begun must end; zero between frames.
	emit := func(f frame.Frame) error {
		if due.IsZero() || !f.Control || !c.codec.Partial() {
			due = time.Time{}
			return c.deliver(f)
		}
		// A command does not renew the time of the line that it is in. Nor does
		// the time for which we hold it back count.
		left := time.Until(due)
		defer func() { due = time.Now().Add(left) }()
		return c.deliver(f)
	}
	receive := c.receiver(emit)
	for err == nil {
		before := due
		if err = receive(); !c.codec.Partial() {
			due = time.Time{}
			c.session.Pause()
		} else if due.IsZero() {
			due = time.Now().Add(c.timeout)
		}
		if !due.Equal(before) {
			c.setDeadline(net.Conn.SetReadDeadline, due)
		}
	}
	return c.blame(err)
}

func (c *conn) deliver(f frame.Frame) error {
	if f.KeepAlive {
		return nil
	}
	if f.Answer != nil { // It goes first, so that it precedes any output that the frame causes.
		c.answer(f.Answer)
	}
	return c.session.Input(f)
}

// blame turns what ended the reading into a fault, if the other end caused it.
func (c *conn) blame(err error) error {
	_, garbled := errors.AsType[tls.RecordHeaderError](err)
	op, _ := errors.AsType[*net.OpError](err)
	gone := errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return cmp.Or(c.interrupted(), ErrTrickling)
	case gone && c.codec.Partial(), errors.Is(err, io.ErrUnexpectedEOF):
		return ErrTruncated
	case garbled, op != nil && (op.Op == "local error" || op.Op == "remote error"): // So crypto/tls reports an alert.
		return fmt.Errorf("%w: %w", ErrTLS, err)
	}
	return err
}
