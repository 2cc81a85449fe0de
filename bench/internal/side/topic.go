package side

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

func subscriberName(index int) string { return fmt.Sprint("SUBSCRIBER-", index) }

func (l *zcomLink) topic(end, index int) (zcom.Addr, error) {
	return l.system.Topic(fmt.Sprint(queueNames[end], ".", index))
}

// topicsTo returns the topics by which messages reach an end.
func (l *zcomLink) topicsTo(end int) (topics []zcom.Addr, err error) {
	topics = make([]zcom.Addr, l.spec.Topics)
	for i := range topics {
		if topics[i], err = l.topic(end, i); err != nil {
			return nil, err
		}
	}
	return topics, nil
}

func (l *zcomLink) subscribe() error {
	topics, err := l.topicsTo(l.spec.End())
	for _, topic := range topics {
		if l.spec.Retain != 0 {
			err = errors.Join(err, l.system.SetRetain(topic, l.spec.Retain))
		}
		if !l.spec.Pattern {
			err = errors.Join(err, l.program.Subscribe(topic))
		}
	}
	if l.spec.Pattern {
		err = errors.Join(err, l.program.SubscribePattern(queueNames[l.spec.End()]+".*"))
	}
	return err
}

// A lender times its own Loan and Commit to a topic. After each it waits, untimed, for a
// receipt from every borrower, so that no loan has to wait for room.
type lender struct{ loanLink }

func (l *lender) play(w *window) (Result, error) {
	times := newTally()
	w.begin(0)
	for s := payload.First(0); ; s++ {
		before := Now()
		if err := l.send(s); err != nil {
			return Result{}, err
		}
		after := Now()
		if after >= w.from {
			times.add(after - before)
		}
		for range l.spec.Subscribers {
			if _, err := l.receiver.Next(l.ctx); err != nil {
				return Result{}, err
			}
		}
		if s&payload.Last != 0 {
			r := w.result(s.Seq()*uint64(l.spec.Subscribers), 0)
			r.Clock, r.Latency = clockCost(), times.counts()
			return r, nil
		}
		if w.pass(after, s.Seq()); w.closed {
			s |= payload.Last
		}
	}
}

// A borrower is the link of a lender's subscriber. It polls and yields its CPU, but never
// sleeps: waking it would cost the lender far more than the loan.
type borrower struct{ zcomLink }

func (b *borrower) connect() error {
	lender, err := b.system.Lookup(b.ctx, b.spec.Queue())
	if err != nil {
		return err
	}
	if b.sender, err = b.program.Sender(lender); err != nil {
		return err
	}
	b.receiver, err = b.program.Receiver()
	return err
}

func (b *borrower) receive() (payload.Stamp, error) {
	m, err := b.receiver.TryNext()
	for ; errors.Is(err, zcom.ErrEmpty); m, err = b.receiver.TryNext() {
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // It cannot fail.
	}
	if err != nil {
		return 0, err
	}
	s, err := b.read(m.Data)
	if err == nil {
		err = b.receiver.Ack()
	}
	if err == nil {
		err = b.sender.Send(b.ctx, b.buffer[:8])
	}
	return s, err
}
