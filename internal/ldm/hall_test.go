package ldm

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

// No driver runs, so nothing listens.
const hallAnswers = `TTGEN
Configuration
Buffer-Pool 300000
Program-ZLU 16
Terminal-ZLU 8
Logical-Term 8
Physical-Term 8
Interface-Definition
TCP 0
Port-Definition
Port 0:0 Listen "127.0.0.1:7001" Logon
Port 0:1 Listen "127.0.0.1:7002" Logon Framing=rfc1006
Terminal-Definition
Term 1 0:0 TCP.TERM 0 0 1 0 0 0 0 "Signed in"
Term 2 0:0 TCP.TERM 0 0 1 0 0 0 0 "Idle"
Term 3 0:0 TCP.TERM 0 0 1 0 0 0 0 "Permanent"
Logged-In BOOK
Term 4 0:1 TCP.TERM 0 0 1 0 0 0 0 "In both tables"
Term 5 0:1 TCP.TERM 0 0 1 0 0 0 0 "In the RVT alone"
Application-Definition
Application CRED Q Sign-In Max=3
Application BOOK Q AM0SG EBCDIC Record=381 Terminals="1-4"
Application HOST Q SNA Sign-In
End$
`

// The hall's applications, by their places in the ANT.
const (
	antCRED = iota + 1
	antBOOK
	antHOST
)

// A hall is a branch with a log processor. Its terminals are connected, and stand as their
// descriptions say. The first two have two unsolicited messages each.
type hall struct{ branch }

func newHall(t *testing.T) hall {
	t.Helper()
	config, err := Compile(hallAnswers)
	must(t, err)
	h := hall{branch{create(t, config), t}}
	x, p := h.exchange(), mustOpen(t, h.Attachment, "Q", OpenOptions{})
	defer p.Close()
	_, places := x.Survey()
	for _, at := range places {
		must(t, x.Announce(t.Context(), at, x.Connected(at.Circuit, netip.AddrPort{}), 0))
	}
	for _, c := range [][2]uint16{{1, antCRED}, {4, antCRED}, {5, antHOST}} {
		st, err := h.amendLogin(t.Context(), h.term(c[0]).addr, func(e *edit, st *standing) error { return e.enrol(st, c[1]) })
		must(t, errors.Join(err, p.SignIn(st.login, true), p.UpdateRCB(st.login, 0, payload(1, 16))))
	}
	for n := range 4 {
		must(t, p.SendUnsolicited(h.term(uint16(1+n%2)).addr, make([]byte, 200*n)))
	}
	return h
}

func (h hall) ant(n int) *tables.ANT        { return &h.block.ANT()[n-1] }
func (h hall) rcat(n int) *tables.RCAT      { return &h.block.RCAT()[h.ant(n).RCAT-1] }
func (h hall) wgta(zlu uint16) *tables.WGTA { return &h.block.WGTA()[h.term(zlu).index] }
func (h hall) rvt(zlu uint16) *tables.RVT   { return &h.block.RVT()[h.term(zlu).index] }

func (h hall) notices(zlu uint16) *tables.QueueHeader { return &h.rcbs[h.term(zlu).index].unsolicited }

// spare is the index of an LTT that no terminal has.
func (h hall) spare() int { return len(h.rcbs) - 1 }

