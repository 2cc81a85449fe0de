package format

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func decode(f Format, in io.Reader, longest int) (all []Message, place string, err error) {
	for d := f.NewDecoder(in, longest); ; {
		m, err := d.Next()
		if errors.Is(err, io.EOF) {
			return all, "", nil
		} else if err != nil {
			return all, d.Place(), err
		}
		m.Data = bytes.Clone(m.Data)
		all = append(all, m)
	}
}

var anyMessage = rapid.Custom(func(t *rapid.T) Message {
	text := rapid.Map(rapid.String(), func(s string) []byte { return []byte(s) })
	awkward := rapid.SliceOf(rapid.SampledFrom([]byte("\n\r\t\x00\xef\xbb\xbf\xbd\xff\\\" u")))
	return Message{
		Header{
			Type: rapid.SampledFrom(types).Draw(t, "type"), Priority: rapid.SampledFrom([]Priority{"", Express, Low}).Draw(t, "priority"),
			Tags: [2]uint16{rapid.Uint16().Draw(t, "tag"), rapid.Uint16().Draw(t, "tag")},
		},
		rapid.OneOf(rapid.SliceOf(rapid.Byte()), text, awkward).Draw(t, "data"),
	}
})

func TestAnyMessagesComeBack(t *testing.T) {
	for _, f := range []Format{Raw, Hex, Len2, Len4, JSON} {
		t.Run(string(f), rapid.MakeCheck(func(t *rapid.T) {
			want := rapid.SliceOf(anyMessage).Draw(t, "messages")
			if f == Raw {
				want = []Message{anyMessage.Draw(t, "message")}
			}
			var stream []byte
			longest := 0
			for _, m := range want {
				stream, _ = f.Append(stream, m)
				longest = max(longest, len(m.Data))
			}
			got, _, err := decode(f, iotest.OneByteReader(bytes.NewReader(stream)), longest)
			same := func(a, b Message) bool { return bytes.Equal(a.Data, b.Data) && (f != JSON || a.Header == b.Header) }
			if err != nil || !slices.EqualFunc(got, want, same) {
				t.Fatalf("got %v, %v from %q", got, err, stream)
			}
		}))
	}
}

func TestNoPartOfAFrameIsAMessage(t *testing.T) {
	for _, f := range []Format{Len2, Len4, JSON} {
		stream, _ := f.Append(nil, Message{Header{Type: Data}, []byte("whole")})
		for cut := 1; cut < len(bytes.TrimSuffix(stream, []byte("\n"))); cut++ {
			if got, _, err := decode(f, bytes.NewReader(stream[:cut]), 100); err == nil || len(got) > 0 {
				t.Errorf("%s: %q gave %v, %v", f, stream[:cut], got, err)
			}
		}
	}
}

func TestInputAsPeopleWriteIt(t *testing.T) {
	for _, c := range []struct {
		format Format
		in     string
		want   []string
	}{
		{Line, "a\r\n\nb", []string{"a", "", "b"}},
		{Line, "\ufeffa\rb\r", []string{"a", "b"}},
		{Line, "\xff\xfea\x00\r\x00\n\x00\xe9\x00", []string{"a", "é"}},
		{Line, "\ufeff1234567890\r\n\ufeff1234567890\r\n", []string{"1234567890", "1234567890"}},
		{Hex, "41\r42\r", []string{"A", "B"}},
		{Hex, "\xfe\xff\x004\x001", []string{"A"}},
		{JSON, "{\"text\":\"a\"}\r{\"text\":\"b\"}", []string{"a", "b"}},
		{JSON, strings.Join(strings.Split(`{"text":"a"}`, ""), "\x00") + "\x00", []string{"a"}},
		{Raw, "", []string{""}},
		{Raw, "\xff\xfea\x00\r\x00", []string{"\xff\xfea\x00\r\x00"}},
		{Len2, "\x00\x04\ufeff\r", []string{"\ufeff\r"}},
		{Hex, "\ufeff41 42\r\n\n\t4a:4B \n43", []string{"AB", "", "JK", "C"}},
		{JSON, "\ufeff{\"text\":\"a\"}\r\n\r\n {\"hex\":\"42\",\"length\":9}\n{\"base64\":\"Qw\"}", []string{"a", "B", "C"}},
		{JSON, `{"text":"\uFFFD\ud83d\ude00"}`, []string{"\ufffd\U0001f600"}},
	} {
		got, _, err := decode(c.format, strings.NewReader(c.in), 10)
		if err != nil || !slices.EqualFunc(got, c.want, func(m Message, s string) bool { return string(m.Data) == s }) {
			t.Errorf("%s %q: got %v, %v; want %q", c.format, c.in, got, err, c.want)
		}
	}
}

