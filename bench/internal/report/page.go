package report

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
)

// The places of the two pages and the charts, from the top of the repository.
const (
	Page        = "BENCHMARKS.md"
	ResultsPage = "bench/RESULTS.md"
	chartDir    = "bench/charts"
)

// A region is a generated part of a page.
type region struct{ page, name, body string }

// Write regenerates the pages' marked regions and the charts, under root.
// It changes nothing if a page or a mark is missing.
func (r *Report) Write(root string) error {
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
	pages := map[string]string{}
	for _, name := range []string{Page, ResultsPage} {
		old, err := os.ReadFile(filepath.Join(root, name))
		if err != nil {
			return err
		}
		pages[name] = string(old)
	}
	for _, part := range []region{
		{Page, "setting", r.Setting.describe() + r.skips()},
		{Page, "summary", parts[0].caption() + parts[0].headlines().markdown()},
		{Page, "shares", r.shares().markdown()},
		{Page, "disk", parts[0].disk().markdown()},
		{Page, "losses", strings.Join(losses, "\n")},
		{ResultsPage, "targets", strings.Join(targets, "\n")},
		{ResultsPage, "results", results},
	} {
		text, err := replaceRegion(pages[part.page], part.name, part.body)
		if err != nil {
			return fmt.Errorf("%s: %w", part.page, err)
		}
		pages[part.page] = text
	}
	if err := writeCharts(filepath.Join(root, chartDir), charts); err != nil {
		return err
	}
	for name, text := range pages {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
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
			section += fmt.Sprintf("![%s](%s)\n\n", g.Title, path.Join(path.Base(chartDir), name))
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
		return "", fmt.Errorf("the page must have one line %s and, after it, one line %s", strings.TrimSpace(begin), end)
	}
	return head + begin + "\n" + body + "\n" + end + tail, nil
}
