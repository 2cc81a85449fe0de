package main

import (
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
)

func (z *zmon) messageCommands() []*cobra.Command {
	return []*cobra.Command{z.openCommand(), z.deleteCommand(), z.sendCommand(), z.readCommand(), z.callCommand(), z.echoCommand(), z.unsolicitedCommand()}
}

const fromUsage = "first make the queue the primary receiver of `TERMINAL`, or a subscriber if that is a topic; this lasts, and may be repeated"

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
				return monitor.OpenTopic(sys, args[0], remark)
			}
			return monitor.OpenQueue(ctx, sys, args[0], int(limit), remark)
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
			return monitor.Delete(ctx, sys, args[0], remark)
		}),
	}
}

func (z *zmon) sendCommand() *cobra.Command {
	var express, low bool
	sending := monitor.Sending{Remark: remark}
	cmd := &cobra.Command{
		Use:   "send ADDR [TEXT] [--after D | --at TIME] [--atomic] [--express | --low-priority]",
		Short: "Send one message, or one for each line of standard input",
		Long: `Send TEXT as one message. Without TEXT, send each line of standard input as it
comes, less its LF or CRLF. It waits while the queue is full.

ADDR is the name of a queue, topic, LTERM or access point, or a ZLU number such as
a terminal's, with or without a node: AUTH, 17, 1:AUTH.

With --after or --at it returns at once, and the monitor sends the message when it
is due, never earlier.`,
		Example: `  zmon send INBOX "hello there"
  seq 1000 | zmon send INBOX
  zmon send 1 closing --express    ahead of terminal 1's other output
  zmon send INBOX tea --after 4m
  zmon send BANK --atomic < batch  all the lines or none, by one connection
  zmon send INBOX -- -5            text that starts with a dash`,
		Args: operands(1, 2),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if express {
				sending.Priority = zcom.Express()
			} else if low {
				sending.Priority = zcom.LowPriority()
			}
			if len(args) == 2 {
				return sending.Send(ctx, sys, args[0], []byte(args[1]))
			}
			return sending.SendLines(ctx, sys, args[0], os.Stdin)
		}),
	}
	cmd.Flags().BoolVar(&express, "express", false, "to a terminal: go ahead of its other output")
	cmd.Flags().BoolVar(&low, "low-priority", false, "to a terminal: go only when it has no other output")
	cmd.Flags().Var(delayFlag(&sending.After), "after", "put it off by the time `D`, such as 90s or 24h")
	cmd.Flags().Var(timeFlag(&sending.At), "at", "put it off until `TIME`, such as 2030-01-31T09:00:00+01:00")
	cmd.Flags().BoolVar(&sending.Atomic, "atomic", false, "send all the lines in one transaction, at the end of the input")
	cmd.MarkFlagsMutuallyExclusive("express", "low-priority")
	cmd.MarkFlagsMutuallyExclusive("after", "at")
	return cmd
}

func (z *zmon) readCommand() *cobra.Command {
	reader := monitor.Reader{Remark: remark}
	cmd := &cobra.Command{
		Use:   "read NAME [--count N] [--timeout D] [--from TERMINAL]... [--shared]",
		Short: "Print a queue's messages as they come",
		Long: `Open the queue NAME, creating it if need be, and print each data message on a
line. Timer ticks, responses, terminals' statuses, logins and events are remarks.

A message is consumed only once its line is written, so killing the reader loses
nothing. On a terminal, unprintable bytes are escaped; elsewhere they are exact.`,
		Example: `  zmon read INBOX                         until Ctrl-C
  zmon read INBOX --count 3 --timeout 5s  exit 1 unless three come in time
  zmon read INBOX --timeout 1s            whatever comes within a second
  zmon read DESK --from 1                 what terminal 1 says
  zmon read REPLIES --from BANK           what an LTERM or an access point gets`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			reader.Name = args[0]
			return reader.Read(ctx, sys, payloadPrinter())
		}),
	}
	cmd.Flags().Var((*positive)(&reader.Count), "count", "end after `N` messages, and leave the rest queued")
	cmd.Flags().Var((*timeout)(&reader.Timeout), "timeout", "end after the time `D`, such as 500ms or 10s")
	cmd.Flags().BoolVar(&reader.Shared, "shared", false, sharedUsage)
	cmd.Flags().StringArrayVar(&reader.From, "from", nil, fromUsage)
	return cmd
}

func (z *zmon) callCommand() *cobra.Command {
	patience := 30 * time.Second
	cmd := &cobra.Command{
		Use:   "call ADDR TEXT [--timeout D]",
		Short: "Send a request and print the reply",
		Long: `Send TEXT to ADDR and print the reply on a line. If the server dies first, the
call waits for its successor. A request that times out stays queued.`,
		Example: `  zmon call ECHO ping
  zmon call AUTH "card 4000" --timeout 2s`,
		Args: operands(2, 2),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			reply, err := monitor.Call(ctx, sys, args[0], []byte(args[1]), patience)
			if err != nil {
				return err
			}
			return payloadPrinter()(reply)
		}),
	}
	cmd.Flags().Var((*timeout)(&patience), "timeout", "give up after the time `D`; 0 waits for good")
	return cmd
}

func (z *zmon) echoCommand() *cobra.Command {
	reader := monitor.Reader{Remark: remark}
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
