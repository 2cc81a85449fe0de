package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
)

// A printer prints a table, or the part of it that the flags choose.
type printer func(*monitor.View, showFlags) error

// A layout is the columns of a table that is a list of rows.
type layout[Row any] struct {
	heading string
	cells   func(Row) []string
}

// nameColumns are the headings under which a row may have its name.
var nameColumns = []string{"NAME", "LTNAME", "ZLNAME", "COMMAND", "Description"}

// choose returns the rows that the flags pick: by the first column, or by name.
func (l layout[Row]) choose(rows []Row, flags showFlags) ([]Row, error) {
	if len(flags.entries) == 0 && flags.match == "" {
		return rows, nil
	}
	named := slices.IndexFunc(strings.Fields(l.heading), func(h string) bool { return slices.Contains(nameColumns, h) })
	whole, found := false, make([]bool, len(flags.choice))
	rows = slices.DeleteFunc(rows, func(row Row) bool {
		cells := l.cells(row)
		name := cells[max(named, 0)]
		picked := len(flags.entries) == 0
		if len(flags.entries) == 1 && name == flags.entries[0] { // A name may have a comma, or look like a range.
			picked, whole = true, true
		}
		for i, p := range flags.choice {
			if p.Text == name || isKey(p, cells[0]) {
				picked, found[i] = true, true
			}
		}
		return !picked || !strings.Contains(strings.ToLower(name), strings.ToLower(flags.match))
	})
	for i, p := range flags.choice {
		if !found[i] && !whole && !p.Range {
			return nil, fmt.Errorf("that table has no entry %q; leave it out to list those that it has", p.Text)
		}
	}
	return rows, nil
}

func isKey(p monitor.Pick, key string) bool {
	n, err := strconv.ParseUint(key, 10, 64)
	if err != nil {
		return p.Text == key
	}
	asked, err := strconv.ParseUint(p.Text, 10, 64)
	return p.Covers(n) || err == nil && asked == n
}

// show prints the rows chosen, or in full the one that was asked for.
func (l layout[Row]) show(rows []Row, flags showFlags) error {
	rows, err := l.choose(rows, flags)
	switch {
	case err != nil:
		return err
	case len(rows) == 1 && len(flags.choice) == 1 && !flags.choice[0].Range:
		return printEntry(rows[0], flags.json)
	}
	return printRows(rows, flags.json, l.heading, l.cells)
}

// listing makes the printer of a table that is a list of rows.
func listing[Row any](read func(*monitor.View) ([]Row, error), heading string, cells func(Row) []string) printer {
	return sifted(func(v *monitor.View, _ bool) ([]Row, error) { return read(v) }, heading, cells)
}

// sifted is listing for a table that leaves rows out, unless it is given --all or they are asked for.
func sifted[Row any](read func(*monitor.View, bool) ([]Row, error), heading string, cells func(Row) []string) printer {
	return func(v *monitor.View, flags showFlags) error {
		rows, err := read(v, flags.everything())
		if err != nil {
			return err
		}
		return layout[Row]{heading, cells}.show(rows, flags)
	}
}

// stored is listing for records, whose heading names some of their fields.
func stored(read func(*monitor.View) ([]monitor.Entry, error), heading string) printer {
	names := strings.Fields(heading)
	return listing(read, heading, func(e monitor.Entry) []string {
		cells := make([]string, len(names))
		for i, name := range names {
			cells[i] = e.Text(name)
		}
		return cells
	})
}

// single makes the printer of a table that is one record.
func single(read func(*monitor.View) monitor.Entry) printer {
	return func(v *monitor.View, flags showFlags) error { return printEntry(read(v), flags.json) }
}

// sure fits a reading that cannot fail to listing.
func sure[Row any](read func(*monitor.View) []Row) func(*monitor.View) ([]Row, error) {
	return func(v *monitor.View) ([]Row, error) { return read(v), nil }
}

func printEntry[Row any](row Row, asJSON bool) error {
	if asJSON {
		return printJSON(row)
	}
	return printRows(monitor.EntryOf(row).Flat(), false, "FIELD VALUE", func(f monitor.Field) []string { return []string{f.Name, f.Text()} })
}

func printRows[Row any](rows []Row, asJSON bool, heading string, cells func(Row) []string) error {
	if asJSON {
		return printJSON(rows)
	}
	return printColumns(gridOf(rows, heading, cells))
}

func gridOf[Row any](rows []Row, heading string, cells func(Row) []string) [][]string {
	lines := [][]string{strings.Fields(heading)}
	for _, row := range rows {
		line := cells(row)
		for i := range line {
			line[i] = cmp.Or(line[i], "-")
		}
		lines = append(lines, line)
	}
	return lines
}
