package zcom_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

var keepSave2 = flag.String("keep-save2", "", "write the save of TestMessagingStateComesBack to this file, as a new format's fixture")

const century = 100 * 365 * 24 * time.Hour

// withMessagingState returns a system that has some of all that version 2 of the format added.
func withMessagingState(t *testing.T) *rig.World {
	w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
	fixture.KeepNoTime(fixture.Under(w.Sys))
	sender, eur, usd := w.Open("SENDER"), topicOf(t, w, "md.eur"), topicOf(t, w, "md.usd")
	dashboard, feed := w.Open("DASHBOARD"), w.Open("FEED")
	rig.OK(t, errors.Join(w.Sys.SetRetain(eur, 2), dashboard.SubscribePattern("md.*", zcom.KeepLatest(3))))
	w.Send(sender, eur, numbers(1, 9)...)
	w.Send(sender, usd, "in hand", bulky)
	r := w.Receiver(dashboard)
	w.Next(r, "7")
	w.Next(r, "in hand")
	rig.OK(t, feed.SubscribePattern("md.>"))
	w.Send(sender, eur, "10")

	w.Send(sender, w.Queue("JOBS", zcom.DeadLetter("DEAD", 2)), "dead", "retried", "held")
	jobs := w.Open("JOBS")
	r = w.Receiver(jobs)
	w.Next(r, "dead")
	rig.OK(t, errors.Join(sender.Close(), r.Retry(0)))
	w.Next(r, "retried")
	rig.OK(t, errors.Join(r.Retry(time.Millisecond), jobs.Close()))
	worker := w.Puppet("JOBS")
	worker.Do("next")
	worker.Kill()

	sender, purged := w.Open("SENDER"), w.Open("PURGED")
	w.Send(sender, purged.Addr(), "stays", "purged")
	w.Next(w.Receiver(purged), "stays")
	must(w.Sys.Purge(purged.Addr()))(t)
	tx, inbox := sender.Begin(), w.Queue("INBOX")
	rig.OK(t, errors.Join(
		sender.Watch(inbox),
		tx.Put(inbox, []byte("expired"), zcom.TTL(1)),
		tx.Put(inbox, []byte("labelled"), zcom.Header("trace", "7"), zcom.Timestamp(), zcom.TTL(century)),
		tx.PutAfter(300*24*time.Hour, w.Queue("NEVER", zcom.Limit(1)), []byte("reverse"), zcom.Key("payment 7")),
		tx.Put(w.Lookup("NEVER"), []byte("in the way, when that falls due")),
		tx.TryCommit()))
	must(tx.Withdraw(w.Lookup("NEVER"), "payment 7"))(t) // An open transaction ends with the system.
	return w
}

// checkMessagingState checks a system that has been restored from a save of that.
func checkMessagingState(t *testing.T, w *rig.World) {
	sender, eur, usd := w.Open("SENDER"), w.Lookup("md.eur"), w.Lookup("md.usd")
	dashboard := w.Open("DASHBOARD")
	got, missed := readAll(t, dashboard)
	same(t, "the latest", []any{got[eur], got[usd], missed, w.Stat(dashboard.Addr()).Missed}, []any{numbers(8, 10), []string{"in hand", bulky}, 0, 6})
	w.Send(sender, topicOf(t, w, "md.gbp"), "new topic")
	w.Drain(dashboard, "new topic")
	w.Drain(w.Open("FEED"), "8", "9", "10", "new topic")
	late := w.Open("")
	rig.OK(t, late.Subscribe(eur))
	w.Drain(late, "9", "10")

	jobs := w.Open("JOBS")
	r, failures := w.Receiver(jobs), map[string]int{}
	for range 3 {
		m := must(r.Next(w.Ctx))(t)
		failures[string(m.Data)] = m.Failures()
		rig.OK(t, r.Retry(0))
	}
	same(t, "failures", failures, map[string]int{"dead": 1, "retried": 1, "held": 1})
	rig.Equal(t, "dead letters", w.Stat(w.Lookup("DEAD")).Queued, 3)
	w.Drain(w.Open("PURGED"), "stays")

	child.Until(t, "one has expired", func() bool { return w.Status().Counters.Expired == 1 })
	inbox := w.Open("INBOX")
	m := w.Read(inbox, "labelled")
	deadline, _ := m.Deadline()
	same(t, "its header and times", []any{m.Header("trace"), deadline.Sub(m.Time())}, []any{"7", century})
	wantEvents(t, w, sender, inbox.Addr(), true)
	rig.Equal(t, "withdrawn", string(must(sender.Begin().Withdraw(w.Lookup("NEVER"), "payment 7"))(t)), "reverse")
}

func TestMessagingStateComesBack(t *testing.T) {
	file := save(t, withMessagingState(t))
	if *keepSave2 != "" {
		rig.OK(t, os.WriteFile(*keepSave2, file, 0o666))
	}
	for _, pool := range []uint32{0, 33 << 20} {
		t.Run(fmt.Sprint(pool), func(t *testing.T) { checkMessagingState(t, restore(t, save(t, restore(t, file, pool)), 0)) })
	}
}

// The fixture must never be made again.
func TestSaveOfVersion2StillOpens(t *testing.T) {
	checkMessagingState(t, restore(t, must(os.ReadFile("testdata/version2.save"))(t), 0))
}
