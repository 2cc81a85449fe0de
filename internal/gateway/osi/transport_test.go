package osi

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// nmapCR is the CR of nmap's s7-info script.
var nmapCR = h("03 00 00 16 11 E0 00 00 00 14 00 C1 02 01 00 C2 02 01 02 C0 01 0A")

func TestAcceptAgreesASize(t *testing.T) {
	for _, c := range []struct {
		name, cr, cc string
		size         int
	}{
		{"nmap", nmapCR, "(D0 0014 0001 00 C0010A C1020100 C2020102)", 1024},
		{"no size", tpkt(h("(E0 0000 1234 00)")), "(D0 1234 0001 00)", 65531},
		{"smallest", tpkt(h("(E0 0000 1234 00 C00107)")), "(D0 1234 0001 00 C00107)", 128},
		{"lowered", tpkt(h("(E0 0000 1234 00 C0010D)")), "(D0 1234 0001 00 C0010B)", 2048},
		{"unknown parameters and user data", tpkt(h("(E0 0000 1234 00 C60101 9900 C20141 F00110) 5555")), "(D0 1234 0001 00 C20141)", 65531},
		{"class 4, or else 0", tpkt(h("(E1 0000 1234 42 C7022000)")), "(D0 1234 0001 00)", 65531},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := saying(c.cr + "data")
			r, err := ReadRequest(struct {
				io.Reader
				io.Writer
			}{iotest.HalfReader(p), p})
			expectError(t, err, nil, "")
			transport, err := r.Accept()
			expectError(t, err, nil, "")
			expectBytes(t, "the CC", p.told.Bytes(), tpkt(h(c.cc)))
			expectBytes(t, "the longest message", transport.Codec().Encode(nil, []byte(xs(frame.Max))), dts(xs(frame.Max), c.size-3))
			if p.Len() != len("data") {
				t.Errorf("%d bytes are unread, want 4", p.Len())
			}
		})
	}
}

func TestRefuse(t *testing.T) {
	p := saying(nmapCR)
	r, err := ReadRequest(p)
	expectError(t, err, nil, "")
	expectBytes(t, "calling", r.Calling, h("0100"))
	expectBytes(t, "called", r.Called, h("0102"))
	expectError(t, r.Refuse(AddressUnknown), nil, "")
	expectBytes(t, "the DR", p.told.Bytes(), h("03 00 00 0B 06 80 00 14 00 00 03"))
}

func TestBadRequests(t *testing.T) {
	bad := frame.ErrMalformed
	for _, c := range []struct {
		name, stream, answer string
		err                  error
	}{
		{"silence", "", "", io.EOF},
		{"cut short", nmapCR[:4], "", io.ErrUnexpectedEOF},
		{"HTTP", "GET / HTTP/1.1\r\n", "", bad},
		{"tiny TPKT", h("03000006 01E0"), "", bad},
		{"huge TPKT", h("0300FFFF"), "", bad},
		{"data first", last("a"), tpkt(h("(70 0000 02 C1(02F0))")), bad},
		{"an ER first", tpkt(h("(70 0000 00)")), "", bad},
		{"short CR", tpkt(h("02E000")), tpkt(h("(70 0000 00 C1(02E000))")), bad},
		{"LI overruns", tpkt(h("09E00000123400")), tpkt(h("(70 1234 00 C1(09E00000123400))")), bad},
		{"parameter overruns", tpkt(h("08E00000123400C205")), tpkt(h("(70 1234 00 C1(08E00000123400C205))")), bad},
		{"size too small", tpkt(h("09E00000123400C00106")), tpkt(h("(70 1234 03 C1(09E00000123400C00106))")), bad},
		{"size too large", tpkt(h("09E00000123400C0010E")), tpkt(h("(70 1234 03 C1(09E00000123400C0010E))")), bad},
		{"class 2 only", tpkt(h("(E0 0000 1234 20)")), tpkt(h("(80 1234 0000 82)")), ErrRefused},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := saying(c.stream)
			_, err := ReadRequest(p)
			expectError(t, err, c.err, "")
			expectBytes(t, "the answer", p.told.Bytes(), c.answer)
		})
	}
}

