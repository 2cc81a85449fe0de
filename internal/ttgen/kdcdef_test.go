package ttgen

import (
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

const (
	bundleFile    = "testdata/bundle.kdc"
	warehouseFile = "testdata/warehouse.kdc"
)

func mustCompileMarked(t *testing.T, source string) *tables.Block {
	t.Helper()
	b, _, _, err := compileMarked(source)
	if err != nil {
		t.Fatalf("%.200s\ngave: %v", source, err)
	}
	checkLinks(t, b)
	return b
}

func showSelector(s tables.Selector) string {
	if s.Text {
		return "'" + string(s.Bytes()) + "'"
	}
	return hex.EncodeToString(s.Bytes())
}

// showTerminals gives a line to each terminal of KDCDEF's, leaving out what is zero.
func showTerminals(b *tables.Block) string {
	var text strings.Builder
	for i, l := range b.LTERMs() {
		ptt := &b.PTTs()[i]
		ltt, _ := terminal(b, int(ptt.PTZLU))
		fmt.Fprintf(&text, "%d %s %v port=%d", ptt.PTZLU, tables.Text(ltt.LTNAME[:]), l.Kind, ptt.Port)
		add := func(format string, shown bool, args ...any) {
			if shown {
				fmt.Fprintf(&text, " "+format, args...)
			}
		}
		for bit, name := range []string{"restart", "queue", "output", "connect", "header"} {
			add(name, l.Flags&(1<<bit) != 0)
		}
		add("nameless", l.Name[0] == 0)
		add("off", ptt.PTDRST != tables.StateEnabled|tables.StateActivated)
		add("limits=%d/%d", ptt.PTTXQA.QLIMIT != tables.NoLimit, ptt.PTTXQA.QLIMIT, ptt.PTTXQB.QLIMIT)
		add("user=%s", l.User[0] != 0, tables.Text(l.User[:]))
		add("primary=%d", l.Primary != 0, l.Primary)
		add("aliases=%d", l.Aliases != 0, l.Aliases)
		add("master=%d", l.Master != 0, l.Master)
		add("slaves=%d+%d", l.Slaves != 0, l.FirstSlave, l.Slaves)
		add("endpoint=%d", l.Endpoint != 0, l.Endpoint)
		add("%s(%s)@%s/%d", l.Partner[0] != 0, tables.Text(l.Partner[:]), showSelector(l.Selector), tables.Text(l.Host[:]), l.PartnerPort)
		if zlu := ptt.PTZPRCVR.ZLU; zlu != 0 {
			add("to=%s", true, b.Programs()[zlu-b.Header().HSPZL1])
		}
		text.WriteByte('\n')
	}
	return text.String()
}

func TestWarehouseTerminals(t *testing.T) {
	b, warnings := mustLoad(t, warehouseFile)
	equal(t, "terminals", "\n"+showTerminals(b), `
1 FREIGHT LTERM port=0 queue connect limits=500/500 user=ANNA aliases=2 endpoint=1 Carrier('Carrier')@carrier.example/102 to=Dispatch
2 LABELS alias port=4 queue limits=500/500 primary=1
3 INVOICES alias port=4 queue off limits=500/500 user=BERT primary=1
4 CRANES master port=4 restart queue output limits=40/40 slaves=4+2 to=Hoist
5 CRANE1 LTERM port=1 restart queue output header limits=40/40 master=4 endpoint=2 C1()@10.1.0.1/9001
6 CRANE2 LTERM port=3 output connect off limits=40/40 master=4 endpoint=4 C2()@::1/9002
7 DESK LTERM port=4 restart queue limits=32767/32767
8 STOCK access point port=4 slaves=8+2 endpoint=3 to=Dispatch
9 STOCK/1 association port=2 nameless master=8 endpoint=3
10 STOCK/2 association port=2 nameless master=8 endpoint=3
`)
	equal(t, "warnings", warnings, []Diagnostic{
		{warehouseFile, 4, "these have no meaning here, and are skipped: the statements OPTION, ROOT, MAX, UTMD, PROGRAM, TAC, " +
			"KSET, USER, OSI-LPAP, OSI-CON; the operands IDLETIME, MAP, KSET, LOCK, TERMN"},
		{warehouseFile, 31, `without a PTERM of PTYPE APPLI or SOCKET, these LTERMs will never have a connection: "DESK"`},
	})
}

func TestWarehouseEndpointsAndPorts(t *testing.T) {
	b, _ := mustLoad(t, warehouseFile)
	var got []string
	for _, e := range b.Endpoints() {
		got = append(got, fmt.Sprintf("%s kind=%d %q %d port=%d zlu=%d aeq=%d %s=%s/%s/%s at %s", tables.Text(e.Name[:]), e.Kind,
			[]byte{e.Format, e.Protocol}, e.ListenerPort, e.Port, e.ZLU, e.AEQ, tables.Text(e.TransportName[:]),
			showSelector(e.Transport), showSelector(e.Session), showSelector(e.Presentation), tables.Text(e.Address[:])))
	}
	for _, p := range b.Ports() {
		got = append(got, fmt.Sprintf("%d:%d %v %v id=%d terminals=%d line=%d timeout=%d",
			p.Interface, p.Number, p.Kind, p.Framing, p.ListenerID, p.Terminals, p.Line, p.Timeout))
	}
	equal(t, "endpoints and ports", "\n"+strings.Join(got, "\n"), `
WHISO kind=2 "TR" 7102 port=0 zlu=0 aeq=0 WHISO=e6c8c9e2d6404040// at 127.0.0.1:7102
WHSOCK kind=1 "\x00S" 7100 port=1 zlu=0 aeq=0 =// at 127.0.0.2:7100
STOCK kind=3 "\x00\x00" 7102 port=2 zlu=8 aeq=67108863 stock=a2a3968392/e2f1/a2b019ce at 127.0.0.1:7102
*SOCKET kind=1 "\x00\x00" 0 port=3 zlu=0 aeq=0 =// at `+`
0:0 Listener rfc1006 id=0 terminals=1 line=17 timeout=60
0:1 Listener usp id=3 terminals=1 line=18 timeout=60
0:2 Listener rfc1006 id=3 terminals=2 line=39 timeout=60
0:3 Listener usp id=0 terminals=1 line=35 timeout=60
0:4 Logical none id=0 terminals=5 line=26 timeout=60`)
}

func TestAccessPointDefaults(t *testing.T) {
	b := mustCompileMarked(t, "ACCESS-POINT AP,T-SEL=T")
	e := b.Endpoints()[0]
	equal(t, "address", tables.Text(e.Address[:]), "127.0.0.1:102")
	equal(t, "port as given", e.ListenerPort, 0)
	equal(t, "associations", b.LTERMs()[0].Slaves, 1000)
	equal(t, "last name", tables.Text(b.LTT(1000).LTNAME[:]), "AP/1000")
}

func TestSelectorForms(t *testing.T) {
	for operands, want := range map[string]string{
		"T-SEL=C'A$#@9'":                             "c15b7b7cf9404040//",
		"T-SEL='AB',TSEL-FORMAT=e,S-SEL=*none":       "c1c2//",
		`T-SEL=c'a ''",',TSEL-FORMAT=A`:              `'a '",'//`,
		"T-SEL=a,S-SEL=C'S',P-SEL=x'0aFF'":           "81/'S'/0aff",
		"T-SEL=a,S-SEL=( C'S' , std ),P-SEL=(C'P')":  "81/'S'/'P'",
		"T-SEL=a,S-SEL=(C'S',ASCII),P-SEL=-|  *NONE": "81/'S'/",
		"T-SEL=a,P-SEL=C'01234567-|  89ABCDEF'":      "81//'0123456789ABCDEF'",
	} {
		e := mustCompileMarked(t, "ACCESS-POINT AP,CONNECTIONS=1,"+operands).Endpoints()[0]
		equal(t, operands, showSelector(e.Transport)+"/"+showSelector(e.Session)+"/"+showSelector(e.Presentation), want)
	}
}

func TestKDCDEFSyntaxForms(t *testing.T) {
	want := mustCompileMarked(t, "LTERM L,QLEV=1|END").Digest()
	for _, source := range []string{
		"lterm L , qlev = 1",
		"\tLTERM\tC'L',QLEV=0001,RESTART=y",
		"EJECT|LTE-|   RM L,QL\\  |EV=1",
		"LTERM -|L,-||* note|REMARK note|QLEV=1",
		`LTERM L, - "don't stop"|QLEV=1 "done -"`,
		`LTERM L "first" -|,QLEV=1`,
		`"title"|.a1 REMARK not continued -|.m|.Marker78 LTERM L,QLEV=1|eject|.z end "bye"`,
		"  * indented -|LTERM L,QLEV=1",
		statementOfLength(maxKDCStatement),
	} {
		equal(t, fmt.Sprintf("digest of %.60q", source), mustCompileMarked(t, source).Digest(), want)
	}
}

func TestWhatMayBeShared(t *testing.T) {
	for source, endpoints := range map[string]int{
		"LTERM L|LTERM l|LTERM Xa|LTERM kc|BCAMAPPL L":                                    1,
		withSocket + "BCAMAPPL C,LISTENER-PORT=7,LISTENER-HOST=127.0.0.2":                 2,
		"BCAMAPPL T,LISTENER-PORT=102,TSEL-FORMAT=E|" + apWithTSEL + "LISTENER-ID=1":      2,
		withPTERM + "LTERM Q|PTERM T,LTERM=Q,PTYPE=SOCKET,PRONAM=other":                   1,
		withPTERM + "END|====|LTERM A,GROUP=P|LTERM Q|PTERM U,LTERM=Q" + asAppli + "|END": 2,
	} {
		equal(t, source, len(mustCompileMarked(t, source).Endpoints()), endpoints)
	}
}

func TestKDCDEFLeavesTheAnswerFilesSpares(t *testing.T) {
	b := mustCompileMarked(t, inConfiguration+"Terminal-ZLU 20|Logical-Term 10|Physical-Term 5|Interface-Table 3|Spare-Ports 2|"+
		"Interface-Definition|TCP 0|Port-Definition|Port 0:0 Listen 1|Terminal-Definition|Term 4 0:0 TCP.TERM"+owner+"End$|====|"+withBundle)
	h := b.Header()
	equal(t, "sizes", []int{int(h.HTMZLU), int(h.HLTMAX), int(h.HPTMAX), int(h.HNCARD), len(b.Ports())}, []int{22, 12, 7, 4, 5})
	equal(t, "KDCDEF's interface", b.IFTs()[3], tables.IFT{Number: 3, Type: tables.InterfaceTCP, MaxPorts: 256, Terminals: 2})
	equal(t, "terminals", "\n"+showTerminals(b), `
4 x none port=0 nameless
21 M master port=2 restart queue limits=32767/32767 slaves=2+1
22 S LTERM port=1 restart queue limits=32767/32767 master=21 endpoint=1 TS()@h/0
`)
}

func TestOrderOfTheTwoKindsDoesNotMatter(t *testing.T) {
	before, _ := mustLoad(t, warehouseFile, "testdata/branch.answ")
	after, _ := mustLoad(t, "testdata/branch.answ", warehouseFile)
	equal(t, "digest", before.Digest(), after.Digest())
}

func TestKindOfFileIsToldByContent(t *testing.T) {
	for text, want := range map[string]bool{
		"* note\nLTERM A":                    true,
		"OPTION GEN=ALL":                     true,
		"REMARK TTGEN":                       true,
		"pterm T -\n,LTERM=A":                true,
		"* LTERM A\nTTGEN":                   false,
		"/*\nLTERM A\n*/":                    false,
		"Pterm 0:0 TCP.TERM 0 0":             false,
		`Lterm 1 TCP.TERM 1 0 0 0 0 0 "a=b"`: false,
		"Option 5\nEnd$":                     false,
		"":                                   false,
	} {
		equal(t, text, isKDCDEF(text), want)
	}
}

func TestKDCDEFImageLoadsAndPassesTheAudit(t *testing.T) {
	for _, paths := range [][]string{{bundleFile}, {"testdata/branch.answ", warehouseFile}} {
		dir := t.TempDir()
		compiled, _ := mustLoad(t, paths...)
		if err := wholefile.Write(filepath.Join(dir, "image"), 0o666, compiled.WriteImage); err != nil {
			t.Fatal(err)
		}
		b, _ := mustLoad(t, filepath.Join(dir, "image"))
		equal(t, "LTERMs", b.LTERMs(), compiled.LTERMs())
		equal(t, "endpoints", b.Endpoints(), compiled.Endpoints())

		at := queue.Location{System: "test", Path: filepath.Join(dir, "zcom.test")}
		if err := ldm.Create(at, b, shm.Private); err != nil {
			t.Fatal(err)
		}
		a, err := ldm.Attach(at)
		if err != nil {
			t.Fatal(err)
		}
		if audit, err := a.Check(); err != nil || len(audit.Faults) > 0 {
			t.Errorf("audit of %v: %v %v", paths, audit.Faults, err)
		}
		equal(t, "error from Close", a.Close(), nil)
	}
}

func TestDocumentedKDCDEFCompiles(t *testing.T) {
	b, warnings, err := compileText(strings.Split(readText(t, "../../docs/origins/openutm.md"), "```")[1])
	if err != nil || len(warnings) > 0 || len(b.Endpoints()) != 2 {
		t.Errorf("the example gave %v and %v, want two endpoints", warnings, err)
	}
}
