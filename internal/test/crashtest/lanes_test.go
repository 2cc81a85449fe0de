package crashtest

import (
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/shm"
)

// sendFrom has a Program of ours send to Q.
func (w *world) sendFrom(p *zcom.Program, stream, size int) {
	m := w.issue(stream, size)
	w.must(p.TrySend(w.q, m.bytes()))
	w.note(m, func(r *record) { r.accepted = true })
}

// checkBacklog checks that an onlooker finds every message that no reader has had.
func (w *world) checkBacklog() {
	unread := func(_ message, r *record) bool { return r.accepted && !r.handed }
	addr, err := w.core.Lookup("Q")
	w.must(err)
	var shown []message
	w.must(w.core.Backlog(addr, func(in *queue.Waiting) error {
		m, err := parse(in.Data)
		shown = append(shown, m)
		return err
	}))
	if missing := w.count(func(m message, r *record) bool { return unread(m, r) && !slices.Contains(shown, m) }); missing > 0 {
		w.t.Errorf("the backlog lacks %d messages: %v", missing, shown)
	}
	if queued := w.status("Q").Queued; queued != len(shown) {
		w.t.Errorf("Q counts %d messages, but has %d", queued, len(shown))
	}
}

// watchBacklog has checkBacklog run while the victim is stopped, and once it is recovered.
func (w *world) watchBacklog() {
	w.whileStopped, w.afterwards = append(w.whileStopped, w.checkBacklog), append(w.afterwards, w.checkBacklog)
}

// retiring has the victim read more lanes empty than a queue keeps busy. Each gets
// another message just after the victim has found the first of them idle.
func retiring(open order) func(*world, fill) {
	return func(w *world, _ fill) {
		w.begin()
		v := w.victim
		w.shared, w.focus = open.Shared, []string{"lane.foundIdle", "lane.retiring"}
		w.watchBacklog()
		var senders [6]*zcom.Program
		for i := range senders {
			senders[i] = w.open("")
		}
		send := func() {
			for i, p := range senders {
				w.sendFrom(p, fromNeighbour+i, small)
			}
		}
		send()
		v.each(do("attach"), open)
		v.pauseAt("lane.foundIdle", send)
		v.arm(w.trial)
		for range len(senders) + 1 {
			v.do(next)
		}
	}
}

// A remnant is what is left in a lane after a burst.
type remnant struct {
	chained bool // Some of it is in the ring before the last.
	size    int  // Of its last two messages.
	held    bool // Its first message has been handed to a reader.
	reading bool // The mover is still the queue's reader.
}

// leave has p read all but the remnant of a closed sender's burst.
func (m remnant) leave(p *puppet) {
	const inRing, lastRing = 400, 16 << 10
	w, sent := p.w, 0
	sender := w.open("")
	for before := int64(0); ; sent++ {
		w.sendFrom(sender, fromNeighbour, inRing)
		bytes := w.status("Q").Bytes
		if bytes-before >= lastRing {
			break
		}
		before = bytes
	}
	w.sendFrom(sender, fromNeighbour, m.size)
	w.sendFrom(sender, fromNeighbour, m.size)
	w.must(sender.Close())
	if sent++; m.chained {
		sent -= 3
	}
	p.each(do("attach"), openQ)
	for range sent {
		p.do(do("read"))
	}
	if m.held {
		p.do(next)
	}
}

// move has p's janitor move the remnant to a small ring, and waits until it has, or p is dead.
func (m remnant) move(p *puppet, tr trial) {
	w := p.w
	p.arm(tr)
	if m.reading { // As a sender does that finds the pool short.
		fixture.Field[atomic.Uint32](&w.core.View, "slots", p.slot(), "untidy").Store(1)
		fixture.Field[shm.Bell](&w.core.View, "slots", p.slot(), "janitorBell").Ring()
	} else {
		p.do(do("close"))
	}
	p.until("the lane has shrunk", func() bool { return p.dead || w.largeRings() == 0 && !w.tableLocked() })
	p.do(do("report"))
}

func (w *world) largeRings() (n int) {
	records, err := w.core.BufferRecords()
	w.must(err)
	for _, r := range records {
		if r.Use == "ring" && r.BFLEN > 4096 {
			n++
		}
	}
	return n
}

func (w *world) tableLocked() bool {
	status, err := w.core.Status()
	w.must(err)
	return slices.ContainsFunc(status.Processes, func(p queue.ProcessStatus) bool { return p.Updating })
}

func shrinking(m remnant) func(*world, fill) {
	return func(w *world, _ fill) {
		w.begin()
		w.focus = []string{"shrink.", "lane.", "pool.", "ring."}
		w.watchBacklog()
		m.leave(w.victim)
		if m.move(w.victim, w.trial); m.reading {
			w.victim.each(next, next)
		}
	}
}

// recoveringMover has the victim attach, and so recover a process that died at point while it moved a remnant.
func recoveringMover(point string) func(*world, fill) {
	return func(w *world, _ fill) {
		w.begin()
		w.focus = []string{"shrink.", "lane.", "recover.", "pool.counting"}
		w.watchBacklog()
		m, c := remnant{chained: true, size: large, held: true}, w.newPuppet(fromCorpse)
		m.leave(c)
		if m.move(c, trial{point: point, nth: 1, kill: true}); !c.dead {
			w.t.Fatalf("the corpse never came to %s", point)
		}
		w.victim.arm(w.trial)
		w.victim.do(do("attach"))
	}
}

var laneScenarios = []scenario{
	{"retire a lane", once, retiring(openQ)},
	{"retire a shared lane", once, retiring(shareQ)},
	{"shrink a lane", once, shrinking(remnant{size: small})},
	{"shrink a chain of rings", once, shrinking(remnant{chained: true, size: large, held: true})},
	{"shrink a lane while reading", once, shrinking(remnant{chained: true, size: small, reading: true})},
	{"recover an undecided shrink", once, recoveringMover("shrink.copied")},
	{"recover a decided shrink", once, recoveringMover("shrink.decided")},
	{"recover a half freed shrink", once, recoveringMover("shrink.freed")},
}
