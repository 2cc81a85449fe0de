package side

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// countBytes is the length of the big-endian count before each message: len2 framing.
const countBytes = 2

// tcpLink is one connection. It writes a frame with one call, and reads one with one.
type tcpLink struct {
	net.Conn
	in    *bufio.Reader
	frame []byte
	codec // Its buffer is the frame after the count.
}

func newTCPLink(conn net.Conn, size int) *tcpLink {
	frame := make([]byte, countBytes+size)
	binary.BigEndian.PutUint16(frame, uint16(size))
	return &tcpLink{conn, bufio.NewReader(conn), frame, codec{buffer: frame[countBytes:]}}
}

func (l *tcpLink) connect() error { return nil }

// logIn returns once the log processor has put the connection through to an application.
func (l *tcpLink) logIn(application string) error {
	request := "LOGI " + application
	if _, err := l.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(request))), request...)); err != nil {
		return err
	}
	var count [countBytes]byte
	if _, err := io.ReadFull(l.in, count[:]); err != nil {
		return err
	}
	reply := make([]byte, binary.BigEndian.Uint16(count[:]))
	_, err := io.ReadFull(l.in, reply)
	if err == nil && string(reply) != "LOGI COMPLETE" {
		err = fmt.Errorf("%s was answered with %q", request, reply)
	}
	return err
}

func (l *tcpLink) send(s payload.Stamp) error {
	l.write(s)
	_, err := l.Write(l.frame)
	return err
}

func (l *tcpLink) receive() (payload.Stamp, error) {
	b, err := l.in.Peek(countBytes)
	if err != nil {
		return 0, err
	}
	if int(binary.BigEndian.Uint16(b)) != len(l.buffer) {
		return 0, errDamaged
	}
	if b, err = l.in.Peek(len(l.frame)); err != nil {
		return 0, err
	}
	s, err := l.read(b[countBytes:])
	_, _ = l.in.Discard(len(b)) // Cannot fail after Peek.
	return s, err
}
