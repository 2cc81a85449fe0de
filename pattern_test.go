package zcom_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func topicOf(t *testing.T, w *rig.World, name string) zcom.Addr {
	t.Helper()
	return must(w.Sys.Topic(name))(t)
}

// announce publishes each topic's name on it, making the topic if need be.
func announce(t *testing.T, w *rig.World, p *zcom.Program, names ...string) {
	t.Helper()
	for _, name := range names {
		w.Send(p, topicOf(t, w, name), name)
	}
}

func TestPatternsFollowTopicsOldAndNew(t *testing.T) {
	names := []string{"md", "md.fx", "md.fx.eur", "md.eq.eur", "md.fx.eur.bid", "md..eur", "mdx.fx.eur", "md.*"}
	for pattern, want := range map[string][]string{
		"md.fx.*":  {"md.fx.eur"},
		"md.*.eur": {"md.fx.eur", "md.eq.eur"},
		"md.>":     {"md.fx", "md.fx.eur", "md.eq.eur", "md.fx.eur.bid", "md..eur", "md.*"},
		"md.*":     {"md.fx", "md.*"},
		"*":        {"md"},
		"md.fx":    {"md.fx"},
		">":        names,
	} {
		w := rig.New(t, "Buffer-Pool 1M", "Program-ZLU 16")
		me, q := w.Open(""), w.Open("md.queue")
		announce(t, w, me, names[:3]...)
		rig.OK(t, q.SubscribePattern(pattern))
		announce(t, w, me, names...)
		w.Drain(q, want...)
		rig.OK(t, q.UnsubscribePattern(pattern))
		announce(t, w, me, names...)
		w.Drain(q)
	}
}

func TestOverlappingSubscriptionsDeliverOnce(t *testing.T) {
	w := rig.New(t)
	me, q, eur := w.Open(""), w.Open("Q", zcom.Limit(2)), topicOf(t, w, "md.fx.eur")
	rig.OK(t, q.SubscribePattern("md.>", zcom.KeepLatest(1)))
	rig.OK(t, q.SubscribePattern("md.*.eur", zcom.Lossy()))
	rig.OK(t, q.Subscribe(eur))
	w.Send(me, eur, "1", "2")
	rig.Fails(t, me.TrySend(eur, nil), zcom.ErrFull)
	rig.Equal(t, "subscribers", fmt.Sprint(must(w.Sys.Subscribers(eur, zcom.RoleNormal))(t)), fmt.Sprint([]zcom.Subscriber{{Addr: q.Addr()}}))
	w.Drain(q, "1", "2")
	rig.OK(t, q.Unsubscribe(eur))
	w.Send(me, eur, "3", "4")
	w.Drain(q, "4")
	rig.OK(t, q.UnsubscribePattern("md.>"))
	w.Send(me, eur, "5", "6", "7")
	w.Drain(q, "5", "6")
}

func TestBadPatternsChangeNothing(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	for pattern, words := range map[string]string{
		"": "empty", "a..b": "empty word", "a.": "empty word", "a.>.b": "before its end", "a.b*": "inside a word", "a b": "space",
		"a\x00": "control", "x:a": "node number", strings.Repeat("a", 64): "at most 63",
	} {
		rig.Fails(t, q.SubscribePattern(pattern), zcom.ErrInvalid, words)
		rig.Fails(t, q.UnsubscribePattern(pattern), zcom.ErrInvalid, words)
	}
	rig.Fails(t, q.SubscribePattern("a.*", zcom.Primary()), zcom.ErrInvalid, "Primary")
	rig.Fails(t, q.SubscribePattern("9:a.*"), zcom.ErrNotFound, "node 9")
	for _, n := range []int{-1, 0, 65537} {
		rig.Fails(t, q.SubscribePattern("a.*", zcom.KeepLatest(n)), zcom.ErrInvalid, "65536")
		rig.Fails(t, q.Subscribe(topicOf(t, w, "T"), zcom.KeepLatest(n)), zcom.ErrInvalid, "65536")
	}
	rig.Fails(t, q.Subscribe(zcom.Events(), zcom.KeepLatest(1)), zcom.ErrInvalid, "only a topic")
	rig.Equal(t, "subscriptions", len(must(w.Sys.Subscriptions(q.Addr()))(t)), 0)
	rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
}

