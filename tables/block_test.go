package tables

import (
	"bytes"
	"strings"
	"testing"
)

var sampleCounts = Counts{
	Nodes: 2, TerminalZLUs: 5, ProgramZLUs: 3, LTTs: 3, ExtensionBytes: 24, PTTs: 2,
	IFTs: 2, Ports: 1, Applications: 1, Programs: 2, Logons: 3, LTERMs: 2, Endpoints: 1, Networks: 1, PoolBytes: 200000,
}

// sample has something in every table.
func sample(tb testing.TB) *Block {
	tb.Helper()
	b, err := New(sampleCounts)
	if err != nil {
		tb.Fatal(err)
	}
	SetText(b.Header().HSNAME[:], "Sample")
	b.Nodes()[1] = Node{Number: 9, Timeout: 4, Flags: NodeValid, LinkCount: 1}
	SetText(b.Nodes()[1].Links[0].Address[:], "127.0.0.1:8009")
	b.ZLUs()[3] = ZLU{ZCKSUM: 77, ZLTYPE: ZLUTerminal, ZPOINT: 2}
	*b.LTT(2) = LTT{LTZLU: 4, LTZCS: 77, LTPTERM: b.PTTOffset(1)}
	copy(b.Extension(2), "extension")
	b.PTTs()[1] = PTT{PTZLU: 4, PTZCS: 77, PTMUX: 1, PTZPRCVR: Addr{ZLU: 6}, PTPOLL: 0x1234}
	b.IFTs()[1].Type = InterfaceTCP
	b.Ports()[0] = Port{Interface: 1, Kind: PortListen, Framing: FramingLen2, Flags: PortLogon, Line: 12}
	SetText(b.Ports()[0].Address[:], "127.0.0.1:7001")
	b.ANT()[0] = ANT{Name: [4]byte{'P', 'A', 'Y'}, Active: true, RCAT: 1}
	b.RCAT()[0] = RCAT{Name: [4]byte{'P', 'A', 'Y'}, Editor: Addr{ZLU: 7}, MaxLogins: 5, Terminals: [32][2]uint16{{2, 4}}}
	b.WGTA()[2] = WGTA{Permanent: 1, Logon: true}
	b.SetProgram(0, "DESK")
	b.SetProgram(1, "PAYROLL")
	b.LTERMs()[1] = LTERM{Name: [16]byte{'O', 'U', 'T'}, Kind: LTERMPlain, Flags: LTERMRestart, Endpoint: 1, PartnerPort: 7002}
	b.Endpoints()[0] = Endpoint{Name: [16]byte{'A', 'P'}, Kind: EndpointAccessPoint, AEQ: 9, Session: Selector{Length: 1, Data: [32]byte{7}}}
	*b.Network() = Network{Flags: NetworkTLS, Heartbeat: 7, Name: [32]byte{'N'}, Authority: [256]byte{'/', 'a'}}
	b.Seal()
	return b
}

func TestAreasAreAlignedAndAddUp(t *testing.T) {
	b := sample(t)
	h := b.Header()
	starts := []uint64{0, h.HPNTBL, h.HPZLU, h.HPTTBL, h.HPPTBL, h.HPIFTP}
	var offset int64
	for i, area := range b.Areas() {
		if i < len(starts) && starts[i] != uint64(offset) {
			t.Errorf("the header puts %s at %d, want %d", area.Name, starts[i], offset)
		}
		if area.Bytes == 0 || area.Bytes%64 != 0 {
			t.Errorf("%s takes %d bytes, want a multiple of 64", area.Name, area.Bytes)
		}
		offset += area.Bytes
	}
	if offset != int64(len(b.Bytes())) {
		t.Errorf("the areas take %d bytes, the block %d", offset, len(b.Bytes()))
	}
}

func TestExtensionFollowsItsLTT(t *testing.T) {
	b := sample(t)
	at := int(b.Header().HPTTBL) + 2*(400+24)
	if got := b.Bytes()[at]; got != 4 {
		t.Errorf("first byte of LTT 2 = %d, want its ZLU, 4", got)
	}
	if got := b.Bytes()[at+400:]; !bytes.HasPrefix(got, []byte("extension")) {
		t.Errorf("bytes after LTT 2 = %q, want its extension", got[:9])
	}
	if e := b.Extension(2); len(e) != 24 || cap(e) != 24 {
		t.Errorf("extension has length %d and capacity %d, want 24", len(e), cap(e))
	}
}

