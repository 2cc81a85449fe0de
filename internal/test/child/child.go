// Package child runs real processes for tests, and talks to them by lines of
// text so that no test has to sleep.
package child

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Patience bounds every wait. It is there to end a hang, not to measure speed.
const Patience = 60 * time.Second

const roleVariable = "ZCOM_TEST_ROLE"

// Main is the body of a TestMain. In a process made by Self it plays that role
// and exits; otherwise it runs the tests.
func Main(m *testing.M, roles map[string]func(args []string) error) int {
	name, isChild := os.LookupEnv(roleVariable)
	if !isChild {
		if err := checkEmulator(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 2
		}
		return m.Run()
	}
	role := roles[name]
	if role == nil {
		fmt.Fprintf(os.Stderr, "there is no role %q\n", name)
		return 2
	}
	if err := role(os.Args[1:]); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		return 1
	}
	return 0
}

// checkEmulator refuses an emulator that may hang when it starts a process.
//
// qemu-user 7.2 forks without taking the lock of GLib's slice allocator. If another thread holds
// that lock, the child waits for it for ever, before it can exec. G_SLICE=always-malloc has GLib use
// malloc, which is safe across a fork. GLib reads the variable at start-up, so a test cannot set it.
func checkEmulator() error {
	if os.Getenv("ZCOM_TEST_EXEC") != "" && !strings.Contains(os.Getenv("G_SLICE"), "always-malloc") {
		return errors.New("the emulator can deadlock when a test starts a process; run the tests with G_SLICE=always-malloc")
	}
	return nil
}

// Command returns a command that runs a program built for this test's
// architecture. $ZCOM_TEST_EXEC names an emulator to run it under, as go test's
// -exec flag does for the test itself.
func Command(path string, args ...string) *exec.Cmd {
	if emulator := os.Getenv("ZCOM_TEST_EXEC"); emulator != "" {
		return exec.Command(emulator, append([]string{path}, args...)...)
	}
	return exec.Command(path, args...)
}

// Merged returns a command that runs cmd's program and arguments, with its standard error among its output.
func Merged(cmd *exec.Cmd) *exec.Cmd {
	return exec.Command("sh", append([]string{"-c", `exec "$@" 2>&1`, "sh"}, cmd.Args...)...)
}

// Self returns a command that runs this test binary again, in a role given to Main.
func Self(role string, args ...string) *exec.Cmd {
	path, err := os.Executable()
	if err != nil {
		path = os.Args[0]
	}
	cmd := Command(path, args...)
	// The race detector would otherwise hold every exit up for a second.
	cmd.Env = append(os.Environ(), roleVariable+"="+role, "GORACE=atexit_sleep_ms=0")
	return cmd
}

// Build puts the program of a main package into dir, and returns its path.
//
// go build would link it again for every package that asks. go run keeps what it
// links in the build cache, so Build has go run copy the program in place of running it.
func Build(dir, pkg string) (string, error) {
	path := filepath.Join(dir, filepath.Base(pkg))
	cmd := exec.Command("go", "run", "-buildvcs=false", "-exec", `sh -c 'cp "$0" "$1"'`, pkg, path)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", pkg, err, out)
	}
	return path, nil
}

// Hold blocks a child until its parent writes a line, and reports false if the
// parent has gone instead.
func Hold() bool {
	for one := make([]byte, 1); one[0] != '\n'; {
		if _, err := os.Stdin.Read(one); err != nil {
			return false
		}
	}
	return true
}

// A Process is a running child. It is killed when the test ends.
type Process struct {
	t     testing.TB
	cmd   *exec.Cmd
	stdin io.Writer
	lines chan string
}

// stopIgnoringSignals has children start with the default action for each signal, even if the
// tests run under nohup or in the background. A child inherits an ignored signal, but not a caught one.
func stopIgnoringSignals() {
	for _, s := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(s) {
			signal.Notify(make(chan os.Signal, 1), s)
		}
	}
}

// Start starts cmd. Its standard error is the test's, unless cmd says otherwise.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	stopIgnoringSignals()
	stdin, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	out, in, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	if cmd.Stdout = in; cmd.Stderr == nil {
		cmd.Stderr = os.Stderr
	}
	err = cmd.Start()
	_ = in.Close() // The child has its own.
	if err != nil {
		t.Fatal(err)
	}
	p := &Process{t: t, cmd: cmd, stdin: stdin, lines: make(chan string, 1<<12)}
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			p.lines <- lines.Text()
		}
		_ = out.Close() // It was only read.
		close(p.lines)
	}()
	t.Cleanup(p.Kill)
	return p
}

// PID returns the child's process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Line returns the child's next line of output, or false at the end of it.
func (p *Process) Line() (string, bool) {
	p.t.Helper()
	select {
	case line, ok := <-p.lines:
		return line, ok
	case <-time.After(Patience):
		p.t.Fatalf("process %d has said nothing for %v", p.PID(), Patience)
		return "", false
	}
}

// Await reads up to a line that starts with prefix, and returns the rest of it.
func (p *Process) Await(prefix string) string {
	p.t.Helper()
	return strings.TrimSpace(p.await(prefix, strings.HasPrefix)[len(prefix):])
}

// AwaitMention reads up to a line that has words in it, and returns that line.
func (p *Process) AwaitMention(words string) string {
	p.t.Helper()
	return p.await(words, strings.Contains)
}

// await reads up to a line that matches. If the child ends first, the failure shows how, and what it said.
func (p *Process) await(words string, matches func(line, words string) bool) string {
	p.t.Helper()
	var said strings.Builder
	for line, ok := p.Line(); ok; line, ok = p.Line() {
		if matches(line, words) {
			return line
		}
		said.WriteString(line + "\n")
	}
	_ = p.Wait() // ProcessState tells how it ended.
	p.t.Fatalf("process %d ended (%v) without saying %q; it said:\n%s", p.PID(), p.cmd.ProcessState, words, &said)
	return ""
}

// Say writes a line to the child's standard input.
func (p *Process) Say(line string) {
	p.t.Helper()
	if _, err := io.WriteString(p.stdin, line+"\n"); err != nil {
		p.t.Fatal(err)
	}
}

// Signal sends the child a signal.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatal(err)
	}
}

// Stop sends SIGSTOP, and returns once every thread has stopped.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	err := error(unix.EINTR)
	for err == unix.EINTR { //nolint:errorlint // It is a bare Errno.
		err = unix.Waitid(unix.P_PID, p.PID(), new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
	if err != nil {
		p.t.Fatal(err)
	}
}

// Kill sends SIGKILL and waits, unless the child has been waited for already.
func (p *Process) Kill() {
	if p.cmd.ProcessState == nil {
		_, _ = p.cmd.Process.Kill(), p.cmd.Wait() // Both report the death that we want.
	}
}

// Wait waits for the child to exit, and returns what exec.Cmd.Wait does.
func (p *Process) Wait() error {
	hung := time.AfterFunc(Patience, func() { _ = p.cmd.Process.Kill() }) // Wait then reports the kill.
	defer hung.Stop()
	return p.cmd.Wait()
}

// Until polls done, for what no event announces: a change in another process's tables.
func Until(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(200 * time.Microsecond) {
		if time.Since(start) > Patience {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
