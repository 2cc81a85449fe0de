package gateway_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func (s *site) unsolicited(from *zcom.Program, zlu int, text string) {
	s.t.Helper()
	rig.OK(s.t, from.SendUnsolicited(s.addr(zlu), []byte(text)))
}

func TestUnsolicitedMessagesAreShownAndPurged(t *testing.T) {
	const title, heading = "UMSG(S) PENDING AS FOLLOWS:", "APPL CTR  APPL CTR  APPL CTR"
	b := openBank(t, plan{applications: "Application Q7 QUOTES"})
	p, quotes := b.call(1), b.Open("QUOTES")
	for n, from := range []*zcom.Program{b.cred, b.app, b.echo, b.cred, quotes, b.echo, b.cred, b.echo, quotes, b.app} {
		b.unsolicited(from, 1, fmt.Sprint("News ", n))
		p.hear(pending)
	}
	for _, exchange := range [][]string{
		{"LOGU MENU", title, heading, "CRED 003  SMPA 002  ECHO 003", "Q7   002"},
		{"LOGU", "News 0"},
		{"logu q7", "News 4"},
		{"LOGI CRED", loggedIn},
		{"LOGU SMPA", "News 1"},
		{"LOGU NONE", nonePending},
		{"logp echo", "LOGP COMPLETE - 003 PURGED"},
		{"LOGP ECHO", nonePending},
		{"logu menu", title, heading, "CRED 002  Q7   001  SMPA 001"},
		{"LOGO", loggedOut},
		{"LOGU", "News 3"},
		{"LOGP", "LOGP COMPLETE - 003 PURGED"},
		{"LOGU", nonePending},
	} {
		p.enter(exchange[0], exchange[1:]...)
	}
}

func TestUnsolicitedMessagesWaitForACaller(t *testing.T) {
	for policy, afterwards := range map[string][]string{"discard": {nonePending}, "keep": {pending, "second"}} {
		t.Run(policy, func(t *testing.T) {
			b := openBank(t, plan{options: "On-Drop=" + policy})
			b.unsolicited(b.cred, 1, "first")
			b.unsolicited(b.cred, 1, "second")
			p := b.call(1)
			p.enter("LOGU", pending, "first")
			p.enter("LOGO", idle)
			b.until("all is written", func() bool { return b.terminal(1).Queued == 0 })
			b.drop(1, p)
			b.call(1).enter("LOGU", afterwards...)
		})
	}
}

func TestABroadcastReachesThoseConnected(t *testing.T) {
	b := openBank(t, plan{})
	first, second := b.call(1), b.call(2)
	b.logIn(second, 2, "ECHO", b.echo)
	sent, err := b.cred.BroadcastUnsolicited([]byte("closing"))
	rig.OK(t, err)
	rig.Equal(t, "terminals", sent, 2)
	first.enter("LOGU CRED", pending, "closing")
	second.enter("LOGU", pending, "closing")
	b.call(3).enter("LOGU", nonePending)
	rig.Fails(t, b.cred.SendUnsolicited(b.addr(loop), []byte("unrouted")), zcom.ErrInvalid, "Logon")
}

func TestATerminalHolds255UnsolicitedMessages(t *testing.T) {
	b := openBank(t, plan{})
	for range 255 {
		b.unsolicited(b.cred, 1, "news")
	}
	rig.Fails(t, b.cred.SendUnsolicited(b.addr(1), []byte("more")), zcom.ErrFull, "255")
	full, other := b.call(1), b.call(2)
	sent, err := b.cred.BroadcastUnsolicited([]byte("closing"))
	rig.Fails(t, err, zcom.ErrFull)
	rig.Equal(t, "terminals", sent, 1)
	other.enter("LOGU", pending, "closing")
	full.enter("LOGP", pending, "LOGP COMPLETE - 255 PURGED")

	// Large ones meet Pool-Share first.
	large := text(1, 60000)
	for err = nil; err == nil; {
		err = b.cred.SendUnsolicited(b.addr(3), []byte(large))
	}
	rig.Fails(t, err, zcom.ErrFull, "Pool-Share")
	b.call(3).enter("LOGU", pending, large)
}

func TestOperatorsAreReminded(t *testing.T) {
	t.Parallel()
	b := found(t, plan{})
	b.reminders = 5 * time.Millisecond
	b.start()
	p, other := b.call(1), b.call(2)
	b.unsolicited(b.cred, 1, "news")
	p.hear(pending, pending, pending)
	other.enter("LOGU", nonePending)
}
