package driver

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sort"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/frame"
)

const (
	bufferSize = 16 << 10
	// unsent bounds what waits in the kernel, where it has no priority and is lost with the connection.
	unsent = 128 << 10

	disconnect = "disconnect" // The one control write.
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
	peer    netip.AddrPort
	codec   frame.Codec
	timeout time.Duration
	session Session
	offer   offer
	parting *parting // Nil unless the codec has a farewell.

	stage atomic.Int32 // How far its handshake has got.

	rest []byte // What Offer left of a frame, if it sent any.
}

// newConn closes the socket if it fails.
func newConn(socket net.Conn, timeout time.Duration) (c *conn, err error) {
	c = &conn{socket: socket, timeout: timeout}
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

func (c *conn) end(why error) {
	c.session.End(why)
	if c.parting != nil {
		c.parting.finish()
	}
	c.Close()
}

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
	receive := c.receiver(func(b []byte) error { return c.codec.Decode(b, emit) })
	for err == nil {
		before := due
		if err = receive(); !c.codec.Partial() {
			due = time.Time{}
		} else if due.IsZero() {
			due = time.Now().Add(c.timeout)
		}
		if !due.Equal(before) {
			_ = c.socket.SetReadDeadline(due) // If it is closed, the next read says so.
		}
	}
	return c.blame(err)
}

func (c *conn) deliver(f frame.Frame) error {
	if f.KeepAlive {
		return nil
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
		return ErrTrickling
	case gone && c.codec.Partial(), errors.Is(err, io.ErrUnexpectedEOF):
		return ErrTruncated
	case garbled, op != nil && (op.Op == "local error" || op.Op == "remote error"): // So crypto/tls reports an alert.
		return fmt.Errorf("%w: %w", ErrTLS, err)
	}
	return err
}

// receiver returns a function that waits for some bytes and hands them to take.
func (c *conn) receiver(take func([]byte) error) func() error {
	if c.tls != nil {
		b := make([]byte, 1024)
		return func() error {
			n, err := c.tls.Read(b)
			if failure := take(b[:n]); failure != nil {
				return failure
			}
			return err
		}
	}
	var b *[bufferSize]byte
	var n int
	var failure error
	try := func(fd uintptr) bool {
		for b, failure = borrow(), unix.EINTR; errors.Is(failure, unix.EINTR); {
			n, failure = unix.Read(int(fd), b[:])
		}
		if n <= 0 {
			buffers.Put(b)
			b = nil
		}
		return !errors.Is(failure, unix.EAGAIN)
	}
	return func() error {
		switch err := c.raw.Read(try); {
		case err != nil:
			return err
		case failure != nil:
			return failure
		case n == 0:
			return io.EOF
		}
		defer func() { buffers.Put(b); b = nil }()
		return take(b[:n])
	}
}

func (c *conn) Offer(message []byte) bool {
	if c.tls != nil {
		return false
	}
	b := borrow()
	defer buffers.Put(b)
	stream := c.codec.Encode(b[:0], message)
	n := c.offer.send(c.raw, stream)
	if n > 0 && n < len(stream) {
		c.rest = append([]byte(nil), stream[n:]...)
	}
	return n == len(stream)
}

// An offer writes without waiting. It keeps its closure, which would be allocated each time.
type offer struct {
	stream []byte
	sent   int
	write  func(fd uintptr)
}

// send returns how many bytes have gone. Write meets any error again.
func (o *offer) send(raw syscall.RawConn, stream []byte) int {
	if o.write == nil {
		o.write = func(fd uintptr) { o.sent, _ = unix.SendmsgN(int(fd), o.stream, nil, nil, unix.MSG_NOSIGNAL) }
	}
	o.stream, o.sent = stream, 0
	_ = raw.Control(o.write)
	o.stream = nil
	return o.sent
}

func (c *conn) Write(messages [][]byte) (int, error) {
	b := borrow()
	defer buffers.Put(b)
	stream, ends := b[:0], make([]int, len(messages))
	for i, message := range messages {
		if c.rest != nil {
			stream, c.rest = append(stream, c.rest...), nil
		} else {
			stream = c.codec.Encode(stream, message)
		}
		ends[i] = len(stream)
	}
	sent, err := c.send(stream)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = ErrStalled
	}
	return sort.SearchInts(ends, sent+1), err
}

// send gives the other end the timeout for each buffer's worth.
func (c *conn) send(stream []byte) (sent int, err error) {
	out := c.stream()
	for n := 0; sent < len(stream) && err == nil; sent += n {
		_ = c.socket.SetWriteDeadline(time.Now().Add(c.timeout)) // If it is closed, Write says so.
		n, err = out.Write(stream[sent:min(sent+bufferSize, len(stream))])
	}
	_ = c.socket.SetWriteDeadline(time.Time{}) // TLS writes of its own accord too.
	return sent, err
}

// Control knows one control write, which ends the connection after what has been written.
func (c *conn) Control(data []byte) error {
	if string(data) != disconnect {
		return ErrUnknownControl
	}
	if c.tls != nil {
		_ = c.tls.CloseWrite() // It is only a courtesy.
	}
	return ErrHungUp
}

func (c *conn) Close() { _ = c.socket.Close() } // The kernel sends what it has, if it can.
