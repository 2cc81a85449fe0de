package lifecycle

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/zcomrt/zcom/internal/util/logging"
)

// The node daemon is a child process of the monitor. The daemon exits when its standard input ends, so it
// cannot outlive a monitor that is killed. Each line that the daemon writes is a log record, except readyLine.

const (
	minRestartDelay = 50 * time.Millisecond
	maxRestartDelay = 5 * time.Second
	// daemonExitTimeout is how long a daemon is given to exit before it is killed.
	daemonExitTimeout = 2 * time.Second
)

// RunAsDaemon runs in the child process. It calls serve with a context that ends when the monitor does, and
// with a function by which serve tells the monitor that it is ready.
func RunAsDaemon(ctx context.Context, serve func(ctx context.Context, ready func(), log *slog.Logger) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // An error means the same as the end of the input.
		cancel()
	}()
	log := logging.Summarise(logging.ToParent(os.Stdout))
	defer log.Flush()
	return serve(ctx, func() { fmt.Print(readyLine) }, slog.New(log))
}

// A daemon is one run of the child.
type daemon struct {
	cmd   *exec.Cmd
	stdin io.Closer
	ended chan error
}

// startDaemon returns once the child is ready. If the child exits first, the error has its output.
func startDaemon(cmd *exec.Cmd, log *slog.Logger) (*daemon, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for the monitor.
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("run the node daemon: %w", err)
	}
	log = log.With("process", "znode")
	lines, startupLog := bufio.NewReader(output), []slog.Record{}
	for {
		line, err := lines.ReadString('\n')
		if line == readyLine {
			break
		} else if err != nil {
			return nil, notStarted(cmd.Wait(), startupLog)
		}
		startupLog = append(startupLog, recordOf(line))
	}
	for _, r := range startupLog {
		logging.Relay(log, r)
	}
	d := &daemon{cmd, stdin, make(chan error, 1)}
	go func() {
		for line, err := lines.ReadString('\n'); err == nil; line, err = lines.ReadString('\n') {
			logging.Relay(log, recordOf(line))
		}
		d.ended <- cmd.Wait()
		close(d.ended)
	}()
	return d, nil
}

// recordOf parses a line of the child's output. A line that is not a log record comes from a child that is
// failing: it is an error message, or part of a panic.
func recordOf(line string) slog.Record {
	r, ok := logging.Parse([]byte(line))
	if !ok {
		r = slog.NewRecord(time.Now(), slog.LevelError, strings.TrimPrefix(strings.TrimSuffix(line, "\n"), "zmon: "), 0)
		r.AddAttrs(logging.Event("failed"))
	}
	return r
}

func notStarted(exit error, startupLog []slog.Record) error {
	var words strings.Builder
	for _, r := range startupLog {
		words.WriteString("\n" + r.Message)
	}
	return fmt.Errorf("the node daemon did not start (%v):%s", exit, &words) //nolint:errorlint // Its status is not ours.
}

// stop ends the child and waits for it. It is safe to call twice, and on a nil daemon.
func (d *daemon) stop() {
	if d == nil {
		return
	}
	_ = d.stdin.Close() // Wait may have closed it.
	defer time.AfterFunc(daemonExitTimeout, func() { _ = d.cmd.Process.Kill() }).Stop()
	<-d.ended //nolint:errcheck // It was told to go.
}

// superviseDaemon restarts the node daemon whenever it exits, with exponential backoff, until ctx ends.
func (m *Monitor) superviseDaemon(ctx context.Context) error {
	defer func() { m.daemon.stop() }()
	for delay := minRestartDelay; ; delay = min(2*delay, maxRestartDelay) {
		started, why := time.Now(), error(nil)
		if m.daemon != nil {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case why = <-m.daemon.ended:
			}
		}
		if time.Since(started) > maxRestartDelay {
			delay = minRestartDelay
		}
		select { // If the daemon left because the system was stopped, ctx ends during this delay.
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(delay):
		}
		if exit, ok := errors.AsType[*exec.ExitError](why); ok {
			m.log.Error(fmt.Sprintf("the node daemon has ended (%v); starting it again", exit), logging.Fault("node_daemon_ended", ""))
		}
		if m.daemon, why = startDaemon(m.daemonCommand(), m.log); why != nil && ctx.Err() == nil {
			m.log.Error(strings.ReplaceAll(why.Error(), "\n", " "), logging.Fault("node_daemon_failed", ""))
		}
	}
}
