package osi

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// Parts of calls and answers, for h. Context 5 has no transfer syntax that we know.
const (
	terms       = "05(130100 160102) 14(0002)"
	acseDef     = "30{020101 06{52010001} 30{06{5101}}}"
	definitions = acseDef + "30{020105 06{2A03} 30{06{2A09}}} 30{020103 06{2A04} 30{06{2A09} 06{5101}}} 30{020107 06{2A05} 30{06{5101}}}"
	results     = "A5{30{800100 81025101} 30{800102 820102} 30{800100 81025101} 30{800100 81025101}}"

	userAbort  = "19(110103 C1(A0{61{30{020101 A0{64{800100}}}}}))"
	errorAbort = "19 03 11 01 05"
)

// A call is a CONNECT by its parts, each a whole field in hex.
type call struct{ terms, session, presentation, definitions, aeq string }

func (c call) cp() string {
	return "31{A0{800101} A2{" + c.presentation + " A4{" + cmp.Or(c.definitions, definitions) + "} " +
		"61{30{020101 A0{60{A1{06{2A01}} " + c.aeq + "}}}}}}"
}

func (c call) bytes() string {
	return h("0D(" + cmp.Or(c.terms, terms) + c.session + " C1(" + c.cp() + "))")
}

var points = []Address{
	{},
	{Session: []byte("S"), Presentation: []byte("P"), AEQ: 7},
	{Session: []byte("S"), Presentation: []byte("P"), AEQ: 1<<26 - 1},
	{Session: []byte("S"), Presentation: []byte("Q"), AEQ: 8},
	{Session: []byte("S"), Presentation: []byte("Q")},
	{Session: []byte("S"), Presentation: []byte("Q"), AEQ: 9},
	{Session: []byte("T"), Presentation: []byte("R")},
}

func to(session, presentation, aeq string) call {
	return call{session: "34(" + session + ")", presentation: "82{" + presentation + "}", aeq: aeq}
}

func TestTheCalledAddressChoosesTheCandidate(t *testing.T) {
	for _, c := range []struct {
		name, connect string
		want          int
	}{
		{"absent selectors", call{}.bytes(), 0},
		{"empty selectors, any AEQ", to("", "", "A3{020163}").bytes(), 0},
		{"by AEQ", to("53", "50", "A2{06{2A02}} A3{020107}").bytes(), 1},
		{"largest AEQ", to("53", "50", "A3{02{03FFFFFF}}").bytes(), 2},
		{"no AEQ called", to("53", "50", "").bytes(), 1},
		{"no AEQ called, and one has none", to("53", "51", "").bytes(), 4},
		{"its own AEQ before none", to("53", "51", "A3{020109}").bytes(), 5},
		{"an AEQ that is a name", to("53", "51", "A3{31{}}").bytes(), 4},
		{"selector in pieces", call{session: "34(54)", presentation: "A2{04{} 04{52}}"}.bytes(), 6},
		{"unknown fields", call{terms: "01(0A(01)) 77(00)", session: "33(58) 34(54)", presentation: "80{0780} 81{58} 82{52} 9F7F{00}", aeq: "BE{28{}}"}.bytes(), 6},
		{"largest extended user data", h("0D(" + terms + "C2(" + call{aeq: "9D{" + strings.Repeat("00", 10120) + "}"}.cp() + "))"), 0},
		{"long and indefinite lengths", h("0D(" + terms + "34 FF0001 53 C1(3180 A080 800101 0000 A280 82 820001 50 A480" + acseDef + "0000" +
			"6180 3080 06{5101} 020101 A080 6080 A180 06{2A01} 0000 A380 02{03FFFFFF} 0000 0000 0000 0000 0000 0000 0000))"), 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := saying(dts(c.connect, 125) + "data")
			a, err := p.transport().ReadAssociation(points)
			expectError(t, err, nil, "")
			if a.Index != c.want || p.Len() != len("data") || p.told.Len() != 0 {
				t.Errorf("candidate %d, with %d bytes unread and %d sent; want %d, 4 and 0", a.Index, p.Len(), p.told.Len(), c.want)
			}
		})
	}
}

