package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/tables"
)

// A table is something that show can print.
type table struct {
	name, about string
	print       func(core *ldm.Attachment, asJSON bool) error
}

var allTables = []table{
	{"header", "the segment's header, under HP's field names", showHeader},
	{"programs", "queues, with their backlogs and readers", showPrograms},
	{"terminals", "logical terminals", listing(monitor.Terminals, "ZLU NAME PORT NUMBER STATE RECEIVER SENT RECEIVED ERRORS", terminalCells)},
	{"pool", "the buffer pool", showPool},
	{"processes", "attached processes", showProcesses},
	{"zlus", "every ZLU in use", listing(monitor.ZLUs, "ZLU TYPE CHECKSUM OWNER NAME MAPPED-TO", zluCells)},
	{"interfaces", "drivers and cards", listing(monitor.Interfaces, "NUMBER TYPE STATE TERMINALS HARDWARE FIRMWARE", interfaceCells)},
	{"ports", "ports and subchannels", listing(monitor.Ports, "PORT KIND ADDRESS FRAMING LOGON TERMINALS", portCells)},
	{"nodes", "this node and the remote ones", listing(monitor.Nodes, "NODE PLACE STATE TIMEOUT ADDRESSES", nodeCells)},
	{"labels", "queue and storage labels", listing(monitor.Labels, "KIND NAME APPLICATION QUEUE OFFSET SIZE", labelCells)},
}

func (z *zmon) showCommand() *cobra.Command {
	var (
		asJSON bool
		chosen table
		names  []string
		help   = "Print one of a system's tables, without changing anything.\n"
	)
	for _, t := range allTables {
		names = append(names, t.name)
		help += fmt.Sprintf("\n  %-11s %s", t.name, t.about)
	}
	cmd := &cobra.Command{
		Use:   "show TABLE [--json]",
		Short: "Print one of a system's tables",
		Long:  help,
		Example: `  zmon show programs
  zmon show header --json | jq .HSSSIZE`,
		ValidArgs: names,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return fmt.Errorf("name one table: %s", strings.Join(names, ", "))
			}
			i := slices.Index(names, strings.ToLower(args[0]))
			if i < 0 {
				return fmt.Errorf("there is no table %q; choose from %s", args[0], strings.Join(names, ", "))
			}
			chosen = allTables[i]
			return nil
		},
		RunE: z.observing(func(core *ldm.Attachment, _ []string) error { return chosen.print(core, asJSON) }),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

// listing makes the printer of a table that comes from the configuration.
func listing[Row any](read func(*tables.Block) []Row, heading string, cells func(Row) []string) func(*ldm.Attachment, bool) error {
	return func(core *ldm.Attachment, asJSON bool) error {
		return printRows(read(core.Tables()), asJSON, heading, cells)
	}
}

func printRows[Row any](rows []Row, asJSON bool, heading string, cells func(Row) []string) error {
	if asJSON {
		return printJSON(rows)
	}
	lines := [][]string{strings.Fields(heading)}
	for _, row := range rows {
		line := cells(row)
		for i := range line {
			line[i] = cmp.Or(line[i], "-")
		}
		lines = append(lines, line)
	}
	return printColumns(lines)
}

func showHeader(core *ldm.Attachment, asJSON bool) error {
	header, err := monitor.ReadHeader(core.Tables())
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(header)
	}
	return printRows(header, false, "FIELD VALUE", func(f monitor.Field) []string { return []string{f.Name, f.Text} })
}

func showPool(core *ldm.Attachment, asJSON bool) error {
	status, err := core.Status()
	p := status.Pool
	switch {
	case err != nil:
		return err
	case asJSON:
		return printJSON(p)
	}
	bytes := func(n int) string { return fmt.Sprintf("%d bytes (%s)", n, size(n)) }
	return printColumns([][]string{
		{"Size", bytes(p.Size)},
		{"Free", bytes(p.Free)},
		{"Used", bytes(p.Used)},
		{"Buffers", fmt.Sprintf("%d in use", p.Buffers)},
		{"Lanes", fmt.Sprintf("%d in use, of %d", p.LanesUsed, p.Lanes)},
		{"Pool-Share", bytes(int(p.Share))},
		{"Max-Message", bytes(p.MaxMessage)},
	})
}

