package rig

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
)

// Localhost is 127.0.0.1.
var Localhost = [4]byte{127, 0, 0, 1}

// Reserve returns an address at host where nothing listens, for a server that has yet to start.
//
// A port that was merely found free could go to another process before the server binds it, or while
// the server restarts. So a socket that is bound but does not listen keeps the port until it is closed.
// The kernel then picks the port for nobody else. A server that sets SO_REUSEADDR, as Go's do, can share it.
func Reserve(host [4]byte) (address netip.AddrPort, socket io.Closer, err error) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return address, nil, fmt.Errorf("make a socket: %w", err)
	}
	socket = os.NewFile(uintptr(fd), "reserved port")
	bindErr := syscall.Bind(fd, &syscall.SockaddrInet4{Addr: host})
	name, nameErr := syscall.Getsockname(fd)
	bound, ok := name.(*syscall.SockaddrInet4)
	if err := errors.Join(bindErr, nameErr, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)); err != nil || !ok {
		return address, nil, errors.Join(fmt.Errorf("reserve a port: %w", err), socket.Close())
	}
	return netip.AddrPortFrom(netip.AddrFrom4(host), uint16(bound.Port)), socket, nil
}

// FreeAddress reserves a "host:port" until the test ends. Each has another of loopback's millions of
// hosts, so that a certificate for one address does not fit the next.
func FreeAddress(t testing.TB) string {
	t.Helper()
	return reserveFor(t, [4]byte{127, 1 + rand.N[byte](250), rand.N[byte](250), 1 + rand.N[byte](250)}).String()
}

// FreePort reserves a port of 127.0.0.1 until the test ends.
func FreePort(t testing.TB) string {
	t.Helper()
	return fmt.Sprint(reserveFor(t, Localhost).Port())
}

func reserveFor(t testing.TB, host [4]byte) netip.AddrPort {
	t.Helper()
	address, socket, err := Reserve(host)
	OK(t, err)
	t.Cleanup(func() { OK(t, socket.Close()) })
	return address
}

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
