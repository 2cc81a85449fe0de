package side

import (
	"errors"
	"sync"
	"time"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// syncBound is how long a message may wait for its sync, where it is kept Within.
const syncBound = 10 * time.Millisecond

// MostPayload bounds the bytes that a Writer sends in the measured time, which ends early if it
// reaches them. The warm-up has a quarter as many.
const MostPayload = 1 << 30

// storeName is the name of the archive, and the name and the subject of JetStream's stream.
const storeName = "STORED"

// A sendFunc writes a message and hands it to a store. It belongs to one goroutine.
type sendFunc func(payload.Stamp) error

// A store is where a Writer puts messages: zcom, JetStream or a plain file.
type store interface {
	connect() error
	sender() (sendFunc, error)
	// flush waits until all that has been sent is as safe as this store makes it.
	flush() error
	// stored returns how many messages the store has, or 0 if another process counts them.
	stored() (uint64, error)
	Close() error
}

// A writer sends to a store from one goroutine for each of the Senders.
type writer struct {
	store
	spec    Spec
	streams []*stream
}

// A stream is one goroutine's messages.
type stream struct {
	send sendFunc
	next payload.Stamp
}

func openWriter(spec Spec) (actor, error) {
	w := &writer{spec: spec}
	var err error
	switch spec.Transport {
	case JetStream:
		w.store = &jetStreamStore{jetStreamLink{spec: spec}}
	case Append, Overwrite, Recycle:
		w.store = &fileStore{spec: spec}
	default:
		w.store, err = openZcomStore(spec)
	}
	return w, err
}

func (wr *writer) connect() error {
	if err := wr.store.connect(); err != nil {
		return err
	}
	for i := range wr.spec.Senders {
		send, err := wr.sender()
		if err != nil {
			return err
		}
		wr.streams = append(wr.streams, &stream{send, payload.First(i)})
	}
	if wr.spec.History > 0 && wr.spec.Keeping == Archived { // It must be whole before the Replayer starts.
		return wr.writeHistory()
	}
	return nil
}

// play starts to measure with nothing left to flush, and stops when there is again nothing.
func (wr *writer) play(w *window) (Result, error) {
	if wr.spec.History > 0 {
		var err error
		if wr.spec.Keeping != Archived {
			err = wr.writeHistory()
		}
		return Result{Sent: wr.sent()}, err
	}
	if err := wr.sendFor(w.from-w.start, MostPayload/4); err != nil {
		return Result{}, err
	}
	w.begin(wr.sent())
	if err := wr.sendFor(w.until-w.from, MostPayload); err != nil {
		return Result{}, err
	}
	w.end(wr.sent())
	if err := wr.finish(); err != nil {
		return Result{}, err
	}
	stored, err := wr.stored()
	return w.result(wr.sent(), stored), err
}

// sendFor sends on every stream for a time in ns, or up to a number of bytes in all, and then flushes.
func (wr *writer) sendFor(nanos int64, bytes int) error {
	batch := stride // Messages between two looks at the clock.
	if wr.spec.Keeping == Synced {
		batch = 1
	}
	until, batches := Now()+nanos, bytes/(wr.spec.Size*batch*len(wr.streams))
	return wr.onEach(func(s *stream) error {
		for range batches {
			if err := s.sendSome(batch); err != nil || Now() >= until {
				return err
			}
		}
		return nil
	})
}

// writeHistory sends the whole History, of which the last message says so.
func (wr *writer) writeHistory() error {
	if err := wr.streams[0].sendSome(wr.spec.History - 1); err != nil {
		return err
	}
	return wr.finish()
}

// finish sends each stream's last message.
func (wr *writer) finish() error {
	return wr.onEach(func(s *stream) error {
		s.next |= payload.Last
		return s.sendSome(1)
	})
}

// onEach calls do for all streams at once, and then flushes.
func (wr *writer) onEach(do func(*stream) error) error {
	errs := make([]error, len(wr.streams))
	var all sync.WaitGroup
	for i, s := range wr.streams {
		all.Go(func() { errs[i] = do(s) })
	}
	all.Wait()
	if err := errors.Join(errs...); err != nil {
		return err
	}
	return wr.flush()
}

func (wr *writer) sent() (n uint64) {
	for _, s := range wr.streams {
		n += s.next.Seq() - 1
	}
	return n
}

func (s *stream) sendSome(n int) error {
	for end := s.next + payload.Stamp(n); s.next < end; s.next++ {
		if err := s.send(s.next); err != nil {
			return err
		}
	}
	return nil
}
