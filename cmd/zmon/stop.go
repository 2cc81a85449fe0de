package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor"
)

func (z *zmon) stopCommand() *cobra.Command {
	var discard bool
	cmd := &cobra.Command{
		Use:   "stop [--discard]",
		Short: "Remove a system",
		Long: `Remove a system. Its monitor exits, and attached programs get errors.

With messages queued or put off until later it refuses, unless told to discard them.
--discard also removes a segment that is damaged or of another revision.`,
		Example: `  zmon stop
  zmon stop --system pay --discard`,
		Args: operands(0, 0),
		RunE: z.action(func(context.Context, []string) error { return monitor.Stop(z.at, discard, remark) }),
	}
	cmd.Flags().BoolVar(&discard, "discard", false, "throw away whatever is queued")
	return cmd
}
