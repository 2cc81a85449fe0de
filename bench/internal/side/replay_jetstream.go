package side

import (
	"context"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// pullBatch is how many messages a pull consumer keeps asking for.
const pullBatch = 16384

// A jetStreamHistory reads the stored stream by a consumer that is kept in memory and acknowledges nothing.
type jetStreamHistory struct{ jetStreamLink }

func (j *jetStreamHistory) replay() (uint64, error) {
	if j.conn == nil {
		if err := j.dial(); err != nil {
			return 0, err
		}
	}
	check, ended := historyCheck{codec: j.codec}, make(chan struct{})
	handle := func(m jetstream.Msg) {
		if exitOn(check.add(m.Data())); check.ended {
			close(ended)
		}
	}
	ctx := context.Background()
	config := jetstream.ConsumerConfig{Name: "REPLAY", AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true}
	consume := j.push
	if j.spec.Pull {
		consume = j.pull
	}
	consuming, err := consume(ctx, config, handle)
	if err != nil {
		return 0, err
	}
	<-ended
	consuming.Stop()
	return check.count, j.js.DeleteConsumer(ctx, storeName, config.Name)
}

func (j *jetStreamHistory) push(ctx context.Context, config jetstream.ConsumerConfig, handle jetstream.MessageHandler) (jetstream.ConsumeContext, error) {
	config.DeliverSubject, config.FlowControl, config.IdleHeartbeat = nats.NewInbox(), true, natsPatience
	consumer, err := j.js.CreatePushConsumer(ctx, storeName, config)
	if err != nil {
		return nil, err
	}
	return consumer.Consume(handle)
}

func (j *jetStreamHistory) pull(ctx context.Context, config jetstream.ConsumerConfig, handle jetstream.MessageHandler) (jetstream.ConsumeContext, error) {
	consumer, err := j.js.CreateConsumer(ctx, storeName, config)
	if err != nil {
		return nil, err
	}
	return consumer.Consume(handle, jetstream.PullMaxMessages(pullBatch))
}
