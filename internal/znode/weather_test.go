package znode

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/znode/broker"
)

// A weather carries frames between daemons in this process, as badly as a broker may.
type weather struct {
	mu      sync.Mutex
	random  *rand.Rand
	ends    map[uint16]*end
	history []delivery // Any of these may come again, however late.
	losses  int        // Still to come.
}

type delivery struct {
	to    uint16
	frame []byte
}

// An end is one daemon's carrier.
type end struct {
	*weather
	receive func([]byte)
	calls   sync.WaitGroup
	closed  bool
}

func (e *end) Post(node uint16, _ int, frame []byte) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	d := delivery{node, bytes.Clone(frame)}
	e.history = append(e.history, d)
	if e.losses > 0 && e.random.IntN(150) == 0 {
		e.losses--
		return nil
	}
	for e.deliver(d); e.random.IntN(3) == 0; {
		reach := []int{3, len(e.history)}[e.random.IntN(2)]
		e.deliver(e.history[max(len(e.history)-1-e.random.IntN(reach), 0)])
	}
	return nil
}

func (w *weather) deliver(d delivery) {
	if to := w.ends[d.to]; to != nil && !to.closed {
		receive := to.receive // A test may change it, under the lock.
		to.calls.Go(func() { receive(d.frame) })
	}
}

func (e *end) Ping(node uint16, link int, frame []byte) error   { return e.Post(node, link, frame) }
func (e *end) Answer(node uint16, link int, frame []byte) error { return e.Post(node, link, frame) }
func (e *end) MaxFrame() int                                    { return 7000 }

func (e *end) Close() {
	e.mu.Lock()
	e.closed = true
	e.mu.Unlock()
	e.calls.Wait()
}

func newWeather(losses int) *weather {
	return &weather{random: rand.New(rand.NewPCG(8, 2)), ends: map[uint16]*end{}, losses: losses}
}

func (w *weather) connect(c broker.Config) (carrier, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ends[c.Node] = &end{weather: w, receive: c.Receive}
	return w.ends[c.Node], nil
}

// serve runs a daemon for at until stop, or the end of the test.
func (w *weather) serve(t testing.TB, at queue.Location) (d *daemon, stop func()) {
	core, err := ldm.Attach(at)
	rig.OK(t, err)
	d, err = open(core, slog.New(slog.DiscardHandler), w.connect)
	rig.OK(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- d.serve(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; !errors.Is(err, context.Canceled) {
			t.Errorf("the daemon ended with %v", err)
		}
		rig.OK(t, core.Close())
	})
	t.Cleanup(stop)
	return d, stop
}

func bareNode(t testing.TB, local, remote string) *rig.World {
	return rig.New(t, "Buffer-Pool 16M", "Queue-Limit 300", "Node-Definition", "Node-Heartbeat 60",
		"Local-Node "+local, "Remote-Node "+remote+` 30 "127.0.0.1:1" "127.0.0.1:2"`)
}

// A node never answers for what it finds out of date, as the messages of a save that is restored twice can be.
func TestUnansweredLanesHoldUpNoOther(t *testing.T) {
	t.Parallel()
	w := newWeather(0)
	a, b := &site{World: bareNode(t, "1", "2"), t: t}, &site{World: bareNode(t, "2", "1"), t: t}
	w.serve(t, b.At)
	const lanes, size = 4, 1000 // Enough to fill both links' first windows.
	receive := w.ends[2].receive
	w.ends[2].receive = func(data []byte) {
		if f, _ := decode(data); f.kind != kindData || f.total < size {
			receive(data)
		}
	}
	d, _ := w.serve(t, a.At)
	a.await(2, true)
	in := b.Open("IN")
	for range lanes {
		a.Send(a.Open(""), in.Addr(), string(make([]byte, size)))
	}
	child.Until(t, "every lane has set out", func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		return len(d.inFlight) == lanes
	})
	a.Send(a.Open(""), in.Addr(), "heard")
	b.Read(in, "heard")
}

