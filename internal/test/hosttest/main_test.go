package hosttest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

var (
	programs string // A folder for the programs that the tests build.

	buildZmon = sync.OnceValues(func() (_ string, err error) {
		if programs, err = os.MkdirTemp("", "zcom-hosttest"); err != nil {
			return "", err
		}
		return child.Build(programs, "github.com/zcomrt/zcom/cmd/zmon")
	})
)

func TestMain(m *testing.M) {
	code := rig.Main(m, map[string]func([]string) error{
		"parent":   playParent,
		"orphan":   playOrphan,
		"tmpfs":    playOnTmpfs,
		"waits":    playWaits,
		"overlay":  playOverlay,
		"filtered": playFiltered,
	})
	if err := os.RemoveAll(programs); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

// needs makes sure that a child can be started with attr, which takes root.
func needs(t *testing.T, what string, attr *syscall.SysProcAttr) {
	t.Helper()
	if os.Geteuid() != 0 {
		child.Lacking(t, "only root can make "+what)
	}
	probe := exec.Command("true")
	probe.SysProcAttr = attr
	if err := probe.Run(); errors.Is(err, syscall.EINVAL) && os.Getenv("ZCOM_TEST_EXEC") != "" {
		t.Skipf("the emulator cannot make %s: %v", what, err)
	} else if err != nil {
		child.Lacking(t, fmt.Sprintf("this machine refuses %s: %v", what, err))
	}
}
