package hosttest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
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
	cmd := exec.Command("sh", append([]string{"-c", `exec "$@" 2>&1`, "sh"}, child.Command(path, args...).Args...)...)
	cmd.Env = append(os.Environ(), "ZCOM_DIR="+filepath.Dir(at.Path), "ZCOM_SYSTEM="+at.System)
	return cmd
}

// startMonitor returns once a new zmon is serving the system.
func startMonitor(t testing.TB, at queue.Location) *child.Process {
	t.Helper()
	monitor := child.Start(t, zmon(t, at, "start"))
	awaitRemark(t, monitor, "is ready")
	return monitor
}

// awaitRemark reads up to a line that has words in it, and returns that.
func awaitRemark(t testing.TB, monitor *child.Process, words string) string {
	t.Helper()
	for said := ""; ; {
		line, ok := monitor.Line()
		if !ok {
			t.Fatalf("zmon ended without saying %q:\n%s", words, said)
		}
		if said += line + "\n"; strings.Contains(line, words) {
			return line
		}
	}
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
