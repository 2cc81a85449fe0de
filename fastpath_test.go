package zcom_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestLoanIsWrittenInPlace(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	s, r := w.Sender(me, q.Addr()), w.Receiver(q)
	for _, size := range []int{0, 1, 7, 64, 511, 512, 513, 4096, 100000} {
		for _, used := range []int{size, size / 2, 0} {
			loan := w.Loan(s, size)
			rig.Equal(t, "the loan's len and cap", [2]int{len(loan), cap(loan)}, [2]int{size, size})
			copy(loan, rig.Payload(size, size))
			_, err := r.TryNext()
			rig.Fails(t, err, zcom.ErrEmpty)
			rig.OK(t, s.Commit(used))
			m := w.Next(r, string(rig.Payload(size, used)))
			rig.Equal(t, "the message's cap", cap(m.Data), used)
			rig.Equal(t, "From", m.From, me.Addr())
			if used > 0 && &m.Data[0] != &loan[0] {
				t.Fatalf("%d bytes of a loan of %d were copied", used, size)
			}
		}
	}
}

func TestAbortedLoanIsNeverSeen(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	s := w.Sender(q, q.Addr())
	s.Abort() // There is none yet.
	for n := range 300 {
		size := []int{64, 512, 1 << 20}[n%3]
		loan := w.Loan(s, size)
		for i := range min(size, 512) {
			loan[i] = byte(n) // Whatever this is, it must not pass for a record.
		}
		s.Abort()
		rig.OK(t, s.TrySend([]byte("real")))
		w.Drain(q, "real")
	}
	w.Loan(s, 1<<20)
	rig.OK(t, s.Close())
	w.Drain(q)
	rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
}

func TestOpenLoanHoldsUpNobody(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	s := w.Sender(me, q.Addr())
	copy(w.Loan(s, 4), "last")
	w.Send(me, q.Addr(), "own program")
	w.Drain(q, "own program")
	w.Send(w.Open(""), q.Addr(), "another")
	w.Drain(q, "another")
	rig.OK(t, s.Commit(4))
	w.Drain(q, "last")
}

func TestCommitToADeletedQueueFailsAndEndsTheLoan(t *testing.T) {
	for _, size := range []int{8, 8000} {
		w := rig.New(t, "Program-ZLU 2")
		me, q := w.Open(""), w.Open("Q")
		s := w.Sender(me, q.Addr())
		w.Loan(s, size)
		rig.OK(t, q.Delete())
		successor := w.Open("Q")
		rig.Fails(t, s.Commit(size), zcom.ErrStale)
		rig.Fails(t, s.Commit(size), zcom.ErrInvalid)
		w.Drain(successor)
	}
}

func TestNextAcknowledgesTheMessageBefore(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		for _, opts := range [][]zcom.OpenOption{nil, {zcom.Shared()}} {
			w := rig.New(t)
			q := w.Open("Q", opts...)
			w.Send(w.Open(""), q.Addr(), pad("1"), pad("2"), pad("3"), pad("4"))
			r := w.Receiver(q)
			rig.OK(t, r.Ack()) // Nothing is in hand.
			w.Next(r, pad("1"))
			w.Next(r, pad("2"))
			rig.OK(t, r.Close())

			r = w.Receiver(q)
			rig.Equal(t, "Redelivered", w.Next(r, pad("2")).Redelivered, true)
			m, err := r.TryNext()
			rig.OK(t, err)
			rig.Equal(t, "TryNext", string(m.Data), pad("3"))
			rig.Equal(t, "Redelivered", m.Redelivered, false)
			rig.OK(t, errors.Join(r.Ack(), r.Ack(), q.Close()))
			rig.Equal(t, "Redelivered", w.Read(w.Open("Q"), pad("4")).Redelivered, false)
			rig.Equal(t, "redeliveries counted", w.Status().Counters.Redelivered, 1)
		}
	})
}

func TestMessageInHandIsNotOverwritten(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w := rig.New(t, "Buffer-Pool 200000")
		q := w.Open("Q")
		s, r := w.Sender(q, q.Addr()), w.Receiver(q)
		w.Send(q, q.Addr(), pad("first"))
		rig.OK(t, s.TrySend([]byte(pad("held"))))
		w.Next(r, pad("first"))
		m := w.Next(r, pad("held"))
		var err error
		for err == nil {
			err = s.TrySend([]byte(pad("more")))
		}
		rig.Fails(t, err, zcom.ErrFull)
		rig.Equal(t, "the message in hand", string(m.Data), pad("held"))
	})
}

func TestReceiverWithAMessageExcludesOtherReads(t *testing.T) {
	w := rig.New(t)
	q, other := w.Open("Q"), w.Open("")
	r := w.Receiver(q)
	_, err := q.Receiver()
	rig.Fails(t, err, zcom.ErrBusy, "Shared")
	w.Send(other, q.Addr(), "1", "2", "3")
	for _, text := range []string{"1", "2"} {
		w.Next(r, text)
		_, err = q.Read(w.Ctx)
		rig.Fails(t, err, zcom.ErrBusy, "Ack")
		_, err = q.Peek(w.Ctx)
		rig.Fails(t, err, zcom.ErrBusy)
		rig.Fails(t, q.Move(w.Ctx, other.Addr()), zcom.ErrBusy)
	}
	rig.OK(t, r.Ack())
	w.Drain(q, "3")
}

