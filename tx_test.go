package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func put(t *testing.T, tx *zcom.Tx, to zcom.Addr, texts ...string) {
	t.Helper()
	for _, text := range texts {
		rig.OK(t, tx.Put(to, []byte(text)))
	}
}

func TestTxShowsNothingUntilItCommits(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		p, a, b := w.Open(""), w.Open("A"), w.Open("B")
		tx := p.Begin()
		put(t, tx, a.Addr(), pad("lost"))
		tx.Rollback()
		put(t, tx, a.Addr(), pad("a1"))
		put(t, tx, b.Addr(), pad("b1"), "")
		rig.OK(t, tx.Put(a.Addr(), []byte(pad("a2")), zcom.Tags(3, 4)))
		w.Send(p, a.Addr(), "before")
		w.Drain(a, "before")
		w.Drain(b)

		rig.OK(t, tx.Commit(w.Ctx))
		rig.OK(t, tx.Commit(w.Ctx)) // It is empty again.
		w.Send(p, a.Addr(), "after")
		rig.Equal(t, "From", w.Read(a, pad("a1")).From, p.Addr())
		rig.Equal(t, "Tags", w.Read(a, pad("a2")).Tags, [2]uint16{3, 4})
		w.Drain(a, "after")
		w.Drain(b, pad("b1"), "")
	})
}

func TestTxJoinsSegments(t *testing.T) {
	w := rig.New(t)
	a, b := w.Open("A"), w.Open("B")
	tx, data := w.Open("").Begin(), []byte("one ")
	rig.OK(t, tx.Segment(a.Addr(), data))
	copy(data, "two ")
	rig.OK(t, errors.Join(tx.Segment(b.Addr(), data), tx.Segment(a.Addr(), data), tx.Put(a.Addr(), []byte("three"), zcom.Tags(1, 0))))
	put(t, tx, a.Addr(), "next")
	rig.OK(t, tx.Commit(w.Ctx))
	rig.Equal(t, "Tags", w.Read(a, "one two three").Tags[0], 1)
	w.Drain(a, "next")
	w.Drain(b, "two ")
}

func TestTxWaitsUntilAllHaveRoom(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t)
		p, a, b := w.Open(""), w.Open("A"), w.Open("B", zcom.Limit(2))
		w.Send(p, b.Addr(), "old")
		tx := p.Begin()
		put(t, tx, a.Addr(), pad("a1"), pad("a2"))
		put(t, tx, b.Addr(), pad("b1"), pad("b2"))
		rig.Fails(t, tx.TryCommit(), zcom.ErrFull, `"B"`, "limit")
		ctx, cancel := context.WithCancel(w.Ctx)
		commit := rig.Blocked(t, func() error { return tx.Commit(ctx) })
		cancel()
		rig.Fails(t, commit.Wait(), context.Canceled)

		commit = rig.Blocked(t, func() error { return tx.Commit(w.Ctx) })
		w.Send(p, a.Addr(), "passing")
		w.Drain(a, "passing")
		w.Read(b, "old")
		rig.OK(t, commit.Wait())
		w.Drain(a, pad("a1"), pad("a2"))
		w.Drain(b, pad("b1"), pad("b2"))
	})
}

