package rig

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"github.com/zcomrt/zcom/bench/internal/side"
)

// A process is a child that the harness talks to by lines.
type process struct {
	name   string
	cmd    *exec.Cmd
	in     io.WriteCloser
	out    *bufio.Reader
	pipe   *os.File      // Under out.
	exited chan struct{} // Closed once err is set.
	err    error
}

// command returns this program again, the waiter, or the transport's C++ driver.
func (r *Rig) command(ctx context.Context, spec side.Spec) (*exec.Cmd, error) {
	if spec.Role == side.Waiter {
		return r.waiterCommand(ctx, spec)
	}
	if d, ok := r.drivers[spec.Transport]; ok {
		numbers := fmt.Sprintln(spec.Size, spec.Depth, int64(spec.Interval), spec.Spin, spec.Untouched)
		return exec.Command(d.path, append([]string{string(spec.Role), spec.Address}, strings.Fields(numbers)...)...), nil
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(spec)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), side.Variable+"="+string(text))
	return cmd, err
}

// start runs cmd on cpus. It has a process group of its own, so that Ctrl-C
// reaches only the harness, and it is terminated if the harness is killed.
func start(name string, cmd *exec.Cmd, cpus []int) (*process, error) {
	return launch(name, cmd, cpus, false)
}

// launch is start. With logs, the process's standard error is read as its output is.
func launch(name string, cmd *exec.Cmd, cpus []int, logs bool) (*process, error) {
	pipe, childEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childEnd.Close() //nolint:errcheck // The child has its own copy.
	var remarks bytes.Buffer
	cmd.Stdout, cmd.Stderr = childEnd, &remarks
	if logs {
		cmd.Stderr = childEnd
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	in, err := cmd.StdinPipe()
	if err == nil {
		err = startOn(cmd, cpus)
	}
	if err != nil {
		return nil, errors.Join(err, pipe.Close())
	}
	p := &process{name: name, cmd: cmd, in: in, out: bufio.NewReader(pipe), pipe: pipe, exited: make(chan struct{})}
	go func() {
		if err := cmd.Wait(); err != nil {
			p.err = fmt.Errorf("%s: %s (%w)", name, bytes.TrimSpace(remarks.Bytes()), err)
		}
		close(p.exited)
	}()
	return p, nil
}

// line returns the next line of output, or why the process ended without one.
func (p *process) line() ([]byte, error) {
	line, err := p.out.ReadBytes('\n')
	if err == nil {
		return line, nil
	}
	if <-p.exited; p.err != nil {
		return nil, p.err
	}
	return nil, fmt.Errorf("%s ended early", p.name)
}

// kill ends the process, if it has not ended, and waits for that.
func (p *process) kill() error {
	if err := p.cmd.Process.Kill(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	<-p.exited
	return p.pipe.Close()
}

// A cast is the processes of a trial.
type cast []*process

// killAll signals every process and waits for none. In a busy crowd, a process
// that was killed alone would have to wait for a CPU behind all the others.
func (c cast) killAll() error {
	for _, p := range c {
		_ = p.cmd.Process.Kill() // If this fails, so does kill, which reports it.
	}
	return nil
}

// each calls do for all processes at once. It returns at the first failure, or
// when ctx ends; the other calls then end when their processes are killed.
func (c cast) each(ctx context.Context, do func(int, *process) error) error {
	done := make(chan error, len(c))
	for i, p := range c {
		go func() { done <- do(i, p) }()
	}
	for range c {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case err := <-done:
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// step gives every process an order, and collects the answers.
func (c cast) step(ctx context.Context, order string) ([]side.Result, error) {
	results := make([]side.Result, len(c))
	for _, p := range c {
		_, _ = io.WriteString(p.in, order) // If it has died, line says why.
	}
	return results, c.each(ctx, func(i int, p *process) error {
		line, err := p.line()
		if err != nil {
			return err
		}
		return json.Unmarshal(line, &results[i])
	})
}

// dismiss lets the processes close their links and exit.
func (c cast) dismiss(ctx context.Context) error {
	return c.each(ctx, func(_ int, p *process) error {
		_ = p.in.Close() // Fails only if the process has exited.
		<-p.exited
		return p.err
	})
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	return line
}
