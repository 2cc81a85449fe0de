// Package usertext reads text however an editor has saved it, and shows text so that
// it cannot drive a terminal.
package usertext

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"unicode"

	"golang.org/x/text/encoding"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// BOM is the byte-order mark, in UTF-8.
const BOM = "\ufeff"

// A form is one of Unicode's ways to store text.
type form struct {
	name      string
	mark      string
	unitBytes int
	lowByte   int               // Where in a unit its least significant byte is.
	encoding  encoding.Encoding // Nil for UTF-8, which is passed on as it is.
}

// UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
var forms = []form{
	{"UTF-32", "\xff\xfe\x00\x00", 4, 0, utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"UTF-32", "\x00\x00\xfe\xff", 4, 3, utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"UTF-16", "\xff\xfe", 2, 0, textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM)},
	{"UTF-16", "\xfe\xff", 2, 1, textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM)},
	{name: "UTF-8", mark: BOM},
}

// A sniffer looks at the start of a stream without consuming it.
type sniffer struct {
	in  *bufio.Reader
	err error // From in, which reports each error only once.
}

// matches reports whether there are n bytes, and fits accepts each. So that a short line
// is not held up, it waits for no byte after a misfit, nor for one after a line end.
func (s *sniffer) matches(n int, fits func(i int, b byte) bool) bool {
	lineEnded := false
	for i := range n {
		if i == s.in.Buffered() {
			if lineEnded || s.err != nil {
				return false
			}
			if _, s.err = s.in.Peek(i + 1); s.err != nil {
				return false
			}
		}
		start, _ := s.in.Peek(i + 1) // They are buffered.
		if !fits(i, start[i]) {
			return false
		}
		lineEnded = start[i] == '\n' || start[i] == '\r'
	}
	return true
}

// detect finds the stream's form by its byte-order mark. Without a mark, UTF-16 and UTF-32
// show by their zero bytes if the first two characters are Latin-1.
func (s *sniffer) detect() (found form, marked bool) {
	for _, f := range forms {
		if s.matches(len(f.mark), func(i int, b byte) bool { return b == f.mark[i] }) {
			return f, true
		}
	}
	for _, f := range forms {
		latin := func(i int, b byte) bool {
			if i%f.unitBytes != f.lowByte {
				return b == 0
			}
			return !unicode.IsControl(rune(b)) || unicode.IsSpace(rune(b))
		}
		if f.encoding != nil && s.matches(2*f.unitBytes, latin) {
			return f, false
		}
	}
	return form{}, false
}

// Read goes on from what has been looked at.
func (s *sniffer) Read(p []byte) (int, error) {
	if s.err != nil && s.in.Buffered() == 0 {
		return 0, s.err
	}
	return s.in.Read(p)
}

// toUTF8 returns in without its byte-order mark, and converted if it is UTF-16 or UTF-32.
func toUTF8(in io.Reader) (io.Reader, form) {
	s := &sniffer{in: bufio.NewReader(in)}
	found, marked := s.detect()
	if marked {
		_, _ = s.in.Discard(len(found.mark)) // They are buffered.
	}
	if found.encoding == nil {
		return s, found
	}
	return found.encoding.NewDecoder().Reader(s), found
}

// ReadFile is os.ReadFile and then Decode.
func ReadFile(path string) ([]byte, error) {
	file, err := os.ReadFile(path)
	return Decode(file), err
}

// Decode returns a whole file's text without a byte-order mark, and with LF for each line
// end. UTF-16 and UTF-32 become UTF-8, with U+FFFD for any damage. Other bytes are kept.
func Decode(file []byte) []byte {
	in, _ := toUTF8(bytes.NewReader(file))
	text, _ := io.ReadAll(&crToLF{in: in}) // Neither memory nor these decoders fail.
	return text
}
