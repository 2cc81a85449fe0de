package main

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/tables"
)

// The race detector would otherwise hold every exit up for a second.
const promptExit = "atexit_sleep_ms=0"

func TestMain(m *testing.M) {
	effort.MostlyWaits()
	testscript.Main(m, map[string]func(){"zmon": main, "panicking-zmon": panickingMain})
}

// panickingMain is zmon with a bug: a goroutine of its own panics on a line of input.
func panickingMain() {
	go func() {
		if child.Hold() {
			panic("a bug")
		}
	}()
	main()
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			dir := filepath.Join(env.WorkDir, "shm")
			env.Setenv("ZCOM_DIR", dir)
			env.Setenv("GORACE", promptExit)
			env.Setenv("GID", strconv.Itoa(os.Getegid()))
			env.Values[socketsKey{}] = sockets{}
			env.Defer(func() { stopAll(dir) })
			return os.Mkdir(dir, 0o700)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":     exits,
			"compile":   compile,
			"spoil":     spoil,
			"mode":      mode,
			"lines":     lines,
			"expand":    expand,
			"until":     until,
			"address":   address,
			"listen":    listen,
			"accept":    accept,
			"dial":      dial,
			"associate": associate,
			"say":       say,
			"hear":      hear,
			"ended":     ended,
			"hangup":    hangup,

			"killmonitor": killMonitor,
			"powercut":    powerCut,
		},
	})
}

// stopAll ends the detached monitors that a failed test leaves in dir.
func stopAll(dir string) {
	segments, _ := filepath.Glob(filepath.Join(dir, "zcom.*"))
	for _, path := range segments {
		_ = lifecycle.Stop(queue.Location{Path: path}, true, func(string) {}) // The folder is about to go.
	}
}

// exits STATUS COMMAND... runs a command that must fail with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("result = %v, want exit status %s", err, args[0])
	}
}

// compile SOURCE IMAGE does what ttgen does.
func compile(ts *testscript.TestScript, _ bool, args []string) {
	block, _, err := ttgen.Load(ts.MkAbs(args[0]))
	ts.Check(err)
	ts.Check(wholefile.Write(ts.MkAbs(args[1]), 0o666, block.WriteImage))
}

// spoil PART overwrites the default system's label, revision or pool.
func spoil(ts *testscript.TestScript, _ bool, args []string) {
	path := ts.MkAbs("shm/zcom.default")
	segment, err := os.ReadFile(path)
	ts.Check(err)
	block, err := tables.View(segment)
	ts.Check(err)
	h := block.Header()
	part := map[string]struct{ at, size uint64 }{
		"label":    {0, 4},
		"revision": {4, 2},
		"pool":     {h.HPBFFR, uint64(h.HSSSIZE) - h.HPBFFR},
	}[args[0]]
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	ts.Check(err)
	_, err = f.WriteAt(bytes.Repeat([]byte{0x7f}, int(part.size)), int64(part.at))
	ts.Check(errors.Join(err, f.Close()))
}

// expand FILE replaces the variables in a file.
func expand(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(os.Expand(ts.ReadFile(args[0]), ts.Getenv)), 0o600))
}

// until PATTERN COMMAND... runs a command until its output matches, for what no
// event announces.
func until(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for start := time.Now(); time.Since(start) < child.Patience; {
		if ts.Check(ts.Exec(args[1], args[2:]...)); pattern.MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("the output never matched %#q", args[0])
}

// mode FILE PERMISSIONS checks a file's permissions.
func mode(ts *testscript.TestScript, _ bool, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	ts.Check(err)
	if got := info.Mode().Perm().String(); got != args[1] {
		ts.Fatalf("mode = %s, want %s", got, args[1])
	}
}

// lines FILE PART... writes a file that a script cannot hold. A part is a number
// of x's, or text with Go's escapes.
func lines(ts *testscript.TestScript, _ bool, args []string) {
	var text strings.Builder
	for _, part := range args[1:] {
		if n, err := strconv.Atoi(part); err == nil {
			part = strings.Repeat("x", n)
		}
		text.WriteString(unescape(ts, part))
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text.String()), 0o600))
}
