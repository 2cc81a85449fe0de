package zcom_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func numbers(from, to int) (list []string) {
	for n := from; n <= to; n++ {
		list = append(list, fmt.Sprint(n))
	}
	return list
}

// readAll takes all that a queue has, by topic.
func readAll(t *testing.T, q *zcom.Program) (byTopic map[zcom.Addr][]string, missed uint64) {
	t.Helper()
	byTopic = map[zcom.Addr][]string{}
	for {
		m, err := q.TryRead()
		if errors.Is(err, zcom.ErrEmpty) {
			return byTopic, missed
		}
		rig.OK(t, err)
		byTopic[m.To()], missed = append(byTopic[m.To()], string(m.Data)), missed+m.Missed()
	}
}

func TestKeepLatestKeepsTheNewestOfEachTopic(t *testing.T) {
	for _, n := range []int{1, 3, 40} {
		w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
		first, second, q, fewer := w.Open(""), w.Open(""), w.Open("Q", zcom.Limit(1)), w.Open("FEWER", zcom.Shared())
		quiet := topicOf(t, w, "md.quiet")
		rig.OK(t, q.SubscribePattern("md.*", zcom.KeepLatest(n)))
		busy := topicOf(t, w, "md.busy")
		rig.OK(t, fewer.Subscribe(busy, zcom.KeepLatest(1)))
		w.Send(first, quiet, "only")
		for i, text := range numbers(1, 5000) {
			rig.OK(t, []*zcom.Program{first, second}[i%2].TrySend(busy, []byte(text)))
		}
		if used := w.Status().Pool.Used; used > 32<<10 {
			t.Errorf("the latest %d take %d bytes", n, used)
		}
		missed := uint64(5000 - n)
		rig.Equal(t, "Queued", w.Stat(q.Addr()).Queued, n+1)
		rig.Equal(t, "Missed, before reading", w.Stat(q.Addr()).Missed, missed)
		got, told := readAll(t, q)
		if want := (map[zcom.Addr][]string{quiet: {"only"}, busy: numbers(5001-n, 5000)}); !maps.EqualFunc(got, want, slices.Equal) {
			t.Errorf("read %v, want %v", got, want)
		}
		rig.Equal(t, "the messages' Missed", told, missed)
		rig.Equal(t, "Missed, after reading", w.Stat(q.Addr()).Missed, missed)
		w.Drain(fewer, "5000")
		rig.OK(t, errors.Join(q.Delete(), fewer.Delete(), first.Close(), second.Close(), w.Sys.DeleteTopic("md.busy")))
		awaitEmptyPool(t, w)
	}
}

func TestKeepLatestWithAReaderThatIsStoppedOrKilledHoldingAMessage(t *testing.T) {
	w := rig.New(t)
	me, q, eur := w.Open(""), w.Open("Q"), topicOf(t, w, "eur")
	rig.OK(t, errors.Join(q.Subscribe(eur, zcom.KeepLatest(2)), q.Close()))
	reader := w.Puppet("Q")
	reader.Waiting("next")
	w.Send(me, eur, bulky)
	rig.Equal(t, "the first", reader.Answer(), bulky)
	reader.Stop()
	w.Send(me, eur, numbers(1, 3000)...)
	reader.Signal(syscall.SIGCONT)
	rig.Equal(t, "what it holds", reader.Do("held"), bulky)
	rig.Equal(t, "the next", reader.Do("next"), "2999")
	reader.Kill()
	q = w.Open("Q")
	rig.Equal(t, "Redelivered", w.Read(q, "2999").Redelivered, true)
	rig.Equal(t, "Redelivered", w.Read(q, "3000").Redelivered, false)
	rig.Equal(t, "Missed", w.Stat(q.Addr()).Missed, 2998)
}

