package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor"
)

// A table is something that show can print.
type table struct {
	name, about string
	print       func(*monitor.View, showFlags) error
}

type showFlags struct{ json, all, raw bool }

var allTables = []table{
	{"header", "the segment's header, under HP's field names", showHeader},
	{"programs", "queues, with their backlogs and readers, and topics",
		listing((*monitor.View).Programs, "ZLU NAME QUEUED BYTES LIMIT PEAK TOTAL SENDERS READERS NOTES", programCells)},
	{"terminals", "logical terminals, with their states, receivers and counters",
		sifted((*monitor.View).Terminals, "ZLU NAME PORT NUMBER STATE RECEIVER SENT RECEIVED ERRORS QUEUED PEER NOTES", terminalCells)},
	{"lterms", "KDCDEF's LTERMs, with their groups, bundles and partners",
		listing((*monitor.View).LTERMs, "NAME ZLU KIND PRIMARY MASTER PARTNER RESTART QAMSG QLEV STATE QUEUED", ltermCells)},
	{"access-points", "OSI access points, with their selectors and associations", showAccessPoints},
	{"listeners", "the access points and BCAMAPPL names of each listener ID", listing(sure((*monitor.View).Listeners),
		"ID CLASS STATE CONNECTED CONNECTIONS REFUSED FAULTS NAMES NOTES", listenerCells)},
	{"applications", "what terminals can log in to, with states and counts of logins",
		listing((*monitor.View).Applications, "NAME STATE PROGRAM QUEUED LOGINS MAX TERMINALS NOTES", applicationCells)},
	{"logins", "terminals that are logged in, or have unsolicited messages",
		sifted((*monitor.View).Logins, "ZLU NAME LNIATA STATE APPLICATION UNSOLICITED PEER NOTES", loginCells)},
	{"ant", "TPF's application name table", listing((*monitor.View).ANT, "INDEX NAME ACTIVE RCAT", antCells)},
	{"rcat", "TPF's routing control application table",
		listing((*monitor.View).RCAT, "INDEX NAME PROGRAM ZLU LOGINS MAX TERMINALS OPTIONS", rcatCells)},
	{"wgta", "TPF's terminal address table",
		sifted((*monitor.View).WGTA, "INDEX LNIATA ZLU ANT SIGNED-IN PERMANENT LOGON RCB", wgtaCells)},
	{"rvt", "TPF's resource vector table", sifted((*monitor.View).RVT, "INDEX RESOURCE ANT SIGNED-IN", rvtCells)},
	{"pool", "the buffer pool", showPool},
	{"processes", "attached processes", showProcesses},
	{"zlus", "every ZLU in use", listing((*monitor.View).ZLUs, "ZLU TYPE CHECKSUM OWNER NAME MAPPED-TO", zluCells)},
	{"interfaces", "drivers and cards", listing(sure((*monitor.View).Interfaces), "NUMBER TYPE STATE TERMINALS HARDWARE FIRMWARE", interfaceCells)},
	{"ports", "ports and subchannels, with their states and counters", listing(sure((*monitor.View).Ports),
		"PORT KIND ADDRESS FRAMING ON-DROP STATE TERMINALS CONNECTED CONNECTIONS REFUSED FAULTS UNACKED NOTES", portCells)},
	{"nodes", "this node and the remote ones, with their links and counters",
		listing((*monitor.View).Nodes, "NODE PLACE STATE TIMEOUT SENT RECEIVED QUEUED STALLED UNDELIVERABLE LINKS", nodeCells)},
	{"labels", "queue and storage labels", listing(sure((*monitor.View).Labels), "KIND NAME APPLICATION QUEUE OFFSET SIZE", labelCells)},
}

func (z *zmon) showCommand() *cobra.Command {
	var (
		flags  showFlags
		chosen table
		names  []string
		help   = "Print one of a system's tables, without changing anything.\n"
	)
	for _, t := range allTables {
		names = append(names, t.name)
		help += fmt.Sprintf("\n  %-14s %s", t.name, t.about)
	}
	cmd := &cobra.Command{
		Use:   "show TABLE [--json] [--all] [--raw]",
		Short: "Print one of a system's tables",
		Long:  help,
		Example: `  zmon show programs
  zmon show header --json | jq .HSSSIZE
  zmon show access-points --raw > records`,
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
			return flags.check(chosen.name)
		},
		RunE: z.observing(func(v *monitor.View) error { return chosen.print(v, flags) }),
	}
	cmd.Flags().BoolVar(&flags.json, "json", false, jsonUsage)
	cmd.Flags().BoolVar(&flags.all, "all", false,
		"for terminals, wgta and rvt: also associations yet to come; for logins: also idle terminals")
	cmd.Flags().BoolVar(&flags.raw, "raw", false, "for access-points: print only each one's kc_access_point_str, of 113 bytes")
	cmd.MarkFlagsMutuallyExclusive("json", "raw")
	return cmd
}

func (f showFlags) check(table string) error {
	switch {
	case f.all && !slices.Contains([]string{"terminals", "logins", "wgta", "rvt"}, table):
		return errors.New("--all is only for terminals, logins, wgta and rvt; leave it out")
	case f.raw && table != "access-points":
		return errors.New("--raw is only for access-points; leave it out, or use --json")
	}
	return nil
}

// listing makes the printer of a table that is a list of rows.
func listing[Row any](read func(*monitor.View) ([]Row, error), heading string, cells func(Row) []string) func(*monitor.View, showFlags) error {
	return func(v *monitor.View, flags showFlags) error {
		rows, err := read(v)
		if err != nil {
			return err
		}
		return printRows(rows, flags.json, heading, cells)
	}
}

// sifted is listing for a table that leaves rows out, unless it is given --all.
func sifted[Row any](read func(*monitor.View, bool) ([]Row, error), heading string, cells func(Row) []string) func(*monitor.View, showFlags) error {
	return func(v *monitor.View, flags showFlags) error {
		return listing(func(v *monitor.View) ([]Row, error) { return read(v, flags.all) }, heading, cells)(v, flags)
	}
}

// sure fits a reading that cannot fail to listing.
func sure[Row any](read func(*monitor.View) []Row) func(*monitor.View) ([]Row, error) {
	return func(v *monitor.View) ([]Row, error) { return read(v), nil }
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

func showHeader(v *monitor.View, flags showFlags) error {
	header, err := v.Header()
	switch {
	case err != nil:
		return err
	case flags.json:
		return printJSON(header)
	}
	return printRows(header, false, "FIELD VALUE", func(f monitor.Field) []string { return []string{f.Name, f.Text} })
}

func showAccessPoints(v *monitor.View, flags showFlags) error {
	rows, err := v.AccessPoints()
	if err != nil {
		return err
	}
	if !flags.raw {
		return printRows(rows, flags.json, "NAME ZLU ADDRESS LISTENER T-SEL FORMAT S-SEL P-SEL AEQ STATE ASSOCIATIONS RECEIVER", accessPointCells)
	}
	for _, row := range rows {
		if _, err := fmt.Print(row.Record); err != nil {
			return err
		}
	}
	return nil
}

func showPool(v *monitor.View, flags showFlags) error {
	p := v.Pool()
	if flags.json {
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

func showProcesses(v *monitor.View, flags showFlags) error {
	report, err := v.Report()
	if err != nil {
		return err
	}
	return printRows(report.Processes, flags.json, "SLOT PID COMMAND STATE LANES LOANED NOTES", processCells)
}
