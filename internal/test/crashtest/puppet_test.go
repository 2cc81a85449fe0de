package crashtest

import (
	"encoding/json"
	"fmt"
	"syscall"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A puppet is a victim process, and what the test knows of it.
type puppet struct {
	*child.Process
	w       *world
	stream  int
	trial   trial
	dead    bool
	inHand  message
	drained bool // Another shared reader has emptied Q, so a read could wait for ever.
	mapped  bool
	passed  []string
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
	if o.Do == "delete" || o.Do == "map" {
		w.discarded.Store(true)
		p.mapped = o.Do == "map"
	}
	p.tell(o)
	meanwhile()
	a := p.await(o)
	if p.inHand.Size != 0 && (o.Do == "ack" || o.Do == "next") {
		w.note(p.inHand, func(r *record) { r.acking, r.consumed = p.dead, r.consumed || !p.dead })
		p.inHand = message{}
	}
	switch {
	case p.dead && o.Do == "read":
		w.cutRead++
	case p.dead:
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
		w.note(o.Message, func(r *record) { r.accepted = true })
	}
}

// await returns the answer to o, striking if the puppet first comes to its point.
func (p *puppet) await(o order) answer {
	for {
		var a answer
		p.w.must(json.Unmarshal([]byte(p.Await("")), &a))
		if a.At == "" {
			p.passed = a.Passed
			return a
		}
		p.w.struck = p.w.struck || p == p.w.victim
		if p.trial.kill {
			p.Kill()
			p.dead = true
			return answer{}
		}
		p.Stop()
		p.w.carryOn()
		if p.drained && (o.Do == "next" || o.Do == "read" || o.Do == "move") {
			p.w.send(small, zcom.Never)
		}
		p.Signal(syscall.SIGCONT)
		p.tell(order{Do: "resume"})
	}
}

// retire ends the puppet's part. A survivor is killed too, holding what it holds.
func (p *puppet) retire() {
	p.Kill()
	p.dead = true
}
