package ttgen

import (
	"strings"
	"testing"

	"github.com/zcomrt/zcom/tables"
)

func FuzzCompile(f *testing.F) {
	f.Add(readText(f, "testdata/branch.answ"), "")
	f.Add(readText(f, "testdata/cards.answ"), "")
	f.Add("TTGEN\n#include \"a\"\n#ifdef B\nConfiguration\nQueue-Limit B\n#endif\nEnd$", "#define B 5")
	for _, fault := range faults {
		text, _ := marked(fault.source)
		f.Add(text, "")
	}
	f.Fuzz(func(t *testing.T, main, included string) {
		b, warnings, err := compileFiles(map[string]string{"main.answ": main, "a": included})
		checkOutcome(t, b, warnings, err)
	})
}

func FuzzKDCDEF(f *testing.F) {
	f.Add(readText(f, bundleFile))
	f.Add(readText(f, warehouseFile))
	for _, fault := range kdcFaults {
		f.Add(strings.NewReplacer("|", "\n", ">", "").Replace(fault.source))
	}
	f.Fuzz(func(t *testing.T, text string) {
		c := newCompiler(readInclude)
		c.readKDCDEF("main.kdc", []byte(text))
		b, warnings, err := c.finish()
		checkOutcome(t, b, warnings, err)
	})
}

func checkOutcome(t *testing.T, b *tables.Block, warnings []Diagnostic, err error) {
	t.Helper()
	if (b == nil) == (err == nil) {
		t.Fatalf("tables = %v and error = %v, want one of the two", b != nil, err)
	}
	var printed []string
	if err != nil {
		printed = strings.Split(err.Error(), "\n")
	} else {
		checkLinks(t, b)
	}
	for _, w := range warnings {
		printed = append(printed, w.String())
	}
	for _, line := range printed {
		located := strings.Contains(line, ": error: ") || strings.Contains(line, ": warning: ")
		if !located || strings.ContainsFunc(line, isControl) {
			t.Fatalf("the diagnostic %q has no place or is not escaped", line)
		}
	}
}
