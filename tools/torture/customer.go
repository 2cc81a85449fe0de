package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
	core "github.com/zcomrt/zcom/internal/queue"
)

// A customer is a reader of what the vendors send.

const (
	mostFailures = 2  // Of a job. So one that has been retried becomes a dead letter if its reader dies.
	retainedLast = 12 // Quotes.
)

// Each of these matches every vendor's topic. sink always has one of the first two, and not as a lossy subscriber.
var patterns = [...]string{"md.>", "md.*.bid", "*.*.bid", "md.*.>"}

// furnishMarket makes the topic that retains, and gives the customers' queues their rules.
func furnishMarket(system *zcom.System, programs *[programQueues]*zcom.Program) error {
	topic, err := system.Topic(quotes.String())
	if err = errors.Join(err, programs[jobs].Close()); err != nil {
		return err
	}
	p, err := system.Open(jobs.String(), zcom.DeadLetter(sink.String(), mostFailures))
	if err != nil {
		return err
	}
	return errors.Join(p.Close(), programs[sink].Watch(p.Addr()), system.SetRetain(topic, retainedLast),
		programs[sink].SubscribePattern(patterns[0]), programs[follower].SubscribePattern(patterns[0], zcom.KeepLatest(1)))
}

// dismantleMarket deletes the vendors' topics and the customers' queues. That alone must free
// the histories, the patterns, the cursors and the watch.
func (s *supervisor) dismantleMarket(system *zcom.System) error {
	topics, err := system.Topics()
	for _, t := range topics {
		err = errors.Join(err, system.DeleteTopic(t.Name))
	}
	for _, q := range []queue{sink, follower, joiner} {
		p, openErr := system.Open(q.String())
		if openErr != nil {
			return errors.Join(err, openErr)
		}
		err = errors.Join(err, p.Delete())
	}
	for left := s.patience; left > 0 && err == nil; left -= lookEvery { // A sweep frees some of that.
		status, err := s.observer.Status()
		if err != nil || status.Pool.Buffers == 0 || len(status.Processes) > 1 {
			return err
		}
		time.Sleep(lookEvery)
	}
	return err
}

// retained returns the numbers of the quotes that a new subscriber would get, oldest first.
func (s *supervisor) retained() (ids []uint32, err error) {
	topic, err := s.observer.Lookup(quotes.address())
	if err != nil {
		return nil, err
	}
	err = s.observer.PubSub.Retained(topic, func(w *core.Waiting) error {
		id, intact := s.ledger.noise.identify(&zcom.Message{Data: w.Data})
		if ids = append(ids, id); !intact {
			s.report.add(corrupt, fmt.Sprintf("message %d is retained altered", id))
		}
		return nil
	})
	return ids, err
}

// shop is a customer's session, once its queue is open.
func (r *reader) shop() (err error) {
	switch r.queue {
	case jobs:
		r.note(manned, 0, 0)
	case joiner:
		err = r.join()
	}
	for n := r.some(2); n > 0 && err == nil; n-- {
		if err = r.resubscribe(); err == nil {
			err = r.receive()
		}
	}
	if err != nil || r.queue != joiner || r.oneIn(4) {
		return err
	}
	return r.insist(r.program.Delete)
}

// join subscribes to quotes, unless a predecessor has got as far as that. Then its stream must go on unbroken.
func (r *reader) join() error {
	return r.inTurn(func() error {
		if list, err := r.system.Subscriptions(r.program.Addr()); err != nil || len(list) > 0 {
			return err
		}
		r.note(rejoined, 0, 0)
		if r.oneIn(2) {
			return r.program.SubscribePattern("*.quotes.>")
		}
		return r.program.Subscribe(r.addrs[quotes])
	})
}

// resubscribe changes subscriptions in a way that must cost the queue no message, and repeat none.
func (r *reader) resubscribe() error {
	p, one := r.program, r.random.IntN(2)
	opts := [][]zcom.SubscribeOption{nil, {zcom.Lossy()}, {zcom.KeepLatest(r.some(5))}}[r.random.IntN(3)]
	if r.queue == follower {
		opts = []zcom.SubscribeOption{zcom.KeepLatest(r.some(5))}
	} else if r.queue != sink {
		return nil
	}
	err := r.insist([]func() error{
		func() error { return p.Subscribe(r.addrs[quotes], opts...) },
		func() error { return p.Unsubscribe(r.addrs[quotes]) },
		func() error { return p.SubscribePattern(patterns[2+one], opts...) },
		func() error { return p.UnsubscribePattern(patterns[2+one]) },
		func() error {
			if r.queue == sink {
				opts = nil
			}
			if err := p.SubscribePattern(patterns[one], opts...); err != nil {
				return err
			}
			return p.UnsubscribePattern(patterns[1-one])
		},
	}[r.random.IntN(5)])
	if errors.Is(err, zcom.ErrFull) { // It cannot wait for room, since its own backlog may be in the way.
		return nil
	}
	return err
}

// dawdle pauses, one time in n, for long enough that messages expire and the queue is swept.
func (r *reader) dawdle(n int) {
	if r.oneIn(n) {
		r.nap(30 * time.Millisecond)
	}
}

// inspectLabel enters any fault in what m has beside its data.
func (r *reader) inspectLabel(id uint32, m *zcom.Message) {
	key, dead := m.Header(keyHeader), m.Header(queueHeader) != ""
	intact := r.noise.labelIntact(id, m) && (key == "" || key == keyOf(id))
	if dead {
		intact = intact && m.Header(queueHeader) == jobs.String() && m.Header(reasonHeader) != "" && m.Failures() >= mostFailures
		r.deadLetters.Add(int64(oneIf(!m.Redelivered)))
	}
	if !intact {
		r.note(garbled, id, len(m.Data))
	}
	if deadline, expires := m.Deadline(); expires && deadline.Before(r.asked) {
		r.note(expired, id, int(r.asked.Sub(deadline).Microseconds()))
	}
}

// doJob retries the job in hand, or passes it on. Either way it must come to sink once, in the end.
func (r *reader) doJob(in *zcom.Receiver, id uint32, m *zcom.Message) error {
	if m.Failures() >= mostFailures {
		return fmt.Errorf("message %d has failed %d times, and is no dead letter", id, m.Failures())
	}
	if poison := id%3 == 0; poison || r.oneIn(4) {
		after := time.Duration(r.random.IntN(2)*r.some(12)) * time.Microsecond
		if err := r.call(func() error { return in.Retry(after) }); !errors.Is(err, zcom.ErrFull) {
			return err
		}
	}
	if r.oneIn(2) {
		return r.call(func() error { return in.Move(context.Background(), r.addrs[sink]) })
	}
	if err := errors.Join(r.tx.Put(r.addrs[sink], m.Data, r.noise.labelled(id, len(m.Data), 0)...), r.tx.Ack(in)); err != nil {
		return err
	}
	return r.call(func() error { return r.tx.Commit(context.Background()) })
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}
