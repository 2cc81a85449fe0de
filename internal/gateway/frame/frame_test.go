package frame

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

const (
	line = tables.FramingLine
	len2 = tables.FramingLen2
	len4 = tables.FramingLen4
)

func newCodec(t testing.TB, f tables.Framing) Codec {
	c, err := New(f)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// An outcome is all that can be seen of decoding a stream.
type outcome struct {
	frames  []string // Control frames start with "!", and the rest with "=".
	partial bool
	err     error
}

// decode gives c the stream in pieces whose sizes come from next. Each is
// overwritten afterwards, as a driver's buffer is.
func decode(c Codec, stream string, next func() int) (o outcome) {
	for len(stream) > 0 && o.err == nil {
		piece := []byte(stream[:min(next(), len(stream))])
		stream = stream[len(piece):]
		o.err = c.Decode(piece, func(f Frame) error {
			if f.KeepAlive {
				return nil
			}
			kind := "="
			if f.Control {
				kind = "!"
			}
			o.frames = append(o.frames, kind+string(f.Data))
			return nil
		})
		clear(piece)
	}
	o.partial = o.err == nil && c.Partial()
	return o
}

func every(n int) func() int { return func() int { return n } }

func whole() int { return 1 << 30 }

func cutAt(n int) func() int {
	return func() (size int) {
		size, n = n, whole()
		return size
	}
}

func expect(t testing.TB, how any, got, want outcome) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("split by %v: got %.30q, partial %v, error %v; want %.30q, partial %v, error %v",
			how, got.frames, got.partial, got.err, want.frames, want.partial, want.err)
	}
}

func frames(list ...string) outcome { return outcome{frames: list} }

