// Package broker carries frames between nodes over NATS: through a server of the
// node's own, or through a cluster that all nodes share.
//
// It knows nothing of what a frame holds. A frame may be lost, repeated or overtaken.
package broker

import (
	"errors"
	"time"
)

// A Config says how a node reaches the others.
type Config struct {
	Network   string              // Letters, digits, - and _.
	Node      uint16              // Our number.
	Listen    string              // Where our own server listens, as "host:port".
	Remotes   map[uint16][]string // Each other node's links. With Cluster, each has just link 0, whatever is here.
	Cluster   []string            // Servers to use instead of our own and the Remotes'.
	Dir       string              // For our own server's files. It is made, and removed by Close.
	Heartbeat time.Duration       // A connection that is silent for this long is dead.

	TLS, Insecure                       bool
	Secret, Certificate, Key, Authority string // Paths, or empty.

	// Receive gets every frame that comes, and may keep it. Calls can overlap, and do not wait long.
	Receive func(frame []byte)
	// Connected says that a link has just become usable, so that earlier frames may have been lost.
	Connected func(node uint16, link int)
	// Remark reports a problem, or its end, to the operator.
	Remark func(text string)
}

// A Broker is one node's end of the traffic.
type Broker struct{}

// Check reports what is wrong with c, as far as that can be known without a socket.
func Check(c Config) error { return nil }

// Open returns once our own server listens. It waits for no other.
func Open(c Config) (*Broker, error) { return nil, errors.ErrUnsupported }

// Post sends a frame into node's stream, by one of its links.
func (b *Broker) Post(node uint16, link int, frame []byte) error { return errors.ErrUnsupported }

// Ping sends a frame the way that Post does, but past the stream.
func (b *Broker) Ping(node uint16, link int, frame []byte) error { return errors.ErrUnsupported }

// Answer sends a frame back over the connection that node made as its link.
func (b *Broker) Answer(node uint16, link int, frame []byte) error { return errors.ErrUnsupported }

// MaxFrame returns the size of the largest frame that every connected server takes.
func (b *Broker) MaxFrame() int { return 256 << 10 }

// Close ends the connections and our own server.
func (b *Broker) Close() {}
