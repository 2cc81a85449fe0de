package tpf

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// record spells out an input record from terminal 010203, without the encoder.
func record(forward, backward int, text []byte) []byte {
	return append(unhex(fmt.Sprintf("4D49 00 00 00000000 %08X %08X %04X 010203 00 00", forward, backward, len(text)+5)), text...)
}

// olderRecord is record in MI0MI form.
func olderRecord(forward, backward int, text []byte) []byte {
	return append(unhex(fmt.Sprintf("4D49 00 00 00000000 %08X %08X %04X 010203", forward, backward, len(text)+3)), text...)
}

var origin = [3]byte{1, 2, 3}

func pattern(n int) []byte {
	text := make([]byte, n)
	for i := range text {
		text[i] = byte(i % 251)
	}
	return text
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s has %d bytes, % .40X; want %d, % .40X", what, len(got), got, len(want), want)
	}
}

func decodes(t *testing.T, decoder func([]byte) (Message, error), block []byte, want Message) {
	t.Helper()
	if got, err := decoder(block); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("decoded %.200s, %v; want %.200s", fmt.Sprint(got), err, fmt.Sprint(want))
	}
}

func TestOneRecord(t *testing.T) {
	for _, c := range []struct {
		m            Message
		block, older string
	}{
		{Message{Origin: origin, Text: []byte("Hi")},
			"4D49 0000 00000000 00000000 00000000 0007 010203 0000 4869", "4D49 0000 00000000 00000000 00000000 0005 010203 4869"},
		{Message{Output: true, Text: []byte{}},
			"4F4D 0000 00000000 00000000 00000000 0005 000000 0000", "4F4D 0000 00000000 00000000 00000000 0003 000000"},
		{Message{Origin: origin, Text: []byte("A1+\n"), EBCDIC: true},
			"D4C9 0000 00000000 00000000 00000000 0009 010203 0000 C1F14E15", "D4C9 0000 00000000 00000000 00000000 0007 010203 C1F14E15"},
		{Message{Output: true, Text: []byte(">"), EBCDIC: true},
			"D6D4 0000 00000000 00000000 00000000 0006 000000 0000 6E", "D6D4 0000 00000000 00000000 00000000 0004 000000 6E"},
	} {
		block := unhex(c.block)
		same(t, "the block", AppendAM0SG([]byte("before"), c.m), append([]byte("before"), block...))
		decodes(t, DecodeAM0SG, block, c.m)
		older, err := ToMI0MI(block)
		if err != nil {
			t.Fatal(err)
		}
		same(t, "the older form", older, unhex(c.older))
		decodes(t, DecodeMI0MI, older, c.m)
		same(t, "the block, once decoded", block, unhex(c.block))
	}
}

func TestChainsAtTheirBoundaries(t *testing.T) {
	for _, c := range []struct{ asked, size, room int }{{Small, 381, 358}, {Large, 1055, 1032}, {FourK, 4095, 4072}, {0, 4095, 4072}, {500, 4095, 4072}} {
		text, size, room := pattern(3*c.room), c.size, c.room
		first, second := text[:room], text[room:2*room]
		for n, want := range map[int][]byte{
			room - 1:   record(0, 0, text[:room-1]),
			room:       record(0, 0, first),
			room + 1:   slices.Concat(record(size, size, first), record(0, 0, second[:1])),
			2 * room:   slices.Concat(record(size, size, first), record(0, 0, second)),
			2*room + 1: slices.Concat(record(size, 2*size, first), record(2*size, 0, second), record(0, 0, text[2*room:][:1])),
		} {
			m := Message{Origin: origin, Text: text[:n], RecordSize: c.asked}
			same(t, fmt.Sprintf("the block of %d in records of %d", n, c.asked), AppendAM0SG(nil, m), want)
			if m.RecordSize = size; n <= room {
				m.RecordSize = 0
			}
			decodes(t, DecodeAM0SG, want, m)
		}
	}
}

func TestOlderChainHasTwoMoreBytesARecord(t *testing.T) {
	text := pattern(721)
	older, err := ToMI0MI(AppendAM0SG(nil, Message{Origin: origin, Text: text, RecordSize: Small}))
	if err != nil {
		t.Fatal(err)
	}
	same(t, "the older form", older, slices.Concat(olderRecord(381, 762, text[:360]), olderRecord(762, 0, text[360:720]), olderRecord(0, 0, text[720:])))
	decodes(t, DecodeMI0MI, older, Message{Origin: origin, Text: text, RecordSize: Small})
}

// place lays records at their addresses, in a block of 200 bytes.
func place(records map[int][]byte) []byte {
	block := make([]byte, 200)
	for at, r := range records {
		copy(block[at:], r)
	}
	return block
}

