package report

import (
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// A chart's measures, in pixels.
const (
	chartWidth = 760
	plotLeft   = 170
	plotRight  = 660
	plotTop    = 64
	rowHeight  = 24
)

var colours = map[Kind]string{Ours: "#0b62c4", Peer: "#b8590a", Reference: "#70767d"}

// chart draws a group's first metric, best first: a dot for each median on a
// line for its range. The figures span powers of ten, so the scale is
// logarithmic, and there are no bars, whose lengths would then mean nothing.
func (g *Group) chart() string {
	m := g.Metrics[0]
	cases := slices.DeleteFunc(slices.Clone(g.Cases), func(c *Case) bool { return !c.measured() || c.Figures[m].Min <= 0 })
	slices.SortStableFunc(cases, func(a, b *Case) int { return cmp.Compare(a.Figures[m].Median, b.Figures[m].Median) })
	way := "less"
	if metrics[m].more {
		way = "more"
		slices.Reverse(cases)
	}
	low, high := math.Inf(1), math.Inf(-1) // Powers of ten.
	for _, c := range cases {
		low = min(low, math.Floor(math.Log10(c.Figures[m].Min)))
		high = max(high, math.Floor(math.Log10(c.Figures[m].Max))+1)
	}
	x := func(v float64) float64 { return plotLeft + (math.Log10(v)-low)/(high-low)*(plotRight-plotLeft) }
	bottom := plotTop + rowHeight*len(cases)

	var b strings.Builder
	text := func(x float64, y int, anchor, colour, words string) {
		fmt.Fprintf(&b, `<text x="%.1f" y="%d" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, colour, html.EscapeString(words))
	}
	line := func(x1 float64, y1 int, x2 float64, y2 int, colour string, width int) {
		fmt.Fprintf(&b, `<line x1="%.1f" y1="%d" x2="%.1f" y2="%d" stroke="%s" stroke-width="%d"/>`+"\n", x1, y1, x2, y2, colour, width)
	}
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13">
<rect width="%[1]d" height="%[2]d" fill="#fff"/>
<text x="16" y="26" font-size="16" font-weight="bold">%s</text>
`, chartWidth, bottom+34, html.EscapeString(g.Title))
	text(16, 46, "start", colours[Reference], m.label()+": median and range of the repetitions, on a log scale; "+way+" is better")
	for power := low; power <= high; power++ {
		v := math.Pow(10, power)
		line(x(v), plotTop, x(v), bottom, "#dde1e5", 1)
		text(x(v), bottom+20, "middle", colours[Reference], m.Format(v))
	}
	for i, c := range cases {
		s, y, colour := c.Figures[m], plotTop+rowHeight*i+rowHeight/2, colours[c.Kind]
		text(plotLeft-14, y+4, "end", colour, strings.TrimPrefix(c.Name, g.Name+"/"))
		line(x(s.Min), y, x(s.Max), y, colour, 2)
		fmt.Fprintf(&b, `<circle cx="%.1f" cy="%d" r="5" fill="%s"/>`+"\n", x(s.Median), y, colour)
		text(x(s.Max)+10, y+4, "start", colour, m.Format(s.Median))
	}
	return b.String() + "</svg>\n"
}
