package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/tables"
)

func (z *zmon) portCommand() *cobra.Command {
	return family(&cobra.Command{
		Use:     "port COMMAND",
		Short:   "Add or change a port",
		Example: "  zmon port set 0:1 --listen :7002",
	}, z.setPortCommand())
}

// portChanges are the flags of "port set".
type portChanges struct {
	zcom.PortConfig
	node   int
	onDrop string
	enable bool
	given  func(flag string) bool
}

func (z *zmon) setPortCommand() *cobra.Command {
	var changes portChanges
	cmd := z.requesting(&cobra.Command{
		Use:   "set I:P [--listen ADDRESS | --connect ADDRESS] [--enable | --disable] [FLAG...]",
		Short: "Add a port, or change the settings that are given",
		Long: `Add port P to interface I or, if it is there, change the settings that are given.
A change to anything but --on-drop or --limit drops the port's connections.

If the monitor cannot listen at the address, the command fails, but the settings
stand and the monitor keeps trying. An address without a host means 127.0.0.1.`,
		Example: `  zmon port set 0:1 --listen :7002 --framing len2
  zmon port set 0:1 --certificate cert.pem --key key.pem
  zmon port set 0:2 --connect :102 --framing rfc1006 --local-tsel SHOP --remote-tsel 0x0102
  zmon port set 0:1 --logon
  zmon port set 0:1 --disable
  zmon port set 1:1    a port of a loopback interface`,
		Args: cobra.MatchAll(operands(1, 1), func(_ *cobra.Command, args []string) error {
			if err := portFlag(&changes.Interface, &changes.Number)(args[0]); err != nil {
				return fmt.Errorf("%q is not a port: %w", args[0], err)
			}
			return changes.check()
		}),
	}, func(ctx context.Context, sys *zcom.System, _ []string) error {
		node, err := sys.Node(changes.node)
		if err != nil {
			return err
		}
		config, err := node.Port(ctx, changes.Interface, changes.Number)
		if errors.Is(err, zcom.ErrNotFound) {
			config = zcom.PortConfig{Interface: changes.Interface, Number: changes.Number}
		} else if err != nil {
			return err
		}
		changes.apply(&config)
		return node.SetPort(ctx, config)
	})
	changes.register(cmd)
	return cmd
}

func (c *portChanges) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	c.given = flags.Changed
	flags.Var(networkFlag(&c.Listen), "listen", "accept callers at `ADDRESS`")
	flags.Var(networkFlag(&c.Connect), "connect", "call `ADDRESS`, once for each terminal")
	flags.Var(choiceFlag(&c.Framing, "line", "len2", "len4", "usp", "rfc1006"), "framing",
		"mark messages off by `KIND`: line (at first), len2, len4, usp or rfc1006")
	flags.Var(selectorFlag(&c.LocalSelector), "local-tsel", "for rfc1006, our T-`SELECTOR`: text, or 0x and hexadecimal; empty for none")
	flags.Var(selectorFlag(&c.RemoteSelector), "remote-tsel", "for rfc1006, the other end's T-`SELECTOR`")
	flags.Var(choiceFlag(&c.onDrop, show.OnDropKeep, show.OnDropDiscard), "on-drop",
		"the `FATE` of output whose connection has ended: keep (set by a change to Connect) or discard (to Listen)")
	flags.Var(limitFlag(&c.Limit), "limit", "the driver takes `BYTES` at a time for the port (at first, the system's Port-Limit)")
	flags.Var(secondsFlag(&c.Timeout), "timeout", "allow the time `D` for a handshake, a frame or a stalled write (at first, 60s)")
	flags.BoolVar(&c.TLS, "tls", false, "speak TLS, which any of the three files implies; --tls=false ends that and forgets them")
	flags.StringVar(&c.Certificate, "certificate", "", "show the certificate in the PEM `FILE`")
	flags.StringVar(&c.Key, "key", "", "take its private key from `FILE`")
	flags.StringVar(&c.Authority, "authority", "", "demand that the other end has a certificate from the authority in `FILE`")
	flags.BoolVar(&c.Logon, "logon", false, "have the log processor route its input; --logon=false ends that")
	flags.BoolVar(&c.Disabled, "disable", false, "drop its connections, and have no more")
	flags.BoolVar(&c.enable, "enable", false, "undo --disable")
	flags.Var(numberFlag(&c.node, 1), "node", "change the port on node `N`, where its files must be; fails if DSC is off there")
	cmd.MarkFlagsMutuallyExclusive("listen", "connect")
	cmd.MarkFlagsMutuallyExclusive("enable", "disable")
}