func showPrograms(core *ldm.Attachment, asJSON bool) error {
	status, err := core.Status()
	if err != nil {
		return err
	}
	return printRows(status.Programs, asJSON, "ZLU NAME QUEUED BYTES LIMIT PEAK TOTAL SENDERS READERS NOTES", programCells)
}

func showProcesses(core *ldm.Attachment, asJSON bool) error {
	report, err := monitor.Describe(core)
	if err != nil {
		return err
	}
	return printRows(report.Processes, asJSON, "SLOT PID COMMAND STATE LANES LOANED NOTES", processCells)
}

func programCells(p ldm.ProgramStatus) []string {
	readers := make([]string, len(p.Readers))
	for i, pid := range p.Readers {
		readers[i] = number(pid)
	}
	limit := when(p.Limit != tables.NoLimit, number(p.Limit))
	return []string{
		number(p.ZLU), p.Name, number(p.Queued), number(p.Bytes), limit, number(p.Peak), strconv.FormatUint(p.Total, 10),
		number(p.Senders), strings.Join(readers, ","),
		list(when(p.Name == "", "anonymous"), when(p.Shared, "shared"), when(p.Waiting && len(readers) > 0, "waiting"),
			when(p.MappedTo != "", "mapped to "+p.MappedTo), when(p.Timer != 0, "timer "+p.Timer.String())),
	}
}

func processCells(p monitor.Process) []string {
	return []string{
		number(p.Slot), number(p.PID), p.Command, cmp.Or(when(!p.Alive, "dead"), when(p.Stopped, "stopped"), "alive"),
		number(p.Lanes), number(p.Loaned),
		list(when(p.Monitor, "monitor"), when(p.Updating, "holds the table lock"), when(p.Recovering, "recovering"),
			when(p.Hoarding, "hoarding loans")),
	}
}

func terminalCells(t monitor.Terminal) []string {
	state := cmp.Or(when(!t.Enabled, "disabled"), when(!t.Activated, "inactive"), when(t.Up, "up"), "down")
	return []string{
		number(t.ZLU), t.Name, fmt.Sprintf("%d:%d", t.Interface, t.Port), number(t.Number), state, t.Receiver,
		number(t.Sent), number(t.Received), number(t.Errors),
	}
}

func zluCells(z monitor.ZLU) []string {
	return []string{number(z.ZLU), z.Type, fmt.Sprintf("%#04x", z.Checksum), when(z.Owner != 0, number(z.Owner)), z.Name, z.MappedTo}
}

func interfaceCells(i monitor.Interface) []string {
	return []string{number(i.Number), i.Type, i.State, number(i.Terminals), i.Hardware, i.Firmware}
}

func portCells(p monitor.Port) []string {
	port := fmt.Sprintf("%d:%d", p.Interface, p.Port) + when(p.Subchannel != 0, ":"+number(p.Subchannel))
	return []string{port, p.Kind, p.Address, p.Framing, when(p.Logon, "yes"), number(p.Terminals)}
}

func nodeCells(n monitor.Node) []string {
	return []string{
		number(n.Number), cmp.Or(when(n.Local, "local"), "remote"), cmp.Or(when(n.Up, "up"), "down"),
		when(!n.Local, number(n.Timeout)+"s"), list(n.Addresses...),
	}
}

func labelCells(l monitor.Label) []string {
	queue := l.Kind == monitor.QueueLabel
	return []string{
		l.Kind, l.Name, cmp.Or(when(l.Application == 0, "all"), number(l.Application)),
		when(queue, number(l.Queue)), when(!queue, number(l.Offset)), when(!queue, number(l.Size)),
	}
}

func number[N int | int16 | int32 | int64 | uint8 | uint16 | uint32](n N) string {
	return strconv.FormatInt(int64(n), 10)
}

// when returns text if it applies, and otherwise nothing.
func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}

// list joins the items that are not empty.
func list(items ...string) string {
	return strings.Join(slices.DeleteFunc(items, func(item string) bool { return item == "" }), ", ")
}