func TestDecode(t *testing.T) {
	most := strings.Repeat("x", Max)
	begun, tooLong := outcome{partial: true}, outcome{err: ErrTooLong}
	longest := "\xff\xfa" + most[:maxCommand-4] + "\xff\xf0"
	for _, c := range []struct {
		name    string
		framing tables.Framing
		stream  string
		want    outcome
	}{
		{"nothing", line, "", outcome{}},
		{"LF and CRLF", line, "a\nbc\r\nd\n", frames("=a", "=bc", "=d")},
		{"empty lines", line, "\n\r\n", frames("=", "=")},
		{"other CRs are data", line, "a\rb\r\r\n", frames("=a\rb\r")},
		{"NUL and UTF-8", line, "\x00é\n", frames("=\x00é")},
		{"unended line", line, "a\nb", outcome{frames: []string{"=a"}, partial: true}},
		{"lone CR", line, "\r", begun},
		{"longest line", line, most + "\n" + most + "\r\n", frames("="+most, "="+most)},
		{"longest line, before its LF", line, most + "\r", begun},
		{"line one over", line, "a\n" + most + "x\n", outcome{frames: []string{"=a"}, err: ErrTooLong}},
		{"line one over, with CRLF", line, most + "x\r\n", tooLong},
		{"line one over, unended", line, most + "x", tooLong},
		{"line one over, by a CR", line, most + "\r\r\n", tooLong},
		{"line one over, by an escape", line, most + "\xff\xff\n", tooLong},

		{"options", line, "\xff\xfd\x03\xff\xfb\x18hi\r\n", frames("!\xff\xfd\x03", "!\xff\xfb\x18", "=hi")},
		{"CR NUL", line, "a\r\x00\r\x00b\r\x00", frames("=a", "=", "=b")},
		{"CR NUL LF", line, "a\r\x00\n\n", frames("=a", "=")},
		{"longest line, with CR NUL", line, most + "\r\x00" + most + "\r\x00", frames("="+most, "="+most)},
		{"line one over, with CR NUL", line, most + "x\r\x00", tooLong},
		{"command inside CR NUL", line, "a\r\xff\xf1\x00", frames("!\xff\xf1", "=a")},
		{"telnet's bare CR", line, "\xff\xf1a\rb\r\r\nc\r", frames("!\xff\xf1", "=a", "=b", "=", "=c")},
		{"telnet's NUL between lines", line, "\xff\xf1\x00a\x00\r\n\x00\x00", frames("!\xff\xf1", "=a\x00")},
		{"255 between CR and LF", line, "\xff\xf1a\r\xff\xff\n\n", frames("!\xff\xf1", "=a", "=\xff", "=")},
		{"option that looks like LF", line, "a\xff\xfe\nb\n", frames("!\xff\xfe\n", "=ab")},
		{"option 255", line, "\xff\xfc\xffa\n", frames("!\xff\xfc\xff", "=a")},
		{"command inside a line", line, "ab\xff\xf1cd\n", frames("!\xff\xf1", "=abcd")},
		{"command inside CRLF", line, "a\r\xff\xf1\n", frames("!\xff\xf1", "=a")},
		{"commands do not count towards the limit", line, most + "\xff\xf1\r\xff\xf1\n", frames("!\xff\xf1", "="+most, "!\xff\xf1")},
		{"doubled 255", line, "a\xff\xffb\n", frames("=a\xffb")},
		{"255 and no command", line, "\xffa\xff\n\xff\r\n", frames("=\xffa\xff", "=\xff")},
		{"subnegotiation", line, "a\xff\xfa\x1f\n\xff\xff\xf0\xff\xf0b\n", frames("!\xff\xfa\x1f\n\xff\xff\xf0\xff\xf0", "=ab")},
		{"two subnegotiations", line, "\xff\xfa\xff\xf0\xff\xfa\xf0\xff\xf0", frames("!\xff\xfa\xff\xf0", "!\xff\xfa\xf0\xff\xf0")},
		{"longest subnegotiation", line, longest, frames("!" + longest)},
		{"subnegotiation one over", line, "\xff\xfax" + longest[2:], tooLong},
		{"unended command", line, "\xff\xfb", begun},

		{"len2", len2, "\x00\x01a\x00\x00\x00\x03\n\xff\xf1", frames("=a", "=", "=\n\xff\xf1")},
		{"len2 is big-endian", len2, "\x01\x00" + most[:256], frames("=" + most[:256])},
		{"longest len2", len2, "\xff\xff" + most + "\x00\x00", frames("="+most, "=")},
		{"half a len2", len2, "\x00", begun},
		{"len2 short of data", len2, "\x00\x02a", begun},

		{"len4", len4, "\x00\x00\x00\x02ab\x00\x00\x00\x00", frames("=ab", "=")},
		{"longest len4", len4, "\x00\x00\xff\xff" + most, frames("=" + most)},
		{"len4 one over", len4, "\x00\x00\x00\x01a\x00\x01\x00\x00", outcome{frames: []string{"=a"}, err: ErrTooLong}},
		{"len4 of 4 GiB", len4, "\xff\xff\xff\xff", tooLong},
		{"most of a len4", len4, "\x00\x00\x00", begun},
	} {
		t.Run(c.name, func(t *testing.T) {
			for _, size := range []int{1, 2, 3, 1000, Max, whole()} {
				expect(t, size, decode(newCodec(t, c.framing), c.stream, every(size)), c.want)
			}
			for cut := range len(c.stream) {
				if cut < 32 || cut > len(c.stream)-32 {
					expect(t, cut, decode(newCodec(t, c.framing), c.stream, cutAt(cut)), c.want)
				}
			}
		})
	}
}

func TestEncode(t *testing.T) {
	for _, c := range []struct {
		name                 string
		framing              tables.Framing
		heard, message, want string
	}{
		{"LF at first", line, "", "a\xff", "a\xff\n"},
		{"CRLF in kind", line, "x\r\n", "a", "a\r\n"},
		{"as the last line", line, "x\r\ny\n", "a", "a\n"},
		{"newline inside", line, "", "a\nb", "a\nb\n"},
		{"telnet", line, "\xff\xfd\x03x\n", "a\xff", "a\xff\xff\r\n"},
		{"after CR NUL", line, "x\r\x00", "a\xff", "a\xff\xff\r\n"},
		{"255 doubled in kind", line, "\xff\xff\n", "\xff\xffa\xff", "\xff\xff\xff\xffa\xff\xff\n"},
		{"len2", len2, "", "ab", "\x00\x02ab"},
		{"empty len4", len4, "", "", "\x00\x00\x00\x00"},
		{"longest len4", len4, "", strings.Repeat("x", Max), "\x00\x00\xff\xff" + strings.Repeat("x", Max)},
	} {
		codec := newCodec(t, c.framing)
		decode(codec, c.heard, whole)
		if got := string(codec.Encode([]byte("before"), []byte(c.message))); got != "before"+c.want {
			t.Errorf("%s: got %.30q, want %.30q", c.name, got, "before"+c.want)
		}
	}
}