func TestRefusedTxSendsNothing(t *testing.T) {
	s := newSite(t)
	p, a, narrow, gone := s.Open(""), s.Open("A"), s.Open("N", zcom.Limit(1)), s.Open("GONE")
	rig.OK(t, errors.Join(gone.Delete(), s.Sys.SetTerminalLimit(s.desk, zcom.QueueHigh, 1)))
	commit := func(to zcom.Addr, n int) error {
		tx := p.Begin()
		put(t, tx, a.Addr(), "a")
		put(t, tx, s.other, "other")
		put(t, tx, to, make([]string, n)...)
		return tx.Commit(s.Ctx)
	}
	closed := s.Open("")
	late := closed.Begin()
	rig.OK(t, closed.Close())
	tx, half := p.Begin(), make([]byte, 1<<20+1<<19)
	rig.OK(t, errors.Join(tx.Put(a.Addr(), half), tx.Segment(s.desk, half[:65535])))
	refused(t, map[string]refusal{
		"stale":            {commit(gone.Addr(), 1), zcom.ErrStale, 0, "stale"},
		"nobody":           {commit(zcom.Addr{}, 1), zcom.ErrNotFound, -7, "zero Addr"},
		"queue limit":      {commit(narrow.Addr(), 2), zcom.ErrTooLarge, 0, "limit is 1"},
		"terminal limit":   {commit(s.desk, 2), zcom.ErrTooLarge, 0, "limit is 1"},
		"closed":           {late.Commit(s.Ctx), zcom.ErrClosed, 0, "Close"},
		"pool":             {tx.Put(a.Addr(), half), zcom.ErrTooLarge, 0, "commit more often"},
		"message":          {p.Begin().Put(a.Addr(), make([]byte, 3<<20)), zcom.ErrTooLarge, 0, "Max-Message"},
		"terminal message": {tx.Segment(s.desk, []byte("x")), zcom.ErrTooLarge, 0, "65535"},
		"mode":             {tx.Put(a.Addr(), nil, byWaiting), zcom.ErrInvalid, -9, "another mode"},
		"no receiver":      {tx.Ack(nil), zcom.ErrInvalid, 0, "Receiver"},
		"no question":      {tx.Reply(nil, nil), zcom.ErrInvalid, 0, "no message"},
	})
	rig.Equal(t, "queued", s.Status().Queued, 0)
	rig.Equal(t, "counted for the terminal", s.terminal(s.other).Queued, 0)
	rig.OK(t, tx.Commit(s.Ctx)) // The failures have left it as it was.
	rig.Equal(t, "queued", s.Status().Queued, 2)
}

func TestLargestTx(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 40M")
	a := w.Open("A")
	tx := a.Begin()
	for i := range 1 << 16 {
		put(t, tx, a.Addr(), fmt.Sprint(i))
	}
	rig.Fails(t, tx.Put(a.Addr(), nil), zcom.ErrTooLarge, "65536")
	rig.OK(t, tx.TryCommit())
	rig.Equal(t, "audited", w.Audit().Messages, 1<<16)
	for i := range 1 << 16 {
		w.Read(a, fmt.Sprint(i))
	}
}

func TestTxAcknowledges(t *testing.T) {
	for name, opts := range map[string][]zcom.OpenOption{"alone": {zcom.Limit(4)}, "shared": {zcom.Shared()}} {
		t.Run(name, func(t *testing.T) {
			bothSizes(t, func(t *testing.T, pad func(string) string) {
				w := rig.New(t)
				p, out := w.Open("IN", opts...), w.Open("OUT")
				w.Send(out, p.Addr(), pad("1"), pad("2"), pad("3"), pad("4"))
				r, tx := w.Receiver(p), p.Begin()
				rig.Fails(t, tx.Ack(r), zcom.ErrInvalid, "call Next first")

				w.Next(r, pad("1"))
				put(t, tx, out.Addr(), "from 1")
				put(t, tx, p.Addr(), "again") // Full as the queue is.
				rig.OK(t, errors.Join(tx.Ack(r), tx.TryCommit()))

				w.Next(r, pad("2"))
				put(t, tx, out.Addr(), "from 2")
				rig.OK(t, tx.Ack(r))
				rig.OK(t, r.Close())
				rig.Fails(t, tx.Commit(w.Ctx), zcom.ErrClosed)
				tx.Rollback()

				r = w.Receiver(p)
				rig.Equal(t, "Redelivered", w.Next(r, pad("2")).Redelivered, true)
				rig.OK(t, errors.Join(tx.Ack(r), tx.Commit(w.Ctx), r.Close()))
				w.Drain(out, "from 1")
				rig.Equal(t, "left", w.Stat(p.Addr()).Queued, 3)
			})
		})
	}
}

func TestTxRefusesToAcknowledgeAnotherMessage(t *testing.T) {
	w := rig.New(t)
	p, out := w.Open("IN"), w.Open("OUT")
	w.Send(out, p.Addr(), "1", "2", "3")
	r, tx := w.Receiver(p), p.Begin()
	w.Next(r, "1")
	put(t, tx, out.Addr(), "from 1")
	rig.OK(t, tx.Ack(r))
	w.Next(r, "2")
	rig.Fails(t, tx.Ack(r), zcom.ErrInvalid, "at most one")
	rig.Fails(t, tx.Commit(w.Ctx), zcom.ErrInvalid, "not in its Receiver's hand")
	w.Drain(out)

	stranger := must(w.Attach().Open(""))(t)
	rig.Fails(t, stranger.Begin().Ack(r), zcom.ErrInvalid, "another System")
}

