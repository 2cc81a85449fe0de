package crashtest

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
)

// A row is a line in which the victim waits among healthy neighbours, which are the test's goroutines.
type row struct {
	*world
	slot       int      // The victim's.
	steps      []func() // What the test has yet to do while the victim waits.
	neighbours int
	served     atomic.Int32 // Neighbours that have sent their message.
	running    sync.WaitGroup
}

func newRow(w *world, focus ...string) *row {
	w.begin()
	w.quiet, w.focus = false, append(focus, "line.", "test.")
	w.victim.do(do("attach"))
	r := &row{world: w, slot: w.victim.slot()}
	w.whileStopped = append(w.whileStopped, r.takeSteps) // They end with all of the neighbours served.
	w.afterwards = append(w.afterwards, r.running.Wait)
	return r
}

func (p *puppet) slot() int {
	status, err := p.w.core.Status()
	p.w.must(err)
	for _, process := range status.Processes {
		if process.PID == p.PID() {
			return process.Slot
		}
	}
	p.w.t.Fatal("the puppet is not attached")
	return 0
}

// waiters counts the entries in all lines.
func (r *row) waiters() (victims, others int) {
	entries := queue.Area[[3]atomic.Uint64](&r.core.View, "Waiters")
	for i := range entries {
		if state := entries[i][0].Load(); state != 0 && int(state%queue.MaxSlots) == r.slot {
			victims++
		} else if state != 0 {
			others++
		}
	}
	return victims, others
}

func (r *row) then(steps ...func()) { r.steps = append(r.steps, steps...) }

// takeSteps may be called again from within a step, if the victim is stopped there.
func (r *row) takeSteps() {
	for len(r.steps) > 0 {
		step := r.steps[0]
		r.steps = r.steps[1:]
		step()
	}
}

// await waits for a step to take effect, unless a stop meanwhile has had all the later steps taken.
func (r *row) await(what string, done func() bool) {
	r.t.Helper()
	left := len(r.steps)
	r.victim.until(what, func() bool { return len(r.steps) < left || done() })
}

// finally adds the last step, which waits for done. Unlike the others it is repeated if a stop comes during it.
func (r *row) finally(what string, done func() bool) {
	wait := func() { r.victim.until(what, done) }
	r.then(wait)
	r.whileStopped = append(r.whileStopped, wait)
}

// awaitVictim waits until the victim is in line, or never will be.
func (r *row) awaitVictim() {
	r.await("the victim is in line", func() bool {
		victims, _ := r.waiters()
		return r.struck || victims > 0 && r.ticketsOut() > r.neighbours
	})
}

// ticketsOut counts the tickets that all lines have out.
func (r *row) ticketsOut() (n int) {
	lines := queue.Area[[2]atomic.Uint64](&r.core.View, "Lines")
	for i := range lines {
		first := uint32(lines[i][0].Load())
		n += int(uint32(lines[i][1].Load()) - first)
	}
	return n
}

// join has n neighbours line up, one after the other. start must have one begin to wait.
func (r *row) join(n int, start func()) {
	for range n {
		r.then(func() {
			r.neighbours++
			start()
			r.await("a neighbour is in line", func() bool { _, others := r.waiters(); return others+int(r.served.Load()) >= r.neighbours })
		})
	}
}

func (r *row) startSender() {
	p, m := r.open(""), r.issue(fromNeighbour+r.neighbours, small)
	r.running.Go(func() {
		defer r.served.Add(1)
		if err := p.Send(r.ctx, r.q, m.bytes()); err != nil {
			r.t.Errorf("a healthy sender: %v", err)
		}
		r.note(m, func(r *record) { r.accepted = true })
	})
}

func (r *row) startReader() {
	p, name := r.open("Q", zcom.Shared()), fmt.Sprint("neighbour", r.neighbours)
	if r.reader == nil {
		r.serveBy(p)
		return
	}
	r.running.Go(func() { r.readOn(name, p) })
	r.afterwards = append(r.afterwards, func() { r.must(p.Close()) })
}

// giveUp ends the victim's context, and waits for its call to return.
func (r *row) giveUp() {
	if v := r.victim; !v.dead {
		v.tell(do("giveUp"))
		r.await("the victim has given up", func() bool { return r.struck || v.answer != nil })
	}
}

