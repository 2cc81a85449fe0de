// Bench measures zcom between processes, beside the machine's own limits and
// other transports, and judges it against its targets. README.md gives the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"syscall"
	"time"

	"github.com/zcomrt/zcom/bench/internal/report"
	"github.com/zcomrt/zcom/bench/internal/rig"
	"github.com/zcomrt/zcom/bench/internal/side"
)

const usage = `Usage: go run ./bench [flags]

Measures zcom and its peers between processes. A missed target is no failure;
a message that is lost, repeated or damaged is.

  go run ./bench --quick
  go run ./bench --only '^rtt/zcom-spin$' --reps 3 --profile /tmp/profiles
  go run ./bench --only '^disk-' --disk /mnt/ssd
  go run ./bench --json run.json --write

`

type options struct {
	only                      *regexp.Regexp
	alone, quick, list, write bool
	reps                      int
	time                      time.Duration
	json, from, profile, disk string
}

func main() {
	side.Divert()
	o, err := parse(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // A closed terminal or pipe must not skip the cleaning up.
	err = bench(ctx, o, os.Stdout, os.Stderr)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// parse reads the command line, and explains any fault on remarks.
func parse(args []string, remarks io.Writer) (options, error) {
	o := options{only: regexp.MustCompile("")}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(remarks)
	flags.Usage = func() {
		_, _ = io.WriteString(remarks, usage) // There is nowhere else to say it.
		flags.PrintDefaults()
	}
	flags.Func("only", "run the cases that match `REGEXP`, and those that their targets need", func(s string) (err error) {
		o.only, err = regexp.Compile(s)
		return err
	})
	flags.BoolVar(&o.alone, "alone", false, "with --only, run no other case")
	flags.BoolVar(&o.list, "list", false, "print the names of the cases, and run nothing")
	flags.BoolVar(&o.quick, "quick", false, "check delivery only: one repetition of 20ms")
	flags.IntVar(&o.reps, "reps", 5, "repetitions of each case")
	flags.DurationVar(&o.time, "time", 200*time.Millisecond, "measured time in one repetition")
	flags.StringVar(&o.disk, "disk", rig.DefaultDisk, "run the disk- cases in a folder under `DIR`, which must be on a real disk")
	flags.StringVar(&o.json, "json", "", "write every trial and figure to `FILE`")
	flags.StringVar(&o.from, "from", "", "report the run that --json saved in `FILE`, and run nothing")
	flags.StringVar(&o.profile, "profile", "", "write each Go process's CPU profile under `DIR`")
	flags.BoolVar(&o.write, "write", false, "regenerate the tables and charts of "+report.Page+" and "+report.ResultsPage)
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.quick {
		o.reps, o.time = 1, 20*time.Millisecond
	}
	err := o.check(flags.Args())
	if err != nil {
		_, _ = fmt.Fprintln(remarks, "bench:", err)
	}
	return o, err
}

func (o options) check(extra []string) error {
	jobs, _ := choose(o.only, o.alone)
	switch _, missing := os.Stat(report.Page); {
	case len(extra) > 0:
		return fmt.Errorf("%q is not a flag; to choose cases, use --only", extra[0])
	case len(jobs) == 0:
		return fmt.Errorf("no case matches %q; --list names them", o.only)
	case o.reps < 1 || o.time < time.Millisecond:
		return errors.New("--reps must be at least 1, and --time at least 1ms")
	case o.write && (o.quick || o.only.String() != "" || o.profile != ""):
		return errors.New("--write needs a full, undisturbed run; leave out --quick, --only and --profile")
	case o.write && missing != nil:
		return fmt.Errorf("%w; use --write from the top of the repository", missing)
	}
	return nil
}

func bench(ctx context.Context, o options, out, progress io.Writer) (err error) {
	jobs, chosen := choose(o.only, o.alone)
	if o.list {
		for _, j := range jobs {
			if _, err := fmt.Fprintln(out, j.Name); err != nil {
				return err
			}
		}
		return nil
	}
	results := &report.Report{Groups: chosen}
	if o.from != "" {
		results, err = load(o.from)
	} else {
		results.Setting, err = measure(ctx, o, jobs, progress)
	}
	if err != nil {
		return err
	}
	results.Conclude(targets)
	_, err = io.WriteString(out, results.Text())
	if o.json != "" {
		err = errors.Join(err, save(o.json, results))
	}
	if o.write {
		err = errors.Join(err, results.Write("."))
	}
	return err
}

func measure(ctx context.Context, o options, jobs []job, progress io.Writer) (report.Setting, error) {
	equipment, err := rig.New()
	if err != nil {
		return report.Setting{}, err
	}
	equipment.Disk = o.disk
	r := runner{options: o, rig: equipment, progress: progress, clockStep: side.ClockStep()}
	err = errors.Join(r.run(ctx, jobs), equipment.Close())
	return report.Setting{
		Date: time.Now().Format(time.DateOnly), Hardware: hardware(), Software: software(), Peers: equipment.Versions(),
		CPUs: equipment.CPUs, Reps: o.reps, Time: o.time.String(), ClockStep: r.clockStep, Disk: equipment.DescribeDisk(),
	}, err
}

func save(path string, results *report.Report) error {
	text, err := json.MarshalIndent(results, "", " ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

func load(path string) (*report.Report, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var results report.Report
	if err := errors.Join(json.Unmarshal(text, &results), results.Check()); err != nil {
		return nil, fmt.Errorf("%s was not written by --json: %w", path, err)
	}
	return &results, nil
}
