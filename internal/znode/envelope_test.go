package znode

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const (
	expired    = -206
	deadLetter = -207
)

// These share one pair of nodes, which take longer to start than any of them does to run.
func TestMessagingAcrossNodes(t *testing.T) {
	a, b := plan{}.pair(t)
	for _, test := range []func(a, b *site){
		headersAndTimesCross, largestMessageHasHeaders, expiredOnArrival, deadLettersCross, keyedMessageCrosses,
		patternFollowsTopics, lateJoinerMissesNothing, retainPurgeAndWatch,
	} {
		test(a, b)
	}
}

func (s *site) topic(name string) zcom.Addr {
	s.t.Helper()
	topic, err := s.Sys.Topic(name)
	rig.OK(s.t, err)
	return topic
}

func headersAndTimesCross(a, b *site) {
	t, client, server, start := a.t, a.Open(""), b.Open(""), time.Now().Round(0)
	opts := []zcom.SendOption{zcom.Header("trace", "7"), zcom.Timestamp(), zcom.TTL(2 * time.Hour)}
	check := func(m *zcom.Message) {
		t.Helper()
		deadline, _ := m.Deadline()
		rig.Equal(t, "the header", m.Header("trace"), "7")
		rig.Equal(t, "that it is dated", m.Time().Before(start), false)
		rig.Equal(t, "its time to live", deadline.Sub(m.Time()), 2*time.Hour)
	}
	rig.OK(t, client.Send(a.Ctx, server.Addr(), []byte("sent"), opts...))
	check(b.Read(server, "sent"))

	want := start.Add(time.Hour)
	ctx, cancel := context.WithDeadline(context.Background(), want)
	defer cancel()
	var reply *zcom.Message
	call := rig.Go(t, func() (err error) {
		reply, err = client.Call(ctx, server.Addr(), []byte("called"), opts...)
		return err
	})
	m := b.Read(server, "called")
	deadline, _ := m.Deadline()
	rig.Equal(t, "the call's header and deadline", fmt.Sprint(m.Header("trace"), deadline.UnixNano()), fmt.Sprint("7", want.UnixNano()))
	rig.OK(t, errors.Join(server.Reply(b.Ctx, m, nil, opts...), call.Wait()))
	check(reply)

	topic := b.topic("DATED")
	rig.OK(t, client.Subscribe(topic))
	rig.OK(t, client.Publish(a.Ctx, topic, []byte("there and back"), opts...))
	check(a.Read(client, "there and back"))
}

func largestMessageHasHeaders(a, b *site) {
	server, value := b.Open(""), strings.Repeat("v", 2999)
	data := string(rig.Payload(1, a.Status().Pool.MaxMessage))
	rig.OK(a.t, a.Open("").Send(a.Ctx, server.Addr(), []byte(data), zcom.Header("k", value), zcom.Tags(1, 2)))
	rig.Equal(a.t, "that the header is whole", b.Read(server, data).Header("k") == value, true)
}

func expiredOnArrival(a, b *site) {
	t, client, server := a.t, a.Open(""), b.Open("")
	rig.OK(t, client.Send(a.Ctx, server.Addr(), []byte("stale"), zcom.TTL(1), zcom.Respond(zcom.OnFailureWithData)))
	rig.Equal(t, "the status", a.Read(client, "stale").Status, expired)
	_, err := client.Call(a.Ctx, server.Addr(), nil, zcom.TTL(1))
	coded(t, err, zcom.ErrTimeout, expired)
	b.Drain(server)
	rig.Equal(t, "the counts", [2]uint64{a.Status().Counters.Expired, b.Status().Counters.Expired}, [2]uint64{0, 2})
}

// The dead-letter queue is mapped to the caller's node.
func deadLettersCross(a, b *site) {
	t, client, morgue := a.t, a.Open(""), a.Open("")
	work := b.Open("WORK", zcom.DeadLetter("DEAD", 2))
	rig.OK(t, b.Open("DEAD").Map(morgue.Addr()))
	call := rig.Go(t, func() error {
		_, err := client.Call(a.Ctx, work.Addr(), []byte("poison"), zcom.Header("trace", "7"))
		return err
	})
	r := b.Receiver(work)
	for range 2 {
		b.Next(r, "poison")
		rig.OK(t, r.Retry(time.Millisecond))
	}
	coded(t, call.Wait(), zcom.ErrUnavailable, deadLetter)
	m := a.Read(morgue, "poison")
	rig.Equal(t, "the dead letter", fmt.Sprint(m.From, m.Failures(), m.Header("trace"), m.Header("zcom-queue")), fmt.Sprint(client.Addr(), 2, "7", "WORK"))
	rig.Mentions(t, m.Header("zcom-reason"), "retry")
}

