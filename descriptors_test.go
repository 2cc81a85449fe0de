package zcom_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const spareVariable = "ZCOM_TEST_SPARE_DESCRIPTORS"

// attachWithFewDescriptors is a whole program, which attaches when it can open only spare more files.
func attachWithFewDescriptors(spare int) {
	if err := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 64, Max: 64}); err != nil {
		panic(err)
	}
	var held []int
	for fd, err := unix.Dup(1); err == nil; fd, err = unix.Dup(1) {
		held = append(held, fd)
	}
	for _, fd := range held[:spare] {
		_ = unix.Close(fd)
	}
	_, err := zcom.Attach(os.Getenv("ZCOM_TEST_SYSTEM"))
	fmt.Println("outcome", errors.Is(err, unix.EMFILE), err)
}

// The Go runtime ends a process whose first open file leaves it no descriptors for its poller.
func TestAttachWithFewDescriptors(t *testing.T) {
	w := rig.New(t)
	for spare := 0; ; spare++ {
		cmd := child.Command(os.Args[0])
		cmd.Env = append(cmd.Environ(), fmt.Sprint(spareVariable, "=", spare), "ZCOM_TEST_SYSTEM="+w.At.System)
		program := child.Start(t, cmd)
		outcome := program.Await("outcome")
		rig.OK(t, program.Wait())
		if outcome == "false <nil>" && spare > 0 {
			return
		} else if !strings.HasPrefix(outcome, "true ") {
			t.Fatalf("with %d to spare, the outcome is %q; want EMFILE", spare, outcome)
		}
	}
}
