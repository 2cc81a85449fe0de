package manual

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestAPageSaysWhatHelpSays(t *testing.T) {
	root, dir := &cobra.Command{Use: "tool"}, t.TempDir()
	cmd := &cobra.Command{Use: "show", Long: "Reads <FILE> or *NONE*:\n  pool   its size\n  zlus   all\nThat is all.", Run: func(*cobra.Command, []string) {}}
	cmd.Flags().String("log", "", "append to `FILE`")
	root.AddCommand(cmd)
	if err := write(root, dir); err != nil {
		t.Fatal(err)
	}
	page, err := os.ReadFile(filepath.Join(dir, "tool-show.1"))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"Reads <FILE> or *NONE*:", ".EX\npool   its size\nzlus   all\n.EE", `--log\fP="FILE"`, "append to FILE"} {
		if !strings.Contains(string(page), want) {
			t.Errorf("want %q in:\n%s", want, page)
		}
	}
}
