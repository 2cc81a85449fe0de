package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestPurgeWhileAReaderHoldsAMessage(t *testing.T) {
	eachKindOfReader(t, func(t *testing.T, kind string, _ ...zcom.OpenOption) {
		w := rig.New(t)
		me, other, to := w.Open(""), w.Open(""), w.Queue("Q", zcom.Limit(102))
		w.Send(me, to, numbers(1, 100)...)
		reader := w.Puppet("Q", kind)
		for range 3 {
			reader.Do("next")
		}
		calling := rig.Waiting(t, func() error { return call(w.Ctx, other, to, "ask", "") })
		_, err := fill(me, to, func(int) []byte { return []byte(bulky) })
		rig.Fails(t, err, zcom.ErrFull)
		waiting, queued := rig.Waiting(t, func() error { return me.Send(w.Ctx, to, []byte("after")) }), w.Stat(to).Queued
		rig.Equal(t, "purged", must(w.Sys.Purge(to))(t), queued-1)
		rig.OK(t, waiting.Wait())
		rig.Fails(t, calling.Wait(), zcom.ErrStale, "purged")
		rig.Equal(t, "Queued", w.Stat(to).Queued, 2)
		w.Audit()
		rig.Equal(t, "what it holds", reader.Do("held"), "3")
		rig.Equal(t, "the next", reader.Do("next"), "after")
		rig.Equal(t, "discarded", w.Status().Counters.Discarded, uint64(queued-1))
		reader.Kill()
		rig.Equal(t, "purged after the death", must(w.Sys.Purge(to))(t), 1)
		rig.OK(t, errors.Join(me.Close(), other.Close()))
		awaitEmptyPool(t, w)
	})
}

func TestPurgeWhileTheReaderIsStopped(t *testing.T) {
	w := rig.New(t)
	me, reader := w.Open(""), w.Puppet("Q")
	to := w.Lookup("Q")
	w.Send(me, to, numbers(1, 100)...)
	reader.Do("read")
	reader.Do("read")
	reader.Stop()
	rig.Equal(t, "purged", must(w.Sys.Purge(to))(t), 98)
	rig.Equal(t, "Queued", w.Stat(to).Queued, 0)
	w.Send(me, to, "after")
	reader.Signal(syscall.SIGCONT)
	rig.Equal(t, "the next", reader.Do("read"), "after")
}

func TestPurgeEmptiesAFullPoolOfHundredsOfSenders(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 2M")
	q, sent := w.Open("Q"), 0
	for range 300 {
		p := w.Open("")
		for range 30 {
			if p.TrySend(q.Addr(), make([]byte, 300)) == nil {
				sent++
			}
		}
		rig.OK(t, p.Close())
	}
	rig.Fails(t, q.TrySend(q.Addr(), []byte(bulky)), zcom.ErrFull)
	rig.Equal(t, "purged", must(w.Sys.Purge(q.Addr()))(t), sent)
	rig.OK(t, q.Delete())
	rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
	_, err := w.Sys.Purge(q.Addr())
	rig.Fails(t, err, zcom.ErrStale)
	_, err = w.Attach(zcom.ReadOnly()).Purge(w.Queue("Q"))
	rig.Fails(t, err, zcom.ErrInvalid, "read-only")
}

func TestEachMessageOfAStreamIsReadOrPurged(t *testing.T) {
	w := rig.New(t)
	q, purger := w.Open("Q"), w.Attach()
	s, r, messages := w.Sender(must(w.Attach().Open(""))(t), q.Addr()), w.Receiver(q), effort.Scale(300000, 10000)
	sending := rig.Go(t, func() (err error) {
		for n := 0; n < messages && err == nil; n++ {
			err = s.Send(w.Ctx, fmt.Appendf(nil, "%08d", n))
		}
		return err
	})
	read, purged := 0, 0
	reading := rig.Go(t, func() error {
		for last := ""; ; read++ {
			m, err := r.Next(context.WithoutCancel(w.Ctx))
			if err != nil || len(m.Data) == 0 {
				return err
			} else if string(m.Data) <= last {
				return fmt.Errorf("%s follows %s", m.Data, last)
			}
			last = string(m.Data)
		}
	})
	for !sending.Done() {
		purged += must(purger.Purge(q.Addr()))(t)
	}
	rig.OK(t, sending.Wait())
	rig.OK(t, errors.Join(s.Send(w.Ctx, nil), reading.Wait()))
	rig.Equal(t, "read and purged", read+purged, messages)
}
