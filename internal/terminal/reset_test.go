package terminal_test

import (
	"testing"

	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestInputTakenBackAfterAResetDoesNotWrapItsCounter(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	one, two := b.Term(1), b.Term(2)
	one.PTT.PTRXCT, two.PTT.PTRXCT = 5, 5
	rig.OK(t, b.Terminals.ResetCounters(one.Addr))
	terminal.Uncount(&one.PTT.PTRXCT)
	terminal.Uncount(&two.PTT.PTRXCT)
	if one.PTT.PTRXCT != 0 || two.PTT.PTRXCT != 4 {
		t.Errorf("PTRXCT = %d and %d, want 0 and 4", one.PTT.PTRXCT, two.PTT.PTRXCT)
	}
}

func TestResetLeavesWaitingOutputAndTheAuditAlone(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	b.Populate()
	before, err := b.Check()
	rig.OK(t, err)
	for zlu := range uint16(4) {
		rig.OK(t, b.Terminals.ResetCounters(b.Term(zlu+1).Addr))
	}
	fixture.MustBeSound(t, b)
	if after, _ := b.Check(); after.Messages != before.Messages {
		t.Errorf("%d messages, after %d", after.Messages, before.Messages)
	}
}
