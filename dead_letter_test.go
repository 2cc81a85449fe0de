package zcom_test

import (
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// eachKindOfReader runs a test with an exclusive reader and with a shared one. kind is for World.Puppet.
func eachKindOfReader(t *testing.T, test func(t *testing.T, kind string, opts ...zcom.OpenOption)) {
	t.Run("exclusive", func(t *testing.T) { test(t, "") })
	t.Run("shared", func(t *testing.T) { test(t, "shared", zcom.Shared()) })
}

func TestADeathIsAFailureAndACloseIsNone(t *testing.T) {
	eachKindOfReader(t, func(t *testing.T, kind string, opts ...zcom.OpenOption) {
		w := rig.New(t)
		to := w.Queue("Q")
		sender := w.Open("")
		w.Send(sender, to, "1", "2", "poison", "good")
		rig.OK(t, sender.Close())
		for n, dies := range []bool{true, false, false, true} {
			reader := w.Puppet("Q", kind)
			if n == 0 { // It meets the poison on its fast path.
				reader.Do("next")
				reader.Do("next")
			}
			if rig.Equal(t, "what it holds", reader.Do("next"), "poison"); dies {
				reader.Kill()
				w.Puppet("Q", kind).Kill() // This one holds nothing.
			} else {
				reader.Do("detach")
			}
		}
		q := w.Open("Q", opts...)
		r := w.Receiver(q)
		rig.Equal(t, "Failures", w.Next(r, "poison").Failures(), 2)
		rig.OK(t, r.Retry(0))
		rig.Equal(t, "Failures of the next", w.Next(r, "good").Failures(), 0)
		m := w.Next(r, "poison")
		rig.Equal(t, "after a retry", fmt.Sprint(m.Failures(), m.Redelivered), "3 false")
	})
}

func TestACloseThatIsDeferredDuringAPanicIsAFailure(t *testing.T) {
	eachKindOfReader(t, func(t *testing.T, _ string, opts ...zcom.OpenOption) {
		w := rig.New(t)
		w.Send(w.Open(""), w.Queue("Q"), "poison")
		closers := []func(*zcom.System, *zcom.Program, *zcom.Receiver) io.Closer{
			func(sys *zcom.System, _ *zcom.Program, _ *zcom.Receiver) io.Closer { return sys },
			func(_ *zcom.System, p *zcom.Program, _ *zcom.Receiver) io.Closer { return p },
			func(_ *zcom.System, _ *zcom.Program, r *zcom.Receiver) io.Closer { return r },
		}
		for n, closer := range closers {
			sys := w.Attach()
			p := must(sys.Open("Q", append(opts, zcom.DeadLetter("DEAD", len(closers)))...))(t)
			r := w.Receiver(p)
			rig.Equal(t, "Failures", w.Next(r, "poison").Failures(), n)
			func() {
				defer func() { rig.Equal(t, "the panic", fmt.Sprint(recover()), "bad order") }()
				defer func() { rig.OK(t, closer(sys, p, r).Close()) }()
				panic("bad order")
			}()
			rig.OK(t, sys.Close())
		}
		w.Drain(w.Open("Q", opts...))
		w.Drain(w.Open("DEAD"), "poison")
	})
}

func TestAPoisonMessageKillsOnlySoManyAndItsCallerIsTold(t *testing.T) {
	eachKindOfReader(t, func(t *testing.T, kind string, opts ...zcom.OpenOption) {
		w := rig.New(t)
		me, to := w.Open(""), w.Queue("Q", zcom.DeadLetter("DEAD", 2))
		calling := rig.Waiting(t, func() error {
			_, err := me.Call(w.Ctx, to, []byte(bulky), zcom.Header("trace", "7"), zcom.Tags(1, 2), zcom.TTL(time.Hour))
			return err
		})
		w.Send(me, to, "good")
		for range 2 {
			reader := w.Puppet("Q", kind)
			rig.Equal(t, "what it holds", reader.Do("next"), bulky)
			reader.Kill()
		}
		err := calling.Wait() // With no further reader.
		rig.Fails(t, err, zcom.ErrUnavailable, `"Q"`, "dead-letter")
		rig.Equal(t, "code", zcom.Code(err), codeDeadLetter)
		q := w.Open("Q", opts...)
		w.Drain(q, "good")

		dead := w.Receiver(w.Open("DEAD"))
		m := w.Next(dead, bulky)
		_, expires := m.Deadline()
		rig.Equal(t, "the dead letter", fmt.Sprintln(m.From, m.Tags, m.Failures(), expires, m.Header("trace"), m.Header("zcom-queue"), m.Header("zcom-reason")),
			fmt.Sprintln(me.Addr(), [2]uint16{1, 2}, 2, false, "7 Q failure 2: its reader died holding it"))
		rig.OK(t, dead.PutBack(w.Ctx))
		m = w.Read(q, bulky)
		rig.Equal(t, "put back", fmt.Sprintln(m.From, m.Failures(), m.Header("trace"), m.Header("zcom-queue")), fmt.Sprintln(me.Addr(), "0 7 "))
		rig.Equal(t, "dead letters", w.Status().Counters.DeadLetters, 1)
	})
}

func TestRetryComesBackLaterWithNoDaemon(t *testing.T) {
	eachKindOfReader(t, func(t *testing.T, _ string, opts ...zcom.OpenOption) {
		w := rig.New(t)
		me, q, topic := w.Open(""), w.Open("Q", append(opts, zcom.DeadLetter("DEAD", 3))...), topicOf(t, w, "T")
		r := w.Receiver(q)
		rig.OK(t, q.Subscribe(topic))
		rig.OK(t, me.Publish(w.Ctx, topic, []byte(bulky), zcom.Respond(zcom.AlwaysWithData), zcom.Header("k", "v")))
		w.Next(r, bulky)
		for failures := 1; failures < 3; failures++ {
			start := time.Now()
			rig.OK(t, r.Retry(10*time.Millisecond))
			m := w.Next(r, bulky)
			rig.Equal(t, "it is early", time.Since(start) < 10*time.Millisecond, false)
			rig.Equal(t, "the message", fmt.Sprintln(m.Failures(), m.From, m.To(), m.Header("k")), fmt.Sprintln(failures, me.Addr(), topic, "v"))
		}
		w.Drain(me)
		rig.OK(t, r.Retry(time.Hour))
		rig.Equal(t, "the response", w.Read(me, bulky).Status, codeDeadLetter)
		rig.Mentions(t, w.Read(w.Open("DEAD"), bulky).Header("zcom-reason"), "retry")
		w.Drain(me)

		calling := rig.Go(t, func() error { return call(w.Ctx, me, q.Addr(), "ask", "answer") })
		w.Next(r, "ask")
		rig.Fails(t, r.Retry(-1), zcom.ErrInvalid)
		rig.Fails(t, r.Retry(400*24*time.Hour), zcom.ErrInvalid, "360 days")
		rig.Fails(t, r.PutBack(w.Ctx), zcom.ErrInvalid, "no dead letter")
		rig.OK(t, r.Retry(time.Millisecond))
		rig.Fails(t, r.Retry(0), zcom.ErrInvalid, "call Next")
		rig.OK(t, errors.Join(q.Reply(w.Ctx, w.Next(r, "ask"), []byte("answer")), calling.Wait()))
	})
}

func TestBadDeadLetterRulesChangeNothing(t *testing.T) {
	w := rig.New(t, "Program-ZLU 6")
	topicOf(t, w, "T")
	w.Queue("A", zcom.DeadLetter("B", 1))
	w.Queue("B", zcom.DeadLetter("C", 1))
	before := fmt.Sprint(must(w.Sys.Queues())(t))
	for _, c := range []struct {
		name, dead string
		failures   int
		words      string
	}{
		{"NEW", "NEW", 1, "loop"}, {"C", "A", 1, "loop"}, {"NEW", "D", 0, "1 to 65535"}, {"NEW", "D", 65536, "1 to 65535"},
		{"NEW", "", 1, "needs a name"}, {"NEW", "T", 1, "topic"}, {"NEW", "2:D", 1, "node number"},
	} {
		_, err := w.Sys.Open(c.name, zcom.DeadLetter(c.dead, c.failures), zcom.Limit(7))
		rig.Fails(t, err, zcom.ErrInvalid, c.words)
	}
	rig.Equal(t, "the queues", fmt.Sprint(must(w.Sys.Queues())(t)), before)
	rig.Equal(t, "C's limit has been set", w.Stat(w.Lookup("C")).Limit == 7, false)
	c := w.Open("C")
	rig.Fails(t, c.Map(w.Lookup("A")), zcom.ErrInvalid, "loop")
	w.Queue("FIFTH")
	_, err := w.Sys.Open("SIXTH", zcom.DeadLetter("SEVENTH", 1))
	rig.Fails(t, err, zcom.ErrFull, "dead-letter")

	// With its rule removed, or its dead-letter queue deleted, a queue keeps its messages.
	rig.OK(t, c.Delete())
	for _, q := range []*zcom.Program{w.Open("A", zcom.DeadLetter("", 0)), w.Open("B")} {
		r := w.Receiver(q)
		w.Send(q, q.Addr(), "stays")
		w.Next(r, "stays")
		rig.OK(t, r.Retry(0))
		w.Next(r, "stays")
	}
}

func TestAFullPoolAndItsLimitDoNotStopADeadLetter(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
	dead, q := w.Open("DEAD", zcom.Limit(1)), w.Open("Q", zcom.DeadLetter("DEAD", 1))
	r, sent := w.Receiver(q), 0
	for _, to := range []zcom.Addr{q.Addr(), w.Queue("HOG")} {
		_, err := fill(q, to, func(int) []byte { return []byte(bulky) })
		rig.Fails(t, err, zcom.ErrFull)
		sent = w.Stat(q.Addr()).Queued
	}
	for range sent / 2 {
		w.Next(r, bulky)
		rig.OK(t, r.Retry(0))
	}
	rig.Equal(t, "dead letters", w.Stat(dead.Addr()).Queued, sent/2)

	// In the end dead letters have a whole share, and the message stays in hand.
	must(w.Sys.Purge(w.Lookup("HOG")))(t)
	var err error
	for err == nil {
		_ = q.TrySend(q.Addr(), []byte(bulky)) // If there is no room, there is a message to read.
		w.Next(r, bulky)
		err = r.Retry(0)
	}
	rig.Fails(t, err, zcom.ErrFull, `"DEAD"`, "dead letter")
	must(w.Sys.Purge(dead.Addr()))(t)
	rig.OK(t, r.Retry(0))
}

func TestHundredsOfWorkersMakeEachDeadLetterOnce(t *testing.T) {
	w := rig.New(t)
	const jobs = 1000
	to, dead := w.Queue("Q", zcom.DeadLetter("DEAD", 3)), w.Open("DEAD")
	var workers []*zcom.Program
	var tasks []*rig.Task
	for n := range effort.Scale(200, 20) {
		p := w.Open("Q", zcom.Shared())
		r := w.Receiver(p)
		workers, tasks = append(workers, p), append(tasks, rig.Go(t, func() (err error) {
			for err == nil {
				if _, err = r.Next(w.Ctx); err == nil {
					err = r.Retry(time.Duration(n % 2))
				}
			}
			return err
		}))
	}
	w.Send(dead, to, numbers(1, jobs)...)
	seen := map[string]bool{}
	for range jobs {
		m := must(dead.Read(w.Ctx))(t)
		rig.Equal(t, "Failures", m.Failures(), 3)
		seen[string(m.Data)] = true
	}
	for n, p := range workers {
		rig.OK(t, p.Close())
		rig.Fails(t, tasks[n].Wait(), zcom.ErrClosed)
	}
	rig.Equal(t, "distinct", len(seen), jobs)
	rig.Equal(t, "left", w.Status().Queued, 0)
}
