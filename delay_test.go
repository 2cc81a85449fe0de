package zcom_test

import (
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// keepTime sends messages as they fall due, as zmon would, until stop.
func (s *site) keepTime() (stop func()) {
	s.t.Helper()
	a := must(ldm.Attach(s.At))(s.t)
	rig.OK(s.t, a.Assume(queue.Monitor))
	end := s.background(a.ServeDelayed)
	stop = func() { end(); rig.OK(s.t, a.Close()) }
	s.t.Cleanup(stop)
	return stop
}

func TestDelayedMessagesComeInOrderOfTimeAndNeverEarly(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		s := newSite(t)
		s.keepTime()
		p, q := s.Open(""), s.Open("Q")
		tx, start := p.Begin(), time.Now()
		const step = 30 * time.Millisecond
		rig.OK(t, errors.Join(
			tx.PutAfter(2*step, q.Addr(), []byte(pad("second")), zcom.Tags(7, 8)),
			tx.PutAfter(2*step, q.Addr(), []byte(pad("third"))),
			tx.Segment(q.Addr(), []byte("fir")), tx.PutAt(start.Add(step), q.Addr(), []byte("st")),
			tx.PutAt(start.Add(-time.Hour), q.Addr(), []byte("overdue")),
			tx.PutAfter(time.Hour, q.Addr(), []byte("not in this test")),
			tx.Commit(s.Ctx)))
		for i, text := range []string{"overdue", "first", pad("second"), pad("third")} {
			m := s.Read(q, text)
			if waited, least := time.Since(start), step*time.Duration(min(i, 2)); waited < least {
				t.Errorf("%.9q came after %v, not %v", text, waited, least)
			}
			same(t, "the message", []any{m.From, m.Type, m.To(), m.Tags[0] == 7}, []any{p.Addr(), zcom.TypeData, zcom.Addr{}, i == 2})
		}
		s.until("one is left", func() bool { status := s.Status(); return status.Delayed == 1 && status.Queued == 1 })
	})
}

func TestAHundredThousandWaitThroughARestart(t *testing.T) {
	s := newSite(t, "Buffer-Pool 40M")
	n, q := effort.Scale(100_000, 5000), s.Open("Q")
	rig.OK(t, q.SetLimit(0))
	tx, data := s.Open("").Begin(), make([]byte, 0, 64)
	for i := range n {
		rig.OK(t, tx.PutAfter(0, q.Addr(), fmt.Appendf(data, "%064d", i)))
		if i%100 == 99 {
			rig.OK(t, tx.TryCommit())
		}
	}
	rig.Equal(t, "put off, with no monitor", s.Status().Delayed, n)
	other := s.Open("OTHER")
	stop := s.keepTime()
	rig.OK(t, errors.Join(tx.PutAfter(0, other.Addr(), []byte("past the full queue")), tx.Commit(s.Ctx)))
	s.Read(other, "past the full queue")
	stop()
	rig.Equal(t, "audited", s.Audit().Messages, n)

	s.keepTime()
	rig.OK(t, q.SetLimit(1<<30))
	for i := range n {
		s.Read(q, fmt.Sprintf("%064d", i))
	}
	s.until("none is left", func() bool { return s.Status().Queued == 0 })
}

func TestDelayedMessagesLeaveRoomForOthers(t *testing.T) {
	s := newSite(t, "Buffer-Pool 1M")
	s.keepTime()
	p, q := s.Open(""), s.Open("Q")
	tx, n := p.Begin(), 0
	var err error
	for ; err == nil; n++ {
		err = errors.Join(tx.PutAfter(time.Hour, q.Addr(), make([]byte, 4000)), tx.TryCommit())
	}
	rig.Fails(t, err, zcom.ErrFull, "three quarters")
	rig.Equal(t, "about three quarters of 256", n > 170 && n <= 193, true)
	rig.OK(t, p.TrySend(q.Addr(), make([]byte, 100_000)))

	now := time.Now()
	refused(t, map[string]refusal{
		"far ahead":   {tx.PutAfter(361*24*time.Hour, q.Addr(), nil), zcom.ErrInvalid, 0, "360 days"},
		"a late date": {tx.PutAt(now.AddDate(400, 0, 0), q.Addr(), nil), zcom.ErrInvalid, 0, "360 days"},
		"long past":   {tx.PutAt(now.Add(-25*time.Hour), q.Addr(), nil), zcom.ErrInvalid, 0, "a day ago"},
		"no time":     {tx.PutAt(time.Time{}, q.Addr(), nil), zcom.ErrInvalid, 0, "a day ago"},
		"large":       {tx.PutAfter(0, q.Addr(), make([]byte, 200_000)), zcom.ErrTooLarge, 0, "an eighth"},
	})
}

func TestDelayedMessageThatIsRefusedComesBack(t *testing.T) {
	s := newSite(t)
	fixture.KeepNoTime(fixture.Under(s.Sys)) // Or they could be sent before the queue is deleted.
	p, q := s.Open(""), s.Open("Q")
	tx := p.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(0, q.Addr(), []byte("silent")),
		tx.PutAfter(0, q.Addr(), []byte("returned"), zcom.Respond(zcom.OnFailureWithData)), tx.Commit(s.Ctx), q.Delete()))
	s.keepTime()
	s.hear(p, zcom.TypeResponse, q.Addr(), zcom.Code(zcom.ErrStale), "returned")
	rig.Equal(t, "undeliverable", s.Status().Counters.Undeliverable, 2)

	rig.OK(t, tx.PutAfter(0, q.Addr(), nil))
	rig.Fails(t, tx.Commit(s.Ctx), zcom.ErrStale)
}

func TestDelayedMessagesReachTerminalsAndTopics(t *testing.T) {
	s := newSite(t).serve()
	news := must(s.Sys.Topic("NEWS"))(t)
	reader, desk, tx := s.subscriber(news), s.subscriber(s.desk), s.Open("").Begin()
	for i, to := range []zcom.Addr{news, s.desk, must(s.Sys.Topic("UNHEARD"))(t)} {
		rig.OK(t, tx.PutAfter(time.Millisecond, to, []byte(strconv.Itoa(i))))
	}
	rig.OK(t, tx.Commit(s.Ctx))
	rig.Equal(t, "To", s.Read(reader, "0").To(), news)
	s.input(desk, s.desk, "1")
	s.until("none is left", func() bool { return s.Status().Queued == 0 })
}
