package rig

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

// DialNarrow calls with so small a receive buffer that most of what the other end writes
// stays unacknowledged in that end's kernel until the caller reads.
func DialNarrow(t testing.TB, address string) net.Conn {
	t.Helper()
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failure := raw.Control(func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 4096) })
		return errors.Join(failure, err)
	}}
	c, err := dialer.Dial("tcp", address)
	OK(t, err)
	return c
}
