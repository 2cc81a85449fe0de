package zcom_test

import (
	"errors"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// wantEvents reads events about a queue, each of which says whether it has a reader, and then finds no more.
func wantEvents(t *testing.T, w *rig.World, watcher *zcom.Program, queue zcom.Addr, want ...bool) {
	t.Helper()
	for _, hasReader := range want {
		e, ok := must(watcher.Read(w.Ctx))(t).QueueEvent()
		rig.Equal(t, "it is an event", ok, true)
		rig.Equal(t, "the event", e, zcom.QueueEvent{Queue: queue, HasReader: hasReader})
	}
	w.Drain(watcher)
}

func TestWatchTellsOfTheFirstReaderAndTheLast(t *testing.T) {
	w := rig.New(t)
	me, server := w.Open("", zcom.Limit(1)), w.Queue("SERVER")
	rig.OK(t, errors.Join(me.Watch(server), me.Watch(server)))
	first, second := w.Puppet("SERVER", "shared"), w.Puppet("SERVER", "shared")
	first.Do("detach")
	wantEvents(t, w, me, server, true)
	second.Kill()
	wantEvents(t, w, me, server, false)

	w.Puppet("SERVER").Kill()
	w.Puppet("SERVER").Do("detach")
	wantEvents(t, w, me, server, true, false, true, false)
	rig.OK(t, me.Unwatch(server))
	p := w.Open("SERVER")
	rig.OK(t, errors.Join(me.Watch(server), p.Delete()))
	w.Queue("SERVER")
	wantEvents(t, w, me, server, false)

	anonymous := w.Open("")
	rig.OK(t, errors.Join(me.Watch(anonymous.Addr()), anonymous.Close()))
	wantEvents(t, w, me, anonymous.Addr(), false)
	rig.Fails(t, me.Watch(server), zcom.ErrStale)
	rig.Fails(t, me.Watch(topicOf(t, w, "T")), zcom.ErrInvalid, "no program's queue")
}

func TestHundredsOfClientsLearnOfADeathWithThePoolFull(t *testing.T) {
	w := rig.New(t, "Buffer-Pool 4M")
	server := w.Puppet("SERVER")
	addr := w.Lookup("SERVER")
	var clients []*zcom.Program
	for n := range effort.Scale(300, 70) {
		clients = append(clients, w.Open(""))
		rig.OK(t, clients[n].Watch(addr))
	}
	for _, to := range []zcom.Addr{addr, w.Queue("HOG")} {
		_, err := fill(clients[0], to, func(int) []byte { return make([]byte, 600) })
		rig.Fails(t, err, zcom.ErrFull)
	}
	server.Kill()
	for _, c := range clients {
		wantEvents(t, w, c, addr, false)
	}
}

func TestEventsKeepTheirOrderAmongDeadLetters(t *testing.T) {
	w := rig.New(t)
	me, jobs := w.Open("ME"), w.Open("JOBS", zcom.DeadLetter("ME", 1))
	server := w.Queue("SERVER")
	rig.OK(t, errors.Join(me.Watch(server), jobs.TrySend(jobs.Addr(), nil)))
	in := must(jobs.Receiver())(t)
	must(in.TryNext())(t)
	rig.OK(t, in.Retry(0)) // The dead letter takes the lane that this attachment's events do.
	must(me.TryRead())(t)

	rig.OK(t, must(w.Attach().Open("SERVER"))(t).Close())
	w.Open("SERVER")
	wantEvents(t, w, me, server, true, false, true)
}
