package zcom_test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func newTopic(t *testing.T, settings ...string) (w *rig.World, topic zcom.Addr, publisher *zcom.Program) {
	t.Helper()
	w = rig.New(t, settings...)
	return w, must(w.Sys.Topic("NEWS"))(t), w.Open("")
}

func TestEverySubscriberGetsEveryMessageInOrderWithDirectSends(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		w, topic, p := newTopic(t)
		rig.OK(t, p.Publish(w.Ctx, topic, []byte("before anybody listened")))
		readers := []*zcom.Program{subscriber(t, w, topic), subscriber(t, w, topic), subscriber(t, w, topic, topic)}
		for n := range 50 {
			rig.OK(t, p.Publish(w.Ctx, topic, []byte(pad(fmt.Sprint("all ", n))), zcom.Tags(7, uint16(n))))
			w.Send(p, readers[n%3].Addr(), fmt.Sprint("one ", n))
		}
		for i, r := range readers {
			for n := range 50 {
				m := w.Read(r, pad(fmt.Sprint("all ", n)))
				same(t, "the envelope", []any{m.Type, m.From, m.To(), m.Tags}, []any{zcom.TypeData, p.Addr(), topic, []int{7, n}})
				if n%3 == i {
					rig.Equal(t, "To", w.Read(r, fmt.Sprint("one ", n)).To(), zcom.Addr{})
				}
			}
			w.Drain(r)
		}
	})
}

// A Program remembers its route to each topic, so this also changes subscribers under routes that are in use.
func TestProgramsOrderHoldsAcrossManyTopics(t *testing.T) {
	awaitBarriers(t)
	w := rig.New(t, "Program-ZLU 200")
	p, all, some, topics := w.Open(""), w.Open(""), w.Open(""), make([]zcom.Addr, 150)
	for i := range topics {
		topics[i] = must(w.Sys.Topic(fmt.Sprint("T", i)))(t)
		rig.OK(t, all.Subscribe(topics[i]))
	}
	tx, joined := p.Begin(), map[zcom.Addr]bool{}
	for round := range 12 {
		var forAll, forSome []string
		for n := range warmUp {
			to, text := topics[n%len(topics)], fmt.Sprint(round, " ", n)
			if n%7 == 0 {
				to = all.Addr()
			} else if n%97 == round && joined[to] {
				rig.OK(t, some.Unsubscribe(to))
				joined[to] = false
			} else if n%97 == round || n%97 == round+1 {
				rig.OK(t, some.Subscribe(to))
				joined[to] = true
			}
			texts := []string{text}
			if n%5 == 0 {
				texts = append(texts, text+" again")
				put(t, tx, to, texts...)
				rig.OK(t, tx.Commit(w.Ctx))
			} else {
				w.Send(p, to, text)
			}
			if forAll = append(forAll, texts...); joined[to] {
				forSome = append(forSome, texts...)
			}
		}
		w.Drain(all, forAll...)
		w.Drain(some, forSome...)
	}
}

func TestNewSenderToATopicFollowsAClosedSender(t *testing.T) {
	for _, way := range []string{"Sender", "Loan"} {
		w, topic, p := newTopic(t)
		q, earlier := subscriber(t, w, topic), w.Open("")
		w.Send(p, topic, "0") // The new Sender will go by this lane.
		w.Read(q, "0")
		w.Send(earlier, topic, "1", "2")
		rig.OK(t, errors.Join(earlier.Close(), rig.SendBy(w.Ctx, way, p, topic, []byte("3"))))
		w.Drain(q, "1", "2", "3")
	}
}

func TestLossySubscriberIsSkippedAndCounted(t *testing.T) {
	w, topic, p := newTopic(t)
	keen, lossy := subscriber(t, w, topic), w.Open("", zcom.Limit(2))
	rig.OK(t, lossy.Subscribe(topic, zcom.Lossy()))
	same(t, "the subscribers", must(w.Sys.Subscribers(topic, zcom.RoleNormal))(t),
		[]zcom.Subscriber{{Addr: keen.Addr()}, {Addr: lossy.Addr(), Lossy: true}})
	w.Send(p, topic, "1", "2", "3", "4", "5")
	w.Drain(lossy, "1", "2")
	w.Send(p, topic, "6")
	w.Drain(lossy, "6")
	w.Drain(keen, "1", "2", "3", "4", "5", "6")
	same(t, "missed by each, and in all",
		[]uint64{w.Stat(keen.Addr()).Missed, w.Stat(lossy.Addr()).Missed, w.Status().Counters.Missed}, []int{0, 3, 3})
}

