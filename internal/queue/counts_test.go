package queue_test

import (
	"errors"
	"math"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// These tests set counts forward, as if that much traffic had passed.

// An edge is where a count of some width changes its sign, or wraps to zero.
type edge bool

const half, zero edge = false, true

// before returns a count of that many bits, steps short of the last before e.
func (e edge) before(bits int, steps uint32) uint64 {
	if e == half {
		bits--
	}
	return math.MaxUint64>>(64-bits) - uint64(steps)
}

func atEachEdge(t *testing.T, test func(*testing.T, edge)) {
	t.Run("half", func(t *testing.T) { test(t, half) })
	t.Run("zero", func(t *testing.T) { test(t, zero) })
}

// setCounts puts every free-running count of an unused system a few steps short of e.
func setCounts(s fixture.System, e edge, steps uint32) {
	s.SetCounts(func(bits int) uint64 { return e.before(bits, steps) })
	almost := uint32(e.before(32, steps))
	word := func(path ...any) *atomic.Uint32 { return fixture.Field[atomic.Uint32](s.Terminals, path...) }
	word("control", "miscounted").Store(almost)
	for _, end := range []string{"in", "out"} {
		word("control", "output", end).Store(almost)
		for i := range s.Tables.PTTs() {
			word("states", i, "session").Store(almost &^ 1)
			word("states", i, "units", end).Store(almost)
			for priority := range int(msg.Priorities) {
				word("states", i, "messages", priority, end).Store(almost)
			}
		}
	}
	for i := range s.Tables.WGTA() {
		*fixture.Field[uint32](s.Logons, "rcbs", i, "serial") = almost
	}
}

func TestCountersWrap(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		checkAgainstModel(t, func(t *rapid.T, a fixture.System) { setCounts(a, e, rapid.Uint32Range(0, 20).Draw(t, "steps")) })
	})
}

// Each lane counts from a number of its own, so a broadcast's lanes pass the edge at different messages.
func TestBroadcastsCountersWrap(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		for _, steps := range []uint32{0, 100, 400} {
			a := fixture.New(t, 4<<20)
			setCounts(a, e, steps)
			topic, err := a.Topic("NEWS")
			rig.OK(t, err)
			p, subscribers := a.MustOpen(""), []*ldm.Program{a.MustOpen(""), a.MustOpen(""), a.OpenWith("Q", queue.OpenOptions{Shared: true})}
			for _, q := range subscribers {
				rig.OK(t, q.Subscribe(topic, terminal.RoleNormal, queue.Subscriber{Addr: q.Addr()}))
			}
			for round := range 3 { // Each leaves lanes with other counts for the next.
				s, err := p.Sender(topic, msg.SendOptions{})
				rig.OK(t, err)
				count := 0
				for broadcast := 0; broadcast < 350+50*round; count++ {
					rig.OK(t, s.TrySend(fixture.Payload(count, 60)))
					if s.Broadcasting() {
						broadcast++
					}
				}
				for _, q := range subscribers {
					fixture.MustBeSound(t, a)
					rig.Equal(t, "the backlog", a.MustStat(q).Queued, count)
					for n := range count {
						m, err := fixture.TryRead(q)
						rig.OK(t, err)
						rig.Equal(t, "the message", fixture.NumberOf(m.Data), n)
					}
				}
				s.Close()
			}
		}
	})
}

func TestTerminalsCountersWrap(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		b := fixture.WithTerminals(t, 1<<20)
		setCounts(b, e, 5)
		p, x, one := b.MustOpen(""), b.Server(), b.Term(1)
		*fixture.Field[uint64](x, "lastSerial") = e.before(32, 5)
		rig.OK(t, b.Terminals.SetTerminalLimit(one.Addr, terminal.TerminalQueue(msg.High), 3))
		sessions := map[uint32]bool{0: true}
		for n := 0; n < 18; n += 3 {
			session := x.Connected(one.PTTIndex, netip.AddrPort{})
			if sessions[session] || x.Unannounced(one.PTTIndex) != session {
				t.Fatalf("session %#x is used already, or is not the terminal's", session)
			}
			sessions[session] = true
			fixture.SendNumbered(t, p, one.Addr, n, n+1, n+2)
			if err := p.TrySend(one.Addr, nil, msg.SendOptions{}); !errors.Is(err, errs.Full) {
				t.Fatalf("a send over the limit: %v", err)
			}
			spooled := fixture.SpoolAll(t, x, 3)
			fixture.WantBacklog(t, b, one.Addr, func() {}, []int{n, n + 1, n + 2}, nil)
			fixture.MustBeSound(t, b)
			for _, sp := range spooled {
				x.Settle(sp, 0)
			}
			if x.Ended(one.PTTIndex); x.Waiting(one.PTTIndex) != 0 {
				t.Fatalf("%d bytes are still counted", x.Waiting(one.PTTIndex))
			}
			rig.OK(t, b.Terminals.Put(one.Addr, 1, nil)) // It goes through the journal.
		}
	})
}

