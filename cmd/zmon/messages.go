package main

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/queue"
)

func (z *zmon) messageCommands() []*cobra.Command {
	return []*cobra.Command{
		z.openCommand(), z.deleteCommand(), z.sendCommand(), z.readCommand(), z.peekCommand(), z.callCommand(), z.echoCommand(),
		z.subscribeCommand(), z.unsubscribeCommand(), z.withdrawCommand(), z.purgeCommand(), z.requeueCommand(), z.watchCommand(),
		z.recordCommand(), z.replayCommand(), z.archiveCommand(), z.unsolicitedCommand(),
	}
}

const latestUsage = "get only the newest `N` messages of each topic, however far behind the reader falls"

const patternHelp = `A pattern stands for every topic whose name matches, now or later. Names are words
between dots; * is any one word, and > at the end is one or more: 'md.*.bid',
'md.>', '2:md.>'. If something has that very name, it is meant instead.`

const fromUsage = "first subscribe the queue to `SOURCE`, a topic or a pattern, or make it the primary receiver if that is a terminal or a range; this lasts until zmon unsubscribe, and may be repeated"

const sharedUsage = "compete for messages with other readers that are shared too"

func (z *zmon) openCommand() *cobra.Command {
	var (
		limit   positive
		topic   bool
		retain  int
		rule    queue.DeadLetter
		durable bool
		within  timeout
		given   func(flag string) bool
	)
	cmd := &cobra.Command{
		Use:   "open NAME [--limit N] [--durable | --durable-within D] [--dead-letter QUEUE --failures N] [--topic] [--retain N]",
		Short: "Create a named queue or a topic",
		Long: `Create a named queue, which keeps what it is sent until somebody reads it.
A topic passes what it is sent to each of its subscribers, and keeps only what it is
told to retain. It is no error if either is there already: the flags then change
it, even while it has a reader.

A message fails when its reader dies holding it, or asks for it to be retried.
With --dead-letter it is then set aside in QUEUE, which is created if need be, and
zmon requeue puts it back. --dead-letter "" removes that rule.

A durable queue outlasts a power cut, and needs a system that was started with --data.
It stays durable until it is deleted.

A name has up to 63 bytes, is not all digits and has no colon.`,
		Example: `  zmon open INBOX
  zmon open JOBS --limit 100    senders wait while it holds 100 messages
  zmon open ORDERS --durable    a send returns once it is on disk
  zmon open CLICKS --durable-within 10ms
  zmon open PRICES --topic      zmon read MINE --from PRICES subscribes
  zmon open PRICES --topic --retain 1
  zmon open JOBS --dead-letter FAILED --failures 3`,
		Args: func(cmd *cobra.Command, args []string) error {
			switch {
			case given("retain") && !topic:
				return errors.New("only a topic retains messages; give --topic too, or leave out --retain")
			case (rule.Queue == "") != (rule.Failures == 0):
				return errors.New(`give both --dead-letter QUEUE and --failures N, or --dead-letter "" alone to remove the rule`)
			}
			return operands(1, 1)(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if topic {
				return control.OpenTopic(ctx, sys, args[0], optional(given("retain"), retain), remark)
			}
			settings := control.QueueSettings{Limit: int(limit), DeadLetter: optional(given("dead-letter"), rule)}
			if durable {
				settings.Durability = queue.Synced
			} else if given("durable-within") {
				settings.Durability = queue.Within(time.Duration(within))
			}
			return control.OpenQueue(ctx, sys, args[0], settings, remark)
		}),
	}
	given = cmd.Flags().Changed
	cmd.Flags().Var(&limit, "limit", "hold at most `N` messages (default: the system's Queue-Limit)")
	cmd.Flags().BoolVar(&topic, "topic", false, "create a topic")
	cmd.Flags().Var(historyFlag(&retain, 0), "retain", "with --topic: keep the last `N` messages for new subscribers; 0 keeps none")
	cmd.Flags().StringVar(&rule.Queue, "dead-letter", "", "move a message that keeps failing to `QUEUE`")
	cmd.Flags().Var(numberFlag(&rule.Failures, 1), "failures", "with --dead-letter: move it after `N` failures")
	cmd.Flags().BoolVar(&durable, "durable", false, "keep the queue in the data folder, and accept a message only once it is on disk")
	cmd.Flags().Var(&within, "durable-within", "the same, but accept a message at once, and have it on disk within the time `D`")
	cmd.MarkFlagsMutuallyExclusive("durable", "durable-within", "topic")
	cmd.MarkFlagsMutuallyExclusive("limit", "topic")
	cmd.MarkFlagsMutuallyExclusive("dead-letter", "topic")
	return cmd
}

// optional returns nil for a flag that was not given.
func optional[T any](given bool, value T) *T {
	if !given {
		return nil
	}
	return &value
}

func (z *zmon) deleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a named queue and its backlog, or a topic",
		Long:    "Delete a named queue and its backlog, or a topic. A queue must have no reader.",
		Example: "  zmon delete INBOX",
		Args:    operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return control.Delete(ctx, sys, args[0], remark)
		}),
	}
}

