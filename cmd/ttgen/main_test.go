package main

import (
	"encoding/json"
	"errors"
	"os/exec"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"ttgen": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":   exits,
			"adds-up": addsUp,
		},
	})
}

// exits STATUS COMMAND... runs a command that must fail with that status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("result = %v, want exit status %s", err, args[0])
	}
}

// adds-up FILE checks that the areas of a JSON size report make its total.
func addsUp(ts *testscript.TestScript, _ bool, args []string) {
	var report sizeReport
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(args[0])), &report))
	var sum int64
	for _, area := range report.Areas {
		sum += area.Bytes
	}
	if sum == 0 || sum != report.TotalBytes {
		ts.Fatalf("the areas take %d bytes and the total is %d", sum, report.TotalBytes)
	}
}
