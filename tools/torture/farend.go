package main

import (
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

// echo returns the bytes in pieces that take no notice of frames, and now and
// then lets them back up. It ends with its caller.
func echo(conn net.Conn, random *rand.Rand) {
	defer func() { _ = conn.Close() }()
	buffer := make([]byte, 1<<16)
	for {
		n, err := conn.Read(buffer[:1+random.IntN(len(buffer)>>random.IntN(16))])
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
