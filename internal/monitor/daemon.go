package monitor

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

// The node daemon is a child of the monitor. It leaves when its standard input ends, as that
// does when the monitor is killed. Each line that it writes is a remark, but for readyLine.

const (
	firstRestart = 50 * time.Millisecond
	lastRestart  = 5 * time.Second
	// daemonPatience is how long a daemon has to leave before it is killed.
	daemonPatience = 2 * time.Second
)

// RunAsDaemon is the child's side. It calls serve with a context that ends with the
// monitor, and a function that says that it is ready.
func RunAsDaemon(ctx context.Context, serve func(ctx context.Context, ready func(), remark Remark) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // Any end of it will do.
		cancel()
	}()
	return serve(ctx, func() { fmt.Print(readyLine) }, func(text string) { fmt.Println(Escape(text)) })
}

// A daemon is one run of the child.
type daemon struct {
	cmd   *exec.Cmd
	leash io.Closer
	ended chan error
}

// startDaemon returns once the child is ready. If it exits first, what it said is the error.
func startDaemon(cmd *exec.Cmd, remark Remark) (*daemon, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for the monitor.
	leash, err := cmd.StdinPipe()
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
	lines, said := bufio.NewReader(output), []string{}
	next := func() (string, bool) {
		line, err := lines.ReadString('\n')
		return strings.TrimPrefix(strings.TrimSuffix(line, "\n"), "zmon: "), err == nil
	}
	for line, more := next(); line+"\n" != readyLine; line, more = next() {
		if !more {
			return nil, fmt.Errorf("the node daemon did not start (%v):\n%s", cmd.Wait(), strings.Join(said, "\n")) //nolint:errorlint // Its status is not ours.
		}
		said = append(said, line)
	}
	for _, line := range said {
		remark(line)
	}
	d := &daemon{cmd, leash, make(chan error, 1)}
	go func() {
		for line, more := next(); more; line, more = next() {
			remark(line)
		}
		d.ended <- cmd.Wait()
		close(d.ended)
	}()
	return d, nil
}

// stop may be called again, and on nil.
func (d *daemon) stop() {
	if d == nil {
		return
	}
	_ = d.leash.Close() // Wait may have closed it.
	defer time.AfterFunc(daemonPatience, func() { _ = d.cmd.Process.Kill() }).Stop()
	<-d.ended //nolint:errcheck // It was told to go.
}

// keepDaemon restarts the node daemon whenever it ends, until ctx does.
func (m *Monitor) keepDaemon(ctx context.Context) error {
	defer func() { m.daemon.stop() }()
	for pause := firstRestart; ; pause = min(2*pause, lastRestart) {
		started, why := time.Now(), error(nil)
		if m.daemon != nil {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case why = <-m.daemon.ended:
			}
		}
		if time.Since(started) > lastRestart {
			pause = firstRestart
		}
		select { // If the system has been stopped, ctx is about to end.
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
		if exit, ok := errors.AsType[*exec.ExitError](why); ok {
			m.remark(fmt.Sprintf("the node daemon has ended (%v); starting it again", exit))
		}
		if m.daemon, why = startDaemon(m.daemonCommand(), m.remark); why != nil && ctx.Err() == nil {
			m.remark(strings.ReplaceAll(why.Error(), "\n", " "))
		}
	}
}
