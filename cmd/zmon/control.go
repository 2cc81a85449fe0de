package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/terminal"
)

const rangeHelp = `TERMINAL is a ZLU, a name, or a range such as 1-20, or 1- for all; commas or blanks
join several. A name means every terminal that has it. If one is unknown,
nothing is done to any.`

// onTerminals completes a command whose operands choose terminals.
func (z *zmon) onTerminals(cmd *cobra.Command, work func(context.Context, *zcom.System, monitor.Choice) error) *cobra.Command {
	var choice monitor.Choice
	cmd.Long += "\n\n" + rangeHelp
	cmd.Args = func(cmd *cobra.Command, args []string) (err error) {
		if err = operands(1, len(args))(cmd, args); err == nil {
			choice, err = monitor.ParseChoice(args...)
		}
		return err
	}
	cmd.RunE = z.attached(func(ctx context.Context, sys *zcom.System, _ []string) error { return work(ctx, sys, choice) })
	return cmd
}

func (z *zmon) controlCommand(verb string, request zcom.Request, short string) *cobra.Command {
	patience := 10 * time.Second
	cmd := z.onTerminals(&cobra.Command{
		Use:     verb + " TERMINAL... [--timeout D]",
		Short:   short,
		Long:    short + ".\n\nIt returns once the monitor, or the terminal's multiplexer, has done so.",
		Example: "  zmon terminal " + verb + " 7\n  zmon terminal " + verb + " 1-20,25",
	}, func(ctx context.Context, sys *zcom.System, choice monitor.Choice) error {
		return control.Terminals(ctx, sys, choice, request, patience, remark)
	})
	cmd.Flags().Var((*timeout)(&patience), "timeout", "give up once a terminal has taken the time `D`; 0 waits for good")
	return cmd
}

func (z *zmon) resetCommand() *cobra.Command {
	return z.onTerminals(&cobra.Command{
		Use:   "reset TERMINAL...",
		Short: "Zero a terminal's counts of messages and errors",
		Long: `Zero the counts of messages received and sent, of control writes and of errors, in
a terminal's LTT and in its PTT, which is its whole group's. Traffic goes on.`,
		Example: "  zmon terminal reset 7\n  zmon terminal reset 1-",
	}, func(ctx context.Context, sys *zcom.System, choice monitor.Choice) error {
		return control.ResetCounters(ctx, sys, choice, remark)
	})
}

func (z *zmon) loopbackCommand() *cobra.Command {
	var asJSON bool
	test := diagnose.LoopTest{Count: 1, Size: 40, Timeout: 5 * time.Second}
	cmd := z.onTerminals(&cobra.Command{
		Use:   "loopback TERMINAL... [--count N] [--size N] [--timeout D] [--force] [--json]",
		Short: "Send test messages, and check that they come back",
		Long: `Send each terminal test messages, and check that they come back unchanged as its
input: from the loopback driver, or from a far end that echoes. It exits with 1
unless all pass. A terminal that is down, or has receivers, is sent nothing.`,
		Example: "  zmon terminal loopback 201\n  zmon terminal loopback 1-20 --count 100 --size 8000",
	}, func(ctx context.Context, sys *zcom.System, choice monitor.Choice) error {
		results, err := test.Run(ctx, sys, choice)
		if err == nil {
			err = printRows(results, asJSON, "ZLU NAME SENT RETURNED MEAN SLOWEST RESULT", loopCells)
		}
		failed := 0
		for _, r := range results {
			if r.Problem != "" {
				failed++
			}
		}
		if err == nil && failed > 0 {
			err = fmt.Errorf("%d of %s did not pass", failed, monitor.Count(len(results), "terminal"))
		}
		return err
	})
	flags := cmd.Flags()
	flags.Var((*positive)(&test.Count), "count", "send each terminal `N` messages, one after another")
	flags.Var(numberFlag(&test.Size, diagnose.MinProbe), "size",
		fmt.Sprintf("give each `N` bytes, from %d to %d (default %d)", diagnose.MinProbe, terminal.MaxTerminalMessage, test.Size))
	flags.Var((*timeout)(&test.Timeout), "timeout", "wait the time `D` for each; 0 waits for good")
	flags.BoolVar(&test.Force, "force", false, "also test terminals that have receivers, which get the messages too")
	flags.BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

func loopCells(r diagnose.LoopResult) []string {
	took := func(d time.Duration) string { return when(r.Returned > 0, d.Round(time.Microsecond).String()) }
	return []string{number(r.ZLU), r.Name, number(r.Sent), number(r.Returned), took(r.Mean), took(r.Slowest), cmp.Or(r.Problem, "ok")}
}
