package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// The fast paths skip an envelope that is like the last. These tests change it in mid-stream.

func TestEachMessageOfAStreamHasItsOwnEnvelope(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		awaitBarriers(t)
		w, topic, p := newTopic(t)
		q, alias, random := w.Open("", kind), w.Open("").Addr(), rand.New(rand.NewPCG(1, 2))
		rig.OK(t, q.Subscribe(topic))
		kinds := []struct {
			from, to zcom.Addr
			tags     uint16
			opts     []zcom.SendOption
		}{
			{p.Addr(), zcom.Addr{}, 0, nil},
			{p.Addr(), zcom.Addr{}, 1, []zcom.SendOption{zcom.Tags(1, 0)}},
			{p.Addr(), zcom.Addr{}, 2, []zcom.SendOption{zcom.Tags(2, 0), zcom.Respond(zcom.OnFailure)}},
			{alias, zcom.Addr{}, 0, []zcom.SendOption{zcom.From(alias)}},
			{p.Addr(), topic, 0, nil},
			{p.Addr(), topic, 3, []zcom.SendOption{zcom.Tags(3, 0)}},
		}
		r, into := w.Receiver(q), new(zcom.Message)
		reads := []func() (*zcom.Message, error){
			func() (*zcom.Message, error) { return r.Next(w.Ctx) },
			r.TryNext,
			func() (*zcom.Message, error) { rig.OK(t, r.Ack()); return q.Read(w.Ctx) },
			func() (*zcom.Message, error) { rig.OK(t, r.Ack()); return into, q.ReadInto(w.Ctx, into) },
			func() (*zcom.Message, error) { rig.OK(t, r.Ack()); rig.OK(t, failure(q.TryPeek())); return r.TryNext() },
		}
		for round := range 60 {
			var sent []int
			for len(sent) < warmUp {
				i := random.IntN(len(kinds))
				k, to := kinds[i], q.Addr()
				if k.to == topic {
					to = topic
				}
				s := w.Sender(p, to, k.opts...)
				for range 1 + random.IntN([]int{3, 3, 400}[round%3]) {
					if round%2 == 0 {
						rig.OK(t, p.Send(w.Ctx, to, short(len(sent)), k.opts...))
					} else {
						rig.OK(t, s.Send(w.Ctx, short(len(sent))))
					}
					sent = append(sent, i)
				}
				rig.OK(t, s.Close())
			}
			read := reads[0] // Some rounds use only this, which earns the Receiver its bias.
			for n, i := range sent {
				if round%5 < 3 && random.IntN(4) == 0 || n > 600 && random.IntN(4) == 0 {
					read = reads[random.IntN(len(reads))]
				}
				m, k := must(read())(t), kinds[i]
				if string(m.Data) != string(short(n)) || m.From != k.from || m.To() != k.to || m.Tags != [2]uint16{k.tags} || m.Redelivered {
					t.Fatalf("round %d: message %d is %+v, want one of kind %d", round, n, *m, i)
				}
			}
		}
	})
}

func TestCallsAmongPlainMessagesAreAnsweredAsCalls(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		awaitBarriers(t)
		w := rig.New(t)
		client, server := w.Open(""), w.Open("", kind)
		r := w.Receiver(server)
		keepDoing(t, func(ctx context.Context) error {
			m, err := r.Next(ctx)
			if err == nil {
				err = server.Reply(ctx, m, m.Data)
			}
			return err
		})
		for n := range 2 * warmUp {
			text := fmt.Sprint(n)
			if n%7 < 4 {
				rig.OK(t, call(w.Ctx, client, server.Addr(), text, text))
			} else {
				w.Send(client, server.Addr(), text)
				w.Read(client, text)
			}
		}
		w.Drain(client)
	})
}

func TestOnlyTheRedeliveredMessageOfAStreamIsMarked(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		f := newFeed(t, 0)
		l := f.listen(kind)
		f.warm().send(100)
		for range 10 {
			f.Next(l.r, string(short(l.next)))
			rig.OK(t, l.r.Close())
			l.r = f.Receiver(l.Program)
			rig.Equal(t, "Redelivered", f.Next(l.r, string(short(l.next))).Redelivered, true)
			l.next++
			f.hear(l, l.next+5)
		}
	})
}

func TestSharedReaderInMidStreamTakesOverAnothersMessage(t *testing.T) {
	f := newFeed(t, 0)
	l := f.listen(zcom.Shared())
	other := f.Receiver(l.Program)
	rig.OK(t, f.warm().p.Send(f.Ctx, l.Addr(), []byte("left"), zcom.Tags(1, 1)))
	f.Next(other, "left")
	f.send(20)
	f.hear(l, f.sent-10)
	rig.OK(t, other.Close())
	m := f.Next(l.r, "left")
	same(t, "the envelope", []any{m.Redelivered, m.Tags, m.To()}, []any{true, []int{1, 1}, zcom.Addr{}})
	f.catchUp()
}

