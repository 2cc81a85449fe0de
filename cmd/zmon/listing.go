package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/show"
)

// A printer prints a table, or the part of it that the flags choose.
type printer func(*show.View, showFlags) error

// A layout is the columns of a table that is a list of rows.
type layout[Row any] struct {
	heading string
	cells   func(Row) []string
}

// nameColumns are the headings under which a row may have its name.
var nameColumns = []string{"NAME", "LTNAME", "ZLNAME", "COMMAND", "Description"}

// zluColumns are those under which it may have the ZLU of a queue, a topic or a terminal.
var zluColumns = []string{"ZLU", "ZLU#", "LTZLU", "PTZLU"}

// column returns the index of the first column that has one of those headings, or -1.
func (l layout[Row]) column(headings []string) int {
	return slices.IndexFunc(strings.Fields(l.heading), func(h string) bool { return slices.Contains(headings, h) })
}

// choose returns the rows that the flags pick: by key or by name or, failing those, as any
// other command would find a queue or a terminal.
func (l layout[Row]) choose(rows []Row, flags showFlags) ([]Row, error) {
	if len(flags.entries) == 0 && flags.match == "" {
		return rows, nil
	}
	name, zlu, key := max(l.column(nameColumns), 0), l.column(zluColumns), 0
	if zlu > 0 && strings.HasPrefix(l.heading, "NAME ") { // A number then means the ZLU.
		key = zlu
	}
	grid, picked := make([][]string, len(rows)), make([]bool, len(rows))
	for i, row := range rows {
		grid[i] = l.cells(row)
	}
	pick := func(matches func(cells []string) bool) (found bool) {
		for i, cells := range grid {
			if matches(cells) {
				picked[i], found = true, true
			}
		}
		return found
	}
	isName := func(text string) bool {
		return slices.ContainsFunc(grid, func(cells []string) bool { return cells[name] == text })
	}
	for _, p := range flags.choice.Rejoin(isName) {
		wanted := p.Text
		if flags.applications {
			wanted = strings.ToUpper(wanted)
		}
		found := pick(func(cells []string) bool { return wanted == cells[name] || isKey(p, cells[key]) }) || p.Range
		if isNumber := strings.Trim(p.Text, "0123456789") == ""; !found && !isNumber && zlu >= 0 {
			zlus := flags.zlusOf(p.Text)
			found = pick(func(cells []string) bool {
				n, _ := strconv.ParseUint(cells[zlu], 10, 16) // An empty cell gives 0, which is nobody's.
				_, among := slices.BinarySearch(zlus, n)
				return among
			})
		}
		if !found {
			return nil, fmt.Errorf("that table has no entry %q; leave it out to list those that it has", p.Text)
		}
	}
	chosen := rows[:0]
	for i, row := range rows {
		if (picked[i] || len(flags.entries) == 0) && strings.Contains(strings.ToLower(grid[i][name]), strings.ToLower(flags.match)) {
			chosen = append(chosen, row)
		}
	}
	return chosen, nil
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
func listing[Row any](read func(*show.View) ([]Row, error), heading string, cells func(Row) []string) printer {
	return sifted(func(v *show.View, _ bool) ([]Row, error) { return read(v) }, heading, cells)
}

// sifted is listing for a table that leaves rows out, unless it is given --all or they are asked for.
func sifted[Row any](read func(*show.View, bool) ([]Row, error), heading string, cells func(Row) []string) printer {
	return func(v *show.View, flags showFlags) error {
		rows, err := read(v, flags.everything())
		if err != nil {
			return err
		}
		return layout[Row]{heading, cells}.show(rows, flags)
	}
}

// stored is listing for records, whose heading names some of their fields.
func stored(read func(*show.View) ([]show.Entry, error), heading string) printer {
	names := strings.Fields(heading)
	return listing(read, heading, func(e show.Entry) []string {
		cells := make([]string, len(names))
		for i, name := range names {
			cells[i] = e.Text(name)
		}
		return cells
	})
}

// single makes the printer of a table that is one record.
func single(read func(*show.View) show.Entry) printer {
	return func(v *show.View, flags showFlags) error { return printEntry(read(v), flags.json) }
}

// sure fits a reading that cannot fail to listing.
func sure[Row any](read func(*show.View) []Row) func(*show.View) ([]Row, error) {
	return func(v *show.View) ([]Row, error) { return read(v), nil }
}

func printEntry[Row any](row Row, asJSON bool) error {
	if asJSON {
		return printJSON(row)
	}
	return printRows(show.EntryOf(row).Flat(), false, "FIELD VALUE", func(f show.Field) []string { return []string{f.Name, f.Text()} })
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
