package logon_test

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestCheckNamesEachPlantedFault(t *testing.T) {
	fixture.CheckFaults(t, func(t *testing.T) fixture.System { s, _ := withLogins(t); return s }, loginFaults)
}

// loginFaults are for a system that withLogins has made.
var loginFaults = []fixture.Fault{
	{"an ANT entry that leads nowhere", queue.FaultLink, "entry 2 of the ANT", func(s fixture.System) { ant(s, antBOOK).RCAT = 0 }},
	{"an ANT entry that leads beyond the RCAT", queue.FaultLink, "entry 2 of the ANT", func(s fixture.System) { ant(s, antBOOK).RCAT = 999 }},
	{"an ANT entry that leads to another's", queue.FaultLink, "entry 2 of the ANT", func(s fixture.System) { ant(s, antBOOK).RCAT = ant(s, antHOST).RCAT }},
	{"an RCAT entry with another name", queue.FaultLink, "entry 1 of the ANT", func(s fixture.System) { rcat(s, antCRED).Name[0] = 'X' }},
	{"a login too many counted", queue.FaultCount, `"CRED" has 2 logins, and counts 3`, func(s fixture.System) { rcat(s, antCRED).Logins++ }},
	{"half a login", queue.FaultCount, `"BOOK" has 2 logins, and counts 1`, func(s fixture.System) { wgta(s, 2).ANT = antBOOK }},
	{"a WGTA login beyond the ANT", queue.FaultLink, "terminal 1 leads to no application", func(s fixture.System) { wgta(s, 1).ANT = 999 }},
	{"an RVT login beyond the ANT", queue.FaultLink, "terminal 5 leads to no application", func(s fixture.System) { rvt(s, 5).ANT = 999 }},
	{"a WGTA login with no terminal", queue.FaultTable, "logged in, and has no terminal", func(s fixture.System) { s.Tables.WGTA()[spare(s)].ANT = antCRED }},
	{"an RVT login with no terminal", queue.FaultTable, "logged in, and has no terminal", func(s fixture.System) { s.Tables.RVT()[spare(s)].ANT = antCRED }},
	{"another terminal's LNIATA", queue.FaultTable, "terminal 1 has addresses", func(s fixture.System) { wgta(s, 1).LNIATA = wgta(s, 2).LNIATA }},
	{"another terminal's RCB", queue.FaultTable, "terminal 1 has addresses", func(s fixture.System) { wgta(s, 1).RCB = wgta(s, 2).RCB }},
	{"another terminal's resource", queue.FaultTable, "terminal 4 has addresses", func(s fixture.System) { rvt(s, 4).Resource = 5 }},
	{"a login that the WGTA lacks", queue.FaultTable, "terminal 4 has entries .* disagree", func(s fixture.System) { wgta(s, 4).ANT = 0 }},
	{"two applications for one terminal", queue.FaultTable, "terminal 4 has entries .* disagree", func(s fixture.System) { wgta(s, 4).ANT = antBOOK }},
	{"half a sign-out", queue.FaultTable, "terminal 4 has entries .* disagree", func(s fixture.System) { wgta(s, 4).SignedIn = false }},
	{"an SNA login in the WGTA", queue.FaultTable, "terminal 5 has entries .* disagree", func(s fixture.System) { wgta(s, 5).ANT = antHOST }},
	{"a WGTA sign-in with no login", queue.FaultTable, "terminal 2 is signed in", func(s fixture.System) { wgta(s, 2).SignedIn = true }},
	{"an RVT sign-in with no login", queue.FaultTable, "terminal 2 is signed in", func(s fixture.System) { rvt(s, 2).SignedIn = true }},
	{"a sign-in where the application has none", queue.FaultTable, "terminal 3 is signed in", func(s fixture.System) { wgta(s, 3).SignedIn = true }},
	{"a permanent login that has ended", queue.FaultTable, "terminal 3 has left", func(s fixture.System) { wgta(s, 3).ANT, rcat(s, antBOOK).Logins = 0, 0 }},
	{"an unsolicited message that its queue has lost", queue.FaultLeak, "no table points to it", func(s fixture.System) { clear(s.Mem[notices(s, 1).QHEAD:][:8]) }},
	{"an unsolicited message that is free", queue.FaultLink, "unsolicited messages of terminal 1", func(s fixture.System) { s.Free(notices(s, 1).QTAIL) }},
	{"unsolicited messages that loop", queue.FaultDoubleOwn, "unsolicited messages of terminal 1", func(s fixture.System) {
		binary.NativeEndian.PutUint64(s.Mem[notices(s, 1).QTAIL:], notices(s, 1).QHEAD)
	}},
	{"unsolicited messages that two terminals have", queue.FaultDoubleOwn, "unsolicited messages of terminal 3", func(s fixture.System) { *notices(s, 3) = *notices(s, 1) }},
	{"too many unsolicited messages counted", queue.FaultCount, "terminal 2 has 2 items", func(s fixture.System) { notices(s, 2).QNMSG++ }},
	{"too many of their bytes counted", queue.FaultCount, "terminal 2 has 2 items", func(s fixture.System) { notices(s, 2).QBYTES++ }},
	{"unsolicited messages with the wrong tail", queue.FaultCount, "terminal 2 has 2 items", func(s fixture.System) { notices(s, 2).QTAIL = notices(s, 2).QHEAD }},
	{"unsolicited messages with no terminal", queue.FaultTable, "has unsolicited messages, and no terminal", func(s fixture.System) {
		*s.Logons.Unsolicited(spare(s)), *notices(s, 1) = *notices(s, 1), tables.QueueHeader{}
	}},
}

// A login changes tables only with the connection, so the audit cannot go by the port's framing.
func TestALoginStaysInItsTableWhenItsTerminalMoves(t *testing.T) {
	s, x := withLogins(t)
	ctx, work, stop := fixture.Workers(t)
	defer stop()
	work(func(*rand.Rand) error { fixture.DiscardOutput(ctx, x); return nil }) // A move waits for the monitor.
	for zlu, port := range map[uint16]int{1: 1, 3: 1, 4: 0} {
		addr := s.Term(zlu).Addr
		before, err := s.Logons.Logon(addr)
		rig.OK(t, err)
		rig.OK(t, s.Terminals.MoveTerminal(ctx, addr, 0, port))
		after, err := s.Logons.Logon(addr)
		rig.OK(t, err)
		if after.SNA == before.SNA || after.Login != before.Login {
			t.Errorf("terminal %d stood as %+v, and after the move as %+v; want the same login on another kind of port", zlu, before, after)
		}
		fixture.MustBeSound(t, s)
	}
}
