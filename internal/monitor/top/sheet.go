package top

import (
	"cmp"
	"slices"
	"strings"
)

// A sheet is one view of one survey. Its functions take the number of a row.
type sheet struct {
	rows    int
	columns []column
	empty   string                // What to say if there are no rows.
	id      func(row int) uint64  // The same from one survey to the next.
	tone    func(row int) tone    // Optional.
	detail  func(row int) []entry // What opening the row shows.
}

// A column has words or figures. The filter looks at those with words.
type column struct {
	title string
	width int // The least.
	grow  int // Its part of any width to spare.
	text  func(row int) string
	value func(row int) float64 // For sorting figures, or words that are not in the order of the alphabet.
	kind  kind
}

type kind int

const (
	words kind = iota
	figures
	drawing
)

// An entry is a line of a row's detail. One with no label is a heading.
type entry struct{ label, text string }

func wordColumn(title string, width, grow int, text func(int) string) column {
	return column{title: title, width: width, grow: grow, text: text}
}

// keyColumn is for a number that names something.
func keyColumn(title string, width int, key func(int) int) column {
	return column{title: title, width: width, text: func(i int) string { return whole(key(i)) }, value: func(i int) float64 { return float64(key(i)) }}
}

func figureColumn(title string, width int, format func(float64) string, value func(int) float64) column {
	return column{title: title, width: width, kind: figures, value: value, text: func(i int) string { return format(value(i)) }}
}

func countColumn(title string, count func(int) int) column {
	return figureColumn(title, max(len(title)+1, 6), compact, func(i int) float64 { return float64(count(i)) })
}

// A query picks and orders a sheet's rows.
type query struct {
	filter   string // Words that a row must all have, in either case.
	sorted   int    // The column, plus one; 0 leaves the rows in the sheet's own order.
	reversed bool
}

// descending reports whether the greatest comes first, as it does with figures unless that is reversed.
func (q query) descending(s *sheet) bool {
	return (q.sorted > 0 && s.columns[q.sorted-1].kind != words) != q.reversed
}

// apply returns the rows to show.
func (q query) apply(s *sheet) []int {
	rows, wanted := make([]int, 0, s.rows), strings.Fields(strings.ToLower(q.filter))
	for i := range s.rows {
		if s.matches(i, wanted) {
			rows = append(rows, i)
		}
	}
	switch {
	case q.sorted == 0 && q.reversed:
		slices.Reverse(rows)
	case q.sorted == 0:
	case s.columns[q.sorted-1].value != nil:
		sortBy(rows, s.rows, s.columns[q.sorted-1].value, q.descending(s))
	default:
		sortBy(rows, s.rows, s.columns[q.sorted-1].text, q.descending(s))
	}
	return rows
}

func (s *sheet) matches(row int, wanted []string) bool {
	for _, word := range wanted {
		found := false
		for c := 0; c < len(s.columns) && !found; c++ {
			found = s.columns[c].kind == words && strings.Contains(strings.ToLower(s.columns[c].text(row)), word)
		}
		if !found {
			return false
		}
	}
	return true
}

// sortBy keeps equal rows in their order, so that they do not jump about.
func sortBy[K cmp.Ordered](rows []int, all int, key func(int) K, descending bool) {
	keys, sign := make([]K, all), 1
	for _, i := range rows {
		keys[i] = key(i)
	}
	if descending {
		sign = -1
	}
	slices.SortFunc(rows, func(a, b int) int { return cmp.Or(sign*cmp.Compare(keys[a], keys[b]), a-b) })
}

// widths shares out a line among the columns, with a space before each.
func (s *sheet) widths(line int) []int {
	widths, parts := make([]int, len(s.columns)), 0
	for i, c := range s.columns {
		widths[i], parts, line = c.width, parts+c.grow, line-c.width-1
	}
	for i, c := range s.columns {
		if c.grow > 0 && line > 0 {
			more := line * c.grow / parts
			widths[i], parts, line = widths[i]+more, parts-c.grow, line-more
		}
	}
	return widths
}
