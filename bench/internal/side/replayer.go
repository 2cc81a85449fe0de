package side

import (
	"fmt"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// A history is what a Writer has left in an archive, or in JetStream's file store.
type history interface {
	// replay makes a new reader, checks every message from the first to the last, and returns their number.
	replay() (uint64, error)
	Close() error
}

// A replayer reads a whole history again and again.
type replayer struct {
	history
	once bool
}

func openReplayer(spec Spec) (actor, error) {
	if spec.Transport == JetStream {
		return &replayer{&jetStreamHistory{jetStreamLink{codec: newCodec(spec), spec: spec}}, spec.Once}, nil
	}
	l, err := attachZcom(spec)
	return &replayer{&archiveStore{zcomStore{l}}, spec.Once}, err
}

func (*replayer) connect() error { return nil }

// play warms up with one replay, and then times whole replays.
func (r *replayer) play(w *window) (Result, error) {
	length, err := r.replay()
	if err != nil || r.once {
		return Result{Received: length}, err
	}
	var total uint64
	w.begin(0)
	for until := Now() + w.until - w.from; total == 0 || Now() < until; total += length {
		if n, err := r.replay(); err != nil {
			return Result{}, err
		} else if n != length {
			return Result{}, fmt.Errorf("wrong delivery: one replay had %d messages and another %d", length, n)
		}
	}
	w.end(total)
	return w.result(0, length), nil
}

// A historyCheck checks the bytes and the order of one sender's messages.
type historyCheck struct {
	codec
	count uint64
	ended bool // The last message has come.
}

func (c *historyCheck) add(data []byte) error {
	s, err := c.read(data)
	if err != nil {
		return err
	}
	if c.count++; s.Seq() != c.count {
		return fmt.Errorf("wrong delivery: message %d came when %d was due", s.Seq(), c.count)
	}
	c.ended = s&payload.Last != 0
	return nil
}
