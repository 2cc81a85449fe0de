package terminal_test

import (
	"errors"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestOutputFlowsAfterASurveyDuringAStoppedChange(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	x, p := b.Server(), b.MustOpen("")
	b.PauseChange(b.Terminals.BumpConfigVersion, func() {
		x.Survey()
		rig.OK(t, p.TrySend(b.Term(1).Addr, []byte("through"), msg.SendOptions{}))
		if out, err := x.Next(t.Context()); err != nil || string(out.Data) != "through" {
			t.Fatalf("Next while the updater is stopped = %q, %v", out.Data, err)
		}
		x.Finish(0)
	})
	if _, err := x.Next(t.Context()); !errors.Is(err, terminal.ErrReconfigured) {
		t.Errorf("Next once the change is made = %v, want ErrReconfigured", err)
	}
}

func TestRecountGivesBackWhatTheDeadHadCounted(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	x, p := b.Server(), b.MustOpen("")
	rig.OK(t, p.TrySend(b.Term(1).Addr, make([]byte, 900), msg.SendOptions{}))
	_, err := x.Next(t.Context())
	rig.OK(t, err)
	_, err = x.Spool(0)
	rig.OK(t, err)
	b.Terminals.CountUnsent(0)
	if _, err := x.Next(t.Context()); !errors.Is(err, errs.Empty) {
		t.Fatalf("Next after a miscount = %v, want errs.Empty", err)
	}
	x.Recount()
	if got, want := [3]int{b.Terminals.CountedMessages(0), x.Waiting(0), int(b.Terminals.OutputBytes())}, [3]int{1, 1024, 1024}; got != want {
		t.Errorf("messages, the terminal's bytes and all bytes = %v, want %v", got, want)
	}
}
