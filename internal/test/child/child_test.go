package child

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestEmulatorThatMayDeadlockIsRefused(t *testing.T) {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		emulator, slice string
		refused         bool
	}{
		{"", "", false},
		{"qemu-aarch64", "", true},
		{"qemu-aarch64", "debug-blocks", true},
		{"qemu-aarch64", "always-malloc", false},
	} {
		cmd := Command(self, "-test.run=^$")
		cmd.Env = append(os.Environ(), "ZCOM_TEST_EXEC="+c.emulator, "G_SLICE="+c.slice)
		out, err := cmd.CombinedOutput()
		if (err != nil) != c.refused || strings.Contains(string(out), "G_SLICE=always-malloc") != c.refused {
			t.Errorf("%+v: got %v, and %q", c, err, out)
		}
	}
}

// A failure is a test that only records why it failed.
type failure struct {
	testing.TB
	why string
}

func (f *failure) Fatalf(format string, args ...any) { f.why = fmt.Sprintf(format, args...) }

func TestAChildThatEndsEarlyIsQuoted(t *testing.T) {
	f := &failure{TB: t}
	Start(f, Merged(exec.Command("sh", "-c", "echo address in use >&2; exit 3"))).AwaitMention("is ready")
	for _, want := range []string{"is ready", "exit status 3", "address in use"} {
		if !strings.Contains(f.why, want) {
			t.Errorf("the failure %q does not mention %q", f.why, want)
		}
	}
}
