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

// copyPages returns a folder that has the repository's two pages.
func copyPages(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	if err := os.Mkdir(filepath.Join(root, "bench"), 0o755); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{Page, ResultsPage} {
		if err := os.WriteFile(filepath.Join(root, name), []byte(read(t, "../../..", name)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return root
}

func TestWriteRegeneratesThePages(t *testing.T) {
	root := copyPages(t)
	_, prose, _ := strings.Cut(read(t, root, Page), "<!-- end losses -->")
	r := example()
	r.Conclude([]Target{{Work: "Ping", Case: "rtt/zcom", Metric: P50, Bound: 1.45, ToFloor: true}})
	write := func() string {
		if err := r.Write(root); err != nil {
			t.Fatal(err)
		}
		return read(t, root, Page) + read(t, root, ResultsPage)
	}
	page := write()
	for name, wanted := range map[string][]string{
		Page: {
			"| Round <trip> | p50 | 350 ns | quick | 130 ns |",
			"| rtt/zcom | p50 | 350 ns | rtt/quick | 130 ns |",
			"Skipped stream/absent: not installed.",
			prose,
		},
		ResultsPage: {
			"| Ping | rtt/zcom | the floor | ≤ 1.45× | 1.4× (1.4× to 1.4×) | 2 of 3 | met |",
			"| rtt/zcom | 350 ns (140 ns to 560 ns) | 250 ns | 2 of 3 |",
			"(charts/rtt.svg)",
		},
	} {
		for _, want := range wanted {
			if !strings.Contains(read(t, root, name), want) {
				t.Errorf("%s lacks %q", name, want)
			}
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

func TestAPageWithoutMarksLeavesTheOtherAlone(t *testing.T) {
	root := copyPages(t)
	before := read(t, root, Page)
	if err := os.WriteFile(filepath.Join(root, ResultsPage), nil, 0o644); err != nil {
		t.Fatal(err)
	}
	r := example()
	r.Conclude(nil)
	if err := r.Write(root); err == nil || !strings.Contains(err.Error(), ResultsPage) {
		t.Errorf("error = %v, want one that names %s", err, ResultsPage)
	}
	if read(t, root, Page) != before {
		t.Errorf("%s has changed", Page)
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
