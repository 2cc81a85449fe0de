package hosttest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A racer is one attachment with one of everything open.
type racer struct {
	ctx      context.Context
	sys      *zcom.System
	p        *zcom.Program
	s        *zcom.Sender
	r        *zcom.Receiver
	sink     zcom.Addr // Nobody reads it during the race.
	echo     zcom.Addr
	topic    zcom.Addr    // Sink subscribes to it,
	till     zcom.Addr    // and to this multiplexed terminal.
	desk     zcom.Addr    // A terminal with a connection of its own.
	accepted atomic.Int64 // Messages queued at sink.
	outputs  int          // Calls of mayOutput.
}

func (x *racer) count(err error) error {
	if err == nil {
		x.accepted.Add(1)
	}
	return err
}

func (x *racer) data() []byte { return rig.Numbered(int(x.accepted.Load())) }

// feed gives the Program something to read.
func (x *racer) feed() error {
	err := x.p.Send(x.ctx, x.p.Addr(), x.data())
	if errors.Is(err, zcom.ErrStale) { // Delete ends the queue first, and then the Program.
		return zcom.ErrClosed
	}
	return err
}

func failure[T any](_ T, err error) error { return err }

// calls and terminalCalls have every call of the API, each in a form that can be repeated.
var calls = map[string]func(x *racer) error{
	"Open": func(x *racer) error {
		p, err := x.sys.Open("")
		if err != nil {
			return err
		}
		return p.Delete()
	},
	"Lookup": func(x *racer) error { return failure(x.sys.Lookup(x.ctx, "SINK")) },
	"Stat":   func(x *racer) error { return cmp.Or(failure(x.sys.Stat(x.sink)), failure(x.p.Stat())) },
	"Send":   func(x *racer) error { return x.count(x.p.Send(x.ctx, x.sink, x.data())) },
	"TrySend": func(x *racer) error {
		return x.count(x.p.TrySend(x.sink, x.data(), zcom.Respond(zcom.OnFailure)))
	},
	"Reply":     func(x *racer) error { return x.count(x.p.Reply(x.ctx, &zcom.Message{From: x.sink}, x.data())) },
	"Call":      func(x *racer) error { return failure(x.p.Call(x.ctx, x.echo, x.data())) },
	"ByWaiting": func(x *racer) error { return x.p.Send(x.ctx, x.echo, nil, zcom.Respond(zcom.ByWaiting)) },
	"Read":      func(x *racer) error { return cmp.Or(x.feed(), failure(x.p.Read(x.ctx))) },
	"TryRead":   func(x *racer) error { return cmp.Or(x.feed(), failure(x.p.TryRead())) },
	"Peek":      func(x *racer) error { return cmp.Or(x.feed(), failure(x.p.Peek(x.ctx)), failure(x.p.TryPeek())) },
	"Move":      func(x *racer) error { return cmp.Or(x.feed(), x.count(x.p.Move(x.ctx, x.sink))) },
	"Select":    func(x *racer) error { return cmp.Or(x.feed(), failure(zcom.Select(x.ctx, x.p))) },
	"Fd":        func(x *racer) error { return cmp.Or(failure(x.p.Fd()), x.feed(), failure(x.p.TryRead())) },
	"SetLimit":  func(x *racer) error { return x.p.SetLimit(50) },
	"SetTimer":  func(x *racer) error { return cmp.Or(x.p.SetTimer(time.Millisecond), failure(x.p.Read(x.ctx))) },
	"Map":       func(x *racer) error { return cmp.Or(x.p.Map(x.echo), x.p.Unmap()) },
	"Sender": func(x *racer) error {
		s, err := x.p.Sender(x.sink)
		if err != nil {
			return err
		}
		return cmp.Or(x.count(s.TrySend(x.data())), s.Close())
	},
	"Sender.Send": func(x *racer) error { return x.count(x.s.Send(x.ctx, nil)) },
	"Commit": func(x *racer) error {
		data := x.data()
		loan, err := x.s.Loan(x.ctx, len(data))
		if err != nil {
			return err
		}
		return x.count(x.s.Commit(copy(loan, data)))
	},
	"Abort": func(x *racer) error {
		defer x.s.Abort()
		return failure(x.s.Loan(x.ctx, 1000))
	},
	"Receiver": func(x *racer) (err error) {
		if err = x.r.Close(); err == nil {
			var r *zcom.Receiver
			if r, err = x.p.Receiver(); err == nil {
				err = r.Close()
			}
		}
		return err
	},
	"Next":    func(x *racer) error { return cmp.Or(x.feed(), failure(x.r.Next(x.ctx))) },
	"TryNext": func(x *racer) error { return cmp.Or(x.feed(), failure(x.r.TryNext()), x.r.Ack()) },
	"Receiver.Move": func(x *racer) error {
		return cmp.Or(x.feed(), failure(x.r.Next(x.ctx)), x.count(x.r.Move(x.ctx, x.sink)))
	},
	"Watch": func(x *racer) error { return closedIfStale(cmp.Or(x.p.Watch(x.echo), x.p.Unwatch(x.echo))) },
	"SubscribePattern": func(x *racer) error {
		return closedIfStale(cmp.Or(x.p.SubscribePattern("*", zcom.KeepLatest(1)), failure(x.sys.Subscriptions(x.sink)), x.p.UnsubscribePattern("*")))
	},
	"Withdraw": func(x *racer) error {
		tx := x.p.Begin()
		defer tx.Rollback()
		if err := cmp.Or(tx.PutAfter(time.Hour, x.sink, nil, zcom.Key("k")), tx.Commit(x.ctx)); err != nil {
			return err
		}
		return cmp.Or(failure(tx.Withdraw(x.sink, "k")), tx.Commit(x.ctx))
	},
	"Retry beside Purge": func(x *racer) error { // A purge waits for the reader's lock, which a retry holds while it commits.
		purged := make(chan error)
		go func() { purged <- failure(x.sys.Purge(x.p.Addr())) }()
		err := cmp.Or(x.feed(), failure(x.r.TryNext()))
		if err == nil {
			err = x.r.Retry(time.Microsecond)
		} else if errors.Is(err, zcom.ErrEmpty) {
			err = nil
		}
		return closedIfStale(cmp.Or(<-purged, err))
	},
}

