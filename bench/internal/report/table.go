package report

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"unicode/utf8"
)

// A table is rows of cells, the first of which is the heading.
type table [][]string

func (t table) markdown() string {
	var b strings.Builder
	for i, row := range t {
		b.WriteString("|")
		for _, cell := range row {
			b.WriteString(" " + strings.ReplaceAll(cell, "|", `\|`) + " |")
		}
		if b.WriteString("\n"); i == 0 {
			b.WriteString(strings.Repeat("|---", len(row)) + "|\n")
		}
	}
	return b.String()
}

func (t table) text() string {
	widths := make([]int, len(t[0]))
	for _, row := range t {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var b strings.Builder
	for _, row := range t {
		var line string
		for i, cell := range row {
			line += fmt.Sprintf("  %-*s", widths[i], cell)
		}
		b.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return b.String()
}

func (s Summary) spread(format func(float64) string) string {
	if s.Kept < 2 {
		return format(s.Median)
	}
	return fmt.Sprintf("%s (%s to %s)", format(s.Median), format(s.Min), format(s.Max))
}

func (s Summary) kept() string {
	if s.Unsteady {
		return fmt.Sprintf("0 of %d: floor moved", s.Of)
	}
	return fmt.Sprintf("%d of %d", s.Kept, s.Of)
}

func (s Setting) describe() string {
	software := s.Software
	for _, name := range slices.Sorted(maps.Keys(s.Peers)) {
		software += ", " + name + " " + s.Peers[name]
	}
	hardware := s.Hardware
	if s.Disk != "" {
		hardware += ".\n- Disk: " + s.Disk
	}
	return fmt.Sprintf("- Hardware: %s.\n- Software: %s.\n- Run: %s, on CPUs %v, %d × %s a case. The clock steps by %s.\n",
		hardware, software, s.Date, s.CPUs, s.Reps, s.Time, nanos(s.ClockStep))
}

func (g *Group) table() table {
	head := []string{"Case"}
	for _, m := range g.Metrics {
		head = append(head, m.label())
	}
	t := table{append(head, "Floor", "Steady")}
	for _, c := range g.Cases {
		if !c.measured() {
			continue
		}
		row := []string{c.Name, c.Figures[g.Metrics[0]].spread(g.Metrics[0].Format)}
		for _, m := range g.Metrics[1:] {
			row = append(row, orDash(c.Figures[m].Of > 0, m.Format(c.Figures[m].Median)))
		}
		t = append(t, append(row, orDash(c.Floor.Median > 0, nanos(c.Floor.Median)), c.Floor.kept()))
	}
	return t
}

func orDash(known bool, text string) string {
	if known {
		return text
	}
	return "-"
}

func verdictTable(verdicts []Verdict) table {
	t := table{{"Work", "Case", "Against", "Target", "Measured", "Steady", "Outcome"}}
	for _, v := range verdicts {
		format, judged := v.Metric.Format, v.Outcome != Unjudged
		if v.ratio() {
			format = times
		}
		t = append(t, []string{
			v.Work, v.Case, orDash(v.Base != "", v.Base), v.Metric.sign() + format(v.Bound),
			orDash(judged, v.Value.spread(format)), orDash(judged, v.Value.kept()), v.Outcome,
		})
	}
	return t
}

// headlines sets zcom's default way beside the best peer, in each group that has both.
func (r *Report) headlines() table {
	t := table{{"Work", "Figure", "zcom", "Best peer", "Its figure"}}
	for _, g := range r.Groups {
		m := g.Metrics[0]
		rival := best(g.peers(), m)
		for _, c := range g.Cases {
			if c.Name == g.Name+"/zcom" && c.measured() && rival != nil {
				t = append(t, []string{
					g.Title, m.label(), m.Format(c.Figures[m].Median), path.Base(rival.Name), m.Format(rival.Figures[m].Median),
				})
			}
		}
	}
	return t
}

func (g *Group) peers() []*Case {
	return slices.DeleteFunc(slices.Clone(g.Cases), func(c *Case) bool { return c.Kind != Peer })
}

// losses lists each figure of zcom's that a peer betters at the same work.
func (r *Report) losses() table {
	t := table{{"Case", "Figure", "zcom", "Best peer", "Its figure"}}
	for _, g := range r.Groups {
		peers := g.peers()
		for _, c := range g.Cases {
			for i, m := range g.Metrics {
				rival := best(peers, m)
				if c.Kind != Ours || !c.measured() || rival == nil || i > 0 && m != P99 && m != P9999 {
					continue
				}
				if ours, theirs := c.Figures[m].Median, rival.Figures[m].Median; m.better(theirs, ours) {
					t = append(t, []string{c.Name, m.label(), m.Format(ours), rival.Name, m.Format(theirs)})
				}
			}
		}
	}
	return t
}

// skips lists the cases that were not run, together if for one reason.
func (r *Report) skips() string {
	names := map[string][]string{}
	for _, g := range r.Groups {
		for _, c := range g.Cases {
			if c.Skipped != "" {
				names[c.Skipped] = append(names[c.Skipped], c.Name)
			}
		}
	}
	var b strings.Builder
	for _, why := range slices.Sorted(maps.Keys(names)) {
		fmt.Fprintf(&b, "- Skipped %s: %s.\n", strings.Join(names[why], ", "), why)
	}
	return b.String()
}

// Text returns the report for a terminal.
func (r *Report) Text() string {
	text := r.Setting.describe() + r.skips()
	for _, p := range r.placements() {
		if p.label != "" {
			text += "\n== " + p.label + "\n"
		}
		for _, g := range p.Groups {
			if t := g.table(); len(t) > 1 {
				text += "\n" + g.Title + "\n" + t.text()
			}
		}
		if len(p.Verdicts) > 0 {
			text += "\nTargets\n" + verdictTable(p.Verdicts).text()
		}
	}
	return text
}
