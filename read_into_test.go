package zcom_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestReadIntoReusesTheMessagesMemory(t *testing.T) {
	w := rig.New(t)
	q, memory := w.Open(""), make([]byte, 1000)
	m := zcom.Message{Data: memory[:1]}
	for _, size := range []int{8, 1000, 0, 64, 64, 1001, 50_000, 8} {
		rig.OK(t, q.Send(w.Ctx, q.Addr(), rig.Payload(size, size)))
		before := m.Data[:cap(m.Data)]
		rig.OK(t, q.ReadInto(w.Ctx, &m))
		passThrough(t, w, q, size+1) // The copy is the reader's own.
		rig.Equal(t, "the data", string(m.Data), string(rig.Payload(size, size)))
		rig.Equal(t, "the memory is reused", &m.Data[:1][0] == &before[0], size <= len(before))
	}
}

func TestReadIntoAllocatesNothing(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		for _, size := range []int{0, 64, 10_000} {
			for _, opts := range [][]zcom.SendOption{nil, {zcom.Tags(1, 2)}} {
				w := rig.New(t)
				q, data, m := w.Open("", kind), make([]byte, size), new(zcom.Message)
				allocations := testing.AllocsPerRun(30, func() { // See TestFastPathAllocatesNothing.
					for range 100 {
						rig.OK(t, q.Send(w.Ctx, q.Addr(), data, opts...))
						rig.OK(t, q.ReadInto(w.Ctx, m))
					}
				})
				rig.Equal(t, fmt.Sprintf("allocations for 100 messages of %d bytes", size), allocations, 0)
			}
		}
	})
}

func TestReadIntoLeavesNothingOfTheLastMessage(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		w, topic, p := newTopic(t)
		q, other := w.Open("", kind), w.Open("")
		rig.OK(t, other.Subscribe(topic))
		rig.OK(t, p.Publish(w.Ctx, topic, []byte("odd"), zcom.Tags(1, 2), zcom.Respond(zcom.OnFailure)))
		odd := *w.Read(other, "odd")
		odd.Redelivered, odd.Type, odd.Status, odd.From = true, zcom.TypeResponse, -8, other.Addr()
		w.Send(p, q.Addr(), "plain")
		want := *w.Read(q, "plain")
		for range 2 * warmUp {
			w.Send(p, q.Addr(), "plain")
			m := odd
			rig.OK(t, q.ReadInto(w.Ctx, &m))
			same(t, "the message", m, want)
		}
	})
}

func TestFailedReadIntoChangesNothing(t *testing.T) {
	w := rig.New(t)
	q := w.Open("")
	for range warmUp {
		w.Send(q, q.Addr(), "warm")
		w.Read(q, "warm")
	}
	w.Send(q, q.Addr(), "1", "2", "3")
	m := zcom.Message{Data: []byte("old"), Tags: [2]uint16{1, 2}}
	want := fmt.Sprintf("%+v", m)
	ended, cancel := context.WithCancel(w.Ctx)
	cancel()
	rig.Fails(t, q.ReadInto(w.Ctx, nil), zcom.ErrInvalid, "pointer")
	rig.Fails(t, q.ReadInto(ended, &m), context.Canceled)
	r := w.Receiver(q)
	w.Next(r, "1")
	rig.Fails(t, q.ReadInto(w.Ctx, &m), zcom.ErrBusy)
	rig.OK(t, r.Ack())
	w.Stop()
	rig.Fails(t, q.ReadInto(w.Ctx, &m), zcom.ErrSystemDown)
	rig.OK(t, q.Close())
	rig.Fails(t, q.ReadInto(w.Ctx, &m), zcom.ErrClosed)
	same(t, "the message", m, want)
}

func TestReadIntoTakesNothingDuringASave(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		awaitBarriers(t)
		w := rig.New(t)
		q, m := w.Open("Q", kind), new(zcom.Message)
		for range warmUp {
			w.Send(q, q.Addr(), "warm")
			w.Read(q, "warm")
		}
		w.Send(q, q.Addr(), "1", "2", "3")
		w.Read(q, "1")
		var read, send *rig.Task
		file, _ := saveDuring(t, w, func(int) {
			read = rig.Waiting(t, func() error { return q.ReadInto(w.Ctx, m) })
			send = rig.Waiting(t, func() error { return q.Send(w.Ctx, q.Addr(), nil) })
		})
		rig.Fails(t, read.Wait(), zcom.ErrSystemDown)
		rig.Fails(t, send.Wait(), zcom.ErrSystemDown)
		back := restore(t, file, 0)
		back.Drain(back.Open("Q"), "2", "3")
	})
}

func TestDescriptorFollowsReadsInMidStream(t *testing.T) {
	bothReaders(t, func(t *testing.T, kind zcom.OpenOption) {
		w := rig.New(t)
		q := w.Open("Q", kind)
		for range warmUp {
			w.Send(q, q.Addr(), "warm")
			w.Read(q, "warm")
		}
		w.Send(q, q.Addr(), "1", "2")
		fd := must(q.Fd())(t)
		w.Read(q, "1")
		rig.Equal(t, "readable with a message", readable(t, fd, child.Patience), true)
		w.Read(q, "2")
		rig.Equal(t, "readable with none", readable(t, fd, 0), false)
	})
}

func TestCopiesFromReadAreIndependent(t *testing.T) {
	w := rig.New(t)
	q, copies := w.Open(""), []*zcom.Message(nil)
	for n := range warmUp {
		rig.OK(t, q.Send(w.Ctx, q.Addr(), rig.Payload(n, n%300)))
		copies = append(copies, must(q.Read(w.Ctx))(t))
	}
	for _, m := range copies {
		m.Data = append(m.Data, "appended to"...)
	}
	for n, m := range copies {
		rig.Equal(t, "the data", string(m.Data), string(rig.Payload(n, n%300))+"appended to")
	}
}
