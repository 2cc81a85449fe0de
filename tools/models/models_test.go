package models

import (
	"embed"
	"io/fs"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
)

//go:embed *.pml *.h
var sources embed.FS

var (
	omission = regexp.MustCompile(`(?m)^#define (NO_\w+) +(\d+)`)
	// The verifier exits with 0 whatever it finds, even if it gives up.
	incomplete = regexp.MustCompile(`too small|not completed|out of memory|MEMLIM`)
	violation  = regexp.MustCompile(`pan:1: assertion violated`)
)

// Each model must hold as it is, and must fail without any one of the fences
// and orderings that it lists.
func TestModels(t *testing.T) {
	effort.SkipIfQuick(t, "it searches every state of each model")
	child.Needs(t, "spin", "gcc")
	names, err := fs.Glob(sources, "*.pml")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			checkModel(t, name)
		})
	}
}

func checkModel(t *testing.T, name string) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, sources); err != nil {
		t.Fatal(err)
	}
	run(t, dir, "", "spin", "-a", name)
	// Partial-order reduction is unsound with "unless", which is how processes die.
	run(t, dir, "", "gcc", "-O1", "-w", "-DSAFETY", "-DNOREDUCE", "-DMEMLIM=2048", "-o", "pan", "pan.c")
	// A process may end blocked (-E); the models assert what must hold by then.
	verify := func(t *testing.T, omit string) string { return run(t, dir, omit, "./pan", "-E", "-n") }

	if out := verify(t, "0"); !strings.Contains(out, "errors: 0\n") || incomplete.MatchString(out) {
		t.Fatalf("want a complete search with no error; got\n%s", out)
	}
	text, err := sources.ReadFile(name)
	omissions := omission.FindAllStringSubmatch(string(text), -1)
	if len(omissions) == 0 {
		t.Fatalf("nothing shows that the model can fail: it defines no NO_ name (%v)", err)
	}
	for _, o := range omissions {
		t.Run(o[1], func(t *testing.T) {
			if out := verify(t, o[2]); !violation.MatchString(out) {
				t.Errorf("want an assertion violated; got\n%s", out)
			}
		})
	}
}

func run(t *testing.T, dir, omit, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "OMIT="+omit)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	return string(out)
}
