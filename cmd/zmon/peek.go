package main

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

func (z *zmon) peekCommand() *cobra.Command {
	var (
		as     format.Format
		count  positive
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "peek ADDR [--count N] [--format F | --json]",
		Short: "Show what a queue, a topic or a terminal holds, and leave it there",
		Long: `Show what waits in a queue or to be written to a terminal, or what a topic retains,
and take none of it. It attaches read-only, so the queue may have a reader, and
nobody is held up.

It lists every message with its header and the start of its data. With --format
it prints the data messages whole, as zmon read would; json has the others too.

` + formatHelp,
		Example: `  zmon peek INBOX
  zmon peek 7                            what terminal 7 has yet to be sent
  zmon peek INBOX --count 1 --format hex
  zmon peek INBOX --format len4 > backlog`,
		Args: operands(1, 1),
		RunE: z.action(func(ctx context.Context, args []string) error {
			if asJSON {
				as = format.JSON
			}
			emit, shown := messagePrinter(as), 0
			if as == "" {
				emit = backlogLister()
			}
			err := msgio.Peek(ctx, z.at, args[0], as == "", func(m format.Message) error {
				if !m.Type.Payload() && as != "" && as != format.JSON {
					return nil
				}
				err := emit(m)
				if shown++; err == nil && shown == int(count) {
					return msgio.ErrEnough
				}
				return err
			})
			if err == nil && shown == 0 && as == "" {
				remark("nothing is waiting")
			}
			return err
		}),
	}
	cmd.Flags().Var(&count, "count", "end after `N` messages")
	formatFlag(cmd, &as, "a list")
	cmd.Flags().BoolVar(&asJSON, "json", false, "short for --format json")
	cmd.MarkFlagsMutuallyExclusive("format", "json")
	return cmd
}

// backlogLister has columns of fixed widths, since a backlog can be too long to measure first.
func backlogLister() msgio.Emit {
	const (
		row     = "%-6s  %-10s  %-16s  %-8s  %-16s  %s"
		preview = 64
	)
	n := 0
	return func(m format.Message) error {
		heading := when(n == 0, fmt.Sprintf(row+"\n", "NUMBER", "TYPE", "FROM", "BYTES", "NOTES", "DATA"))
		n++
		notes := list(when(m.Held, "held"), string(m.Priority), when(m.To != "", "to "+m.To),
			when(m.Tags != [2]uint16{}, "tags "+number(m.Tags[0])+" "+number(m.Tags[1])),
			when(m.Status != 0 || m.Type == format.Status, "status "+number(m.Status)),
			when(!m.Timestamp.IsZero(), "sent "+m.Timestamp.Format(moment)), when(!m.Deadline.IsZero(), "deadline "+m.Deadline.Format(moment)),
			when(m.Failures > 0, "failures "+number(m.Failures)), when(m.Missed > 0, "missed "+number(m.Missed)))
		for key, value := range m.Headers.All {
			notes = list(notes, key+"="+strconv.Quote(value))
		}
		data := usertext.Escape(string(m.Data[:min(len(m.Data), preview)])) + when(len(m.Data) > preview, "...")
		line := fmt.Sprintf(row, number(n), m.Type, usertext.Escape(m.From), number(len(m.Data)), usertext.Escape(cmp.Or(notes, "-")), data)
		if data == "" {
			line = strings.TrimRight(line, " ")
		}
		_, err := fmt.Println(heading + line)
		return err
	}
}