// A place is how many neighbours come before the victim, and how many behind it.
type place struct{ before, behind int }

var first, middle, last = place{0, 2}, place{1, 2}, place{2, 0}

// sendingInLine has the victim wait for room at a full queue, which is read once all are in line.
func sendingInLine(at place, o order, givesUp bool) func(*world, fill) {
	return func(w *world, _ fill) {
		r, v := newRow(w, "send.committed"), w.victim
		q := w.open("Q", zcom.Limit(1))
		v.each(do("open"), with("sender", "Q"), sized("put", small))
		r.join(at.before, r.startSender)
		r.takeSteps()

		r.then(r.awaitVictim)
		r.join(at.behind, r.startSender)
		if givesUp {
			r.then(r.giveUp)
		} else {
			r.then(func() { v.pass("test.asleep", func() {}) }, func() { v.pass("test.woken", func() { r.readUpToVictim(q, at) }) })
		}
		r.then(func() { w.serveBy(q) })
		r.finally("every healthy sender is served", func() bool { return int(r.served.Load()) == at.before+at.behind })
		v.arm(w.trial)
		v.doWhile(o, r.takeSteps)
	}
}

// readUpToVictim reads until the next room is the victim's.
func (r *row) readUpToVictim(q *zcom.Program, at place) {
	for range 1 + at.before {
		in, err := q.Read(r.ctx)
		r.must(err)
		r.consume(q, in)
	}
}

// burst sends o's messages as a sender does that has not paused since its last, however slow the machine is.
func (v *victim) burst(ctx context.Context, o order) error {
	fixture.Field[atomic.Int64](v.sender, "core", "w", "burst", "lastTry").Store(math.MaxInt64)
	return o.each(func(data []byte) error { return v.sender.Send(ctx, data) })
}

// readingInLine has the victim sleep among shared readers. Messages come once all are in line.
func readingInLine(at place, givesUp bool) func(*world, fill) {
	return func(w *world, _ fill) {
		r, v := newRow(w), w.victim
		w.shared = true
		v.do(shareQ)
		r.join(at.before, r.startReader)
		r.takeSteps()

		send := func() {
			for range 1 + at.before {
				w.send(small, zcom.Never)
			}
		}
		r.then(r.awaitVictim)
		r.join(at.behind, r.startReader)
		if givesUp {
			r.then(r.giveUp)
		} else {
			r.then(func() { v.pass("test.asleep", func() {}) }, func() { v.pass("test.called", send) })
		}
		r.then(send, send)
		r.finally("the healthy readers have all but what the victim has in hand", func() bool {
			mayHold := 1
			if v.dead || v.stopped && strings.HasPrefix(w.point, "test.") {
				mayHold = 0
			}
			return w.count(func(m message, r *record) bool { return m.Stream == fromPeer && !r.consumed }) <= mayHold
		})
		v.arm(w.trial)
		v.doWhile(next, func() {
			if r.takeSteps(); !v.dead { // The others may have had every message.
				v.tell(do("giveUp"))
			}
		})
	}
}

// callingReaders has the victim send to shared readers that are asleep.
func callingReaders(w *world, _ fill) {
	r, v := newRow(w, "send.counted", "send.ready", "bell."), w.victim
	w.shared = true
	v.do(do("open"))
	r.join(2, r.startReader)
	r.takeSteps()
	v.arm(w.trial)
	v.do(sized("send", small))
}

var (
	put   = sized("put", small)
	burst = order{Do: "burst", Message: message{Size: small}, More: []message{{Size: small}}}
)

var lineScenarios = []scenario{
	{"send first in line", once, sendingInLine(first, put, false)},
	{"send in mid line", once, sendingInLine(middle, sized("send", large), false)},
	{"send last in line", once, sendingInLine(last, put, false)},
	{"send a burst", once, sendingInLine(middle, burst, false)},
	{"give up first in line", once, sendingInLine(first, put, true)},
	{"give up last in line", once, sendingInLine(last, put, true)},
	{"read first in line", once, readingInLine(first, false)},
	{"read in mid line", once, readingInLine(middle, false)},
	{"give up reading last in line", once, readingInLine(last, true)},
	{"call a shared reader", once, callingReaders},
}
