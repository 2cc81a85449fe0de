// Powercut cuts the power under a loaded system, again and again, and reports any message
// that was accepted and is then lost, duplicated, corrupt, out of order or early. It needs root.
//
//	go run ./tools/powercut --cuts 200
//
// The data folder is on an ext4 image, which is mounted through a loop device in a mount namespace of the tool's own.
// A cut stops every process, copies the image while it is still mounted, kills the processes, and deletes the segment.
// The copy has only what had reached the block device, and the system is started again from that (image.go).
//
// A run is a series of rounds (round.go). In each, workers send (senders.go) and read (readers.go) through the queues
// of plan.go, while they and zmon are killed at random and the power is cut a few times. Some rounds fill the disk
// (full.go). At the end of a round every queue is emptied. The workers note what they do in a ledger that is
// outside the image (ledger.go), and judge.go compares what went in with what came out.
//
// With --no-sync, zmon's syncs do nothing (nosync.go). The run must then fail, which shows that it can.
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

const zmonPackage = "github.com/zcomrt/zcom/cmd/zmon"

// roles are what the program does when it starts itself again, by its first argument.
var roles = map[string]func(args []string) error{"supervise": supervise, "work": work, "no-sync": execWithoutSyncs}

// self returns a command that runs this program in a role.
var self = func(role string, args ...string) *exec.Cmd {
	return exec.Command("/proc/self/exe", append([]string{role}, args...)...)
}

type options struct {
	wanted    int // Cuts.
	seed      uint64
	fullEvery int
	noSync    bool
	patience  time.Duration
	zmon, dir string
}

func main() {
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		if err := roles[os.Args[1]](os.Args[2:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	status := command(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

// parse explains its errors on stderr.
func parse(args []string, stderr io.Writer) (opts options, err error) {
	flags := flag.NewFlagSet("powercut", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.IntVar(&opts.wanted, "cuts", 20, "end with the round that reaches this many power cuts")
	flags.Uint64Var(&opts.seed, "seed", 0, "replay this schedule of cuts and kills, though not the OS's timing (default: random)")
	flags.IntVar(&opts.fullEvery, "full-every", 8, "fill the disk in every `N`th round; 0 is never")
	flags.BoolVar(&opts.noSync, "no-sync", false, "make zmon's syncs do nothing, to see the run fail")
	flags.DurationVar(&opts.patience, "patience", 30*time.Second, "how long any one wait may last before that counts as stuck")
	flags.StringVar(&opts.zmon, "zmon", "", "the zmon `program` to run (default: build it from this module)")
	flags.StringVar(&opts.dir, "dir", "/dev/shm", "the `folder` for the images, the segment and the ledger, which take up to 200 MiB")
	if err = flags.Parse(args); err == nil && (flags.NArg() > 0 || opts.wanted <= 0 || opts.fullEvery < 0 || opts.patience <= 0) {
		err = errors.New("give only flags, with values above zero; --help lists them")
		_, _ = fmt.Fprintln(stderr, "powercut:", err)
	}
	if opts.seed == 0 {
		opts.seed = 1 + rand.Uint64N(1e9)
	}
	return opts, err
}

// command returns the exit status: 1 for a fault or an unfinished run, 2 for bad usage.
func command(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	opts, err := parse(args, stderr)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	if err = runInNamespace(ctx, opts, args, stdout, stderr); err == nil {
		return 0
	} else if exit, ok := errors.AsType[*exec.ExitError](err); !ok || !exit.Exited() { // Otherwise it has said why.
		_, _ = fmt.Fprintln(stderr, "powercut:", err)
	}
	return 1
}

const noNamespace = "no mount namespace can be made"

// runInNamespace runs the supervisor in a new mount namespace. However that ends, its mount and its loop device go with it.
func runInNamespace(ctx context.Context, opts options, args []string, stdout, stderr io.Writer) (err error) {
	if err := checkMachine(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp(opts.dir, "zcom-powercut")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if opts.zmon == "" {
		programs, err := os.MkdirTemp("", "zcom-powercut") // Programs may not run from /dev/shm.
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(programs) }()
		opts.zmon = filepath.Join(programs, "zmon")
		if out, err := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", opts.zmon, zmonPackage).CombinedOutput(); err != nil {
			return fmt.Errorf("build zmon: %s; run this inside the module, or give --zmon\n%s", err.Error(), out)
		}
	} else if opts.zmon, err = exec.LookPath(opts.zmon); err != nil {
		return err
	}
	cmd := self("supervise", append(args[:len(args):len(args)], "--dir", dir, "--zmon", opts.zmon)...)
	cmd.Stdout, cmd.Stderr = stdout, stderr
	// With this flag, os/exec also makes every mount private, so that none of the supervisor's shows outside.
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("%s: %w; run this as root, and in a container with --privileged", noNamespace, err)
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	return cmd.Wait()
}
