package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/top"
)

const minInterval, maxInterval = 100 * time.Millisecond, time.Hour

func (z *zmon) topCommand() *cobra.Command {
	opts := top.Options{View: top.Views()[0]}
	cmd := &cobra.Command{
		Use:   "top [VIEW] [--interval D]",
		Short: "Watch a system live",
		Long: `Watch a system live, without changing it: rates, backlogs, the pool, and who is
waiting on whom. Press ? for the keys, and q to quit. NO_COLOR turns colour off.

VIEW is the one to start in:
  ` + strings.Join(top.Views(), ", "),
		Example: `  zmon top
  zmon top waits --interval 250ms`,
		ValidArgs: top.Views(),
		Args:      operands(0, 1),
		PreRunE: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				opts.View = args[0]
			}
			if !slices.Contains(top.Views(), opts.View) {
				return fmt.Errorf("there is no view %q; choose from %s", opts.View, strings.Join(top.Views(), ", "))
			} else if opts.Interval < minInterval || opts.Interval > maxInterval {
				return fmt.Errorf("--interval is %v; give from 100ms to 1h", opts.Interval)
			}
			return nil
		},
		RunE: z.action(func(ctx context.Context, _ []string) error {
			core, err := ldm.Observe(z.at)
			if err != nil {
				return err
			}
			if err = checkScreen(); err == nil {
				locale := strings.ToLower(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG")))
				opts.Unicode = strings.Contains(strings.ReplaceAll(locale, "-", ""), "utf8")
				opts.Colour = os.Getenv("NO_COLOR") == ""
				err = top.Run(ctx, core, os.Stdin, os.Stdout, opts)
			}
			return errors.Join(err, core.Close())
		}),
	}
	cmd.Flags().DurationVar(&opts.Interval, "interval", time.Second, "refresh every `D`, or less often if that would take over 1% of a CPU")
	return cmd
}

func checkScreen() error {
	for _, fd := range []int{unix.Stdin, unix.Stdout} {
		if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil || os.Getenv("TERM") == "dumb" {
			return errors.New(`top needs a full-screen terminal for its input and output; in a script, use "zmon status --json"`)
		}
	}
	return nil
}
