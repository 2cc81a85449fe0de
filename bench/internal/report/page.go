package report

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
)

// The places of the page and its charts, from the top of the repository.
const (
	Page     = "BENCHMARKS.md"
	chartDir = "bench/charts"
)

// Write regenerates the page's marked regions and its charts, under root.
func (r *Report) Write(root string) error {
	old, err := os.ReadFile(filepath.Join(root, Page))
	if err != nil {
		return err
	}
	parts := r.placements()
	results, charts := results(parts)
	var targets, losses []string
	for _, p := range parts {
		lost := "No peer was ahead of zcom in this run.\n"
		if t := p.losses(); len(t) > 1 {
			lost = t.markdown()
		}
		targets, losses = append(targets, p.caption()+verdictTable(p.Verdicts).markdown()), append(losses, p.caption()+lost)
	}
	page := string(old)
	for _, region := range [][2]string{
		{"setting", r.Setting.describe() + r.skips()},
		{"targets", strings.Join(targets, "\n")},
		{"losses", strings.Join(losses, "\n")},
		{"results", results},
	} {
		if page, err = replaceRegion(page, region[0], region[1]); err != nil {
			return err
		}
	}
	if err := writeCharts(filepath.Join(root, chartDir), charts); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(root, Page), []byte(page), 0o644)
}

// results returns a section for each group, and the charts that these show, by file name.
// The charts are of the first placement.
func results(parts []placement) (string, map[string]string) {
	var sections []string
	charts := map[string]string{}
	for i, g := range parts[0].Groups {
		t := g.table()
		if len(t) == 1 {
			continue
		}
		section := "### " + g.Title + "\n\n"
		if g.Cases[0].Floor.Median > 0 {
			section += parts[0].caption()
		}
		if name := g.Name + ".svg"; g.Chart {
			charts[name] = g.chart()
			section += fmt.Sprintf("![%s](%s)\n\n", g.Title, path.Join(chartDir, name))
		}
		sections = append(sections, section+t.markdown())
		for _, p := range parts[1:] {
			if t := p.Groups[i].table(); len(t) > 1 {
				sections = append(sections, p.caption()+t.markdown())
			}
		}
	}
	return strings.Join(sections, "\n"), charts
}

// writeCharts leaves in dir these charts, and none from an earlier run.
func writeCharts(dir string, charts map[string]string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	old, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range old {
		if filepath.Ext(entry.Name()) == ".svg" {
			if err := os.Remove(filepath.Join(dir, entry.Name())); err != nil {
				return err
			}
		}
	}
	for name, svg := range charts {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(svg), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// replaceRegion puts body between the two marks of a region.
func replaceRegion(page, name, body string) (string, error) {
	begin, end := "<!-- begin "+name+" -->\n", "<!-- end "+name+" -->"
	head, rest, _ := strings.Cut(page, begin)
	_, tail, ok := strings.Cut(rest, end)
	if !ok || strings.Count(page, begin) != 1 || strings.Count(page, end) != 1 {
		return "", fmt.Errorf("%s must have one line %s and, after it, one line %s", Page, strings.TrimSpace(begin), end)
	}
	return head + begin + "\n" + body + "\n" + end + tail, nil
}