// A loopback terminal's input has no session, so it takes the fast path, which keeps no record of the message in hand.
func TestMultiplexerTellsApartEachOfARowOfInputs(t *testing.T) {
	awaitBarriers(t)
	s := &site{t: t, World: rig.New(t, "Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0", "Port 0:1", "Terminal-Definition",
		"Pterm 0:0 LOOP.TERM 0 0", `Lterm 1 LOOP.TERM 61 1000 0 0 0 0 "Left a"`,
		"Pterm 0:1 LOOP.TERM 0 0", `Lterm 2 LOOP.TERM 61 1000 0 0 0 0 "Right a"`)}
	s.serve()
	terminals, in, out, sender := []zcom.Addr{s.Lookup("1"), s.Lookup("2")}, s.Open("MUX"), s.Open("MUX.OUT"), s.Open("")
	readers := []*zcom.Program{s.subscriber(terminals[0]), s.subscriber(terminals[1])}
	run := func(ctx context.Context) error { return byLetter.Run(ctx, in, out, terminals...) }
	stop := s.background(run)
	s.awaitMultiplexer(terminals[1])
	stop()

	// The two groups use the same address, so only the envelope tells their inputs apart.
	for n := range warmUp {
		rig.OK(t, sender.Send(s.Ctx, terminals[n/3%2], fmt.Append(nil, "a:", n), zcom.Direct(), byWaiting))
	}
	s.until("the inputs are queued", func() bool { return s.Stat(in.Addr()).Queued >= warmUp })
	s.background(run)
	for n := range warmUp {
		s.input(readers[n/3%2], terminals[n/3%2], fmt.Sprint(n))
	}
}

func TestGoroutinesTakeTurnsWithAProgramsFastPaths(t *testing.T) {
	const goroutines, count = 3, 4 * warmUp
	awaitBarriers(t)
	w, topic, p := newTopic(t)
	left, right := subscriber(t, w, topic), subscriber(t, w, topic)
	var tasks []*rig.Task
	for g := range goroutines {
		s, tx := w.Sender(p, topic), p.Begin()
		tasks = append(tasks, rig.Go(t, func() (err error) {
			for n := 0; n < count && err == nil; n++ {
				switch data := []byte{byte(g), byte(n), byte(n >> 8)}; g {
				case 0:
					err = s.Send(w.Ctx, data)
				case 1:
					err = p.Publish(w.Ctx, topic, data)
				default:
					err = errors.Join(tx.Put(left.Addr(), data), tx.Put(right.Addr(), data), tx.Commit(w.Ctx))
				}
			}
			return err
		}))
	}
	for _, q := range []*zcom.Program{left, right} {
		var turn sync.Mutex // It keeps the order of the reads, but the Program's own lock still changes hands.
		var next [goroutines]int
		for range goroutines {
			tasks = append(tasks, rig.Go(t, func() (err error) {
				for i, m := 0, new(zcom.Message); i < count && err == nil; i++ {
					turn.Lock()
					if err = q.ReadInto(w.Ctx, m); err == nil {
						g, n := m.Data[0], int(m.Data[1])|int(m.Data[2])<<8
						if next[g]++; n != next[g]-1 {
							err = fmt.Errorf("goroutine %d's message %d came in place of %d", g, n, next[g]-1)
						}
					}
					turn.Unlock()
				}
				return err
			}))
		}
	}
	waitAll(t, tasks)
	w.Drain(left)
	w.Drain(right)
}

func TestBacklogOfATaggedSenderFitsInItsPoolAgain(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 1M")
	q, sent := w.Open("Q"), 0
	for s := w.Sender(q, q.Addr(), zcom.Tags(1, 2)); s.TrySend(nil) == nil; {
		sent++
	}
	w = restore(t, save(t, w), 0)
	q = w.Open("Q")
	for range sent {
		rig.Equal(t, "Tags", must(q.TryRead())(t).Tags, [2]uint16{1, 2})
	}
}

func TestRestoreKeepsEachEnvelopeOfAQueue(t *testing.T) {
	w := rig.New(t)
	q, tags := w.Open("Q"), []uint16{1, 1, 0, 2, 1, 0, 0, 1}
	for _, tag := range tags {
		rig.OK(t, q.Send(w.Ctx, q.Addr(), nil, zcom.Tags(tag, 0)))
	}
	q = restore(t, save(t, w), 0).Open("Q")
	for _, tag := range tags {
		rig.Equal(t, "the tag", must(q.TryRead())(t).Tags[0], tag)
	}
}
