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

// The node daemon is a child of the monitor. It leaves when its standard input ends, as that
// does when the monitor is killed. Each line that it writes is a log record, but for readyLine.

const (
	minRestartDelay = 50 * time.Millisecond
	maxRestartDelay = 5 * time.Second
	// daemonExitTimeout is how long a daemon has to leave before it is killed.
	daemonExitTimeout = 2 * time.Second
)

// RunAsDaemon is the child's side. It calls serve with a context that ends with the
// monitor, and a function that says that it is ready.
func RunAsDaemon(ctx context.Context, serve func(ctx context.Context, ready func(), log *slog.Logger) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // Any end of it will do.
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

// startDaemon returns once the child is ready. If it exits first, what it said is the error.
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

// recordOf reads a line of the child's. One that is not a record is its last
// words: an error, or part of a panic.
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

// stop may be called again, and on nil.
func (d *daemon) stop() {
	if d == nil {
		return
	}
	_ = d.stdin.Close() // Wait may have closed it.
	defer time.AfterFunc(daemonExitTimeout, func() { _ = d.cmd.Process.Kill() }).Stop()
	<-d.ended //nolint:errcheck // It was told to go.
}

// superviseDaemon restarts the node daemon whenever it ends, until ctx does.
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
		select { // If the system has been stopped, ctx is about to end.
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
