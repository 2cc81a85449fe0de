package side

import (
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

// openCrowd returns the actor of a process in a case that has a crowd of workers or senders.
func openCrowd(spec Spec) (actor, error) {
	l, err := attachZcom(spec)
	if err != nil {
		return nil, err
	}
	switch spec.Role {
	case Ping:
		return &client{callLink{zcomLink: l}}, nil
	case Worker:
		return &worker{l}, nil
	case Source:
		return &contender{zcomLink: l, done: make(chan Result)}, nil
	case Sink:
		return &limitedSink{l}, nil
	case Holder:
		return &holder{l}, nil
	}
	return &gatherer{l}, nil
}

// warmCalls is how many calls each worker serves while the processes connect. A worker
// then stops reading until it plays, so each gets that many whichever of them zcom prefers.
const warmCalls = 4

// A client plays Ping to the workers.
type client struct{ callLink }

// repeat makes n calls that are not timed.
func (c *client) repeat(n int, s payload.Stamp) (err error) {
	for ; n > 0 && err == nil; n-- {
		err = c.send(s)
	}
	return err
}

func (c *client) connect() error {
	if err := c.findPeer(); err != nil {
		return err
	}
	return c.repeat(warmCalls*c.spec.Workers, payload.First(0))
}

// play counts only the calls, as the workers do, so that a call that was served twice shows.
func (c *client) play(w *window) (Result, error) {
	r, err := ping(c.spec, c, w)
	if err != nil {
		return r, err
	}
	others := c.spec.Workers - 1 // Ping's last call has stopped one worker.
	r.Sent, r.Received = r.Sent+uint64(others), 0
	return r, c.repeat(others, payload.Last)
}

// A worker answers calls from a shared queue, until it gets one that is marked as the last.
type worker struct{ zcomLink }

func (k *worker) answer() (payload.Stamp, error) {
	m, err := k.program.Read(k.ctx)
	if err != nil {
		return 0, err
	}
	s, err := k.read(m.Data)
	if err != nil {
		return 0, err
	}
	return s, k.program.Reply(k.ctx, m, k.write(s))
}

func (k *worker) connect() (err error) {
	for n := 0; n < warmCalls && err == nil; n++ {
		_, err = k.answer()
	}
	return err
}

func (k *worker) play(*window) (Result, error) {
	for n := uint64(1); ; n++ {
		if s, err := k.answer(); err != nil || s&payload.Last != 0 {
			return Result{Received: n}, err
		}
	}
}

// A contender is a Source to a queue with a limit. It sends from the moment
// that it connects, so all contenders are sending before the warm-up starts.
type contender struct {
	zcomLink
	until atomic.Int64 // When to send the last message.
	done  chan Result
}

func (c *contender) connect() error {
	if err := c.zcomLink.connect(); err != nil {
		return err
	}
	c.until.Store(math.MaxInt64)
	go func() {
		s := payload.First(c.spec.Index)
		for ; Now() < c.until.Load(); s++ {
			exitOn(c.send(s))
		}
		exitOn(c.send(s | payload.Last))
		c.done <- Result{Sent: s.Seq()}
	}()
	return nil
}

func (c *contender) play(w *window) (Result, error) {
	c.until.Store(w.until)
	return <-c.done, nil
}

// A limitedSink lifts its queue's limit when the window closes, so that the
// contenders finish promptly however slowly they were being served.
type limitedSink struct{ zcomLink }

func (l *limitedSink) play(w *window) (Result, error) {
	time.AfterFunc(time.Duration(w.until-Now()), func() { exitOn(l.program.SetLimit(math.MaxInt32)) })
	return sink(l.spec, &l.zcomLink, w)
}

// A holder keeps its queue open and full, so that the Waiters who send to it stay blocked.
type holder struct{ zcomLink }

func (*holder) connect() error { return nil }

func (*holder) play(*window) (Result, error) { return Result{}, nil }

// A gatherer sends one message by each of many new Senders, and then reads them all.
type gatherer struct{ zcomLink }

func (*gatherer) connect() error { return nil }

// play makes rounds until the window closes, and returns their medians.
func (g *gatherer) play(w *window) (Result, error) {
	sending, reading := newTally(), newTally()
	for more := true; more; more = Now() < w.until {
		s, r, err := g.round()
		if err != nil {
			return Result{}, err
		}
		sending.add(s)
		reading.add(r)
	}
	return Result{Sending: sending.ValueAtQuantile(50), Reading: reading.ValueAtQuantile(50)}, nil
}

// round uses two new programs, so that it inherits no lanes from the round before.
func (g *gatherer) round() (sending, reading int64, err error) {
	var ends [2]*zcom.Program
	for i := range ends {
		if ends[i], err = g.system.Open(""); err != nil {
			return 0, 0, err
		}
		defer func() { err = errors.Join(err, ends[i].Close()) }()
	}
	l := programLink{g.zcomLink}
	l.program = ends[1]
	var ledger payload.Ledger

	start := Now()
	for i := range g.spec.Senders {
		if g.sender, err = ends[0].Sender(ends[1].Addr()); err != nil {
			return 0, 0, err
		}
		if err := g.send(payload.First(i)); err != nil {
			return 0, 0, err
		}
	}
	sent := Now()
	for range g.spec.Senders {
		s, err := l.receive()
		if err != nil {
			return 0, 0, err
		}
		if !ledger.Accept(s) {
			return 0, 0, ledger.Refusal(s)
		}
	}
	return sent - start, Now() - sent, nil
}
