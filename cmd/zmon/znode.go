package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
	"github.com/zcomrt/zcom/internal/znode"
)

func (z *zmon) znodeCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "znode",
		Short:  "Be the node daemon, which the monitor runs",
		Hidden: true,
		Args:   operands(0, 0),
		RunE: z.action(func(ctx context.Context, _ []string) error {
			signal.Ignore(syscall.SIGHUP) // That is for the monitor, and this process ends when the monitor does.
			return lifecycle.RunAsDaemon(ctx, func(ctx context.Context, ready func(), log *slog.Logger) error {
				err := znode.Serve(ctx, z.at, ready, log)
				if errors.Is(err, context.Canceled) || errors.Is(err, errs.SystemDown) {
					return nil
				}
				return err
			})
		}),
	}
}

// znode returns a command that runs this very program, even if its file has been replaced.
func (z *zmon) znode() *exec.Cmd {
	cmd := exec.Command("/proc/self/exe", "znode", "--system="+z.at.System)
	cmd.Args[0] = os.Args[0]
	if z.profile != "" {
		cmd.Args = append(cmd.Args, "--profile="+z.profile+"/znode")
	}
	return cmd
}
