package ttgen

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

// compileFiles compiles main.answ without touching the file system.
func compileFiles(files map[string]string) (*tables.Block, []Diagnostic, error) {
	c := newCompiler(func(path string) ([]byte, error) {
		if text, ok := files[path]; ok {
			return []byte(text), nil
		}
		return nil, fs.ErrNotExist
	})
	c.readFile("main.answ", []byte(files["main.answ"]))
	return c.finish()
}

func compileText(text string) (*tables.Block, []Diagnostic, error) {
	return compileFiles(map[string]string{"main.answ": text})
}

func mustCompile(tb testing.TB, text string) *tables.Block {
	tb.Helper()
	b, _, err := compileText(text)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

func mustLoad(t *testing.T, paths ...string) (*tables.Block, []Diagnostic) {
	t.Helper()
	b, warnings, err := Load(paths...)
	if err != nil {
		t.Fatal(err)
	}
	checkLinks(t, b)
	return b, warnings
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func terminal(b *tables.Block, zlu int) (*tables.LTT, *tables.PTT) {
	ltt := b.LTT(int(b.ZLUs()[zlu-1].ZPOINT))
	return ltt, b.PTTAt(ltt.LTPTERM)
}

// checkLinks follows every pointer between the tables.
func checkLinks(t *testing.T, b *tables.Block) {
	t.Helper()
	if _, err := tables.View(b.Bytes()); err != nil {
		t.Fatal(err)
	}
	for i, entry := range b.ZLUs() {
		if entry.ZLTYPE == tables.ZLUUndefined {
			continue
		}
		ltt, ptt := terminal(b, i+1)
		if int(ltt.LTZLU) != i+1 || ltt.LTZLU > b.Header().HTMZLU || ltt.LTZCS != entry.ZCKSUM || ltt.LTZCS == 0 || ptt == nil {
			t.Fatalf("ZLU %d leads to the LTT %+v", i+1, *ltt)
		}
		_, ofNext := terminal(b, int(ltt.LTGZLK))
		_, ofOwner := terminal(b, int(ptt.PTZLU))
		port := &b.Ports()[ptt.Port]
		if ofNext != ptt || ofOwner != ptt || port.Interface != ltt.LTMUX || port.Number != ltt.LTPORT {
			t.Fatalf("ZLU %d leads to the PTT %+v", i+1, *ptt)
		}
	}
	for i, port := range b.Ports() {
		at := port.FirstPTT
		for range port.Terminals {
			ptt := b.PTTAt(at)
			if at = ptt.PTLIST; int(ptt.Port) != i || ptt.PTPZLK != b.PTTAt(at).PTZLU {
				t.Fatalf("the ring of port %d holds %+v", i, *ptt)
			}
		}
		if at != port.FirstPTT {
			t.Fatalf("the ring of port %d does not close", i)
		}
	}
}

func TestShortestFileTakesTheDefaults(t *testing.T) {
	b := mustCompile(t, "TTGEN\nEnd$")
	h := b.Header()
	equal(t, "ZLUs", []uint16{h.HTMZLU, h.HSPZL1, h.HSPZLU, h.HZLMAX, h.HNRESP}, []uint16{0, 1, 2048, 2048, 2048})
	equal(t, "node", []uint16{h.HLCLND, h.HNDMAX, b.Nodes()[0].Number}, []uint16{1, 1, 1})
	equal(t, "pool", []uint32{h.HBPSIZE, b.Settings().MaxMessage, b.Settings().PoolShare}, []uint32{40 << 20, 20 << 20, 60})
	const none = tables.NoLimit
	equal(t, "limits", []uint32{h.HPQLIM, h.HMAXTX, h.HUNACK, h.HNHIGH, h.HNLOW}, []uint32{none, none, none, none, 0})
}

func TestBranchSizesAreDerived(t *testing.T) {
	b, warnings := mustLoad(t, "testdata/branch.answ")
	h := b.Header()
	equal(t, "warnings", warnings, nil)
	equal(t, "name", tables.Text(h.HSNAME[:]), "Café Müller")
	equal(t, "source", tables.Text(h.HNAME1[:]), absolutePath("testdata/branch.answ"))
	equal(t, "counts", []uint16{h.HTMZLU, h.HLTMAX, h.HPTMAX, h.HNCARD, h.HNDMAX}, []uint16{41, 6, 6, 3, 2})
	equal(t, "sizes", []uint32{h.HBPSIZE, b.Settings().MaxMessage, b.Settings().PoolShare, h.HPQLIM}, []uint32{2 << 20, 64 << 10, 40, 900})
}

func TestBranchPortsAndTerminals(t *testing.T) {
	b, _ := mustLoad(t, "testdata/branch.answ")
	var lines []string
	for _, ift := range b.IFTs() {
		lines = append(lines, fmt.Sprintf("%d %v %v %d", ift.Number, ift.Type, ift.State, ift.Terminals))
	}
	for _, p := range b.Ports()[:3] {
		lines = append(lines, fmt.Sprintf("%d:%d %v %q %v logon=%d %s:%d", p.Interface, p.Number, p.Kind,
			tables.Text(p.Address[:]), p.Framing, p.Flags&tables.PortLogon, filepath.Base(tables.Text(p.File[:])), p.Line))
	}
	equal(t, "interfaces and ports", lines, []string{
		"0 TCP Not started 5", "1 undefined Not started 0", "2 LOOPBACK Not started 1",
		`0:0 Listen "127.0.0.1:7101" line logon=1 branch.answ:14`,
		`0:1 Connect "clearing.example:7102" len4 logon=0 branch.answ:15`,
		`2:0 Loopback "" none logon=0 branch.answ:16`,
	})

	lines = nil
	for ptt := b.PTTAt(b.Ports()[0].FirstPTT); len(lines) < 4; ptt = b.PTTAt(ptt.PTLIST) {
		ltt, _ := terminal(b, int(ptt.PTZLU))
		lines = append(lines, fmt.Sprintf("%d %s app=%d receiver=%d peer=%s",
			ltt.LTZLU, tables.Text(ltt.LTNAME[:]), ltt.LTAPNO, ptt.PTZPRCVR.ZLU, tables.Text(ptt.Peer[:])))
		equal(t, "state", ptt.PTDRST, tables.StateEnabled|tables.StateActivated)
	}
	equal(t, "ring of port 0:0", lines, []string{
		"10 Counter app=1200 receiver=0 peer=", "11 Counter app=1200 receiver=0 peer=",
		"12 Counter app=1200 receiver=0 peer=", "30 Manager app=1200 receiver=0 peer=10.1.2.3/32",
	})
	_, clearing := terminal(b, 40)
	equal(t, "receiver of terminal 40", clearing.PTZPRCVR.ZLU, 42)
	ltt, _ := terminal(b, 30)
	equal(t, "owner", []uint16{ltt.LTINST, ltt.LTBRCH, ltt.LTWORK, ltt.LTAREA, ltt.LTFLAG}, []uint16{1, 2, 3, 4, 0})
}

func TestBranchApplicationsAndNodes(t *testing.T) {
	b, _ := mustLoad(t, "testdata/branch.answ")
	equal(t, "programs", b.Programs(), []string{"CLEARING", "TELLER", "LOANS"})
	teller := tables.RCAT{Name: [4]byte([]byte("TELL")), Editor: tables.Addr{ZLU: 43}}
	loans := tables.RCAT{Name: [4]byte([]byte("LOAN")), Editor: tables.Addr{ZLU: 44}, Flags: tables.RCATSignIn | tables.RCATAM0SG, MaxLogins: 12}
	loans.RecordSize = 4095
	copy(teller.EditorName[:], "TELLER")
	copy(loans.EditorName[:], "LOANS")
	equal(t, "the RCAT", b.RCAT(), []tables.RCAT{teller, loans})
	equal(t, "the ANT", b.ANT(), []tables.ANT{{Name: teller.Name, Active: true, RCAT: 1}, {Name: loans.Name, Active: true, RCAT: 2}})
	var lines []string
	for _, node := range b.Nodes() {
		for _, link := range node.Links[:node.LinkCount] {
			lines = append(lines, fmt.Sprint(node.Number, node.Timeout, node.Flags&tables.NodeLocal != 0, " ", tables.Text(link.Address[:])))
		}
	}
	equal(t, "links", lines, []string{"3 0 true 127.0.0.1:8103", "4 20 false [::1]:8104", "4 20 false head-office:8000"})
	h := b.Header()
	equal(t, "header", []uint32{uint32(h.HLCLND), h.HNLOW, h.HNHIGH}, []uint32{3, 10, 50})
}

func TestCardsCompileAndAreUnavailable(t *testing.T) {
	b, warnings := mustLoad(t, "testdata/cards.answ")
	h, card := b.Header(), b.IFTs()[0]
	equal(t, "name", tables.Text(h.HSNAME[:]), "Harbour; pilots /* and */ tugs")
	equal(t, "counts", []uint16{h.HSPZLU, h.HTMZLU, h.HLTMAX, h.HPTMAX, h.HNCARD, h.HNDMAX, h.HLTDSZE}, []uint16{12, 99, 9, 7, 3, 2, 64})
	equal(t, "card", fmt.Sprint(card.Type, card.State, card.TimerSizes, card.DataDelay), "Z7340A Unavailable [8 16 24 32] 20")
	equal(t, "card's text", tables.Text(card.Hardware[:])+" "+tables.Text(card.Firmware[:]), "0:2:1 /firmware/eight.zabs")
	if len(warnings) != 4 || !strings.Contains(warnings[0].String(), "cards.answ:21: warning: interface 0 is HP's Z7340A") {
		t.Errorf("warnings = %v, want two for each card", warnings)
	}

	line, subchannel := b.Ports()[0], b.Ports()[2]
	equal(t, "line", tables.Text(line.Address[:]), "RS232 2400 INT SDLC X1 NRZI")
	equal(t, "subchannel", tables.Text(subchannel.Address[:]), "HDLC ITBS=4 INV=ON")
	equal(t, "timeslots", subchannel.Timeslots, [32]uint8{3: 0xFE, 4: 0xFF})
	equal(t, "port limits", []uint32{line.Limit, subchannel.Limit}, []uint32{9000, 70000})
}

func TestLtermsShareAPterm(t *testing.T) {
	b, _ := mustLoad(t, "testdata/cards.answ")
	first, ptt := terminal(b, 61)
	second, _ := terminal(b, 62)
	equal(t, "ring", []uint16{ptt.PTZLU, first.LTGZLK, second.LTGZLK}, []uint16{61, 62, 61})
	equal(t, "flags", first.LTFLAG, tables.LTFlagIMX|tables.LTFlagOMX)
	equal(t, "address", second.LTADDR, [10]byte{0x1A, 0x2C})
	equal(t, "receivers", []uint16{ptt.PTZPRCVR.ZLU, first.LTZPRCVR.ZLU, second.LTZPRCVR.ZLU}, []uint16{100, 101, 0})
	equal(t, "words", []uint16{ptt.PTPOLL, ptt.PTSLCT, ptt.PTOPTN, binary.NativeEndian.Uint16(ptt.SPEC_CFG[:])},
		[]uint16{0x8080, 0x146A, 0x0102, 0x0304})
	equal(t, "queue limits", []uint32{ptt.PTTXQA.QLIMIT, ptt.PTTXQC.QLIMIT}, []uint32{30, 2000})

	want := binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16([]byte("AB\x07\xFE"), 0xFFFE), 0x0102)
	equal(t, "preset bytes", b.Extension(0)[24:32], want)
	equal(t, "the next extension", b.Extension(1), make([]byte, 64))
	equal(t, "labels", b.Header().HLTSTB[1:b.Header().HNLTSL], []tables.StorageLabel{
		{SLBGRP: 1500, SLBNAM: [8]byte{'B', 'E', 'R', 'T', 'H'}, SLBSZE: 16, SLBOFF: 424},
	})
}

func TestX25Operands(t *testing.T) {
	b, _ := mustLoad(t, "testdata/cards.answ")
	_, link := terminal(b, 70)
	_, circuit := terminal(b, 71)
	equal(t, "timers", link.SPEC_CFG, [6]byte{1, 200, 0, 0, 4, 2})
	equal(t, "circuit", []uint16{circuit.SUBCH, circuit.PTMX_TERM, circuit.PTPOLL}, []uint16{9, 2, 0x1000})
	equal(t, "call", circuit.PTCNFG, [8]byte{0x00, 0x12, 0x3F, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF})
	equal(t, "call user data", b.Extension(3)[:7], append(binary.NativeEndian.AppendUint16(nil, 5), "AA\x00\\0"...))
}

func TestAddressForms(t *testing.T) {
	for written, want := range map[string]string{
		`7001`: "127.0.0.1:7001", `:7001`: "127.0.0.1:7001", `"7001"`: "127.0.0.1:7001", `":0"`: "127.0.0.1:0",
		`0.0.0.0:07001`: "0.0.0.0:7001", `[::1]:7001`: "[::1]:7001", `'[0:0::1]:1'`: "[::1]:1", `LocalHost:80`: "localhost:80",
	} {
		b := mustCompile(t, "TTGEN\nInterface-Definition\nTCP 0\nPort-Definition\nPort 0:0 Listen "+written+" Framing = usp\nEnd$")
		equal(t, written, tables.Text(b.Ports()[0].Address[:]), want)
		equal(t, "framing", b.Ports()[0].Framing, tables.FramingUSP)
	}
}

func TestSizeForms(t *testing.T) {
	for written, want := range map[string]uint32{
		"65536": 65536, "0200000": 200000, "10000h": 65536, "0x2000B": 0x2000B, "A0000H": 0xA0000,
		"64k": 64 << 10, "3MB": 3 << 20, "5MiB": 5 << 20, "1G": 1 << 30,
	} {
		equal(t, written, mustCompile(t, "TTGEN\nConfiguration\nBuffer-Pool "+written+"\nEnd$").Header().HBPSIZE, want)
	}
}

func TestProgramZLUsFitBesideTheTerminals(t *testing.T) {
	h := mustCompile(t, "TTGEN\nConfiguration\nTerminal-ZLU 65500\nEnd$").Header()
	equal(t, "ZLUs", []uint16{h.HSPZLU, h.HZLMAX}, []uint16{35, 65535})
}

// largeSystem writes out 55,000 terminals, one to a line.
func largeSystem() string {
	var text strings.Builder
	text.WriteString("TTGEN\nConfiguration\nProgram-ZLU 10000\nInterface-Definition\nTCP 0\n" +
		"Port-Definition\nPort 0:0 Listen 7001\nTerminal-Definition\n")
	for zlu := 1; zlu <= 55000; zlu++ {
		fmt.Fprintf(&text, "Term %d 0:0 TCP.TERM 0000H 0000H 1000 1 2 3 4 \"Till %d\"\n", zlu, zlu)
	}
	return text.String() + "End$\n"
}

func TestLargeSystem(t *testing.T) {
	b := mustCompile(t, largeSystem())
	checkLinks(t, b)
	ltt, ptt := terminal(b, 55000)
	equal(t, "last terminal", tables.Text(ltt.LTNAME[:]), "Till 55000")
	equal(t, "numbers", []uint16{b.Header().HZLMAX, ptt.PTMX_TERM, uint16(ltt.LTTERM)}, []uint16{65000, 55000, 55000 % 256})
}

func BenchmarkLargeSystem(b *testing.B) {
	text := largeSystem()
	b.SetBytes(int64(len(text)))
	b.ReportAllocs()
	for b.Loop() {
		mustCompile(b, text)
	}
}

func TestDocumentedExampleCompiles(t *testing.T) {
	example := strings.Split(readText(t, "../../docs/running/configuration.md"), "```")[1]
	b := mustCompile(t, example)
	_, last := terminal(b, 20)
	equal(t, "receiver of the last till", last.PTZPRCVR.ZLU, b.Header().HSPZL1)
}