func TestAnUpgradedProgramFindsWhatItIsSubscribedTo(t *testing.T) {
	w := rig.New(t)
	old, news, server := w.Open("Q"), topicOf(t, w, "news"), w.Queue("SERVER")
	rig.OK(t, w.Sys.SetRetain(news, 3))
	rig.OK(t, old.Subscribe(news, zcom.Lossy()))
	rig.OK(t, old.Subscribe(zcom.Events()))
	rig.OK(t, old.SubscribePattern("md.>", zcom.KeepLatest(2)))
	rig.OK(t, old.Watch(server))
	rig.OK(t, old.Close())

	q, observer := w.Open("Q"), w.Attach(zcom.ReadOnly())
	list := must(observer.Subscriptions(q.Addr()))(t)
	if want := []zcom.Subscription{
		{Source: news, Name: "news", Lossy: true}, {Source: zcom.Events()}, {Pattern: "md.>", Lossy: true, KeepLatest: 2}, {Source: server, Name: "SERVER", Watch: true},
	}; !slices.Equal(list, want) {
		t.Fatalf("subscriptions = %+v, want %+v", list, want)
	}
	rig.Equal(t, "queues", fmt.Sprint(must(observer.Queues())(t)), fmt.Sprint([]zcom.QueueInfo{{Addr: q.Addr(), Name: "Q", Readers: 1}, {Addr: server, Name: "SERVER"}}))
	rig.Equal(t, "topics", fmt.Sprint(must(observer.Topics())(t)), fmt.Sprint([]zcom.TopicInfo{{Addr: news, Name: "news", Retain: 3}}))
	rig.OK(t, q.Unsubscribe(list[0].Source))
	rig.OK(t, q.Unsubscribe(list[1].Source))
	rig.OK(t, q.UnsubscribePattern(list[2].Pattern))
	rig.OK(t, q.Unwatch(list[3].Source))
	rig.Equal(t, "subscriptions left", len(must(observer.Subscriptions(q.Addr()))(t)), 0)
	rig.OK(t, q.Delete())
	_, err := observer.Subscriptions(q.Addr())
	rig.Fails(t, err, zcom.ErrStale)
	awaitEmptyPool(t, w)
}

func TestHundredsOfPatternSubscribersShareEveryWayOfPublishing(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 40M")
	var all []*zcom.Program
	for range effort.Scale(200, 70) {
		all = append(all, w.Open(""))
		rig.OK(t, all[len(all)-1].SubscribePattern("md.*"))
	}
	me, eur := w.Open(""), topicOf(t, w, "md.eur")
	s, want := w.Sender(me, eur), []string{"small", bulky, bulky}
	w.Send(me, eur, want[:2]...)
	rig.OK(t, s.Commit(copy(w.Loan(s, len(bulky)), bulky)))
	for n := range 300 { // Enough for a broadcast.
		want = append(want, fmt.Sprint(n))
		rig.OK(t, s.Send(w.Ctx, []byte(want[len(want)-1])))
	}
	late := w.Open("")
	rig.OK(t, late.SubscribePattern(">"))
	rig.OK(t, s.Send(w.Ctx, []byte("last")))
	w.Audit()
	for _, q := range all {
		w.Drain(q, append(want, "last")...)
	}
	w.Drain(late, "last")
}

// A broadcast watches only its subscribers' queues, and these are on no list of the topic's own.
func TestABroadcastToAPatternNoticesEveryChange(t *testing.T) {
	for name, change := range map[string]func(*rig.World, zcom.Addr, *zcom.Sender){
		"a subscriber": func(w *rig.World, topic zcom.Addr, s *zcom.Sender) {
			q := w.Open("")
			rig.OK(t, q.Subscribe(topic))
			rig.OK(t, s.Send(w.Ctx, []byte("after")))
			w.Drain(q, "after")
		},
		"retention": func(w *rig.World, topic zcom.Addr, s *zcom.Sender) {
			q := w.Open("")
			rig.OK(t, w.Sys.SetRetain(topic, 1))
			rig.OK(t, s.Send(w.Ctx, []byte("after")))
			rig.OK(t, q.Subscribe(topic))
			w.Drain(q, "after")
		},
		"deletion": func(w *rig.World, _ zcom.Addr, s *zcom.Sender) {
			rig.OK(t, w.Sys.DeleteTopic("md.eur"))
			rig.Fails(t, s.Send(w.Ctx, nil), zcom.ErrStale)
		},
	} {
		t.Log(name)
		w := rig.New(t)
		topic := topicOf(t, w, "md.eur")
		rig.OK(t, w.Open("").SubscribePattern("md.*"))
		s := w.Sender(w.Open(""), topic)
		for range 1000 {
			rig.OK(t, s.Send(w.Ctx, nil))
		}
		change(w, topic, s)
	}
}
