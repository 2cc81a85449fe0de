// Package broker carries frames between nodes over NATS: through a server of the
// node's own, or through a cluster that all nodes share.
//
// It knows nothing of what a frame holds. A frame may be lost, repeated or overtaken.
//
// A connection is tested with pings, which wait behind the frames. So the user must pace
// itself, and put no more on a link than crosses it well within Config.Heartbeat.
package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/zcomrt/zcom/internal/util/logging"
)

// maxFrame is the most that MaxFrame returns, and our own server's max_payload.
const maxFrame = 256 << 10

var (
	errNoLink       = errors.New("there is no such link")
	errNotConnected = errors.New("the link is not connected")
	errCongested    = errors.New("the link is not taking data")
)

// A Broker is one node's end of the traffic.
type Broker struct {
	*settings
	ctx     context.Context // Ends with Close.
	cancel  context.CancelFunc
	workers sync.WaitGroup

	// These do not change after Open.
	server *ownServer // Nil with a cluster.
	home   *link      // To the server that has our stream: our own, or one of the cluster.
	routes map[uint16]route

	frameLimit atomic.Int64 // What MaxFrame returns.

	// calls is held for reading while one of Config's functions runs, so that Close can outwait it.
	calls sync.RWMutex
}

// A route holds the ways to one remote node.
type route struct {
	data, ping string // Subjects.
	links      []*link
}

// Open returns once our own server listens. It waits for no other server:
// connections are made in the background, and made again whenever they end.
func Open(c Config) (*Broker, error) {
	s, err := settle(c)
	if err != nil {
		return nil, err
	}
	b := &Broker{settings: s, routes: make(map[uint16]route)}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	b.frameLimit.Store(maxFrame)
	if s.secret.exposed {
		b.log(slog.LevelWarn, fmt.Sprintf("other users can read the secret in %s; run chmod 600 on it", s.Secret),
			logging.Event("secret_exposed"), slog.String("file", s.Secret))
	}

	if s.clustered() {
		b.home = b.clusterLink()
	} else {
		b.home = b.ownLink()
	}
	for node, addresses := range s.Remotes {
		b.routes[node] = b.routeTo(node, addresses)
	}
	if s.clustered() {
		b.workers.Go(b.home.keep)
		return b, nil
	}

	if err := b.startServer(); err != nil {
		b.Close()
		return nil, err
	}
	for _, r := range b.routes {
		for _, l := range r.links {
			b.workers.Go(l.keep)
		}
	}
	return b, nil
}

func (b *Broker) routeTo(node uint16, addresses []string) route {
	r := route{data: b.dataSubject(node), ping: b.pingSubject(node)}
	if b.clustered() {
		r.links = []*link{b.home}
		return r
	}
	for number, address := range addresses {
		r.links = append(r.links, b.remoteLink(node, number, address))
	}
	return r
}

// Post sends a frame into node's stream, by one of its links.
//
// Post, Ping and Answer are safe for concurrent use, and do not keep the frame.
// They fail at once if the link is not connected, and within a tenth of a
// second if it is congested. Success does not mean that the frame will arrive.
func (b *Broker) Post(node uint16, link int, frame []byte) error {
	r := b.routes[node]
	return r.publish(link, r.data, frame)
}

// Ping sends a frame the way that Post does, but past the stream.
func (b *Broker) Ping(node uint16, link int, frame []byte) error {
	r := b.routes[node]
	return r.publish(link, r.ping, frame)
}

func (r route) publish(link int, subject string, frame []byte) error {
	if link < 0 || link >= len(r.links) {
		return errNoLink
	}
	return r.links[link].publish(subject, frame)
}

// Answer sends a frame back over the connection that node made as its link.
func (b *Broker) Answer(node uint16, link int, frame []byte) error {
	if link < 0 || link > 0 && b.clustered() {
		return errNoLink
	}
	subject := b.answerSubject(node, link)
	if b.server != nil && !b.server.hasSubscriber(subject) {
		return errNotConnected
	}
	return b.home.publish(subject, frame)
}

// MaxFrame returns the size of the largest frame that every connected server
// takes. With a cluster it can change whenever Connected is called.
func (b *Broker) MaxFrame() int { return int(b.frameLimit.Load()) }

// Close ends the connections and our own server, and removes Dir. Frames that
// are still on their way may be lost.
func (b *Broker) Close() {
	b.cancel()
	b.workers.Wait()
	if b.server != nil {
		b.server.stop()
	}
	b.calls.Lock()
	defer b.calls.Unlock()
}

// call runs one of Config's functions, unless the broker is closing.
func (b *Broker) call(f func()) {
	// Only Close takes the lock for writing. Not waiting for it lets one
	// function cause a call of another.
	if !b.calls.TryRLock() {
		return
	}
	defer b.calls.RUnlock()
	if b.ctx.Err() == nil {
		f()
	}
}

func (b *Broker) receive(m *nats.Msg) {
	if b.Receive != nil {
		b.call(func() { b.Receive(m.Data) })
	}
}

func (b *Broker) connected(node uint16, link int) {
	if b.Connected != nil {
		b.call(func() { b.Connected(node, link) })
	}
}
