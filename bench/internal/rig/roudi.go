package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// iceoryx has one daemon for the whole machine, and its files have fixed places.
const (
	iceoryxDir = "/tmp"
	roudiLock  = iceoryxDir + "/iox-unique-roudi.lock"
)

const roudiConfig = `[general]
version = 1
[[segment]]
[[segment.mempool]]
size = %d
count = %d
`

func roudiRuns() bool {
	f, err := os.Open(roudiLock)
	if err != nil {
		return errors.Is(err, os.ErrPermission)
	}
	defer f.Close() //nolint:errcheck // Only read.
	return unix.Flock(int(f.Fd()), unix.LOCK_SH|unix.LOCK_NB) != nil
}

// startRouDi runs iceoryx's daemon for one trial, with a pool cut to the
// messages. It is not left running, because its polling would disturb other cases.
func (r *Rig) startRouDi(ctx context.Context, st *stage, plan Plan) error {
	path, err := exec.LookPath("iox-roudi")
	if err != nil {
		return Skip("iox-roudi is not installed (Debian: iceoryx)")
	}
	if roudiRuns() {
		return Skip("somebody else's iox-roudi is running")
	}
	// A chunk has room for alignment. Besides the queue, each side holds up to three.
	config := filepath.Join(r.dir, "roudi.toml")
	if err := os.WriteFile(config, fmt.Appendf(nil, roudiConfig, plan.Size+128, plan.Depth+6), 0o600); err != nil {
		return err
	}
	p, err := start("iox-roudi", exec.Command(path, "-c", config, "-l", "error", "-k", "1"), r.CPUs)
	if err != nil {
		return Skip(err.Error())
	}
	st.sweep(iceoryxDir, "-0", "-0.lock", "-1", "-1.lock")
	st.onStrike(func() error {
		_ = p.cmd.Process.Signal(syscall.SIGTERM) // It removes its own files, if it still runs.
		select {
		case <-p.exited:
		case <-time.After(patience):
		}
		return p.kill()
	})
	// A daemon that is signalled while it starts leaves its files, so an
	// interruption waits for this.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	err = cast{p}.each(ctx, func(int, *process) error {
		for {
			if line, err := p.line(); err != nil || bytes.Contains(line, []byte("ready for clients")) {
				return err
			}
		}
	})
	if err != nil {
		return Skip("its daemon did not start: " + firstLine(err.Error()))
	}
	return nil
}
