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
	"strings"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
	"github.com/zcomrt/zcom/internal/monitor/telemetry"
	"github.com/zcomrt/zcom/internal/util/logging"
)

func (z *zmon) startCommand() *cobra.Command {
	return z.serving(false, &cobra.Command{
		Use:   "start [FILE...] [--data DIR] [--detach] [--group G] [--http ADDRESS] [FLAG...]",
		Short: "Load a system and serve it",
		Long: `Load a system from answer files, KDCDEF files or both, or from an image or a save, and
serve it. With no FILE it is the default system. A segment that is there already is resumed
with its queues, unless FILE differs from what it was loaded from.

--pool and --queues size a new system that has no FILE, in place of 40M and 2048, and can
raise the sizes of a save. Other files set their own, with Buffer-Pool and Program-ZLU.
A system that is resumed keeps its sizes, with a warning if the flags differ.

With --data, the tables and the durable queues outlast a power cut or a stop: if there
is no segment, the system is made from what DIR has. DIR is created if need be.

The monitor drives the terminals, runs the node daemon, sends messages that were put
off, and recovers processes as they die. Ctrl-C or SIGTERM ends it, and removes the
system only if nobody is attached and nothing would be lost. SIGHUP does the same to a
monitor that has a terminal. Any other carries on, and reopens its --log file.`,
		Example: `  zmon start                           serve the default system until Ctrl-C
  zmon start --pool 1G --queues 20000  a larger one
  zmon start --data /var/lib/orders    one that can have durable queues
  zmon start branch.answ --detach      return once it is ready
  zmon start branch.answ bank.kdcdef   with openUTM's LTERMs and access points
  zmon start hp.answ --loopback        HP's cards return what they are sent
  zmon start --http 9464               serve metrics and a health check on loopback
  zmon start --system pay --group pay  let the group's members attach`,
		Args: operands(0, math.MaxInt),
	})
}

func (z *zmon) coldCommand() *cobra.Command {
	return z.serving(false, &cobra.Command{
		Use:     "cold FILE... [--detach] [--group G] [--http ADDRESS] [FLAG...]",
		Short:   `HP's name for "start FILE"`,
		Example: "  zmon cold branch.tmem",
		Args:    operands(1, math.MaxInt),
	})
}

func (z *zmon) queueCommand() *cobra.Command {
	return z.serving(true, &cobra.Command{
		Use:     "queue [--detach] [--http ADDRESS] [FLAG...]",
		Short:   "HP's warm start: serve a system that is there already",
		Example: "  zmon queue --detach    replace a monitor that was killed",
		Args:    operands(0, 0),
	})
}

type startOptions struct {
	lifecycle.Config
	loopback bool
	keep     bool
	http     string
	restore  string
	detach   bool
	detached bool // This is the process that --detach started.
	log      string
	logs     logOptions
}

// serving completes a command that runs the monitor.
func (z *zmon) serving(warm bool, cmd *cobra.Command) *cobra.Command {
	opts := startOptions{Config: lifecycle.Config{Warm: warm}}
	flags := cmd.Flags()
	flags.BoolVar(&opts.detach, "detach", false, "serve in the background, and return once the system is ready")
	flags.StringVar(&opts.log, "log", "", "with --detach, append the monitor's later log to `FILE`")
	opts.logs.addFlags(cmd)
	flags.BoolVar(&opts.loopback, "loopback", false, "serve HP's cards with the loopback driver, for as long as this monitor runs")
	flags.Var(httpFlag(&opts.http), "http", "serve metrics, health and profiles at `ADDRESS`: a port on loopback, or HOST:PORT")
	flags.BoolVar(&opts.keep, "keep", false, "leave the system in place on Ctrl-C or SIGTERM, even if it is unused")
	if warm {
		flags.BoolVar(&opts.detached, "detached", false, "")
		flags.Lookup("detached").Hidden = true
	} else {
		flags.Var(poolFlag(&opts.Sizes.Pool), "pool", "with no file, or with a save: make a buffer pool of `SIZE`, such as 256M")
		flags.Var(queuesFlag(&opts.Sizes.Queues), "queues", "with no file, or with a save: make room for `N` queues and topics")
		flags.StringVar(&opts.Data, "data", "", "keep the tables, durable queues and archives in the folder `DIR`, and bring back what is there")
		flags.StringVar(&opts.Group, "group", "", "let the members of group `G`, a name or number, use the system too")
		flags.StringVar(&opts.restore, "restore", "",
			"for a service: resume the system, or else restore the save `FILE` once; load the other files only if there is neither, nor a durable queue in --data")
	}
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if flags.Changed("data") && (opts.Data == "" || strings.Contains(opts.Data, "://")) {
			return errors.New("--data needs the path of a folder")
		}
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
	var hups hangUps
	if !opts.detach {
		hups = catchHangUps() // Before loading, which can take a while.
	}
	if !opts.detached { // The parent has looked.
		if warning := diagnose.UnlinkedWarning(z.at); warning != "" {
			log.Warn(warning, logging.Event("earlier_system"), "path", z.at.Path)
		}
	}
	m, err := z.load(opts, log)
	if err != nil {
		return err
	}
	if opts.detach {
		err = z.detach(ctx, m, opts, log)
	} else {
		err = z.serve(ctx, m, opts, hups, log)
	}
	return errors.Join(err, m.Close())
}

