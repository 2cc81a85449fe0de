package broker

import (
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// BenchmarkRoundTrip sends 64 bytes there and back: between two brokers, and
// between two plain JetStream clients of one server in each usual style.
func BenchmarkRoundTrip(b *testing.B) {
	frame := make([]byte, 64)
	between := func(send func(*station) sendFunc) func(*testing.B) {
		return func(b *testing.B) {
			one, two := pair(b, mesh(b, 2))
			there, back := send(one), send(two)
			for b.Loop() {
				rig.OK(b, there(2, 0, frame))
				rig.OK(b, back(1, 0, <-two.frames))
				<-one.frames
			}
		}
	}
	b.Run("Post", between(func(s *station) sendFunc { return s.Post }))
	b.Run("Ping", between(func(s *station) sendFunc { return s.Ping }))

	for _, style := range []plainStyle{
		{"pull+ack+PubAck", true, true, true},
		{"pull+ack", true, true, false},
		{"push+ack", false, true, false},
		{"pull", true, false, false},
		{"push", false, false, false},
	} {
		b.Run(style.name, func(b *testing.B) {
			address := brokertest.StartCluster(b, 1).Addresses[0]
			there, atOne := style.join(b, address, "one", "two")
			back, atTwo := style.join(b, address, "two", "one")
			for b.Loop() {
				there(frame)
				back(<-atTwo)
				<-atOne
			}
		})
	}
}

type plainStyle struct {
	name              string
	pull, ack, pubAck bool
}

func (p plainStyle) join(b *testing.B, address, self, other string) (send func([]byte), frames chan []byte) {
	conn, err := nats.Connect(address)
	rig.OK(b, err)
	b.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	rig.OK(b, err)
	stream, err := js.CreateStream(b.Context(),
		jetstream.StreamConfig{Name: self, Storage: jetstream.MemoryStorage, Retention: jetstream.InterestPolicy})
	rig.OK(b, err)

	frames = make(chan []byte, 1)
	handle := func(m jetstream.Msg) {
		frames <- m.Data()
		if p.ack {
			_ = m.Ack()
		}
	}
	config := jetstream.ConsumerConfig{Durable: self}
	if !p.ack {
		config.AckPolicy = jetstream.AckNonePolicy
	}
	var consuming jetstream.ConsumeContext
	if p.pull {
		consumer, err := stream.CreateConsumer(b.Context(), config)
		rig.OK(b, err)
		consuming, err = consumer.Consume(handle)
		rig.OK(b, err)
	} else {
		config.DeliverSubject = "to." + self
		consumer, err := stream.CreatePushConsumer(b.Context(), config)
		rig.OK(b, err)
		consuming, err = consumer.Consume(handle)
		rig.OK(b, err)
	}
	b.Cleanup(consuming.Stop)

	return func(frame []byte) {
		if p.pubAck {
			_, err = js.Publish(b.Context(), other, frame)
		} else {
			err = conn.Publish(other, frame)
		}
		rig.OK(b, err)
	}, frames
}
