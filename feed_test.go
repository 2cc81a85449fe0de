package zcom_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

// warmUp is more messages in a row than any fast path needs before it starts.
const warmUp = 700

// streamPool is the least pool whose rings take messages of up to 4 KiB.
const streamPool = "Buffer-Pool 32M"

// awaitBarriers returns once the fast paths may leave out their fences, if the kernel allows that at all.
func awaitBarriers(t *testing.T) {
	t.Helper()
	child.Until(t, "the process is enrolled for barriers", func() bool { return shm.Enrolled() || !shm.Barrier() })
}

// short returns message n of a stream of short messages.
func short(n int) []byte { return rig.Payload(n, 8+n%105) }

// A feed is a Sender of numbered messages to a topic.
type feed struct {
	*rig.World
	t         *testing.T
	topic     zcom.Addr
	p         *zcom.Program
	s         *zcom.Sender
	sent      int
	listeners []*listener

	mayIdle func() // Lets the broadcast end when it idles, as it would outside a test.
}

// A listener is a subscriber to a feed.
type listener struct {
	*zcom.Program
	r    *zcom.Receiver
	next int // The number that it should get next.
}

var feedTags = [2]uint16{7, 9}

// newFeed returns a feed that has sent nothing.
func newFeed(t *testing.T, listeners int, settings ...string) *feed {
	t.Helper()
	awaitBarriers(t)
	f := &feed{t: t}
	f.World, f.topic, f.p = newTopic(t, append(settings, "Program-ZLU 80")...)
	f.mayIdle = fixture.KeepIdleLanes(fixture.Under(f.Sys))
	f.s = f.Sender(f.p, f.topic, zcom.Tags(feedTags[0], feedTags[1]))
	for range listeners {
		f.listen()
	}
	return f
}

// withBroadcast runs test on a broadcast that has no backlog. A lone subscriber's lane has no mirrors, and the
// first subscriber's lane leads the others, so l is each of those three kinds in turn.
func withBroadcast(t *testing.T, test func(t *testing.T, f *feed, l *listener)) {
	t.Helper()
	for name, c := range map[string]struct{ of, chosen int }{"only": {1, 0}, "first": {3, 0}, "last": {3, 2}} {
		t.Run(name, func(t *testing.T) {
			f := newFeed(t, c.of).warm()
			test(t, f, f.listeners[c.chosen])
		})
	}
}

func (f *feed) listen(opts ...zcom.OpenOption) *listener {
	f.t.Helper()
	p := f.Open(fmt.Sprint("L", len(f.listeners)), opts...)
	rig.OK(f.t, p.Subscribe(f.topic))
	l := &listener{p, f.Receiver(p), f.sent}
	f.listeners = append(f.listeners, l)
	return l
}

// reopen gives l a new Program and Receiver for its queue, whose last ones are gone.
func (f *feed) reopen(l *listener) {
	f.t.Helper()
	l.Program = f.Open(l.Name())
	l.r = f.Receiver(l.Program)
}

// ignore stops catchUp from reading for l.
func (f *feed) ignore(l *listener) { l.r = nil }

func (f *feed) send(count int) {
	f.t.Helper()
	for range count {
		rig.OK(f.t, f.s.Send(f.Ctx, short(f.sent)))
		f.sent++
	}
}

// fill sends until there is no room, and returns how many messages that took.
func (f *feed) fill() int {
	f.t.Helper()
	for before := f.sent; ; f.sent++ {
		if err := f.s.TrySend(short(f.sent)); err != nil {
			rig.Fails(f.t, err, zcom.ErrFull)
			return f.sent - before
		}
	}
}

// check says how the result of a read differs from message n. Any goroutine may call it.
func (f *feed) check(m *zcom.Message, err error, n int) error {
	if err != nil {
		return fmt.Errorf("message %d: %w", n, err)
	}
	if !bytes.Equal(m.Data, short(n)) || m.From != f.p.Addr() || m.To() != f.topic || m.Tags != feedTags || m.Type != zcom.TypeData || m.Redelivered {
		return fmt.Errorf("message %d is %+v", n, *m)
	}
	return nil
}

// hear has l take all the messages before number end.
func (f *feed) hear(l *listener, end int) {
	f.t.Helper()
	for ; l.next < end; l.next++ {
		m, err := l.r.Next(f.Ctx)
		rig.OK(f.t, f.check(m, err, l.next))
	}
	rig.OK(f.t, l.r.Ack())
}

// catchUp has the listeners take all that has been sent, and no more.
func (f *feed) catchUp() {
	f.t.Helper()
	for _, l := range f.listeners {
		if l.r != nil {
			f.hear(l, f.sent)
			rig.Equal(f.t, "the backlog", f.Stat(l.Addr()).Queued, 0)
		}
	}
}

// stream sends about count messages, while the listeners keep up.
func (f *feed) stream(count int) {
	f.t.Helper()
	for range count / 50 {
		f.send(50)
		f.catchUp()
	}
}

// broadcasts reports whether s writes into a ring that the subscribers share. A short loan is then
// the ring's next record each time, and otherwise new private memory.
func broadcasts(w *rig.World, s *zcom.Sender) bool {
	first := w.Loan(s, 8)
	s.Abort()
	defer s.Abort()
	return &first[0] == &w.Loan(s, 8)[0]
}

// warm streams until the Sender is on its fastest path.
func (f *feed) warm() *feed {
	f.t.Helper()
	child.Until(f.t, "the Sender broadcasts", func() bool { f.stream(warmUp); return broadcasts(f.World, f.s) })
	f.stream(100)
	return f
}

// end removes the feed, and sees that it has left nothing in the pool.
func (f *feed) end() {
	f.t.Helper()
	f.Audit()
	rig.OK(f.t, errors.Join(f.p.Close(), f.Sys.DeleteTopic("NEWS")))
	for _, l := range f.listeners {
		if err := l.Delete(); !errors.Is(err, zcom.ErrClosed) {
			rig.OK(f.t, err)
		}
	}
	allFree(f.t, f.World)
}

func allFree(t *testing.T, w *rig.World) {
	t.Helper()
	child.Until(t, "the pool is all free", func() bool { pool := w.Status().Pool; return pool.Used == 0 && pool.LanesUsed == 0 })
}
