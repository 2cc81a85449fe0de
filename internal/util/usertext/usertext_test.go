package usertext

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

// readLines never takes a slow machine for a stream that pauses.
func readLines(in io.Reader, longest int) (all []string, err error) {
	lines := NewLines(in, longest)
	lines.crWait = time.Hour
	for {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return all, nil
		} else if err != nil {
			return all, err
		}
		all = append(all, string(line))
	}
}

func (f form) encode(t *testing.T, text string) string {
	t.Helper()
	if f.encoding == nil {
		return text
	}
	encoded, err := f.encoding.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestEveryFormAndLineEndGivesTheSameText(t *testing.T) {
	want := []string{"café", "", "上 🍵\u0a0d"} // In UTF-16 the last line has the bytes of CR and LF.
	for _, f := range forms {
		for _, mark := range []string{"", BOM} {
			for _, end := range []string{"\n", "\r\n", "\r"} {
				for _, last := range []string{"", end} {
					file := f.encode(t, mark+strings.Join(want, end)+last)
					for _, in := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
						if got, err := readLines(in, 20); err != nil || !slices.Equal(got, want) {
							t.Errorf("%q gave %q, %v", file, got, err)
						}
					}
					if got := string(Decode([]byte(file))); strings.TrimSuffix(got, "\n") != strings.Join(want, "\n") {
						t.Errorf("Decode(%q) = %q", file, got)
					}
				}
			}
		}
	}
}

func TestWhatIsDataStaysData(t *testing.T) {
	for in, want := range map[string][]string{
		"":                            nil,
		BOM:                           nil,
		"\xff\xfe":                    nil,
		"\xef\xbb":                    {"\xef\xbb"},
		"caf\xe9\n\xff\xfe\n":         {"caf\xe9", "\xff\xfe"},
		"\x00\x01\x00\x02\n":          {"\x00\x01\x00\x02"},
		"a\x00\nb\x00\n":              {"a\x00", "b\x00"},
		"MSH|1\rPID|2\nMSH|3\rPID\n":  {"MSH|1\rPID|2", "MSH|3\rPID"},
		"a\n" + BOM + "b\n":           {"a", "b"},
		BOM + "a\n" + BOM + "b" + BOM: {"a", "b" + BOM},
	} {
		if got, err := readLines(strings.NewReader(in), 20); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gave %q, %v; want %q", in, got, err, want)
		}
	}
}

func TestDamagedTextIsRefusedAtItsLine(t *testing.T) {
	for _, in := range []string{"\xff\xfea\x00\n\x00b", "\xff\xfea\x00\n\x00\x00\xd8\n\x00", "\x00\x00\x00a\x00\x00\x00\n\xff\xff\xff\xff"} {
		if got, err := readLines(strings.NewReader(in), 20); !slices.Equal(got, []string{"a"}) || err == nil || !strings.Contains(err.Error(), "starts as UTF-") {
			t.Errorf("%q gave %q, %v", in, got, err)
		}
	}
}

func TestAFailureCutsNoLineShort(t *testing.T) {
	for in, want := range map[string][]string{"a": nil, "one\ntw": {"one"}, "one\rtw": {"one"}, "\xff\xfea\x00": nil} {
		// This reader fails only once, so the failure must be remembered.
		if got, err := readLines(iotest.TimeoutReader(strings.NewReader(in)), 20); !slices.Equal(got, want) || !errors.Is(err, iotest.ErrTimeout) {
			t.Errorf("%q gave %q, %v", in, got, err)
		}
	}
}

func TestAFileWithCREndsMayBeLongerThanALine(t *testing.T) {
	if got, err := readLines(strings.NewReader(strings.Repeat("line\r", 100_000)), 20); err != nil || len(got) != 100_000 {
		t.Errorf("got %d lines, %v", len(got), err)
	}
}

// A line that waited for more input would hang this test.
func TestALineIsReturnedWhileItsStreamStaysOpen(t *testing.T) {
	check := func(f form, mark, end string, texts ...string) {
		r, w := io.Pipe()
		defer func() { _ = w.Close() }()
		lines := NewLines(r, 20)
		if lines.crWait = time.Hour; end == "\r" {
			lines.crWait = time.Millisecond
		}
		for _, text := range texts {
			written := f.encode(t, mark+text+end)
			go func() { _, _ = io.WriteString(w, written) }()
			if line, err := lines.Next(); err != nil || string(line) != text {
				t.Errorf("%q gave %q, %v", written, line, err)
			}
			mark = ""
		}
	}
	for _, end := range []string{"\n", "\r\n", "\r"} {
		check(form{}, "", end, "", "a")
		for _, f := range forms {
			check(f, "", end, "a", "", "b")
			check(f, BOM, end, "", "a")
		}
	}
}

func TestOnlyWhatCouldMisleadOrDriveATerminalIsEscaped(t *testing.T) {
	const ordinary = "5\u00a0kg 北\u3000南 👩\u200d🔧 ❤\ufe0f \u0645\u200c\u0631 \ufffd"
	if got := Escape(ordinary); got != ordinary {
		t.Errorf("Escape gave %+q", got)
	}
	if got, want := Escape("\x1b\u009b\u202e\u2066\u200f\u2028\n\xff"), `\x1b\u009b\u202e\u2066\u200f\u2028\n\xff`; got != want {
		t.Errorf("Escape gave %+q, want %+q", got, want)
	}
}

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		`Café "12" \ �`:   `Café "12" \ �`,
		"a\r\n\tb\x00":    `a\r\n\tb\x00`,
		"\x1b[2J\x7f\xff": `\x1b[2J\x7f\xff`,
		"\u009b\u202e":    `\u009b\u202e`,
	} {
		if got := Escape(text); got != want {
			t.Errorf("Escape(%q) = %s, want %s", text, got, want)
		}
	}
}
