package main

import (
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
)

const fromUsage = "first become the primary receiver of `TERMINAL`, or subscribe to a topic; may be repeated"

const sharedUsage = "compete for messages with other readers that are shared too"

func (z *zmon) openCommand() *cobra.Command {
	var limit positive
	cmd := &cobra.Command{
		Use:   "open NAME [--limit N]",
		Short: "Create a named queue",
		Long: `Create a named queue, which keeps what it is sent until somebody reads it.
It is no error if the queue is there already.

A name has up to 63 bytes, is not all digits and has no colon.`,
		Example: `  zmon open INBOX
  zmon open JOBS --limit 100    senders wait while it holds 100 messages`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return monitor.OpenQueue(ctx, sys, args[0], int(limit), remark)
		}),
	}
	cmd.Flags().Var(&limit, "limit", "hold at most `N` messages (default: the system's Queue-Limit)")
	return cmd
}

func (z *zmon) deleteCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a named queue and its backlog",
		Long:    "Delete a named queue and its backlog. It refuses while the queue has a reader.",
		Example: "  zmon delete INBOX",
		Args:    operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return monitor.DeleteQueue(ctx, sys, args[0], remark)
		}),
	}
}

func (z *zmon) sendCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "send ADDR [TEXT]",
		Short: "Send one message, or one for each line of standard input",
		Long: `Send TEXT as one message. Without TEXT, send each line of standard input as it
comes, less its LF or CRLF. It waits while the queue is full.

ADDR is a queue's name or a ZLU number, with or without a node: AUTH, 17, 1:AUTH.`,
		Example: `  zmon send INBOX "hello there"
  seq 1000 | zmon send INBOX
  zmon send INBOX -- -5         text that starts with a dash`,
		Args: operands(1, 2),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if len(args) == 2 {
				return monitor.Send(ctx, sys, args[0], []byte(args[1]))
			}
			return monitor.SendLines(ctx, sys, args[0], os.Stdin, remark)
		}),
	}
}

func (z *zmon) readCommand() *cobra.Command {
	listener := monitor.Listener{Remark: remark}
	cmd := &cobra.Command{
		Use:   "read NAME [--count N] [--timeout D] [--shared]",
		Short: "Print a queue's messages as they come",
		Long: `Open the queue NAME, creating it if need be, and print each data message on a
line. Timer ticks and responses are remarks.

A message is consumed only once its line is written, so killing the reader loses
nothing. On a terminal, unprintable bytes are escaped; elsewhere they are exact.`,
		Example: `  zmon read INBOX                         until Ctrl-C
  zmon read INBOX --count 3 --timeout 5s  exit 1 unless three come in time
  zmon read INBOX --timeout 1s            whatever comes within a second`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			listener.Name = args[0]
			return listener.Read(ctx, sys, payloadPrinter())
		}),
	}
	cmd.Flags().Var((*positive)(&listener.Count), "count", "end after `N` messages, and leave the rest queued")
	cmd.Flags().Var((*timeout)(&listener.Timeout), "timeout", "end after the time `D`, such as 500ms or 10s")
	cmd.Flags().BoolVar(&listener.Shared, "shared", false, sharedUsage)
	cmd.Flags().StringSliceVar(&listener.From, "from", nil, fromUsage)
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
	listener := monitor.Listener{Remark: remark}
	cmd := &cobra.Command{
		Use:   "echo NAME [--shared]",
		Short: "Answer every message with its own text",
		Long: `Open the queue NAME, creating it if need be, and answer every message with its
own text, until Ctrl-C. A message is consumed only once its answer is queued.`,
		Example: `  zmon open ECHO
  zmon echo ECHO &
  zmon call ECHO ping`,
		Args: operands(1, 1),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			listener.Name = args[0]
			return listener.Echo(ctx, sys)
		}),
	}
	cmd.Flags().BoolVar(&listener.Shared, "shared", false, sharedUsage)
	cmd.Flags().StringSliceVar(&listener.From, "from", nil, fromUsage)
	return cmd
}
