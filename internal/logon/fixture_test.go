package logon_test

import (
	"errors"
	"net/netip"
	"testing"

	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// No driver runs, so nothing listens.
const loginAnswers = `TTGEN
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

// The applications, by their places in the ANT.
const (
	antCRED = iota + 1
	antBOOK
	antHOST
)

// withLogins returns a system with a log processor, and its monitor. The terminals are connected,
// and stand as their descriptions say. The first two have two unsolicited messages each.
func withLogins(t *testing.T) (fixture.System, *terminal.Server) {
	t.Helper()
	s := fixture.FromAnswers(t, loginAnswers)
	x, p := s.Server(), s.MustOpen("Q")
	defer p.Close()
	_, places := x.Survey()
	for _, at := range places {
		rig.OK(t, x.Announce(t.Context(), at, x.Connected(at.PTT, netip.AddrPort{}), 0))
	}
	for _, c := range [][2]uint16{{1, antCRED}, {4, antCRED}, {5, antHOST}} {
		login, err := s.Logons.LogIn(t.Context(), s.Term(c[0]).Addr, c[1])
		rig.OK(t, errors.Join(err, p.Logons.SignIn(login, true), p.Logons.UpdateRCB(login, 0, fixture.Payload(1, 16))))
	}
	for n := range 4 {
		rig.OK(t, p.Logons.SendUnsolicited(s.Term(uint16(1+n%2)).Addr, make([]byte, 200*n)))
	}
	return s, x
}

func ant(s fixture.System, n int) *tables.ANT        { return &s.Tables.ANT()[n-1] }
func rcat(s fixture.System, n int) *tables.RCAT      { return &s.Tables.RCAT()[ant(s, n).RCAT-1] }
func wgta(s fixture.System, zlu uint16) *tables.WGTA { return &s.Tables.WGTA()[s.Term(zlu).LTTIndex] }
func rvt(s fixture.System, zlu uint16) *tables.RVT   { return &s.Tables.RVT()[s.Term(zlu).LTTIndex] }

func notices(s fixture.System, zlu uint16) *tables.QueueHeader {
	return s.Logons.Unsolicited(s.Term(zlu).LTTIndex)
}

// spare returns the index of an LTT that no terminal has.
func spare(s fixture.System) int { return len(s.Tables.WGTA()) - 1 }
