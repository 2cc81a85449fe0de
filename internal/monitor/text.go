package monitor

import (
	"fmt"
	"strings"

	"github.com/zcomrt/zcom/internal/util/usertext"
)

// Escape replaces whatever is not printable with a Go escape sequence, so that
// text stays on one line and cannot drive a terminal.
func Escape(text string) string { return usertext.Escape(text) }

// Count returns "1 message" or "2 messages".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "s"):
		noun += "es"
	default:
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// Size returns a number of bytes in the unit that suits it.
func Size(bytes int64) string {
	switch {
	case bytes >= 1<<30:
		return fmt.Sprintf("%.1f GiB", float64(bytes)/(1<<30))
	case bytes >= 1<<20:
		return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20))
	case bytes >= 1<<10:
		return fmt.Sprintf("%.1f KiB", float64(bytes)/(1<<10))
	}
	return fmt.Sprintf("%d B", bytes)
}
