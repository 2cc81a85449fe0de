package main

import (
	"cmp"
	"context"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/monitor/msgio"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/tables"
)

func (z *zmon) applicationCommand() *cobra.Command {
	setting := func(verb string, active bool, short string) *cobra.Command {
		return &cobra.Command{
			Use:     verb + " NAME...",
			Short:   short,
			Example: "  zmon application " + verb + " CRED",
			Args:    operands(1, math.MaxInt),
			RunE: z.attached(func(_ context.Context, sys *zcom.System, names []string) error {
				return control.SetApplications(sys, names, active)
			}),
		}
	}
	return family(&cobra.Command{
		Use:   "application COMMAND",
		Short: "Start or stop applications",
		Long: `Open applications to terminals, or close them. Their programs are neither run nor
ended. A stopped application's terminals stay logged in, but their input is answered
with APPLICATION NOT AVAILABLE. "zmon show applications" lists them.`,
		Example: `  zmon application stop CRED
  zmon application start CRED ECHO`,
	},
		setting("start", true, "Let terminals log in to applications, and use them"),
		setting("stop", false, "Refuse applications' logins and input"),
	)
}

func (z *zmon) unsolicitedCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "unsolicited (TERMINAL | --all) TEXT",
		Short: "Queue a message for operators to read with LOGU",
		Long: `Queue TEXT for a terminal that the log processor routes, connected or not. Its
operator is told that a message is waiting, and reads it by entering LOGU.

A master or an access point stands for those of its terminals that are connected.`,
		Example: `  zmon unsolicited 17 "Call the help desk"
  zmon unsolicited --all "Closing at 18:00"`,
		Args: func(cmd *cobra.Command, args []string) error {
			if all {
				return operands(1, 1)(cmd, args)
			}
			return operands(2, 2)(cmd, args)
		},
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			if all {
				return msgio.BroadcastUnsolicited(sys, []byte(args[0]), remark)
			}
			return msgio.SendUnsolicited(ctx, sys, args[0], []byte(args[1]), remark)
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "queue it for each of the log processor's terminals that is connected")
	return cmd
}

func antCells(a show.ANTEntry) []string {
	return []string{number(a.Index), a.Name, yesOrNo(a.Active), number(a.RCAT)}
}

func rcatCells(r show.RCATEntry) []string {
	s := r.ApplicationSettings
	return []string{
		number(r.Index), s.Name, s.Program, indexCell(s.ProgramZLU), number(s.Logins), maxLoginsCell(s), admittedCell(s), optionsCell(s),
	}
}

func applicationCells(a show.Application) []string {
	s := a.ApplicationSettings
	return []string{
		s.Name, cmp.Or(when(a.Active, "started"), "stopped"), s.Program, number(a.Queued), number(s.Logins), maxLoginsCell(s), admittedCell(s),
		list(optionsCell(s), cmp.Or(when(s.ProgramZLU == 0, "queue deleted"), when(!a.Running, "program not running"))),
	}
}

func maxLoginsCell(s show.ApplicationSettings) string {
	return when(s.MaxLogins != tables.NoLimit, number(s.MaxLogins))
}

func admittedCell(s show.ApplicationSettings) string {
	ranges := make([]string, len(s.Terminals))
	for i, r := range s.Terminals {
		ranges[i] = number(r.First) + when(r.Last != r.First, "-"+number(r.Last))
	}
	return cmp.Or(strings.Join(ranges, ","), "any")
}

func optionsCell(s show.ApplicationSettings) string {
	return list(when(s.SignIn, "Sign-In"), when(s.AM0SG, "AM0SG"), when(s.EBCDIC, "EBCDIC"),
		when(s.RecordSize != 0, "Record="+number(s.RecordSize)), when(s.SNA, "SNA"))
}

func wgtaCells(w show.WGTAEntry) []string {
	return []string{
		number(w.Index), w.LNIATA, number(w.ZLU), indexCell(w.ANT), yesOrNo(w.SignedIn), indexCell(w.Permanent), yesOrNo(w.Logon), number(w.RCB),
	}
}

func rvtCells(r show.RVTEntry) []string {
	return []string{number(r.Index), number(r.Resource), indexCell(r.ANT), yesOrNo(r.SignedIn)}
}

func loginCells(l show.Login) []string {
	return []string{
		number(l.ZLU), l.Name, l.LNIATA, terminalState(l.Up, true, true), l.Application, number(l.Unsolicited), l.Peer,
		list(when(l.SignedIn, "signed in"), when(l.Permanent, "permanent")),
	}
}

// indexCell is empty for the 0 that leads nowhere.
func indexCell(index uint16) string { return when(index != 0, number(index)) }
