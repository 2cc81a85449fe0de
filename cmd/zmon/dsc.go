package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
)

// requesting completes a command that makes a reconfiguration request.
func (z *zmon) requesting(cmd *cobra.Command, request func(ctx context.Context, sys *zcom.System, args []string) error) *cobra.Command {
	patience := waitFlag(cmd)
	cmd.RunE = z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
		return control.Reconfigure(ctx, sys, *patience, remark, func(ctx context.Context) error { return request(ctx, sys, args) })
	})
	return cmd
}

func waitFlag(cmd *cobra.Command) *time.Duration {
	patience := 30 * time.Second
	cmd.Flags().Var((*timeout)(&patience), "wait", "while reconfiguration is forbidden, give up after the time `D`; 0 waits for good")
	return &patience
}

func (z *zmon) dscCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "dsc on|off",
		Short: "Allow or forbid reconfiguration",
		Long: `Allow or forbid dynamic system configuration. While it is off, requests to add, move
or delete a terminal, to set a port, to change the system's limits, or to change a
listener, a bundle or an alias wait.`,
		Example: `  zmon dsc off
  zmon dsc on`,
		ValidArgs: []string{"on", "off"},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] != "on" && args[0] != "off" {
				return errors.New("say on or off")
			}
			return nil
		},
		RunE: z.attached(func(_ context.Context, sys *zcom.System, args []string) error {
			return sys.AllowReconfiguration(args[0] == "on")
		}),
	}
}
