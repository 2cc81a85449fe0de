// Package manual turns a command's help into manual pages. Only a build with the
// tag zcom_manual links it, which tools/release makes.
package manual

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/zcomrt/zcom/internal/util/version"
)

// Main writes a page for root, and for each command below it, into the current
// folder, and exits. The pages are dated $SOURCE_DATE_EPOCH, if that is set.
func Main(root *cobra.Command) {
	if err := write(root, "."); err != nil {
		fmt.Fprintln(os.Stderr, "write manual pages:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func write(root *cobra.Command, dir string) error {
	prepare(root)
	return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "zcom " + version.Release(), Manual: "zcom"}, dir)
}

// prepare rewrites help, which is plain text, as the Markdown that cobra takes it for.
func prepare(cmd *cobra.Command) {
	cmd.DisableAutoGenTag = true
	cmd.Long = markdown(cmd.Long)
	cmd.NonInheritedFlags().VisitAll(func(f *pflag.Flag) {
		placeholder, usage := pflag.UnquoteUsage(f)
		if f.Usage = literal.Replace(usage); f.NoOptDefVal == "" {
			f.DefValue = placeholder // Cobra prints it after the flag's name.
		}
	})
	for _, below := range cmd.Commands() {
		prepare(below)
	}
}

var literal = strings.NewReplacer(`\`, `\\`, "*", `\*`, "_", `\_`, "<", `\<`, "[", `\[`, "`", "\\`")

// markdown keeps the layout of indented lines, which are tables.
func markdown(text string) string {
	var out strings.Builder
	inTable := false
	for line := range strings.Lines(text) {
		indented := strings.HasPrefix(line, "  ")
		if indented != inTable {
			out.WriteString("\n")
		}
		if inTable = indented; inTable {
			out.WriteString("  " + line) // Four spaces make a block of code.
		} else {
			out.WriteString(literal.Replace(line))
		}
	}
	return out.String()
}
