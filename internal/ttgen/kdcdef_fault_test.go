package ttgen

import (
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

// In these tests a | ends a line, a line that starts with > must draw the
// diagnostic, and a line of ==== starts another file.
const (
	asSocket   = ",PTYPE=SOCKET,PRONAM=h"
	asAppli    = ",PTYPE=APPLI,PRONAM=h"
	withPTERM  = "LTERM P|PTERM T,LTERM=P" + asSocket + "|"
	withBundle = "LTERM M|LTERM S,BUNDLE=M|PTERM TS,LTERM=S" + asSocket + "|"
	withAlias  = withPTERM + "LTERM A,GROUP=P|"
	apWithTSEL = "ACCESS-POINT AP,T-SEL=C'T',"
	withSocket = "BCAMAPPL B,T-PROT=SOCKET,LISTENER-PORT=7|"
)

// compileMarked also returns the place of the marked line.
func compileMarked(source string) (b *tables.Block, warnings []Diagnostic, place string, err error) {
	c := newCompiler(readInclude)
	for i, text := range strings.Split(source, "|====|") {
		name, lines := fmt.Sprint("file", i), strings.Split(text, "|")
		for n, line := range lines {
			if rest, ok := strings.CutPrefix(line, ">"); ok {
				lines[n], place = rest, fmt.Sprintf("%s:%d:", name, n+1)
			}
		}
		c.readFile(name, []byte(strings.Join(lines, "\n")))
	}
	b, warnings, err = c.finish()
	return b, warnings, place, err
}

// counted repeats a format with the numbers from 1 to n.
func counted(n int, format string) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i+1)
	}
	return text.String()
}

func statementOfLength(n int) string {
	const head, tail = "LTERM L", ",QLEV=1"
	return head + strings.Repeat(" ", n-len(head)-len(tail)) + "-   |* a comment|" + tail
}

type markedCase struct{ source, want string }

