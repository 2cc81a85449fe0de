package main

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/monitor"
)

const jsonUsage = "print JSON"

// payloadPrinter returns a function that prints a message on a line, in one
// write, so that readers which share an output do not mix their lines.
func payloadPrinter() func(data []byte) error {
	_, err := unix.IoctlGetTermios(unix.Stdout, unix.TCGETS)
	terminal := err == nil
	var line []byte
	return func(data []byte) error {
		if terminal {
			data = []byte(monitor.Escape(string(data)))
		}
		line = append(append(line[:0], data...), '\n')
		_, err := os.Stdout.Write(line)
		return err
	}
}

func printJSON[T any](value T) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printColumns prints rows aligned, with every cell escaped.
func printColumns(rows [][]string) error {
	var text bytes.Buffer
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = monitor.Escape(cell)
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