func TestALatestMessageCanBeHandledAsAnyOther(t *testing.T) {
	w := rig.New(t)
	me, q, out, eur := w.Open(""), w.Open("Q"), w.Open("OUT"), topicOf(t, w, "eur")
	rig.OK(t, q.Subscribe(eur, zcom.KeepLatest(9)))
	selecting := rig.Waiting(t, func() error { _, err := zcom.Select(w.Ctx, out, q); return err })
	rig.OK(t, me.Publish(w.Ctx, eur, []byte("1"), zcom.Header("k", "v"), zcom.Tags(1, 2)))
	rig.OK(t, selecting.Wait())
	w.Send(me, eur, "2", "3", "4", "5")
	peeked := must(q.TryPeek())(t)
	rig.Equal(t, "peeked", fmt.Sprint(string(peeked.Data), peeked.Header("k"), peeked.Tags, peeked.From), fmt.Sprint("1v", [2]uint16{1, 2}, me.Addr()))
	rig.OK(t, q.Move(w.Ctx, out.Addr()))
	r, tx := w.Receiver(q), q.Begin()
	w.Next(r, "2")
	rig.OK(t, errors.Join(tx.Put(out.Addr(), []byte("two")), tx.Ack(r), tx.TryCommit()))
	w.Next(r, "3")
	kept := must(r.Keep())(t)
	w.Next(r, "4")
	rig.Equal(t, "kept", string(kept.Data), "3")
	rig.Equal(t, "purged", must(w.Sys.Purge(q.Addr()))(t), 1)
	rig.OK(t, errors.Join(r.Retry(0), r.Close()))
	rig.Equal(t, "Failures", w.Read(q, "4").Failures(), 1)
	w.Drain(q)
	w.Drain(out, "1", "two")
}

func TestLatestAndRetainedWithThePoolFull(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
	me, q, late, eur := w.Open(""), w.Open("Q"), w.Open("LATE"), topicOf(t, w, "eur")
	rig.OK(t, errors.Join(q.Subscribe(eur, zcom.KeepLatest(1)), w.Sys.SetRetain(eur, 2)))
	for _, hog := range []string{"A", "B", "C"} {
		_, err := fill(me, w.Queue(hog), func(int) []byte { return make([]byte, 600) })
		rig.Fails(t, err, zcom.ErrFull)
	}
	for _, text := range numbers(1, 1000) {
		rig.OK(t, me.TrySend(eur, []byte(text)))
	}
	w.Drain(q, "1000")
	rig.OK(t, late.Subscribe(eur))
	w.Drain(late, "999", "1000")

	// One that cannot be kept leaves nothing stale in its place.
	rig.OK(t, late.Unsubscribe(eur))
	rig.OK(t, me.TrySend(eur, make([]byte, 200<<10)))
	rig.OK(t, late.Subscribe(eur))
	w.Drain(late)
	w.Drain(q)
	rig.Equal(t, "Missed", w.Stat(q.Addr()).Missed, 1000)
	w.Send(me, eur, "next")
	rig.Equal(t, "the next message's Missed", w.Read(q, "next").Missed(), 1)
	rig.Equal(t, "Missed", w.Stat(q.Addr()).Missed, 1000)
}

func TestEveryTopicKeepsItsNewestWhenOthersHaveSpentTheBudget(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 400")
	me, q := w.Open(""), w.Open("Q")
	rig.OK(t, q.SubscribePattern("md.*", zcom.KeepLatest(100)))
	var topics []zcom.Addr
	for n := range 300 {
		topics = append(topics, topicOf(t, w, fmt.Sprint("md.", n)))
		w.Send(me, topics[n], numbers(1, 30)...)
	}
	if pool := w.Status().Pool; int64(pool.Used) > pool.Share*11/20 {
		t.Errorf("the histories have %d bytes, and may have half of %d", pool.Used, pool.Share)
	}
	got, missed := readAll(t, q)
	for _, topic := range topics {
		if n := len(got[topic]); n == 0 || !slices.Equal(got[topic], numbers(31-n, 30)) {
			t.Fatalf("read %v of topic %v, want its newest", got[topic], topic)
		}
		missed += uint64(len(got[topic]))
	}
	rig.Equal(t, "read or missed", missed, 300*30)
}

func TestAPromptFollowerMissesNothingInACrowdedPool(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 400")
	me, q := w.Open(""), w.Open("Q")
	rig.OK(t, q.SubscribePattern("md.*", zcom.KeepLatest(1)))
	for _, hog := range []string{"A", "B", "C"} {
		_, err := fill(me, w.Queue(hog), func(int) []byte { return make([]byte, 600) })
		rig.Fails(t, err, zcom.ErrFull)
	}
	before := w.Status().Pool.Used
	for _, text := range numbers(1, 300) {
		w.Send(me, topicOf(t, w, "md."+text), text)
		w.Drain(q, text)
	}
	if grown := w.Status().Pool.Used - before; grown > 32<<10 {
		t.Errorf("the histories have taken %d bytes of a crowded pool", grown)
	}
}

