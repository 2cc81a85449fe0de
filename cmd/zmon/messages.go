package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
)

func (z *zmon) messageCommands() []*cobra.Command {
	return []*cobra.Command{
		z.openCommand(), z.deleteCommand(), z.sendCommand(), z.readCommand(), z.peekCommand(), z.callCommand(), z.echoCommand(),
		z.unsubscribeCommand(), z.recordCommand(), z.replayCommand(), z.unsolicitedCommand(),
	}
}

const fromUsage = "first make the queue the primary receiver of `TERMINAL`, which may be a range, or a subscriber if that is a topic; this lasts until zmon unsubscribe, and may be repeated"

const sharedUsage = "compete for messages with other readers that are shared too"

func (z *zmon) openCommand() *cobra.Command {
	var (
		limit positive
		topic bool
	)
	cmd := &cobra.Command{
		Use:   "open NAME [--limit N | --topic]",
		Short: "Create a named queue or a topic",
		Long: `Create a named queue, which keeps what it is sent until somebody reads it.
A topic keeps nothing, and passes what it is sent to each of its subscribers.
It is no error if either is there already.

A name has up to 63 bytes, is not all digits and has no colon.`,
		Example: `  zmon open INBOX
  zmon open JOBS --limit 100    senders wait while it holds 100 messages
  zmon open PRICES --topic      zmon read MINE --from PRICES subscribes`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if topic {
				return control.OpenTopic(ctx, sys, args[0], remark)
			}
			return control.OpenQueue(ctx, sys, args[0], int(limit), remark)
		}),
	}
	cmd.Flags().Var(&limit, "limit", "hold at most `N` messages (default: the system's Queue-Limit)")
	cmd.Flags().BoolVar(&topic, "topic", false, "create a topic")
	cmd.MarkFlagsMutuallyExclusive("limit", "topic")
	return cmd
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
	reader, as := msgio.Reader{Remark: remark}, format.Line
	cmd := &cobra.Command{
		Use:   "read NAME [--format F] [--count N] [--timeout D] [--from TERMINAL]... [--shared]",
		Short: "Print a queue's messages as they come",
		Long: `Open the queue NAME, creating it if need be, and print each data message on a
line. Timer ticks, responses, terminals' statuses, logins and events are remarks.

A message is consumed only once all of it is written, so a kill, a closed pipe or a
full disk leaves it queued. On a terminal, unprintable bytes are escaped; elsewhere
they are exact.

` + formatHelp,
		Example: `  zmon read INBOX                         until Ctrl-C
  zmon read INBOX --count 3 --timeout 5s  exit 1 unless three come in time
  zmon read INBOX --timeout 1s            whatever comes within a second
  zmon read INBOX --format json           with each message's header
  zmon read DESK --from 1                 what terminal 1 says
  zmon read REPLIES --from BANK           what an LTERM or an access point gets`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			reader.Name = args[0]
			return reader.Read(ctx, sys, messagePrinter(as))
		}),
	}
	formatFlag(cmd, &as, "line")
	cmd.Flags().Var((*positive)(&reader.Count), "count", "end after `N` messages, and leave the rest queued")
	cmd.Flags().Var((*timeout)(&reader.Timeout), "timeout", "end after the time `D`, such as 500ms or 10s")
	cmd.Flags().BoolVar(&reader.Shared, "shared", false, sharedUsage)
	cmd.Flags().StringArrayVar(&reader.From, "from", nil, fromUsage)
	return cmd
}

func (z *zmon) echoCommand() *cobra.Command {
	reader := msgio.Reader{Remark: remark}
	cmd := &cobra.Command{
		Use:   "echo NAME [--from TERMINAL]... [--shared]",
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

func (z *zmon) unsubscribeCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "unsubscribe NAME (ADDR... | --all)",
		Short: "Stop a queue receiving from topics or terminals",
		Long: `End the subscriptions of the queue NAME to each ADDR: a topic, a terminal, or
terminals such as 1-20,25. The queue may be open, and keeps what it has. It is no
error if there was no such subscription.`,
		Example: `  zmon unsubscribe MINE PRICES    undo zmon read MINE --from PRICES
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
	cmd.Flags().BoolVar(&all, "all", false, "leave every topic and terminal of this node")
	return cmd
}
