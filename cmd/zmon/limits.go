package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/tables"
)

// A limit is a row of what the two commands here print.
type limit struct {
	Name  string `json:"name"` // As the command that changes it spells it.
	Limit uint32 `json:"limit"`
	Unit  string `json:"unit"`
}

const (
	inMessages = "messages"
	inBytes    = "bytes"
)

func printLimits(limits []limit, asJSON bool) error {
	return printRows(limits, asJSON, "NAME LIMIT UNIT", func(l limit) []string {
		return []string{l.Name, cmp.Or(when(l.Limit == tables.NoLimit, noLimit), number(l.Limit)), l.Unit}
	})
}

func (z *zmon) limitsCommand() *cobra.Command {
	var (
		defaults zcom.Defaults
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "limits [--queue-limit N] [--transmit-limit N] [--unack-limit BYTES] [--port-limit BYTES] [--json]",
		Short: "Print or change the limits for new queues, terminals and ports",
		Long: `Change the limits that are given, and print them all. They are for the queues,
terminals and ports that are made from now on; "open", "terminal limit" and
"port set" change those that exist. A limit may end in K, M or G, or be "none".`,
		Example: `  zmon limits
  zmon limits --transmit-limit 100 --port-limit 1M`,
		Args: operands(0, 0),
	}
	patience := waitFlag(cmd)
	cmd.RunE = z.attached(func(ctx context.Context, sys *zcom.System, _ []string) error {
		if defaults != (zcom.Defaults{}) {
			set := func(ctx context.Context) error { return sys.SetDefaults(ctx, defaults) }
			if err := control.Reconfigure(ctx, sys, *patience, remark, set); err != nil {
				return err
			}
		}
		t, err := sys.Tables()
		if err != nil {
			return err
		}
		return printLimits([]limit{
			{"queue-limit", t.Header.HPQLIM, inMessages}, {"transmit-limit", t.Header.HMAXTX, inMessages},
			{"unack-limit", t.Header.HUNACK, inBytes}, {"port-limit", t.Header.HIPLIM, inBytes},
		}, asJSON)
	})
	flags := cmd.Flags()
	flags.Var(limitFlag(&defaults.QueueLimit), "queue-limit", "a queue holds `N` messages")
	flags.Var(limitFlag(&defaults.TransmitLimit), "transmit-limit", "`N` messages of high priority, and of low, can wait for a terminal")
	flags.Var(limitFlag(&defaults.UnackLimit), "unack-limit", "the driver takes `BYTES` at a time for a terminal")
	flags.Var(limitFlag(&defaults.PortLimit), "port-limit", "the driver takes `BYTES` at a time for a port")
	flags.BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}

var terminalQueues = map[string]zcom.TerminalQueue{
	"express": zcom.QueueExpress, "high": zcom.QueueHigh, "low": zcom.QueueLow, "unack": zcom.QueueUnacknowledged,
	"holding0": zcom.QueueHolding, "holding1": zcom.QueueHolding + 1, "holding2": zcom.QueueHolding + 2,
	"holding3": zcom.QueueHolding + 3, "holding4": zcom.QueueHolding + 4,
}

func terminalLimits(t *zcom.Terminal) []limit {
	limits := []limit{
		{"express", t.PTT.PTTXQX.QLIMIT, inMessages}, {"high", t.PTT.PTTXQA.QLIMIT, inMessages},
		{"low", t.PTT.PTTXQB.QLIMIT, inMessages}, {"unack", t.PTT.PTTXQC.QLIMIT, inBytes},
	}
	for i, q := range slices.Insert(t.LTT.LTHDQN[:], 0, t.LTT.LTHLDQ) {
		limits = append(limits, limit{"holding" + number(i), q.QLIMIT, inMessages})
	}
	return limits
}

func (z *zmon) limitTerminalCommand() *cobra.Command {
	var (
		queue  zcom.TerminalQueue
		most   int
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "limit TERMINAL [QUEUE LIMIT] [--json]",
		Short: "Print or change a terminal's limits",
		Long: `Change the limit of one of a terminal's queues, if one is given, and print them all.

  express, high, low     messages waiting to be sent, for its whole group
  unack                  bytes that the driver takes at a time
  holding0 to holding4   items in a holding queue

LIMIT may end in K, M or G, or be "none". Lowering it discards nothing, and 0 shuts
the queue.`,
		Example: `  zmon terminal limit 7
  zmon terminal limit 7 high 100`,
		Args: cobra.MatchAll(operands(1, 3), func(cmd *cobra.Command, args []string) (err error) {
			if len(args) == 1 {
				return nil
			} else if err := operands(3, 3)(cmd, args); err != nil {
				return err
			}
			var known bool
			if queue, known = terminalQueues[strings.ToLower(args[1])]; !known {
				return fmt.Errorf("a terminal has no queue %q; choose from express, high, low, unack and holding0 to holding4", args[1])
			}
			if most, err = parseLimit(args[2], 0); err != nil {
				return fmt.Errorf("%q is not a limit: %w", args[2], err)
			}
			return nil
		}),
		RunE: z.attached(func(ctx context.Context, sys *zcom.System, args []string) error {
			t, err := monitor.FindTerminal(ctx, sys, args[0])
			if err == nil && len(args) > 1 {
				if err = sys.SetTerminalLimit(t.Addr, queue, most); err == nil {
					t, err = sys.Terminal(t.Addr)
				}
			}
			if err != nil {
				return err
			}
			return printLimits(terminalLimits(&t), asJSON)
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, jsonUsage)
	return cmd
}
