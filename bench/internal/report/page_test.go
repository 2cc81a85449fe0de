package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestWriteRegeneratesThePage(t *testing.T) {
	root, original := t.TempDir(), read(t, "../../..", Page)
	if err := os.WriteFile(filepath.Join(root, Page), []byte(original), 0o644); err != nil {
		t.Fatal(err)
	}
	r := example()
	r.Conclude([]Target{{Work: "Ping", Case: "rtt/zcom", Metric: P50, Bound: 1.45, ToFloor: true}})
	write := func() string {
		if err := r.Write(root); err != nil {
			t.Fatal(err)
		}
		return read(t, root, Page)
	}
	page := write()
	for _, want := range []string{
		"| Ping | rtt/zcom | the floor | ≤ 1.45× | 1.4× (1.4× to 1.4×) | 2 of 3 | met |",
		"| rtt/zcom | 350 ns (140 ns to 560 ns) | 250 ns | 2 of 3 |",
		"| rtt/zcom | p50 | 350 ns | rtt/quick | 130 ns |",
		"Skipped stream/absent: not installed.",
		"(bench/charts/rtt.svg)",
		original[strings.Index(original, "## Method"):],
	} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if write() != page {
		t.Error("writing again changes the page")
	}
	var svg struct {
		Dots []struct{} `xml:"circle"`
	}
	if err := xml.Unmarshal([]byte(read(t, root, chartDir, "rtt.svg")), &svg); err != nil || len(svg.Dots) != 2 {
		t.Errorf("the chart has %d dots, want 2; error %v", len(svg.Dots), err)
	}
	r.Groups = r.Groups[1:]
	page = write()
	if charts, _ := os.ReadDir(filepath.Join(root, chartDir)); len(charts) > 0 || strings.Contains(page, "rtt.svg") {
		t.Error("a chart from the earlier run is left")
	}
}

func TestBadMarksAreRefused(t *testing.T) {
	const begin, end = "<!-- begin a -->\n", "<!-- end a -->\n"
	for _, page := range []string{"", begin, end, end + begin, begin + end + begin + end} {
		if _, err := replaceRegion(page, "a", "new\n"); err == nil {
			t.Errorf("%q was accepted", page)
		}
	}
}
