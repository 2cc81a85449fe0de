package frame

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
)

// fragment takes the flags and the type together.
func fragment(flagsAndType, data string) string {
	return string(binary.BigEndian.AppendUint32([]byte("UTMS\x01\x01"+flagsAndType), uint32(12+len(data)))) + data
}

const only, opens, middle, closes = "\x00\x00", "\x02\x00", "\x02\x07", "\x00\x07"

func xs(n int) string { return strings.Repeat("x", n) }

// decodeUSP reduces the error to its kind.
func decodeUSP(c Codec, stream string, next func() int) outcome {
	o := decode(c, stream, next)
	if errors.Is(o.err, ErrMalformed) {
		o.err = ErrMalformed
	}
	return o
}

func TestUSPDecode(t *testing.T) {
	begun, bad := outcome{partial: true}, outcome{err: ErrMalformed}
	twoFull := fragment(opens, xs(31988)) + fragment(middle, xs(31988))
	for _, c := range []struct {
		name   string
		client bool
		stream string
		want   outcome
	}{
		{"one fragment", false, "UTMS\x01\x01\x00\x00\x00\x00\x00\x0ehi", frames("=hi")},
		{"either first type", false, fragment("\x00\x01", "a") + fragment(only, "b"), frames("=a", "=b")},
		{"reserved flags", false, fragment("\xfd\x00", "a") + fragment("\xff\x00", "b") + fragment(closes, "c"), frames("=a", "=bc")},
		{"empty message", false, fragment(only, ""), frames("=")},
		{"empty fragments", false, fragment(opens, "") + fragment(middle, "a") + fragment(middle, "") + fragment(closes, ""), frames("=a")},
		{"only empty fragments", false, fragment(opens, "") + strings.Repeat(fragment(middle, ""), 1000), outcome{}},
		{"empty fragment after data", false, fragment(opens, "a") + fragment(middle, ""), begun},
		{"header without its data", false, fragment(opens, "a")[:12], begun},
		{"part of a header", false, "UTMS\x01", begun},
		{"short of data", false, fragment(only, "ab")[:13], begun},
		{"longest to a server", false, fragment(only, xs(31988)), frames("=" + xs(31988))},
		{"one over, to a server", false, fragment(only, xs(31989)), bad},
		{"longest to a client", true, fragment(only, xs(32755)), frames("=" + xs(32755))},
		{"one over, to a client", true, fragment(only, xs(32756)), bad},
		{"longest message", false, twoFull + fragment(closes, xs(1559)), frames("=" + xs(Max))},
		{"message one over", false, twoFull + fragment(closes, xs(1560))[:12], outcome{err: ErrTooLong}},
		{"no header", false, "hello, world\n", bad},
		{"major version", false, "UTMS\x02\x01\x00\x00\x00\x00\x00\x0c", bad},
		{"minor version", false, "UTMS\x01\x00\x00\x00\x00\x00\x00\x0c", bad},
		{"length under the header's", false, "UTMS\x01\x01\x00\x00\x00\x00\x00\x0b", bad},
		{"length of 4 GiB", false, "UTMS\x01\x01\x00\x00\xff\xff\xff\xff", bad},
		{"later fragment first", false, fragment(closes, "a"), bad},
		{"first fragment later", false, fragment(opens, "") + fragment(only, "b"), bad},
		{"unknown type", false, fragment("\x00\x02", "a"), bad},
	} {
		t.Run(c.name, func(t *testing.T) {
			for _, size := range []int{1, 5, 12, 13, 1000, whole()} {
				expect(t, size, decodeUSP(NewUSP(USP{Client: c.client}), c.stream, every(size)), c.want)
			}
			for cut := range min(len(c.stream), 64) {
				expect(t, cut, decodeUSP(NewUSP(USP{Client: c.client}), c.stream, cutAt(cut)), c.want)
			}
		})
	}
}

func TestUSPEncode(t *testing.T) {
	server, client := USP{Header: true}, USP{Header: true, Client: true}
	for _, c := range []struct {
		options       USP
		message, want string
	}{
		{USP{}, xs(Max), xs(Max)},
		{USP{Client: true}, "hi", "hi"},
		{server, "hi", "UTMS\x01\x01\x00\x01\x00\x00\x00\x0ehi"},
		{client, "", fragment(only, "")},
		{client, xs(31988), fragment(only, xs(31988))},
		{server, xs(31989), fragment("\x02\x01", xs(31988)) + fragment(closes, "x")},
		{client, xs(Max), fragment(opens, xs(31988)) + fragment(middle, xs(31988)) + fragment(closes, xs(1559))},
	} {
		if got := string(NewUSP(c.options).Encode([]byte("before"), []byte(c.message))); got != "before"+c.want {
			t.Errorf("%+v, %d bytes: got %.30q, want %.30q", c.options, len(c.message), got, "before"+c.want)
		}
	}
}

func TestUSPMemoryFollowsTheBytesThatHaveCome(t *testing.T) {
	c, stream := NewUSP(USP{}).(*usp), fragment(only, xs(31988))
	if decode(c, stream[:20], whole); cap(c.message) > 64 {
		t.Errorf("it holds %d bytes after 20", cap(c.message))
	}
	if decode(c, stream[20:], every(1000)); cap(c.message) != 0 {
		t.Errorf("it holds %d bytes between messages", cap(c.message))
	}
}

// FuzzUSP puts up to three full fragments between head and tail, to bring the limit within reach.
func FuzzUSP(f *testing.F) {
	f.Add(fragment(only, "a"), fragment(only, ""), uint8(0), false, uint64(1))
	f.Add(fragment(opens, xs(1558)), fragment(closes, "a"), uint8(2), true, uint64(2))
	f.Fuzz(func(t *testing.T, head, tail string, full uint8, client bool, seed uint64) {
		stream, random := head+strings.Repeat(fragment(middle, xs(31988)), int(full%4))+tail, rand.New(rand.NewPCG(seed, 0))
		options := USP{Header: true, Client: client}
		want := decodeUSP(NewUSP(options), stream, whole)
		expect(t, seed, decodeUSP(NewUSP(options), stream, func() int { return random.IntN(1 << random.IntN(12)) }), want)
		if want.err != nil && !errors.Is(want.err, ErrTooLong) && !errors.Is(want.err, ErrMalformed) {
			t.Fatalf("error %v", want.err)
		}
		for _, got := range want.frames {
			again := NewUSP(options).Encode(nil, []byte(got[1:]))
			expect(t, "nothing", decodeUSP(NewUSP(USP{}), string(again), whole), frames(got))
		}
	})
}
