package main

import (
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
)

func (z *zmon) recordCommand() *cobra.Command {
	recorder := msgio.Recorder{Stdout: os.Stdout, Limit: 10000, Remark: remark}
	cmd := &cobra.Command{
		Use:   "record ADDR FILE [--count N] [--timeout D] [--limit N] [--lossy] [--force]",
		Short: "Record topics' messages, or terminals' input",
		Long: `Record to FILE, or with - to standard output, until Ctrl-C. ADDR is a topic, a
pattern such as 'md.>', a terminal, or terminals such as 1-20,25. Of a terminal it
records the input, and each coming up and going down, but not the output.

The other receivers get all that they would have. The recorder's subscription ends
with it, even if it is killed.`,
		Example: `  zmon record PRICES prices.zrec
  zmon record 'md.>' market.zrec
  zmon record 1-20 tills.zrec --timeout 1h --lossy`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 2 && args[1] == msgio.StandardStream && stdoutIsTerminal() {
				return errors.New("a recording is not text; give a file, or redirect standard output")
			}
			return operands(2, 2)(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			recorder.File = args[1]
			return recorder.Record(ctx, sys, args[0])
		}),
	}
	flags := cmd.Flags()
	flags.Var((*positive)(&recorder.Count), "count", "end after `N` data messages")
	flags.Var((*timeout)(&recorder.Timeout), "timeout", "end after the time `D`, such as 10s or 1h")
	flags.Var((*positive)(&recorder.Limit), "limit", "fall behind by at most `N` messages, and then hold the source back")
	flags.BoolVar(&recorder.Lossy, "lossy", false, "miss messages rather than hold the source back; the recording counts them")
	flags.BoolVar(&recorder.Overwrite, "force", false, "overwrite FILE if it is there")
	return cmd
}

func (z *zmon) replayCommand() *cobra.Command {
	var (
		as              format.Format
		untimed, topics bool
	)
	player := msgio.Player{Stdin: os.Stdin, Speed: 1, Remark: remark}
	toAddress := z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
		if topics {
			return player.Publish(ctx, sys)
		}
		return player.Send(ctx, sys, args[1])
	})
	toOutput := z.action(func(ctx context.Context, _ []string) error {
		return player.Print(ctx, messagePrinter(cmp.Or(as, format.Line)))
	})
	cmd := &cobra.Command{
		Use:   "replay FILE [ADDR] [--topics] [--speed X | --no-timing] [--partial] [--format F]",
		Short: "Play a recording to a queue, a topic, a terminal or standard output",
		Long: `Send the data messages of a recording to ADDR, in order, with their tags and
headers, and with the times between them that they had. A terminal gets them as
output. With --topics, each goes to the topic of this node that has the name of its
own. With neither it prints them, and needs no system. FILE may be - for standard
input.

A message that had a timestamp or a time to live gets them afresh when it is sent.

A file that is cut off or damaged is refused whole, unless --partial is given.

` + formatHelp,
		Example: `  zmon replay prices.zrec PRICES
  zmon replay prices.zrec INBOX --speed 10
  zmon replay market.zrec --topics
  zmon replay tills.zrec --no-timing --format json    see what it holds
  zmon replay till.zrec | nc 127.0.0.1 7001           be that terminal again`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 2 && as != "" {
				return errors.New("--format is for printing; leave out either it or ADDR")
			}
			if len(args) == 2 && topics {
				return errors.New("give either ADDR or --topics, not both")
			}
			return operands(1, 2)(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if player.File = args[0]; untimed {
				player.Speed = 0
			}
			if len(args) == 2 || topics {
				return toAddress(cmd, args)
			}
			return toOutput(cmd, args)
		},
	}
	cmd.Flags().Var(speedFlag(&player.Speed), "speed", "play it `X` times as fast, such as 10 or 0.5")
	cmd.Flags().BoolVar(&untimed, "no-timing", false, "play it as fast as it is taken")
	cmd.Flags().BoolVar(&player.Partial, "partial", false, "of a recording that is cut off or damaged, play what comes before that")
	formatFlag(cmd, &as, "line")
	cmd.Flags().BoolVar(&topics, "topics", false, "publish each message on the topic that it came by, which is created if need be")
	cmd.MarkFlagsMutuallyExclusive("topics", "format")
	cmd.MarkFlagsMutuallyExclusive("speed", "no-timing")
	return cmd
}

func speedFlag(speed *float64) parsed {
	return func(text string) (err error) {
		if *speed, err = strconv.ParseFloat(text, 64); err != nil || *speed <= 0 || math.IsNaN(*speed) {
			return errors.New("give a number above 0, such as 10 or 0.5, or use --no-timing")
		}
		return nil
	}
}
