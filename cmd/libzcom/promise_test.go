package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/promise"
)

// Each definition and declaration is a line, as is each member of a record. The headers
// themselves pin the records' sizes.
func TestHeadersAreAsPromised(t *testing.T) {
	paths, err := filepath.Glob("include/zcom/*.h")
	if err != nil {
		t.Fatal(err)
	}
	comment, statement := regexp.MustCompile(`(?s)/\*.*?\*/|\\\n`), regexp.MustCompile(`(?m)^#.*|[^#;{}]+;`)
	var offered []string
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range statement.FindAllString(comment.ReplaceAllString(string(text), " "), -1) {
			if line := strings.Join(strings.Fields(s), " "); strings.HasPrefix(line, "#define") || line[0] != '#' {
				offered = append(offered, line)
			}
		}
	}
	promise.Keep(t, "testdata/api.list", offered)
}
