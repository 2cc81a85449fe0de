package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
)

// A table is something that show can print.
type table struct {
	name, about string
	print       printer
}

type showFlags struct {
	json, all, raw bool
	match          string
	entries        []string       // The operands after the table,
	choice         monitor.Choice // and what they choose.

	zlusOf       func(entry string) []uint64
	applications bool // The table's names are applications', which may be given in either case.
}

// everything reports whether rows that are usually left out are wanted.
func (f showFlags) everything() bool {
	return f.all || len(f.choice) > 0 && !slices.ContainsFunc(f.choice, func(p monitor.Pick) bool { return p.Range })
}

var allTables = []table{
	{"header", "the segment's header, under HP's field names", single((*show.View).Header)},
	{"programs", "queues, with their backlogs and readers, and topics",
		listing((*show.View).Programs, "ZLU NAME QUEUED BYTES LIMIT PEAK TOTAL SENDERS READERS NOTES", programCells)},
	{"topics", "topics, with what they retain and their subscribers",
		listing((*show.View).Topics, "ZLU NAME RETAIN RETAINED BYTES SUBSCRIBERS", topicCells)},
	{"subscriptions", "each queue's topics, patterns, terminals and watches", showSubscriptions},
	{"terminals", "logical terminals, with their states, receivers and counters",
		sifted((*show.View).Terminals, "ZLU NAME PORT NUMBER STATE RECEIVER SENT RECEIVED ERRORS QUEUED PEER NOTES", terminalCells)},
	{"traffic", "the same as HP's zmntr showed them for TT, with error rates and totals", showTraffic},
	{"lterms", "KDCDEF's LTERMs, with their groups, bundles and partners",
		listing((*show.View).LTERMs, "NAME ZLU KIND PRIMARY MASTER PARTNER RESTART QAMSG QLEV STATE QUEUED", ltermCells)},
	{"access-points", "OSI access points, with their selectors and associations", showAccessPoints},
	{"listeners", "the access points and BCAMAPPL names of each listener ID", listing(sure((*show.View).Listeners),
		"ID CLASS STATE CONNECTED CONNECTIONS REFUSED FAULTS NAMES NOTES", listenerCells)},
	{"applications", "what terminals can log in to, with states and counts of logins",
		listing((*show.View).Applications, "NAME STATE PROGRAM QUEUED LOGINS MAX TERMINALS NOTES", applicationCells)},
	{"logins", "terminals that are logged in, or have unsolicited messages",
		sifted((*show.View).Logins, "ZLU NAME LNIATA STATE APPLICATION UNSOLICITED PEER NOTES", loginCells)},
	{"ant", "TPF's application name table", listing((*show.View).ANT, "INDEX NAME ACTIVE RCAT", antCells)},
	{"rcat", "TPF's routing control application table",
		listing((*show.View).RCAT, "INDEX NAME PROGRAM ZLU LOGINS MAX TERMINALS OPTIONS", rcatCells)},
	{"wgta", "TPF's terminal address table",
		sifted((*show.View).WGTA, "INDEX LNIATA ZLU ANT SIGNED-IN PERMANENT LOGON RCB", wgtaCells)},
	{"rvt", "TPF's resource vector table", sifted((*show.View).RVT, "INDEX RESOURCE ANT SIGNED-IN", rvtCells)},
	{"pool", "the buffer pool", showPool},
	{"processes", "attached processes", showProcesses},
	{"zlus", "every ZLU in use", listing((*show.View).ZLUs, "ZLU TYPE CHECKSUM OWNER NAME MAPPED-TO", zluCells)},
	{"interfaces", "drivers and cards", listing(sure((*show.View).Interfaces), "NUMBER TYPE STATE TERMINALS HARDWARE FIRMWARE", interfaceCells)},
	{"ports", "ports and subchannels, with their states and counters", listing(sure((*show.View).Ports),
		"PORT KIND ADDRESS FRAMING ON-DROP STATE TERMINALS CONNECTED CONNECTIONS REFUSED FAULTS UNACKED NOTES", portCells)},
	{"nodes", "this node and the remote ones, with their links and counters",
		listing((*show.View).Nodes, "NODE PLACE STATE TIMEOUT SENT RECEIVED QUEUED STALLED UNDELIVERABLE LINKS", nodeCells)},
	{"labels", "queue and storage labels", listing(sure((*show.View).Labels), "KIND NAME APPLICATION QUEUE OFFSET SIZE", labelCells)},

	{"node", "node entries; from here on the tables are as stored, under HP's field names", stored(sure((*show.View).NodeEntries), "NODE_NUM TIMEOUT FLAGS NDSHZRVRS NHOST")},
	{"zlu", "the ZLU table", stored((*show.View).ZLUEntries, "ZLU ZCKSUM ZLTYPE ZPOINT ZMPZLU ZOWNER ZTIMER ZLNAME")},
	{"ltt", "logical terminal tables",
		stored((*show.View).LTTs, "LTZLU LTMUX LTPORT LTTERM LTPTERM LTGZLK LTDEVC LTFLAG LTSTAT LTAPNO LTNAME")},
	{"ptt", "physical terminal tables",
		stored((*show.View).PTTs, "PTZLU PTMUX PTPORT SUBCH PTMX_TERM PTTYPE PTDRST PTZPRCVR PTCWCT PTTXCT PTRXCT PTERCT")},
	{"ift", "interface tables", stored(sure((*show.View).IFTs), "INTFNO IFTYPE IFSTAT IMAXPORTS ITCNTR CARD_ADDR IFNAME")},
	{"responses", "response records: one for each open program",
		stored((*show.View).Responses, "RECORD ZLU NAME PID SHARED RPADDR RPBUFQ.QNMSG RPBUFQ.QTMSG")},
	{"queues", "queue headers, with the free queue and the system's",
		stored((*show.View).Queues, "QUEUE ZLU NAME QNMSG QBYTES QWAITER QTMSG QMMAX QLIMIT LANES")},
	{"buffers", "the pool's buffers that are in use, and what for", stored((*show.View).Buffers, "OFFSET BFLEN USE FOR")},
	{"endpoints", "KDCDEF's BCAMAPPL names and access points",
		stored(sure((*show.View).EndpointEntries), "NAME KIND LISTENERID LISTENERPORT TRANSPORTNAME ADDRESS")},
	{"settings", "limits and node settings that the header has no field for", single((*show.View).Settings)},
}

