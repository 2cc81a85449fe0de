package driver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	// maxWaiting bounds the callers at one address that have no terminal yet.
	maxWaiting = 1024
	// leastStay is how long a handshake is safe from eviction, so that a rush of good
	// callers waits in the kernel instead.
	leastStay = time.Second
)

// A lobby takes the calls at one address, and holds them until they have terminals.
// When it is full, one that is slow over its handshake makes way for the next.
type lobby struct {
	listener net.Listener
	timeout  time.Duration // For each conn.
	left     chan struct{} // Has a token if a guest has left since enter last looked.

	mu     sync.Mutex
	guests []guest // The oldest first.
}

type guest struct {
	*conn
	since time.Time
}

func openLobby(address string, timeout time.Duration) (*lobby, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, listenRemedy(err))
	}
	return &lobby{listener: listener, timeout: timeout, left: make(chan struct{}, 1)}, nil
}

func listenRemedy(err error) string {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return "end what is using that address, or choose another"
	case errors.Is(err, syscall.EACCES):
		return "choose a port from 1024 up, or give the monitor the capability CAP_NET_BIND_SERVICE"
	case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		return "raise the limit on open files"
	}
	return "give one of this machine's addresses, or 0.0.0.0 for all"
}

// run takes calls until ctx ends, and returns once the address is free and all of
// them are over. admit gets a caller a terminal and returns what serves it, or
// closes it and returns nil. shed frees descriptors that ended connections still hold.
func (l *lobby) run(ctx context.Context, report func(error), shed func(), admit func(*conn) (serve func())) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() {
		<-ctx.Done()
		_ = l.listener.Close() // There is nothing to flush.
	})
	for failing := false; ctx.Err() == nil; {
		socket, err := l.listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // Most likely, out of descriptors. The caller waits in the kernel.
			failing = true
			report(err)
			shed()
			l.evict()
			sleep(ctx, firstRetry)
			continue
		case failing:
			failing = false
			report(nil)
		}
		c, err := newConn(socket, l.timeout)
		if err != nil {
			continue
		}
		l.enter(ctx, c)
		running.Go(func() {
			serve := admit(c)
			if l.leave(c); serve != nil {
				serve()
			}
		})
	}
}

// enter waits for room, unless ctx ends.
func (l *lobby) enter(ctx context.Context, c *conn) {
	for l.full() && ctx.Err() == nil {
		l.evict()
		select {
		case <-l.left:
		case <-time.After(firstRetry):
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.guests = append(l.guests, guest{c, time.Now()})
}

func (l *lobby) full() bool {
	select {
	case <-l.left:
	default:
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.guests) >= maxWaiting
}

func (l *lobby) leave(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.guests = slices.DeleteFunc(l.guests, func(g guest) bool { return g.conn == c })
	select {
	case l.left <- struct{}{}:
	default:
	}
}

// evict drops the oldest unfinished handshake of the host that has the most, if
// that has had its time.
func (l *lobby) evict() {
	l.mu.Lock()
	defer l.mu.Unlock()
	counts, most := map[netip.Addr]int{}, 0
	for _, g := range l.guests {
		if host := g.peer.Addr(); g.stage.Load() == stageSpeaking {
			counts[host]++
			most = max(most, counts[host])
		}
	}
	for _, g := range l.guests {
		if counts[g.peer.Addr()] == most && time.Since(g.since) >= leastStay && g.stage.CompareAndSwap(stageSpeaking, stageEvicted) {
			g.Close()
			return
		}
	}
}
