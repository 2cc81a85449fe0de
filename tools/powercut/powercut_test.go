//go:build !race

// The race detector is left out: it would watch only the tool, and slow every worker's start.

package main

import (
	"os"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
)

func TestMain(m *testing.M) {
	self = child.Self
	os.Exit(child.Main(m, roles))
}

// powercut runs the tool, and returns its exit status and all that it has printed.
func powercut(t *testing.T, args ...string) (int, string) {
	t.Helper()
	if err := checkMachine(); err != nil {
		child.Lacking(t, err.Error())
	}
	zmon, err := child.Build(t.TempDir(), zmonPackage)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	status := command(t.Context(), append(args, "--zmon", zmon, "--patience", child.Patience.String()), &out, &out)
	if strings.Contains(out.String(), noNamespace) {
		child.Lacking(t, out.String())
	}
	return status, out.String()
}

func TestCutsLoseNothingThatWasPromised(t *testing.T) {
	t.Parallel()
	// The seed gives a schedule that has some of everything.
	status, out := powercut(t, "--cuts", effort.Scale("12", "5"), "--full-every", "2", "--seed", "1")
	if t.Log(out); status != 0 {
		t.Fatalf("exit status %d", status)
	}
	for _, unwanted := range []string{"reclaimed 0 times", "full 0 times", " 0 of zmon", " 0 of workers", " 0 during a start"} {
		if strings.Contains(out, unwanted) {
			t.Errorf("the run proves too little: %q", unwanted)
		}
	}
}

func TestLossIsReportedIfSyncsDoNothing(t *testing.T) {
	t.Parallel()
	status, out := powercut(t, "--cuts", "1", "--no-sync", "--seed", "1")
	if status != 1 || !strings.Contains(out, "\nlost: ") || !strings.Contains(out, "the ledger has this") {
		t.Errorf("exit status %d, want 1 with messages lost:\n%s", status, out)
	}
}