var kdcFaults = []markedCase{
	// Syntax.
	{">LTREM L|END", `unknown statement "LTREM"; did you mean LTERM?`},
	{"LTERM L|>acces-point AP,T-SEL=T", "did you mean ACCESS-POINT?"},
	{"LTERM L|>,QLEV=1", "end that line with -"},
	{"LTERM L|>// note", "a comment line starts with *"},
	{">LTERM", "the name is missing"},
	{">LTERM GROUP=P", "the name is missing"},
	{">LTERM L QLEV=1", "put a comma before an operand"},
	{">LTERM L,KSET=K QLEV=1", "put a comma before an operand"},
	{">LTERM L,", "no operand follows a comma"},
	{">LTERM L,QLEV", "QLEV has no value"},
	{"LTERM L,QLEV=1, -|>qlev=2", "QLEV is given twice"},
	{"LTERM L,-|* note|>  RESTRAT=NO", `no operand "RESTRAT"; did you mean RESTART?`},
	{">LTERM L,COLOUR=RED", "use GROUP, BUNDLE"},
	{">ACCESS-POINT AP,TRANSPORT-SELEKTOR=T", "did you mean TRANSPORT-SELECTOR?"},
	{">LTERM L -", "stops in the middle"},
	{`>LTERM L "note`, "does not end on its line"},
	{">ACCESS-POINT AP,T-SEL=C'T", "close it with '"},
	{">" + apWithTSEL + "S-SEL=(C'S'", "close it with )"},
	{">.1st LTERM L|END", "is not a marker"},
	{">.ninechars LTERM L|END", "is not a marker"},
	{">END now", "END takes no operands"},
	{">MAX \x1b[2J", `"MAX \x1b[2J" holds a control character`},
	{">" + statementOfLength(maxKDCStatement+1), "longer than 3096 characters"},
	// Names.
	{">LTERM NINECHARS", "1 to 8 letters"},
	{">LTERM A_B", "1 to 8 letters"},
	{">BCAMAPPL Café", "1 to 8 letters"},
	{">PTERM NINECHARS", "1 to 8 printable"},
	{">LTERM L,USER=A.B", "cannot be a USER"},
	{">LTERM KDC1", "starts with KDC"},
	{">LTERM KC1", "starts with KC"},
	{">LTERM xa", "starts with x"},
	{">BCAMAPPL ITSA", "starts with ITS"},
	{">ACCESS-POINT mFa,T-SEL=T", "starts with mF"},
	{">LTERM 12", "all digits"},
	{"LTERM L|====|>LTERM L", "already taken at file0:1"},
	{"LTERM AP|>ACCESS-POINT AP,T-SEL=T", "already taken"},
	{"BCAMAPPL B|>BCAMAPPL B,T-PROT=SOCKET", "already defined"},
	{">LTERM L|LTERM K,RECEIVER=L", "also the name of a program"},
	{">LTERM L|====|TTGEN|Application-Definition|Application A L|End$", "also the name of a program"},
	{">LTERM L|TAC L,PROGRAM=X", "also the name of the TAC"},
	{">LTERM L,RECEIVER=42", "cannot name a program"},
	// LTERM.
	{">LTERM L,QLEV=0", "from 1 to 32767"},
	{">LTERM L,QLEV=32768", "from 1 to 32767"},
	{">LTERM L,RESTART=MAYBE", "use YES or NO"},
	{">LTERM L,STATUS=UP", "use ON or OFF"},
	{">LTERM L,USAGE=IN", "use D or O"},
	// Groups.
	{">LTERM A,GROUP=P|" + withPTERM, "the primary \"P\" is defined only later"},
	{withPTERM + ">LTERM A,GROUP=p", `no such LTERM; define it, or did you mean "P"?`},
	{">LTERM A,GROUP=A", "cannot be its own primary"},
	{">LTERM A,GROUP=''", "GROUP is empty"},
	{withAlias + ">LTERM B,GROUP=A", "is an alias, and cannot be a primary"},
	{withBundle + ">LTERM A,GROUP=S", `name its master, "M"`},
	{withAlias + ">PTERM U,LTERM=A" + asSocket, "an alias has no PTERM"},
	{withPTERM + ">LTERM A,GROUP=P,RECEIVER=R", "an alias gets no input"},
	{"LTERM P|>LTERM A,GROUP=P|LTERM B,GROUP=P", `the primary "P" has no PTERM`},
	{"LTERM P|PTERM T,LTERM=P,PTYPE=TTY|>LTERM A,GROUP=P", "needs a PTERM with PTYPE=APPLI or SOCKET"},
	{"LTERM P,USAGE=O|PTERM T,LTERM=P" + asAppli + "|>LTERM A,GROUP=P", "needs USAGE=D"},
	{"LTERM P|PTERM T,LTERM=P,USAGE=O" + asAppli + "|>LTERM A,GROUP=P", "needs USAGE=D"},
	{apWithTSEL + "AEQ=1|>LTERM A,GROUP=AP", "which is an ACCESS-POINT"},
	// Bundles.
	{">LTERM S,BUNDLE=M|LTERM M|PTERM T,LTERM=S" + asSocket, "the master \"M\" is defined only later"},
	{"LTERM M|>LTERM S,BUNDLE=M", `the slave "S" has no PTERM`},
	{"LTERM M|>LTERM S,BUNDLE=M|PTERM T,LTERM=S,PTYPE=UPIC-R", "needs a PTERM with PTYPE=APPLI or SOCKET"},
	{withBundle + ">PTERM T,LTERM=M" + asSocket, "a master has no PTERM"},
	{withBundle + ">LTERM X,BUNDLE=S", "is a slave, and cannot be a master"},
	{withAlias + ">LTERM S,BUNDLE=A", "is an alias, and cannot be a master"},
	{withBundle + ">LTERM X,GROUP=M,BUNDLE=M", "cannot go together"},
	// PTERM.
	{withPTERM + ">PTERM U,LTERM=P" + asSocket, "already has the PTERM at file0:2"},
	{withPTERM + "LTERM Q|>PTERM T,LTERM=Q,PTYPE=SOCKET,PRONAM=H", "same name, PRONAM and BCAMAPPL"},
	{withPTERM + ">PTERM U,LTERM=P,PTYPE=PRINTER", "only printers share an LTERM"},
	{"MAX APPLINAME=A|MAX APPLINAME=B|LTERM L|>PTERM T,LTERM=L,BCAMAPPL=B" + asAppli, `there is no BCAMAPPL "B"`},
	{"MAX APPLINAME=A|LTERM L|>PTERM T,LTERM=L,BCAMAPPL=A" + asSocket, "needs a BCAMAPPL with T-PROT=SOCKET"},
	{"BCAMAPPL B,T-PROT=NEA|LTERM P|PTERM T,LTERM=P,BCAMAPPL=B" + asAppli + "|>LTERM A,GROUP=P", "a BCAMAPPL with T-PROT=RFC1006"},
	{">PTERM T" + asSocket, "needs LTERM"},
	{">PTERM T,LTERM=L" + asSocket, "no such LTERM"},
	{"LTERM L|>PTERM T,LTERM=L,PTYPE=APPLI", "needs PRONAM"},
	{"LTERM L|>PTERM T,LTERM=L,PTYPE=APPLI,PRONAM=h:102", "without a port"},
	{"LTERM P|>PTERM T,LTERM=P,PTYPE=SOKET|LTERM A,GROUP=P", "did you mean SOCKET?"},
	{"LTERM L|>PTERM T,LTERM=L,LISTENER-PORT=65536" + asAppli, "from 1 to 65535"},
	{"LTERM L|>PTERM T,LTERM=L,USP-HDR=SOME" + asSocket, "USP-HDR cannot be"},
	{"LTERM L|>PTERM T,LTERM=L,T-PROT=SOCKET" + asAppli, "goes with T-PROT=RFC1006"},
	{"LTERM L|>PTERM t,LTERM=L,TSEL-FORMAT=T" + asAppli, `cannot spell "t"`},
	{"LTERM L|>PTERM T,LTERM=L,BCAMAPPL=B" + asAppli, `there is no BCAMAPPL "B"`},
	{withSocket + "LTERM L|>PTERM T,LTERM=L,BCAMAPPL=B" + asAppli, "needs a BCAMAPPL with T-PROT=RFC1006"},
	{"BCAMAPPL B|LTERM L|>PTERM T,LTERM=L,BCAMAPPL=B" + asSocket, "needs a BCAMAPPL with T-PROT=SOCKET"},
	// Endpoints.
	{">BCAMAPPL B,T-PROT=SOKET|LTERM L|PTERM T,LTERM=L,BCAMAPPL=B" + asSocket, "did you mean SOCKET?"},
	{">BCAMAPPL B,T-PROT=(SOCKET,*USP,SECURE)", `"SECURE" in T-PROT is not supported`},
	{">BCAMAPPL B,LISTENER-PORT=0", "from 1 to 65535"},
	{">BCAMAPPL B,LISTENER-ID=32768", "from 0 to 32767"},
	{">BCAMAPPL B,LISTENER-HOST=h", "needs LISTENER-PORT"},
	{">BCAMAPPL B,LISTENER-PORT=7,LISTENER-HOST=a/b", "must be a host name"},
	{">BCAMAPPL B,TSEL-FORMAT=UTF", "use T, E or A"},
	{">ACCESS-POINT AP", "needs T-SEL"},
	{">ACCESS-POINT AP,T-SEL=C''", "1 to 8 printable"},
	{">ACCESS-POINT AP,T-SEL=C'NINECHARS'", "1 to 8 printable"},
	{">ACCESS-POINT AP,T-SEL=X'01'", "1 to 8 printable"},
	{">ACCESS-POINT AP,T-SEL=*NONE", "1 to 8 printable"},
	{">" + apWithTSEL + "TRANSPORT-SELECTOR=U", "T-SEL is given twice"},
	{">" + apWithTSEL + "T-PROT=SOCKET", "use RFC1006"},
	{">" + apWithTSEL + "AEQ=0", "from 1 to 67108863"},
	{">" + apWithTSEL + "AEQ=67108864", "from 1 to 67108863"},
	{">" + apWithTSEL + "CONNECTIONS=1001", "from 1 to 1000"},
	{">" + apWithTSEL + "S-SEL=C'" + strings.Repeat("s", 17) + "'", "17 bytes, and 16 is the most"},
	{">" + apWithTSEL + "P-SEL=X'" + strings.Repeat("00", 17) + "'", "17 bytes, and 16 is the most"},
	{">" + apWithTSEL + "P-SEL=X'123'", "pairs of hexadecimal digits"},
	{">" + apWithTSEL + "P-SEL=*NOME", "use *NONE"},
	{">" + apWithTSEL + "P-SEL=(C'P',UTF8)", "use STD, ASCII or EBCDIC"},
	// Shared ports.
	{withSocket + ">BCAMAPPL C,T-PROT=SOCKET,LISTENER-PORT=7", "shares its port with nothing"},
	{withSocket + ">" + apWithTSEL + "LISTENER-PORT=7", "shares its port with nothing"},
	{"BCAMAPPL T,LISTENER-PORT=102|>" + apWithTSEL + "AEQ=1", "same T-selector on port 102"},
	{"BCAMAPPL EIGHTCHR,LISTENER-PORT=102|>ACCESS-POINT AP,T-SEL=EIGHTCHR,TSEL-FORMAT=E", "same T-selector"},
	{apWithTSEL + "S-SEL=C'A'|>ACCESS-POINT B,T-SEL=T,S-SEL=X'41',LISTENER-ID=1", "same selectors and AEQ"},
	{apWithTSEL + "LISTENER-HOST=0.0.0.0|>ACCESS-POINT B,T-SEL=U", "give both one LISTENER-HOST"},
	{">" + withSocket + "====|" + inPorts + `Port 0:0 Listen "0.0.0.0:7"|End$`, "file1:8 already listens"},
	{"TTGEN|Node-Definition|Local-Node 1 7|End$|====|>" + withSocket, "file0:3 already listens"},
}