func (z *zmon) showCommand() *cobra.Command {
	var (
		flags  showFlags
		chosen table
		names  []string
		help   = `Print one of a system's tables, without changing anything. An ENTRY is a name, or
what the first column has, or a range such as 1-20. One alone is printed in full.
`
	)
	for _, t := range allTables {
		names = append(names, t.name)
		help += fmt.Sprintf("\n  %-14s %s", t.name, t.about)
	}
	cmd := &cobra.Command{
		Use:   "show TABLE [ENTRY]... [--match TEXT] [--json] [--all] [--raw]",
		Short: "Print one of a system's tables",
		Long:  help,
		Example: `  zmon show programs
  zmon show subscriptions MINE
  zmon show traffic 1-20 --match till
  zmon show ltt 7
  zmon show header --json | jq .HSSSIZE
  zmon show access-points --raw > records`,
		ValidArgs: names,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return fmt.Errorf("name one table: %s", strings.Join(names, ", "))
			}
			i := slices.Index(names, strings.ToLower(args[0]))
			if i < 0 {
				return fmt.Errorf("there is no table %q; choose from %s", args[0], strings.Join(names, ", "))
			}
			chosen, flags.entries = allTables[i], args[1:]
			return flags.check(chosen.name)
		},
		RunE: z.observing(func(v *show.View) error {
			flags.zlusOf, flags.applications = v.ZLUsOf, slices.Contains([]string{"applications", "ant", "rcat"}, chosen.name)
			return chosen.print(v, flags)
		}),
	}
	cmd.Flags().BoolVar(&flags.json, "json", false, jsonUsage)
	cmd.Flags().StringVar(&flags.match, "match", "", "keep the entries whose name has `TEXT` in it, in either case")
	cmd.Flags().BoolVar(&flags.all, "all", false,
		"for terminals, traffic, wgta and rvt: also associations yet to come; for traffic: spare ZLUs; for logins: idle terminals")
	cmd.Flags().BoolVar(&flags.raw, "raw", false, "for access-points: print only each one's kc_access_point_str, of 113 bytes")
	cmd.MarkFlagsMutuallyExclusive("json", "raw")
	return cmd
}