func (c *portChanges) check() error {
	if c.given("tls") && !c.TLS && c.Certificate+c.Key+c.Authority != "" {
		return errors.New("--certificate, --key and --authority need TLS; leave out them or --tls=false")
	}
	if strings.HasSuffix(c.Connect, ":0") {
		return errors.New("nothing can be reached at port 0; give --connect the port on which the other side listens")
	}
	return nil
}

func (c *portChanges) apply(to *zcom.PortConfig) {
	if c.Listen+c.Connect != "" {
		to.Listen, to.Connect = c.Listen, c.Connect
	}
	if c.given("tls") && !c.TLS {
		to.Certificate, to.Key, to.Authority = "", "", ""
	}
	if c.given("framing") && c.Framing != "rfc1006" {
		to.LocalSelector, to.RemoteSelector = "", ""
	}
	for flag, change := range map[string]func(){
		"framing":     func() { to.Framing = c.Framing },
		"local-tsel":  func() { to.LocalSelector = c.LocalSelector },
		"remote-tsel": func() { to.RemoteSelector = c.RemoteSelector },
		"on-drop":     func() { to.OnDrop = c.onDrop },
		"limit":       func() { to.Limit = c.Limit },
		"timeout":     func() { to.Timeout = c.Timeout },
		"tls":         func() { to.TLS = c.TLS },
		"certificate": func() { to.Certificate = c.Certificate },
		"key":         func() { to.Key = c.Key },
		"authority":   func() { to.Authority = c.Authority },
		"logon":       func() { to.Logon = c.Logon },
		"disable":     func() { to.Disabled = c.Disabled },
		"enable":      func() { to.Disabled = !c.enable },
	} {
		if c.given(flag) {
			change()
		}
	}
}

func networkFlag(address *string) parsed {
	return func(text string) (err error) {
		if *address, err = tables.ParseAddress(text, ""); err != nil {
			return fmt.Errorf("the address %w; write it like 127.0.0.1:7001", err)
		}
		return nil
	}
}

func selectorFlag(selector *string) parsed {
	return func(text string) error {
		*selector = text
		if digits, marked := strings.CutPrefix(strings.ToLower(text), "0x"); marked {
			data, err := hex.DecodeString(digits)
			if *selector = string(data); err != nil || len(data) == 0 {
				return errors.New("after 0x, give two hexadecimal digits for each byte, as in 0x0102")
			}
		}
		if most := len(tables.Selector{}.Data); len(*selector) > most {
			return fmt.Errorf("a T-selector has at most %d bytes; shorten it", most)
		}
		return nil
	}
}

func choiceFlag(chosen *string, choices ...string) parsed {
	return func(text string) error {
		if *chosen = strings.ToLower(text); !slices.Contains(choices, *chosen) {
			return fmt.Errorf("choose from %s", strings.Join(choices, ", "))
		}
		return nil
	}
}

func secondsFlag(d *time.Duration) parsed {
	return func(text string) (err error) {
		if *d, err = time.ParseDuration(text); err != nil || *d < time.Second || *d%time.Second != 0 {
			return errors.New("give whole seconds with their unit, such as 1s or 2m")
		}
		return nil
	}
}
