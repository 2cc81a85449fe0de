package child

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
)

// Needs calls Lacking if a tool is missing.
func Needs(t testing.TB, tool string) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		Lacking(t, fmt.Sprintf("this needs %s: %v", tool, err))
	}
}

// Lacking skips the test for a reason, or fails it if ZCOM_TEST_ALL=1 is set.
func Lacking(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("ZCOM_TEST_ALL") == "1" {
		t.Fatalf("%s, and ZCOM_TEST_ALL is set", reason)
	}
	t.Skip(reason)
}