func TestEachLayerRefusesForItself(t *testing.T) {
	const wrongS, wrongP, unread = "0C 03 32 01 81", "0C 08 32 06 02 30 03 8A 01 03", "0C(32(02 30{8A0106}))"
	const wrongAEQ = "0C(32(02 30{" + results + "61{30{020101 A0{61{A1{06{2A01}} A2{020101} A3{A1{020109}}}}}}}))"
	many := acseDef
	for id := range maxContexts {
		many += fmt.Sprintf("30{0201%02X 06{2A03} 30{06{5101}}}", id+2)
	}
	bad := frame.ErrMalformed
	for _, c := range []struct {
		name, connect, answer string
		err                   error
		words                 string
	}{
		{"all wrong", to("5A", "5A", "A3{020163}").bytes(), wrongS, ErrRefused, "S-selector, X'5A'"},
		{"longer S-selector", to("5320", "50", "").bytes(), wrongS, ErrRefused, "X'5320'"},
		{"P-selector and AEQ", to("53", "5A", "A3{020163}").bytes(), wrongP, ErrRefused, "P-selector, X'5A'"},
		{"another session's P-selector", to("53", "52", "").bytes(), wrongP, ErrRefused, "X'52'"},
		{"no P-selector", call{session: "34(53)"}.bytes(), wrongP, ErrRefused, "*NONE"},
		{"a P-selector for none", to("", "50", "").bytes(), wrongP, ErrRefused, "X'50'"},
		{"another P-selector's AEQ", to("53", "50", "A3{020108}").bytes(), wrongAEQ, ErrRefused, "AEQ, 8 (X'08')"},
		{"AEQ 0", to("53", "50", "A3{020100}").bytes(), wrongAEQ, ErrRefused, "AEQ"},
		{"AEQ 2^32+7", to("53", "50", "A3{02{0100000007}}").bytes(), wrongAEQ, ErrRefused, "0100000007"},
		{"session version", call{terms: "05(160104)"}.bytes(), "0C(32(84))", ErrRefused, "version"},
		{"half duplex", call{terms: "14(0001)"}.bytes(), "0C(32(86))", ErrRefused, "duplex"},
		{"data overflow", call{terms: terms + "3C(01)"}.bytes(), "0C(32(86))", ErrRefused, "overflows"},
		{"presentation version", call{presentation: "80{0640}"}.bytes(), "0C(32(02 30{8A0104}))", ErrRefused, "version"},
		{"many contexts", call{definitions: many}.bytes(), "0C(32(02 30{8A0102}))", ErrRefused, "65"},
		{"one byte of an SPDU", h("0D"), errorAbort, bad, "cut short"},
		{"no CONNECT", h("0900"), errorAbort, bad, "CONNECT"},
		{"parameter overruns", h("0D(3405 53)"), errorAbort, bad, "cut short"},
		{"no CP", h("0D(" + terms + ")"), unread, bad, "no CP"},
		{"deep CP", h("0D(C1(" + strings.Repeat("3180", 1000) + "))"), unread, bad, "nested"},
		{"one context twice", call{definitions: acseDef + acseDef}.bytes(), unread, bad, "identifier"},
		{"no ACSE", call{definitions: "30{020101 06{2A04} 30{06{5101}}}"}.bytes(), unread, bad, "no AARQ"},
		{"bad AARQ", call{aeq: "A305"}.bytes(), unread, bad, "AARQ"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := saying(last(c.connect))
			_, err := p.transport().ReadAssociation(points)
			expectError(t, err, c.err, c.words)
			expectBytes(t, "the answer", p.told.Bytes(), last(h(c.answer)))
		})
	}
}

