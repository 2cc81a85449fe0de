package tables

import (
	"bytes"
	"unicode/utf8"
)

// Text returns a text field up to its first NUL, or whole if it has none.
func Text(b []byte) string {
	text, _, _ := bytes.Cut(b, []byte{0})
	return string(text)
}

// SetText stores s in a text field and fills the rest with NULs. Text that
// leaves no room for a NUL is cut short, between two characters.
func SetText(dst []byte, s string) {
	n := min(len(s), max(len(dst)-1, 0))
	for 0 < n && n < len(s) && !utf8.RuneStart(s[n]) {
		n--
	}
	clear(dst[copy(dst, s[:n]):])
}