func TestAFollowerThatSubscribesToAllGetsWhatItHadYetToRead(t *testing.T) {
	w := rig.New(t)
	me, q, eur := w.Open(""), w.Open("Q"), topicOf(t, w, "md.eur")
	rig.OK(t, q.SubscribePattern("md.*", zcom.KeepLatest(3)))
	r := w.Receiver(q)
	w.Send(me, eur, "1", "2", "3")
	w.Next(r, "1")
	w.Next(r, "2")
	rig.OK(t, q.Subscribe(eur))
	w.Send(me, eur, "4")
	w.Next(r, "3")
	w.Next(r, "4")
	rig.OK(t, errors.Join(r.Ack(), r.Close(), q.Unsubscribe(eur)))

	w.Send(me, eur, numbers(5, 9)...)
	rig.OK(t, q.Subscribe(eur))
	w.Send(me, eur, "10")
	w.Drain(q, numbers(7, 10)...)
	rig.Equal(t, "Missed", w.Stat(q.Addr()).Missed, 2)
}

func TestHistoriesKeepToTheirShareAndAJoinNeedsRoom(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
	me, q, eur := w.Open(""), w.Open("Q"), topicOf(t, w, "eur")
	rig.OK(t, w.Sys.SetRetain(eur, 65536))
	w.Send(me, eur, numbers(1, 5000)...)
	if pool := w.Status().Pool; int64(pool.Used) > pool.Share*11/20 || int64(pool.Used) < pool.Share*2/5 {
		t.Errorf("the history has %d bytes, and may have half of %d", pool.Used, pool.Share)
	}
	hog := w.Queue("HOG")
	_, err := fill(me, hog, func(int) []byte { return make([]byte, 600) })
	rig.Fails(t, err, zcom.ErrFull)
	rig.Fails(t, q.Subscribe(eur), zcom.ErrFull, "retain", "Buffer-Pool")
	rig.Equal(t, "subscribers", len(must(w.Sys.Subscribers(eur, zcom.RoleNormal))(t)), 0)
	must(w.Sys.Purge(hog))(t)
	rig.OK(t, q.Subscribe(eur))
	w.Drain(q, numbers(5001-w.Stat(q.Addr()).Queued, 5000)...)
}

func TestALateJoinerGetsWhatIsRetainedOnce(t *testing.T) {
	w := rig.New(t)
	me, eur, usd := w.Open(""), topicOf(t, w, "md.eur"), topicOf(t, w, "md.usd")
	rig.OK(t, errors.Join(w.Sys.SetRetain(eur, 3), w.Sys.SetRetain(usd, 1)))
	tx := me.Begin()
	for _, text := range numbers(1, 5) {
		rig.OK(t, tx.Put(eur, []byte(text)))
	}
	rig.OK(t, errors.Join(tx.Put(usd, []byte(bulky)), tx.TryCommit()))

	q, latest := w.Open("Q", zcom.Limit(1)), w.Open("LATEST")
	rig.OK(t, errors.Join(q.Subscribe(eur), q.Subscribe(eur), latest.Subscribe(eur, zcom.KeepLatest(2))))
	w.Drain(q, "3", "4", "5")
	rig.OK(t, q.SubscribePattern("md.*"))
	w.Drain(q, bulky)
	w.Drain(latest, "4", "5")
	rig.Equal(t, "Missed", w.Stat(latest.Addr()).Missed, 0)

	rig.Equal(t, "purged", must(w.Sys.Purge(usd))(t), 1)
	rig.OK(t, errors.Join(q.Delete(), latest.Delete(), w.Sys.SetRetain(eur, 0)))
	w.Send(me, eur, "unkept")
	rig.OK(t, w.Sys.SetRetain(eur, 3))
	q = w.Open("Q")
	rig.OK(t, q.SubscribePattern("md.*"))
	w.Drain(q)

	rig.Fails(t, w.Sys.SetRetain(q.Addr(), 1), zcom.ErrInvalid, "no topic")
	rig.Fails(t, w.Sys.SetRetain(eur, -1), zcom.ErrInvalid, "65536")
	w.Send(me, eur, "old")
	rig.OK(t, w.Sys.DeleteTopic("md.eur"))
	rig.Fails(t, w.Sys.SetRetain(eur, 1), zcom.ErrStale)
	again, other := topicOf(t, w, "md.eur"), w.Open("")
	w.Send(me, again, "new")
	rig.OK(t, other.Subscribe(again))
	w.Drain(other)
}

