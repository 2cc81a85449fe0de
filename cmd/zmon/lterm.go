package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/control"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

func (z *zmon) bundleCommand() *cobra.Command {
	const example = "  zmon bundle swap BANK STANDBY"
	swap := z.requesting(&cobra.Command{
		Use:   "swap MASTER MASTER [--wait D]",
		Short: "Give each of two masters the other's slaves",
		Long: `Give each of two masters the other's slaves, in one step, and print the reply of
openUTM's KDCBNDL. Output that has its slave already stays there.`,
		Example: example,
		Args:    operands(2, 2),
	}, func(ctx context.Context, sys *zcom.System, args []string) error {
		reply, err := control.SwapBundles(ctx, sys, args[0], args[1])
		_, unprinted := fmt.Println(usertext.Escape(reply))
		return errors.Join(err, unprinted)
	})
	return family(&cobra.Command{Use: "bundle COMMAND", Short: "Swap the slaves of two bundles", Example: example}, swap)
}

func (z *zmon) aliasCommand() *cobra.Command {
	const example = "  zmon alias move REFUNDS STANDBY"
	move := z.requesting(&cobra.Command{
		Use:   "move ALIAS PRIMARY [--wait D]",
		Short: "Put an alias in the group of another primary",
		Long: `Put an alias in the group of another primary, whose connection and settings its
output then has. Output that is waiting for a connection already stays there.`,
		Example: example,
		Args:    operands(2, 2),
	}, func(ctx context.Context, sys *zcom.System, args []string) error {
		return control.MoveAlias(ctx, sys, args[0], args[1])
	})
	return family(&cobra.Command{Use: "alias COMMAND", Short: "Move an alias to another primary", Example: example}, move)
}

func (z *zmon) listenerCommand() *cobra.Command {
	return family(&cobra.Command{
		Use:   "listener COMMAND",
		Short: "Restart, stop or start a listener",
		Long: `Restart, stop or start all the access points and BCAMAPPL names that have one
LISTENER-ID, whatever their ports. "zmon show listeners" lists them.`,
		Example: `  zmon listener restart 0
  zmon listener stop 0 --socket`,
	},
		z.listenerActionCommand("restart", zcom.ListenerRestart, "Drop a listener's connections, and open it anew"),
		z.listenerActionCommand("stop", zcom.ListenerStop, "Drop a listener's connections, and take and make no more"),
		z.listenerActionCommand("start", zcom.ListenerStart, "Undo stop"),
	)
}

func (z *zmon) listenerActionCommand(verb string, action zcom.ListenerAction, short string) *cobra.Command {
	var (
		id     int
		socket bool
	)
	cmd := z.requesting(&cobra.Command{
		Use:     verb + " ID [--socket] [--wait D]",
		Short:   short,
		Example: "  zmon listener " + verb + " 0",
		Args: cobra.MatchAll(operands(1, 1), func(_ *cobra.Command, args []string) (err error) {
			if id, err = strconv.Atoi(args[0]); err != nil || id < 0 || id > math.MaxInt16 {
				return fmt.Errorf("%q is not a listener ID; give a whole number from 0 to %d", args[0], math.MaxInt16)
			}
			return nil
		}),
	}, func(ctx context.Context, sys *zcom.System, _ []string) error {
		return control.Listener(ctx, sys, id, socket, action, remark)
	})
	cmd.Flags().BoolVar(&socket, "socket", false, "mean the listener of SOCKET names, which are numbered apart")
	return cmd
}
