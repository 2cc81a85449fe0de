package crashtest

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
)

var (
	// victimProgram is this package's test binary, built with crash points.
	victimProgram string

	buildVictim = sync.OnceValue(func() error {
		dir, err := os.MkdirTemp("", "zcom-victim")
		if err != nil {
			return err
		}
		victimProgram = filepath.Join(dir, "victim")
		build := exec.Command("go", "test", "-c", "-vet=off", "-buildvcs=false", "-ldflags=-w", "-tags", "zcom_crash", "-o", victimProgram)
		if out, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("build the victim: %w\n%s", err, out)
		}
		return nil
	})
)

func TestMain(m *testing.M) {
	effort.MostlyWaits()
	code := child.Main(m, map[string]func([]string) error{"victim": playVictim})
	if victimProgram != "" {
		if err := os.RemoveAll(filepath.Dir(victimProgram)); err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
	}
	os.Exit(code)
}

// prepare builds the victim, and gives the test a folder of its own for systems.
func prepare(t *testing.T) (dir string) {
	if err := buildVictim(); err != nil {
		t.Fatal(err)
	}
	dir, err := os.MkdirTemp("/dev/shm", "zcom-crashtest")
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	t.Setenv("ZCOM_DIR", dir)
	return dir
}

// pointsInCode returns the name in every call of CrashPoint in the product.
func pointsInCode(t *testing.T) (names []string) {
	err := filepath.WalkDir("../../..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		for node := range ast.Preorder(file) {
			call, ok := node.(*ast.CallExpr)
			if !ok || !isCrashPoint(call.Fun) {
				continue
			}
			literal, ok := call.Args[0].(*ast.BasicLit)
			if !ok {
				return fmt.Errorf("%s: a crash point's name must be a literal", path)
			}
			name, _ := strconv.Unquote(literal.Value) // The compiler has seen to it.
			if slices.Contains(names, name) {
				return fmt.Errorf("%s: there are two crash points named %s", path, name)
			}
			names = append(names, name)
		}
		return err
	})
	if err != nil || len(names) == 0 {
		t.Fatalf("found %d crash points: %v", len(names), err)
	}
	return names
}

func isCrashPoint(function ast.Expr) bool {
	if selector, ok := function.(*ast.SelectorExpr); ok {
		function = selector.Sel
	}
	name, ok := function.(*ast.Ident)
	return ok && name.Name == "CrashPoint"
}

// coverage is the points at which a victim has been killed, and stopped.
type coverage struct {
	mu     sync.Mutex
	struck map[trial]int
	played int // Scenarios; -run or an emulator may have left some out.
}

func (c *coverage) play(t *testing.T, s scenario, f fill, tr trial) (passed []string) {
	w := newWorld(t, tr)
	s.play(w, f)
	if w.end(); tr.point == "" {
		w.checkPath()
	}
	if w.struck {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.struck[trial{point: tr.point, kill: tr.kill}]++
	}
	return slices.DeleteFunc(slices.Concat(w.victim.passed, w.victim.states), func(point string) bool {
		begins := func(start string) bool { return strings.HasPrefix(point, start) }
		return w.focus != nil && !slices.ContainsFunc(w.focus, begins) || slices.ContainsFunc(w.ignored, begins)
	})
}

// unfenced lists the points that are reached only where the host allows barriers.
var unfenced = []string{"send.express", "send.plain", "loan.express", "read.alike"}

func reachable(point string) bool { return !slices.Contains(unfenced, point) || enrolled() }

// checkPath checks that a victim that nothing has struck has gone the way that its scenario is about.
func (w *world) checkPath() {
	for _, point := range w.through {
		if !slices.Contains(w.victim.passed, point) && reachable(point) {
			w.t.Errorf("the victim did not come to %s, only to %v", point, w.victim.passed)
		}
	}
	for _, point := range w.around {
		if slices.Contains(w.victim.passed, point) {
			w.t.Errorf("the victim came to %s: %v", point, w.victim.passed)
		}
	}
}

// groundwork lists the layers that the first scenarios try at every visit. On a
// site, the first visit to each of their points will do.
var groundwork = []string{"attach", "bell", "lane", "pool", "read", "ring", "tables"}

