package zcom_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const codeExpired, codeDeadLetter = -206, -207

func awaitEmptyPool(t *testing.T, w *rig.World) {
	t.Helper()
	child.Until(t, "the pool is empty", func() bool { return w.Status().Pool.Used == 0 })
}

func TestAnExpiredMessageIsNeverRead(t *testing.T) {
	for _, opts := range [][]zcom.OpenOption{nil, {zcom.Shared()}} {
		w := rig.New(t)
		fixture.KeepNoTime(fixture.Under(w.Sys)) // So that the reader meets them.
		me, q := w.Open(""), w.Open("Q", opts...)
		send := func() {
			for n := range 600 {
				rig.OK(t, me.Send(w.Ctx, q.Addr(), []byte(fmt.Sprint(n/2+1)), zcom.TTL([]time.Duration{time.Hour, 1}[n%2])))
			}
		}
		send()
		w.Drain(q, numbers(1, 300)...)
		send()
		r := w.Receiver(q)
		for _, want := range numbers(1, 300) {
			w.Next(r, want)
		}
		rig.OK(t, r.Ack())
		rig.OK(t, me.Send(w.Ctx, q.Addr(), []byte(bulky), zcom.TTL(1), zcom.Respond(zcom.OnFailureWithData), zcom.Tags(4, 5)))
		_, err := q.TryPeek()
		rig.Fails(t, err, zcom.ErrEmpty)
		m := w.Read(me, bulky)
		rig.Equal(t, "the response", fmt.Sprint(m.Type, m.Status, m.Tags, m.From), fmt.Sprint(zcom.TypeResponse, codeExpired, [2]uint16{4, 5}, q.Addr()))
		rig.Equal(t, "expired", w.Status().Counters.Expired, 601)
	}
}

func TestExpiredMessagesAreFreedThoughNobodyReads(t *testing.T) {
	for name, open := range map[string]func(*rig.World){
		"no reader":         func(w *rig.World) { w.Queue("Q") },
		"an idle one":       func(w *rig.World) { w.Open("Q") },
		"another process's": func(w *rig.World) { w.Puppet("Q") },
		"a shared one":      func(w *rig.World) { w.Puppet("Q", "shared") },
	} {
		t.Run(name, func(t *testing.T) {
			w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
			open(w)
			sender := w.Attach()
			me, to := must(sender.Open(""))(t), w.Lookup("Q")
			_, err := me.Call(w.Ctx, to, nil, zcom.TTL(time.Millisecond))
			rig.Fails(t, err, zcom.ErrTimeout, `"Q"`, "expired")
			rig.Equal(t, "code", zcom.Code(err), codeExpired)
			for range 200 { // Several times the pool.
				rig.OK(t, me.Send(w.Ctx, to, []byte(bulky), zcom.TTL(10*time.Millisecond)))
			}
			rig.OK(t, sender.Close()) // It was keeping time.
			awaitEmptyPool(t, w)
			rig.Equal(t, "expired", w.Status().Counters.Expired, 201)
		})
	}
}

func TestExpiredMessagesAreFreedFromBehindOthers(t *testing.T) {
	w := rig.New(t)
	to, first := w.Queue("Q"), w.Puppet("FIRST")
	first.Do("send", "Q", "held")
	reader := w.Puppet("Q")
	reader.Do("next")
	reader.Kill()
	first.Do("send", "Q", bulky)
	first.Kill()
	me, want := w.Open(""), []string{bulky}
	for round := range 3 { // Each sweep finds what the last has moved.
		for n := range 300 {
			if n%100 == 0 {
				want = append(want, fmt.Sprint(round, n))
				w.Send(me, to, want[len(want)-1])
			}
			rig.OK(t, me.Send(w.Ctx, to, make([]byte, 1000), zcom.TTL(20*time.Millisecond)))
		}
		child.Until(t, "few are left", func() bool { return w.Stat(to).Queued < 1+len(want)+10 })
		w.Audit()
	}
	rig.Equal(t, "Total", w.Stat(to).Total, uint64(1+len(want)+900))
	w.Send(me, to, "last")
	rig.OK(t, me.Send(w.Ctx, w.Queue("CLOCK"), nil, zcom.TTL(20*time.Millisecond), zcom.Respond(zcom.OnFailure)))
	w.Read(me, "") // Now all have expired.
	q := w.Open("Q")
	m := w.Read(q, "held")
	rig.Equal(t, "the mark and the failure", fmt.Sprint(m.Redelivered, m.Failures()), "true 1")
	w.Drain(q, append(want, "last")...)
}

func TestACallerIsToldOfExpiryBehindALargerMessage(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	w.Send(me, q.Addr(), bulky)
	_, err := me.Call(w.Ctx, q.Addr(), nil, zcom.TTL(time.Millisecond))
	rig.Fails(t, err, zcom.ErrTimeout, "expired")
	w.Drain(q, bulky)
}

func TestExpiryMakesRoomUnderALimitInHundredsOfQueues(t *testing.T) {
	w := rig.New(t)
	me, topic := w.Open(""), topicOf(t, w, "md.eur")
	queues := effort.Scale(300, 70)
	for n := range queues {
		q := w.Open(fmt.Sprint("Q", n), zcom.Limit(1))
		if rig.OK(t, q.SubscribePattern("md.*")); n%2 == 0 {
			rig.OK(t, q.Close())
		}
	}
	for range 3 {
		rig.OK(t, me.Publish(w.Ctx, topic, []byte(bulky), zcom.TTL(time.Millisecond)))
	}
	child.Until(t, "all have expired", func() bool { return w.Status().Counters.Expired == uint64(3*queues) })
}

func TestATTLCountsFromWhenAMessageIsDue(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	tx, start := q.Begin(), time.Now()
	rig.OK(t, errors.Join(tx.PutAfter(20*time.Millisecond, q.Addr(), nil, zcom.TTL(time.Hour)), tx.TryCommit()))
	deadline, _ := w.Read(q, "").Deadline()
	between(t, "the deadline", deadline.Add(-time.Hour), start.Add(20*time.Millisecond), time.Now())
}
