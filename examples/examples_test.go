package examples

import (
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/child"
)

// An example is a built program, with a system that is audited when the test ends.
type example struct {
	t    *testing.T
	path string
}

func build(t *testing.T, name string) example {
	t.Helper()
	path, err := child.Build(t.TempDir(), "./"+name)
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("ZCOM_DIR", t.TempDir())
	t.Setenv("ZCOM_SYSTEM", zcom.NewTestSystem(t).Name())
	return example{t, path}
}

func (e example) start(args ...string) *child.Process {
	return child.Start(e.t, child.Command(e.path, args...))
}

// expect reads all that p has yet to print, and waits for it to succeed.
func (e example) expect(p *child.Process, want string) {
	e.t.Helper()
	got := ""
	for line, ok := p.Line(); ok; line, ok = p.Line() {
		got += line + "\n"
	}
	if err := p.Wait(); err != nil || got != want {
		e.t.Errorf("result = %q, %v; want %q", got, err, want)
	}
}

func TestHello(t *testing.T) {
	e := build(t, "hello")
	t.Setenv("ZCOM_SYSTEM", "absent") // It must make its own.
	e.expect(e.start(), "hello, world\n")
}

func TestRequest(t *testing.T) {
	e := build(t, "request")
	server := e.start("serve")
	server.Await("serving")
	e.expect(e.start("ask", "one", "two"), "ONE\nTWO\n")

	server.Kill()
	client := e.start("ask", "three")
	successor := e.start("serve")
	e.expect(client, "THREE\n")
	successor.Signal(syscall.SIGINT)
	e.expect(successor, "serving UPPER\n")
}

func TestZeroCopy(t *testing.T) {
	e := build(t, "zerocopy")
	e.expect(e.start(), "1048576 bytes, sum 1048576\n1048576 bytes, sum 2097152\n1048576 bytes, sum 3145728\n")
}

func TestWorkers(t *testing.T) {
	e := build(t, "workers")
	first, second := e.start("work"), e.start("work")
	first.Await("working")
	second.Await("working")
	const want = "the first 100 squares add up to 338350\n"
	e.expect(e.start("submit"), want)

	first.Kill()
	e.expect(e.start("submit"), want)
	second.Signal(syscall.SIGTERM)
	e.expect(second, "")
}
