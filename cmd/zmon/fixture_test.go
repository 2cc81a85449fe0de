package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A world is a private folder for segments, in which a test runs zmon.
type world struct {
	*testing.T
	dir      string
	parallel bool
}

func newWorld(t *testing.T) world {
	w := world{T: t, dir: t.TempDir()}
	t.Setenv("ZCOM_DIR", w.dir)
	t.Setenv("ZCOM_SYSTEM", "test")
	t.Setenv("GORACE", promptExit)
	t.Cleanup(func() { stopAll(w.dir) })
	return w
}

// newParallelWorld is newWorld for a test that waits out one of zmon's timers, and so runs
// beside others. The environment cannot name its folder, so pass each command through inside.
func newParallelWorld(t *testing.T) world {
	t.Parallel()
	w := world{T: t, dir: t.TempDir(), parallel: true}
	t.Cleanup(func() { stopAll(w.dir) })
	return w
}

// inside makes cmd use this world's system.
func (w world) inside(cmd *exec.Cmd) *exec.Cmd {
	if w.parallel {
		cmd.Env = append(cmd.Environ(), "ZCOM_DIR="+w.dir, "ZCOM_SYSTEM=test", "GORACE="+promptExit)
	}
	return cmd
}

func (w world) segment() string { return filepath.Join(w.dir, "zcom.test") }

func (w world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// attaching lets one parallel world at a time borrow $ZCOM_DIR, the only way to give Attach a folder.
var attaching sync.Mutex

// attach joins the system, making it if need be.
func (w world) attach() *zcom.System {
	w.Helper()
	if w.parallel {
		attaching.Lock()
		defer attaching.Unlock()
		defer func(old string) { w.must(os.Setenv("ZCOM_DIR", old)) }(os.Getenv("ZCOM_DIR"))
		w.must(os.Setenv("ZCOM_DIR", w.dir))
	}
	sys, err := zcom.Attach("test", zcom.Create())
	w.must(err)
	w.Cleanup(func() { w.must(sys.Close()) })
	return sys
}

func (w world) open(sys *zcom.System, name string) *zcom.Program {
	w.Helper()
	p, err := sys.Open(name)
	w.must(err)
	return p
}

// run runs zmon to success, and returns its standard output.
func (w world) run(args ...string) string {
	w.Helper()
	var stderr bytes.Buffer
	cmd := w.inside(exec.Command("zmon", args...))
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		w.Fatalf("zmon %q: %v\n%s%s", args, err, out, &stderr)
	}
	return string(out)
}

// start starts zmon, with its remarks among its lines of output.
func (w world) start(args ...string) *child.Process {
	w.Helper()
	return child.Start(w.T, w.inside(mergedCommand(args...)))
}

func mergedCommand(args ...string) *exec.Cmd {
	return child.Merged(exec.Command("zmon", args...))
}

// finish returns the rest of what p says, and checks its exit status.
func (w world) finish(p *child.Process, status int) string {
	w.Helper()
	var said strings.Builder
	for line, ok := p.Line(); ok; line, ok = p.Line() {
		said.WriteString(line + "\n")
	}
	got := 0
	if err := p.Wait(); err != nil {
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok {
			w.Fatal(err)
		}
		got = exit.ExitCode()
	}
	if got != status {
		w.Fatalf("exit status = %d, want %d, after:\n%s", got, status, &said)
	}
	return said.String()
}

func (w world) report() (r diagnose.Report) {
	w.Helper()
	w.must(json.Unmarshal([]byte(w.run("status", "--json")), &r))
	return r
}

func (w world) wantText(text string, parts ...string) {
	w.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			w.Errorf("want %q in:\n%s", part, text)
		}
	}
}

func (w world) empty() bool {
	w.Helper()
	entries, err := os.ReadDir(w.dir)
	w.must(err)
	return len(entries) == 0
}