func TestBadIndexOrPointerGivesNil(t *testing.T) {
	b := sample(t)
	for _, i := range []int{-1, 3, 1 << 40} {
		if b.LTT(i) != nil || b.Extension(i) != nil {
			t.Errorf("LTT or extension %d exists", i)
		}
	}
	for _, offset := range []uint64{0, b.PTTOffset(0) + 8, b.PTTOffset(2), b.PTTOffset(0) - 400, 1<<64 - 1} {
		if b.PTTAt(offset) != nil {
			t.Errorf("there is a PTT at %d", offset)
		}
	}
	if b.PTTAt(b.LTT(2).LTPTERM) != &b.PTTs()[1] {
		t.Error("LTPTERM does not lead to PTT 1")
	}
}

func TestDefault(t *testing.T) {
	b := Default()
	h := b.Header()
	if string(h.HLABEL[:]) != "TTGE" || h.HZREVC != Revision || h.HBPSIZE != 40<<20 || h.HLCLND != 1 ||
		h.HTMZLU != 0 || h.HSPZL1 != 1 || h.HSPZLU != 2048 || h.HZLMAX != 2048 || h.HNRESP != 2048 {
		t.Errorf("header = %+v", *h)
	}
	if s := b.Settings(); s.MaxMessage != 20<<20 || s.PoolShare != 60 {
		t.Errorf("settings = %+v", *s)
	}
	if b.Digest() == [32]byte{} || b.Digest() != Default().Digest() {
		t.Error("the digest is unset or varies")
	}
}

func TestNewRefusesImpossibleCounts(t *testing.T) {
	for want, change := range map[string]func(*Counts){
		"local node":      func(c *Counts) { c.Nodes = 0 },
		"no program ZLUs": func(c *Counts) { c.ProgramZLUs = 0 },
		"more than 65535": func(c *Counts) { c.TerminalZLUs = 65533 },
		"multiple of 8":   func(c *Counts) { c.ExtensionBytes = 12 },
		"do not fit":      func(c *Counts) { c.Programs = 4 },
		"below the least": func(c *Counts) { c.PoolBytes = MinPoolBytes - 1 },
	} {
		c := sampleCounts
		change(&c)
		_, err := New(c)
		wantError(t, err, want)
	}
}

func TestDigestCoversTheConfigurationAlone(t *testing.T) {
	for name, test := range map[string]struct {
		change func(*Block)
		same   bool
	}{
		"nothing":     {func(*Block) {}, true},
		"source path": {func(b *Block) { SetText(b.Header().HNAME1[:], "/elsewhere") }, true},
		"port's line": {func(b *Block) { b.Ports()[0].Line++; b.Ports()[0].File[0] = 'x' }, true},
		"loading":     {func(b *Block) { h := b.Header(); h.HSSSIZE, h.HPBFFR, h.HOSTYPE = 1, 2, 64 }, true},
		"limit":       {func(b *Block) { b.Header().HPQLIM = 5 }, false},
		"extension":   {func(b *Block) { b.Extension(0)[0] = 1 }, false},
		"setting":     {func(b *Block) { b.Settings().PoolShare = 50 }, false},
		"framing":     {func(b *Block) { b.Ports()[0].Framing = FramingLine }, false},
		"program":     {func(b *Block) { b.SetProgram(1, "OTHER") }, false},
	} {
		b := sample(t)
		before := b.Digest()
		if test.change(b); b.Digest() != before {
			t.Errorf("%s: the digest changed without Seal", name)
		}
		if b.Seal(); (b.Digest() == before) != test.same {
			t.Errorf("%s: digest unchanged = %t, want %t", name, !test.same, test.same)
		}
	}
}

func TestSetText(t *testing.T) {
	for text, want := range map[string]string{"": "", "abc": "abc", "abcd": "abc", "abé": "ab", "aé": "aé", "😀": ""} {
		field := []byte("XXXX")
		SetText(field, text)
		if padded := want + strings.Repeat("\x00", 4-len(want)); string(field) != padded || Text(field) != want {
			t.Errorf("SetText(%q) stored %q, want %q", text, field, padded)
		}
	}
	if got := Text([]byte("full")); got != "full" {
		t.Errorf("Text of a field without a NUL = %q", got)
	}
}

func TestCodesHaveNamesEvenIfDamaged(t *testing.T) {
	for want, got := range map[string]string{
		"Z7330A": InterfaceZ7330A.String(), "Unavailable": InterfaceUnavailable.String(),
		"Connect": PortConnect.String(), "rfc1006": FramingRFC1006.String(),
		"3": InterfaceType(3).String(), "200": Framing(200).String(),
	} {
		if got != want {
			t.Errorf("name = %q, want %q", got, want)
		}
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("error = %v, want one with %q", err, part)
		}
	}
}
