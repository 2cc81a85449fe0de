package progresstest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom"
)

const (
	labelHeader  = "label"
	mostFailures = 2 // So a message is retried once before it is a dead letter.
)

// features are what a node may use beyond plain messages. The pool is given no more room for any of them.
type features struct {
	label       string        // A header on all that it sends.
	ttl         time.Duration // Of most messages in an abandoned queue.
	retain      int           // A topic's.
	patterned   []*node       // Those of a topic's outputs that subscribe by patterns.
	latest      int           // A deaf subscriber's KeepLatest.
	retries     bool          // A queue's readers retry some messages,
	deadLetters *node         // and those that fail again go to this one of its outputs, if it is not nil.
}

// addFeatures has dice of its own, so it leaves a seed's graph in the same shape.
func (g *graph) addFeatures(d dice) {
	for _, n := range g.nodes {
		if n.kind != topic && n.kind != deaf && n.kind != rival && d.oneIn(3) {
			n.label = strings.Repeat(n.name, d.upTo(1, 20))
		}
		switch {
		case n.kind == topic:
			n.patterned = slices.DeleteFunc(slices.Clone(n.outputs), func(*node) bool { return d.oneIn(2) })
			broadcasts := slices.ContainsFunc(g.nodes, func(s *node) bool { return s.streams > 0 && s.outputs[0] == n })
			if !broadcasts && d.oneIn(2) { // A topic with a history does not broadcast.
				n.retain = d.upTo(1, 2000)
			}
		case n.kind == deaf && d.oneIn(2):
			n.latest = d.upTo(1, 2000)
		case n.kind == abandoned && d.oneIn(2):
			n.ttl = time.Duration(d.upTo(1, 200)) * time.Millisecond
		case n.kind == queue && n.way != readSend && n.way != peekMove && d.oneIn(3):
			n.retries = true
			if i := slices.IndexFunc(n.outputs, func(to *node) bool { return to.kind == queue }); i >= 0 {
				n.deadLetters = n.outputs[i]
			}
		}
	}
}

func (f features) String() (s string) {
	say := func(wanted bool, name string, value any) {
		if wanted {
			s += fmt.Sprintf(" %s=%v", name, value)
		}
	}
	say(f.label != "", "header", len(f.label))
	say(f.ttl > 0, "ttl", f.ttl)
	say(f.retain > 0, "retain", f.retain)
	say(f.latest > 0, "latest", f.latest)
	say(f.retries, "retries", true)
	if f.deadLetters != nil {
		say(true, "dead-letters", f.deadLetters.name)
	}
	return s
}

// anyMortal draws whether a message to an abandoned queue expires. Those that do not are left scattered over the pool.
func (w *worker) anyMortal() bool {
	return w.node.ttl > 0 && !w.oneIn(4)
}

func (w *worker) options(p parcel) (opts []zcom.SendOption) {
	if p.label != "" {
		opts = append(opts, zcom.Header(labelHeader, p.label), zcom.Timestamp())
	}
	if p.mortal {
		opts = append(opts, zcom.TTL(w.node.ttl))
	}
	return opts
}

// inspect ticks m off in the ledger, and checks what it has beside its data.
func (w *worker) inspect(m *zcom.Message) (parcel, error) {
	p, err := w.ledger.arrive(w, m.Data)
	if label := m.Header(labelHeader); err == nil && (label != p.label || m.Time().IsZero() != (p.label == "")) {
		err = fmt.Errorf("message %d was sent with the header %q, but came with %q and the time %v", p.id, p.label, label, m.Time())
	}
	return p, err
}

// retry now and then has the message in hand come again, or become a dead letter, and
// reports whether it has. Retry does not wait, so with no room the message is handled as usual.
func (w *worker) retry(m *zcom.Message, p parcel) (bool, error) {
	if !w.node.retries || p.reply > 0 || !w.oneIn(16) && (m.Failures() == 0 || w.oneIn(2)) { // A caller would get an error.
		return false, nil
	}
	grave := w.node.deadLetters
	dies := grave != nil && m.Failures()+1 >= mostFailures
	if !dies {
		w.ledger.expectAgain(w.node, p, true)
	} else if !w.ledger.enterVia(w, w.node, grave, &p) { // Dead letters have no order with what the worker sends.
		return false, nil
	}
	err := w.receiver.Retry(pick(w.dice, 0, 100*time.Microsecond))
	switch full := errors.Is(err, zcom.ErrFull); {
	case full && dies:
		w.ledger.withdraw(grave, p)
		return false, nil
	case full:
		w.ledger.expectAgain(w.node, p, false)
		return false, nil
	case err == nil && dies:
		w.ledger.finish(w.node)
	}
	return err == nil, err
}
