package ldm

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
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

// afterEachGap runs test for each distance that a kept count may have fallen behind.
func afterEachGap(t *testing.T, test func(t *testing.T, gap uint64)) {
	for _, gap := range []uint64{0, 1<<31 - 3, 1<<31 + 3, 3<<30 + 3, 1<<32 - 9, 1<<32 + 9, 5 << 31} {
		t.Run(fmt.Sprintf("%#x", gap), func(t *testing.T) { test(t, gap) })
	}
}

// setCounts puts every free-running count of an unused system a few steps short of e.
func setCounts(a *Attachment, e edge, steps uint32) {
	almost := uint32(e.before(32, steps))
	for i := range a.lanes {
		a.lanes[i].tail.Store(uint64(ring.At(almost, 0)))
		a.lanes[i].cursor.Store(uint64(ring.At(almost, 0)))
		a.lanes[i].pledge.shared.Store(almost)
		a.directory[i].Store(e.before(28, steps) << 36)
	}
	for q := range a.queues {
		header := &a.queues[q]
		if a.ident(q).free() {
			a.idents[q].Store(uint64(almost) << 32)
		}
		header.tickets.Store(uint64(almost))
		header.strays.Store(almost)
		header.flushes.Store(almost)
		header.epoch.Store(e.before(64, steps))
		header.arrived.waiters.Store(e.before(21, steps) * eventVersion)
		header.arrived.signals.Store(e.before(64, steps))
	}
	for n := range a.trays {
		a.trays[n].owner.Store(e.before(24, steps) << 40)
	}
	for i := range a.slots[1:] {
		a.slots[1+i].state.Store(uint64(almost) << 32)
		native.PutUint32(shm.Bytes(&a.slots[1+i].bell), almost)
	}
	meters := []*meter{&a.control.output}
	for i := range a.circuits {
		c := &a.circuits[i]
		c.session.Store(almost &^ 1)
		meters = append(meters, &c.units, &c.messages[High], &c.messages[Low], &c.messages[Express])
	}
	for _, m := range meters {
		m.in.Store(almost)
		m.out.Store(almost)
	}
	for i := range a.rcbs {
		a.rcbs[i].serial = almost
	}
	a.drafts.Store(almost)
	a.control.pressure.Store(almost)
	a.control.miscounted.Store(almost)
	a.journal.version.Store(uint64(almost &^ 1))
}

// ageLanes moves every free lane's count on.
func ageLanes(a *Attachment, messages uint64) {
	for i := range a.lanes {
		if l := &a.lanes[i]; a.laneState(i).phase() == laneFree {
			l.tail.Add(messages << 32)
			l.cursor.Add(messages << 32)
		}
	}
}

func wantRead(t *testing.T, q *Program, numbers ...int) {
	t.Helper()
	var got []int
	for m, err := tryRead(q); !errors.Is(err, ErrEmpty); m, err = tryRead(q) {
		must(t, err)
		got = append(got, numberOf(m.Data))
	}
	if !slices.Equal(got, numbers) {
		t.Errorf("read %v, want %v", got, numbers)
	}
}

func TestCountersWrap(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		checkAgainstModel(t, func(t *rapid.T, a *Attachment) { setCounts(a, e, rapid.Uint32Range(0, 20).Draw(t, "steps")) })
	})
}

func TestTerminalsCountersWrap(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		b := newBranch(t, 1<<20)
		setCounts(b.Attachment, e, 5)
		p, x, one := mustOpen(t, b.Attachment, "", OpenOptions{}), b.exchange(), b.term(1)
		x.parcels = e.before(32, 5)
		must(t, b.SetTerminalLimit(one.addr, TerminalQueue(High), 3))
		sessions := map[uint32]bool{0: true}
		for n := 0; n < 18; n += 3 {
			session := x.Connected(one.circuit, netip.AddrPort{})
			if sessions[session] || x.Unannounced(one.circuit) != session {
				t.Fatalf("session %#x is used already, or is not the circuit's", session)
			}
			sessions[session] = true
			sendNumbered(t, p, one.addr, n, n+1, n+2)
			if err := p.TrySend(one.addr, nil, SendOptions{}); !errors.Is(err, ErrFull) {
				t.Fatalf("a send over the limit: %v", err)
			}
			parcels := parkAll(t, x, 3)
			wantBacklog(t, b.Attachment, one.addr, func() {}, []int{n, n + 1, n + 2}, nil)
			mustBeSound(t, b.Attachment)
			for _, parcel := range parcels {
				x.Settle(parcel, 0)
			}
			if x.Ended(one.circuit); x.Waiting(one.circuit) != 0 {
				t.Fatalf("%d bytes are still counted", x.Waiting(one.circuit))
			}
			must(t, b.Put(one.addr, 1, nil)) // It goes through the journal.
		}
	})
}

func parkAll(t *testing.T, x *Exchange, n int) (parcels []Parcel) {
	t.Helper()
	for range n {
		_, err := x.Next(t.Context())
		for errors.Is(err, ErrReshaped) {
			x.Survey()
			_, err = x.Next(t.Context())
		}
		must(t, err)
		parcel, err := x.Park(0)
		must(t, err)
		parcels = append(parcels, parcel)
	}
	return parcels
}

