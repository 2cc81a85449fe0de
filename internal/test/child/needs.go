package child

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
)

// Needs calls Lacking if a tool is missing.
func Needs(t testing.TB, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			Lacking(t, fmt.Sprintf("this needs %s: %v", tool, err))
		}
	}
}

// TestAll reports whether every test has to run, as ZCOM_TEST_ALL=1 asks.
func TestAll() bool { return os.Getenv("ZCOM_TEST_ALL") == "1" }

// Lacking skips the test for a reason, or fails it if every test has to run.
func Lacking(t testing.TB, reason string) {
	t.Helper()
	if TestAll() {
		t.Fatalf("%s, and ZCOM_TEST_ALL is set", reason)
	}
	t.Skip(reason)
}
