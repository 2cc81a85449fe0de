package side

import (
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// dialers is how many connections are being opened at once. It is within the
// listen backlog of any kernel.
const dialers = 64

// A caller keeps one request in flight on each of its connections.
type caller struct {
	spec  Spec
	links []link

	mu      sync.Mutex // Guards these, and the window.
	times   tally
	answers uint64
}

// firstOn returns the stamp of a connection's first message. The upper part of the
// sequence number names the connection, so an answer on the wrong one is found.
func firstOn(connection int) payload.Stamp { return payload.First(0) + payload.Stamp(connection)<<32 }

// together makes n calls at once. It returns at the first failure, and the process then ends.
func together(n int, do func(int) error) error {
	done := make(chan error, n)
	for i := range n {
		go func() { done <- do(i) }()
	}
	for range n {
		if err := <-done; err != nil {
			return err
		}
	}
	return nil
}

// connect leaves every connection idle, after one echo.
func (c *caller) connect() error {
	links := make([]link, c.spec.Connections)
	err := together(dialers, func(first int) (err error) {
		for i := first; i < len(links) && err == nil; i += dialers {
			if links[i], err = c.dial(); err == nil {
				err = exchange(links[i], firstOn(i))
			}
		}
		return err
	})
	if err == nil {
		c.links = links
	}
	return err
}

func (c *caller) dial() (link, error) {
	conn, err := (&net.Dialer{KeepAlive: -1}).Dial("tcp", c.spec.Socket)
	if err != nil {
		return nil, err
	}
	// Closing resets the connection. In TIME_WAIT, a few trials would use up the ephemeral ports.
	l, err := newTCPLink(conn, c.spec.Size), conn.(*net.TCPConn).SetLinger(0)
	if err == nil && c.spec.Logon {
		err = l.logIn(AnswererName)
	}
	return l, err
}

func exchange(l link, s payload.Stamp) error {
	if err := l.send(s); err != nil {
		return err
	}
	answer, err := l.receive()
	if err == nil && answer != s {
		err = fmt.Errorf("wrong delivery: message %#x was answered with %#x", s, answer)
	}
	return err
}

func (c *caller) play(w *window) (Result, error) {
	c.times, c.answers = newTally(), uint64(len(c.links))
	w.begin(c.answers)
	if err := together(len(c.links), func(i int) error { return c.call(c.links[i], firstOn(i)+1, w) }); err != nil {
		return Result{}, err
	}
	r := w.result(c.answers, c.answers)
	r.Clock, r.Latency = clockCost(), c.times.counts()
	return r, nil
}

// call makes round trips on one connection. It times all that end in the window or
// are in flight when that closes, so a connection that is starved cannot hide.
func (c *caller) call(l link, s payload.Stamp, w *window) error {
	for ; ; s++ {
		before := Now()
		if err := exchange(l, s); err != nil {
			return err
		}
		after, last := Now(), s&payload.Last != 0
		c.mu.Lock()
		if c.answers++; after >= w.from && !last {
			c.times.add(after - before)
		}
		// Answers come in waves, so the window holds a whole number for each connection.
		if !w.opened || (c.answers-w.began.messages)%uint64(len(c.links)) == 0 {
			w.pass(after, c.answers)
		}
		if w.closed {
			s |= payload.Last
		}
		c.mu.Unlock()
		if last {
			return nil
		}
	}
}

func (c *caller) Close() (err error) {
	for _, l := range c.links {
		err = errors.Join(err, l.Close())
	}
	return err
}