func TestOutputOfOver2GiBIsStillCounted(t *testing.T) {
	b := newBranch(t, 1<<20)
	x, one := b.exchange(), b.term(1)
	each := b.bookingFor(&letter{Envelope: Envelope{circuit: uint16(one.circuit)}, exempt: true}, 0, 30_000)
	const messages = 100_000
	for range messages {
		b.book(&each)
	}
	if got, want := int64(x.Waiting(one.circuit)), messages*b.cost(30_000); got != want || want < 1<<31 {
		t.Errorf("%d bytes are counted, want %d", got, want)
	}
}

func TestInputThatWasReadStaysReadHoweverFarItsLaneMovesOn(t *testing.T) {
	afterEachGap(t, func(t *testing.T, gap uint64) {
		b := newBranch(t, 1<<20)
		q, x := mustOpen(t, b.Attachment, "Q", OpenOptions{}), b.exchange()
		must(t, q.Subscribe(b.term(1).addr, RoleNormal, Subscriber{Addr: q.addr}))
		_, places := x.Survey()
		_, mark, err := x.Input(t.Context(), Input{Place: places[0], Data: numbered(1)})
		if must(t, err); x.Consumed(mark) {
			t.Fatal("it is consumed before it is read")
		}
		wantRead(t, q, 1)
		for _, o := range keys(b.Attachment, b.outlets) {
			o.trim() // As the janitor does when it idles.
		}
		ageLanes(b.Attachment, gap)
		other := mustOpen(t, b.Attachment, "OTHER", OpenOptions{})
		for n := range 20 { // The lane's next use has a backlog, which nobody reads.
			if sendNumbered(t, other, other.addr, n); !x.Consumed(mark) {
				t.Fatalf("with %d messages for another queue in its lane, it is unread again", n+1)
			}
		}
	})
}

func TestOrderOfSendersHoldsHoweverManyTicketsComeBetween(t *testing.T) {
	for _, when := range []string{"while the first is idle", "after the first has closed"} {
		t.Run(when, func(t *testing.T) {
			afterEachGap(t, func(t *testing.T, gap uint64) {
				a := newSystem(t, 1<<20)
				q, first, second := mustOpen(t, a, "Q", OpenOptions{}), mustOpen(t, a, "", OpenOptions{}), mustOpen(t, a, "", OpenOptions{})
				must(t, second.post.takeLaneTo(q.addr)) // So that it adopts none, and has the lane that is looked at first.
				sendNumbered(t, first, q.addr, 1)
				want := []int{1, 2, 3}
				if when == "while the first is idle" {
					wantRead(t, q, 1)
					want = want[1:]
				}
				a.queues[q.queue].tickets.Add(gap)
				sendNumbered(t, first, q.addr, 2)
				first.Close()
				sendNumbered(t, second, q.addr, 3)
				wantBacklog(t, a, q.addr, func() {}, want, nil)
				wantSaved(t, a, want...)
				q.Close()
				wantRead(t, mustOpen(t, a, "Q", OpenOptions{}), want...)
			})
		})
	}
}

// takeLaneTo gives p a lane to an address, and no ticket.
func (p *post) takeLaneTo(to Addr) error {
	b, err := p.lock(to)
	if err != nil {
		return err
	}
	defer b.unlock()
	return b.refresh()
}

// wantSaved checks the order in which a save would write the messages.
func wantSaved(t *testing.T, a *Attachment, numbers ...int) {
	t.Helper()
	var got []int
	s := Saving{a: a, ctx: t.Context(), put: func(m *saved.Message) error { got = append(got, numberOf(m.Data)); return nil }}
	if must(t, s.putAll()); !slices.Equal(got, numbers) {
		t.Errorf("a save has %v, want %v", got, numbers)
	}
}

func TestOrderOfSendersToANodeHoldsHoweverManyTicketsComeBetween(t *testing.T) {
	afterEachGap(t, func(t *testing.T, gap uint64) {
		near, far := newStrait(t)
		to := mustOpen(t, far.Attachment, "Q", OpenOptions{}).addr
		first, second := mustOpen(t, near.Attachment, "", OpenOptions{}), mustOpen(t, near.Attachment, "", OpenOptions{})
		must(t, second.post.takeLaneTo(to))
		sendNumbered(t, first, to, 1)
		first.Close()
		near.queues[near.remoteQueue()].tickets.Add(gap)
		sendNumbered(t, second, to, 2)
		for lane, inTurn := range []bool{false, true} { // The second's, and then the first's.
			if _, found, err := near.d.Load(uint16(lane), 1<<10, nil); err != nil || found != inTurn {
				t.Errorf("Load of lane %d = %v, %v; want %v", lane, found, err, inTurn)
			}
		}
	})
}