func TestInputThatWasReadStaysReadHoweverFarItsLaneMovesOn(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		b := fixture.WithTerminals(t, 1<<20)
		q, x := b.MustOpen("Q"), b.Server()
		rig.OK(t, q.Subscribe(b.Term(1).Addr, terminal.RoleNormal, queue.Subscriber{Addr: q.Addr()}))
		_, places := x.Survey()
		_, mark, err := x.Input(t.Context(), terminal.Input{Place: places[0], Data: fixture.Numbered(1)})
		if rig.OK(t, err); x.Consumed(mark) {
			t.Fatal("it is consumed before it is read")
		}
		fixture.WantRead(t, q, 1)
		b.TrimLanes()
		b.AgeLanes(gap)
		other := b.MustOpen("OTHER")
		for n := range 20 { // The lane's next use has a backlog, which nobody reads.
			if fixture.SendNumbered(t, other, other.Addr(), n); !x.Consumed(mark) {
				t.Fatalf("with %d messages for another queue in its lane, it is unread again", n+1)
			}
		}
	})
}

func TestOrderOfSendersHoldsHoweverManyRunsComeBetween(t *testing.T) {
	for _, when := range []string{"while the first is idle", "after the first has closed"} {
		t.Run(when, func(t *testing.T) {
			fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
				a := fixture.New(t, 1<<20)
				q, first, second := a.MustOpen("Q"), a.MustOpen(""), a.MustOpen("")
				rig.OK(t, second.TakeLaneTo(q.Addr())) // So that it adopts none, and has the lane that is looked at first.
				fixture.SendNumbered(t, first, q.Addr(), 1)
				want := []int{1, 2, 3}
				if when == "while the first is idle" {
					fixture.WantRead(t, q, 1)
					want = want[1:]
				}
				rig.OK(t, a.SkipRuns(q.Addr(), gap))
				fixture.SendNumbered(t, first, q.Addr(), 2)
				first.Close()
				fixture.SendNumbered(t, second, q.Addr(), 3)
				fixture.WantBacklog(t, a, q.Addr(), func() {}, want, nil)
				fixture.WantSaved(t, a, want...)
				q.Close()
				fixture.WantRead(t, a.MustOpen("Q"), want...)
			})
		})
	}
}

func TestOrderOfSendersToANodeHoldsHoweverManyRunsComeBetween(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		near, far := fixture.TwoNodes(t)
		to := far.MustOpen("Q").Addr()
		first, second := near.MustOpen(""), near.MustOpen("")
		rig.OK(t, second.TakeLaneTo(to))
		fixture.SendNumbered(t, first, to, 1)
		first.Close()
		rig.OK(t, near.SkipRuns(to, gap))
		fixture.SendNumbered(t, second, to, 2)
		for lane, inTurn := range []bool{false, true} { // The second's, and then the first's.
			if _, found, err := near.Daemon.Load(uint16(lane), 1<<10, nil); err != nil || found != inTurn {
				t.Errorf("Load of lane %d = %v, %v; want %v", lane, found, err, inTurn)
			}
		}
	})
}

func TestMessageInASharedReadersHandOutlastsAnyTrafficOnItsLane(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		a := fixture.New(t, 1<<20)
		q := a.OpenWith("Q", queue.OpenOptions{Shared: true})
		take := func(n int) {
			sender := a.MustOpen("")
			fixture.SendNumbered(t, sender, q.Addr(), n)
			sender.Close()
			takeOne(t, q)
		}
		take(4) // It is large enough for a buffer.
		a.AgeLanes(gap)
		take(9)
		fixture.SendNumbered(t, q, q.Addr(), 10)
		if freed := a.CollectLane(0); freed != 0 { // As if the lane's sender had died.
			t.Errorf("recovery frees %d buffers that are in use", freed)
		}
		fixture.WantBacklog(t, a, q.Addr(), func() {}, []int{4, 9, 10}, []int{4, 9})
		fixture.MustBeSound(t, a)
	})
}

func TestBacklogEndsHoweverFarItsLaneMovesOnMeanwhile(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		a := fixture.New(t, 1<<20)
		q, sender := a.MustOpen("Q"), a.MustOpen("")
		fixture.SendNumbered(t, sender, q.Addr(), 1, 2, 3)
		sender.Close()
		fixture.WantBacklog(t, a, q.Addr(), sync.OnceFunc(func() {
			fixture.WantRead(t, q, 1, 2, 3)
			a.AgeLanes(gap)
		}), []int{1}, nil)
	})
}
