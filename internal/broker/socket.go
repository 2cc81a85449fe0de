package broker

import (
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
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
	raw syscall.RawConn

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
