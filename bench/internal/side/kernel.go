package side

import (
	"bufio"
	"errors"
	"net"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// socketLink writes each message with one call, and reads as many as have come.
type socketLink struct {
	codec
	net.Conn
	in *bufio.Reader
}

func openSocket(spec Spec) (link, error) {
	if err := unix.SetsockoptInt(inherited, unix.SOL_SOCKET, unix.SO_SNDBUF, 1<<20); err != nil {
		return nil, err
	}
	f := os.NewFile(inherited, "socket")
	conn, err := net.FileConn(f)
	if err = errors.Join(err, f.Close()); err != nil {
		return nil, err
	}
	return &socketLink{newCodec(spec), conn, bufio.NewReaderSize(conn, max(256<<10, spec.Size))}, nil
}

func (l *socketLink) connect() error { return nil }

func (l *socketLink) send(s payload.Stamp) error {
	_, err := l.Write(l.write(s))
	return err
}

func (l *socketLink) receive() (payload.Stamp, error) {
	b, err := l.in.Peek(len(l.buffer))
	if err != nil {
		return 0, err
	}
	s, err := l.read(b)
	_, _ = l.in.Discard(len(b)) // Cannot fail after Peek.
	return s, err
}

// mqueueLink blocks in the kernel on a POSIX message queue for each direction.
type mqueueLink struct {
	codec
	in, out uintptr
}

func openMQueue(spec Spec) link {
	end := uintptr(spec.End())
	return &mqueueLink{newCodec(spec), inherited + end, inherited + 1 - end}
}

func (l *mqueueLink) connect() error { return nil }

func (l *mqueueLink) Close() error {
	return errors.Join(unix.Close(int(l.in)), unix.Close(int(l.out)))
}

func (l *mqueueLink) send(s payload.Stamp) error {
	_, err := transfer(unix.SYS_MQ_TIMEDSEND, l.out, l.write(s))
	return err
}

func (l *mqueueLink) receive() (payload.Stamp, error) {
	n, err := transfer(unix.SYS_MQ_TIMEDRECEIVE, l.in, l.buffer)
	if err != nil {
		return 0, err
	}
	return l.read(l.buffer[:n])
}

func transfer(call, fd uintptr, b []byte) (int, error) {
	for {
		n, _, errno := unix.Syscall6(call, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), 0, 0, 0)
		if errno == 0 {
			return int(n), nil
		} else if errno != unix.EINTR {
			return 0, errno
		}
	}
}
