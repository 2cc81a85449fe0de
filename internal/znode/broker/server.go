package broker

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// The bounds of our own server.
const (
	serverMemory = streamBytes + 1<<20
	serverStore  = 1 << 20 // Nothing is stored in files, but 0 would mean most of the disk.
	// The server drops frames for a connection that has three quarters of this
	// waiting. That is more than a full stream.
	serverPending = streamBytes * 3 / 2
	// Each of a remote's four links may have a dead connection beside its live one.
	connectionsPerRemote = 8
	spareConnections     = 256
	subscriptionsEach    = 16

	startTimeout = 10 * time.Second
)

// ownServer is the NATS server within the process.
type ownServer struct {
	nats   *server.Server
	broker *Broker
	token  string        // Tells our own connection from those of other nodes.
	ready  chan struct{} // Closed once the stream is there.
}

// ownLink leads to our own server, which startServer has yet to start.
func (b *Broker) ownLink() *link {
	return &link{
		broker:    b,
		what:      "this node's own NATS server",
		addresses: []string{b.listen.String()},
		prepare: func(s *session) (func(), error) {
			_, err := s.Subscribe(b.pingSubject(b.Node), b.receive)
			if err == nil {
				_, err = s.Subscribe(b.deliverSubject(b.Node), b.receive)
			}
			return func() {}, err
		},
	}
}

// startServer returns once the server listens and has our stream. After an
// error, Close clears up.
func (b *Broker) startServer() error {
	if b.Dir == "" {
		return errors.New("the node's NATS server has no folder for its files")
	}
	// Mkdir, unlike MkdirAll, refuses what another user has put there meanwhile.
	if err := errors.Join(os.RemoveAll(b.Dir), os.Mkdir(b.Dir, 0o700)); err != nil {
		return fmt.Errorf("make an empty folder for the node's NATS server: %w", err)
	}
	own := &ownServer{broker: b, token: rand.Text(), ready: make(chan struct{})}
	b.server = own
	if err := own.start(); err != nil {
		return err
	}

	b.home.options = []nats.Option{nats.InProcessServer(own.nats), nats.Token(own.token)}
	s, err := b.home.connect(b.home.addresses[0])
	if err != nil {
		return fmt.Errorf("connect to the node's own NATS server: %w", err)
	}
	b.home.current.Store(s)
	b.workers.Go(func() {
		b.home.use(s)
		b.home.keep()
	})
	ctx, cancel := context.WithTimeout(b.ctx, startTimeout)
	defer cancel()
	if _, err := b.provideStream(ctx, s, 1); err != nil {
		return fmt.Errorf("make the node's stream: %w", err)
	}
	close(own.ready)
	return nil
}

func (o *ownServer) start() (err error) {
	if o.nats, err = server.NewServer(o.options()); err != nil {
		return fmt.Errorf("set up the node's NATS server: %w", err)
	}
	log := &serverLog{broker: o.broker, ready: o.ready, fatal: make(chan string, 1)}
	o.nats.SetLogger(log, false, false)
	o.nats.Start()
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		if o.nats.ReadyForConnections(time.Millisecond) {
			return nil
		}
		select {
		case cause := <-log.fatal:
			return fmt.Errorf("start the node's NATS server: %s; check the address in Local-Node", cause)
		case <-time.After(time.Millisecond):
		}
	}
	return fmt.Errorf("the node's NATS server is not listening at %s after %v", o.broker.Listen, startTimeout)
}

func (o *ownServer) options() *server.Options {
	b := o.broker
	options := &server.Options{
		ServerName: b.nodeName(b.Node),
		Port:       b.listen.Port,
		NoSigs:     true,

		CustomClientAuthentication: o,
		TLSConfig:                  b.tls.server,
		TLSTimeout:                 handshakeLimit.Seconds(),
		AuthTimeout:                max(b.patience(), handshakeSilence).Seconds(),

		JetStream:          true,
		StoreDir:           b.Dir,
		JetStreamMaxMemory: serverMemory,
		JetStreamMaxStore:  serverStore,

		StreamMaxBufferedSize: streamBytes,
		MaxPayload:            maxFrame,
		MaxPending:            serverPending,
		MaxConn:               spareConnections + connectionsPerRemote*len(b.Remotes),
		MaxSubs:               subscriptionsEach,
		MaxClosedClients:      1,
		// All answers share our one connection, which must not be slowed for a node that is not reading.
		NoFastProducerStall: true,
		WriteDeadline:       b.Heartbeat,
		WriteTimeout:        server.WriteTimeoutPolicyRetry, // Only a write that moves nothing is fatal.
		// These only clear away dead connections. The caller's own pings give up sooner.
		PingInterval: b.Heartbeat,
		MaxPingsOut:  2,
	}
	if b.listen.IP != nil {
		options.Host = b.listen.AddrPort().Addr().Unmap().String()
	}
	if options.Port == 0 {
		options.Port = server.RANDOM_PORT // NATS takes 0 for 4222.
	}
	return options
}

// Check admits a connection. Another node may send us frames and hear our
// answers, and do nothing else: it cannot read or change the stream.
func (o *ownServer) Check(client server.ClientAuthentication) bool {
	b, token := o.broker, []byte(client.GetOpts().Token)
	if subtle.ConstantTimeCompare(token, []byte(o.token)) == 1 {
		client.RegisterUser(&server.User{})
		return true
	}
	if b.Secret != "" && subtle.ConstantTimeCompare(token, []byte(b.secret.private)) != 1 {
		return false
	}
	// Let in before there is a stream, a node would lose its first frames.
	select {
	case <-o.ready:
	case <-b.ctx.Done():
	}
	client.RegisterUser(&server.User{Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: []string{b.dataSubject(b.Node), b.pingSubject(b.Node)}},
		Subscribe: &server.SubjectPermission{Allow: []string{b.everyAnswer()}},
	}})
	return true
}

func (o *ownServer) hasSubscriber(subject string) bool {
	return o.nats.GlobalAccount().SubscriptionInterest(subject)
}

func (o *ownServer) stop() {
	if o.nats != nil {
		o.nats.Shutdown()
		o.nats.WaitForShutdown()
	}
	_ = os.RemoveAll(o.broker.Dir) // The next Open tries again, and says what is wrong.
}
