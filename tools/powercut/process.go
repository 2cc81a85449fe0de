package main

import (
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A process is a child of the supervisor, and dies with it.
type process struct {
	name  string
	cmd   *exec.Cmd
	ended chan struct{}

	mu     sync.Mutex
	output strings.Builder
}

func startProcess(name string, cmd *exec.Cmd) (*process, error) {
	p := &process{name: name, cmd: cmd, ended: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = p, p, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // ProcessState has the outcome.
		close(p.ended)
	}()
	return p, nil
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

func (p *process) said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// failure returns an error if the process has ended by itself.
func (p *process) failure() error {
	select {
	case <-p.ended:
		if status := p.cmd.ProcessState.Sys().(syscall.WaitStatus); !status.Signaled() || status.Signal() != syscall.SIGKILL {
			return fmt.Errorf("failed: %s ended with %v:\n%s", p.name, p.cmd.ProcessState, p.said())
		}
	default:
	}
	return nil
}

// stop returns once every thread has stopped, or the process has ended. A sync that is under way finishes first.
func (p *process) stop() {
	if p.cmd.Process.Signal(syscall.SIGSTOP) == nil {
		for unix.Waitid(unix.P_PID, p.cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil) == unix.EINTR {
		}
	}
}

func (p *process) resume() { _ = p.cmd.Process.Signal(syscall.SIGCONT) }

// kill waits for the end, and returns the failure if that had come already.
func (p *process) kill() error {
	_ = p.cmd.Process.Kill()
	<-p.ended
	return p.failure()
}
