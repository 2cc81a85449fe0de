package connect

import (
	"context"
	"errors"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/connecttest"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func listen(t *testing.T, address string) net.Listener {
	l, err := net.Listen("tcp", address)
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, l.Close()) })
	return l
}

// blackHole makes an address ignore calls, by filling its listener's backlog.
func blackHole(t *testing.T, address string) {
	raw, err := listen(t, address).(*net.TCPListener).SyscallConn()
	rig.OK(t, err)
	rig.OK(t, raw.Control(func(fd uintptr) { rig.OK(t, syscall.Listen(int(fd), 0)) }))
	conn, err := net.Dial("tcp", address)
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, conn.Close()) })
}

func reaches(t *testing.T, limit time.Duration, address, want string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
	defer cancel()
	conn, err := Dial(ctx, &net.Dialer{Timeout: limit}, address)
	rig.OK(t, err)
	rig.Equal(t, "the address reached", conn.RemoteAddr().String(), want)
	rig.OK(t, conn.Close())
}

func TestLimitStartsAfterTheLookupAndForEachAddress(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 2, connecttest.Names{"host.test": {"127.0.0.2", "127.0.0.3", "127.0.0.4"}}, func() {
		blackHole(t, "127.0.0.2:80")
		listen(t, "127.0.0.4:80")
		reaches(t, time.Second, "host.test:80", "127.0.0.4:80")
	})
}

func TestDeadFamilyDoesNotHoldUpTheOther(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 1, connecttest.Names{"host.test": {"::1", "127.0.0.1"}}, func() {
		if l, err := net.Listen("tcp", "[::1]:0"); err != nil || l.Close() != nil {
			t.Skip("this machine has no IPv6")
		}
		blackHole(t, "[::1]:80")
		listen(t, "127.0.0.1:80")
		reaches(t, time.Hour, "host.test:80", "127.0.0.1:80")
		listen(t, "[::1]:81")
		blackHole(t, "127.0.0.1:81")
		reaches(t, time.Hour, "host.test:81", "[::1]:81")
	})
}

func TestFailuresNameTheirCause(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 1, connecttest.Names{"host.test": {"::1", "127.0.0.1"}}, func() {
		dial := func(address string) error {
			_, err := Dial(t.Context(), &net.Dialer{Timeout: 100 * time.Millisecond}, address)
			return err
		}
		failure, _ := errors.AsType[*net.DNSError](dial("absent.test:80"))
		rig.Equal(t, "that the name is not found", failure != nil && failure.IsNotFound, true)
		blackHole(t, "127.0.0.2:80")
		rig.Equal(t, "that the call timed out", os.IsTimeout(dial("127.0.0.2:80")), true)
		_, err := Dial(t.Context(), &net.Dialer{}, "host.test:81")
		rig.Fails(t, err, syscall.ECONNREFUSED)
	})
}

func TestLookupEndsWithItsContext(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 3600, nil, func() {
		ctx, cancel := context.WithCancel(t.Context())
		dialling := rig.Blocked(t, func() error {
			_, err := Dial(ctx, &net.Dialer{}, "host.test:80")
			return err
		})
		cancel()
		rig.Fails(t, dialling.Wait(), context.Canceled)
	})
}