func TestRetainedMessagesExpire(t *testing.T) {
	w := rig.New(t)
	me, eur := w.Open(""), topicOf(t, w, "eur")
	rig.OK(t, w.Sys.SetRetain(eur, 5))
	rig.OK(t, errors.Join(me.Publish(w.Ctx, eur, []byte(bulky), zcom.TTL(time.Millisecond)), me.Close()))
	awaitEmptyPool(t, w)
	rig.Equal(t, "expired", w.Status().Counters.Expired, 1)
}

// Each joiner is already reading when it subscribes, and has a lane from each publisher.
func TestJoinersSeeNoGapOrRepeatWhilePublishersStream(t *testing.T) {
	const publishers = 2
	for _, retain := range []int{1, 50} {
		w := rig.New(t)
		eur, other := topicOf(t, w, "eur"), topicOf(t, w, "other")
		rig.OK(t, w.Sys.SetRetain(eur, retain))
		ctx, stop := context.WithCancel(w.Ctx)
		var running sync.WaitGroup
		for id := range publishers {
			p := must(w.Attach().Open(""))(t)
			running.Go(func() {
				for n := uint64(1); p.Publish(ctx, eur, binary.BigEndian.AppendUint64([]byte{byte(id)}, n)) == nil; n++ {
					if n%16 == 0 && p.Publish(ctx, other, nil) != nil {
						return
					}
				}
			})
		}
		for range effort.Scale(100, 10) {
			q := w.Open("", zcom.Limit(1000))
			rig.OK(t, q.Subscribe(other))
			reading := rig.Go(t, func() error {
				var last [publishers]uint64
				for got := 0; got < retain+100; {
					m, err := q.Read(w.Ctx)
					if err != nil {
						return err
					} else if m.To() == eur {
						id, n := m.Data[0], binary.BigEndian.Uint64(m.Data[1:])
						if got++; last[id] != 0 && n != last[id]+1 {
							return fmt.Errorf("retaining %d, message %d of publisher %d follows its %d", retain, n, id, last[id])
						}
						last[id] = n
					}
				}
				return nil
			})
			rig.OK(t, q.Subscribe(eur))
			rig.OK(t, errors.Join(reading.Wait(), q.Close()))
		}
		w.Audit()
		stop()
		running.Wait()
	}
}

func TestHundredsOfFollowersAccountForEveryMessage(t *testing.T) {
	const topics, each = 20, 500
	w := rig.New(t, "Buffer-Pool 16M")
	var readers []*rig.Task
	for n := range effort.Scale(200, 20) {
		q := w.Open("")
		rig.OK(t, q.SubscribePattern("md.*", zcom.KeepLatest(1+n%4)))
		readers = append(readers, rig.Go(t, func() error {
			last := map[zcom.Addr]uint64{}
			for finished := 0; finished < topics; {
				m, err := q.Read(w.Ctx)
				if err != nil {
					return err
				}
				n := binary.BigEndian.Uint64(m.Data)
				if n != last[m.To()]+m.Missed()+1 {
					return fmt.Errorf("message %d follows %d, with %d missed", n, last[m.To()], m.Missed())
				} else if last[m.To()] = n; n == each {
					finished++
				}
			}
			return nil
		}))
	}
	me := w.Open("")
	for n := range uint64(topics * each) {
		rig.OK(t, me.TrySend(topicOf(t, w, fmt.Sprint("md.", n%topics)), binary.BigEndian.AppendUint64(nil, 1+n/topics)))
	}
	for _, r := range readers {
		rig.OK(t, r.Wait())
	}
}
