package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
)

func (z *zmon) stopCommand() *cobra.Command {
	var discard bool
	var save string
	cmd := &cobra.Command{
		Use:   "stop [--save FILE | --discard]",
		Short: "Remove a system, and perhaps save it",
		Long: `Remove a system. Its monitor exits, and attached programs get errors.

With messages queued or put off until later it refuses, unless told what to do with them.
--save writes the whole state to FILE, for "zmon start FILE" to bring back. If that
fails the system runs on. --discard also removes a segment that is damaged or of
another revision.

Durable queues need neither: they stay in the data folder, even with --discard.`,
		Example: `  zmon stop
  zmon stop --save branch.save
  zmon stop --system pay --discard`,
		Args: operands(0, 0),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("save") && (save == "" || discard) {
				return errors.New("give either --save and the name of a file, or --discard")
			}
			return nil
		},
		RunE: z.action(func(ctx context.Context, _ []string) error {
			if save != "" {
				return lifecycle.StopAndSave(ctx, z.at, save, remark)
			}
			return lifecycle.Stop(z.at, discard, remark)
		}),
	}
	cmd.Flags().StringVar(&save, "save", "", "first write the tables and every message to `FILE`")
	cmd.Flags().BoolVar(&discard, "discard", false, "throw away whatever is queued, but for durable queues")
	return cmd
}