// strike plays a scenario once to learn its steps, and then twice for each. The quick
// form leaves out a step if some scenario has already struck its point in the same way.
func (c *coverage) strike(t *testing.T, s scenario, f fill, onSite bool) {
	steps := c.play(t, s, f, trial{})
	visits := map[string]int{}
	for _, point := range steps {
		visits[point]++
		if layer, _, _ := strings.Cut(point, "."); onSite && visits[point] > 1 && slices.Contains(groundwork, layer) {
			continue
		}
		if visits[point] > 1 && strings.HasPrefix(point, "pool.counting") { // Only the count sets it apart from the point before.
			continue
		}
		for _, kill := range []bool{true, false} {
			tr, verb := trial{point, visits[point], kill}, map[bool]string{true: "kill", false: "stop"}[kill]
			c.mu.Lock()
			seen := c.struck[trial{point: point, kill: kill}] > 0
			c.mu.Unlock()
			if !t.Failed() && (effort.Exhaustive() || !seen) {
				t.Run(fmt.Sprintf("%s at %s %d", verb, point, tr.nth), func(t *testing.T) { c.play(t, s, f, tr) })
			}
		}
	}
}

func TestEveryCrashPoint(t *testing.T) {
	dir := prepare(t)
	c, all := coverage{struck: map[trial]int{}}, 0
	t.Run("scenario", func(t *testing.T) {
		for i, s := range slices.Concat(scenarios, lineScenarios, laneScenarios, topicScenarios, broadcastScenarios, fastScenarios,
			outputScenarios, changeScenarios, dealScenarios, laterScenarios, bundleScenarios, logonScenarios, nodeScenarios,
			keyScenarios, historyScenarios, failureScenarios, expiryScenarios, durableScenarios, watchScenarios, archiveScenarios) {
			for _, f := range s.fills {
				all++
				t.Run(s.name+" "+string(f), func(t *testing.T) {
					onSite := i >= len(scenarios)+len(lineScenarios)+len(laneScenarios)
					if onSite && os.Getenv("ZCOM_TEST_EXEC") != "" {
						effort.SkipIfQuick(t, "the emulator is slow to start each victim, and the first scenarios cover the lock-free layers")
					}
					c.played++
					t.Parallel()
					c.strike(t, s, f, onSite)
				})
			}
		}
	})
	if t.Failed() || c.played < all {
		return
	}
	points, trials := pointsInCode(t), 0
	for _, point := range points {
		kills, stops := c.struck[trial{point: point, kill: true}], c.struck[trial{point: point}]
		if trials += kills + stops; (kills == 0 || stops == 0) && reachable(point) {
			t.Errorf("%s: %d kills and %d stops; add a scenario that reaches it", point, kills, stops)
		}
	}
	t.Logf("%d crash points, %d trials", len(points), trials)
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("files left behind: %v (%v)", left, err)
	}
}

func TestStoppedUpdaterIsNamed(t *testing.T) {
	prepare(t)
	w := newWorld(t, trial{})
	w.begin()
	v := w.victim
	v.do(do("attach"))
	v.arm(trial{point: "open.seated", nth: 1})
	v.tell(with("open", "NEW"))
	v.Await(`{"At":"open.seated"`)
	v.Stop()

	_, err := w.sys.Open("OTHER")
	if pid := fmt.Sprint("pid ", v.PID()); !errors.Is(err, zcom.ErrBusy) || !strings.Contains(err.Error(), pid) {
		t.Errorf("Open = %v, want ErrBusy naming %s", err, pid)
	}
	status, err := w.core.Status()
	w.must(err)
	if !slices.ContainsFunc(status.Processes, func(p queue.ProcessStatus) bool { return p.PID == v.PID() && p.Updating }) {
		t.Errorf("the status does not name the updater: %+v", status.Processes)
	}
	w.send(large, zcom.Never)

	v.Signal(syscall.SIGCONT)
	v.tell(do("resume"))
	if a := v.await(order{}); a.Error != "" {
		t.Errorf("the updater's own Open: %s", a.Error)
	}
	w.must(w.open("OTHER").Close())
	w.end()
}
