package main

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

func (z *zmon) purgeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "purge NAME",
		Short: "Drop a queue's backlog, or what a topic retains",
		Long: `Drop what waits in a queue, or what a topic retains, and say how many messages that
was. The queue may have readers, and may be on another node. A message that a reader
has in hand stays, as do those that are put off until later. Callers get an error.`,
		Example: "  zmon purge JOBS\n  zmon purge 2:JOBS",
		Args:    operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return control.Purge(ctx, sys, args[0], remark)
		}),
	}
}

func (z *zmon) requeueCommand() *cobra.Command {
	requeuer := control.Requeuer{Timeout: 10 * time.Second, Remark: remark}
	cmd := &cobra.Command{
		Use:        "requeue NAME [--count N] [--timeout D]",
		SuggestFor: []string{"putback", "put-back", "redrive", "retry"},
		Short:      "Put dead letters back in the queues that they came from",
		Long: `Move the dead letters that the queue NAME holds now back to the queues that they
came from, with no failures, and say how many. Each is moved once, even if it fails
again meanwhile, and a kill loses none. NAME must have no reader.

A message stays if its queue has been deleted, or if it is no dead letter. The
others are put back all the same, and the exit status is then 1.`,
		Example: `  zmon peek FAILED                 why each one failed
  zmon requeue FAILED --count 1    try one
  zmon requeue FAILED`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return requeuer.Requeue(ctx, sys, args[0])
		}),
	}
	cmd.Flags().Var((*positive)(&requeuer.Count), "count", "put back at most `N` messages")
	cmd.Flags().Var((*timeout)(&requeuer.Timeout), "timeout", "give up once a queue has had no room for the time `D`; 0 waits for good")
	return cmd
}

func (z *zmon) watchCommand() *cobra.Command {
	var asJSON bool
	watcher := msgio.Watcher{Remark: remark}
	emit := func(p msgio.Presence) (err error) {
		line := []byte(p.Time.Format(moment) + " " + usertext.Escape(p.String()))
		if asJSON {
			if line, err = json.Marshal(p); err != nil {
				return err
			}
			line = usertext.AppendJSON(nil, line)
		}
		_, err = fmt.Printf("%s\n", line)
		return err
	}
	cmd := &cobra.Command{
		Use:   "watch NAME [--count N] [--timeout D] [--json]",
		Short: "Print when a queue gains its first reader or loses its last",
		Long: `Print whether the queue NAME has a reader, and then a line whenever that changes,
until Ctrl-C. It exits with 1 if the queue is deleted. Of a queue on another node
it prints only the changes.`,
		Example: `  zmon watch AUTH
  zmon watch AUTH --count 1 --timeout 1m    exit 1 unless it changes in time`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return watcher.Watch(ctx, sys, args[0], emit)
		}),
	}
	cmd.Flags().Var((*positive)(&watcher.Count), "count", "end after `N` changes")
	cmd.Flags().Var((*timeout)(&watcher.Timeout), "timeout", "end after the time `D`, such as 500ms or 10s")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a JSON object on each line")
	return cmd
}
