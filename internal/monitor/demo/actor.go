package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// An actor is a process that plays a role. It is steered through its standard
// input, where a line is its cue to finish and the end means that the demo has
// died. On its standard output it leaves a result.
type actor struct {
	cmd     *exec.Cmd
	cues    io.Writer
	output  bytes.Buffer
	remarks bytes.Buffer
	doomed  atomic.Bool   // Its death is our doing.
	exited  chan struct{} // Closed once it has been waited for.
}

// A result is what an actor did.
type result struct {
	Messages int
	Took     time.Duration
}

// cast starts a process. If that fails later, so does the demo.
func (s *stage) cast(role string) (a *actor, err error) {
	a = &actor{cmd: s.launch(s.at.System, role), exited: make(chan struct{})}
	a.cmd.Stdout, a.cmd.Stderr = &a.output, &a.remarks
	a.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for us alone.
	if a.cues, err = a.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := a.cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the %s: %w", role, err)
	}
	s.actors = append(s.actors, a)
	go func() {
		defer close(a.exited)
		if err := a.cmd.Wait(); err != nil && !a.doomed.Load() {
			s.fail(fmt.Errorf("the %s, pid %d, failed (%w) %s", role, a.pid(), err, strings.TrimSpace(a.remarks.String())))
		}
	}()
	return a, nil
}

func (a *actor) pid() int { return a.cmd.Process.Pid }

func (a *actor) cue() error {
	_, err := io.WriteString(a.cues, "\n")
	return err
}

// await returns the actor's result once it has exited.
func (a *actor) await(ctx context.Context) (r result, err error) {
	select {
	case <-a.exited:
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return r, ctx.Err()
	}
	return r, json.Unmarshal(a.output.Bytes(), &r)
}

// kill sends SIGKILL, and waits for the death.
func (a *actor) kill() {
	a.doomed.Store(true)
	_ = a.cmd.Process.Kill() // It may have exited.
	<-a.exited
}
