package main

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// The farEnd is what wire connects to: an echo server in the supervisor. It is the
// one that listens, so the address stays ours while zmon is dead.
type farEnd struct {
	listener net.Listener
	running  sync.WaitGroup
}

// newFarEnd sets called at each new connection.
func newFarEnd(seed uint64, called *atomic.Bool) (*farEnd, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("listen for the TCP terminal: %w", err)
	}
	f := &farEnd{listener: listener}
	f.running.Go(func() {
		for n := uint64(0); ; n++ {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			called.Store(true)
			f.running.Go(func() { echo(conn, rand.New(rand.NewPCG(seed, ^n))) })
		}
	})
	return f, nil
}

// These are frames, each after its length.
const (
	logIn    = "\x00\x09LOGI LEFT"
	loggedIn = "\x00\x0dLOGI COMPLETE"
)

// A sieve reads all frames but loggedIn. That can come after output that was waiting
// for the connection, and again if zmon was killed with it on its way.
type sieve struct {
	in   *bufio.Reader
	rest int // Bytes of the frame that is passing.
}

func (s *sieve) Read(p []byte) (n int, err error) {
	for n < len(p) && err == nil && (n == 0 || s.in.Buffered() > 0) {
		if s.rest == 0 {
			err = s.nextFrame()
			continue
		}
		var more int
		more, err = s.in.Read(p[n:min(len(p), n+s.rest)])
		n, s.rest = n+more, s.rest-more
	}
	return n, err
}

func (s *sieve) nextFrame() error {
	start, err := s.in.Peek(2)
	if err != nil {
		return err
	}
	if s.rest = 2 + int(binary.BigEndian.Uint16(start)); s.rest != len(loggedIn) {
		return nil
	}
	frame, err := s.in.Peek(s.rest)
	if string(frame) == loggedIn {
		_, err = s.in.Discard(s.rest)
		s.rest = 0
	}
	return err
}

// echo logs in, without waiting for the answer. It then returns the bytes in pieces that
// take no notice of frames, and now and then lets them back up. It ends with its caller.
func echo(conn net.Conn, random *rand.Rand) {
	defer func() { _ = conn.Close() }()
	if _, err := conn.Write([]byte(logIn)); err != nil {
		return
	}
	in, buffer := sieve{in: bufio.NewReaderSize(conn, 1<<16)}, make([]byte, 1<<16)
	for {
		n, err := in.Read(buffer[:1+random.IntN(len(buffer)>>random.IntN(16))])
		if err == nil {
			_, err = conn.Write(buffer[:n])
		}
		if err != nil {
			return
		}
		if random.IntN(200) == 0 {
			time.Sleep(time.Duration(random.IntN(10)) * time.Millisecond)
		}
	}
}

// close follows the last zmon's end.
func (f *farEnd) close() error {
	defer f.running.Wait()
	return f.listener.Close()
}
