package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
)

// A content is what send or call is to send: TEXT, or else files or standard input.
type content struct {
	msgio.Input
	text *format.Message
}

// operands takes ADDR and any TEXT, and settles the format.
func (c *content) operands(cmd *cobra.Command, args []string) error {
	if err := operands(1, 2)(cmd, args); err != nil {
		return err
	}
	if len(c.Files) > 0 {
		c.Format = cmp.Or(c.Format, format.Raw)
	}
	c.Stdin, c.Remark = os.Stdin, remark
	if c.Format = cmp.Or(c.Format, format.Line); len(args) == 1 {
		return nil
	} else if len(c.Files) > 0 {
		return errors.New("give either TEXT or --file, not both")
	}
	m, err := c.Format.Spelled(args[1])
	if err != nil {
		return fmt.Errorf("TEXT: %w", err)
	}
	c.text = &m
	return nil
}

func (z *zmon) sendCommand() *cobra.Command {
	var (
		express, low bool
		what         content
	)
	sending := msgio.Sender{Remark: remark}
	cmd := &cobra.Command{
		Use:   "send ADDR [TEXT] [--file FILE]... [--format F] [--header K=V]... [--ttl D] [--timestamp] [--after D | --at TIME] [--key KEY] [--atomic] [--express | --low-priority]",
		Short: "Send one message, or those of files or standard input",
		Long: `Send TEXT as one message, or each --file as one. With neither, send each line of
standard input as it comes, less its line end. With --format, all three are read
in that format. It waits while the queue is full. With a durable queue it exits
with 0 only once all is on disk, and says why if it has to wait for that.

The formats line, hex and json are read as text: a byte-order mark is dropped,
UTF-16 and UTF-32 become UTF-8, and CR ends the lines of an input that has no LF.
The other formats are read byte for byte.

ADDR is the name of a queue, topic, LTERM or access point, a ZLU number, or a
terminal's description, with or without a node: AUTH, 17, "Till 7", 1:AUTH.

With --after or --at it returns at once, and the message is sent when it is due,
never earlier, by the monitor or else by any process that is attached. Until then,
zmon withdraw can take back one that has a --key.

` + formatHelp,
		Example: `  zmon send INBOX "hello there"
  seq 1000 | zmon send INBOX
  zmon send INBOX --file photo.jpg
  zmon send INBOX "00 ff 0a" --format hex
  zmon peek OLD --format len4 | zmon send NEW --format len4
  zmon send 1 closing --express    ahead of terminal 1's other output
  zmon send INBOX tea --after 4m
  zmon send PRICES 1.08 --header venue=X --ttl 2s --timestamp
  zmon send BANK --atomic < batch  all the lines or none, by one connection
  zmon send INBOX -- -5            text that starts with a dash`,
		Args: func(cmd *cobra.Command, args []string) error {
			if sending.Key != "" && sending.After == 0 && sending.At == nil {
				return errors.New("only a message for later has a key; give --at, or --after with a time above 0")
			}
			return what.operands(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if express {
				sending.Priority = format.Express
			} else if low {
				sending.Priority = format.Low
			}
			if what.text != nil {
				return sending.Send(ctx, sys, args[0], *what.text)
			}
			return sending.SendInput(ctx, sys, args[0], what.Input)
		}),
	}
	cmd.Flags().StringArrayVar(&what.Files, "file", nil, "send what `FILE` holds, or with - standard input; this may be repeated")
	formatFlag(cmd, &what.Format, "raw with --file, and otherwise line")
	cmd.Flags().BoolVar(&express, "express", false, "to a terminal: go ahead of its other output")
	cmd.Flags().BoolVar(&low, "low-priority", false, "to a terminal: go only when it has no other output")
	cmd.Flags().Var(delayFlag(&sending.After), "after", "put it off by the time `D`, such as 90s or 24h")
	cmd.Flags().Var(timeFlag(&sending.At), "at", "put it off until `TIME`, such as 2030-01-31T09:00:00+01:00")
	cmd.Flags().Var(parsed(func(text string) error {
		sending.Key = text
		return checkKey(text)
	}), "key", "with --after or --at: let zmon withdraw find it by `KEY`")
	extrasFlags(cmd, &sending.Extras)
	cmd.Flags().BoolVar(&sending.Atomic, "atomic", false, "send all the messages in one transaction, at the end of the input")
	cmd.MarkFlagsMutuallyExclusive("express", "low-priority")
	cmd.MarkFlagsMutuallyExclusive("after", "at")
	return cmd
}

func (z *zmon) callCommand() *cobra.Command {
	var (
		what   content
		extras msgio.Extras
	)
	patience := 30 * time.Second
	cmd := &cobra.Command{
		Use:   "call ADDR (TEXT | --file FILE) [--format F] [--header K=V]... [--ttl D] [--timestamp] [--timeout D]",
		Short: "Send a request and print the reply",
		Long: `Send TEXT, or the one message of FILE, to ADDR and print the reply in the same
format. If the server dies first, the call waits for its successor. A request that
times out stays queued, unless its --ttl runs out.

` + formatHelp,
		Example: `  zmon call ECHO ping
  zmon call AUTH "card 4000" --timeout 2s
  zmon call ECHO 00ff --format hex
  zmon call ECHO --file request > reply`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(what.Files) == 0 {
				if err := operands(2, 2)(cmd, args); err != nil {
					return err
				}
			}
			return what.operands(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if what.text == nil {
				request, err := what.One(ctx, sys)
				if err != nil {
					return err
				}
				what.text = &request
			}
			reply, err := msgio.Call(ctx, sys, args[0], *what.text, extras, patience, remark)
			if err != nil {
				return err
			}
			return messagePrinter(what.Format)(reply)
		}),
	}
	cmd.Flags().StringArrayVar(&what.Files, "file", nil, "send what `FILE` holds, or with - standard input")
	formatFlag(cmd, &what.Format, "raw with --file, and otherwise line")
	extrasFlags(cmd, &extras)
	cmd.Flags().Var((*timeout)(&patience), "timeout", "give up after the time `D`; 0 waits for good")
	return cmd
}

func (z *zmon) withdrawCommand() *cobra.Command {
	as := format.Line
	cmd := &cobra.Command{
		Use:   "withdraw ADDR KEY [--format F]",
		Short: "Take back a message for later, and print it",
		Long: `Take back the message that waits to be sent to ADDR with that KEY, and print its
data. Of several it takes the oldest. It exits with 1 if there is none, as when the
message has fallen due; so a message is either sent or withdrawn, never both.

The message is withdrawn only once all of it is written, so a kill, a closed pipe
or a full disk leaves it waiting.

` + formatHelp,
		Example: `  zmon send BANK "reverse 17" --after 30s --key payment-17
  zmon withdraw BANK payment-17`,
		Args: func(cmd *cobra.Command, args []string) error {
			if err := operands(2, 2)(cmd, args); err != nil {
				return err
			}
			return checkKey(args[1])
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			return msgio.Withdraw(ctx, sys, args[0], args[1], messagePrinter(as), remark)
		}),
	}
	formatFlag(cmd, &as, "line")
	return cmd
}
