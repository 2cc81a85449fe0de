package capi

import (
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// expect peeks at the next message and then reads it.
func expect(t *testing.T, s *Session, q *Addr, mode uint32, want string) (h Header) {
	t.Helper()
	for _, routine := range []func(*Addr, uint32, *Header, *byte, int32, *int32, *int32) error{s.Peek, s.Read} {
		var buffer [64]byte
		var length int32
		rig.OK(t, routine(q, mode|readNoWait, &h, &buffer[0], 64, &length, nil))
		rig.Equal(t, "the data", string(buffer[:length]), want)
	}
	return h
}

func TestReaderGetsOnlyDataAndNothingExpired(t *testing.T) {
	for _, mode := range []uint32{0, readShare} {
		w := rig.New(t)
		s, me := join(t, w, "ME")
		p, to := w.Open(""), w.Lookup("ME")
		stale, fresh := w.Sender(p, to, zcom.TTL(1)), w.Sender(p, to, zcom.TTL(time.Hour), zcom.Header("trace", "7"), zcom.Timestamp())
		const rounds = 50 // Enough for the short way of reading.
		for range rounds {
			w.Send(p, to, "plain")
			rig.OK(t, p.Send(w.Ctx, to, []byte("stale"), zcom.TTL(1)))
			rig.OK(t, p.Send(w.Ctx, to, []byte("headed"), zcom.Header("trace", "7")))
		}
		for range rounds {
			expect(t, s, me, mode, "plain")
			expect(t, s, me, mode, "headed")
		}
		for range rounds {
			rig.OK(t, stale.Send(w.Ctx, []byte("stale")))
			rig.OK(t, fresh.Send(w.Ctx, []byte("fresh")))
		}
		var buffer [64]byte
		var length int32
		for range rounds {
			rig.OK(t, s.Read(me, mode|readNoWait, nil, &buffer[0], 64, &length, nil))
			rig.Equal(t, "the data", string(buffer[:length]), "fresh")
		}
		rig.Fails(t, s.Read(me, mode|readNoWait, nil, &buffer[0], 64, nil, nil), errs.Empty)
	}
}

func TestReaderResumesAQueueThatKeepsTheLatestAndWatches(t *testing.T) {
	for _, mode := range []uint32{0, readShare} {
		w := rig.New(t)
		topic, err := w.Sys.Topic("PRICES")
		rig.OK(t, err)
		setup := w.Open("ME")
		rig.OK(t, setup.Subscribe(topic, zcom.KeepLatest(2)))
		rig.OK(t, setup.Watch(w.Queue("SERVER")))
		rig.OK(t, setup.Close())
		s, me := join(t, w, "ME")
		w.Send(w.Open(""), topic, "1", "2", "3")
		expect(t, s, me, mode, "2")
		expect(t, s, me, mode, "3")

		w.Open("SERVER")
		var server Addr
		var h Header
		var event [28]byte
		rig.OK(t, s.Name(&server, text("SERVER")))
		rig.OK(t, finish(w.Ctx, s.Read(me, mode, &h, &event[0], 28, nil, nil)))
		rig.Equal(t, "the type, setype and state", [3]byte{h.Type, event[0], event[8]}, [3]byte{msg.TypeEvent, 16, 1})
		rig.Equal(t, "the source", h.Source, server)
	}
}

func TestSenderIsToldOfADeadLetter(t *testing.T) {
	w := rig.New(t)
	s, me := join(t, w, "ME")
	worker := w.Receiver(w.Open("WORK", zcom.DeadLetter("DEAD", 1)))
	var work Addr
	var status int32
	rig.OK(t, s.Name(&work, text("WORK")))
	rig.OK(t, s.Send(&work, msg.ModeOnFailure, nil, text("x"), 1, nil))
	w.Next(worker, "x")
	rig.OK(t, worker.Retry(0))
	rig.OK(t, finish(w.Ctx, s.Read(me, 0, nil, nil, 0, nil, &status)))
	rig.Equal(t, "the status", StatusText(0, status), "It became a dead letter")
	rig.Equal(t, "the text of ZEEXPIRED", ErrorText(errs.CodeExpired), "The message expired")
}
