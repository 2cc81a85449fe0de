package child

import (
	"os"
	"os/exec"
	"testing"
)

// Needs skips the test if a tool is missing, or fails it if ZCOM_TEST_ALL=1 is set.
func Needs(t testing.TB, tool string) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil && os.Getenv("ZCOM_TEST_ALL") == "1" {
		t.Fatalf("ZCOM_TEST_ALL is set, so %s must be installed: %v", tool, err)
	} else if err != nil {
		t.Skipf("this needs %s: %v", tool, err)
	}
}
