package broker

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	streamBytes  = 32 << 20
	streamAge    = 30 * time.Second
	consumerName = "node"
)

// clusterNotReady is JetStream's code for a cluster that has no leader just now.
const clusterNotReady jetstream.ErrorCode = 10008

// provideStream makes our stream and its consumer, unless they are there, with
// as many of the wanted replicas as it can get. It returns their number.
func (b *Broker) provideStream(ctx context.Context, s *session, wanted int) (replicas int, err error) {
	js, err := jetstream.New(s.Conn)
	if err != nil {
		return 0, err
	}
	stream, err := js.Stream(ctx, b.nodeName(b.Node))
	if err == nil {
		replicas = stream.CachedInfo().Config.Replicas
	} else if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return 0, err
	}
	place := js.UpdateStream
	if replicas == 0 {
		place = js.CreateStream
	}
	for n := wanted; n > replicas; n-- {
		if _, err = place(ctx, b.streamConfig(n)); err == nil {
			replicas = n
		} else if !isRefusal(err) {
			return 0, err
		}
	}
	if replicas == 0 {
		return 0, err
	}

	// The server pushes each frame as it comes, and forgets it at once. Senders
	// repeat what is lost, so acknowledgements would add nothing.
	_, err = js.CreateOrUpdatePushConsumer(ctx, b.nodeName(b.Node), jetstream.ConsumerConfig{
		Durable:        consumerName,
		DeliverSubject: b.deliverSubject(b.Node),
		AckPolicy:      jetstream.AckNonePolicy,
		MemoryStorage:  true,
	})
	return replicas, err
}

func (b *Broker) streamConfig(replicas int) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name:      b.nodeName(b.Node),
		Subjects:  []string{b.dataSubject(b.Node), b.probeSubject(b.Node)},
		Storage:   jetstream.MemoryStorage,
		Retention: jetstream.InterestPolicy,
		Discard:   jetstream.DiscardOld,
		MaxBytes:  streamBytes,
		MaxAge:    streamAge,
		Replicas:  replicas,
		NoAck:     true,
	}
}

func (b *Broker) deleteStream(ctx context.Context, s *session) error {
	js, err := jetstream.New(s.Conn)
	if err != nil {
		return err
	}
	return js.DeleteStream(ctx, b.nodeName(b.Node))
}

// isRefusal tells a server's considered no from its silence.
func isRefusal(err error) bool {
	var refusal *jetstream.APIError
	return errors.As(err, &refusal) && refusal.ErrorCode != clusterNotReady
}