func TestRecordsInAnyOrderWithGaps(t *testing.T) {
	block := place(map[int][]byte{0: record(100, 24, []byte("a")), 100: record(24, 0, []byte("b")), 24: record(0, 0, []byte("c"))})
	decodes(t, DecodeAM0SG, block, Message{Origin: origin, Text: []byte("abc"), RecordSize: Small})
}

func patched(block []byte, at int, text string) []byte {
	copy(block[at:], unhex(text))
	return block
}

var malformed = []struct {
	name, says string
	block      []byte
}{
	{"empty", "has 0 bytes", nil},
	{"short header", "has 22 bytes", record(0, 0, nil)[:22]},
	{"unknown ID", "record ID 5858", patched(record(0, 0, nil), 0, "5858")},
	{"ID half in EBCDIC", "record ID D449", patched(record(0, 0, nil), 0, "D4")},
	{"IDs that differ", "at 23 has the record ID 4F4D", patched(slices.Concat(record(23, 23, nil), record(0, 0, nil)), 23, "4F4D")},
	{"count under 5", "count 4,", patched(record(0, 0, nil), 16, "0004")},
	{"count beyond the block", "count 7, where it could have 5 to 6", record(0, 0, []byte("ab"))[:24]},
	{"count beyond 4K", "count 4078, where it could have 5 to 4077", record(0, 0, pattern(4073))},
	{"negative count", "count 65535", patched(record(0, 0, nil), 16, "FFFF")},
	{"chain beyond the block", "at 178 would end beyond", place(map[int][]byte{0: record(178, 178, nil)})},
	{"chain that wraps", "would end beyond", patched(record(0, 0, nil), 8, "FFFFFFFF")},
	{"backward chain with no other record", "backward chain says 23", record(0, 23, nil)},
	{"no backward chain", "backward chain says 0", slices.Concat(record(23, 0, nil), record(0, 0, nil))},
	{"second backward chain", "only the prime record", slices.Concat(record(23, 23, nil), record(0, 23, nil))},
	{"loop of one", "loops back to the record at 23", slices.Concat(record(23, 23, nil), record(23, 0, nil))},
	{"loop of two", "loops back to the record at 23", slices.Concat(record(23, 46, nil), record(46, 0, nil), record(23, 0, nil))},
	{"record within another", "overlap", record(23, 23, record(0, 0, []byte("a")))},
	{"record within another, with room to spare", "overlap", place(map[int][]byte{0: record(23, 23, record(0, 0, []byte("a")))})},
	{"overlap of one byte, out of order", "overlap",
		patched(place(map[int][]byte{0: record(100, 77, nil), 100: record(77, 0, nil), 77: record(0, 0, nil)}), 77+16, "0006")},
}

func TestMalformedBlocks(t *testing.T) {
	for _, c := range malformed {
		m, err := DecodeAM0SG(c.block)
		if !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), c.says) || m.Text != nil {
			t.Errorf("%s: got %q, %v; want an error that says %q", c.name, m.Text, err, c.says)
		}
		if _, err := ToMI0MI(c.block); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: ToMI0MI returned %v", c.name, err)
		}
	}
	for says, block := range map[string][]byte{
		"MI0MI block: it has 20 bytes": olderRecord(0, 0, nil)[:20],
		"count 2,":                     patched(olderRecord(0, 0, nil), 16, "0002"),
		"loops":                        slices.Concat(olderRecord(21, 21, nil), olderRecord(21, 0, nil)),
	} {
		if _, err := DecodeMI0MI(block); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), says) {
			t.Errorf("DecodeMI0MI returned %v; want an error that says %q", err, says)
		}
	}
}

// fuzzDecoder checks that whatever decodes is no longer than its block, and survives both encoders.
func fuzzDecoder(f *testing.F, decoder func([]byte) (Message, error), header int) {
	for _, c := range malformed {
		f.Add(c.block)
	}
	for _, m := range []Message{{Text: []byte("hi")}, {Output: true, EBCDIC: true, Text: pattern(800), RecordSize: Small}} {
		f.Add(m.appendTo(nil, header))
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		m, err := decoder(block)
		if err != nil {
			if !errors.Is(err, ErrMalformed) {
				t.Fatalf("%v does not wrap ErrMalformed", err)
			}
			return
		}
		if len(m.Text) > len(block)-header {
			t.Fatalf("a block of %d bytes gave %d of text", len(block), len(m.Text))
		}
		older, err := ToMI0MI(AppendAM0SG(nil, m))
		if err != nil {
			t.Fatal(err)
		}
		again, err := DecodeMI0MI(older)
		if again.RecordSize = m.RecordSize; err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("%v came back as %v, %v", m, again, err)
		}
	})
}

func FuzzDecodeAM0SG(f *testing.F) { fuzzDecoder(f, DecodeAM0SG, headerAM0SG) }
func FuzzDecodeMI0MI(f *testing.F) { fuzzDecoder(f, DecodeMI0MI, headerMI0MI) }
