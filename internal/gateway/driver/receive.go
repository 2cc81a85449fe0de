package driver

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// receiver returns a function that waits for some bytes, and emits the frames that they complete.
func (c *conn) receiver(emit func(frame.Frame) error) func() error {
	if c.tls != nil {
		b := make([]byte, 1024)
		return func() error {
			n, err := c.tls.Read(b)
			if failure := c.codec.Decode(b[:n], emit); failure != nil {
				return failure
			}
			return err
		}
	}
	var r socketReader
	syncher, ok := c.codec.(frame.Syncher)
	if r.watchUrgent = ok; ok {
		// Otherwise the kernel takes the urgent byte out of the stream, and so breaks up a command.
		_ = c.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_OOBINLINE, 1) })
	}
	try := r.try // Each use of a method value would allocate.
	return func() error {
		switch err := c.raw.Read(try); {
		case err != nil:
			return err
		case r.err != nil:
			return r.err
		case r.n == 0:
			return io.EOF
		}
		defer r.release()
		if r.beforeUrgent {
			return syncher.Synch(r.buffer[:r.n], emit)
		}
		return c.codec.Decode(r.buffer[:r.n], emit)
	}
}

// A socketReader reads into a buffer that it has only while there is input.
type socketReader struct {
	watchUrgent bool
	streak      streak

	buffer       *[bufferSize]byte
	n            int
	err          error
	beforeUrgent bool // The bytes lie before an urgent byte. The kernel ends a read there.
}

// try reads once, and reports false if it must wait for input.
func (r *socketReader) try(descriptor uintptr) bool {
	fd := int(descriptor)
	for {
		if r.watchUrgent && !r.poll(fd) {
			return false
		}
		r.buffer = borrow()
		if r.n, r.err = r.streak.read(fd, r.buffer[:]); r.n <= 0 {
			r.release()
		}
		switch {
		case !wouldBlock(r.err):
			return true
		// At an urgent byte, a pending signal causes EAGAIN although there is input. So
		// where there can be one, only poll is believed.
		case errors.Is(r.err, unix.EAGAIN) && !r.watchUrgent:
			return false
		}
	}
}

// poll reports whether a read is worth trying, and sets beforeUrgent for it.
func (r *socketReader) poll(fd int) bool {
	events := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLPRI}}
	n, err := unix.Poll(events[:], 0)
	for errors.Is(err, unix.EINTR) {
		n, err = unix.Poll(events[:], 0)
	}
	if r.beforeUrgent = events[0].Revents&unix.POLLPRI != 0; r.beforeUrgent {
		atMark, err := unix.IoctlGetInt(fd, unix.SIOCATMARK)
		r.beforeUrgent = err == nil && atMark == 0
	}
	if err != nil { // As when the limit on open files is 0. Reading must go on without it.
		r.watchUrgent = false
	}
	return n > 0 || err != nil
}

func (r *socketReader) release() {
	buffers.Put(r.buffer)
	r.buffer = nil
}
