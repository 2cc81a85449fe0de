// Torture passes messages between real processes while it kills and stops them
// at random, and reports any that is lost, duplicated, corrupt, out of order,
// early or late, any buffer that leaks, and any process that sticks or starves.
//
//	go run ./tools/torture --kills 20000
//
// A run is a series of rounds. In a round's storm the workers (cast.go) send and
// read while the supervisor deals them blows (schedule.go). Halfway through
// comes a calm, with no blows, in which every sender must be served (progress.go).
// In the lull that follows the storm the senders rest, the queues must empty with
// no help from the supervisor, and every message is accounted for (lull.go).
// Workers write what they do in a ledger that outlives them (ledger.go), and the
// supervisor checks it (judge.go).
//
// Some senders go through a topic or a terminal (broadcast.go), some readers use
// transactions (trader.go, judged in trades.go), and tinkers change the tables
// meanwhile (tinker.go). The system is laid out in stage.go.
//
// Vendors (vendor.go) and their customers (customer.go) use patterns, histories,
// headers, TTLs, retries, keys and watches. They are judged in market.go.
//
// The seed fixes the order, victims and lengths of the blows, and what each life
// of each worker sets out to do. It does not fix the operating system's timing,
// so a replay makes a fault likely to come back, not certain.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

// workerCommand is the first argument with which the supervisor starts a worker.
const workerCommand = "worker"

func main() {
	if len(os.Args) > 1 && os.Args[1] == workerCommand {
		if err := work(os.Args[2:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	// A closed stderr must not end it before it has cleaned up, nor a dead zmon's socket interrupt it.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	status := command(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// command returns the exit status: 1 for a fault or an unfinished run, 2 for bad usage.
func command(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	opts := options{remarks: stderr}
	flags := flag.NewFlagSet("torture", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Uint64Var(&opts.seed, "seed", 0, "replay this schedule of blows and workloads, though not the OS's timing (default: random)")
	flags.IntVar(&opts.kills, "kills", 0, "end after this many kills")
	flags.DurationVar(&opts.duration, "duration", 0, "end after this long (default: 1m, unless --kills is given)")
	flags.DurationVar(&opts.patience, "patience", 10*time.Second, "how long nothing may happen before that counts as stuck")
	flags.DurationVar(&opts.bound, "bound", 20*time.Second, "how long one worker may wait, with nobody stopped or dead, before that is a stall")
	flags.IntVar(&opts.pool, "pool", smallPool, "the pool's size in `MiB`; from 32 up, busy lanes carry larger messages in the ring")
	durable := flags.Bool("durable", false, "give the system a data folder, and make some of its queues durable")
	zmon := flags.String("zmon", "", "the zmon `program` to run (default: build it from this module)")
	if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	if flags.NArg() > 0 || opts.kills < 0 || opts.duration < 0 || opts.patience <= 0 || opts.bound <= 0 {
		_, _ = fmt.Fprintln(stderr, "torture: give only flags, with values above zero; --help lists them")
		return 2
	}
	if opts.pool < smallPool || opts.pool > largestPool {
		_, _ = fmt.Fprintf(stderr, "torture: give a --pool from %d to %d\n", smallPool, largestPool)
		return 2
	}
	if opts.seed == 0 {
		opts.seed = 1 + rand.Uint64N(1e9)
	}
	if opts.kills == 0 && opts.duration == 0 {
		opts.duration = time.Minute
	}
	result, err := torture(ctx, opts, *zmon, *durable)
	if result != nil {
		_, printErr := io.WriteString(stdout, result.String())
		err = errors.Join(err, printErr)
	}
	if err != nil {
		_, _ = fmt.Fprintln(stderr, "torture:", err)
	}
	if err != nil || result.faulty() {
		return 1
	}
	return 0
}

func torture(ctx context.Context, opts options, zmon string, durable bool) (_ *report, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	if zmon == "" {
		dir, dirErr := os.MkdirTemp("", "zcom-torture")
		if dirErr != nil {
			return nil, dirErr
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		zmon = filepath.Join(dir, "zmon")
		build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", zmon, zmonPackage)
		if out, err := build.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("build zmon: %w; run this inside the module, or give --zmon\n%s", err, out)
		}
	} else if zmon, err = exec.LookPath(zmon); err != nil {
		return nil, err
	}
	if durable {
		if opts.data, err = os.MkdirTemp("", "zcom-torture-data"); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(opts.data)) }()
	}
	opts.worker = func(args ...string) *exec.Cmd { return exec.Command(self, append([]string{workerCommand}, args...)...) }
	opts.zmon = func(args ...string) *exec.Cmd { return exec.Command(zmon, args...) }
	s, err := newSupervisor(opts)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	s.remark("seed %d, system %s", opts.seed, s.at.System)
	return s.run(ctx)
}

const zmonPackage = "github.com/zcomrt/zcom/cmd/zmon"
