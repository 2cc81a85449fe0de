package promise

import (
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// CommandLine lists the commands under cmd, and their flags. Hidden ones are no promise.
func CommandLine(cmd *cobra.Command) (lines []string) {
	if cmd.Hidden {
		return nil
	}
	path := cmd.CommandPath()
	lines = append(lines, path)
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		if lines = append(lines, path+" --"+f.Name); f.Shorthand != "" {
			lines = append(lines, path+" -"+f.Shorthand)
		}
	})
	for _, sub := range cmd.Commands() {
		lines = append(lines, CommandLine(sub)...)
	}
	return lines
}
