package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/zcomrt/zcom/bench/internal/side"
	"github.com/zcomrt/zcom/internal/queue"
)

const zmonPackage = "github.com/zcomrt/zcom/cmd/zmon"

// buildZmon builds zmon, unless the rig has it.
func (r *Rig) buildZmon(ctx context.Context) (err error) {
	if r.zmon == "" {
		r.zmon, err = r.buildProgram(ctx, zmonPackage)
	}
	return err
}

// startZmon has a real zmon start a default system, with the stage's folder for its data if there is one.
// The system is audited and stopped afterwards.
func (r *Rig) startZmon(ctx context.Context, st *stage, t Trial) error {
	at, err := queue.Locate(st.address)
	if err != nil {
		return err
	}
	args := []string{"start", "--system", st.address}
	if st.folder != "" {
		args = append(args, "--data", st.folder)
	}
	if t.Profile != "" {
		args = append(args, "--profile", filepath.Join(t.Profile, "zmon"))
	}
	p, err := launch("zmon", exec.Command(r.zmon, args...), r.CPUs, true)
	if err != nil {
		return err
	}
	if err := awaitZmon(p); err != nil {
		_ = queue.Remove(at) // It may have made no segment.
		return err
	}
	st.zmon = cast{p}
	st.onStrike(func() error { return errors.Join(auditAndRemove(at), awaitExit(p)) })
	if t.Keeping == side.Beside {
		return side.LeaveIdleQueue(ctx, st.address)
	}
	return nil
}

// awaitZmon waits until a new monitor is ready. Ctrl-C does not cut that short, so that no half-made system is left.
func awaitZmon(p *process) error {
	overdue := time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() }) // line then says so.
	defer overdue.Stop()
	var log []byte
	for !bytes.Contains(log, []byte(" is ready")) {
		line, err := p.line()
		if err != nil {
			return errors.Join(fmt.Errorf("%w: %s", err, bytes.TrimSpace(log)), p.kill())
		}
		log = append(log, line...)
	}
	return nil
}

// awaitExit waits for the monitor of a system that has been stopped. If it has failed, the error has its log.
func awaitExit(p *process) error {
	overdue := time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() }) // p.err then says so.
	defer overdue.Stop()
	log, err := io.ReadAll(p.out)
	if <-p.exited; p.err != nil {
		err = fmt.Errorf("%w: %s", p.err, bytes.TrimSpace(log))
	}
	return errors.Join(err, p.kill())
}
