package side

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// NATSVersion is that of the server that the JetStream cases run.
const NATSVersion = server.VERSION

const (
	publishWindow = 16384 // Messages that a Source may have published and not had acknowledged.
	natsPatience  = 10 * time.Second
)

// openNATSServer starts a server with JetStream, and otherwise its defaults.
func openNATSServer(spec Spec) (actor, error) {
	at, err := netip.ParseAddrPort(spec.Socket)
	if err != nil {
		return nil, err
	}
	s, err := server.NewServer(&server.Options{
		Host: at.Addr().String(), Port: int(at.Port()), NoSigs: true, JetStream: true,
		StoreDir: cmp.Or(spec.Folder, spec.Address), SyncAlways: spec.Keeping == Synced,
	})
	if err != nil {
		return nil, err
	}
	if s.Start(); !s.ReadyForConnections(natsPatience) {
		return nil, fmt.Errorf("the NATS server is not listening at %s after %v", at, natsPatience)
	}
	return newService(closer(func() { s.Shutdown(); s.WaitForShutdown() }), 0), nil
}

// jetStreamLink publishes to the other end's stream, and consumes its own.
// bench/README.md lists the settings that these were chosen from.
type jetStreamLink struct {
	codec
	spec  Spec
	conn  *nats.Conn
	js    jetstream.JetStream
	inbox *nats.Subscription
}

func (l *jetStreamLink) dial() (err error) {
	l.conn, err = nats.Connect(l.spec.Socket, nats.NoReconnect(), nats.Timeout(natsPatience),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { exitOn(err) }))
	if err != nil {
		return err
	}
	l.js, err = jetstream.New(l.conn, jetstream.WithPublishAsyncMaxPending(publishWindow),
		jetstream.WithPublishAsyncErrHandler(func(_ jetstream.JetStream, _ *nats.Msg, err error) { exitOn(err) }))
	return err
}

// connect opens both ends, since the server does not listen any sooner.
func (l *jetStreamLink) connect() error {
	if err := l.dial(); err != nil || l.spec.Role == Source {
		return err
	}
	ctx, name := context.Background(), queueNames[l.spec.End()]
	stream, err := l.js.CreateStream(ctx, jetstream.StreamConfig{Name: name, Storage: jetstream.MemoryStorage})
	if err != nil {
		return err
	}
	if l.inbox, err = l.conn.SubscribeSync(nats.NewInbox()); err != nil {
		return err
	}
	if err := l.inbox.SetPendingLimits(-1, -1); err != nil { // Flow control bounds it, and drops nothing.
		return err
	}
	_, err = stream.CreatePushConsumer(ctx, jetstream.ConsumerConfig{
		Durable: name, DeliverSubject: l.inbox.Subject, AckPolicy: jetstream.AckNonePolicy,
		MemoryStorage: true, FlowControl: true, IdleHeartbeat: natsPatience,
	})
	return err
}

func (l *jetStreamLink) Close() error {
	if l.conn != nil {
		l.conn.Close()
	}
	return nil
}

func (l *jetStreamLink) send(s payload.Stamp) error {
	to, data := queueNames[1-l.spec.End()], l.write(s)
	if l.spec.Role != Source {
		return l.conn.Publish(to, data) // The answer shows that it came, so it asks for no acknowledgement.
	}
	err := l.publishAsync(to, data)
	if err == nil && s&payload.Last != 0 {
		<-l.js.PublishAsyncComplete()
	}
	return err
}

// publishAsync waits only while the window is full.
func (l *jetStreamLink) publishAsync(to string, data []byte) error {
	for {
		if _, err := l.js.PublishAsync(to, data); !errors.Is(err, jetstream.ErrTooManyStalledMsgs) {
			return err
		}
	}
}

func (l *jetStreamLink) receive() (payload.Stamp, error) {
	for {
		m, err := l.inbox.NextMsgWithContext(context.Background())
		if err != nil {
			return 0, err
		}
		if m.Header.Get("Status") == "" {
			return l.read(m.Data)
		}
		if m.Reply != "" { // Flow control. A heartbeat needs no answer.
			if err := m.Respond(nil); err != nil {
				return 0, err
			}
		}
	}
}
