package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/demo"
)

func (z *zmon) demoCommand() *cobra.Command {
	var role string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show zcom at work, in a private system",
		Long: `Start a private system and pass checked messages between separate processes.
Measure the round trip and the rate, kill a process in mid-stream, prove that
nothing was lost or leaked, and clean up. It takes about two seconds.

The system has a name of its own, whatever --system says.`,
		Example: `  zmon demo
  taskset -c 0 zmon demo    the same on one CPU`,
		Args: operands(0, 0),
		RunE: z.action(func(ctx context.Context, _ []string) error {
			if role != "" {
				return demo.Play(ctx, z.at.System, role, os.Stdin, os.Stdout)
			}
			self, err := os.Executable()
			if err != nil {
				return fmt.Errorf("find this program, to run more of it: %w; mount /proc", err)
			}
			return demo.Run(ctx, os.Stdout, func(system, role string) *exec.Cmd {
				return exec.Command(self, "demo", "--system="+system, "--role="+role)
			})
		}),
	}
	cmd.Flags().StringVar(&role, "role", "", "")
	cmd.Flags().Lookup("role").Hidden = true
	return cmd
}
