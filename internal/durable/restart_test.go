package durable_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func (w *world) address(p *zcom.Program) msg.Addr {
	addr, err := w.scribe.Core.Lookup(p.Name())
	rig.OK(w.t, err)
	return addr
}

func (w *world) program(name string) queue.ProgramStatus {
	for _, p := range w.Status().Programs {
		if p.Name == name {
			return p
		}
	}
	w.t.Fatalf("there is no queue %s", name)
	return queue.ProgramStatus{}
}

// stop stops the system in order.
func (w *world) stop() {
	w.t.Helper()
	w.flush()
	census, err := w.scribe.Core.Stop(queue.StopIfEmpty)
	rig.OK(w.t, err)
	rig.Equal(w.t, "stopped", census.Stopped, true)
	rig.OK(w.t, w.scribe.Finish())
}

func TestQueueComesBackWithAllThatItHad(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.DurableWithin(time.Minute), zcom.Limit(7), zcom.DeadLetter("DEAD", 3))
	plain, sender, anonymous := w.Open("PLAIN"), w.Open("SENDER"), w.Open("")
	topic, err := w.Sys.Topic("T")
	rig.OK(t, errors.Join(err, q.Subscribe(topic), q.SubscribePattern("md.>"), anonymous.Subscribe(topic, zcom.KeepLatest(2)),
		plain.Subscribe(topic, zcom.KeepLatest(2)), anonymous.Watch(q.Addr()), w.Sys.SetRetain(topic, 1), q.SetTimer(time.Hour)))
	rig.OK(t, sender.Send(w.Ctx, topic, []byte("rich"), zcom.Tags(1, 2), zcom.Header("k", "v"), zcom.Timestamp(), zcom.TTL(time.Hour)))
	sent, err := q.Peek(w.Ctx)
	rig.OK(t, err)
	w.Send(anonymous, q.Addr(), "")
	w.Send(w.me, plain.Addr(), "lost")
	tx := sender.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(time.Hour, q.Addr(), []byte("kept"), zcom.Key("a")), tx.PutAfter(time.Hour, q.Addr(), []byte("withdrawn"), zcom.Key("b")),
		tx.PutAfter(time.Hour, plain.Addr(), []byte("lost")), tx.Commit(w.Ctx)))
	_, err = tx.Withdraw(q.Addr(), "b")
	rig.OK(t, errors.Join(err, tx.Commit(w.Ctx)))
	w.flush()

	after := w.cut().cut() // The second comes from the first's checkpoint.
	p := after.program("Q")
	rig.Equal(t, "its settings", fmt.Sprint(p.Durable, p.Within, p.Limit, p.DeadLetter, p.Failures, p.Timer), fmt.Sprint(true, time.Minute, 7, "DEAD", 3, time.Hour))
	rig.Equal(t, "queued, and of those for later", fmt.Sprint(after.Status().Queued, after.Status().Delayed), "3 1")
	again := after.Open("Q")
	rig.Equal(t, "its address", again.Addr(), q.Addr())
	m := after.Read(again, "rich")
	deadline, _ := m.Deadline()
	wantDeadline, _ := sent.Deadline()
	rig.Equal(t, "the message", fmt.Sprint(m.From, m.Tags, m.Header("k"), m.Time(), deadline, m.Redelivered),
		fmt.Sprint(sender.Addr(), sent.Tags, "v", sent.Time(), wantDeadline, true))
	for range 8 { // They take the anonymous sender's ZLU.
		after.Open("")
	}
	rig.Fails(t, again.Reply(after.Ctx, after.Read(again, ""), nil), zcom.ErrStale)

	later, err := after.Sys.Topic("md.x")
	rig.OK(t, err)
	after.Send(after.me, topic, "by topic")
	after.Send(after.me, later, "by pattern")
	after.Read(again, "by topic")
	after.Read(again, "by pattern")
	after.Drain(after.Open("PLAIN"), "by topic")
	data, err := again.Begin().Withdraw(q.Addr(), "a")
	rig.OK(t, err)
	rig.Equal(t, "the message for later", string(data), "kept")
}