func keyedMessageCrosses(a, b *site) {
	t, client, server := a.t, a.Open(""), b.Open("")
	tx := client.Begin()
	rig.OK(t, tx.PutAfter(time.Hour, server.Addr(), []byte("withdrawn"), zcom.Key("one")))
	rig.OK(t, tx.PutAfter(time.Millisecond, server.Addr(), []byte("due"), zcom.Key("two")))
	rig.OK(t, tx.Commit(a.Ctx))
	rig.Equal(t, "the key", b.Read(server, "due").Header("zcom-key"), "two")
	tx = client.Begin()
	_, err := tx.Withdraw(server.Addr(), "two")
	rig.Fails(t, err, zcom.ErrNotFound)
	data, err := tx.Withdraw(server.Addr(), "one")
	rig.OK(t, errors.Join(err, tx.Commit(a.Ctx)))
	rig.Equal(t, "what was withdrawn", string(data), "withdrawn")
}

func patternFollowsTopics(a, b *site) {
	t, far, publisher, early := a.t, a.Open("FAR"), b.Open(""), b.topic("md.early")
	rig.Fails(t, far.SubscribePattern("2:md.>", zcom.KeepLatest(1)), zcom.ErrInvalid, "node")
	rig.Fails(t, far.Subscribe(early, zcom.KeepLatest(1)), zcom.ErrInvalid, "node")
	rig.OK(t, errors.Join(far.SubscribePattern("2:md.>"), far.SubscribePattern("2:*.early"), far.Subscribe(early)))
	late := b.topic("md.fx.late")
	b.Send(publisher, b.topic("other"), "unwanted")
	for _, topic := range []zcom.Addr{early, late} {
		b.Send(publisher, topic, topic.String())
		rig.Equal(t, "the topic", a.Read(far, topic.String()).To(), topic)
	}
	subscribers := func(topic zcom.Addr) int {
		list, err := b.Sys.Subscribers(topic, zcom.RoleNormal)
		rig.OK(t, err)
		return len(list)
	}
	rig.OK(t, far.UnsubscribePattern("2:*.early"))
	rig.Equal(t, "the subscribers of a pattern that has ended", subscribers(b.topic("not.early")), 0)
	a.Drain(far)
	rig.OK(t, far.Delete())
	b.Send(publisher, late, "to nobody")
	child.Until(t, "its subscriptions have gone", func() bool { return subscribers(early)+subscribers(late) == 0 })
}

func lateJoinerMissesNothing(a, b *site) {
	const retained = 20
	t, topic, publisher := a.t, b.topic("STREAM"), b.Open("")
	rig.OK(t, a.Sys.SetRetain(topic, retained))
	var published atomic.Int64
	var stop atomic.Bool
	stream := rig.Go(t, func() (err error) {
		for ; err == nil && !stop.Load(); published.Add(1) {
			err = publisher.Publish(b.Ctx, topic, fmt.Append(nil, published.Load()))
		}
		return err
	})
	child.Until(t, "the history is full", func() bool { return published.Load() > retained })
	for range 3 {
		joiner, before := a.Open(""), published.Load()
		rig.OK(t, joiner.Subscribe(topic))
		after := published.Load()
		m, err := joiner.Read(a.Ctx)
		rig.OK(t, err)
		var first int64
		_, err = fmt.Sscan(string(m.Data), &first)
		if rig.OK(t, err); first < before-retained || first > after+1-retained {
			t.Fatalf("it joined between messages %d and %d, and first got %d", before, after, first)
		}
		for n := range int64(300) {
			a.Read(joiner, fmt.Sprint(first+1+n))
		}
		rig.OK(t, errors.Join(joiner.Unsubscribe(topic), joiner.Delete()))
	}
	stop.Store(true)
	rig.OK(t, stream.Wait())
}

func retainPurgeAndWatch(a, b *site) {
	t, client, topic, server := a.t, a.Open(""), b.topic("KEPT"), b.Open("SERVER")
	purge := func(addr zcom.Addr, want int) {
		n, err := a.Sys.Purge(addr)
		rig.OK(t, err)
		rig.Equal(t, "what was purged", n, want)
	}
	rig.OK(t, a.Sys.SetRetain(topic, 2))
	rig.Fails(t, a.Sys.SetRetain(server.Addr(), 2), zcom.ErrInvalid, "node 2")
	for _, to := range []zcom.Addr{topic, server.Addr()} {
		b.Send(server, to, "1", "2", "3")
	}
	purge(topic, 2)
	purge(server.Addr(), 3)
	b.Drain(server)

	addr := server.Addr()
	expect := func(hasReader bool) {
		m, err := client.Read(a.Ctx)
		rig.OK(t, err)
		e, _ := m.QueueEvent()
		rig.Equal(t, "the event", e, zcom.QueueEvent{Queue: addr, HasReader: hasReader})
	}
	rig.OK(t, errors.Join(client.Watch(addr), server.Close()))
	expect(false)
	puppet := b.Puppet("SERVER")
	expect(true)
	puppet.Kill()
	expect(false)
	rig.OK(t, client.Unwatch(addr))
	b.Send(b.Open("SERVER"), client.Addr(), "no event")
	a.Read(client, "no event")
}

