package top

import (
	"fmt"
	"slices"
	"strings"
	"time"

	tea "charm.land/bubbletea/v2"
	"charm.land/lipgloss/v2"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

// The screen is five lines about the system, the views' names, the body and a line of keys.
const (
	chrome              = 7
	minWidth, minHeight = 40, chrome + 3
)

func (m *model) bodyHeight() int { return max(m.height-chrome, 1) }

func (m *model) View() tea.View {
	v := tea.NewView(m.screen())
	v.AltScreen = true
	return v
}

func (m *model) screen() string {
	if m.width < minWidth || m.height < minHeight {
		return m.cut(fmt.Sprintf("Enlarge to %dx%d, or press q", minWidth, minHeight), m.width)
	}
	body := make([]string, m.bodyHeight())
	if m.mode == reading || m.mode == helping {
		copy(body, m.page[m.scroll:])
	} else {
		copy(body, m.table())
	}
	lines := slices.Concat([]string{m.title(), m.verdict(), m.load(), m.census(), m.data(), m.tabs()}, body, []string{m.footer()})
	for i, line := range lines {
		if lipgloss.Width(line) > m.width {
			lines[i] = clip(line, m.width)
		}
	}
	return strings.Join(lines, "\n")
}

// spread puts text at the left of a line, and a painted remark at its right.
func (m *model) spread(how tone, text, remark string) string {
	return " " + m.paint(how, m.fit(text, m.width-lipgloss.Width(remark)-2, false)) + " " + remark
}

func (m *model) title() string {
	pace := m.paint(quiet, "every "+m.interval.String())
	if m.paused {
		pace = m.paint(chosen, " paused ")
	}
	name := "zcom " + m.System + when(m.Title != "", fmt.Sprintf(" (%q)", m.Title))
	return m.spread(heading, name, pace+"  "+m.At.Format(time.TimeOnly))
}

func (m *model) verdict() string {
	how, text := bad, m.Verdict()
	if m.Healthy {
		how, text = good, text+when(len(m.Problems) > 0, ", with "+monitor.Count(len(m.Problems), "note"))
	}
	return " " + m.paint(how, m.cut(text, m.width-1))
}

func (m *model) figure(label string, how tone, value string) string {
	return " " + m.paint(quiet, label) + " " + m.paint(how, value) + " "
}

func (m *model) load() string {
	used := float64(m.Pool.Used) / float64(m.Pool.Size)
	return m.figure("Traffic", plain, fmt.Sprintf("%5s/s", compact(m.history.rate))) + m.paint(graph, m.spark(m.history.traffic, 12)) + " " +
		m.figure("Queued", plain, fmt.Sprintf("%-5s", compact(float64(m.Queued)))) +
		m.figure("Pool", graph, m.bar(used, 10)) + percent(used) + " of " + bytes(float64(m.Pool.Size))
}

func (m *model) census() string {
	line, stopped := m.figure("Processes", plain, whole(len(m.Processes))), 0
	for _, p := range m.Processes {
		if p.Stopped {
			stopped++
		}
	}
	if stopped > 0 {
		line += m.paint(bad, fmt.Sprintf("(%d stopped)", stopped)) + " "
	}
	rising := map[string]tone{}
	for i, c := range counters {
		if m.history.counters[i].trend.sum() > 0 {
			rising[c.kind] = notable
		}
	}
	line += m.figure("Recovered", rising["repair"], compact(float64(m.Counters.Recoveries))) +
		m.figure("Drops", rising["drop"], compact(float64(diagnose.Drops(m.Counters))))
	if m.Terminals > 0 {
		line += m.figure("Terminals", plain, fmt.Sprintf("%d/%d", m.TerminalsUp, m.Terminals))
	}
	if m.Nodes > 0 {
		line += m.figure("Nodes", plain, fmt.Sprintf("%d/%d", m.NodesUp, m.Nodes))
	}
	return line
}

// data is blank for a system with no data folder.
func (m *model) data() string {
	d := m.Data
	if d == nil {
		return ""
	}
	how := plain
	if !d.Writing || d.Trouble != "" {
		how = bad
	}
	line := m.figure("Data", how, bytes(float64(d.Bytes))) + m.figure("Lag", how, monitor.RoundLag(d.Lag).String()) +
		m.figure("Durable", plain, compact(float64(d.Queued)))
	return line + " " + m.paint(quiet, m.cut(d.Folder, max(m.width-lipgloss.Width(line)-1, 1)))
}

// tabs has 78 characters. A narrower screen gets only the chosen view's name.
func (m *model) tabs() string {
	var line strings.Builder
	for i, v := range views {
		switch key, name := whole(i+1), strings.ToUpper(v.name[:1])+v.name[1:]; {
		case i == m.view:
			line.WriteString(m.paint(chosen, "["+key+" "+name+"]"))
		case m.width < 78:
			line.WriteString(" " + key + " ")
		default:
			line.WriteString(when(i != m.view+1, " ") + m.paint(quiet, key) + " " + name)
		}
	}
	return line.String()
}

func (m *model) table() []string {
	p, widths := m.place(), m.sheet.widths(m.width)
	var titles strings.Builder
	for i, c := range m.sheet.columns {
		if p.sorted == i+1 && p.descending(&m.sheet) {
			c.title += m.down
		} else if p.sorted == i+1 {
			c.title += m.up
		}
		titles.WriteString(" " + m.fit(c.title, widths[i], c.kind == figures))
	}
	lines := []string{m.paint(heading, titles.String())}
	if m.sheet.rows == 0 {
		return append(lines, " "+m.sheet.empty)
	} else if len(m.rows) == 0 {
		return append(lines, " No row has those words. Esc clears the filter.")
	}
	for i := p.first; i < min(len(m.rows), p.first+m.bodyHeight()-1); i++ {
		lines = append(lines, m.row(m.rows[i], widths, i == p.cursor))
	}
	return lines
}

func (m *model) row(row int, widths []int, isChosen bool) string {
	how := plain
	if m.sheet.tone != nil {
		how = m.sheet.tone(row)
	}
	var line strings.Builder
	for i, c := range m.sheet.columns {
		cell := m.fit(c.text(row), widths[i], c.kind == figures)
		switch {
		case isChosen && i == 0: // The mark serves where nothing can be highlighted.
			line.WriteString(m.paint(chosen, ">"+cell))
		case isChosen && c.kind != drawing: // A graph in reverse would be upside down.
			line.WriteString(m.paint(chosen, " "+cell))
		case c.kind == drawing && how == plain:
			line.WriteString(" " + m.paint(graph, cell))
		default:
			line.WriteString(" " + m.paint(how, cell))
		}
	}
	return line.String()
}

func (m *model) footer() string {
	p := m.place()
	position := m.paint(quiet, fmt.Sprintf("%d/%d", min(p.cursor+1, len(m.rows)), len(m.rows)))
	switch {
	case m.mode == filtering:
		return m.spread(plain, "Filter: "+p.filter+"_", m.paint(quiet, "Enter keeps, Esc clears  ")+position)
	case m.mode != browsing:
		return m.spread(quiet, "Esc back  Up/Down scroll  q quit",
			m.paint(quiet, fmt.Sprintf("%d-%d/%d", m.scroll+1, min(m.scroll+m.bodyHeight(), len(m.page)), len(m.page))))
	case p.filter != "":
		return m.spread(notable, "Filter: "+p.filter, m.paint(quiet, "Esc clears  ")+position)
	}
	return m.spread(quiet, "Enter open  s sort  r reverse  / filter  ? help  q quit", position)
}

// layOut makes the lines of a page.
func (m *model) layOut(entries []entry) (lines []string) {
	labels := 0
	for _, e := range entries {
		labels = max(labels, min(len(e.label), m.width/3))
	}
	for _, e := range entries {
		if e.label == "" {
			lines = append(lines, " "+m.paint(heading, m.cut(e.text, m.width-1)))
			continue
		}
		for line := range strings.SplitSeq(lipgloss.Wrap(usertext.Escape(e.text), max(m.width-labels-5, 1), ""), "\n") {
			lines, e.label = append(lines, "   "+m.paint(quiet, m.fit(e.label, labels, false))+"  "+line), ""
		}
	}
	return lines
}