func TestTxAnswersCallsAndModes(t *testing.T) {
	w := rig.New(t)
	client, server := w.Open(""), w.Open("S")
	r, tx := w.Receiver(server), server.Begin()
	call := rig.Go(t, func() error {
		reply, err := client.Call(w.Ctx, server.Addr(), []byte("ask"))
		if err == nil && string(reply.Data) != "in parts" {
			err = fmt.Errorf("the reply is %q", reply.Data)
		}
		return err
	})
	m := w.Next(r, "ask")
	rig.OK(t, errors.Join(tx.Segment(m.From, []byte("in ")), tx.Reply(m, []byte("parts")), tx.Ack(r), tx.Commit(w.Ctx), call.Wait()))

	rig.OK(t, client.Send(w.Ctx, server.Addr(), []byte("tell me"), zcom.Respond(zcom.AlwaysWithData)))
	m = w.Next(r, "tell me")
	rig.OK(t, errors.Join(tx.Reply(m, []byte("answer")), tx.Ack(r), tx.Commit(w.Ctx)))
	w.Read(client, "answer")
	response := w.Read(client, "tell me")
	same(t, "the response", []any{response.Type, response.From}, []any{zcom.TypeResponse, server.Addr()})

	call = rig.Go(t, func() error { return failure(client.Call(w.Ctx, server.Addr(), []byte("bye"))) })
	m = w.Next(r, "bye")
	rig.OK(t, client.Close())
	rig.Fails(t, call.Wait(), zcom.ErrClosed)
	rig.OK(t, errors.Join(tx.Reply(m, nil), tx.Ack(r), tx.Commit(w.Ctx)))
	rig.Equal(t, "late replies", w.Status().Counters.LateReplies, 1)
	rig.Equal(t, "queued", w.Status().Queued, 0)
}

func TestTxReachesTopicsTerminalsAndMappedQueues(t *testing.T) {
	s := newSite(t).serve()
	news := must(s.Sys.Topic("NEWS"))(t)
	p, reader, lossy, mapped := s.Open(""), s.subscriber(news), s.Open("", zcom.Limit(1)), s.Open("M")
	desk := s.subscriber(s.desk)
	rig.OK(t, errors.Join(lossy.Subscribe(news, zcom.Lossy()), mapped.Map(s.desk)))
	tx, long := p.Begin(), strings.Repeat("x", 5000)
	put(t, tx, news, "n1", long)
	put(t, tx, s.desk, "t1", long)
	put(t, tx, mapped.Addr(), "t3")
	put(t, tx, reader.Addr(), "direct")
	rig.OK(t, tx.Commit(s.Ctx))

	rig.Equal(t, "To", s.Read(reader, "n1").To(), news)
	s.Drain(reader, long, "direct")
	for _, text := range []string{"t1", long, "t3"} {
		s.input(desk, s.desk, text)
	}
	s.Drain(lossy)
	rig.Equal(t, "missed", s.Stat(lossy.Addr()).Missed, 2)
}

func TestOverlappingTxsKeepTerminalLimitsExact(t *testing.T) {
	s := newSite(t, "Transmit-Limit 301")
	var tasks []*rig.Task
	for n := range 4 {
		tx, order := s.Open("").Begin(), []zcom.Addr{s.desk, s.other, s.desk}[n%2:]
		tasks = append(tasks, rig.Go(t, func() (err error) {
			for err == nil {
				err = errors.Join(tx.Put(order[0], nil), tx.Put(order[1], nil), tx.Put(s.desk, nil), tx.TryCommit())
			}
			return err
		}))
	}
	for _, task := range tasks {
		rig.Fails(t, task.Wait(), zcom.ErrFull)
	}
	rig.Equal(t, "for the desk", s.terminal(s.desk).Queued, 300)
	rig.Equal(t, "for the other", s.terminal(s.other).Queued, 150)
	rig.Equal(t, "queued", s.Status().Queued, 450)
}

func TestCommitDoesNotAllocate(t *testing.T) {
	w := rig.New(t)
	a, b := w.Open("A"), w.Open("B")
	tx, from, data := a.Begin(), []*zcom.Receiver{w.Receiver(a), w.Receiver(b)}, make([]byte, 64)
	allocations := testing.AllocsPerRun(2000, func() {
		rig.OK(t, errors.Join(tx.Put(a.Addr(), data), tx.Put(b.Addr(), data), tx.Commit(w.Ctx)))
		for _, r := range from {
			rig.OK(t, failure(r.TryNext()))
		}
	})
	rig.Equal(t, "allocations", allocations, 0)
}
