package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
)

func (z *zmon) lookingCommands() []*cobra.Command {
	return []*cobra.Command{z.statusCommand(), z.topCommand(), z.showCommand(), z.checkCommand()}
}

func (z *zmon) statusCommand() *cobra.Command {
	var asJSON, all bool
	cmd := &cobra.Command{
		Use:   "status [--all] [--json]",
		Short: "Say whether a system is healthy and, if not, whose fault that is",
		Long: `Say whether a system is healthy and, if not, whose fault that is and what to do.
A summary follows: terminals, pool, backlog, and every repair and drop. It all
fits one screen, so a long list of problems is summed up, unless --all is given.

It changes nothing, and fails only if the system is not there or cannot be read.`,
		Example: `  zmon status
  zmon status --json | jq -e .healthy`,
		Args: operands(0, 0),
		RunE: z.observing(func(v *show.View) error {
			if warning := diagnose.UnlinkedWarning(z.at); warning != "" {
				remark("warning: " + warning)
			}
			report, err := diagnose.NewReport(v)
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(report)
			}
			_, err = os.Stdout.WriteString(statusScreen(&report, stdoutScreen(), all))
			return err
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "list every problem, however many screens that takes")
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

func size(bytes int) string { return monitor.Size(int64(bytes)) }

func (z *zmon) checkCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check [--json]",
		Short: "Recover dead processes, then audit the segment",
		Long: `Recover dead processes, then account for every message and buffer. Each fault is
printed after its kind, and any fault makes the exit status 1. The system may be
busy meanwhile.`,
		Example: `  zmon check
  zmon check --json | jq .faults`,
		Args: operands(0, 0),
		RunE: z.action(func(context.Context, []string) error {
			audit, err := diagnose.Check(z.at)
			if err != nil {
				return err
			}
			slices.SortStableFunc(audit.Faults, func(a, b queue.Fault) int { return strings.Compare(a.Kind, b.Kind) })
			if asJSON {
				err = printJSON(audit)
			} else {
				err = printColumns(findings(audit))
			}
			if err == nil && len(audit.Faults) > 0 {
				err = fmt.Errorf("system %q is damaged (%s); read what you can from it, then remove it with zmon stop --discard",
					z.at.System, monitor.Count(len(audit.Faults), "fault"))
			}
			return err
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

func findings(a queue.Audit) (rows [][]string) {
	verdict := "ok"
	for _, fault := range a.Faults {
		rows, verdict = append(rows, []string{fault.String()}), "failed"
	}
	return append(rows, []string{fmt.Sprintf("%s: %s; buffers: %d queued, %d held, %d leaked; %s recovered",
		verdict, monitor.Count(a.Messages, "message"), a.Queued, a.Held, a.Leaked, monitor.Count(a.Recovered, "dead process"))})
}
