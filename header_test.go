package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// eachWay has the ways to send a message with options.
var eachWay = map[string]func(*rig.World, *zcom.Program, zcom.Addr, []byte, ...zcom.SendOption) error{
	"Send": func(w *rig.World, p *zcom.Program, to zcom.Addr, data []byte, opts ...zcom.SendOption) error {
		return p.Send(w.Ctx, to, data, opts...)
	},
	"Sender": func(w *rig.World, p *zcom.Program, to zcom.Addr, data []byte, opts ...zcom.SendOption) error {
		s, err := p.Sender(to, opts...)
		if err != nil {
			return err
		}
		return errors.Join(s.Send(w.Ctx, data), s.Close())
	},
	"Loan": func(w *rig.World, p *zcom.Program, to zcom.Addr, data []byte, opts ...zcom.SendOption) error {
		s, err := p.Sender(to, opts...)
		if err != nil {
			return err
		}
		return errors.Join(s.Commit(copy(w.Loan(s, len(data)+5), data)), s.Close())
	},
	"Put": func(w *rig.World, p *zcom.Program, to zcom.Addr, data []byte, opts ...zcom.SendOption) error {
		tx := p.Begin()
		return errors.Join(tx.Put(to, data, opts...), tx.Commit(w.Ctx))
	},
	"PutAfter": func(w *rig.World, p *zcom.Program, to zcom.Addr, data []byte, opts ...zcom.SendOption) error {
		tx := p.Begin()
		return errors.Join(tx.PutAfter(0, to, data, opts...), tx.Commit(w.Ctx))
	},
}

func between(t *testing.T, what string, got, from, to time.Time) {
	t.Helper()
	if got.Before(from) || got.After(to) {
		t.Errorf("%s is %v, want %v to %v", what, got, from, to)
	}
}

func TestHeadersAndTimesTravelEveryWay(t *testing.T) {
	w := rig.New(t)
	me, q, shared, topic := w.Open(""), w.Open("Q"), w.Open("SHARED", zcom.Shared()), topicOf(t, w, "T")
	rig.OK(t, errors.Join(q.Subscribe(topic), shared.Subscribe(topic)))
	want := map[string]string{"trace": "00-ab", "Empty": "", "big": strings.Repeat("\x00\xff\n", 990)}
	opts := []zcom.SendOption{zcom.Header("trace", "replaced"), zcom.Timestamp(), zcom.TTL(time.Hour), zcom.Tags(1, 2)}
	for key, value := range want {
		opts = append(opts, zcom.Header(key, value))
	}
	for way, send := range eachWay {
		for _, size := range []int{0, 100, 512, 4096, 100000} {
			data, start := rig.Payload(size, size), time.Now()
			rig.OK(t, send(w, me, topic, data, opts...))
			rig.OK(t, send(w, me, q.Addr(), data, opts...))
			must(q.Peek(w.Ctx))(t)
			rig.OK(t, q.Move(w.Ctx, shared.Addr()))
			for _, reader := range []*zcom.Program{q, shared, shared} {
				m := w.Read(reader, string(data))
				if got := maps.Collect(m.Headers()); !maps.Equal(got, want) || m.Header("trace") != "00-ab" || m.Header("Trace") != "" {
					t.Fatalf("by %s, %d bytes come with the headers %.20q", way, size, got)
				}
				deadline, _ := m.Deadline()
				between(t, way+"'s Time", m.Time(), start, time.Now())
				between(t, way+"'s Deadline", deadline.Add(-time.Hour), start, time.Now())
			}
		}
	}
	w.Send(me, q.Addr(), "plain")
	m := w.Read(q, "plain")
	_, has := m.Deadline()
	rig.Equal(t, "a plain message has any", has || !m.Time().IsZero() || len(maps.Collect(m.Headers())) > 0, false)
}

