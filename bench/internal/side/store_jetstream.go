package side

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// A jetStreamStore publishes to a stream in the file store, which has no consumer meanwhile.
type jetStreamStore struct{ jetStreamLink }

func (j *jetStreamStore) connect() error {
	if err := j.dial(); err != nil {
		return err
	}
	config := jetstream.StreamConfig{Name: storeName, Storage: jetstream.FileStorage}
	if j.spec.Buffered {
		config.PersistMode = jetstream.AsyncPersistMode
	}
	_, err := j.js.CreateStream(context.Background(), config)
	return err
}

func (j *jetStreamStore) sender() (sendFunc, error) {
	own := newCodec(j.spec)
	if j.spec.Keeping != Synced {
		return func(s payload.Stamp) error { return j.publishAsync(storeName, own.write(s)) }, nil
	}
	return func(s payload.Stamp) error {
		_, err := j.js.Publish(context.Background(), storeName, own.write(s))
		return err
	}, nil
}

// flush waits for the acknowledgements. Unless the server syncs always, they do not mean that anything is on disk.
func (j *jetStreamStore) flush() error {
	<-j.js.PublishAsyncComplete()
	return nil
}

func (j *jetStreamStore) stored() (uint64, error) {
	stream, err := j.js.Stream(context.Background(), storeName)
	if err != nil {
		return 0, err
	}
	return stream.CachedInfo().State.Msgs, nil
}
