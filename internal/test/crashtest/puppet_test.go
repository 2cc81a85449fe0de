package crashtest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"syscall"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
)

// A puppet is a victim process, and what the test knows of it.
type puppet struct {
	*child.Process
	w       *world
	stream  int
	trial   trial
	dead    bool
	stopped bool
	inHand  message
	drained bool // Another shared reader has emptied Q, so a read could wait for ever.
	mapped  bool
	passed  []string
	states  []string // The points that the test has passed for it.
	order   order    // The latest.
	answer  *answer  // To that, if await has yet to return it.
	atPause func()
}

func (w *world) newPuppet(stream int) *puppet {
	cmd := child.Command(victimProgram, w.system)
	cmd.Env = child.Self("victim").Env
	return &puppet{Process: child.Start(w.t, cmd), w: w, stream: stream}
}

func (p *puppet) tell(o order) {
	line, err := json.Marshal(o)
	p.w.must(err)
	p.Say(string(line))
}

// arm starts the part of the scenario in which tr strikes.
func (p *puppet) arm(tr trial) {
	p.trial = tr
	p.do(order{Do: "arm", Name: tr.point, N: tr.nth})
}

// do has the puppet carry out o, and books the result. Once it is dead, nothing happens.
func (p *puppet) do(o order) { p.doWhile(o, func() {}) }

func (p *puppet) doWhile(o order, meanwhile func()) {
	w := p.w
	w.t.Helper()
	if p.dead {
		return
	}
	reads := o.Do == "next" || o.Do == "read"
	if p.drained && (reads || o.Do == "move") {
		w.send(small, zcom.Never)
	}
	if o.Message.Size != 0 {
		o.Message = w.issue(p.stream, o.Message.Size)
	}
	o.More = slices.Clone(o.More)
	for i, m := range o.More {
		o.More[i] = w.issue(p.stream, m.Size)
	}
	if o.Do == "delete" || o.Do == "map" {
		w.discarded.Store(true)
		p.mapped = o.Do == "map"
	}
	p.order = o
	p.tell(o)
	meanwhile()
	a := p.await(o)
	if p.inHand.Size != 0 && (o.Do == "ack" || o.Do == "next" || o.Do == "keep") {
		w.note(p.inHand, func(r *record) { r.acking, r.consumed = p.dead, r.consumed || !p.dead })
		p.inHand = message{}
	}
	switch {
	case p.dead && o.Do == "read":
		w.cutRead++
	case p.dead:
	case a.GaveUp && !reads:
		w.note(o.Message, func(r *record) { r.consumed = true }) // So it must not arrive.
	case a.GaveUp:
	case a.Error != "":
		w.t.Fatalf("%s: %s", o.Do, a.Error)
	case reads:
		w.arrive(w.sequence("Q", fmt.Sprint(p.stream)), a.Message, a.Redelivered, false)
		if p.inHand = a.Message; o.Do == "read" {
			w.note(a.Message, func(r *record) { r.consumed = true })
			p.inHand = message{}
		}
	case o.Do == "moveHeld":
		p.inHand = message{}
	case o.Message.Size != 0 && o.Do != "abort":
		for _, m := range append(o.More, o.Message) {
			w.note(m, func(r *record) { r.accepted = true })
		}
	}
}

// await returns the answer to o, striking if the puppet first comes to its point.
func (p *puppet) await(o order) answer {
	for p.order = o; p.answer == nil && !p.dead; {
		p.hear()
	}
	a := cmp.Or(p.answer, new(answer))
	p.answer = nil
	return *a
}

// hasSpoken reports whether the puppet has answered or halted, so that hear would not wait.
func (p *puppet) hasSpoken() bool { return len(*fixture.Field[chan string](p.Process, "lines")) > 0 }

// hear deals with the next thing that the puppet says.
func (p *puppet) hear() {
	var a answer
	p.w.must(json.Unmarshal([]byte(p.Await("")), &a))
	switch {
	case a.Paused:
		p.atPause()
		p.tell(do("proceed"))
	case a.At != "":
		if p.strike(); !p.dead {
			p.tell(do("resume"))
		}
	default:
		p.passed, p.answer = a.Passed, &a
	}
}

// strike kills the puppet, or stops it while the world carries on.
func (p *puppet) strike() {
	p.w.struck = p.w.struck || p == p.w.victim
	if p.trial.kill {
		p.retire()
		return
	}
	p.Stop()
	p.stopped = true
	p.w.carryOn()
	p.stopped = false
	if o := p.order; p.drained && (o.Do == "next" || o.Do == "read" || o.Do == "move") {
		p.w.send(small, zcom.Never)
	}
	if p.w.beforeResuming != nil {
		p.w.beforeResuming()
	}
	p.Signal(syscall.SIGCONT)
}

// until is child.Until, but strikes if the puppet comes to its point meanwhile.
func (p *puppet) until(what string, done func() bool) {
	p.w.t.Helper()
	child.Until(p.w.t, what, func() bool {
		if !p.dead && !p.stopped && p.hasSpoken() {
			p.hear()
		}
		return done()
	})
}

// pass is a crash point for a state in which the puppet runs no code, such as sleep. If the
// trial strikes there, the puppet is stopped during last, and so cannot react to it.
func (p *puppet) pass(point string, last func()) {
	if p.states = append(p.states, point); p.trial.point == point && !p.w.struck {
		p.Stop()
		last()
		p.strike()
	}
}

// pauseAt has the puppet wait while the test does something, when it next comes to point.
func (p *puppet) pauseAt(point string, meanwhile func()) {
	p.atPause = meanwhile
	p.do(with("pause", point))
}

// retire ends the puppet's part. A survivor is killed too, holding what it holds.
func (p *puppet) retire() {
	p.Kill()
	p.dead = true
}
