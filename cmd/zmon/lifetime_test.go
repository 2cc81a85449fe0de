package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// answerFile writes an answer file whose lines follow the heading Configuration, and returns its path.
func (w world) answerFile(lines ...string) string {
	w.Helper()
	path := filepath.Join(w.TempDir(), "site.answ")
	w.must(os.WriteFile(path, []byte(rig.Answer(lines...)), 0o600))
	return path
}

func (w world) wantNoText(text, part string) {
	w.Helper()
	if strings.Contains(text, part) {
		w.Errorf("want no %q in:\n%s", part, text)
	}
}

func TestRemovalSaysWhatWentWithTheSystem(t *testing.T) {
	w := newParallelWorld(t)
	site := w.answerFile("Interface-Definition", "LOOPBACK 0", "Port-Definition", "Port 0:0", "Terminal-Definition", loopTerminal,
		"Application-Definition", "Application ECHO ECHO")
	terminateAfter := func(commands ...string) string {
		t.Helper()
		monitor := w.start("start", site)
		monitor.Await(ready)
		for _, command := range commands {
			w.run(strings.Fields(command)...)
		}
		monitor.Signal(syscall.SIGTERM)
		said := w.finish(monitor, 0)
		w.wantText(said, "removed system")
		return said
	}
	w.wantNoText(terminateAfter("terminal disable 1", "terminal enable 1", "terminal loopback 1 --timeout 0"), "live changes")
	for command, want := range map[string]string{
		"port set 0:1":            `the live changes to system "test" went with it: whatever 1 reconfiguration request changed;`,
		"terminal disable 1":      "went with it: the state or limits of 1 terminal;",
		"terminal limit 1 high 5": "went with it: the state or limits of 1 terminal;",
		"application stop ECHO":   "went with it: the state of 1 application;",
		"open PRICES --topic":     `its empty queues and topics went with it: "ECHO" and "PRICES"`,
	} {
		w.wantText(terminateAfter(command), want)
	}
	w.startUp(site)
	w.wantText(terminateAfter(), "any change made to terminals' or applications' states before this monitor started is gone")
}

func TestStopSaysThatLiveChangesWent(t *testing.T) {
	w := newWorld(t)
	stopAfterChange := func(flags ...string) string {
		w.must(w.attach().Close())
		w.run("limits", "--queue-limit", "77")
		return w.finish(w.start(append([]string{"stop"}, flags...)...), 0)
	}
	w.wantText(stopAfterChange(), "live changes", "--save FILE")
	w.wantText(stopAfterChange("--discard"), "live changes")
	w.wantNoText(stopAfterChange("--save", filepath.Join(t.TempDir(), "save")), "live changes")
	w.must(w.attach().Close())
	w.wantNoText(w.finish(w.start("stop"), 0), "live changes")
}

func TestMonitorWithNoLogKeepsLiveChanges(t *testing.T) {
	w := newParallelWorld(t)
	terminateAfterChange := func(pid int) {
		w.run("limits", "--queue-limit", "77")
		w.must(syscall.Kill(pid, syscall.SIGTERM))
		child.Until(t, "the monitor has left", func() bool { return len(w.report().Processes) == 0 })
		w.wantText(w.run("limits"), " 77 ")
		w.run("stop")
	}
	terminateAfterChange(w.startDetached())

	w.run("start", "--detach", "--log", filepath.Join(t.TempDir(), "log"), "--log-level", "error")
	terminateAfterChange(w.report().Processes[0].PID)
}

// startUp returns all that a monitor says up to its ready line, and ends it.
func (w world) startUp(args ...string) (said string) {
	w.Helper()
	monitor := w.start(append([]string{"start", "--keep"}, args...)...)
	for !strings.Contains(said, ready) {
		line, ok := monitor.Line()
		if said += line + "\n"; !ok {
			w.Fatalf("the monitor ended after:\n%s", said)
		}
	}
	monitor.Signal(syscall.SIGTERM)
	w.finish(monitor, 0)
	return said
}

