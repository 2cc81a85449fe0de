package zcom_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/errs"
)

func TestGoDocNamesNoInternalPackage(t *testing.T) {
	names := list(t, "-find", "-f", "{{.Name}}", "./internal/...")
	internal := regexp.MustCompile(`internal/|\b(` + strings.Join(names, "|") + `)\.[A-Z]`)
	doc := string(must(exec.Command("go", "doc", "-all", ".").Output())(t))
	if !strings.Contains(doc, "func Attach(") {
		t.Fatalf("go doc does not describe Attach:\n%s", doc)
	}
	for line := range strings.Lines(doc) {
		if internal.MatchString(line) {
			t.Errorf("go doc names an internal package: %s", strings.TrimSpace(line))
		}
	}
}

// These are copied as early as a user's code can run: before any init function of its package.
var errorsAtStart = map[*errs.Error]error{
	errs.Full: zcom.ErrFull, errs.Empty: zcom.ErrEmpty, errs.NotFound: zcom.ErrNotFound, errs.Stale: zcom.ErrStale,
	errs.Busy: zcom.ErrBusy, errs.TooLarge: zcom.ErrTooLarge, errs.Closed: zcom.ErrClosed, errs.SystemDown: zcom.ErrSystemDown,
	errs.Exists: zcom.ErrExists, errs.Invalid: zcom.ErrInvalid, errs.Unavailable: zcom.ErrUnavailable,
	errs.Timeout: zcom.ErrTimeout, errs.Revision: zcom.ErrRevision, errs.Damaged: zcom.ErrDamaged,
}

func TestErrorVariablesAreSetBeforeUserCodeRuns(t *testing.T) {
	for want, got := range errorsAtStart {
		if got != error(want) { //nolint:errorlint // It must be the same value, not only a match.
			t.Errorf("the variable for %q holds %v", want, got)
		}
	}
}