func TestOnlyDOAndWILLAreAnswered(t *testing.T) {
	for stream, want := range map[string]string{
		"\xff\xfd\x06":                         "\xff\xfc\x06",
		"\xff\xfb\x18\xff\xfd\xff\xff\xfb\x18": "\xff\xfe\x18\xff\xfc\xff\xff\xfe\x18",
		"\xff\xfc\x01\xff\xfe\x01\xff\xf4":     "",
		"\xff\xff\xfd\x01\n":                   "",
		"\xff\xfa\x18\xff\xff\xfd\x01\xff\xf0": "",
	} {
		c, got := newCodec(t, line), ""
		for i := range len(stream) {
			if err := c.Decode([]byte{stream[i]}, func(f Frame) error { got += string(f.Answer); return nil }); err != nil {
				t.Fatal(err)
			}
		}
		if got != want {
			t.Errorf("%q is answered with %q, want %q", stream, got, want)
		}
	}
}

// synching decodes as if an urgent byte lay ahead.
type synching struct{ Codec }

func (s synching) Decode(stream []byte, emit func(Frame) error) error {
	return s.Codec.(Syncher).Synch(stream, emit)
}

func TestSynchDiscardsDataAndKeepsCommands(t *testing.T) {
	const mark = "\xff\xf2"
	for _, c := range []struct {
		before, urgent string
		commands       []string
		next           string
	}{
		{"a", "", nil, "=az"},
		{"a", "\xff\xf4", []string{"!\xff\xf4"}, "=az"},
		{"a", "b", nil, "=z"},
		{"a", "\xff\xff", nil, "=z"},
		{"PAY 1", "00\r\n\xff\xfd\x06PAY 2\r\nPAY", []string{"!\xff\xfd\x06"}, "=z"},
	} {
		for _, size := range []int{1, 2, whole()} {
			codec := newCodec(t, line)
			decode(codec, c.before, whole)
			if got := decode(synching{codec}, c.urgent, every(size)); got.err != nil || !slices.Equal(got.frames, c.commands) {
				t.Errorf("%q gives %q and error %v, want %q", c.urgent, got.frames, got.err, c.commands)
			}
			expect(t, size, decode(codec, mark+"z\r\n", whole), frames("!"+mark, c.next))
		}
	}
}

func TestDecodeStopsAtEmitsError(t *testing.T) {
	stop := errors.New("stop")
	for _, f := range []tables.Framing{line, len2, len4} {
		c, calls := newCodec(t, f), 0
		err := c.Decode(c.Encode(c.Encode(nil, []byte("a")), []byte("b")), func(Frame) error { calls++; return stop })
		if !errors.Is(err, stop) || calls != 1 {
			t.Errorf("%v: %d frames and error %v, want 1 and %v", f, calls, err, stop)
		}
	}
}

func TestUnknownFraming(t *testing.T) {
	if _, err := New(0xee); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("error = %v, want %v", err, errors.ErrUnsupported)
	}
}

// held returns the bytes that c keeps between calls.
func held(c Codec) int {
	if l, ok := c.(*lines); ok {
		return cap(l.line) + cap(l.command)
	}
	return cap(c.(*counted).partial)
}

func TestMemoryFollowsTheBytesThatHaveCome(t *testing.T) {
	for _, f := range []tables.Framing{line, len2, len4} {
		c := newCodec(t, f)
		stream := string(c.Encode(nil, bytes.Repeat([]byte("x"), Max)))
		if decode(c, stream[:10], whole); held(c) > 64 {
			t.Errorf("%v holds %d bytes after 10", f, held(c))
		}
		if decode(c, stream[10:], every(1000)); held(c) != 0 {
			t.Errorf("%v holds %d bytes between frames", f, held(c))
		}
	}
}

