package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/util/version"
)

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version [--json]",
		Short: "Print the release, and the revision of its segments",
		Long: `Print zmon's release, and the revision of the segments that it makes. Programs can
share a system if their revisions are the same before the dot.`,
		Example:               "  zmon version",
		DisableFlagsInUseLine: true,
		Args:                  operands(0, 0),
		RunE: func(*cobra.Command, []string) (err error) {
			if b := version.Current(); asJSON {
				err = printJSON(b)
			} else {
				_, err = fmt.Printf("zmon %s (segment revision %s, %s, %s)\n", b.Version, b.Revision, b.Go, b.Platform)
			}
			if err != nil {
				return failure{err}
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}
