// Command zmon starts, stops, inspects and reconfigures a zcom system, and sends
// and reads its messages from a shell.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/cmd/internal/profiling"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// A failure is an error that is not the command line's fault.
type failure struct{ error }

// A reported is the exit status of a failure that has been explained already.
type reported int

func (r reported) Error() string { return fmt.Sprintf("exit status %d", int(r)) }

// zmon holds what every command has.
type zmon struct {
	system  string
	profile string
	at      queue.Location
}

func main() { os.Exit(run()) }

func run() int {
	abortOnCrash()
	cmd, err := newRoot().ExecuteContextC(untilSignalled())
	if err == nil {
		return 0
	}
	failed, ok := errors.AsType[failure](err)
	if !ok {
		remark(err.Error())
		fmt.Fprintf(os.Stderr, "Run \"%s --help\" for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	if status, ok := errors.AsType[reported](failed.error); ok {
		return int(status)
	}
	if !errors.Is(failed.error, syscall.EPIPE) { // As after "| head", which needs no remark.
		for line := range strings.SplitSeq(failed.Error(), "\n") {
			remark(line)
		}
	}
	return exitFailure
}

func newRoot() *cobra.Command {
	z := new(zmon)
	root := &cobra.Command{
		Use:   "zmon",
		Short: "Run and inspect a zcom system",
		Long: `Run and inspect a zcom system: a message switch in shared memory.

A system is the file zcom.NAME in $ZCOM_DIR, or else in /dev/shm. Data goes to
standard output and remarks to standard error. The exit status is 0 for success,
1 for failure and 2 for wrong usage.`,
		Example: `  zmon demo                    see it work, in a private system
  zmon start --detach          start the default system
  zmon open INBOX              make a queue
  zmon send INBOX hello        queue a message
  zmon read INBOX --count 1    print it
  zmon stop                    remove the system`,
		SilenceErrors:              true,
		SilenceUsage:               true,
		SuggestionsMinimumDistance: 2,
		Args:                       needCommand,
		Run:                        func(*cobra.Command, []string) {}, // Cobra checks Args only if there is one.
	}
	root.PersistentFlags().StringVar(&z.system, "system", "", "use the system `NAME` (default: $ZCOM_SYSTEM, or else \"default\")")
	root.PersistentFlags().StringVar(&z.profile, "profile", "", "write cpu.pprof and mem.pprof to the folder `DIR` on exit")
	root.SetHelpCommand(helpCommand())
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID, cmd.DisableFlagsInUseLine = title, true
			root.AddCommand(cmd)
		}
	}
	cobra.EnableCommandSorting = false
	group("Running a system:", z.demoCommand(), z.startCommand(), z.stopCommand(), z.salvageCommand(), z.coldCommand(), z.queueCommand())
	group("Looking at it:", z.lookingCommands()...)
	group("Queues and messages:", z.messageCommands()...)
	group("Changing it while it runs:", z.terminalCommand(), z.portCommand(), z.applicationCommand(),
		z.listenerCommand(), z.bundleCommand(), z.aliasCommand(), z.limitsCommand(), z.dscCommand())
	root.AddCommand(versionCommand(), z.znodeCommand())
	z.addCompletion(root)
	return root
}

// family completes a command that only holds others.
func family(parent *cobra.Command, members ...*cobra.Command) *cobra.Command {
	parent.Args, parent.Run, parent.SuggestionsMinimumDistance = needCommand, func(*cobra.Command, []string) {}, 2
	for _, cmd := range members {
		cmd.DisableFlagsInUseLine = true
		parent.AddCommand(cmd)
	}
	return parent
}

// helpCommand differs from cobra's own in failing on an unknown command.
func helpCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "help [COMMAND]",
		Short:             "Describe a command",
		ValidArgsFunction: completeCommand,
		RunE: func(cmd *cobra.Command, args []string) error {
			topic, rest, err := cmd.Root().Find(args)
			if err != nil {
				return needCommand(cmd.Root(), args)
			} else if topic.HasSubCommands() && len(rest) > 0 {
				return needCommand(topic, rest)
			}
			topic.InitDefaultHelpFlag()
			return topic.Help()
		},
	}
}

func needCommand(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		fmt.Fprintln(os.Stderr, root.UsageString())
		return errors.New("name a command")
	}
	if near := root.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("unknown command %q", args[0])
}

// operands accepts from least to most arguments, of which the first is not empty.
func operands(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("too few arguments; the form is: %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q; the form is: %s", args[most], cmd.UseLine())
		case len(args) > 0 && args[0] == "":
			return fmt.Errorf("the first argument is empty; the form is: %s", cmd.UseLine())
		}
		return nil
	}
}

// action makes a command's body of work, whose errors are failures, not misuse.
func (z *zmon) action(work func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) (err error) {
		if z.at, err = queue.Locate(z.system); err != nil {
			return err
		}
		// A detached monitor is profiled, and not the command that starts it.
		if detach, _ := cmd.Flags().GetBool("detach"); z.profile != "" && !detach {
			stop, err := profiling.Start(z.profile)
			if err != nil {
				return failure{err}
			}
			defer stop()
		}
		if err := work(cmd.Context(), args); err != nil {
			return failure{diagnose.WithUnlinkedWarning(z.at, err)}
		}
		return nil
	}
}

// attached is action for work that needs to join the system.
func (z *zmon) attached(work func(ctx context.Context, sys *zcom.System, args []string) error) func(*cobra.Command, []string) error {
	return z.action(func(ctx context.Context, args []string) error {
		sys, err := zcom.Attach(z.at.System)
		if err != nil {
			return err
		}
		return errors.Join(work(ctx, sys, args), sys.Close())
	})
}

// observing is action for work that only looks at the system.
func (z *zmon) observing(work func(*show.View) error) func(*cobra.Command, []string) error {
	return z.action(func(context.Context, []string) error {
		core, err := ldm.Observe(z.at)
		if err != nil {
			return err
		}
		view, err := show.Look(core)
		if err == nil {
			err = work(view)
		}
		return errors.Join(err, core.Close())
	})
}

func remark(text string) { fmt.Fprintln(os.Stderr, "zmon:", usertext.Escape(text)) }