func TestAnEndlessHandshakeIsCutOff(t *testing.T) {
	for _, piece := range []string{more(""), more(xs(1000))} {
		p := saying(nmapCR + strings.Repeat(piece, MaxHandshake))
		r, err := ReadRequest(p)
		expectError(t, err, nil, "")
		transport, err := r.Accept()
		expectError(t, err, nil, "")
		_, err = transport.ReadAssociation(points)
		expectError(t, err, frame.ErrMalformed, "16384")
		if read := int(p.Size()) - p.Len(); read > MaxHandshake+tpktSize {
			t.Errorf("it read %d bytes", read)
		}
	}
}

// answering returns the codec that accepts a call, and what it sent.
func answering(t testing.TB, c call, size int) (frame.Codec, []byte) {
	p := saying(dts(c.bytes(), size))
	a, err := (&Transport{rw: p, size: size}).ReadAssociation(points)
	expectError(t, err, nil, "")
	codec, err := a.Accept()
	expectError(t, err, nil, "")
	return codec, p.told.Bytes()
}

func TestEmptyDTsMayComeBeforeTheCONNECT(t *testing.T) {
	_, err := saying(more("") + last("") + dts(call{}.bytes(), 125)).transport().ReadAssociation(points)
	expectError(t, err, nil, "")
}

func TestAccept(t *testing.T) {
	const aare = results + "61{30{020101 A0{61{A1{06{2A01}} A2{020100} A3{A1{020100}}}}}}"
	for _, c := range []struct{ offered, version, abort string }{
		{"05(160103) 14(0F7F)", "02", userAbort},
		{"05(160101)", "01", "19(110103)"},
		{"14(0002)", "01", "19(110103)"},
	} {
		codec, sent := answering(t, call{terms: c.offered, session: "34(53)", presentation: "82{50}"}, 2048)
		expectBytes(t, "the ACCEPT", sent, last(h("0E(05(130100 1601"+c.version+") 14(0002) 34(53) C1(31{A0{800101} A2{83{50}"+aare+"}}))")))
		expectBytes(t, "the ABORT", codec.(frame.Closer).Farewell(), last(h(c.abort)))
	}
}

func data(context, message string) string {
	return h(fmt.Sprintf("01000100 61{30{0201%s 81{%X}}}", context, message))
}

func TestAssociationDecode(t *testing.T) {
	bad, ended := outcome{err: frame.ErrMalformed}, outcome{err: io.EOF}
	for _, c := range []struct {
		name, stream string
		want         outcome
		farewell     string
	}{
		{"octets", last(data("03", "hi")) + last(data("03", "")), messages("hi", ""), userAbort},
		{"several PDVs", last(h("01000100 61{30{06{5101} 020103 A0{04{61}}} 30{020107 81{62}}}")), messages("\x04\x01a", "b"), userAbort},
		{"indefinite, in pieces", last(h("01000100 6180 3080 020103 A180 04{61} 04{62} 0000 0000 0000")), messages("ab"), userAbort},
		{"longest", dts(data("03", xs(frame.Max)), 2045), messages(xs(frame.Max)), userAbort},
		{"one over", dts(data("03", xs(frame.Max+1)), 2045), outcome{err: frame.ErrTooLong}, userAbort},
		{"endless", strings.Repeat(more(xs(2045)), 40), outcome{err: frame.ErrTooLong}, userAbort},
		{"unended", more(data("03", "a")), outcome{partial: true}, userAbort},
		{"empty DTs", more("") + last(data("03", "a")) + last("") + more(""), messages("a"), userAbort},
		{"bare text", last(h("01000100") + "hello"), bad, errorAbort},
		{"no content", last(h("01000100")), bad, errorAbort},
		{"no PDV", last(h("01000100 6100")), bad, errorAbort},
		{"no value", last(h("01000100 61{30{020103}}")), bad, errorAbort},
		{"a refused context", last(data("05", "a")), bad, errorAbort},
		{"a lone token", last(h("0100")), bad, errorAbort},
		{"typed data", last(h("2100 61{30{020103 81{61}}}")), bad, errorAbort},
		{"a minor sync point", last(h("0100 31(2A(30))")), bad, errorAbort},
		{"resynchronization", last(h("0100 35(1B(01) 2A(30))")), bad, errorAbort},
		{"a second CONNECT", last(call{}.bytes()), bad, errorAbort},
		{"ER", tpkt(h("(70 0001 00)")), bad, errorAbort},
		{"ABORT", last(h(userAbort)) + last(data("03", "a")), ended, ""},
		{"DR", tpkt(h("(80 0000 0000 00)")), ended, ""},
		{"FINISH", last(h("0900")), ended, "0A00"},
		{"FINISH with RLRQ", last(h("09(C1(61{30{020101 A0{6200}}}))")), ended, "0A(C1(61{30{020101 A0{63{800100}}}}))"},
	} {
		t.Run(c.name, func(t *testing.T) {
			want := ""
			if c.farewell != "" {
				want = last(h(c.farewell))
			}
			for _, split := range splits {
				codec, _ := answering(t, call{}, 2048)
				expect(t, decode(codec, c.stream, split), c.want)
				expectBytes(t, "the farewell", codec.(frame.Closer).Farewell(), want)
			}
		})
	}
}