func TestMessageInASharedReadersHandOutlastsAnyTrafficOnItsLane(t *testing.T) {
	afterEachGap(t, func(t *testing.T, gap uint64) {
		a := newSystem(t, 1<<20)
		q := mustOpen(t, a, "Q", OpenOptions{Shared: true})
		take := func(n int) {
			sender := mustOpen(t, a, "", OpenOptions{})
			sendNumbered(t, sender, q.addr, n)
			sender.Close()
			takeOne(t, q)
		}
		take(4) // It is large enough for a buffer.
		ageLanes(a, gap)
		take(9)
		sendNumbered(t, q, q.addr, 10)
		if freed := a.sweep(nobody, map[int]bool{0: true}); freed != 0 { // As if the lane's sender had died.
			t.Errorf("recovery frees %d buffers that are in use", freed)
		}
		wantBacklog(t, a, q.addr, func() {}, []int{4, 9, 10}, []int{4, 9})
		mustBeSound(t, a)
	})
}

func TestBacklogEndsHoweverFarItsLaneMovesOnMeanwhile(t *testing.T) {
	afterEachGap(t, func(t *testing.T, gap uint64) {
		a := newSystem(t, 1<<20)
		q, sender := mustOpen(t, a, "Q", OpenOptions{}), mustOpen(t, a, "", OpenOptions{})
		sendNumbered(t, sender, q.addr, 1, 2, 3)
		sender.Close()
		wantBacklog(t, a, q.addr, sync.OnceFunc(func() {
			wantRead(t, q, 1, 2, 3)
			ageLanes(a, gap)
		}), []int{1}, nil)
	})
}

func TestWaitingOutputKeepsItsOrderHoweverMuchIsParkedBetween(t *testing.T) {
	afterEachGap(t, func(t *testing.T, gap uint64) {
		b := newBranch(t, 1<<20)
		p, x, one := mustOpen(t, b.Attachment, "", OpenOptions{}), b.exchange(), b.term(1).addr
		for n := 1; n <= 3; n++ {
			sendNumbered(t, p, one, n)
			parkAll(t, x, 1)
			x.parcels += gap
		}
		x.p.Close()
		x, parcels, err := b.OpenExchange() // As the next monitor does.
		must(t, err)
		sendNumbered(t, p, one, 4)
		var got []int
		for _, parcel := range append(parcels, parkAll(t, x, 1)...) {
			got = append(got, numberOf(x.Output(parcel).Data))
		}
		if !slices.Equal(got, []int{1, 2, 3, 4}) {
			t.Errorf("the next monitor would write %v", got)
		}
		wantBacklog(t, b.Attachment, one, func() {}, []int{1, 2, 3, 4}, nil)
		wantSaved(t, b.Attachment, 1, 2, 3, 4)
	})
}

func TestMessagesForOneTimeKeepTheirOrderHoweverManyArePutOffBetween(t *testing.T) {
	afterEachGap(t, func(t *testing.T, gap uint64) {
		b := bank{newBranch(t, 1<<20)}
		q, due := mustOpen(t, b.Attachment, "Q", OpenOptions{}), At(time.Now().Add(-time.Minute))
		must(t, b.BecomeMonitor())
		for n := 1; n <= 3; n++ { // Each is entered by another monitor.
			tx := q.Begin()
			must(t, errors.Join(tx.Put(q.addr, numbered(n), due, SendOptions{}), tx.TryCommit()))
			table, r := b.timetable()
			must(t, table.gather())
			table.serial += gap
			must(t, table.takeAll(r))
			table.tx.p.Close()
		}
		wantSaved(t, b.Attachment, 1, 2, 3)
		table, _ := b.timetable()
		must(t, table.gather())
		_, err := table.sendDue()
		must(t, err)
		wantRead(t, q, 1, 2, 3)
	})
}

func TestDeletedTerminalsOutputNeverPassesForASuccessors(t *testing.T) {
	b := newBranch(t, 1<<20)
	p := mustOpen(t, b.Attachment, "", OpenOptions{})
	addr, err := b.AddTerminal(t.Context(), TerminalConfig{})
	must(t, err)
	sendNumbered(t, p, addr, 1)
	for range 128 { // That brings the low byte of a PTT's Life round.
		must(t, b.DeleteTerminal(t.Context(), addr))
		addr, err = b.AddTerminal(t.Context(), TerminalConfig{})
		must(t, err)
		wantBacklog(t, b.Attachment, addr, func() {}, nil, nil)
	}
	if _, err := b.AddTerminal(t.Context(), TerminalConfig{}); !errors.Is(err, ErrFull) || !strings.Contains(err.Error(), "start zmon") {
		t.Fatalf("adding a terminal on the last PTT: %v", err)
	}
	x := b.exchange()
	out, err := x.Next(t.Context())
	if must(t, err); !out.Deleted {
		t.Fatal("the output passes for a live terminal's")
	}
	x.Finish(StatusNoTerminal)
	x.p.Close()
	b.resign(b.slot)
	_, err = b.AddTerminal(t.Context(), TerminalConfig{})
	must(t, err)
	mustBeSound(t, b.Attachment)
}