// Each is planted in a hall, and must give a fault of that kind with those words.
var hallPlantings = []struct {
	name, kind, words string
	plant             func(h hall)
}{
	{"an ANT entry that leads nowhere", FaultLink, "entry 2 of the ANT", func(h hall) { h.ant(antBOOK).RCAT = 0 }},
	{"an ANT entry that leads beyond the RCAT", FaultLink, "entry 2 of the ANT", func(h hall) { h.ant(antBOOK).RCAT = 999 }},
	{"an ANT entry that leads to another's", FaultLink, "entry 2 of the ANT", func(h hall) { h.ant(antBOOK).RCAT = h.ant(antHOST).RCAT }},
	{"an RCAT entry with another name", FaultLink, "entry 1 of the ANT", func(h hall) { h.rcat(antCRED).Name[0] = 'X' }},
	{"a login too many counted", FaultCount, `"CRED" has 2 logins, and counts 3`, func(h hall) { h.rcat(antCRED).Logins++ }},
	{"half a login", FaultCount, `"BOOK" has 2 logins, and counts 1`, func(h hall) { h.wgta(2).ANT = antBOOK }},

	{"a WGTA login beyond the ANT", FaultLink, "terminal 1 leads to no application", func(h hall) { h.wgta(1).ANT = 999 }},
	{"an RVT login beyond the ANT", FaultLink, "terminal 5 leads to no application", func(h hall) { h.rvt(5).ANT = 999 }},
	{"a WGTA login with no terminal", FaultTable, "logged in, and has no terminal", func(h hall) { h.block.WGTA()[h.spare()].ANT = antCRED }},
	{"an RVT login with no terminal", FaultTable, "logged in, and has no terminal", func(h hall) { h.block.RVT()[h.spare()].ANT = antCRED }},
	{"another terminal's LNIATA", FaultTable, "terminal 1 has addresses", func(h hall) { h.wgta(1).LNIATA = h.wgta(2).LNIATA }},
	{"another terminal's RCB", FaultTable, "terminal 1 has addresses", func(h hall) { h.wgta(1).RCB = h.wgta(2).RCB }},
	{"another terminal's resource", FaultTable, "terminal 4 has addresses", func(h hall) { h.rvt(4).Resource = 5 }},

	{"a login that the WGTA lacks", FaultTable, "terminal 4 has entries .* disagree", func(h hall) { h.wgta(4).ANT = 0 }},
	{"two applications for one terminal", FaultTable, "terminal 4 has entries .* disagree", func(h hall) { h.wgta(4).ANT = antBOOK }},
	{"half a sign-out", FaultTable, "terminal 4 has entries .* disagree", func(h hall) { h.wgta(4).SignedIn = false }},
	{"an SNA login in the WGTA", FaultTable, "terminal 5 has entries .* disagree", func(h hall) { h.wgta(5).ANT = antHOST }},
	{"a WGTA sign-in with no login", FaultTable, "terminal 2 is signed in", func(h hall) { h.wgta(2).SignedIn = true }},
	{"an RVT sign-in with no login", FaultTable, "terminal 2 is signed in", func(h hall) { h.rvt(2).SignedIn = true }},
	{"a sign-in where the application has none", FaultTable, "terminal 3 is signed in", func(h hall) { h.wgta(3).SignedIn = true }},
	{"a permanent login that has ended", FaultTable, "terminal 3 has left", func(h hall) { h.wgta(3).ANT, h.rcat(antBOOK).Logins = 0, 0 }},

	{"an unsolicited message that its queue has lost", FaultLeak, "no table points to it", func(h hall) { clear(h.mem[h.notices(1).QHEAD:][:8]) }},
	{"an unsolicited message that is free", FaultLink, "unsolicited messages of terminal 1", func(h hall) { h.free(h.notices(1).QTAIL) }},
	{"unsolicited messages that loop", FaultDoubleOwn, "unsolicited messages of terminal 1", func(h hall) {
		native.PutUint64(h.mem[h.notices(1).QTAIL:], h.notices(1).QHEAD)
	}},
	{"unsolicited messages that two terminals have", FaultDoubleOwn, "unsolicited messages of terminal 3", func(h hall) { *h.notices(3) = *h.notices(1) }},
	{"too many unsolicited messages counted", FaultCount, "terminal 2 has 2 items", func(h hall) { h.notices(2).QNMSG++ }},
	{"too many of their bytes counted", FaultCount, "terminal 2 has 2 items", func(h hall) { h.notices(2).QBYTES++ }},
	{"unsolicited messages with the wrong tail", FaultCount, "terminal 2 has 2 items", func(h hall) { h.notices(2).QTAIL = h.notices(2).QHEAD }},
	{"unsolicited messages with no terminal", FaultTable, "has unsolicited messages, and no terminal", func(h hall) {
		h.rcbs[h.spare()].unsolicited, *h.notices(1) = *h.notices(1), tables.QueueHeader{}
	}},
}

// A login changes tables only with the connection, so the audit cannot go by the port's framing.
func TestALoginStaysInItsTableWhenItsTerminalMoves(t *testing.T) {
	h := newHall(t)
	for zlu, port := range map[uint16]int{1: 1, 3: 1, 4: 0} {
		addr := h.term(zlu).addr
		before, err := h.Logon(addr)
		must(t, err)
		must(t, h.amendTerminal(addr, func(e *edit, t terminal) error { return errors.Join(e.leavePort(t), e.joinPort(t, port)) }))
		after, err := h.Logon(addr)
		must(t, err)
		if after.SNA == before.SNA || after.Login != before.Login {
			t.Errorf("terminal %d stood as %+v, and after the move as %+v; want the same login on another kind of port", zlu, before, after)
		}
		mustBeSound(t, h.Attachment)
	}
}