func TestOutputIsInTheContextOfTheLastInput(t *testing.T) {
	codec, _ := answering(t, call{}, 128)
	for _, n := range []int{0, 110, 111, 112, 113, 121, 123, 127, 128, 248, 250, 255, 256, frame.Max - 11, frame.Max - 7, frame.Max} {
		expectBytes(t, fmt.Sprint(n, " bytes"), codec.Encode([]byte("before"), []byte(xs(n))), "before"+dts(data("03", xs(n)), 125))
	}
	decode(codec, last(data("07", "a")), whole)
	expectBytes(t, "after input", codec.Encode(nil, []byte("b")), last(data("07", "b")))

	codec, _ = answering(t, call{definitions: acseDef}, 128)
	expectBytes(t, "with ACSE's alone", codec.Encode(nil, []byte("b")), last(data("01", "b")))
}

func TestEncodeMayRunBesideDecode(t *testing.T) {
	codec, _ := answering(t, call{}, 128)
	done := make(chan outcome)
	go func() { done <- decode(codec, last(data("07", "a"))+last(h("0900")), 1) }()
	sent, farewell := string(codec.Encode(nil, nil)), string(codec.(frame.Closer).Farewell())
	if sent != last(data("03", "")) && sent != last(data("07", "")) || farewell != last(h(userAbort)) && farewell != last(h("0A00")) {
		t.Errorf("it sent % X and % X", sent, farewell)
	}
	expect(t, <-done, outcome{messages: []string{"a"}, err: io.EOF})
}

func TestAssociate(t *testing.T) {
	for _, c := range []struct {
		called Address
		err    error
		words  string
	}{
		{points[0], nil, ""},
		{points[2], nil, ""},
		{points[6], ErrRefused, "session layer: congestion"},
		{Address{Session: []byte("Z")}, ErrRefused, "S-selector unknown"},
		{Address{Presentation: []byte("Z")}, ErrRefused, "P-selector unknown"},
		{Address{Session: []byte("S"), Presentation: []byte("P"), AEQ: 200}, ErrRefused, "AEQ unknown"},
	} {
		near, far := net.Pipe()
		answered := make(chan frame.Codec, 1)
		go func() {
			defer close(answered)
			if a, err := (&Transport{rw: far, size: 128}).ReadAssociation(points); err == nil && a.Index == 6 {
				_ = a.Refuse() // The caller's error shows whether it went.
			} else if err == nil {
				codec, _ := a.Accept()
				answered <- codec
			}
		}()
		calling, err := (&Transport{rw: near, size: 128}).Associate(c.called)
		expectError(t, err, c.err, c.words)
		if called := <-answered; err == nil {
			expect(t, decode(called, string(calling.Encode(nil, []byte(xs(frame.Max)))), whole), messages(xs(frame.Max)))
			expect(t, decode(calling, string(called.Encode(nil, []byte(xs(frame.Max)))), whole), messages(xs(frame.Max)))
			expect(t, decode(called, string(calling.(frame.Closer).Farewell()), whole), outcome{err: io.EOF})
		}
	}
}
