package lifecycle

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// A detached monitor starts with pipes to its parent as standard output and error. The monitor writes
// readyLine to standard output and then closes both pipes. So the parent can read each pipe to its end, and
// then has either readyLine or an exit status.
const readyLine = "ready\n"

// Detach runs this program again with args, in a session of its own, and returns the child's PID once the
// child has called Ready. The child's messages until then are copied to stderr. If the child exits instead,
// the error wraps an *exec.ExitError.
func Detach(ctx context.Context, args []string, stderr io.Writer) (pid int, err error) {
	self, err := os.Executable()
	if err != nil {
		return 0, fmt.Errorf("find this program, to run it in the background: %w; start it without --detach", err)
	}
	// Keep the monitor from inheriting any other descriptors that our caller left open. Kernels before 5.11
	// refuse this call, and there the monitor does inherit them.
	_ = unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)

	cmd := exec.Command(self, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	childStdout, err := cmd.StdoutPipe()
	if err != nil {
		return 0, err
	}
	childStderr, err := cmd.StderrPipe()
	if err != nil {
		return 0, err
	}
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf("run the monitor in the background: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) })() // It may be gone already.

	// A failure to read or relay shows below, as a monitor that is not ready.
	startupOutput, _ := io.ReadAll(childStderr)
	_, _ = stderr.Write(startupOutput)
	if line, _ := io.ReadAll(childStdout); bytes.Equal(line, []byte(readyLine)) && ctx.Err() == nil {
		return cmd.Process.Pid, nil
	}
	if err := cmd.Wait(); err != nil {
		return 0, fmt.Errorf("the monitor ended before it was ready: %w", err)
	}
	return 0, errors.New("the monitor was interrupted before it was ready")
}

// Ready lets the parent's Detach return. From now on standard output and error
// go to log.
func Ready(log *os.File) error {
	if _, err := os.Stdout.WriteString(readyLine); err != nil {
		return fmt.Errorf("tell the parent that the monitor is ready: %w", err)
	}
	return RedirectOutput(log)
}

// RedirectOutput sends standard output and error to log.
func RedirectOutput(log *os.File) error {
	return errors.Join(unix.Dup3(int(log.Fd()), unix.Stdout, 0), unix.Dup3(int(log.Fd()), unix.Stderr, 0))
}