func TestFullSubscriberHoldsThePublisher(t *testing.T) {
	for name, relieve := range map[string]func(slow *zcom.Program, topic zcom.Addr) error{
		"it reads":        func(slow *zcom.Program, _ zcom.Addr) error { return failure(slow.TryRead()) },
		"it unsubscribes": func(slow *zcom.Program, topic zcom.Addr) error { return slow.Unsubscribe(topic) },
		"it turns lossy":  func(slow *zcom.Program, topic zcom.Addr) error { return slow.Subscribe(topic, zcom.Lossy()) },
		"it is deleted":   func(slow *zcom.Program, _ zcom.Addr) error { return slow.Delete() },
	} {
		t.Run(name, func(t *testing.T) {
			w, topic, p := newTopic(t)
			quick, slow := subscriber(t, w, topic), subscriber(t, w, topic)
			rig.OK(t, slow.SetLimit(1))
			w.Send(p, topic, "1")
			rig.Fails(t, p.TrySend(topic, []byte("refused")), zcom.ErrFull, slow.Addr().String())
			held := rig.Blocked(t, func() error { return p.Publish(w.Ctx, topic, []byte("2")) })
			w.Drain(quick, "1")
			rig.OK(t, relieve(slow, topic))
			rig.OK(t, held.Wait())
			w.Drain(quick, "2")
		})
	}
}

func TestSixtyFourSubscribersShareOneBuffer(t *testing.T) {
	w, topic, p := newTopic(t)
	var readers []*zcom.Program
	for range 64 {
		readers = append(readers, subscriber(t, w, topic))
	}
	rig.Fails(t, p.Subscribe(topic), zcom.ErrFull, "64")
	rig.OK(t, readers[0].Subscribe(topic)) // It has its place.

	large, before := string(rig.Payload(1, 1<<20)), w.Status().Pool.Used
	w.Send(p, topic, large)
	for _, r := range readers {
		rig.Equal(t, "megabytes in use", (w.Status().Pool.Used-before)>>20, 1)
		w.Drain(r, large)
	}
	rig.Equal(t, "megabytes in use", (w.Status().Pool.Used-before)>>20, 0)

	rig.OK(t, readers[9].Delete())
	rig.OK(t, p.Subscribe(topic))
}

func TestSenderAndMappingReachATopic(t *testing.T) {
	w, topic, p := newTopic(t)
	first, second, alias := subscriber(t, w, topic), subscriber(t, w, topic), w.Open("ALIAS")
	toTopic, toAlias := w.Sender(p, topic), w.Sender(p, alias.Addr())
	for range 1000 { // Long enough to take its short cut.
		rig.OK(t, errors.Join(toAlias.Send(w.Ctx, nil), failure(alias.TryRead())))
	}
	rig.OK(t, alias.Map(topic))
	rig.OK(t, errors.Join(toTopic.Send(w.Ctx, []byte("1")), toTopic.TrySend([]byte("2")), toAlias.Send(w.Ctx, []byte("3"))))
	w.Send(p, alias.Addr(), "4")
	rig.OK(t, errors.Join(alias.Unmap(), toAlias.Send(w.Ctx, []byte("5"))))
	w.Drain(first, "1", "2", "3", "4")
	w.Drain(second, "1", "2", "3", "4")
	w.Drain(alias, "5")
}

func TestClosedSendersMessagesToATopicComeFirst(t *testing.T) {
	w, topic, p := newTopic(t)
	r, s := subscriber(t, w, topic), w.Sender(p, topic)
	for range 5000 {
		rig.OK(t, s.Send(w.Ctx, []byte("early")))
	}
	rig.OK(t, s.Close())
	w.Send(w.Open(""), topic, "late")
	w.Drain(r, append(slices.Repeat([]string{"early"}, 5000), "late")...)
}

func TestSubscriptionBelongsToItsQueue(t *testing.T) {
	w, topic, p := newTopic(t)
	named := w.Open("NAMED")
	rig.OK(t, errors.Join(named.Subscribe(topic), named.Close(), subscriber(t, w, topic).Close()))
	w.Send(p, topic, "while it was closed")
	named = w.Open("NAMED")
	w.Drain(named, "while it was closed")

	rig.OK(t, named.Delete())
	named = w.Open("NAMED")
	w.Send(p, topic, "for nobody")
	w.Drain(named)
	rig.Equal(t, "subscribers", len(must(w.Sys.Subscribers(topic, zcom.RoleNormal))(t)), 0)
}

