package hosttest

import (
	"context"
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// The machine's clock is not ours to set, and a time namespace cannot shift the
// wall clock. So one test reads the source, and one watches the system calls.

// Go's timers, and differences between values of time.Now, use the monotonic
// clock. It takes one of these names to get at the wall clock, which only package clock may do.
var wallClock = regexp.MustCompile(`REALTIME|^(Unix(Milli|Micro|Nano)?|Date|AddDate|UTC|Local|In|Round|Gettimeofday|TimeToTimespec)$`)

func TestCoreSourceNeverReadsTheWallClock(t *testing.T) {
	for _, dir := range []string{".", "shm", "alloc", "ring", "internal/queue", "internal/terminal", "internal/logon", "internal/remote", "internal/delay", "internal/pubsub", "internal/watch", "internal/archive", "internal/ldm"} {
		paths, err := filepath.Glob(filepath.Join("../../..", dir, "*.go"))
		rig.OK(t, err)
		rig.Equal(t, dir+" has source", len(paths) > 0, true)
		for _, path := range paths {
			if strings.HasSuffix(path, "_test.go") {
				continue
			}
			files := token.NewFileSet()
			file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
			rig.OK(t, err)
			for node := range ast.Preorder(file) {
				if s, ok := node.(*ast.SelectorExpr); ok && wallClock.MatchString(s.Sel.Name) {
					t.Errorf("%v: %s may depend on the wall clock", files.Position(s.Pos()), s.Sel.Name)
				}
			}
		}
	}
}

// playWaits waits for a message, a reply, room, a tick and a name that is in use.
func playWaits(args []string) error {
	sys, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	p, err := sys.Open("P", zcom.Limit(1))
	if err != nil {
		return err
	}
	for _, wait := range []func(context.Context) error{
		func(ctx context.Context) error { _, err := p.Read(ctx); return err },
		func(ctx context.Context) error { _, err := p.Call(ctx, p.Addr(), nil); return err },
		func(ctx context.Context) (err error) {
			for err == nil {
				err = p.Send(ctx, p.Addr(), nil)
			}
			return err
		},
	} {
		ctx, cancel := context.WithTimeout(context.Background(), 50*time.Millisecond)
		err := wait(ctx)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			return errors.Join(errors.New("a wait did not time out"), err)
		}
	}
	if _, err := sys.Open("HELD"); !errors.Is(err, zcom.ErrBusy) {
		return errors.Join(errors.New("the name was not in use"), err)
	}
	timed, err := sys.Open("")
	if err == nil {
		err = timed.SetTimer(10 * time.Millisecond)
	}
	if err == nil {
		_, err = timed.Read(context.Background())
	}
	return errors.Join(err, sys.Close())
}

func TestNoSystemCallWaitsOnTheWallClock(t *testing.T) {
	if os.Getenv("ZCOM_TEST_EXEC") != "" {
		t.Skip("strace would see the emulator's own waits")
	}
	if out, err := exec.Command("strace", "-o", os.DevNull, "true").CombinedOutput(); err != nil {
		child.Lacking(t, "strace does not work here: "+err.Error()+" "+string(out))
	}
	w := rig.New(t)
	w.Open("HELD")
	log, self := filepath.Join(t.TempDir(), "trace"), child.Self("waits", w.At.System)
	cmd := exec.Command("strace", append([]string{"-f", "-o", log}, self.Args...)...)
	cmd.Env = self.Env
	rig.OK(t, child.Start(t, cmd).Wait())
	trace, err := os.ReadFile(log)
	rig.OK(t, err)
	rig.Mentions(t, string(trace), "FUTEX_WAIT, ") // Only zcom's futexes are not private.
	// A futex wait without a timeout names a clock but does not use it.
	deadline := regexp.MustCompile(`(?m)^.*(FUTEX_CLOCK_REALTIME.*tv_sec|(nanosleep|timer_create|timerfd_create)\(CLOCK_REALTIME).*$`)
	rig.Equal(t, "a wait on the wall clock", deadline.FindString(string(trace)), "")
}
