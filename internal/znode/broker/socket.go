package broker

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// backlogLimit is how far behind a socket may be and still be given frames.
	backlogLimit = 1 << 20
	// congestionWait is how long a frame waits for the backlog to shrink.
	congestionWait = 100 * time.Millisecond
)

// A socket is a TCP connection whose Write never waits: what the kernel does
// not take at once joins a backlog, which a goroutine writes.
//
// The NATS client writes with its lock held. Behind a peer that has stopped
// reading, that would stop every publisher, and the pings that notice it.
type socket struct {
	net.Conn
	raw      syscall.RawConn
	received atomic.Int64 // Bytes read.

	mu      sync.Mutex
	backlog net.Buffers   // Not yet taken by drain.
	behind  atomic.Int64  // Bytes in backlog and in drain's hands. drain runs while it is not 0. Stored under mu.
	room    chan struct{} // Closed when behind has fallen to the limit; nil unless somebody waits for that.
	stuck   bool          // A wait for room ran out, and there has been none since.
}

func newSocket(conn *net.TCPConn) (*socket, error) {
	raw, err := conn.SyscallConn()
	return &socket{Conn: conn, raw: raw}, err
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	s.received.Add(int64(n))
	return n, err
}

// awaitData reports whether Read has something to return within d. It must not overlap Read.
func (s *socket) awaitData(d time.Duration) bool {
	readable := func(fd uintptr) bool {
		_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
		return err != syscall.EAGAIN
	}
	// Setting a deadline fails only on a closed connection, which Read reports.
	_ = s.SetReadDeadline(time.Now().Add(d))
	defer func() { _ = s.SetReadDeadline(time.Time{}) }()
	return s.raw.Read(readable) == nil
}

// closeIfSilent closes the socket if nothing is read in the first period, or in any of the
// later ones. stop ends the watch, and reports whether it did that.
func (s *socket) closeIfSilent(first, later time.Duration) (stop func() bool) {
	ctx, cancel := context.WithCancel(context.Background())
	closed := make(chan bool, 1)
	go func() {
		defer close(closed)
		for period, before := first, int64(0); pause(ctx, period); period = later {
			now := s.received.Load()
			if now == before {
				_ = s.Close()
				closed <- true
				return
			}
			before = now
		}
	}()
	return func() bool {
		cancel()
		return <-closed
	}
}

// Close discards what the kernel has yet to send. That would otherwise go on
// filling a slow link, ahead of the connection that replaces this one.
func (s *socket) Close() error {
	_ = s.raw.Control(func(fd uintptr) { // If it is closed already, so says the Close below.
		if unsent, _ := unix.IoctlGetInt(int(fd), unix.SIOCOUTQNSD); unsent > 0 {
			_ = unix.SetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
		}
	})
	return s.Conn.Close()
}

// Write leaves it to Read to report a broken connection.
func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	rest, idle := p, s.behind.Load() == 0
	if idle {
		err := s.raw.Write(func(fd uintptr) bool {
			n, _ := syscall.Write(int(fd), p) // After any error, drain tries again.
			rest = p[max(n, 0):]
			return true
		})
		if err != nil {
			return 0, err
		}
	}
	if len(rest) > 0 {
		s.backlog = append(s.backlog, append([]byte(nil), rest...))
		s.behind.Add(int64(len(rest)))
		if idle {
			go s.drain()
		}
	}
	return len(p), nil
}

func (s *socket) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.backlog) > 0 {
		batch := s.backlog
		s.backlog = nil
		s.mu.Unlock()
		n, err := batch.WriteTo(s.Conn)
		if err != nil {
			_ = s.Close()
		}
		s.mu.Lock()
		if err != nil {
			s.backlog, n = nil, s.behind.Load()
		}
		if s.behind.Add(-n) <= backlogLimit && s.room != nil {
			close(s.room)
			s.room, s.stuck = nil, false
		}
	}
}

// awaitRoom reports whether the socket can be given another frame.
func (s *socket) awaitRoom() bool {
	if s.behind.Load() <= backlogLimit {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stuck || s.behind.Load() <= backlogLimit {
		return !s.stuck
	}
	if s.room == nil {
		s.room = make(chan struct{})
	}
	room := s.room
	s.mu.Unlock()
	select {
	case <-room:
	case <-time.After(congestionWait):
	}
	s.mu.Lock()
	if s.room != room {
		return true
	}
	s.stuck = true
	return false
}
