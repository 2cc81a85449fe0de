package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// restarts reports whether systemd would restart the monitor's unit after p, which it waits for.
func (w world) restarts(p *child.Process) bool {
	w.Helper()
	unit := w.unit(monitorUnit)
	w.wantText(unit, "\nRestart=on-failure\n")
	for more := true; more; { // A crash prints more than a pipe holds.
		_, more = p.Line()
	}
	exit, failed := errors.AsType[*exec.ExitError](p.Wait())
	if !failed {
		return false
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() { // systemd takes these four for a clean exit.
		return !slices.Contains([]syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGPIPE}, status.Signal())
	}
	prevented := regexp.MustCompile("(?m)^RestartPreventExitStatus=(.*)").FindStringSubmatch(unit)[1]
	return !slices.Contains(strings.Fields(prevented), strconv.Itoa(exit.ExitCode()))
}

func TestCrashedMonitorIsRestarted(t *testing.T) {
	for name, crash := range map[string]struct {
		cause func(world, *child.Process)
		says  string
	}{
		"panic":   {func(_ world, p *child.Process) { p.Say("now") }, "panic: a bug"},
		"fault":   {func(w world, _ *child.Process) { w.must(os.Truncate(w.segment(), 0)) }, "goroutine "},
		"SIGQUIT": {func(_ world, p *child.Process) { p.Signal(syscall.SIGQUIT) }, "SIGQUIT: quit"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			monitor := child.Start(t, exec.Command("sh", "-c", "ulimit -c 0; exec panicking-zmon start 2>&1"))
			monitor.Await(ready)
			crash.cause(w, monitor)
			monitor.Await(crash.says)
			if !w.restarts(monitor) {
				t.Error("systemd would not restart it")
			}
		})
	}
	if w := newWorld(t); w.restarts(w.start("start", "--no-such-flag")) {
		t.Error("systemd would restart it after wrong usage")
	}
}

func TestMonitorEndsInGoodOrderThoughACallerTakesNoOutput(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(world, *child.Process){
		"SIGTERM": func(_ world, monitor *child.Process) { monitor.Signal(syscall.SIGTERM) },
		"stop": func(w world, _ *child.Process) {
			w.wantNoText(w.finish(w.start("stop", "--discard"), 0), "still attached")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w, address := newParallelWorld(t), rig.FreeAddress(t)
			monitor := w.start("start", w.answerFile("Interface-Definition", "TCP 0", "Port-Definition", fmt.Sprintf("Port 0:0 Listen %q", address),
				"Terminal-Definition", `Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Till"`))
			monitor.Await(ready)
			caller := rig.DialNarrow(t, address)
			defer func() { w.must(caller.Close()) }()
			child.Until(t, "the terminal is up", func() bool { return w.report().TerminalsUp == 1 })
			sys := w.attach()
			w.must(w.open(sys, "APP").Send(t.Context(), w.lookup(sys, "1"), make([]byte, 30000), zcom.Respond(zcom.ByWaiting)))
			w.must(sys.Close())

			end(w, monitor)
			w.wantText(w.finish(monitor, 0), "bytes of output unacknowledged")
		})
	}
}

// startDetached returns the PID of a detached monitor.
func (w world) startDetached(args ...string) int {
	w.Helper()
	_, rest, _ := strings.Cut(w.finish(w.start(append([]string{"start", "--detach"}, args...)...), 0), "the monitor is pid ")
	pid, err := strconv.Atoi(strings.TrimSpace(rest))
	w.must(err)
	return pid
}

// awaitInFile waits until the file at path is there, and has text in it.
func (w world) awaitInFile(path, text string) {
	w.Helper()
	child.Until(w, fmt.Sprintf("%s has %q", path, text), func() bool {
		said, _ := os.ReadFile(path)
		return strings.Contains(string(said), text)
	})
}