func TestOrderOfSendersComesBack(t *testing.T) {
	durable.ReclaimOften(t)
	w := newWorld(t)
	to, n := w.Queue("Q", zcom.DurableWithin(time.Hour)), 0
	next := func() []byte { n++; return numbered(n - 1) }
	for range 40 {
		p := w.Open("")
		s := w.Sender(p, to)
		rig.OK(t, errors.Join(p.Send(w.Ctx, to, next()), s.Send(w.Ctx, next()), s.Close(), p.Send(w.Ctx, to, next()), p.Close()))
	}
	w.flush()
	after := w.cut()
	after.readNumbered(after.Open("Q"), 0, n)
	w.readNumbered(w.Open("Q"), 0, n)
}

func TestOnlyAnOrderlyStopTellsWhatWasRead(t *testing.T) {
	for _, shared := range []bool{false, true} {
		w := newWorld(t)
		opts := []zcom.OpenOption{zcom.Durable()}
		if shared {
			opts = append(opts, zcom.Shared())
		}
		q := w.Open("Q", opts...)
		w.Send(w.me, q.Addr(), "acknowledged", "in hand", "untouched")
		forgotten := w.fs.OnlySynced()
		r := w.Receiver(q)
		w.Next(r, "acknowledged")
		w.Next(r, "in hand")
		w.stop()
		marks := func(fs *faultfs.FS) (list []string) {
			after := restart(t, fs)
			for q := after.Open("Q"); after.Stat(q.Addr()).Queued > 0; {
				m, err := q.Read(after.Ctx)
				rig.OK(t, err)
				list = append(list, fmt.Sprint(string(m.Data), " ", m.Redelivered))
			}
			return list
		}
		rig.Equal(t, "after a cut", fmt.Sprint(marks(forgotten)), "[acknowledged true in hand true untouched true]")
		rig.Equal(t, "after a stop", fmt.Sprint(marks(w.fs.OnlySynced())), "[in hand true untouched false]")

		used := w.fs.OnlySynced() // A system is made from it, and the power fails before anything is written.
		datafolder.Restore(t, used)
		rig.Equal(t, "after a stop and a cut", fmt.Sprint(marks(used.OnlySynced())), "[in hand true untouched true]")
	}
}

func TestWhatIsThrownAwayStaysAway(t *testing.T) {
	w := newWorld(t)
	purged, deleted, read := w.Open("PURGED", zcom.Durable()), w.Open("DELETED", zcom.Durable()), w.Open("READ", zcom.Durable())
	for _, p := range []*zcom.Program{purged, deleted, read} {
		w.Send(w.me, p.Addr(), "one", "two")
	}
	w.Next(w.Receiver(purged), "one")
	_, err := w.Sys.Purge(purged.Addr())
	rig.OK(t, errors.Join(err, deleted.Delete()))
	rig.Equal(t, "what is left of the purged", fmt.Sprint(texts(t, w.fs.OnlySynced(), "PURGED")), "[one]")
	w.Send(w.me, w.Queue("DELETED", zcom.Durable()), "of the new one")
	rig.Equal(t, "the queue of the same name", fmt.Sprint(texts(t, w.fs.OnlySynced(), "DELETED")), "[of the new one]")
	w.Read(read, "one")
	w.until("a plain acknowledgement reaches the disk unasked", func() bool { return len(texts(t, w.fs.OnlySynced(), "READ")) == 1 })
}

func TestRetriedMessageComesBackOnce(t *testing.T) {
	for _, after := range []time.Duration{0, time.Hour} {
		w := newWorld(t)
		q := w.Open("Q", zcom.Durable())
		w.Send(w.me, q.Addr(), "job")
		r := w.Receiver(q)
		w.Next(r, "job")
		rig.OK(t, r.Retry(after))
		w.flush()
		all, err := datafolder.Messages(w.fs.OnlySynced())
		rig.OK(t, err)
		if list := all[map[bool]string{true: "Q", false: datafolder.Later}[after == 0]]; len(all) != 1 || len(list) != 1 || list[0].Envelope.Failures != 1 {
			t.Errorf("after a retry in %v the folder has %v", after, all)
		}
	}
}