// intercept has a node's present daemon get what change makes of each frame.
func (w *weather) intercept(node uint16, change func(frame, []byte) []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	receive := w.ends[node].receive
	w.ends[node].receive = func(data []byte) {
		f, _ := decode(data) // A daemon has made it.
		receive(change(f, data))
	}
}

// The first release's pings and pongs end before the abilities, and it drops a batch that has an extension.
func TestNodeOfTheFirstReleaseIsSentNoExtension(t *testing.T) {
	t.Parallel()
	w := newWeather(0)
	a, b := &site{World: bareNode(t, "1", "2"), t: t}, &site{World: bareNode(t, "2", "1"), t: t}
	near, _ := w.serve(t, a.At)
	var upgraded atomic.Bool
	w.intercept(1, func(f frame, data []byte) []byte {
		if f.kind <= kindPong && !upgraded.Load() {
			return data[:headerSize+bodySizes[f.kind]]
		}
		return data
	})
	client, server := a.Open(""), b.Open("")
	ctx, cancel := context.WithTimeout(a.Ctx, child.Patience)
	defer cancel()
	call := func() *rig.Task {
		return rig.Go(t, func() error {
			_, err := client.Call(ctx, server.Addr(), []byte("call"), zcom.Header("trace", "7"), zcom.Timestamp(), zcom.TTL(time.Hour))
			return err
		})
	}
	answer := func(task *rig.Task, whole bool) {
		m := b.Read(server, "call")
		_, timed := m.Deadline()
		rig.Equal(t, "what it has", [3]bool{m.Header("trace") != "", !m.Time().IsZero(), timed}, [3]bool{whole, whole, whole})
		rig.OK(t, errors.Join(server.Reply(b.Ctx, m, nil), task.Wait()))
	}
	early := call() // It is loaded before anything is known of the node.
	a.awaitBacklog(1)
	_, stop := w.serve(t, b.At)
	answer(early, false)
	answer(call(), false)

	stop()
	upgraded.Store(true)
	far, _ := w.serve(t, b.At)
	child.Until(t, "the new daemon is known", func() bool {
		near.mu.Lock()
		defer near.mu.Unlock()
		return near.nodes[2].run == far.run
	})
	answer(call(), true)
}

// What was queued while the node was up may have been delivered, for all that its sender knows.
func TestMessagesExpireWhileTheirNodeIsDown(t *testing.T) {
	t.Parallel()
	node := func(local, remote string) *site {
		return &site{t: t, World: rig.New(t, "Node-Definition", "Node-Heartbeat 1", "Local-Node "+local, "Remote-Node "+remote+` 30 "127.0.0.1:1"`)}
	}
	w, a, b := newWeather(0), node("1", "2"), node("2", "1")
	_, stopA := w.serve(t, a.At)
	_, stopB := w.serve(t, b.At)
	a.await(2, true)
	topic, far := a.topic("PRICES"), b.Open("FAR")
	rig.OK(t, far.Subscribe(topic))
	var lost sync.Map // The lanes whose messages have set out.
	w.intercept(2, func(f frame, data []byte) []byte {
		if f.kind != kindData || f.address.ZLU() == 0 {
			return data
		}
		lost.Store(f.lane, true)
		return nil
	})
	asker, publisher, onFailure := a.Open(""), a.Open(""), zcom.Respond(zcom.OnFailureWithData)
	rig.OK(t, asker.Send(a.Ctx, far.Addr(), []byte("in doubt"), zcom.TTL(1), onFailure))
	rig.OK(t, publisher.Publish(a.Ctx, topic, []byte("in doubt"), zcom.TTL(1)))
	child.Until(t, "both have set out", func() bool {
		lanes := 0
		for range lost.Range {
			lanes++
		}
		return lanes == 2
	})
	stopB()
	a.await(2, false)
	a.awaitBacklog(1)
	rig.Equal(t, "the count", a.Status().Counters.Expired, 1)
	stopA() // The next daemon cannot know what this one has sent.
	w.serve(t, a.At)
	a.await(2, false)
	for range 3 {
		rig.OK(t, publisher.Publish(a.Ctx, topic, []byte("stale"), zcom.TTL(time.Millisecond)))
	}
	tx := publisher.Begin()
	rig.OK(t, errors.Join(tx.PutAfter(1, far.Addr(), []byte("never sent"), zcom.TTL(time.Millisecond), onFailure), tx.Commit(a.Ctx)))
	rig.Equal(t, "the status", a.Read(publisher, "never sent").Status, expired)
	rig.OK(t, publisher.Publish(a.Ctx, topic, []byte("lasting"), zcom.TTL(time.Hour)))
	a.awaitBacklog(2)
	rig.Equal(t, "the count", a.Status().Counters.Expired, 5)
	a.Drain(asker)

	w.serve(t, b.At)
	b.Read(far, "lasting")
	rig.Equal(t, "the status", a.Read(asker, "in doubt").Status, expired)
	b.Drain(far)
}