func TestHangUpReopensADetachedMonitorsLog(t *testing.T) {
	w := newWorld(t)
	log := filepath.Join(t.TempDir(), "log")
	pid := w.startDetached("--log", log)
	w.must(os.Rename(log, log+".1"))
	w.must(syscall.Kill(pid, syscall.SIGHUP))
	w.awaitInFile(log, "reopened the log")

	w.must(errors.Join(os.Rename(log, log+".2"), os.Mkdir(log, 0o700)))
	w.must(syscall.Kill(pid, syscall.SIGHUP))
	w.awaitInFile(log+".2", "could not reopen the log")
	w.run("stop")
	w.awaitInFile(log+".2", "has been stopped")
}

func TestServiceAndItsNodeDaemonOutliveStraySignals(t *testing.T) {
	w := newWorld(t)
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	defer func() { w.must(mute.Close()) }()
	cmd := mergedCommand("start", w.answerFile("Node-Definition",
		fmt.Sprintf("Local-Node 1 %q", rig.FreeAddress(t)), fmt.Sprintf("Remote-Node 2 10 %q", mute.Addr())))
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // As under systemd, it has no terminal.
	monitor := child.Start(t, cmd)
	monitor.Await(ready)
	pids := func() (pids []int) {
		for _, p := range w.report().Processes {
			pids = append(pids, p.PID)
		}
		return pids
	}
	before := pids()
	for _, pid := range before {
		for _, signal := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGPIPE, syscall.SIGALRM, syscall.SIGHUP} {
			w.must(syscall.Kill(pid, signal))
		}
	}
	w.wantText(monitor.Await("zmon: received SIGHUP"), "carries on")
	if after := pids(); len(before) != 2 || !slices.Equal(after, before) {
		t.Errorf("processes %v became %v", before, after)
	}
}

// startOnTerminal starts cmd with a controlling terminal, which hangUp takes away.
func (w world) startOnTerminal(cmd *exec.Cmd) (p *child.Process, hangUp func()) {
	w.Helper()
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	if err != nil {
		child.Lacking(w, fmt.Sprintf("this machine gives us no pseudo-terminal: %v", err))
	}
	w.must(unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetUint32(int(master.Fd()), unix.TIOCGPTN)
	w.must(err)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|syscall.O_NOCTTY, 0)
	w.must(err)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{slave}, &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: 3}
	p = child.Start(w.T, w.inside(cmd))
	w.must(slave.Close())
	return p, func() { w.must(master.Close()) }
}

func TestMonitorEndsWithItsTerminal(t *testing.T) {
	w := newParallelWorld(t)
	monitor, hangUp := w.startOnTerminal(mergedCommand("start"))
	monitor.Await(ready)
	hangUp()
	w.wantText(w.finish(monitor, 0), "the terminal has gone", "removed system")

	monitor, hangUp = w.startOnTerminal(mergedCommand("start"))
	monitor.Await(ready)
	w.run("limits", "--queue-limit", "77")
	hangUp()
	w.wantText(w.finish(monitor, 0), "kept system", "live changes")
	w.wantText(w.run("limits"), " 77 ")
}

func TestMonitorUnderNohupOutlivesItsTerminal(t *testing.T) {
	w := newWorld(t)
	monitor, hangUp := w.startOnTerminal(exec.Command("sh", "-c", `trap "" HUP; exec zmon start 2>&1`))
	monitor.Await(ready)
	hangUp()
	monitor.Await("zmon: received SIGHUP")
	w.run("stop")
	w.wantText(w.finish(monitor, 0), "has been stopped")
}

func TestRecordingIsWholeAfterItsTerminalGoes(t *testing.T) {
	w := newWorld(t)
	w.attach()
	w.run("open", "T", "--topic")
	path := filepath.Join(t.TempDir(), "t.zrec")
	recorder, hangUp := w.startOnTerminal(mergedCommand("record", "T", path))
	recorder.Await("zmon: recording")
	w.run("send", "T", "news")
	hangUp()
	w.finish(recorder, 0)
	w.wantText(w.run("replay", path), "news")
}