func TestBadInputIsNamed(t *testing.T) {
	for _, c := range []struct {
		format   Format
		in, want string
	}{
		{Line, "fits\n12345678901\n", "line 2: it is longer than the system's Max-Message"},
		{Line, strings.Repeat("x", 1<<20), "line 1: it is longer"},
		{Raw, "12345678901", ": it is longer"},
		{Hex, "00\n0x41\n", "line 2: 'x' is no hexadecimal digit"},
		{Hex, "é0", "line 1: 'é' is no"},
		{Hex, "1 2 3 4", `line 1: "1" has an odd number`},
		{Line, "\xff\xfea\x00b", "line 1: the input starts as UTF-16"},
		{Hex, "41\r42\n", "line 1: it has a CR with no LF"},
		{Hex, "41\n\xff\xfe4\x001\x00", "line 2: it is in UTF-16"},
		{Len4, "text", "message 1: its length, 1952807028, is over"},
		{Len2, "\x00\x01a\x00\x05ab", "message 2: the input ends after 2 of its 5 bytes"},
		{JSON, "\n\n{}", `line 3: give its data in just one`},
		{JSON, `{"text":"a","hex":"00"}`, `line 1: give its data in just one`},
		{JSON, `{"data":"a"}`, `line 1: unknown field "data"`},
		{JSON, `{"text":"a"}{"text":"b"}`, "line 1: more follows"},
		{JSON, `[{"text":"a"}]`, "line 1: it is a JSON array"},
		{JSON, "{\n\"text\":\"a\"}", "line 1: unexpected EOF; give one object on each line"},
		{JSON, `{"text":"a","tags":[1,2,3]}`, "line 1: it has 3 tags"},
		{JSON, `{"text":"a","tags":[65536]}`, `line 1: "tags" cannot take that number 65536`},
		{JSON, `{"text":"a","type":"Data"}`, `line 1: there is no type "Data"`},
		{JSON, `{"text":"a","priority":"top"}`, `line 1: there is no priority "top"`},
		{JSON, `{"text":"\ud800"}`, "line 1: its \"text\" has half a surrogate pair"},
		{JSON, "{\"text\":\"\xe9\"}", "line 1: it is not UTF-8"},
		{JSON, `{"base64":"-_"}`, "line 1: illegal base64"},
	} {
		if _, place, err := decode(c.format, strings.NewReader(c.in), 10); err == nil || !strings.HasPrefix(place+": "+err.Error(), c.want) {
			t.Errorf("%s %.40q: %s: %v; want %s", c.format, c.in, place, err, c.want)
		}
	}
}

func TestJSONGivesTextAsTextAndSafeToShow(t *testing.T) {
	for data, want := range map[string]string{
		"5\u00a0kg\u3000👩\u200d🔧\ufffd": "\"text\":\"5\u00a0kg\u3000👩\u200d🔧\ufffd\"",
		"a\tb\r\n":                      `"text":"a\tb\r\n"`,
		"\u202ea\u200f\u2028\ufeff":     `"text":"\u202ea\u200f\u2028\ufeff"`,
		"\ue000\U000e0067\u00ad":        `"text":"\ue000\udb40\udc67\u00ad"`,
		"\x1b":                          `"base64":"Gw=="`,
		"\u009b":                        `"base64":"wps="`,
		"\xe9":                          `"base64":"6Q=="`,
	} {
		stream, _ := JSON.Append(nil, Message{Header{Type: Data, From: "\u202e"}, []byte(data)})
		if !bytes.Contains(stream, []byte(want)) || !bytes.Contains(stream, []byte(`"from":"\u202e"`)) {
			t.Errorf("%+q gave %s; want %s", data, stream, want)
		}
		if got, _, err := decode(JSON, bytes.NewReader(stream), 100); err != nil || len(got) != 1 || string(got[0].Data) != data {
			t.Errorf("%+q came back as %v, %v", data, got, err)
		}
	}
}

func TestLen2RefusesWhatItCannotCount(t *testing.T) {
	if stream, err := Len2.Append(nil, Message{Data: make([]byte, 1<<16)}); err == nil || len(stream) > 0 {
		t.Errorf("got %d bytes, %v", len(stream), err)
	}
}
