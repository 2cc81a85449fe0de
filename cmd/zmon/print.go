package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

const jsonUsage = "print JSON"

// moment is RFC 3339, to the millisecond.
const moment = "2006-01-02T15:04:05.000Z07:00"

func stdoutIsTerminal() bool {
	_, err := unix.IoctlGetTermios(unix.Stdout, unix.TCGETS)
	return err == nil
}

// messagePrinter prints each message in one write, unbuffered: what it has returned from
// is out of the process, and readers that share an output do not mix their lines.
func messagePrinter(as format.Format) msgio.Emit { return newPrinter(as, false) }

// newPrinter is messagePrinter. If withTopic is set, each message follows the name of its topic and a tab.
func newPrinter(as format.Format, withTopic bool) msgio.Emit {
	return printerTo(os.Stdout, as, withTopic)
}

// printerTo is newPrinter for a writer that leads to standard output.
func printerTo(stdout io.Writer, as format.Format, withTopic bool) msgio.Emit {
	terminal, printed, broken := stdoutIsTerminal(), 0, false
	warn := sync.OnceFunc(func() {
		remark("warning: a message has a line break of its own; --format hex, len4 or json would keep each apart from the next")
	})
	var out []byte
	return func(m format.Message) (err error) {
		if !m.Type.Payload() && as != format.JSON { // No other format could tell it from data.
			return nil
		}
		if out, err = as.Append(out[:0], m); err != nil {
			return err
		}
		switch {
		case terminal && as.Lined():
			out = append([]byte(usertext.Escape(string(out[:len(out)-1]))), '\n')
		case terminal:
			out = append([]byte(usertext.Escape(string(out))), '\n')
		case as == format.Line:
			broken = broken || bytes.Contains(m.Data, []byte("\n")) || bytes.HasSuffix(m.Data, []byte("\r"))
			if printed++; broken && printed > 1 {
				warn()
			}
		}
		if withTopic {
			out = slices.Insert(out, 0, []byte(usertext.Escape(cmp.Or(m.Topic, m.To, "-"))+"\t")...)
		}
		_, err = stdout.Write(out)
		return err
	}
}

func printJSON[T any](value T) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	_, err = os.Stdout.Write(append(usertext.AppendJSON(nil, text), '\n'))
	return err
}

// printColumns prints rows aligned, with every cell escaped.
func printColumns(rows [][]string) error {
	var text bytes.Buffer
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = usertext.Escape(cell)
		}
		if _, err := columns.Write([]byte(strings.Join(cells, "\t") + "\n")); err != nil {
			return err
		}
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	_, err := text.WriteTo(os.Stdout)
	return err
}