func TestASendersStreamIsDatedMessageByMessage(t *testing.T) {
	w := rig.New(t)
	q, topic := w.Open("Q"), topicOf(t, w, "T")
	rig.OK(t, q.Subscribe(topic))
	r := w.Receiver(q)
	for _, to := range []zcom.Addr{q.Addr(), topic} {
		s := w.Sender(w.Open(""), to, zcom.Timestamp(), zcom.Header("k", strings.Repeat("v", 200)))
		for n := range 1500 {
			data := rig.Payload(n, []int{8, 8, 600, 8, 4096}[n/100%5])
			var start time.Time
			if n%2 == 0 {
				start = time.Now()
				rig.OK(t, s.Send(w.Ctx, data))
			} else {
				copy(w.Loan(s, len(data)), data)
				start = time.Now()
				rig.OK(t, s.Commit(len(data)))
			}
			m := w.Next(r, string(data))
			between(t, fmt.Sprint("the Time of message ", n), m.Time(), start, time.Now())
			rig.Equal(t, "the header's length", len(m.Header("k")), 200)
		}
	}
}

func TestBadOptionsSendNothing(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	var many []zcom.SendOption
	for n := range 65 {
		many = append(many, zcom.Header(fmt.Sprint(n), ""))
	}
	for _, c := range []struct {
		opts  []zcom.SendOption
		kind  error
		words string
	}{
		{[]zcom.SendOption{zcom.Header("k", strings.Repeat("v", 3000))}, zcom.ErrTooLarge, "3000"},
		{[]zcom.SendOption{zcom.Header("k", strings.Repeat("v", 1<<20))}, zcom.ErrTooLarge, "into its data"},
		{many, zcom.ErrTooLarge, "64 headers"},
		{[]zcom.SendOption{zcom.Header("", "v")}, zcom.ErrInvalid, "key"},
		{[]zcom.SendOption{zcom.Header("a b", "v")}, zcom.ErrInvalid, "spaces"},
		{[]zcom.SendOption{zcom.TTL(0)}, zcom.ErrInvalid, "more than 0"},
		{[]zcom.SendOption{zcom.TTL(-time.Second)}, zcom.ErrInvalid, "more than 0"},
		{[]zcom.SendOption{zcom.Key("")}, zcom.ErrInvalid, "key"},
	} {
		for _, send := range eachWay {
			rig.Fails(t, send(w, q, q.Addr(), nil, c.opts...), c.kind, c.words)
		}
	}
	rig.Fails(t, q.TrySend(q.Addr(), nil, zcom.Key("k")), zcom.ErrInvalid, "PutAfter")
	rig.Fails(t, q.Begin().PutAfter(0, q.Addr(), nil, zcom.Key(strings.Repeat("k", 128))), zcom.ErrTooLarge, "127")
	rig.Equal(t, "queued", w.Status().Queued, 0)
}

func TestAWorkerSeesItsCallersDeadline(t *testing.T) {
	w := rig.New(t)
	me, server := w.Open(""), w.Open("SERVER")
	deadline := time.Now().Add(time.Hour)
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	for _, opts := range [][]zcom.SendOption{nil, {zcom.TTL(2 * time.Hour), zcom.Header("k", "v")}} {
		calling := rig.Go(t, func() error {
			reply, err := me.Call(ctx, server.Addr(), []byte("ask"), opts...)
			if err == nil && reply.Header("back") != "yes" {
				err = errors.New("the reply has lost its header")
			}
			return err
		})
		m := w.Read(server, "ask")
		got, has := m.Deadline()
		rig.Equal(t, "the deadline is the context's", has && got.Equal(deadline) && m.To() == zcom.Addr{}, true)
		rig.OK(t, errors.Join(server.Reply(w.Ctx, m, nil, zcom.Header("back", "yes")), calling.Wait()))
	}

	// A call that has been given up is still delivered, and says so.
	for w.Stat(server.Addr()).Queued == 0 {
		brief, cancel := context.WithTimeout(w.Ctx, 5*time.Millisecond)
		_, err := me.Call(brief, server.Addr(), []byte("late"))
		cancel()
		rig.Equal(t, "the call has timed out", errors.Is(err, context.DeadlineExceeded), true)
	}
	got, has := w.Read(server, "late").Deadline()
	rig.Equal(t, "the deadline has passed", has && !got.After(time.Now()), true)
}
