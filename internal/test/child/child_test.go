package child

import (
	"os"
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
