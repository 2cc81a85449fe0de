package ldm

import "testing"

func TestInputTakenBackAfterAResetDoesNotWrapItsCounter(t *testing.T) {
	b := newBranch(t, 1<<20)
	one, two := b.term(1), b.term(2)
	one.ptt.PTRXCT, two.ptt.PTRXCT = 5, 5
	must(t, b.ResetCounters(one.addr))
	uncount(&one.ptt.PTRXCT)
	uncount(&two.ptt.PTRXCT)
	if one.ptt.PTRXCT != 0 || two.ptt.PTRXCT != 4 {
		t.Errorf("PTRXCT = %d and %d, want 0 and 4", one.ptt.PTRXCT, two.ptt.PTRXCT)
	}
}

func TestResetLeavesWaitingOutputAndTheAuditAlone(t *testing.T) {
	b := newBranch(t, 1<<20)
	b.furnish()
	before, err := b.Check()
	must(t, err)
	for zlu := range uint16(4) {
		must(t, b.ResetCounters(b.term(zlu+1).addr))
	}
	mustBeSound(t, b.Attachment)
	if after, _ := b.Check(); after.Messages != before.Messages {
		t.Errorf("%d messages, after %d", after.Messages, before.Messages)
	}
}
