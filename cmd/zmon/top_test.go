package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A pane is an 80 by 24 terminal in a tmux server of the test's own.
type pane struct {
	world
	socket string
}

// inPane runs a shell command there, and then prints its exit status.
func (w world) inPane(command string) pane {
	w.Helper()
	child.Needs(w, "tmux")
	dir, err := os.MkdirTemp("", "tmux") // A socket's path must be short.
	w.must(err)
	w.Cleanup(func() { w.must(os.RemoveAll(dir)) })
	p := pane{w, filepath.Join(dir, "socket")}
	p.tmux("new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", command+`; echo "exit $?"; read line`, ";", "set", "status", "off")
	w.Cleanup(func() { p.tmux("kill-server") })
	return p
}

func (p pane) tmux(args ...string) string {
	p.Helper()
	out, err := exec.Command("tmux", append([]string{"-u", "-f", os.DevNull, "-S", p.socket}, args...)...).CombinedOutput()
	if err != nil {
		p.Fatalf("tmux %q: %v\n%s", args, err, out)
	}
	return string(out)
}

// await returns the screen once that matches all the patterns.
func (p pane) await(patterns ...string) string {
	p.Helper()
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) { // A screen announces nothing.
		screen, matches := p.tmux("capture-pane", "-p"), true
		for _, pattern := range patterns {
			matches = matches && regexp.MustCompile("(?m)"+pattern).MatchString(screen)
		}
		if matches {
			return screen
		} else if time.Since(start) > child.Patience {
			p.Fatalf("the screen never matched %#q:\n%s", patterns, screen)
		}
	}
}

func (p pane) coloured() bool {
	return regexp.MustCompile(`\x1b\[(\d+;)*3[0-8][;m]`).MatchString(p.tmux("capture-pane", "-p", "-e"))
}

func TestTopInATerminal(t *testing.T) {
	w := newWorld(t)
	sys := w.attach()
	w.run("open", "JOBS", "--limit", "2")
	echo := w.start("echo", "JOBS")
	echo.Await("zmon: answering")
	p := w.inPane("NO_COLOR= LC_ALL=C.UTF-8 zmon top --interval 100ms")
	p.await(`^ healthy`, `JOBS .* ······ idle`, `Processes 2 `) // It is not one of them.
	if !p.coloured() {
		t.Error("there is no colour")
	}

	echo.Stop()
	sender, jobs := w.open(sys, "SENDER"), w.lookup(sys, "JOBS")
	sent := make(chan error, 1)
	go func() {
		var err error
		for n := 0; n < 3 && err == nil; n++ {
			err = sender.Send(t.Context(), jobs, nil)
		}
		sent <- err
	}()
	culprit := fmt.Sprintf(`pid %d \("zmon"\)`, echo.PID())
	p.await(`not healthy: look first at `+culprit+`, which holds up 1 process`, `JOBS .* 2 +2 ■■■■■■ reader stopped`, `\(1 stopped\)`)
	p.tmux("send-keys", "4")
	p.await(fmt.Sprintf(`^>%d .* queue "JOBS" +limit .*`, os.Getpid()) + culprit)
	p.tmux("send-keys", "1", "/", "job", "Enter", "Enter")
	p.await(`see to its reader`, `read by +`+culprit+`, stopped`)

	echo.Signal(syscall.SIGCONT)
	w.must(<-sent)
	p.tmux("resize-window", "-x", "30", "-y", "5")
	p.await("Enlarge")
	p.tmux("resize-window", "-x", "120", "-y", "40")
	p.await(`^ healthy`, `total +3$`)
	p.tmux("send-keys", "q")
	if screen := p.await("^exit 0"); strings.Contains(screen, "JOBS") {
		t.Errorf("the screen was not put back:\n%s", screen)
	}
}

func TestTopWithoutColourOrUnicodeEndsWithItsSystem(t *testing.T) {
	w := newWorld(t)
	w.serve(loopTerminal)
	p := w.inPane("NO_COLOR=please LC_ALL=C zmon top terminals --interval 100ms")
	if screen := p.await(`^>1 +Loop .* up`); p.coloured() || strings.ContainsFunc(screen, func(r rune) bool { return r > '~' }) {
		t.Errorf("there is colour, or more than ASCII:\n%s", screen)
	}
	w.run("stop")
	p.await(`system "test" has been stopped\nexit 1`)
}

func TestTopRefusesBadUse(t *testing.T) {
	w := newWorld(t)
	w.wantText(w.finish(w.start("top"), 1), "is not running")
	w.attach()
	w.wantText(w.finish(w.start("top"), 1), "needs a full-screen terminal", "zmon status --json")
	w.wantText(w.finish(w.start("top", "tills"), 2), `no view "tills"`, "terminals")
	w.wantText(w.finish(w.start("top", "--interval", "0"), 2), "from 100ms")
}

func TestStatusFitsOneScreen(t *testing.T) {
	w := newWorld(t)
	sys := w.attach()
	const queues = 200
	for i := range queues {
		p, err := sys.Open(fmt.Sprintf("%s\x1b%d", strings.Repeat("Q", 50), i), zcom.Limit(1))
		w.must(err)
		w.must(p.TrySend(p.Addr(), nil))
		w.must(p.Close())
	}
	echo := w.start("echo", "E")
	echo.Await("zmon: answering")
	echo.Stop()

	if r := w.report(); r.Healthy || len(r.Problems) != queues+1 || len(r.Warnings) != queues+1 {
		t.Errorf("healthy = %v, with %d problems", r.Healthy, len(r.Problems))
	}
	if got := strings.Count(w.run("status", "--all"), "\nWarning "); got != queues+1 {
		t.Errorf("--all lists %d warnings", got)
	}
	if text := w.run("status"); strings.Count(text, "\n") > 23 || strings.Contains(text, "\x1b") {
		t.Errorf("too long, or not escaped:\n%q", text)
	}
	w.inPane("zmon status && read line").await(`\AHealth +not healthy`, "is stopped", `^More +\d+ full queues`, `^Pool `)
}