func TestReceiverMovesLargeDataWithoutCopying(t *testing.T) {
	w := rig.New(t)
	a, b, gone := w.Open("A"), w.Open("B"), w.Open("")
	rig.OK(t, gone.Close())
	data := string(rig.Payload(1, 513))
	w.Send(a, a.Addr(), data)
	r := w.Receiver(a)
	rig.Fails(t, r.Move(w.Ctx, b.Addr()), zcom.ErrInvalid, "Next")
	place := &w.Next(r, data).Data[0]
	rig.Fails(t, r.Move(w.Ctx, gone.Addr()), zcom.ErrStale)
	rig.OK(t, r.Move(w.Ctx, b.Addr())) // It was still in hand.
	w.Drain(a)
	rig.Equal(t, "the data's place", &w.Next(w.Receiver(b), data).Data[0], place)
}

// A very large message to an empty queue lies at the top of the pool, in room that every backlog must leave.
func TestAMoveTakesNoHeadroomIntoABacklog(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 16M", "Max-Message 2M")
	a, b := w.Open("A"), w.Open("B")
	data, r := string(rig.Payload(1, 1100<<10)), w.Receiver(a)
	var places []*byte
	for range 2 {
		w.Send(a, a.Addr(), data)
		places = append(places, &w.Next(r, data).Data[0])
		rig.OK(t, r.Move(w.Ctx, b.Addr()))
	}
	r = w.Receiver(b)
	rig.Equal(t, "the first has stayed in place", &w.Next(r, data).Data[0] == places[0], true)
	rig.Equal(t, "the second has", &w.Next(r, data).Data[0] == places[1], false)
}

func TestSharedReadersEachGetDifferentMessages(t *testing.T) {
	const readers = 4
	messages := effort.Scale(20000, 2000)
	w := rig.New(t)
	me, tally := w.Open(""), w.Open("TALLY")
	q := w.Open("Q", zcom.Shared())
	for range readers {
		w.Puppet("Q", "shared").Do("relay", "TALLY")
	}
	rig.OK(t, q.Close())
	sender := rig.Go(t, func() (err error) {
		for n := 0; n < messages && err == nil; n++ {
			err = me.Send(w.Ctx, q.Addr(), rig.Numbered(n), zcom.Tags(uint16(n), 0))
		}
		return err
	})
	seen := make([]bool, messages)
	for range messages {
		m, err := tally.Read(w.Ctx)
		rig.OK(t, err)
		n := int(m.Tags[0])
		rig.OK(t, rig.CheckNumbered(m.Data, n))
		rig.Equal(t, "seen before", seen[n], false)
		seen[n] = true
	}
	rig.OK(t, sender.Wait())
	w.Drain(tally)
}

func TestSharedProgramHasSeveralReceivers(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q", zcom.Shared())
	first, second := w.Receiver(q), w.Receiver(q)
	w.Send(q, q.Addr(), "1", "2", "3")
	w.Next(first, "1")
	w.Next(second, "2")
	w.Drain(q, "3")
	var m *zcom.Message
	next := rig.Blocked(t, func() (err error) { m, err = second.Next(w.Ctx); return err })
	rig.OK(t, first.Close())
	rig.OK(t, next.Wait())
	rig.Equal(t, "what the closed one held", string(m.Data), "1")
	rig.Equal(t, "Redelivered", m.Redelivered, true)
}

func TestSpinningProgramsExchangeMessages(t *testing.T) {
	w := rig.New(t)
	w.Puppet("ECHO").Do("echo")
	me := w.Open("", zcom.Spin())
	s, r := w.Sender(me, w.Lookup("ECHO")), w.Receiver(me)
	for n := range 200 {
		rig.OK(t, s.Send(w.Ctx, rig.Numbered(n)))
		w.Next(r, string(rig.Numbered(n)))
	}
}

func TestFastPathAllocatesNothing(t *testing.T) {
	for _, size := range []int{0, 64, 512, 10000} {
		for name, opts := range map[string]struct {
			open zcom.OpenOption
			send zcom.SendOption
		}{"plain": {}, "tagged": {send: zcom.Tags(1, 2)}, "limited": {open: zcom.Limit(4)}, "shared": {open: zcom.Shared()}} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				w := rig.New(t)
				q := w.Open("Q", opts.open)
				s, r, data := w.Sender(w.Open(""), q.Addr(), opts.send), w.Receiver(q), make([]byte, size)
				// AllocsPerRun counts the whole process and rounds down. Many runs leave out
				// the attachment's start-up, and long ones take in every lap of a ring.
				allocations := testing.AllocsPerRun(30, func() {
					for range 100 {
						rig.OK(t, s.Send(w.Ctx, data))
						rig.OK(t, s.TrySend(data))
						_, err := s.Loan(w.Ctx, size)
						rig.OK(t, err)
						rig.OK(t, s.Commit(size))
						_, err = r.Next(w.Ctx)
						rig.OK(t, err)
						_, err = r.TryNext()
						rig.OK(t, err)
						_, err = r.Next(w.Ctx)
						rig.OK(t, err)
						rig.OK(t, r.Ack())
					}
				})
				rig.Equal(t, "allocations in 300 messages", allocations, 0)
			})
		}
	}
}
