package broker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/zcomrt/zcom/internal/util/logging"
)

const (
	retryWait    = 100 * time.Millisecond // And up to as much again, at random.
	pingsPerBeat = 4
	// untimed stands in where the client demands a time limit, but the pings should decide.
	untimed = time.Hour
)

// A link keeps one connection to a NATS server going.
//
// It makes a new client for every attempt. The client's own reconnection dials
// with its lock held, so that a publisher would wait for a server that is not
// there, and it gives up for good after some errors.
type link struct {
	broker    *Broker
	what      string   // What it leads to, for remarks.
	addresses []string // Tried in turn.
	options   []nats.Option
	// prepare subscribes on a new session. It returns what to run once that is in use.
	prepare func(*session) (started func(), err error)

	current atomic.Pointer[session] // Nil while there is none.
	// greetsLate has the addresses whose servers were wrongly taken to expect TLS first. It belongs to keep.
	greetsLate map[string]bool
}

// A session is one connection, from its start to its end.
type session struct {
	*nats.Conn
	ctx     context.Context // Done once it has ended.
	end     context.CancelFunc
	socket  *socket // Nil within the process.
	started func()
}

// roundTrip waits until the server has read all that we have sent, and we all that it had
// sent by then. However long that takes, it fails only if the connection ends.
func (s *session) roundTrip() error { return s.FlushTimeout(untimed) }

// remoteLink leads to another node's own server.
func (b *Broker) remoteLink(node uint16, number int, address string) *link {
	return &link{
		broker:    b,
		what:      fmt.Sprintf("node %d at %s", node, address),
		addresses: []string{address},
		options:   b.networkOptions(),
		prepare: func(s *session) (func(), error) {
			if got, want := s.ConnectedServerName(), b.nodeName(node); got != want {
				return nil, fmt.Errorf("the server there is %.60q, not %q; check Remote-Node and Network-Name", got, want)
			}
			_, err := s.Subscribe(b.answerSubject(b.Node, number), b.receive)
			return func() { b.connected(node, number) }, err
		},
	}
}

func (b *Broker) networkOptions() []nats.Option {
	options := []nats.Option{
		b.secret.present,
		nats.PingInterval(b.Heartbeat / pingsPerBeat),
		nats.MaxPingsOutstanding(pingsPerBeat - 1),
		// The publisher writes to the socket itself, which saves waking a goroutine.
		nats.WriteBufferSize(1),
	}
	if b.TLS {
		options = append(options, nats.Secure(b.tls.client))
	}
	return options
}

func (l *link) publish(subject string, frame []byte) error {
	s := l.current.Load()
	switch {
	case s == nil:
		return errNotConnected
	case s.socket != nil && !s.socket.awaitRoom():
		return errCongested
	}
	return s.Publish(subject, frame)
}

// keep connects, and connects again, until the broker closes.
func (l *link) keep() {
	b, count := l.broker, len(l.addresses)
	trouble := outage{broker: b, began: "link_down", ended: "link_up", link: l.what}
	failures := 0
	l.greetsLate = make(map[string]bool)
	for turn := int(b.Node); b.ctx.Err() == nil; turn++ {
		s, err := l.connect(l.addresses[turn%count])
		if errors.Is(err, errGreetedLate) {
			s, err = l.connect(l.addresses[turn%count])
		}
		if err == nil {
			failures = 0
			trouble.end("connected to " + l.what)
			l.use(s)
			trouble.begin("lost the connection to "+l.what, s.LastError())
		} else if failures++; failures >= count {
			trouble.begin("cannot connect to "+l.what, err)
		}
		// A cluster's other servers are tried at once.
		if count == 1 || failures > 0 && failures%count == 0 {
			pause(b.ctx, retryWait+rand.N(retryWait))
		}
	}
}

// use sends the link's traffic through s, until that ends.
func (l *link) use(s *session) {
	l.current.Store(s)
	l.broker.workers.Go(s.started)
	<-s.ctx.Done()
	l.current.Store(nil)
	s.Close()
}

func (l *link) connect(address string) (*session, error) {
	b, s := l.broker, &session{}
	s.ctx, s.end = context.WithCancel(b.ctx)
	options := append([]nats.Option{
		nats.Name(b.nodeName(b.Node)),
		nats.CustomInboxPrefix(b.inboxPrefix(b.Node)),
		nats.NoReconnect(),
		nats.Timeout(handshakeLimit),
		nats.SkipHostLookup(),
		nats.IgnoreDiscoveredServers(),
		nats.ClosedHandler(func(*nats.Conn) { s.end() }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			b.log(slog.LevelWarn, fmt.Sprintf("on the connection to %s: %s", l.what, explain(err)),
				logging.Fault("link_fault", l.what+kindOf(err)), slog.String("link", l.what), slog.String("cause", kindOf(err)))
		}),
	}, l.options...)

	var err error
	if l == b.home && !b.clustered() { // The server is within the process.
		s.Conn, err = nats.Connect("nats://"+address, options...)
	} else if err = l.dial(s, address); err == nil {
		err = l.handshake(s, address, options)
	}
	if err != nil {
		s.end()
		return nil, err
	}
	if s.started, err = l.prepare(s); err == nil {
		err = s.roundTrip() // The server now has our subscriptions.
	}
	if err != nil {
		s.end()
		s.Close()
		return nil, err
	}
	return s, nil
}

// pause waits, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
