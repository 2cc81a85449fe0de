package monitor

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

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

// RoundLag drops the digits of a data folder's lag that mean nothing to a reader.
func RoundLag(lag time.Duration) time.Duration {
	if lag >= time.Second {
		return lag.Round(time.Second)
	}
	return lag.Round(time.Millisecond)
}

// Remark tells the user one line that is neither data nor an error.
type Remark func(text string)

// Command returns a quoted zmon command line for the system at, for a message that suggests a remedy.
func Command(at queue.Location, args string) string {
	if at.System != "default" {
		args += " --system " + at.System
	}
	return `"zmon ` + args + `"`
}

// ShellWord quotes a name or a path, unless a shell would take it as it is.
func ShellWord(name string) string {
	if strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-/") == "" {
		return name
	}
	return "'" + strings.ReplaceAll(usertext.Escape(name), "'", `'\''`) + "'"
}

// FirstFew lists the first two of n things and counts the rest, as in "A, B and 3 more".
func FirstFew(n int, name func(i int) string) string {
	const few = 2
	names := make([]string, min(n, few))
	for i := range names {
		names[i] = name(i)
	}
	if n > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), n-few)
	}
	return strings.Join(names, " and ")
}

// DescribeProcess names a process by its PID and command.
func DescribeProcess(p queue.ProcessStatus) string {
	return fmt.Sprintf("pid %d (%q)", p.PID, p.Command)
}

// WordInterrupt replaces context.Canceled, which means Ctrl-C or a signal, with "interrupted". Any other error
// is returned unchanged.
func WordInterrupt(err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted")
	}
	return err
}