func TestStartWarnsOfWhatItDoesNotApply(t *testing.T) {
	w := newWorld(t)
	site, edited, broken := w.answerFile(), w.answerFile("Queue-Limit 77"), w.answerFile("half edited")
	save := filepath.Join(t.TempDir(), "save")
	w.wantNoText(w.startUp("--restore", save, site), "not applied")
	w.run("limits", "--port-limit", "1M") // A live change is no edit of the file's.

	for how, before := range map[string]func(){"resumed": func() {}, "restored": func() { w.run("stop", "--save", save) }} {
		before()
		w.wantNoText(w.startUp("--restore", save, site), "not applied")
		before()
		w.wantText(w.startUp("--restore", save, edited), fmt.Sprintf("%q differs", edited), "not applied, since the system was "+how)
		before()
		w.wantText(w.startUp("--restore", save, broken), "not applied", broken+":")
	}

	w.wantText(w.startUp("--restore", save, "--pool", "9M"), "--pool was not applied")
	w.wantText(w.startUp("--loopback"), "--loopback was not applied")
	w.run("stop", "--save", save)
	for range 2 { // It is restored, and then resumed with the pool that is asked for.
		w.wantNoText(w.startUp(save, "--pool", "9M"), "not applied")
	}
	w.wantText(w.startUp(save, "--pool", "10M"), "--pool was not applied", "9.0 MiB")
}

func TestUsersOfAnUnlinkedSystemAreNamed(t *testing.T) {
	w := newWorld(t)
	monitor := w.start("start")
	monitor.Await(ready)
	echo := w.start("echo", "E")
	echo.Await("zmon: answering")
	w.must(os.Remove(w.segment()))

	named := []string{`an earlier system "test"`, fmt.Sprintf(`pid %d ("zmon")`, monitor.PID()), fmt.Sprintf(`pid %d ("zmon")`, echo.PID()), `"kill `}
	for _, command := range [][]string{{"status"}, {"send", "E", "hello"}, {"stop"}, {"queue"}} {
		said := w.finish(w.start(command...), 1)
		w.wantText(said, "is not running")
		w.wantText(said, named...)
	}
	w.wantText(w.finish(w.start("start", "--detach"), 0), named...)
	w.wantText(w.finish(w.start("status"), 0), named...)

	// The same folder under another name, another folder, and another system.
	link := filepath.Join(t.TempDir(), "a link")
	w.must(os.Symlink(w.dir, link))
	t.Setenv("ZCOM_DIR", link)
	w.wantText(w.finish(w.start("status"), 0), named...)
	t.Setenv("ZCOM_DIR", t.TempDir())
	w.wantNoText(w.finish(w.start("status"), 1), "earlier")
	t.Setenv("ZCOM_DIR", w.dir)
	w.wantNoText(w.finish(w.start("status", "--system", "other"), 1), "earlier")

	monitor.Kill()
	echo.Kill()
	w.wantNoText(w.finish(w.start("status"), 0), "earlier")
}

// These are the steps that docs/running/operations.md gives.
func TestUnlinkedSystemCanBeRescued(t *testing.T) {
	w := newWorld(t)
	monitor := w.start("start", w.answerFile())
	monitor.Await(ready)
	w.run("open", "A")
	w.run("send", "A", "precious")
	w.must(os.Remove(w.segment()))

	descriptors, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", monitor.PID()))
	w.must(err)
	var old *os.File
	for _, path := range descriptors {
		if target, _ := os.Readlink(path); old == nil && strings.HasSuffix(target, "zcom.test (deleted)") {
			old, err = os.Open(path)
			w.must(err)
		}
	}
	monitor.Kill()
	contents, err := io.ReadAll(old)
	w.must(err)
	w.must(old.Close())
	w.must(os.WriteFile(w.segment(), contents, 0o600))
	w.wantText(w.startUp(), "resumed", "1 message queued")
	w.wantText(w.run("read", "A", "--count", "1"), "precious")
	w.run("check")
}