func (z *zmon) readCommand() *cobra.Command {
	reader, as := msgio.Reader{Remark: remark}, format.Format("")
	cmd := &cobra.Command{
		Use:   "read NAME [--format F] [--count N] [--timeout D] [--from SOURCE]... [--keep-latest N] [--shared]",
		Short: "Print a queue's messages as they come",
		Long: `Open the queue NAME, creating it if need be, and print each data message on a
line. Timer ticks, responses, terminals' statuses, logins and events are remarks.

A message is consumed only once all of it is written, so a kill, a closed pipe or a
full disk leaves it queued. On a terminal, unprintable bytes are escaped; elsewhere
they are exact.

` + patternHelp + `
With a pattern and no --format, each line starts with the topic's name and a tab.

` + formatHelp,
		Example: `  zmon read INBOX                         until Ctrl-C
  zmon read INBOX --count 3 --timeout 5s  exit 1 unless three come in time
  zmon read INBOX --timeout 1s            whatever comes within a second
  zmon read INBOX --format json           with each message's header
  zmon read DESK --from 1                 what terminal 1 says
  zmon read REPLIES --from BANK           what an LTERM or an access point gets
  zmon read DASH --from 'md.>' --keep-latest 1`,
		Args: func(cmd *cobra.Command, args []string) error {
			if reader.Latest != 0 && len(reader.From) == 0 {
				return errors.New("--keep-latest is part of a subscription; give --from too, with a topic or a pattern")
			}
			return operands(1, 1)(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			reader.Name, reader.Topics = args[0], as == format.JSON
			if as == "" {
				reader.PatternEmit = newPrinter(format.Line, true)
			}
			return reader.Read(ctx, sys, messagePrinter(cmp.Or(as, format.Line)))
		}),
	}
	formatFlag(cmd, &as, "line")
	cmd.Flags().Var((*positive)(&reader.Count), "count", "end after `N` messages, and leave the rest queued")
	cmd.Flags().Var((*timeout)(&reader.Timeout), "timeout", "end after the time `D`, such as 500ms or 10s")
	cmd.Flags().BoolVar(&reader.Shared, "shared", false, sharedUsage)
	cmd.Flags().StringArrayVar(&reader.From, "from", nil, fromUsage)
	cmd.Flags().Var(historyFlag(&reader.Latest, 1), "keep-latest", "with --from: "+latestUsage)
	return cmd
}

func (z *zmon) echoCommand() *cobra.Command {
	reader := msgio.Reader{Remark: remark}
	cmd := &cobra.Command{
		Use:   "echo NAME [--from SOURCE]... [--shared]",
		Short: "Answer every message with its own text",
		Long: `Open the queue NAME, creating it if need be, and answer every message with its
own text, until Ctrl-C. A message is consumed only once its answer is queued.
A sender that cannot be answered is remarked on and passed over. An AM0SG
application's input is answered with a block, so the terminal gets its text back.`,
		Example: `  zmon open ECHO
  zmon echo ECHO &
  zmon call ECHO ping
  zmon echo DESK --from 1    answer whoever is at terminal 1`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			reader.Name = args[0]
			return reader.Echo(ctx, sys)
		}),
	}
	cmd.Flags().BoolVar(&reader.Shared, "shared", false, sharedUsage)
	cmd.Flags().StringArrayVar(&reader.From, "from", nil, fromUsage)
	return cmd
}

func (z *zmon) subscribeCommand() *cobra.Command {
	var how queue.Subscriber
	cmd := &cobra.Command{
		Use:   "subscribe NAME SOURCE... [--lossy | --keep-latest N]",
		Short: "Have a queue receive from topics, patterns or terminals",
		Long: `Subscribe the queue NAME, creating it if need be, to each SOURCE: a topic, a pattern,
a terminal, or terminals such as 1-20,25. Of a terminal it becomes a shared receiver.
The queue may be open. This lasts until zmon unsubscribe, and doing it again changes
only --lossy and --keep-latest. With neither, the source waits while NAME is full.

` + patternHelp,
		Example: `  zmon subscribe MINE PRICES
  zmon subscribe DASH 'md.fx.*' --keep-latest 1
  zmon show subscriptions DASH`,
		Args: operands(2, math.MaxInt),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return control.Subscribe(ctx, sys, args[0], args[1:], how, remark)
		}),
	}
	cmd.Flags().BoolVar(&how.Lossy, "lossy", false, "miss messages while the queue is full, rather than hold the source back")
	cmd.Flags().Var(historyFlag(&how.Latest, 1), "keep-latest", latestUsage)
	cmd.MarkFlagsMutuallyExclusive("lossy", "keep-latest")
	return cmd
}

func (z *zmon) unsubscribeCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "unsubscribe NAME (ADDR... | --all)",
		Short: "Stop a queue receiving from topics, patterns or terminals",
		Long: `End the subscriptions of the queue NAME to each ADDR: a topic, a pattern as it was
given, a terminal, terminals such as 1-20,25, or a queue that it watches. The queue
may be open, and keeps what it has. It is no error if there was no such subscription.`,
		Example: `  zmon unsubscribe MINE PRICES    undo zmon read MINE --from PRICES
  zmon unsubscribe DASH 'md.>'
  zmon unsubscribe DESK 1-20
  zmon unsubscribe MINE --all`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && all == (len(args) > 1) {
				return errors.New("after the queue, give either what it is to leave, or --all")
			}
			return operands(1, len(args))(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return control.Unsubscribe(ctx, sys, args[0], args[1:], remark)
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "leave every topic, pattern, terminal and watch of this node")
	return cmd
}
