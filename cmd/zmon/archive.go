package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/archive/store"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/monitor/show"
)

func (z *zmon) archiveCommand() *cobra.Command {
	return family(&cobra.Command{
		Use:   "archive",
		Short: "Keep topics' messages on disk, and read them back",
		Long: `An archive keeps the messages of the topics that match a pattern, numbered and timed,
in the data folder of zmon start --data. Reading it consumes nothing.`,
		Example: `  zmon archive add TICKS 'md.>' --max-age 24h --max-size 100G
  zmon archive read TICKS --from 10m --follow`,
	}, z.archiveAddCommand(), z.archiveReadCommand(), z.archiveListCommand(), z.archiveRemoveCommand())
}

// withArchives is action for work that needs to join the system below package zcom.
func (z *zmon) withArchives(work func(ctx context.Context, core *ldm.Attachment, args []string) error) func(*cobra.Command, []string) error {
	return z.action(func(ctx context.Context, args []string) error {
		core, err := ldm.Attach(z.at)
		if err != nil {
			return err
		}
		return errors.Join(work(ctx, core, args), core.Close())
	})
}

func (z *zmon) archiveAddCommand() *cobra.Command {
	var config archive.Config
	cmd := &cobra.Command{
		Use:   "add ARCHIVE PATTERN [--max-age D] [--max-size SIZE] [--lossy]",
		Short: "Start keeping the topics that match a pattern",
		Long: `Keep on disk, from now on, the messages of every topic whose name matches PATTERN.
Names are words between dots; * is any one word, and > at the end is one or more.
The oldest messages are dropped, a file at a time, to stay within the limits.

If the disk is slow or full, or the monitor is away, messages wait in the pool. Once
they have a whole Pool-Share, publishers wait too, unless the archive is --lossy.

Adding an archive again replaces all three choices. A name has up to 48 ASCII
letters, digits, "_", "." and "-", and a system can have 64 archives.`,
		Example: `  zmon archive add ORDERS 'orders.>'
  zmon archive add TICKS 'md.*.bid' --max-age 24h --max-size 100G --lossy`,
		Args: operands(2, 2),
		RunE: z.withArchives(func(ctx context.Context, core *ldm.Attachment, args []string) error {
			config.Name, config.Pattern = args[0], args[1]
			return control.AddArchive(ctx, core, config, remark)
		}),
	}
	cmd.Flags().Var(parsed(func(text string) (err error) {
		if config.MaxAge, err = time.ParseDuration(text); err != nil || config.MaxAge < archive.MinAge {
			return errors.New("give a time of at least 1s, with s, m or h for its unit, such as 90m or 168h")
		}
		return nil
	}), "max-age", "drop messages that are older than `D`, such as 24h (default: no limit)")
	cmd.Flags().Var(archiveSizeFlag(&config.MaxSize), "max-size", "take at most `SIZE` bytes of disk, such as 500M, 100G or 2T (default: no limit)")
	cmd.Flags().BoolVar(&config.Lossy, "lossy", false, "miss messages, and count them, rather than hold publishers back")
	return cmd
}

// archiveSizeFlag is for a size that, unlike those in memory, may end in T and may be too large for an int.
func archiveSizeFlag(size *int64) parsed {
	return func(text string) error {
		digits, shift := text, 0
		for i, unit := range []string{"K", "M", "G", "T"} {
			if rest, ok := strings.CutSuffix(strings.ToUpper(text), unit); ok {
				digits, shift = rest, 10*(i+1)
			}
		}
		n, err := strconv.ParseInt(digits, 10, 64)
		if *size = n << shift; err != nil || n < 0 || n > math.MaxInt64>>shift || *size < archive.MinSize {
			return errors.New("give a whole number of bytes, at least 1M, which may end in K, M, G or T")
		}
		return nil
	}
}

// startFlag is for a message's number, a moment, or how long ago.
func startFlag(start *store.Start) parsed {
	return func(text string) error {
		if n, err := strconv.ParseUint(text, 10, 64); err == nil {
			*start = store.Start{Number: n}
		} else if t, err := time.Parse(time.RFC3339, text); err == nil {
			*start = store.Since(t)
		} else if d, err := time.ParseDuration(text); err == nil && d >= 0 {
			*start = store.Since(time.Now().Add(-d))
		} else {
			return errors.New("give a message's number, a time as in RFC 3339 such as 2030-01-31T08:00:00Z, or how long ago such as 10m")
		}
		return nil
	}
}