func kdcLimitFaults() []markedCase {
	slave := "LTERM S%[1]d,BUNDLE=M|PTERM T%[1]d,LTERM=S%[1]d" + asSocket + "|"
	partner := "LTERM L%[1]d|PTERM T%[1]d,LTERM=L%[1]d,BCAMAPPL=B" + asSocket + "|"
	const point = "ACCESS-POINT A%[1]d,T-SEL=T%[1]d|"
	return []markedCase{
		{"LTERM M|" + counted(tables.MaxSlaves, slave) + ">" + fmt.Sprintf(slave, 0), "more than 512 slaves"},
		{withSocket + counted(1000, partner) + "LTERM L|>PTERM T,LTERM=L,BCAMAPPL=B" + asSocket, "more than 1000 PTERMs"},
		{counted(255, "BCAMAPPL B%[1]d,LISTENER-ID=%[1]d|") + ">BCAMAPPL B", "more than 255 listeners"},
		{counted(maxEndpoints, "BCAMAPPL B%d|") + ">BCAMAPPL B", "more than 4096 BCAMAPPL names"},
		{counted(65, point) + ">" + fmt.Sprintf(point, 0), "more than 65534 ZLUs"},
		{inConfiguration + "Terminal-ZLU 65000|End$|====|>" + fmt.Sprintf(point, 0), "of which KDCDEF takes 1001"},
		{inConfiguration + "Spare-Ports 65535|End$|====|>LTERM L", "lower Spare-Ports"},
		{inConfiguration + "Interface-Table 65535|End$|====|>LTERM L", "lower Interface-Table"},
	}
}

