package usertext

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// IsText reports whether data is UTF-8 with no control characters but tabs and line breaks.
func IsText(data []byte) bool {
	return utf8.Valid(data) && !bytes.ContainsFunc(data, func(r rune) bool {
		return unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r'
	})
}

// isSafe reports whether a terminal may be given r as it is. That goes for all that is
// visible, for spaces of any width, and for the joiners that emoji and scripts such as Persian
// need. It does not for controls, bidirectional marks and other invisible characters.
func isSafe(r rune) bool { return strconv.IsGraphic(r) || unicode.Is(unicode.Join_Control, r) }

// Escape replaces whatever is not safe to show with a Go escape sequence, so that
// text stays on one line and cannot drive a terminal.
func Escape(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if isSafe(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(text[:size])
		} else {
			quoted := strconv.Quote(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return out.String()
}

// AppendJSON adds what encoding/json has written to out, with \u escapes for all that is
// not safe to show. The encoder lets through DEL, the C1 controls and bidirectional marks.
func AppendJSON(out, encoded []byte) []byte {
	for _, r := range string(encoded) {
		if r == '\n' || isSafe(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
