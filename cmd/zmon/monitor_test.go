package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
)

const ready = `zmon: system "test" is ready:`

func TestSignalRemovesOnlyAnUnusedSystem(t *testing.T) {
	w := newWorld(t)
	interrupt := func(p *child.Process, signal syscall.Signal, want string, kept bool) {
		t.Helper()
		p.Signal(signal)
		w.wantText(w.finish(p, 0), want)
		if w.empty() == kept {
			t.Fatalf("after %q, segment there = %v", want, !kept)
		}
	}

	first := w.start("start")
	first.Await(ready)
	w.run("open", "A")
	w.run("send", "A", "kept")
	interrupt(first, syscall.SIGINT, "1 message queued and 0 processes attached", true)

	second := w.start("queue")
	w.wantText(second.Await(ready), "resumed", "1 message queued")
	w.wantText(w.run("read", "A", "--count", "1"), "kept")
	sys := w.attach()
	interrupt(second, syscall.SIGTERM, "0 messages queued and 1 process attached", true)
	w.must(sys.Close())

	third := w.start("start")
	third.Await(ready)
	interrupt(third, syscall.SIGTERM, "removed system", false)
}

func TestKilledMonitorIsReplaced(t *testing.T) {
	w := newWorld(t)
	first := w.start("start")
	first.Await(ready)
	w.run("open", "A")
	w.run("send", "A", "kept")
	first.Kill()

	second := w.start("start")
	w.wantText(second.Await(ready), "resumed", "1 message queued")
	w.run("stop", "--discard")
	w.wantText(w.finish(second, 0), "has been stopped")
}

func TestStopDoesNotWaitForAStoppedMonitor(t *testing.T) {
	w := newWorld(t)
	monitor := w.start("start")
	monitor.Await(ready)
	monitor.Stop()
	w.wantText(w.finish(w.start("stop"), 0), fmt.Sprintf(`pid %d ("zmon") is still attached`, monitor.PID()))
	monitor.Signal(syscall.SIGCONT)
	w.wantText(w.finish(monitor, 0), "has been stopped")
}

func TestUnlinkedSegmentIsReportedAndWorksOn(t *testing.T) {
	w := newParallelWorld(t)
	monitor := w.start("start")
	monitor.Await(ready)
	w.start("echo", "E").Await("zmon: answering")
	sys := w.attach()
	w.must(os.Remove(w.segment()))
	monitor.Await("zmon: " + w.segment() + " has been unlinked while in use")

	echo, err := sys.Lookup(t.Context(), "E")
	w.must(err)
	reply, err := w.open(sys, "").Call(t.Context(), echo, []byte("still here"))
	w.must(err)
	w.wantText(string(reply.Data), "still here")
	monitor.Signal(syscall.SIGTERM)
	if said := w.finish(monitor, 0); !strings.HasPrefix(said, "zmon: left system") {
		t.Errorf("the monitor went on to say %q", said)
	}
}

func TestDetachedMonitorEndsWhenNobodyCanReachIt(t *testing.T) {
	w := newParallelWorld(t)
	log := filepath.Join(t.TempDir(), "log")
	w.run("start", "--detach", "--log", log)
	w.must(os.Remove(w.segment()))
	child.Until(t, "the monitor has left", func() bool {
		said, err := os.ReadFile(log)
		w.must(err)
		return strings.Contains(string(said), "left system")
	})
}

func TestDetachedMonitorKeepsNoneOfTheCallersFiles(t *testing.T) {
	w := newWorld(t)
	out, in, err := os.Pipe()
	w.must(err)
	cmd := exec.Command("zmon", "start", "--detach")
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = in, in, []*os.File{in}
	w.must(cmd.Run())
	w.must(in.Close())
	w.must(out.SetReadDeadline(time.Now().Add(child.Patience)))
	said, err := io.ReadAll(out)
	w.must(err)
	w.wantText(string(said), ready)
	w.must(out.Close())
}

func TestStatusNamesStoppedAndDeadProcesses(t *testing.T) {
	w := newParallelWorld(t)
	w.must(w.attach().Close())
	echo := w.start("echo", "E")
	echo.Await("zmon: answering")
	if r := w.report(); len(r.Warnings) != 0 {
		t.Errorf("warnings about a healthy system: %q", r.Warnings)
	}
	name := fmt.Sprintf(`pid %d ("zmon") `, echo.PID())

	echo.Stop()
	w.wantText(w.run("status"), name+"is stopped")
	w.wantText(w.run("show", "processes"), " stopped ")
	echo.Kill()
	for range 2 { // Looking must not recover it.
		w.wantText(w.run("status"), name+"is dead and not yet recovered")
	}
	w.wantText(w.run("check"), "ok:", "1 dead process recovered")
	if r := w.report(); len(r.Processes) != 0 || r.Counters.Recoveries != 1 {
		t.Errorf("after check: %+v", r)
	}
}

// startAsFirst starts cmd as process 1 of a PID namespace, as a container would.
func (w world) startAsFirst(cmd *exec.Cmd) *child.Process {
	w.Helper()
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWPID,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: os.Geteuid(), HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: os.Getegid(), HostID: os.Getegid(), Size: 1}},
	}
	trial := exec.Command("zmon", "version")
	trial.SysProcAttr = cmd.SysProcAttr
	if err := trial.Run(); err != nil {
		child.Lacking(w, fmt.Sprintf("this machine gives us no PID namespace: %v", err))
	}
	return child.Start(w.T, cmd)
}

func TestStopOutlivesTheFirstProcessOfItsContainer(t *testing.T) {
	w := newWorld(t)
	container := w.startAsFirst(exec.Command("sh", "-c", `exec 3<&0 2>&1; (read -r _ <&3; zmon stop && zmon version; echo "stop ended with $?") & exec zmon start`))
	container.Await(ready)
	container.Say("now")
	container.Await("stop ended with 0")
}

func TestStatusSeesIntoAnotherPIDNamespace(t *testing.T) {
	w := newWorld(t)
	w.attach()
	echo := w.startAsFirst(mergedCommand("echo", "E"))
	echo.Await("zmon: answering")
	echo.Stop()
	w.wantText(w.run("status"), `pid 1 ("zmon") is stopped`)
}

func TestStatusNamesAHoarder(t *testing.T) {
	w := newWorld(t)
	p := w.open(w.attach(), "")
	sender, err := p.Sender(p.Addr())
	w.must(err)
	_, err = sender.Loan(t.Context(), 16<<20)
	w.must(err)
	w.wantText(w.run("status"), fmt.Sprintf("pid %d (", os.Getpid()), "is hoarding loans")
	sender.Abort()
	if r := w.report(); len(r.Warnings) != 0 {
		t.Errorf("warnings after the loan was given back: %q", r.Warnings)
	}
}
