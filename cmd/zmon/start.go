package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor"
)

func (z *zmon) startCommand() *cobra.Command {
	return z.serving(false, &cobra.Command{
		Use:   "start [FILE...] [--detach] [--group G] [--loopback]",
		Short: "Load a system and serve it",
		Long: `Load a system from answer files, KDCDEF files or both, or from an image, and serve
it. With no FILE it is the default system. A segment that is there already is resumed
with its queues, unless FILE differs from what it was loaded from.

The monitor drives the terminals, runs the node daemon, sends messages that were put
off, and recovers processes as they die. Ctrl-C or SIGTERM ends it, and removes the
system only if nobody is attached and nothing is queued.`,
		Example: `  zmon start                           serve the default system until Ctrl-C
  zmon start branch.answ --detach      return once it is ready
  zmon start branch.answ bank.kdcdef   with openUTM's LTERMs and access points
  zmon start hp.answ --loopback        HP's cards return what they are sent
  zmon start --system pay --group pay  let the group's members attach`,
		Args: operands(0, math.MaxInt),
	})
}

func (z *zmon) coldCommand() *cobra.Command {
	return z.serving(false, &cobra.Command{
		Use:     "cold FILE... [--detach] [--group G] [--loopback]",
		Short:   `HP's name for "start FILE"`,
		Example: "  zmon cold branch.tmem",
		Args:    operands(1, math.MaxInt),
	})
}

func (z *zmon) queueCommand() *cobra.Command {
	return z.serving(true, &cobra.Command{
		Use:     "queue [--detach] [--loopback]",
		Short:   "HP's warm start: serve a system that is there already",
		Example: "  zmon queue --detach    replace a monitor that was killed",
		Args:    operands(0, 0),
	})
}

type startOptions struct {
	monitor.Config
	loopback bool
	detach   bool
	detached bool // This is the process that --detach started.
	log      string
	logs     logOptions
}

// serving completes a command that runs the monitor.
func (z *zmon) serving(warm bool, cmd *cobra.Command) *cobra.Command {
	opts := startOptions{Config: monitor.Config{Warm: warm}}
	flags := cmd.Flags()
	flags.BoolVar(&opts.detach, "detach", false, "serve in the background, and return once the system is ready")
	flags.StringVar(&opts.log, "log", "", "with --detach, append the monitor's later log to `FILE`")
	opts.logs.addFlags(cmd)
	flags.BoolVar(&opts.loopback, "loopback", false, "serve HP's cards with the loopback driver, for as long as this monitor runs")
	if warm {
		flags.BoolVar(&opts.detached, "detached", false, "")
		flags.Lookup("detached").Hidden = true
	} else {
		flags.StringVar(&opts.Group, "group", "", "let the members of group `G`, a name or number, use the system too")
	}
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if opts.log != "" && !opts.detach && !opts.detached {
			return errors.New("--log needs --detach; in the foreground, redirect standard error")
		}
		return nil
	}
	cmd.RunE = z.action(func(ctx context.Context, files []string) error {
		opts.Files = files
		return opts.logs.during(z.at.System, func(log *slog.Logger) error { return z.start(ctx, opts, log) })
	})
	return cmd
}

func (z *zmon) start(ctx context.Context, opts startOptions, log *slog.Logger) error {
	m, err := monitor.Load(z.at, opts.Config, log)
	if err != nil {
		return err
	}
	if opts.detach {
		err = z.detach(ctx, m, opts, log)
	} else {
		err = z.serve(ctx, m, opts)
	}
	return errors.Join(err, m.Close())
}

func (z *zmon) serve(ctx context.Context, m *monitor.Monitor, opts startOptions) error {
	err := m.Claim(opts.loopback)
	if err == nil {
		err = m.StartNodes(z.znode)
	}
	switch {
	case err != nil:
	case opts.detached:
		err = leaveParent(opts.log)
	default:
		err = m.Announce(os.Getpid())
	}
	if err != nil {
		return errors.Join(err, m.Abandon())
	}
	return m.Serve(ctx, opts.detached)
}

func leaveParent(logPath string) error {
	log, err := os.OpenFile(cmp.Or(logPath, os.DevNull), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return fmt.Errorf("%w; give --log a file that you can write", err)
	}
	return errors.Join(monitor.Ready(log), log.Close())
}

// detach hands the loaded system to a warm start in the background. The files
// are thus read once, by the process that has the caller's standard input.
func (z *zmon) detach(ctx context.Context, m *monitor.Monitor, opts startOptions, log *slog.Logger) error {
	args := []string{"queue", "--detached", "--system=" + z.at.System, "--log-format=" + opts.logs.format, "--log-level=" + opts.logs.level}
	if opts.log != "" {
		args = append(args, "--log="+opts.log)
	}
	if opts.loopback {
		args = append(args, "--loopback")
	}
	if z.profile != "" {
		args = append(args, "--profile="+z.profile)
	}
	pid, err := monitor.Detach(ctx, args, os.Stderr)
	if err == nil {
		return m.Announce(pid)
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
		err = reported(exit.ExitCode())
	}
	if undone := m.Abandon(); undone != nil {
		logFailure(log, undone)
	}
	return err
}
