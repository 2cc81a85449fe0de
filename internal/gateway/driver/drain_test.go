package driver

import (
	"bytes"
	"io"
	"net"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// pair returns both ends of a connection.
func pair(t *testing.T) (*conn, net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.OK(t, err)
	defer func() { rig.OK(t, listener.Close()) }()
	far, err := net.Dial("tcp", listener.Addr().String())
	rig.OK(t, err)
	rig.OK(t, far.SetDeadline(time.Now().Add(child.Patience)))
	t.Cleanup(func() { rig.OK(t, far.Close()) })
	near, err := listener.Accept()
	rig.OK(t, err)
	c, err := newConn(near, time.Hour)
	rig.OK(t, err)
	t.Cleanup(c.Close)
	return c, far
}

// fill writes until the socket takes no more, and returns how much that was.
func fill(c *conn) (total int) {
	for n := 1; n > 0; total += n {
		n = max(c.offer.send(c.raw, make([]byte, bufferSize)), 0)
	}
	return total
}

func isOpen(c *conn) bool { return c.raw.Control(func(uintptr) {}) == nil }

func TestLastBytesWaitForRoom(t *testing.T) {
	c, far := pair(t)
	written, last := fill(c), bytes.Repeat([]byte("farewell"), 100_000)
	d := NewDrain(0)
	d.add(&closing{socket: c.socket, raw: c.raw, timeout: c.timeout, last: last})
	all, err := io.ReadAll(far)
	rig.OK(t, err)
	rig.Equal(t, "all has come", bytes.Equal(all, append(make([]byte, written), last...)), true)
	d.Close()
	rig.Equal(t, "the socket is open", isOpen(c), false)
}

func TestFullDrainShedsThoseWithNothingToLoseFirst(t *testing.T) {
	d := NewDrain(0)
	d.limit = 2
	lost := make(chan int, 4)
	add := func(owing bool) *conn {
		c, _ := pair(t)
		if owing {
			fill(c)
		}
		c.part(d, func(bytes int) { lost <- bytes })
		return c
	}
	oldest, served := add(true), add(false)
	second := add(true)
	rig.Equal(t, "those open", [...]bool{isOpen(oldest), isOpen(served), isOpen(second)}, [...]bool{true, false, true})
	third := add(true)
	rig.Equal(t, "one of the first two is open", isOpen(oldest) != isOpen(second), true)
	rig.Equal(t, "the newest is open", isOpen(third), true)

	d.shed()
	d.shed()
	d.Close()
	rig.Equal(t, "losses reported", len(lost), 3)
}
