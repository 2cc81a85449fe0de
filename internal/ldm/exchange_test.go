package ldm

import (
	"errors"
	"testing"
)

func TestOutputFlowsAfterASurveyDuringAStoppedChange(t *testing.T) {
	b := newBranch(t, 1<<20)
	x, p := b.exchange(), mustOpen(t, b.Attachment, "", OpenOptions{})
	finish := b.halfAmend(func(e *edit) { set(e, &b.control.shape, b.control.shape+1) })
	x.Survey()
	must(t, p.TrySend(b.term(1).addr, []byte("through"), SendOptions{}))
	if out, err := x.Next(t.Context()); err != nil || string(out.Data) != "through" {
		t.Fatalf("Next while the updater is stopped = %q, %v", out.Data, err)
	}
	x.Finish(0)
	finish()
	if _, err := x.Next(t.Context()); !errors.Is(err, ErrReshaped) {
		t.Errorf("Next once the change is made = %v, want ErrReshaped", err)
	}
}

func TestRecountGivesBackWhatTheDeadHadCounted(t *testing.T) {
	b := newBranch(t, 1<<20)
	x, p, c := b.exchange(), mustOpen(t, b.Attachment, "", OpenOptions{}), &b.circuits[0]
	must(t, p.TrySend(b.term(1).addr, make([]byte, 900), SendOptions{}))
	_, err := x.Next(t.Context())
	must(t, err)
	_, err = x.Park(0)
	must(t, err)
	c.messages[High].in.Add(1)
	c.units.in.Add(1)
	b.control.output.in.Add(2)
	b.control.miscounted.Add(1)
	if _, err := x.Next(t.Context()); !errors.Is(err, ErrEmpty) {
		t.Fatalf("Next after a miscount = %v, want ErrEmpty", err)
	}
	x.Recount()
	if got, want := [3]int{c.messages[High].level(), c.units.level() * outputUnit, b.control.output.level() * outputUnit}, [3]int{1, 1024, 1024}; got != want {
		t.Errorf("messages, the terminal's bytes and all bytes = %v, want %v", got, want)
	}
}
