package terminal_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestOutputOfOver2GiBIsStillCounted(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	x, one := b.Server(), b.Term(1)
	const messages = 100_000
	for range messages {
		b.Terminals.Reserve(one.PTTIndex, 30_000)
	}
	if got, want := int64(x.Waiting(one.PTTIndex)), messages*b.Cost(30_000); got != want || want < 1<<31 {
		t.Errorf("%d bytes are counted, want %d", got, want)
	}
}

func TestWaitingOutputKeepsItsOrderHoweverMuchIsSpooledBetween(t *testing.T) {
	fixture.AfterEachGap(t, func(t *testing.T, gap uint64) {
		b := fixture.WithTerminals(t, 1<<20)
		p, x, one := b.MustOpen(""), b.Server(), b.Term(1).Addr
		for n := 1; n <= 3; n++ {
			fixture.SendNumbered(t, p, one, n)
			fixture.SpoolAll(t, x, 1)
			x.SkipSerials(gap)
		}
		x.Client().Program().Close()
		x, spooled, err := b.ServeTerminals() // As the next monitor does.
		rig.OK(t, err)
		fixture.SendNumbered(t, p, one, 4)
		var got []int
		for _, sp := range append(spooled, fixture.SpoolAll(t, x, 1)...) {
			got = append(got, fixture.NumberOf(x.Output(sp).Data))
		}
		if !slices.Equal(got, []int{1, 2, 3, 4}) {
			t.Errorf("the next monitor would write %v", got)
		}
		fixture.WantBacklog(t, b, one, func() {}, []int{1, 2, 3, 4}, nil)
		fixture.WantSaved(t, b, 1, 2, 3, 4)
	})
}

func TestDeletedTerminalsOutputNeverPassesForASuccessors(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	p := b.MustOpen("")
	addr, err := b.Terminals.AddTerminal(t.Context(), terminal.TerminalConfig{})
	rig.OK(t, err)
	fixture.SendNumbered(t, p, addr, 1)
	for range 128 { // That brings the low byte of a PTT's Life round.
		rig.OK(t, b.Terminals.DeleteTerminal(t.Context(), addr))
		addr, err = b.Terminals.AddTerminal(t.Context(), terminal.TerminalConfig{})
		rig.OK(t, err)
		fixture.WantBacklog(t, b, addr, func() {}, nil, nil)
	}
	if _, err := b.Terminals.AddTerminal(t.Context(), terminal.TerminalConfig{}); !errors.Is(err, errs.Full) || !strings.Contains(err.Error(), "start zmon") {
		t.Fatalf("adding a terminal on the last PTT: %v", err)
	}
	monitor := b.Attach()
	x := monitor.Server()
	out, err := x.Next(t.Context())
	if rig.OK(t, err); !out.Deleted {
		t.Fatal("the output passes for a live terminal's")
	}
	x.Finish(msg.StatusNoTerminal)
	rig.OK(t, monitor.Close())
	_, err = b.Terminals.AddTerminal(t.Context(), terminal.TerminalConfig{})
	rig.OK(t, err)
	fixture.MustBeSound(t, b)
}
