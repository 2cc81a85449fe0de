package osi

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// expectKnown checks that an error is of a kind that callers look for, and fit for a log.
func expectKnown(t *testing.T, err error) {
	t.Helper()
	known := []error{nil, ErrRefused, frame.ErrMalformed, frame.ErrTooLong, io.EOF, io.ErrUnexpectedEOF}
	if !slices.Contains(known, kind(err)) || err != nil && (len(err.Error()) > 1000 || strings.ContainsAny(err.Error(), "\n\x1b")) {
		t.Fatalf("error %q", err)
	}
}

// FuzzRequest checks that a caller can read whatever answers a CR.
func FuzzRequest(f *testing.F) {
	f.Add(nmapCR[4:])
	f.Add(h("(E0 0000 1234 40 C70100 C0010D) 55"))
	f.Fuzz(func(t *testing.T, tpdu string) {
		_, err := ReadRequest(saying(tpdu))
		expectKnown(t, err)
		p := saying(tpkt(tpdu[:min(len(tpdu), defaultSize)]))
		r, err := ReadRequest(p)
		if expectKnown(t, err); err == nil {
			called, err := r.Accept()
			expectError(t, err, nil, "")
			calling, err := Connect(saying(p.told.String()), nil, nil)
			if err != nil || calling.size != min(called.size, 2048) {
				t.Fatalf("the CC for size %d gives %+v and error %v", called.size, calling, err)
			}
		}
	})
}

func FuzzConnect(f *testing.F) {
	f.Add(tpkt(h("(D0 0001 4444 00 C20141 C00107)")))
	f.Add(tpkt(h("(80 0001 0000 03)")))
	f.Fuzz(func(t *testing.T, stream string) {
		transport, err := Connect(saying(stream), nil, nil)
		if expectKnown(t, err); err == nil && (transport.size < 128 || transport.size > 2048) {
			t.Fatalf("size %d", transport.size)
		}
	})
}

// FuzzReadAssociation checks that every CONNECT gets one well-formed answer, of the right kind.
func FuzzReadAssociation(f *testing.F) {
	f.Add(call{}.bytes())
	f.Add("")
	f.Add(to("53", "50", "A3{020107}").bytes())
	f.Add(to("53", "50", "A380 020108 0000").bytes())
	f.Fuzz(func(t *testing.T, connect string) {
		p := saying(dts(connect[:min(len(connect), MaxHandshake/2)], 2045))
		a, err := p.transport().ReadAssociation(points)
		if expectKnown(t, err); err == nil {
			_, err := a.Accept()
			expectError(t, err, nil, "")
		}
		sent := decode(codecOf(defaultSize), p.told.String(), whole)
		if connect == "" && len(sent.messages) == 0 && errors.Is(err, io.EOF) { // An empty DT is passed over.
			return
		} else if len(sent.messages) != 1 {
			t.Fatalf("after error %v it sent %+v", err, sent)
		}
		if code, _, bad := parseSPDU([]byte(sent.messages[0])); bad != nil || (code == spduAccept) != (err == nil) {
			t.Fatalf("after error %v it sent % X", err, sent.messages[0])
		}
	})
}

func FuzzAssociate(f *testing.F) {
	const aare = "A5{30{800100 81025101} 30{800100 81025101}} 61{30{020101 A0{61{A1{06{2A01}} A2{020100} A3{A1{020100}}}}}}"
	f.Add(h("0E(" + terms + "C1(31{A0{800101} A2{" + aare + "}}))"))
	f.Add(h("0C(32(02 30{" + aare + "}))"))
	f.Add(h("0C(32(02 30{8A0103}))"))
	f.Fuzz(func(t *testing.T, answer string) {
		codec, err := saying(dts(answer, 2045)).transport().Associate(Address{})
		if expectKnown(t, err); err == nil {
			expect(t, decode(codec, string(codec.Encode(nil, []byte("a"))), whole), messages("a"))
		}
	})
}

// checkCodec checks that splitting changes nothing, and that each message survives being encoded again.
func checkCodec(t *testing.T, fresh func() frame.Codec, stream string, split uint8) {
	want := decode(fresh(), stream, whole)
	expectKnown(t, want.err)
	expect(t, decode(fresh(), stream, 1+int(split)), want)
	if errors.Is(want.err, ErrRefused) {
		t.Fatal("data was refused as a call")
	}
	for _, message := range want.messages {
		if len(message) > frame.Max {
			t.Fatalf("a message has %d bytes", len(message))
		}
		c := fresh()
		expect(t, decode(c, string(c.Encode(nil, []byte(message))), whole), messages(message))
	}
}

// FuzzSegments puts full DTs between head and tail, to bring the limit within reach.
func FuzzSegments(f *testing.F) {
	f.Add(last("a")+more("b"), last(""), uint8(0), uint8(0))
	f.Add(more(xs(94)), last("a")+tpkt(h("(80 0000 0000 00)")), uint8(32), uint8(200))
	f.Fuzz(func(t *testing.T, head, tail string, full, split uint8) {
		checkCodec(t, func() frame.Codec { return codecOf(2048) }, head+strings.Repeat(more(xs(2045)), int(full%34))+tail, split)
	})
}

func FuzzAssociationData(f *testing.F) {
	f.Add(data("03", "a"), h("09(C1(61{30{020101 A0{6200}}}))"), uint8(0))
	f.Add(h("01000100 6180 3080 020103 A180 04{61} 0000 0000 30{020101 A0{0500}} 0000"), h(userAbort), uint8(9))
	f.Fuzz(func(t *testing.T, first, second string, split uint8) {
		checkCodec(t, func() frame.Codec {
			return (&Transport{size: 128}).associated(version2, contexts{{1, true, true}, {3, false, true}, {5, false, false}})
		}, dts(first, 125)+dts(second, 125), split)
	})
}