// check also reads the entries.
func (f *showFlags) check(table string) (err error) {
	switch {
	case f.all && !slices.Contains([]string{"terminals", "traffic", "logins", "wgta", "rvt"}, table):
		return errors.New("--all is only for terminals, logins, wgta and rvt, and for traffic; leave it out")
	case f.raw && table != "access-points":
		return errors.New("--raw is only for access-points; leave it out, or use --json")
	case (len(f.entries) > 0 || f.match != "") && slices.Contains([]string{"header", "pool", "settings"}, table):
		return fmt.Errorf("%s is one record, with no entries to choose from; give the table alone", table)
	}
	f.choice, err = monitor.ParseChoice(f.entries...)
	return err
}

func showAccessPoints(v *show.View, flags showFlags) error {
	l := layout[show.AccessPoint]{"NAME ZLU ADDRESS LISTENER T-SEL FORMAT S-SEL P-SEL AEQ STATE ASSOCIATIONS RECEIVER", accessPointCells}
	rows, err := v.AccessPoints()
	if err != nil {
		return err
	}
	if !flags.raw {
		return l.show(rows, flags)
	}
	rows, err = l.choose(rows, flags)
	for _, row := range rows {
		if _, err := fmt.Print(row.Record); err != nil {
			return err
		}
	}
	return err
}

// showSubscriptions always prints a list, since an entry is a queue, which may have any number of rows.
func showSubscriptions(v *show.View, flags showFlags) error {
	l := layout[show.Subscription]{"ZLU NAME KIND SOURCE NOTES", subscriptionCells}
	rows, err := v.Subscriptions()
	if err != nil {
		return err
	}
	for _, p := range v.Status.Programs { // A blank row for each queue, so that choosing one that has no others is no error.
		if !p.Topic {
			rows = append(rows, show.Subscription{ZLU: p.ZLU, Name: p.Name})
		}
	}
	if rows, err = l.choose(rows, flags); err != nil {
		return err
	}
	return printRows(slices.DeleteFunc(rows, func(s show.Subscription) bool { return s.Kind == "" }), flags.json, l.heading, l.cells)
}

func showPool(v *show.View, flags showFlags) error {
	p := v.Pool()
	if flags.json {
		return printJSON(p)
	}
	bytes := func(n int) string { return fmt.Sprintf("%d bytes (%s)", n, size(n)) }
	return printColumns([][]string{
		{"Size", bytes(p.Size)},
		{"Free", bytes(p.Free)},
		{"Used", bytes(p.Used)},
		{"Retained", bytes(int(p.Retained))},
		{"Buffers", fmt.Sprintf("%d in use", p.Buffers)},
		{"Lanes", fmt.Sprintf("%d in use, of %d", p.LanesUsed, p.Lanes)},
		{"Pool-Share", bytes(int(p.Share))},
		{"Max-Message", bytes(p.MaxMessage)},
	})
}

func showProcesses(v *show.View, flags showFlags) error {
	report, err := diagnose.NewReport(v)
	if err != nil {
		return err
	}
	return layout[diagnose.Process]{"SLOT PID COMMAND STATE LANES LOANED NOTES", processCells}.show(report.Processes, flags)
}