func TestConnect(t *testing.T) {
	for _, c := range []struct {
		answer string
		size   int
		err    error
		words  string
	}{
		{"(D0 0001 4444 00 C0010B)", 2048, nil, ""},
		{"(D0 0001 4444 00 C20141 C00107)", 128, nil, ""},
		{"(D0 0001 4444 00)", 2048, nil, ""},
		{"(D0 0001 4444 00 C0010C)", 0, frame.ErrMalformed, "size"},
		{"(D0 0001 4444 20)", 0, frame.ErrMalformed, "class 2"},
		{"(80 0001 0000 03)", 0, ErrRefused, "address unknown"},
		{"(80 0001 0000 01)", 0, ErrRefused, "congestion"},
		{"(80 0001 0000 77)", 0, ErrRefused, "reason 77"},
		{"(70 0001 00)", 0, frame.ErrMalformed, "ER"},
		{"02F080", 0, frame.ErrMalformed, "F0"},
	} {
		t.Run(c.answer, func(t *testing.T) {
			p := saying(tpkt(h(c.answer)) + "data")
			transport, err := Connect(p, []byte("ME"), []byte("YOU"))
			expectError(t, err, c.err, c.words)
			expectBytes(t, "the CR", p.told.Bytes(), h("03000017 12E0 0000 0001 00 C1024D45 C203594F55 C0010B"))
			if p.Len() != len("data") || err == nil && transport.size != c.size {
				t.Errorf("%d bytes are unread, with %+v; want 4, and size %d", p.Len(), transport, c.size)
			}
		})
	}
}

func TestConnectVetsItsSelectors(t *testing.T) {
	for size, sent := range map[int]int{241: 4 + 255, 242: 0} {
		p := saying("")
		if _, err := Connect(p, []byte("x"), []byte(xs(size-1))); p.told.Len() != sent {
			t.Errorf("%d bytes of selectors: sent %d, want %d (%v)", size, p.told.Len(), sent, err)
		}
	}
}

func codecOf(size int) frame.Codec { return (&Transport{size: size}).Codec() }

func TestSegmentsDecode(t *testing.T) {
	begun, bad, dr := outcome{partial: true}, outcome{err: frame.ErrMalformed}, tpkt(h("(80 0000 0000 00)"))
	for _, c := range []struct {
		name, stream string
		want         outcome
	}{
		{"messages", last("a") + last("") + more("b") + more("") + last("c"), messages("a", "", "bc")},
		{"three over the size", last(xs(128)), messages(xs(128))},
		{"four over", last(xs(129)), bad},
		{"longest", dts(xs(frame.Max), 125), messages(xs(frame.Max))},
		{"one over", dts(xs(frame.Max+1), 125), outcome{err: frame.ErrTooLong}},
		{"only empty DTs", strings.Repeat(more(""), 1000), outcome{}},
		{"empty DTs between messages", last("a") + more("") + last("b") + more(""), messages("a", "b")},
		{"empty DT after data", more("a") + more(""), begun},
		{"DR after an empty DT", more("") + dr, outcome{err: io.EOF}},
		{"part of a header", last("a")[:3], begun},
		{"DR", last("a") + dr + last("b"), outcome{messages: []string{"a"}, err: io.EOF}},
		{"DR inside a message", more("a") + dr, outcome{partial: true, err: io.EOF}},
		{"ER", tpkt(h("(70 0001 00)")), bad},
		{"a second CR", nmapCR, bad},
		{"expedited data", tpkt(h("021080 61")), bad},
		{"class 2's DT", tpkt(h("04F0 0001 80 61")), bad},
		{"no TPKT", "hello, world", bad},
		{"tiny TPKT", h("03000006 02F080"), bad},
	} {
		t.Run(c.name, func(t *testing.T) {
			for _, split := range splits {
				expect(t, decode(codecOf(128), c.stream, split), c.want)
			}
		})
	}
}

func TestSegmentsEncode(t *testing.T) {
	for _, size := range []int{128, 2048, defaultSize} {
		room := size - 3
		for _, n := range []int{0, 1, room - 1, room, room + 1, min(2*room, frame.Max), frame.Max} {
			expectBytes(t, fmt.Sprint(n, " bytes in TPDUs of ", size), codecOf(size).Encode([]byte("before"), []byte(xs(n))), "before"+dts(xs(n), room))
		}
	}
}
