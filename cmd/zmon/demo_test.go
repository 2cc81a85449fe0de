package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
)

func TestDemo(t *testing.T) {
	w := newWorld(t)
	checkDemo(w, w.run("demo"))
}

func TestDemoOnOneCPU(t *testing.T) {
	w := newWorld(t)
	// A child inherits its thread's CPUs. Left locked, this thread ends with the test.
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	w.must(unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	w.must(unix.SchedSetaffinity(0, &one))
	said := w.run("demo")
	w.must(unix.SchedSetaffinity(0, &allowed))
	w.wantText(said, "on 1 CPU\n")
	checkDemo(w, said)
}

func checkDemo(w world, said string) {
	w.Helper()
	w.wantText(said, "median", "messages/s", "SIGKILL", " 0 lost", "1 dead process recovered; 0 buffers leaked, 0 faults", "Cleaned up")
	for _, pid := range regexp.MustCompile(`pid (\d+)`).FindAllStringSubmatch(said, -1) {
		if _, err := os.Stat("/proc/" + pid[1]); err == nil {
			w.Errorf("%s is still there", pid[0])
		}
	}
	if !w.empty() {
		w.Error("the demo left a file")
	}
}

// holdDemo starts a demo and stops it at a moment when it has an actor attached.
// It returns the demo and that actor's PID.
func holdDemo(w world) (*child.Process, int) {
	demo := w.start("demo")
	demo.Await("System")
	segments, err := filepath.Glob(filepath.Join(w.dir, "zcom.*"))
	if err != nil || len(segments) != 1 {
		w.Fatalf("segments = %q, %v; want one", segments, err)
	}
	view, err := ldm.Observe(queue.Location{Path: segments[0]})
	w.must(err)
	w.Cleanup(func() { w.must(view.Close()) })
	actor := 0
	child.Until(w.T, "an actor is reading", func() bool {
		demo.Stop()
		status, err := view.Status()
		w.must(err)
		for _, p := range status.Programs {
			if len(p.Readers) > 0 && p.Readers[0] != demo.PID() {
				actor = p.Readers[0]
				return true
			}
		}
		demo.Signal(syscall.SIGCONT)
		return false
	})
	return demo, actor
}

func TestInterruptedDemoCleansUp(t *testing.T) {
	w := newWorld(t)
	demo, actor := holdDemo(w)
	demo.Signal(syscall.SIGINT)
	demo.Signal(syscall.SIGCONT)
	w.wantText(w.finish(demo, 1), "interrupted")
	if _, err := os.Stat(fmt.Sprint("/proc/", actor)); err == nil || !w.empty() {
		t.Errorf("actor gone = %v, folder empty = %v", err != nil, w.empty())
	}
}

func TestDemoFailsAndCleansUpIfAnActorDies(t *testing.T) {
	w := newWorld(t)
	demo, actor := holdDemo(w)
	w.must(syscall.Kill(actor, syscall.SIGKILL))
	demo.Signal(syscall.SIGCONT)
	w.wantText(w.finish(demo, 1), fmt.Sprintf("pid %d, failed", actor))
	if !w.empty() {
		t.Error("the demo left a file")
	}
}

func TestKilledDemoIsClearedByItsActors(t *testing.T) {
	w := newWorld(t)
	demo, _ := holdDemo(w)
	demo.Kill()
	child.Until(t, "the segment is gone", w.empty)
}
