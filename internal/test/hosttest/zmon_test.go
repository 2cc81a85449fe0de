package hosttest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// zmon returns a command that runs zmon on a system, with its remarks among its output.
func zmon(t testing.TB, at queue.Location, args ...string) *exec.Cmd {
	t.Helper()
	path, err := buildZmon()
	rig.OK(t, err)
	cmd := child.Merged(child.Command(path, args...))
	cmd.Env = append(os.Environ(), "ZCOM_DIR="+filepath.Dir(at.Path), "ZCOM_SYSTEM="+at.System)
	return cmd
}

// startMonitor returns once a new zmon is serving the system.
func startMonitor(t testing.TB, at queue.Location) *child.Process {
	t.Helper()
	monitor := child.Start(t, zmon(t, at, "start"))
	monitor.AwaitMention("is ready")
	return monitor
}

// runZmon runs a command to its end, and returns its output and exit status.
func runZmon(t *testing.T, at queue.Location, args ...string) (output string, status int) {
	t.Helper()
	p := child.Start(t, zmon(t, at, args...))
	for line, ok := p.Line(); ok; line, ok = p.Line() {
		output += line + "\n"
	}
	err := p.Wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return output, exit.ExitCode()
	}
	rig.OK(t, err)
	return output, 0
}

func mustZmon(t *testing.T, at queue.Location, args ...string) string {
	t.Helper()
	output, status := runZmon(t, at, args...)
	rig.Equal(t, "the exit status after "+output, status, 0)
	return output
}

func failZmon(t *testing.T, at queue.Location, args ...string) string {
	t.Helper()
	output, status := runZmon(t, at, args...)
	rig.Equal(t, "the exit status after "+output, status, 1)
	return output
}
