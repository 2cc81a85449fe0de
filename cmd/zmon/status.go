package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
)

func (z *zmon) lookingCommands() []*cobra.Command {
	return []*cobra.Command{z.statusCommand(), z.showCommand(), z.checkCommand()}
}

func (z *zmon) statusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [--json]",
		Short: "Summarise a system",
		Long: `Summarise a system, without changing it: its terminals, pool and backlog, and
every repair and drop. It names any port that is down, and any process that is
dead, is stopped, holds the table lock or hoards loans. It fails only if the system
is not there or cannot be read.`,
		Example: `  zmon status
  zmon status --json | jq .pool.free`,
		Args: operands(0, 0),
		RunE: z.observing(func(v *monitor.View) error {
			report, err := v.Report()
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(report)
			}
			return printColumns(summary(report))
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

func summary(r monitor.Report) [][]string {
	name, served, alive := r.System, "none; programs work without one", 0
	if r.Title != "" {
		name += fmt.Sprintf(" (%q)", r.Title)
	}
	for _, p := range r.Processes {
		if p.Alive {
			alive++
		}
		if p.Alive && p.Monitor {
			served = fmt.Sprintf("pid %d", p.PID)
		}
	}
	c, forPrograms := r.Counters, 0
	for _, p := range r.Programs {
		forPrograms += p.Queued
	}
	rows := [][]string{
		{"System", name},
		{"Segment", fmt.Sprintf("%s, %s, revision %s", r.Path, size(r.Size), r.Revision)},
		{"Monitor", served},
		{"Processes", fmt.Sprintf("%d attached", alive)},
		{"Programs", fmt.Sprintf("%d, with %s queued", len(r.Programs), monitor.Count(forPrograms, "message"))},
	}
	if r.Terminals+r.Ports > 0 {
		rows = append(rows, []string{"Terminals", fmt.Sprintf("%d, with %d up and %s queued or held",
			r.Terminals, r.TerminalsUp, monitor.Count(r.TerminalsQueued, "message"))},
			[]string{"Ports", fmt.Sprintf("%d, with %d up", r.Ports, r.PortsUp)})
	}
	if r.Associations > 0 {
		rows = append(rows, []string{"Associations", fmt.Sprintf("%d up, of at most %d", r.AssociationsUp, r.Associations)})
	}
	if r.Applications > 0 {
		rows = append(rows, []string{"Applications", fmt.Sprintf("%d, with %d started and %s",
			r.Applications, r.ApplicationsActive, monitor.Count(r.Logins, "login"))})
	}
	if r.Nodes > 0 {
		rows = append(rows, []string{"Nodes", fmt.Sprintf("%d remote, with %d up and %s queued", r.Nodes, r.NodesUp, monitor.Count(r.NodesQueued, "message"))})
	}
	rows = append(rows,
		[]string{"Delayed", monitor.Count(r.Delayed, "message") + " put off until later"},
		[]string{"Pool", fmt.Sprintf("%s free of %s; %s in use", size(r.Pool.Free), size(r.Pool.Size), monitor.Count(r.Pool.Buffers, "buffer"))},
		[]string{"Repairs", fmt.Sprintf("dead processes %d, reclaimed buffers %d, redelivered %d", c.Recoveries, c.Reclaimed, c.Redelivered)},
		[]string{"Drops", fmt.Sprintf("discarded %d, late replies %d, lost responses %d, skipped ticks %d",
			c.Discarded, c.LateReplies, c.LostResponses, c.SkippedTicks)},
		[]string{"", fmt.Sprintf("unheard input %d, missed %d, failed output %d, undeliverable %d",
			c.Unheard, c.Missed, c.FailedOutput, c.Undeliverable)},
	)
	for _, warning := range r.Warnings {
		rows = append(rows, []string{"Warning", warning})
	}
	return rows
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
			audit, err := monitor.Check(z.at)
			if err != nil {
				return err
			}
			slices.SortStableFunc(audit.Faults, func(a, b ldm.Fault) int { return strings.Compare(a.Kind, b.Kind) })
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

func findings(a ldm.Audit) (rows [][]string) {
	verdict := "ok"
	for _, fault := range a.Faults {
		rows, verdict = append(rows, []string{fault.String()}), "failed"
	}
	return append(rows, []string{fmt.Sprintf("%s: %s; buffers: %d queued, %d held, %d leaked; %s recovered",
		verdict, monitor.Count(a.Messages, "message"), a.Queued, a.Held, a.Leaked, monitor.Count(a.Recovered, "dead process"))})
}
