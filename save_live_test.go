package zcom_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestFailedSaveLeavesTheSystemRunning(t *testing.T) {
	w := rig.New(t)
	p, core := w.Open("Q"), must(ldm.Attach(w.At))(t)
	defer func() { rig.OK(t, core.Close()) }()
	topic := must(w.Sys.Topic("NEWS"))(t)
	rig.OK(t, p.Subscribe(topic, zcom.Lossy()))
	w.Send(p, p.Addr(), "before")
	var send, read *rig.Task
	_, err := core.StopAndSave(w.Ctx, func(*queue.Saving) error {
		rig.Fails(t, p.TrySend(topic, nil), zcom.ErrFull, "being saved")
		rig.Fails(t, failure(p.TryRead()), zcom.ErrEmpty)
		rig.Fails(t, w.Sys.Announce(zcom.Event{Class: 1000}), zcom.ErrFull)
		send = rig.Blocked(t, func() error { return p.Send(w.Ctx, p.Addr(), []byte("during")) })
		read = rig.Blocked(t, func() error { return failure(p.Read(w.Ctx)) })
		return io.ErrShortWrite
	})
	rig.Fails(t, err, io.ErrShortWrite)
	rig.OK(t, errors.Join(send.Wait(), read.Wait()))
	w.Drain(p, "during")
}

// saveDuring is save, but calls meanwhile as each attempt starts to write. It also returns how many were whole.
func saveDuring(t *testing.T, w *rig.World, meanwhile func(attempt int)) (file []byte, whole int) {
	t.Helper()
	core, attempt := must(ldm.Attach(w.At))(t), 0
	_, err := core.StopAndSave(w.Ctx, func(s *queue.Saving) error {
		meanwhile(attempt)
		attempt++
		var draft bytes.Buffer
		err := s.Encode(&draft)
		if err == nil {
			file, whole = draft.Bytes(), whole+1
		}
		return err
	})
	rig.OK(t, errors.Join(err, core.Close()))
	return file, whole
}

func TestEachAckSpoilsADraftAndNotTheSave(t *testing.T) {
	w := rig.New(t, "Program-ZLU 16")
	p := w.Open("Q", zcom.Shared())
	var receivers []*zcom.Receiver
	for n := range 70 {
		w.Send(p, p.Addr(), fmt.Sprint(n))
		receivers = append(receivers, w.Receiver(p))
		w.Next(receivers[n], fmt.Sprint(n))
	}
	file, whole := saveDuring(t, w, func(attempt int) {
		if attempt < 69 {
			rig.OK(t, receivers[attempt].Ack())
		}
	})
	rig.Equal(t, "drafts that passed for whole", whole, 1)
	rig.Fails(t, receivers[69].Ack(), zcom.ErrSystemDown)
	back := restore(t, file, 0)
	back.Drain(back.Open("Q"), "69")
}

func TestWaitingCommitDoesNotKeepASaveFromEnding(t *testing.T) {
	w := rig.New(t)
	client, work, out := w.Open("CLIENT"), w.Open("WORK"), w.Queue("OUT")
	rig.OK(t, client.Send(w.Ctx, work.Addr(), []byte("job"), zcom.Respond(zcom.Always)))
	r, tx := w.Receiver(work), work.Begin()
	w.Next(r, "job")
	rig.OK(t, errors.Join(tx.Ack(r), tx.Put(out, []byte("result"))))
	var commit *rig.Task
	file, _ := saveDuring(t, w, func(attempt int) {
		rig.Equal(t, "the attempt", attempt, 0)
		commit = rig.Blocked(t, func() error { return tx.Commit(w.Ctx) })
	})
	rig.Fails(t, commit.Wait(), zcom.ErrSystemDown)
	back := restore(t, file, 0)
	back.Drain(back.Open("WORK"), "job")
	back.Drain(back.Open("OUT"))
}

// A numbered is a stream of messages from one goroutine to another.
type numbered struct {
	accepted, handled atomic.Uint32
	sending, reading  *rig.Task
}

func TestSaveInMidStreamLosesAndRepeatsNothing(t *testing.T) {
	for round := range effort.Scale(6, 2) {
		w := rig.New(t, "Buffer-Pool 512K", "Pool-Share 25", "Program-ZLU 16")
		streams := make([]numbered, 3)
		for i := range streams {
			s, p, size := &streams[i], w.Open(fmt.Sprint("Q", i)), []int{8, 64, 6000}[i]
			sender, r := w.Sender(w.Open(""), p.Addr()), w.Receiver(p)
			s.sending = rig.Go(t, func() error {
				for data := make([]byte, size); ; s.accepted.Add(1) {
					binary.LittleEndian.PutUint32(data, s.accepted.Load())
					if err := sender.Send(w.Ctx, data); err != nil {
						return err
					}
				}
			})
			s.reading = rig.Go(t, func() error { return s.read(w.Ctx, r, 20*time.Duration(round%2)*time.Microsecond) })
			child.Until(t, "the stream flows", func() bool { return s.handled.Load() > 20 })
		}
		restored := restore(t, save(t, w), 1<<20)
		for i := range streams {
			s := &streams[i]
			rig.Fails(t, s.sending.Wait(), zcom.ErrSystemDown)
			rig.Fails(t, s.reading.Wait(), zcom.ErrSystemDown)
			p, next := restored.Open(fmt.Sprint("Q", i)), s.handled.Load()
			for m, err := p.TryRead(); !errors.Is(err, zcom.ErrEmpty); m, err = p.TryRead() {
				rig.OK(t, err)
				if n := binary.LittleEndian.Uint32(m.Data); !m.Redelivered || n != next-1 {
					rig.Equal(t, "the next message", n, next)
					next++
				}
			}
			if accepted := s.accepted.Load(); next != accepted && next != accepted+1 { // The one that failed may be there.
				t.Errorf("stream %d had %d accepted, and %d arrived", i, accepted, next)
			}
		}
	}
}

func (s *numbered) read(ctx context.Context, r *zcom.Receiver, work time.Duration) error {
	for {
		m, err := r.Next(ctx)
		if err != nil {
			return err
		} else if n := binary.LittleEndian.Uint32(m.Data); n != s.handled.Add(1)-1 {
			return fmt.Errorf("message %d is out of turn", n)
		}
		time.Sleep(work)
	}
}