func TestEachKDCDEFFaultGivesOneErrorOnItsLine(t *testing.T) {
	for _, test := range append(kdcLimitFaults(), kdcFaults...) {
		b, _, place, err := compileMarked(test.source)
		got := fmt.Sprint(err)
		if b != nil || !strings.HasPrefix(got, place+" error: ") || !strings.Contains(got, test.want) || strings.Contains(got, "\n") {
			t.Errorf("%.200s\ngave: %.500s\nwant one error at %s with %q", test.source, got, place, test.want)
		}
	}
}

func TestEachKDCDEFDoubtGivesOneWarningOnItsLine(t *testing.T) {
	for _, test := range []markedCase{
		{withPTERM + ">max A=1|TAC X,Y='|====|MAX B=2|NOVELTY Z|BCAMAPPL B,USER-AUTH=X", "the statements MAX, TAC, NOVELTY; the operands USER-AUTH"},
		{">OPTION DATA=more.kdc", "name the file of OPTION DATA= on the command line"},
		{">LTERM L|LTERM K|PTERM T,LTERM=K,PTYPE=(PRINTER,X)|PTERM U", `never have a connection: "L", "K"`},
		{">" + counted(12, "LTERM L%d|"), `"L10" and 2 more`},
		{"LTERM L|>PTERM T,LTERM=L,CONNECT=YES" + asSocket, "CONNECT=YES has no effect"},
		{apWithTSEL + "AEQ=1|>ACCESS-POINT B,T-SEL=T,AEQ=2|ACCESS-POINT C,T-SEL=T,AEQ=2,P-SEL=P", "K492"},
		{"LTERM L|>PTERM PRT7001,LTERM=L" + asSocket, "gives no source port"},
		{"LTERM L|>PTERM PRT65536,LTERM=L" + asSocket, "gives no source port"},
		{"LTERM L|>PTERM prt07001,LTERM=L" + asSocket, "gives no source port"},
		{withPTERM + "END|* fine|>LTERM 12", "after END"},
	} {
		b, warnings, place, err := compileMarked(test.source)
		if b == nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0].String(), place) || !strings.Contains(warnings[0].Message, test.want) {
			t.Errorf("%s\ngave: %v %v\nwant tables and one warning at %s with %q", test.source, warnings, err, place, test.want)
		}
	}
}

func TestAllKDCDEFErrorsComeInFileOrder(t *testing.T) {
	_, _, _, err := compileMarked("LTERM A,GROUP=Z|LTERM B,QLEV=0,-|STATUS=UP|====|TTGEN|Queue-Limit 1|End$|====|PTERM T,LTERM=Y")
	var places []string
	for line := range strings.Lines(fmt.Sprint(err)) {
		places = append(places, strings.Fields(line)[0])
	}
	equal(t, "places", places, []string{"file0:1:", "file0:2:", "file0:3:", "file1:2:", "file2:1:"})
}