func TestDeletedTopicGoesStaleAndLeavesItsMessages(t *testing.T) {
	w, topic, p := newTopic(t, "Program-ZLU 3")
	r := subscriber(t, w, topic)
	rig.Equal(t, "the topic by Lookup", w.Lookup("NEWS"), topic)
	rig.Equal(t, "the topic again", must(w.Sys.Topic("NEWS"))(t), topic)
	rig.OK(t, w.Sys.DeleteTopic("ABSENT")) // With no ZLU to spare.
	w.Send(p, topic, "kept")
	rig.OK(t, w.Sys.DeleteTopic("NEWS"))
	rig.Fails(t, p.Publish(w.Ctx, topic, nil), zcom.ErrStale)
	rig.Fails(t, r.Subscribe(topic), zcom.ErrStale)
	w.Send(p, must(w.Sys.Topic("NEWS"))(t), "for nobody")
	w.Drain(r, "kept")
}

func TestEachSubscriberRespondsAndMayReply(t *testing.T) {
	w, topic, p := newTopic(t)
	first, second := subscriber(t, w, topic), subscriber(t, w, topic)
	text := string(rig.Payload(1, 3000))
	rig.OK(t, p.Publish(w.Ctx, topic, []byte(text), zcom.Respond(zcom.AlwaysWithData)))
	m := w.Read(first, text)
	rig.Equal(t, "the first to respond", w.Read(p, text).From, first.Addr())
	rig.OK(t, first.Reply(w.Ctx, m, []byte("thanks")))
	w.Read(p, "thanks")
	rig.OK(t, second.Delete())
	rig.Equal(t, "the second's status", w.Read(p, text).Status, -8)
}

func TestTopicsCanBeMadeAndDeletedAtOnce(t *testing.T) {
	w := rig.New(t)
	errs := make([]error, 4)
	var all sync.WaitGroup
	for i := range errs {
		all.Go(func() {
			for n := 0; n < 200 && errs[i] == nil; n++ {
				errs[i] = errors.Join(failure(w.Sys.Topic("NEWS")), w.Sys.DeleteTopic("NEWS"))
			}
		})
	}
	all.Wait()
	rig.OK(t, errors.Join(errs...))
	rig.Equal(t, "ZLUs in use", len(w.Status().Programs), 0)
}

func TestTopicMisuseIsRefused(t *testing.T) {
	w, topic, p := newTopic(t)
	ctx, q := w.Ctx, w.Open("Q")
	w.Send(q, q.Addr(), "kept")
	refused(t, map[string]refusal{
		"Open of a topic":        {failure(w.Sys.Open("NEWS")), zcom.ErrExists, 0, "is a topic"},
		"shared Open of a topic": {failure(w.Sys.Open("NEWS", zcom.Shared())), zcom.ErrExists, 0, "subscribe"},
		"Topic of a queue":       {failure(w.Sys.Topic("Q")), zcom.ErrExists, 0, "program's queue"},
		"DeleteTopic of a queue": {w.Sys.DeleteTopic("Q"), zcom.ErrExists, 0, "program's queue"},
		"no name":                {failure(w.Sys.Topic("")), zcom.ErrInvalid, 0, "name"},
		"bad name":               {w.Sys.DeleteTopic("12"), zcom.ErrInvalid, 0, "digits"},
		"Subscribe to a queue":   {p.Subscribe(q.Addr()), zcom.ErrInvalid, 0, "only terminals and topics"},
		"Subscribe to nobody":    {p.Subscribe(zcom.Addr{}), zcom.ErrNotFound, -7, "zero Addr"},
		"primary":                {p.Subscribe(topic, zcom.Primary()), zcom.ErrInvalid, 0, "only a terminal"},
		"control role":           {p.Subscribe(topic, zcom.As(zcom.RoleControl)), zcom.ErrInvalid, 0, "only a terminal"},
		"unknown role":           {p.Subscribe(topic, zcom.As(9)), zcom.ErrInvalid, -9, "role"},
		"by waiting":             {p.Publish(ctx, topic, nil, byWaiting), zcom.ErrInvalid, -9, "another mode"},
		"Call":                   {failure(p.Call(ctx, topic, nil)), zcom.ErrInvalid, 0, "use Send"},
		"Move":                   {q.Move(ctx, topic), zcom.ErrInvalid, 0, "use Send"},
		"too large":              {p.Publish(ctx, topic, slices.Repeat([]byte{0}, 3<<20)), zcom.ErrTooLarge, 0, "Max-Message"},
	})
	w.Drain(q, "kept")
}