// Each closer ends with the attachment closed, which every call has to notice.
var closers = []func(x *racer) error{
	func(x *racer) error { return x.sys.Close() },
	func(x *racer) error { return errors.Join(x.p.Close(), x.sys.Close()) },
	func(x *racer) error { return errors.Join(x.p.Delete(), x.sys.Close()) },
	func(x *racer) error { return errors.Join(x.s.Close(), x.r.Close(), x.sys.Close()) },
	func(x *racer) error {
		other := make(chan error)
		go func() { other <- errors.Join(x.p.Close(), x.sys.Close()) }()
		return errors.Join(x.sys.Close(), <-other)
	},
}

func TestCloseRacesEveryCall(t *testing.T) {
	all := maps.Clone(calls)
	maps.Copy(all, terminalCalls)
	for name, call := range all {
		t.Run(name, func(t *testing.T) {
			w := rig.New(t, "Buffer-Pool 16M", racersTerminals)
			sink, till := w.Open("SINK"), w.Lookup("2")
			topic, err := w.Sys.Topic("NEWS")
			rig.OK(t, errors.Join(err, sink.Subscribe(topic), sink.Subscribe(till)))
			w.Puppet("ECHO").Do("echo")
			for round := range effort.Scale(3, 1) * len(closers) {
				x := &racer{ctx: w.Ctx, sys: w.Attach(), sink: sink.Addr(), echo: w.Lookup("ECHO"), topic: topic, till: till, desk: w.Lookup("1")}
				var opts []zcom.OpenOption
				if round%2 == 1 {
					opts = append(opts, zcom.Shared())
				}
				x.p, err = x.sys.Open("", opts...)
				rig.OK(t, err)
				x.s, x.r = w.Sender(x.p, x.sink), w.Receiver(x.p)

				// The longest run-up lets a Sender or Receiver get onto its unlocked path.
				runUp, ready := []int{0, 5, 300}[round%3], make(chan struct{})
				if name == "SetTimer" {
					runUp = min(runUp, 2)
				}
				task := rig.Go(t, func() (err error) {
					var once sync.Once
					defer once.Do(func() { close(ready) })
					for n := 0; err == nil || errors.Is(err, zcom.ErrFull); n++ {
						if n == runUp {
							once.Do(func() { close(ready) })
						}
						err = call(x)
					}
					return err
				})
				<-ready
				rig.OK(t, closers[round%len(closers)](x))
				if err := task.Wait(); !errors.Is(err, zcom.ErrClosed) {
					t.Fatalf("round %d: error = %v, want ErrClosed", round, err)
				}
				arrived := int64(0)
				for ; failure(sink.TryRead()) == nil; arrived++ {
				}
				rig.Equal(t, fmt.Sprint("messages that arrived in round ", round), arrived, x.accepted.Load())
			}
		})
	}
}
