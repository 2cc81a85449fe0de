package ber

import (
	"bytes"
	"encoding/asn1"
	"errors"
	"math"
	"strings"
	"testing"
)

func nested(depth int, inner string) string {
	return strings.Repeat("\x24\x80", depth) + inner + strings.Repeat("\x00\x00", depth)
}

func TestString(t *testing.T) {
	deepPieces := Value(OctetString, []byte("a"))
	for range MaxDepth + 1 {
		deepPieces = Value(OctetString|constructed, deepPieces)
	}
	for _, c := range []struct {
		name, input, want string
		err               error
	}{
		{"short length", "\x04\x01a", "a", nil},
		{"padded length", "\x04\x89\x00\x00\x00\x00\x00\x00\x00\x00\x01a", "a", nil},
		{"after a high tag", "\x9f\x81\x04\x02\x04\x00\x04\x01a", "a", nil},
		{"after an indefinite value with zeros in it", "\x30\x80\x02\x02\x00\x00\x00\x00\x04\x01a", "a", nil},
		{"in pieces", "\x24\x80\x04\x01a\x24\x03\x04\x01b\x00\x00", "ab", nil},
		{"deepest", nested(MaxDepth, "\x04\x01a"), "a", nil},
		{"too deep", nested(MaxDepth+1, ""), "", errDeep},
		{"pieces too deep", string(deepPieces), "", errDeep},
		{"a foreign piece", "\x24\x03\x02\x01a", "", errSegment},
		{"no length", "\x04", "", errShort},
		{"short content", "\x04\x02a", "", errShort},
		{"short digits", "\x04\x82\x00", "", errShort},
		{"length of 2^64+1", "\x04\x89\x01\x00\x00\x00\x00\x00\x00\x00\x01a", "", errShort},
		{"unended tag", "\x9f\x81\x81", "", errShort},
		{"unended value", "\x24\x80\x04\x00", "", errShort},
		{"indefinite primitive", "\x04\x80\x00\x00", "", errLength},
		{"reserved length", "\x04\xff", "", errLength},
		{"stray end", "\x00\x00", "", errStray},
	} {
		var p Parser
		if got := p.String([]byte(c.input), OctetString); string(got) != c.want || !errors.Is(p.Err, c.err) {
			t.Errorf("%s: got %q and error %v, want %q and %v", c.name, got, p.Err, c.want, c.err)
		}
	}
}

func TestFindTellsEmptyFromAbsent(t *testing.T) {
	var p Parser
	input := []byte("\x30\x02\x04\x00")
	if empty, absent := p.Find(input, Sequence, OctetString), p.Find(input, Sequence, OID); empty == nil || absent != nil {
		t.Errorf("empty gives %#v, and absent %#v", empty, absent)
	}
}

func TestEncodingAgreesWithTheStandardLibrary(t *testing.T) {
	for _, n := range []uint32{0, 127, 128, 255, 256, 32767, 32768, 65535, 65536, 1<<26 - 1, math.MaxUint32} {
		want, err := asn1.Marshal(int64(n))
		if back, ok := Uint(want[2:]); err != nil || !bytes.Equal(Number(Integer, n), want) || !ok || back != n {
			t.Errorf("%d is % X and reads back as %d; want % X (%v)", n, Number(Integer, n), back, want, err)
		}
		content := make([]byte, min(n, 65536))
		if want, err = asn1.Marshal(content); err != nil || !bytes.Equal(Value(OctetString, content), want) {
			t.Errorf("%d bytes start with % .6X, want % .6X (%v)", len(content), Value(OctetString, content), want, err)
		}
	}
	for _, content := range []string{"", "\xff", "\x01\x00\x00\x00\x00"} {
		if n, ok := Uint([]byte(content)); ok {
			t.Errorf("% X reads as %d", content, n)
		}
	}
}

// FuzzParser checks that whatever encoding/asn1 reads as DER is read alike.
func FuzzParser(f *testing.F) {
	for _, seed := range []string{"\x04\x01a", "\x9f\x81\x04\x00", nested(3, "\x04\x01a"), "\x30\x82\x00\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		if got := new(Parser).String(input, OctetString); len(got) > len(input) {
			t.Fatalf("%d bytes hold a string of %d", len(input), len(got))
		}
		var want asn1.RawValue
		if wantRest, err := asn1.Unmarshal(input, &want); err == nil && input[0] != 0 {
			if _, got, rest, err := next(input, 0); err != nil || !bytes.Equal(got, want.Bytes) || !bytes.Equal(rest, wantRest) {
				t.Fatalf("got % X and error %v, want % X", got, err, want.Bytes)
			}
		}
	})
}
