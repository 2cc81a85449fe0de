package top

import (
	"math"
	"strconv"
	"strings"
	"time"

	"charm.land/lipgloss/v2"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/util/usertext"
	"github.com/zcomrt/zcom/tables"
)

// A tone is what a piece of text means. Words always say as much, so colour can be spared.
type tone int

const (
	plain tone = iota
	quiet
	good
	notable
	bad
	graph
	heading
	chosen
	tones
)

// A theme is what the terminal may be given.
type theme struct {
	styles [tones]lipgloss.Style
	levels []rune // Of a graph, from nothing up.

	full, empty, more, up, down, arrow string
}

func newTheme(opts Options) *theme {
	t := &theme{levels: []rune(" _.-=*#"), full: "#", empty: ".", more: "~", up: "^", down: "v", arrow: " > "}
	if opts.Unicode {
		t = &theme{levels: []rune(" ▁▂▃▄▅▆▇"), full: "■", empty: "·", more: "…", up: "↑", down: "↓", arrow: " → "}
	}
	base := lipgloss.NewStyle()
	t.styles = [tones]lipgloss.Style{bad: base.Bold(true), heading: base.Bold(true), chosen: base.Reverse(true)}
	if opts.Colour { // The terminal's own eight, which suit its background.
		t.styles[quiet], t.styles[good], t.styles[graph] = base.Faint(true), base.Foreground(lipgloss.Green), base.Foreground(lipgloss.Cyan)
		t.styles[notable], t.styles[bad] = base.Foreground(lipgloss.Yellow), base.Bold(true).Foreground(lipgloss.Red)
	}
	return t
}

func (t *theme) paint(how tone, text string) string {
	if how == plain {
		return text
	}
	return t.styles[how].Render(text)
}

// cut escapes text, and shortens it to at most width cells.
func (t *theme) cut(text string, width int) string {
	if text = usertext.Escape(text); lipgloss.Width(text) <= width {
		return text
	} else if width <= 1 {
		return strings.Repeat(t.more, max(width, 0))
	}
	return clip(text, width-1) + t.more
}

// clip shortens text that may have been painted.
func clip(text string, width int) string { return lipgloss.NewStyle().MaxWidth(width).Render(text) }

// fit is cut to exactly width cells.
func (t *theme) fit(text string, width int, right bool) string {
	text = t.cut(text, width)
	gap := strings.Repeat(" ", max(width-lipgloss.Width(text), 0))
	if right {
		return gap + text
	}
	return text + gap
}

// spark draws the last n values of a trend, against the greatest of them.
func (t *theme) spark(values *trend, n int) string {
	if values == nil {
		return strings.Repeat(" ", n)
	}
	last, peak := values[len(values)-n:], float32(math.SmallestNonzeroFloat32)
	for _, value := range last {
		peak = max(peak, value)
	}
	cells := make([]rune, n)
	for i, value := range last {
		cells[i] = t.levels[int(math.Ceil(float64(value/peak)*float64(len(t.levels)-1)))]
	}
	return string(cells)
}

// bar draws a fraction. It is empty only for 0, and full only from 1 up.
func (t *theme) bar(fraction float64, n int) string {
	filled := n
	if fraction < 1 {
		filled = min(int(math.Ceil(max(fraction, 0)*float64(n))), n-1)
	}
	return strings.Repeat(t.full, filled) + strings.Repeat(t.empty, n-filled)
}

func (t *theme) trendColumn(width int, of func(int) *trend) column {
	return column{
		title: "TREND", width: width, kind: drawing,
		text: func(i int) string { return t.spark(of(i), width) }, value: func(i int) float64 { return of(i).sum() },
	}
}

func (t *theme) barColumn(title string, width int, fraction func(int) float64) column {
	return column{title: title, width: width, kind: drawing, text: func(i int) string { return t.bar(fraction(i), width) }, value: fraction}
}

// compact writes a count or a rate in at most five characters.
func compact(n float64) string {
	switch {
	case n > 0 && n < 0.95:
		return strconv.FormatFloat(max(n, 0.1), 'f', 1, 64)
	case n < 9999.5:
		return strconv.FormatFloat(n, 'f', 0, 64)
	}
	unit := 0
	for n /= 1000; n >= 999.5; n /= 1000 {
		unit++
	}
	decimals := 0
	if n < 99.95 {
		decimals = 1
	}
	return strconv.FormatFloat(n, 'f', decimals, 64) + string("kMGTPEZY"[min(unit, 7)])
}

func limit(n float64) string {
	if n >= tables.NoLimit {
		return "-"
	}
	return compact(n)
}

func bytes(n float64) string { return monitor.Size(int64(n)) }

func percent(fraction float64) string { return strconv.Itoa(int(math.Round(100*fraction))) + "%" }

func whole(n int) string { return strconv.Itoa(n) }

// age writes a time in its two greatest units.
func age(nanoseconds float64) string {
	switch d := time.Duration(nanoseconds); {
	case d < time.Second:
		return "<1s"
	case d < time.Hour:
		return d.Truncate(time.Second).String()
	default:
		return strings.TrimSuffix(d.Truncate(time.Minute).String(), "0s")
	}
}

// when returns text if it applies.
func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}
