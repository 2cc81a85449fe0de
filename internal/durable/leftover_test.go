package durable_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// sendAndClose queues jobs, each in a lane that is freed as soon as the job has left it.
func (w *world) sendAndClose(q *zcom.Program, jobs int) {
	w.t.Helper()
	for range jobs {
		sender := w.Open("")
		defer func() { rig.OK(w.t, sender.Close()) }()
		w.Send(sender, q.Addr(), "job")
	}
}

func TestHeldMessageOfAFreedLaneStaysConsumed(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.Durable(), zcom.Shared())
	w.sendAndClose(q, 1)
	r := w.Receiver(q)
	w.Next(r, "job")
	rig.OK(t, w.scribe.Finish())
	w.scribe = datafolder.Write(t, w.At, w.fs)
	rig.Equal(t, "while it is held", fmt.Sprint(texts(t, w.fs.OnlySynced(), "Q")), "[job]")
	rig.OK(t, r.Ack())
	w.flush()
	rig.Equal(t, "once it is consumed", fmt.Sprint(texts(t, w.fs.OnlySynced(), "Q")), "[]")
}

func TestMessageStaysConsumedOnceItsLaneCarriesMemos(t *testing.T) {
	w := newWorld(t)
	q, other := w.Open("Q", zcom.Durable()), w.Queue("OTHER", zcom.DurableWithin(time.Hour))
	w.Send(w.me, other, "takes a lane")
	w.sendAndClose(q, 2) // A commit for later takes two lanes.

	// All of this happens between two inventories.
	reached, release := w.holdSyncs()
	w.Send(w.me, other, "is to be synced")
	flushed := make(chan error)
	go func() { flushed <- w.me.Flush(w.Ctx) }()
	reached()
	w.Read(q, "job")
	w.Read(q, "job")
	tx := w.me.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(time.Hour, other, []byte("later")), tx.Commit(w.Ctx)))
	release()

	rig.OK(t, <-flushed)
	w.flush()
	rig.Equal(t, "what is queued", fmt.Sprint(texts(t, w.fs.OnlySynced(), "Q")), "[]")
}
