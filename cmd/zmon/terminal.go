package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/control"
)

func (z *zmon) terminalCommand() *cobra.Command {
	return family(&cobra.Command{
		Use:   "terminal COMMAND",
		Short: "Add, move, delete or control a terminal",
		Long: `Add, move, delete or control a terminal, while the others carry on. TERMINAL is a
ZLU or a name that "zmon show terminals" lists, such as an LTERM's or an access point's.
Those of KDCDEF's cannot be moved or deleted. No change outlasts the system.`,
		Example: `  zmon terminal add --port 0:0 --name "Till 7"
  zmon terminal disable 7
  zmon terminal enable 1-20,25`,
	},
		z.addTerminalCommand(), z.moveTerminalCommand(), z.deleteTerminalCommand(), z.limitTerminalCommand(),
		z.controlCommand("enable", zcom.RequestEnable, "Undo disable"),
		z.controlCommand("disable", zcom.RequestDisable, "Pass nothing either way, and take no new connection"),
		z.controlCommand("activate", zcom.RequestActivate, "Undo deactivate"),
		z.controlCommand("deactivate", zcom.RequestDeactivate, "Stop taking a terminal's input"),
		z.controlCommand("clear", zcom.RequestClear, "Drop a terminal's connection, and fail its waiting output"),
		z.resetCommand(), z.loopbackCommand(),
	)
}

func (z *zmon) addTerminalCommand() *cobra.Command {
	var (
		config           zcom.TerminalConfig
		beside, receiver string
	)
	cmd := z.requesting(&cobra.Command{
		Use:   "add (--port I:P | --beside TERMINAL) [--zlu N] [--name TEXT] [--address HEX] [--peer IP] [--application N] [--receiver NAME]",
		Short: "Add a terminal, and print its ZLU",
		Long: `Add a terminal, enabled and activated, and print its ZLU. The answer file must have
left spare entries, with Terminal-ZLU, Logical-Term and Physical-Term.`,
		Example: `  zmon terminal add --port 0:0 --name "Till 7" --receiver SALES
  zmon terminal add --port 0:0 --zlu 30 --peer 10.1.0.0/16
  zmon terminal add --beside 1 --address 07    on terminal 1's connection`,
		Args: operands(0, 0),
	}, func(ctx context.Context, sys *zcom.System, _ []string) error {
		if beside != "" {
			other, err := monitor.FindTerminal(ctx, sys, beside)
			if err != nil {
				return err
			}
			config.Beside = other.Addr
		}
		zlu, err := control.AddTerminal(ctx, sys, config, receiver)
		if err == nil {
			_, err = fmt.Println(zlu)
		}
		return err
	})
	placeFlags(cmd, &config.Interface, &config.Port, &beside)
	flags := cmd.Flags()
	flags.Var(numberFlag(&config.ZLU, 1), "zlu", "give it the ZLU `N` (default: the lowest that is free)")
	flags.StringVar(&config.Name, "name", "", "describe it with `TEXT`, of up to 29 bytes")
	flags.Var(addressFlag(&config.Address), "address", "fill its LTADDR from the left with the digits `HEX`")
	flags.Var(peerFlag(&config.Peer), "peer", "on a Listen port, keep it for callers from the address or network `IP`")
	flags.Var(numberFlag(&config.Application, 0), "application", "give it the application number `N`")
	flags.StringVar(&receiver, "receiver", "", "make the queue `NAME` its primary receiver, creating that if need be")
	cmd.MarkFlagsMutuallyExclusive("beside", "peer")
	return cmd
}

// placeFlags adds the two ways of saying where a terminal goes. beside stays empty
// only if the port is given.
func placeFlags(cmd *cobra.Command, iface, port *int, beside *string) {
	cmd.Flags().Var(portFlag(iface, port), "port", "put it on the port `I:P`")
	cmd.Flags().Var(parsed(func(text string) error {
		if *beside = text; text == "" {
			return errors.New("give a terminal's ZLU or name")
		}
		return nil
	}), "beside", "put it in the group of `TERMINAL`, to share that one's connection and multiplexer")
	cmd.MarkFlagsOneRequired("port", "beside")
	cmd.MarkFlagsMutuallyExclusive("port", "beside")
}

// addressFlag reads digits as Lterm does.
func addressFlag(address *[]byte) parsed {
	return func(digits string) (err error) {
		if *address, err = hex.DecodeString(when(len(digits)%2 != 0, "0") + digits); err != nil || digits == "" || len(digits) > 20 {
			return errors.New("give 1 to 20 hexadecimal digits")
		}
		return nil
	}
}

func peerFlag(peer *netip.Prefix) parsed {
	return func(text string) (err error) {
		if ip, err := netip.ParseAddr(text); err == nil {
			*peer = netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen())
			return nil
		}
		if *peer, err = netip.ParsePrefix(text); err != nil {
			return errors.New("give an IP address or a network, such as 10.1.2.3 or 10.1.0.0/16")
		}
		return nil
	}
}

func (z *zmon) moveTerminalCommand() *cobra.Command {
	var (
		iface, port int
		beside      string
	)
	cmd := z.requesting(&cobra.Command{
		Use:   "move TERMINAL (--port I:P | --beside TERMINAL)",
		Short: "Move a terminal to another port or group",
		Long: `Move a terminal, keeping its ZLU, receivers and data. With --port its whole group
goes, and the connection is dropped. With --beside it alone leaves its group, of
which it must not be the last.`,
		Example: `  zmon terminal move 7 --port 0:1
  zmon terminal move 7 --beside 20`,
		Args: operands(1, 1),
	}, func(ctx context.Context, sys *zcom.System, args []string) error {
		t, err := monitor.FindTerminal(ctx, sys, args[0])
		if err != nil {
			return err
		}
		if beside == "" {
			return sys.MoveTerminal(ctx, t.Addr, iface, port)
		}
		other, err := monitor.FindTerminal(ctx, sys, beside)
		if err != nil {
			return err
		}
		return sys.Regroup(ctx, t.Addr, other.Addr)
	})
	placeFlags(cmd, &iface, &port, &beside)
	return cmd
}

func (z *zmon) deleteTerminalCommand() *cobra.Command {
	return z.requesting(&cobra.Command{
		Use:   "delete TERMINAL",
		Short: "Delete a terminal",
		Long: `Delete a terminal. If it is the last of its group, its connection is dropped and
its waiting output fails. It refuses while the terminal's holding queues have data.`,
		Example: "  zmon terminal delete 7",
		Args:    operands(1, 1),
	}, func(ctx context.Context, sys *zcom.System, args []string) error {
		t, err := monitor.FindTerminal(ctx, sys, args[0])
		if err != nil {
			return err
		}
		return sys.DeleteTerminal(ctx, t.Addr)
	})
}
