package queue_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// An emulator keeps its host's stronger ordering, and real hardware reorders too rarely
// to count on, so this reads the compiled code instead.
func TestEveryCopyIsFencedFromItsCheck(t *testing.T) {
	cmd := exec.Command("go", "build", "-gcflags=-S", ".")
	cmd.Env = append(os.Environ(), "GOARCH=arm64")
	listing, err := cmd.CombinedOutput()
	rig.OK(t, err)
	code := map[string]string{}
	for _, function := range regexp.MustCompile(`\n(?:github\.com/zcomrt/zcom/internal/queue\.)`).Split(string(listing), -1) {
		name, body, _ := strings.Cut(function, " STEXT")
		code[name] = body
	}
	for _, name := range []string{
		"(*reader).peek", "(*reader).findOrphan", "(*View).head", "(*View).copyOut", "(*journal).still",
		"(*Auditor).unconsumed", "(*Auditor).owns", "(*Auditor).checkClaimSlot",
	} {
		_, after, fenced := strings.Cut(code[name], "internal/queue/fence.Loads")
		if !fenced || !strings.Contains(after, "LDAR") && !strings.Contains(after, "CALL") {
			t.Errorf("%s has no fence before its check", name)
		}
	}
}
