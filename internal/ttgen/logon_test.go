package ttgen

import (
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

const (
	withTCP    = "TTGEN|Interface-Definition|TCP 0|Port-Definition|"
	desks      = "Terminal-Definition|Term 1 0:0 TCP.TERM" + owner + "Repeat 99|"
	plainDesks = withTCP + "Port 0:0 Listen 7001|" + desks
	logonDesks = withTCP + "Port 0:0 Listen 7001 Logon|" + desks
	thenApps   = "Application-Definition|"
	afterDesks = logonDesks + thenApps
	besideKDC  = "====|TTGEN|" + thenApps
	twoSlaves  = "LTERM S,BUNDLE=M|PTERM TS,LTERM=S" + asSocket + "|PTERM TU,LTERM=U" + asSocket + "|LTERM U,BUNDLE=M"
)

func TestApplicationOptions(t *testing.T) {
	b := mustCompileMarked(t, afterDesks+"Application A P|Application B P AM0SG|"+
		"Application C Q sign-in Record=381 EBCDIC AM0SG SNA Stopped Max=3|End$")
	var got []string
	for i, r := range b.RCAT() {
		got = append(got, fmt.Sprint(r.Flags, r.RecordSize, r.MaxLogins, b.ANT()[i].Active))
	}
	equal(t, "flags, record size, limit and state", got, []string{"0 0 0 true", "2 4095 0 true", "15 381 3 false"})
}

func TestTerminalListsAreMerged(t *testing.T) {
	kdc := "LTERM M|" + twoSlaves + "|" + withPTERM + apWithTSEL + "CONNECTIONS=3|====|" // ZLUs 101-103, 104 and 105-108.
	for list, want := range map[string][][2]uint16{
		`7`:                      {{7, 7}},
		`"60, 1-50,3-4 51,60"`:   {{1, 51}, {60, 60}},
		`"AP,M,100"`:             {{100, 100}, {102, 103}, {106, 108}},
		`"U,P" Terminals=5-6`:    {{5, 6}, {103, 104}},
		`"` + odd(32) + `,1-62"`: {{1, 63}},
	} {
		b := mustCompileMarked(t, kdc+afterDesks+"Application A Q Terminals="+list+"|End$")
		var ranges [32][2]uint16
		copy(ranges[:], want)
		equal(t, list, b.RCAT()[0].Terminals, ranges)
	}
}

// odd lists the first n odd numbers.
func odd(n int) string {
	var list []string
	for i := range n {
		list = append(list, fmt.Sprint(2*i+1))
	}
	return strings.Join(list, ",")
}

// showWGTA gives each entry as its permanent application, with a + for Logon.
func showWGTA(b *tables.Block) string {
	var entries []string
	for _, w := range b.WGTA() {
		entries = append(entries, fmt.Sprint(w.Permanent)+map[bool]string{true: "+"}[w.Logon])
	}
	return strings.Join(entries, " ")
}

func TestTerminalsAskForTheLogProcessor(t *testing.T) {
	const apps = thenApps + "Application A Q|Application B Q Max=3|End$"
	for source, want := range map[string]string{
		withTCP + "Port 0:0 Listen 1|Terminal-Definition|Term 9 0:0 TCP.TERM" + owner + "Logged-In b|Repeat 2|Term 1 0:0 TCP.TERM" + owner +
			`Pterm 0:0 TCP.TERM 0 0|Lterm 2 TCP.TERM 1 7 0 0 0 0 "x"|Lterm 3 TCP.TERM 2 7 0 0 0 0 "x"|Logged-In A|` + apps: "2 2 2 0 0 1",
		withPTERM + "LTERM L,LOGON=YES":                                    "0 0+",
		"LTERM L,LOGON=NO":                                                 "",
		"LTERM M,LOGON=YES|" + twoSlaves + ",LOGON=NO":                     "0 0+ 0",
		"LTERM M,LOGGED-IN=B|" + twoSlaves + "|====|TTGEN|" + apps:         "0 2+ 2+",
		apWithTSEL + "CONNECTIONS=2,LOGON=Y":                               "0 0+ 0+",
		apWithTSEL + "CONNECTIONS=3,LOGGED-IN=b|====|TTGEN|" + apps:        "0 2+ 2+ 2+",
		"LTERM M,LOGON=Y|" + twoSlaves + ",LOGGED-IN=A|====|TTGEN|" + apps: "0 0+ 1+",
	} {
		equal(t, source, showWGTA(mustCompileMarked(t, source)), want)
	}
}

func TestEachLogonFaultGivesOneErrorOnItsLine(t *testing.T) {
	restricted := func(list string) string { return afterDesks + ">Application A Q Terminals=" + list + "|End$" }
	for _, test := range []markedCase{
		{afterDesks + ">Application A Q EBCDIC|End$", "EBCDIC applies to AM0SG"},
		{afterDesks + ">Application A Q Record=381|End$", "Record applies to AM0SG"},
		{afterDesks + ">Application A Q AM0SG Record=400|End$", "use 381, 1055 or 4095"},
		{restricted(""), "the list of terminals is missing"},
		{restricted(`","`), "is empty"},
		{restricted("1-5,7"), "needs quotes"},
		{restricted("101"), `no Term or Lterm has ZLU "101"`},
		{restricted("0-5"), `ZLU "0"`},
		{restricted("1-99999999999999999999"), "no Term or Lterm"},
		{restricted("5-1"), "write 1-5"},
		{restricted("5-"), "not a range"},
		{restricted(`"` + odd(33) + `"`), "33 separate ranges"},
		{"LTERM DESK1|====|" + restricted("DESK2"), `did you mean "DESK1"?`},
		{withAlias + "====|" + restricted("A"), `name its primary, "P"`},
		{plainDesks + ">Logged-In CREF|" + thenApps + "Application CRED Q|End$", "did you mean CRED?"},
		{plainDesks + ">Logged-In A|End$", `no application "A"`},
		{plainDesks + `>Logged-In ""|End$`, "names no application"},
		{plainDesks + ">Logged-In A|" + thenApps + "Application A Q Terminals=1-99|End$", "does not admit ZLU 100"},
		{plainDesks + ">Logged-In A|" + thenApps + "Application A Q Max=99|End$", "its Max of 99"},
		{plainDesks + "Logged-In A|>Logged-In A|End$", "keep one Logged-In"},
		{plainDesks + "Pterm 0:0 TCP.TERM 0 0|>Logged-In A|End$", "a Pterm cannot log in"},
		{withTCP + "Terminal-Definition|>Logged-In A|End$", "move it below a Term"},
		{afterDesks + ">Application A LOGI|End$", "cannot also name a program"},
		{">LTERM L,RECEIVER=LOGI|LTERM K,LOGON=YES", "cannot also name a program"},
		{">LTERM LOGI,LOGON=YES", "cannot also name an LTERM"},
		{withPTERM + ">LTERM A,GROUP=P,LOGON=YES", "an alias gets no input"},
		{withPTERM + ">LTERM A,GROUP=P,LOGGED-IN=A", "so it has no LOGGED-IN"},
		{">LTERM L,LOGON=NO,LOGGED-IN=A", "keep one"},
		{">LTERM L,LOGON=MAYBE", "LOGON cannot be"},
		{">LTERM M,LOGGED-IN=A|" + twoSlaves, `no application "A"`},
		{">" + apWithTSEL + "LOGGED-IN=A|" + besideKDC + "Application A Q Max=5|End$", "its Max of 5"},
	} {
		b, _, place, err := compileMarked(test.source)
		got := fmt.Sprint(err)
		if b != nil || !strings.HasPrefix(got, place+" error: ") || !strings.Contains(got, test.want) || strings.Contains(got, "\n") {
			t.Errorf("%s\ngave: %.500s\nwant one error at %s with %q", test.source, got, place, test.want)
		}
	}
}

func TestEachLogonDoubtGivesOneWarningOnItsLine(t *testing.T) {
	const other = "Term 200 0:1 TCP.TERM" + owner
	for _, test := range []markedCase{
		{withTCP + ">Port 0:0 Listen 1 Logon|" + desks + "End$", "no application to log in to; define one"},
		{withTCP + ">Port 0:0 Listen 1 Logon|End$", "no application to log in to"},
		{withTCP + "Port 0:0 Listen 1 Logon|>Port 0:1 Listen 2 Logon|" + desks + other + thenApps + "Application A Q Terminals=3|End$", "an application's Terminals"},
		{">" + apWithTSEL + "LOGON=YES", "no application to log in to"},
		{plainDesks + thenApps + ">Application A Q|Application B Q|End$", `no terminal can log in to "A", "B"`},
		{logonDesks + "Logged-In A|" + thenApps + "Application A Q|>Application B Q|End$", `no terminal can log in to "B"`},
		{withTCP + "Port 0:0 Listen 1 Logon|Port 0:1 Listen 2|" + desks + other + thenApps + "Application A Q|>Application B Q Terminals=200|End$", `log in to "B"`},
		{logonDesks + ">Receiver R|" + thenApps + "Application A Q|End$", `"R" gets only its status`},
		{plainDesks + ">Receiver R|Logged-In A|" + thenApps + "Application A Q|End$", `"R" gets only its status`},
		{logonDesks + `Pterm 0:0 TCP.TERM 0 0|Receiver MUX|Lterm 200 TCP.TERM 1 7 0 0 0 0 "x"|>Receiver R|` + thenApps + "Application A Q|End$", `"R" gets only`},
		{">" + apWithTSEL + "LOGON=YES,RECEIVER=R|" + besideKDC + "Application A Q|End$", `"R" gets only its status`},
		{afterDesks + ">Application menu Q|End$", "LOGU MENU"},
	} {
		b, warnings, place, err := compileMarked(test.source)
		if b == nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0].String(), place) || !strings.Contains(warnings[0].Message, test.want) {
			t.Errorf("%s\ngave: %v %v\nwant tables and one warning at %s with %q", test.source, warnings, err, place, test.want)
		}
	}
}

func TestLOGIIsFreeWithoutALogProcessor(t *testing.T) {
	b := mustCompileMarked(t, plainDesks+"Receiver LOGI|End$")
	equal(t, "entries in the WGTA", len(b.WGTA()), 0)
}