// telnetStream writes message as a telnet client might, with commands anywhere in it.
func telnetStream(random *rand.Rand, message []byte) (stream []byte, commands []string) {
	for _, b := range slices.Concat(message, []byte("\r")) {
		if random.IntN(20) == 0 {
			command := [...]string{"\xff\xf1", "\xff\xfb\n", "\xff\xfe\xff", "\xff\xfa\x18\r\n\xff\xff\xf0\xff\xf0"}[random.IntN(4)]
			stream, commands = append(stream, command...), append(commands, "!"+command)
		}
		if stream = append(stream, b); b == interpret {
			stream = append(stream, b)
		}
	}
	return append(stream, "\n\x00"[random.IntN(2)]), commands
}

func TestAnySplittingGivesTheSameFrames(t *testing.T) {
	const alphabet = "ab\xf0\xfa\xfb\xff\x00\r\n" // A line has none of the last three.
	for seed := range uint64(300) {
		random, f := rand.New(rand.NewPCG(seed, 0)), [...]tables.Framing{line, len2, len4}[seed%3]
		letters := len(alphabet)
		if f == line {
			letters -= 3
		}
		var stream []byte
		var want outcome
		for range 1 + random.IntN(12) {
			message := make([]byte, random.IntN([...]int{2, 10, 300, 2000}[random.IntN(4)]))
			if random.IntN(100) == 0 {
				message = make([]byte, Max-random.IntN(2))
			}
			for i := range message {
				message[i] = alphabet[random.IntN(letters)]
			}
			if f == line {
				text, commands := telnetStream(random, message)
				stream, want.frames = append(stream, text...), append(want.frames, commands...)
			} else {
				stream = newCodec(t, f).Encode(stream, message)
			}
			want.frames = append(want.frames, "="+string(message))
		}
		for _, most := range []int{2, 9, 500, 100_000} {
			how := map[string]any{"seed": seed, "pieces under": most}
			expect(t, how, decode(newCodec(t, f), string(stream), func() int { return random.IntN(most) }), want)
		}
	}
}

// fuzz checks that splitting changes nothing, that the limits hold, and that each
// message comes through being encoded again. padding brings the limit within reach.
func fuzz(f *testing.F, framing tables.Framing, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed, seed, uint16(0), uint64(1))
		f.Add(seed, seed, uint16(Max-1), uint64(2))
	}
	f.Fuzz(func(t *testing.T, head, tail string, padding uint16, seed uint64) {
		stream, random := head+strings.Repeat("x", int(padding))+tail, rand.New(rand.NewPCG(seed, 0))
		want, c := decode(newCodec(t, framing), stream, whole), newCodec(t, framing)
		expect(t, seed, decode(c, stream, func() int { return random.IntN(1 << random.IntN(12)) }), want)
		if want.err != nil && !errors.Is(want.err, ErrTooLong) || held(c) > 2*Max {
			t.Fatalf("error %v, with %d bytes held", want.err, held(c))
		}
		for _, got := range want.frames {
			if len(got[1:]) > Max {
				t.Fatalf("a frame has %d bytes", len(got[1:]))
			}
			if got[0] == '=' {
				c := newCodec(t, framing)
				if framing == line {
					decode(c, "\xff\xff\r\n", whole) // Now it escapes 255, and keeps a final CR.
				}
				expect(t, "nothing", decode(c, string(c.Encode(nil, []byte(got[1:]))), whole), frames(got))
			}
		}
	})
}

func FuzzLine(f *testing.F) {
	fuzz(f, line, "", "a\n", "\r\n", "\xff\xfd\x03a\xff\xffb\r\n", "\xff\xfa\x18\xff\xff\xff\xf0\n", "\xff\xfa", "\xff\n", "a\r\x00\n\r")
}

func FuzzLen2(f *testing.F) { fuzz(f, len2, "", "\x00\x01a\x00\x00", "\xff\xff", "\xff\xfe") }

func FuzzLen4(f *testing.F) {
	fuzz(f, len4, "", "\x00\x00\x00\x01a", "\x00\x00\xff\xff", "\x00\x01\x00\x00", "\xff\xff\xff\xff")
}
