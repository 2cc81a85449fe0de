package zcom_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func putKeyed(t *testing.T, p *zcom.Program, d time.Duration, to zcom.Addr, key, text string) {
	t.Helper()
	tx := p.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(d, to, []byte(text), zcom.Key(key)), tx.TryCommit()))
}

func TestWithdrawalIsPartOfItsTransaction(t *testing.T) {
	w := rig.New(t)
	q, out := w.Open("Q"), w.Open("OUT", zcom.Limit(1))
	putKeyed(t, q, time.Hour, q.Addr(), "k", "first")
	putKeyed(t, q, time.Minute, q.Addr(), "k", bulky)
	putKeyed(t, q, time.Hour, out.Addr(), "k", "elsewhere")
	tx := must(w.Attach().Open(""))(t).Begin()
	withdraw := func(want string) {
		t.Helper()
		rig.Equal(t, "withdrawn", string(must(tx.Withdraw(q.Addr(), "k"))(t)), want)
	}
	withdraw("first")
	tx.Rollback()

	w.Send(q, out.Addr(), "in the way")
	withdraw("first")
	withdraw(bulky)
	_, err := tx.Withdraw(q.Addr(), "k")
	rig.Fails(t, err, zcom.ErrNotFound, "has been withdrawn")
	rig.OK(t, tx.Put(out.Addr(), []byte("settled")))
	rig.Fails(t, tx.TryCommit(), zcom.ErrFull)
	rig.Equal(t, "delayed", w.Status().Delayed, 3)
	w.Audit()
	w.Drain(out, "in the way")
	rig.OK(t, tx.TryCommit())
	rig.Equal(t, "delayed", w.Status().Delayed, 1)
	w.Drain(out, "settled")
	_, err = tx.Withdraw(q.Addr(), "k")
	rig.Fails(t, err, zcom.ErrNotFound, `"k"`, "fallen due")
	_, err = tx.Withdraw(q.Addr(), "")
	rig.Fails(t, err, zcom.ErrInvalid)
}

func TestAMessageThatIsSetAsideFallsDueOnlyIfItIsGivenBack(t *testing.T) {
	for name, giveBack := range map[string]func(*zcom.System, *zcom.Program, *zcom.Tx) error{
		"Rollback":      func(_ *zcom.System, _ *zcom.Program, tx *zcom.Tx) error { tx.Rollback(); return nil },
		"Program.Close": func(_ *zcom.System, p *zcom.Program, _ *zcom.Tx) error { return p.Close() },
		"System.Close":  func(sys *zcom.System, _ *zcom.Program, _ *zcom.Tx) error { return sys.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			w := rig.New(t)
			q, sys := w.Open("Q", zcom.Limit(1)), w.Attach()
			p := must(sys.Open(""))(t)
			w.Send(q, q.Addr(), "in the way") // So it is still there, however slow the machine is.
			putKeyed(t, q, 0, q.Addr(), "k", "reverse")
			putKeyed(t, q, 0, q.Addr(), "other", "later")
			tx := p.Begin()
			must(tx.Withdraw(q.Addr(), "k"))(t)
			w.Read(q, "in the way")
			w.Read(q, "later")
			w.Drain(q)
			rig.OK(t, giveBack(sys, p, tx))
			rig.Equal(t, "its key", w.Read(q, "reverse").Header("zcom-key"), "k")
			tx.Rollback()
		})
	}
}

func TestExactlyOneOfFallingDueAndWithdrawal(t *testing.T) {
	w := rig.New(t)
	payments := effort.Scale(6000, 500) // More than the log of new messages has room for.
	me, outcomes := w.Open(""), w.Open("OUTCOMES")
	var switches []*rig.Task
	for n := range 2 {
		p := must(w.Attach().Open(fmt.Sprint("ANSWERS", n)))(t)
		r, tx := w.Receiver(p), p.Begin()
		rig.OK(t, p.Subscribe(topicOf(t, w, "answers")))
		switches = append(switches, rig.Go(t, func() error {
			for range payments {
				m, err := r.Next(w.Ctx)
				if err != nil {
					return err
				}
				data, err := tx.Withdraw(outcomes.Addr(), string(m.Data))
				if err == nil {
					err = errors.Join(tx.Put(outcomes.Addr(), data), tx.Ack(r), tx.Commit(w.Ctx))
				}
				if err != nil && !errors.Is(err, zcom.ErrNotFound) {
					return err
				}
			}
			return nil
		}))
	}
	tx, answers := me.Begin(), topicOf(t, w, "answers")
	for n, key := range numbers(1, payments) {
		after := time.Duration(n%50) * 10 * time.Microsecond
		if n%10 == 0 { // If one of these is not found, its outcome never comes.
			after = time.Hour
		}
		rig.OK(t, errors.Join(tx.PutAfter(after, outcomes.Addr(), []byte(key), zcom.Key(key)), tx.Put(answers, []byte(key)), tx.Commit(w.Ctx)))
	}
	seen := map[string]bool{}
	for range payments {
		seen[string(must(outcomes.Read(w.Ctx))(t).Data)] = true
	}
	for _, s := range switches {
		rig.OK(t, s.Wait())
	}
	rig.Equal(t, "distinct outcomes", len(seen), payments)
	w.Drain(outcomes)
	rig.Equal(t, "delayed", w.Status().Delayed, 0)
}

func TestAnotherProcessKeepsTimeOnceTheDeputyIsStoppedOrDead(t *testing.T) {
	for _, dies := range []bool{false, true} {
		w := rig.New(t)
		fixture.KeepNoTime(fixture.Under(w.Sys))
		q, keeper := w.Open("Q"), w.Puppet("KEEPER")
		putKeyed(t, q, time.Hour, q.Addr(), "k", "far off")
		putKeyed(t, q, 0, q.Addr(), "k", "by the first")
		w.Read(q, "by the first")
		w.Puppet("SUCCESSOR")
		if dies {
			keeper.Kill()
		} else {
			keeper.Stop()
		}
		putKeyed(t, q, 0, q.Addr(), "k", "by the second")
		w.Read(q, "by the second")
	}
}