func (z *zmon) archiveReadCommand() *cobra.Command {
	reader, as := msgio.ArchiveReader{Remark: remark}, format.Format("")
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "read ARCHIVE [--from N|TIME] [--follow] [--format F | --json] [--count N] [--timeout D]",
		Short: "Print an archive's messages",
		Long: `Print an archive's messages in order, up to the last that had been published when the
command began. With --follow, go on to print each new one once it is on disk.

With no --format, each line starts with the topic's name and a tab. JSON also has each
message's number, and the time when it was archived. A gap is a remark.

` + formatHelp,
		Example: `  zmon archive read TICKS
  zmon archive read TICKS --from 5000 --count 10 --json
  zmon archive read TICKS --from 2030-01-31T08:00:00Z
  zmon archive read TICKS --from 10m --follow    the last ten minutes, and then live`,
		Args: operands(1, 1),
		RunE: z.withArchives(func(ctx context.Context, core *ldm.Attachment, args []string) error {
			if asJSON {
				as = format.JSON
			}
			out := bufio.NewWriterSize(os.Stdout, 64<<10) // Nothing is consumed, so a kill loses nothing with the buffer.
			reader.Name, reader.Flush = args[0], out.Flush
			return reader.Read(ctx, core, printerTo(out, cmp.Or(as, format.Line), as == ""))
		}),
	}
	formatFlag(cmd, &as, "line")
	cmd.Flags().BoolVar(&asJSON, "json", false, "the same as --format json")
	cmd.Flags().Var(startFlag(&reader.Start), "from", "start at `N|TIME`: a message's number, a time as in RFC 3339, or how long ago (default: the oldest)")
	cmd.Flags().BoolVar(&reader.Follow, "follow", false, "wait for new messages, until Ctrl-C")
	cmd.Flags().Var((*positive)(&reader.Count), "count", "end after `N` messages")
	cmd.Flags().Var((*timeout)(&reader.Timeout), "timeout", "end after the time `D`, such as 500ms or 10s")
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	return cmd
}

func (z *zmon) archiveListCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list [--json]",
		Short: "List the archives",
		Long: `List the archives, with the first and last numbers that each has on disk, the messages
that are queued for the disk, and those that it has missed.`,
		Example: "  zmon archive list",
		Args:    operands(0, 0),
		RunE: z.observing(func(v *show.View) error {
			list, err := v.Core.Archives.List()
			if err != nil {
				return err
			} else if asJSON {
				return printJSON(list)
			}
			rows := [][]string{{"NAME", "PATTERN", "FIRST", "LAST", "SIZE", "MAX-SIZE", "MAX-AGE", "QUEUED", "MISSED", "LOSSY"}}
			for _, a := range list {
				if rows = append(rows, archiveRow(a)); a.Trouble != "" {
					remark("warning: archive " + strconv.Quote(a.Name) + " cannot be written: " + a.Trouble)
				}
			}
			return printColumns(rows)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

func archiveRow(a archive.Status) []string {
	when := func(known bool, text string) string {
		if !known {
			return "-"
		}
		return text
	}
	return []string{
		a.Name, a.Pattern, when(a.First != 0 && a.First <= a.Last, strconv.FormatUint(a.First, 10)), when(a.Last != 0, strconv.FormatUint(a.Last, 10)),
		monitor.Size(a.Bytes), when(a.MaxSize != 0, monitor.Size(a.MaxSize)), when(a.MaxAge != 0, a.MaxAge.String()),
		strconv.Itoa(a.Queued), strconv.FormatUint(a.Missed, 10), when(a.Lossy, "yes"),
	}
}

func (z *zmon) archiveRemoveCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "remove ARCHIVE",
		Short:   "End an archive, and delete its messages",
		Long:    "End an archive, and delete its messages from the disk. A new archive of the same\nname numbers its messages from 1 again.",
		Example: "  zmon archive remove TICKS",
		Args:    operands(1, 1),
		RunE: z.withArchives(func(ctx context.Context, core *ldm.Attachment, args []string) error {
			return control.RemoveArchive(ctx, core, args[0], remark)
		}),
	}
}
