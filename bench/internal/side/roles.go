package side

import (
	"fmt"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// stride is the number of messages between two looks at the clock, where none is timed.
const stride = 256

// ping times each round trip, from before the message is written until the
// answer has been read. Its bookkeeping lies outside that interval.
func ping(spec Spec, l link, w *window) (Result, error) {
	times := newTally()
	w.begin(0)
	for s := payload.First(0); ; s++ {
		if spec.Interval > 0 {
			spinUntil(Now() + int64(spec.Interval))
		}
		before := Now()
		if err := l.send(s); err != nil {
			return Result{}, err
		}
		answer, err := l.receive()
		after := Now()
		switch {
		case err != nil:
			return Result{}, err
		case answer != s:
			return Result{}, fmt.Errorf("wrong delivery: message %d was answered with %d", s.Seq(), answer.Seq())
		case after >= w.from:
			times.add(after - before)
		}
		if s&payload.Last != 0 {
			r := w.result(s.Seq(), s.Seq())
			r.Clock, r.Latency = clockCost(), times.counts()
			return r, nil
		}
		if w.pass(after, s.Seq()); w.closed {
			s |= payload.Last
		}
	}
}

func echo(l link, w *window) (Result, error) {
	var ledger payload.Ledger
	w.begin(0)
	for n := uint64(1); ; n++ {
		s, err := l.receive()
		if err != nil {
			return Result{}, err
		}
		if !ledger.Accept(s) {
			return Result{}, ledger.Refusal(s)
		}
		if err := l.send(s); err != nil {
			return Result{}, err
		}
		if s&payload.Last != 0 {
			return w.result(n, n), nil
		}
		if n%stride == 0 && !w.opened {
			w.pass(Now(), n)
		}
	}
}

func source(spec Spec, l link, w *window) (Result, error) {
	s := payload.First(spec.Index)
	for w.begin(0); !w.closed; w.pass(Now(), s.Seq()-1) {
		for end := s + stride; s < end; s++ {
			if err := l.send(s); err != nil {
				return Result{}, err
			}
		}
	}
	return w.result(s.Seq()*uint64(max(spec.Subscribers, 1)), 0), l.send(s | payload.Last)
}

// sink reads until every sender has finished, and counts what came in the window.
func sink(spec Spec, l link, w *window) (Result, error) {
	var ledger payload.Ledger
	before, shares := make([]uint64, spec.Senders), make([]uint64, spec.Senders)
	mask := uint64(stride - 1)
	if spec.Limit > 0 { // A stride could outlast the window.
		mask = 0
	}
	w.begin(0)
	for n, sending := uint64(1), spec.Senders; sending > 0; n++ {
		s, err := l.receive()
		if err != nil {
			return Result{}, err
		}
		if !ledger.Accept(s) {
			return Result{}, ledger.Refusal(s)
		}
		if s&payload.Last != 0 {
			sending--
		} else if n&mask != 0 {
			continue
		}
		if !w.closed {
			if w.pass(Now(), n) {
				copy(before, ledger[:])
			} else if w.closed {
				copy(shares, ledger[:])
			}
		}
	}
	r := w.result(0, ledger.Total())
	for i := range shares {
		shares[i] -= before[i]
	}
	r.Shares = shares
	return r, nil
}

// due returns when a message should be sent under a fixed load. Both sides work
// it out, so a sender that is held up cannot hide the delay.
func due(spec Spec, w *window, s payload.Stamp) int64 {
	return w.start + int64(s.Seq())*int64(spec.Interval)
}

func pacedSource(spec Spec, l link, w *window) (Result, error) {
	for s := payload.First(0); ; s++ {
		at := due(spec, w, s)
		spinUntil(at)
		if at >= w.until {
			return Result{Sent: s.Seq()}, l.send(s | payload.Last)
		}
		if err := l.send(s); err != nil {
			return Result{}, err
		}
	}
}

func pacedSink(spec Spec, l link, w *window) (Result, error) {
	var ledger payload.Ledger
	times := newTally()
	for {
		s, err := l.receive()
		now := Now()
		if err != nil {
			return Result{}, err
		}
		if !ledger.Accept(s) {
			return Result{}, ledger.Refusal(s)
		}
		if at := due(spec, w, s); at >= w.from {
			times.add(now - at)
		}
		if s&payload.Last != 0 {
			return Result{Received: ledger.Total(), Latency: times.counts()}, nil
		}
	}
}
