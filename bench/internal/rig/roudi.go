package rig

import (
	"bytes"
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
func (r *Rig) startRouDi(st *stage, plan Plan) error {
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
	begin := func() (*process, error) {
		return awaitRouDi(start("iox-roudi", exec.Command(path, "-c", config, "-l", "error", "-k", "1"), r.CPUs))
	}
	p, err := begin()
	if err != nil {
		return Skip("its daemon did not start: " + firstLine(err.Error()))
	}
	st.sweep(iceoryxDir, "-0", "-0.lock", "-1", "-1.lock")
	st.onStrike(func() error {
		if stopRouDi(p) == nil || roudiRuns() {
			return nil
		}
		// It aborts, leaving its files, if a client has just been killed. A new
		// daemon takes those over, under the machine's lock, and removes them.
		successor, err := begin()
		if err != nil {
			return err
		}
		return stopRouDi(successor)
	})
	return nil
}

// awaitRouDi waits until a new daemon is ready. Ctrl-C does not cut that short,
// because a daemon that is signalled while it starts leaves its files.
func awaitRouDi(p *process, err error) (*process, error) {
	if err != nil {
		return nil, err
	}
	overdue := time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() }) // line then says so.
	defer overdue.Stop()
	for {
		if line, err := p.line(); err != nil {
			return nil, errors.Join(err, p.kill())
		} else if bytes.Contains(line, []byte("ready for clients")) {
			return p, nil
		}
	}
}

// stopRouDi returns nil if the daemon ended in good order, and so removed its files.
func stopRouDi(p *process) error {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // Fails only if it has ended.
	select {
	case <-p.exited:
	case <-time.After(patience):
	}
	if err := p.kill(); err != nil {
		return err
	}
	return p.err
}