func (z *zmon) load(opts startOptions, log *slog.Logger) (*lifecycle.Monitor, error) {
	if opts.restore != "" {
		return lifecycle.LoadOrRestore(z.at, opts.Config, opts.restore, log)
	}
	return lifecycle.Load(z.at, opts.Config, log)
}

func (z *zmon) serve(ctx context.Context, m *lifecycle.Monitor, opts startOptions, hups hangUps, log *slog.Logger) (err error) {
	extraGrace.Store(int64(lifecycle.ShutdownTimeout))
	if opts.keep {
		m.Keep()
	}
	if opts.detached && opts.log == "" || !log.Enabled(ctx, slog.LevelWarn) {
		m.KeepIfChanged()
	}
	if err = m.Claim(opts.loopback); err == nil && opts.http != "" {
		var server *telemetry.Server
		if server, err = telemetry.Start(z.at, opts.http, log); err == nil {
			defer func() { err = errors.Join(err, server.Close()) }()
		}
	}
	if err == nil {
		err = m.StartNodes(z.znode)
	}
	switch {
	case err != nil:
	case opts.detached:
		err = leaveParent(opts.log)
	default:
		err = announce(m, os.Getpid(), log)
	}
	if err != nil {
		return errors.Join(err, m.Abandon())
	}
	hups.handle(ctx, func() {
		if hups.daemon {
			reopenLog(opts.log, log)
			return
		}
		log.Info("ending on SIGHUP, which means that the terminal has gone; to outlast it, start with --detach", logging.Event("hangup"))
		m.KeepIfChanged()
		terminate()
	})
	return m.Serve(ctx, opts.detached)
}

// announce tells the user, and systemd if that started us, that pid serves the system.
func announce(m *lifecycle.Monitor, pid int, log *slog.Logger) error {
	if err := m.Announce(pid); err != nil {
		return err
	}
	if _, err := daemon.SdNotify(true, fmt.Sprintf("%s\nMAINPID=%d", daemon.SdNotifyReady, pid)); err != nil {
		log.Warn(fmt.Sprintf("could not tell systemd that the system is ready: %v; check $NOTIFY_SOCKET", err), logging.Event("notify_failed"))
	}
	return nil
}

func httpFlag(address *string) parsed {
	return func(text string) (err error) {
		*address, err = telemetry.Address(text)
		return err
	}
}

func leaveParent(logPath string) error {
	log, err := openLog(cmp.Or(logPath, os.DevNull))
	if err != nil {
		return fmt.Errorf("%w; give --log a file that you can write", err)
	}
	return errors.Join(lifecycle.Ready(log), log.Close())
}

// detach hands the loaded system to a warm start in the background. The files
// are thus read once, by the process that has the caller's standard input.
func (z *zmon) detach(ctx context.Context, m *lifecycle.Monitor, opts startOptions, log *slog.Logger) error {
	args := []string{"queue", "--detached", "--system=" + z.at.System, "--log-format=" + opts.logs.format, "--log-level=" + opts.logs.level}
	if opts.log != "" {
		args = append(args, "--log="+opts.log)
	}
	if opts.loopback {
		args = append(args, "--loopback")
	}
	if opts.keep {
		args = append(args, "--keep")
	}
	if opts.http != "" {
		args = append(args, "--http="+opts.http)
	}
	if z.profile != "" {
		args = append(args, "--profile="+z.profile)
	}
	if err := m.HandOver(); err != nil {
		return err
	}
	pid, err := lifecycle.Detach(ctx, args, os.Stderr)
	if err == nil {
		return announce(m, pid, log)
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
		err = reported(exit.ExitCode())
	}
	if undone := m.Abandon(); undone != nil {
		logFailure(log, undone)
	}
	return err
}