func TestSpaceIsReclaimedWhileOldMessagesStay(t *testing.T) {
	w := newWorld(t, "Program-ZLU 32", "Buffer-Pool 8M")
	old, busy := w.Open("OLD", zcom.Durable(), zcom.Shared()), w.Open("BUSY", zcom.DurableWithin(time.Second))
	w.Send(w.me, old.Addr(), "in hand", "waiting")
	w.Next(w.Receiver(old), "in hand")
	tx := w.me.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(time.Hour, old.Addr(), []byte("later")), tx.Commit(w.Ctx)))
	durable.ReclaimOften(t)
	rig.OK(t, w.scribe.Finish())
	w.scribe = datafolder.Write(t, w.At, w.fs)
	var most int64
	for n := range 200 {
		data := string(rig.Payload(n, 32<<10))
		w.Send(w.me, busy.Addr(), data)
		w.Read(busy, data)
		w.flush()
		most = max(most, w.Status().Data.Bytes)
	}
	if most > 512<<10 {
		t.Errorf("the log grew to %d bytes, for a backlog of one message of 32 KiB", most)
	}
	fs := w.fs.OnlySynced()
	rig.Equal(t, "what stays", fmt.Sprint(texts(t, fs, "OLD"), texts(t, fs, "BUSY"), texts(t, fs, datafolder.Later)), "[in hand waiting] [] [later]")
}

func TestFullPoolIsWrittenAndComesBack(t *testing.T) {
	w := newWorld(t, "Program-ZLU 400", "Buffer-Pool 1M")
	var queues []zcom.Addr
	for i := range 200 {
		queues = append(queues, w.Queue(fmt.Sprint("Q", i), zcom.DurableWithin(time.Hour)))
	}
	sent := make([]int, len(queues))
	for more := true; more; {
		more = false
		for i, to := range queues {
			if w.me.TrySend(to, rig.Payload(sent[i], 700)) == nil {
				sent[i], more = sent[i]+1, true
			}
		}
	}
	w.flush()
	all, err := datafolder.Messages(w.fs.OnlySynced())
	rig.OK(t, err)
	for i, n := range sent {
		rig.Equal(t, fmt.Sprint("messages of queue ", i), len(all[fmt.Sprint("Q", i)]), n)
	}
	if pool := w.Status().Pool; pool.Free > pool.Size/4 {
		t.Errorf("the pool was not full: %+v", pool)
	}
}

func TestAnotherNodeIsToldOnlyOfWhatIsSyncedAndCannotRepeatIt(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	fs := faultfs.New()
	w := join(t, rig.Join(t, near.Location), fs)
	to, sender := w.address(w.Open("Q", zcom.Durable())), far.MustOpen("SENDER")
	fixture.SendNumbered(t, sender, to, 1, 2)
	batch := far.Load()[0]
	reached, release := w.holdSyncs()
	for range 2 { // The second time, the node has sent it again.
		delivery, err := near.Other().Unpack(far.Daemon.Incarnation(), 0, batch)
		rig.OK(t, err)
		if done, err := delivery.Try(); done || err != nil || delivery.Next != batch.First {
			t.Fatalf("before the sync, Try = %v, %v, and the receipt covers %d messages", done, err, delivery.Next-batch.First)
		}
	}
	reached()
	release()
	w.flush()

	// The receipt is lost in the cut, and so the node sends the batch again, with one more message.
	after := w.cut().cut()
	core, err := ldm.Attach(after.At)
	rig.OK(t, err)
	defer func() { rig.OK(t, core.Close()) }()
	daemon, err := core.Nodes.BecomeDaemon()
	rig.OK(t, err)
	if daemon.Incarnation() == near.Daemon.Incarnation() {
		t.Error("other nodes cannot tell that the ordinary queues have been lost")
	}
	fixture.SendNumbered(t, sender, to, 3)
	batch, _, err = far.Daemon.Load(batch.Lane, 1<<20, nil)
	rig.OK(t, err)
	daemon.Remotes()[0].Recognise(far.Daemon.Incarnation(), far.Daemon.MaxMessage())
	delivery, err := daemon.Remotes()[0].Unpack(far.Daemon.Incarnation(), 0, batch)
	rig.OK(t, errors.Join(err, delivery.Finish(w.Ctx)))
	rig.Equal(t, "messages in the receipt", delivery.Next-batch.First, 3)
	rig.Equal(t, "on disk", fmt.Sprint(texts(t, after.fs.OnlySynced(), "Q")),
		fmt.Sprint([]string{string(fixture.Numbered(1)), string(fixture.Numbered(2)), string(fixture.Numbered(3))}))
}

