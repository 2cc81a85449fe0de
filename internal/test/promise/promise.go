// Package promise compares what the product offers with a record of what it has promised.
package promise

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var record = flag.Bool("record", false, "add what is new to the record of promises")

// Keep fails the test if a line of the file at path is not among offered, which would
// break a program, or if something is offered that the file lacks. With the flag -record,
// that is added. Nothing is ever taken out.
func Keep(t *testing.T, path string, offered []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	for _, line := range lacking(offered, promised) {
		t.Errorf("this has been promised for good, and is gone or changed: %s", line)
	}
	added := lacking(promised, offered)
	if *record {
		all := slices.Compact(slices.Sorted(slices.Values(append(promised, added...))))
		if err := os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range added {
		t.Errorf("this is new; if it is to be promised for good, run the test with -record: %s", line)
	}
}

// lacking returns those of wanted that list does not have.
func lacking(list, wanted []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(line string) bool { return slices.Contains(list, line) })
}