func TestLostRepeatedAndReorderedFrames(t *testing.T) {
	t.Parallel()
	w := newWeather(12)
	a, b := &site{World: bareNode(t, "1", "2"), t: t}, &site{World: bareNode(t, "2", "1"), t: t}
	_, stopA := w.serve(t, a.At)
	_, stopB := w.serve(t, b.At)
	streams := []*stream{a.streamTo(b, false), a.streamTo(b, false), b.streamTo(a, false)}
	for round := range 6 {
		for _, st := range streams {
			st.advance(400)
		}
		if round%2 == 0 {
			stopA()
			_, stopA = w.serve(t, a.At)
		} else {
			stopB()
			_, stopB = w.serve(t, b.At)
		}
	}
	for i, from := range []*site{a, a, b} {
		streams[i].end(from)
	}

	// All that the old node 2 ever sent goes on turning up.
	stopB()
	b = &site{World: bareNode(t, "2", "1"), t: t}
	watcher := a.Open("")
	rig.OK(t, watcher.Subscribe(a.node(0).NodeEvents(2)))
	w.serve(t, b.At)
	rig.Equal(t, "the change", a.event(watcher).Change, -1)
	rig.Equal(t, "that it is new", a.event(watcher).New, true)
	fresh := b.streamTo(a, false)
	fresh.advance(2000)
	fresh.end(b)
	a.Drain(streams[2].queue)
	for m, err := watcher.TryRead(); !errors.Is(err, zcom.ErrEmpty); m, err = watcher.TryRead() {
		e, _ := m.NodeEvent()
		rig.Equal(t, "the change in a later event", e.Change, 0)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	rig.Equal(t, "the losses still to come", w.losses, 0)
}

// FuzzReceive gives a daemon any frame, as from the node that it trusts. The audit follows.
func FuzzReceive(f *testing.F) {
	w := newWeather(0)
	a, b := bareNode(f, "1", "2"), bareNode(f, "2", "1")
	target, _ := w.serve(f, a.At)
	_, stop := w.serve(f, b.At)
	inbox, client := a.Open("INBOX"), b.Open("")
	b.Send(client, b.Lookup("1:INBOX"), "plain")
	rig.OK(f, client.Send(b.Ctx, inbox.Addr(), rig.Numbered(4), zcom.Respond(zcom.AlwaysWithData), zcom.Tags(1, 2)))
	rig.OK(f, client.Send(b.Ctx, inbox.Addr(), nil, zcom.Header("trace", "7"), zcom.Timestamp(), zcom.TTL(time.Hour)))
	rig.OK(f, client.Send(b.Ctx, inbox.Addr(), rig.Numbered(5), zcom.Header("trace", "8"), zcom.Respond(zcom.OnFailure)))
	child.Until(f, "all have come", func() bool { return a.Stat(inbox.Addr()).Queued == 4 })
	stop()
	w.mu.Lock()
	for _, d := range w.history {
		if d.to == 1 {
			f.Add(d.frame)
		}
	}
	w.mu.Unlock()
	serial := uint64(1<<40 + 1)
	f.Fuzz(func(t *testing.T, data []byte) {
		decoded, err := decode(data)
		if err == nil {
			again, err := decode(decoded.appendTo(nil))
			if err != nil || !reflect.DeepEqual(again, decoded) {
				t.Fatalf("%+v came back as %+v, %v", decoded, again, err)
			}
			// The seeds' incarnations are another process's, and no repeat gets as far as a queue.
			serial += 2
			decoded.incarnation, decoded.knows, decoded.serial = target.nodes[2].Incarnation(), target.core.Incarnation(), serial
			data = decoded.appendTo(nil)
		}
		target.receive(data)
		for err = nil; err == nil; {
			_, err = inbox.TryRead()
		}
		rig.Fails(t, err, zcom.ErrEmpty)
		w.mu.Lock()
		defer w.mu.Unlock()
		w.history = nil
	})
}