func TestChangeToADurableQueueIsOnDiskWhenItsCallReturns(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.Durable())
	topic, err := w.Sys.Topic("T")
	rig.OK(t, errors.Join(err, q.Subscribe(topic)))
	subscribers, err := w.cut().Sys.Subscribers(topic, zcom.RoleNormal)
	rig.OK(t, err)
	rig.Equal(t, "subscribers", len(subscribers), 1)
	rig.OK(t, q.SetLimit(3))
	rig.Equal(t, "the limit", w.cut().program("Q").Limit, 3)
	w.Send(w.me, q.Addr(), "thrown away")
	rig.OK(t, q.Map(w.me.Addr()))
	rig.Equal(t, "messages of a mapped queue", w.cut().Status().Queued, 0)
}

func TestBacklogThatFillsItsShareFitsTheSamePoolAfterACut(t *testing.T) {
	w := newWorld(t, "Program-ZLU 32", "Buffer-Pool 1M")
	s, sent := w.Sender(w.me, w.Queue("Q", zcom.DurableWithin(time.Hour))), 0
	for ; s.TrySend(numbered(sent)) == nil; sent++ {
	}
	w.flush()
	after := w.cut()
	after.readNumbered(after.Open("Q"), 0, sent)
}

func TestFolderKnowsTheSaveThatItsSystemEndedWith(t *testing.T) {
	for _, killed := range []bool{false, true} {
		w := newWorld(t)
		w.Send(w.me, w.Queue("Q", zcom.Durable()), "saved")
		var file bytes.Buffer
		_, err := w.scribe.Core.StopAndSave(w.Ctx, func(s *queue.Saving) error {
			if file.Reset(); s.Encode(&file) != nil || killed {
				return errors.New("it got no further")
			}
			return nil
		})
		if rig.Equal(t, "the save failed", err != nil, killed); killed {
			w.Send(w.me, w.Lookup("Q"), "not saved")
			w.stop()
		}
		save, err := queue.ParseSave("save", file.Bytes())
		rig.OK(t, errors.Join(err, w.scribe.Finish()))
		ended, err := durable.StoppedWith(w.fs.OnlySynced(), save.Stamp())
		rig.OK(t, err)
		rig.Equal(t, "the system ended with the save", ended, !killed)
	}
}

func TestQueueThatBecomesDurableKeepsWhatASharedReaderHasTaken(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.Shared())
	w.Send(w.me, q.Addr(), "in hand", "waiting")
	w.Next(w.Receiver(q), "in hand")
	w.Open("Q", zcom.Shared(), zcom.Durable())
	rig.Equal(t, "on disk", fmt.Sprint(texts(t, w.fs.OnlySynced(), "Q")), "[in hand waiting]")
}

func TestDeadLetterOfADurableQueueComesBack(t *testing.T) {
	w := newWorld(t)
	q := w.Open("Q", zcom.Durable(), zcom.DeadLetter("DEAD", 1))
	w.Send(w.me, q.Addr(), "poison")
	r := w.Receiver(q)
	w.Next(r, "poison")
	rig.OK(t, r.Retry(0))
	w.flush()
	after := w.cut()
	after.Drain(after.Open("Q"))
	after.Drain(after.Open("DEAD"), "poison")
}

func TestAnotherNodesOrdinaryTrafficDoesNotWaitForTheDisk(t *testing.T) {
	near, far := fixture.NewNode(t, 1, 2), fixture.NewNode(t, 2, 1)
	w := join(t, rig.Join(t, near.Location), faultfs.New())
	to := w.address(w.Open("PLAIN"))
	w.fs.Fail(faultfs.Sync, faultfs.All)
	rig.Fails(t, w.me.TrySend(w.Queue("Q", zcom.Durable()), nil), zcom.ErrFull)
	*fixture.Field[queue.SyncRound](near.Daemon, "firstRound") = near.AskForSync() // As for a daemon that starts now.
	near.Meet(far)
	far.Meet(near)
	fixture.SendNumbered(t, far.MustOpen("SENDER"), to, 1)
	delivery, err := near.Other().Unpack(far.Daemon.Incarnation(), 0, far.Load()[0])
	rig.OK(t, err)
	if done, err := delivery.Try(); !done || err != nil {
		t.Errorf("Try = %v, %v", done, err)
	}
}
