package examples

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/rig"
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

// serve builds zmon, and runs it as the monitor until the test ends.
func serve(t *testing.T, files ...string) example {
	t.Helper()
	path, err := child.Build(t.TempDir(), "../cmd/zmon")
	rig.OK(t, err)
	child.Start(t, child.Merged(child.Command(path, append([]string{"start"}, files...)...))).AwaitMention("is ready")
	return example{t, path}
}

// onFreePort copies an answer file, with a free address in the place of listen.
func onFreePort(t *testing.T, file, listen string) (answer, address string) {
	t.Helper()
	address, answer = rig.FreeAddress(t), filepath.Join(t.TempDir(), filepath.Base(file))
	text, err := os.ReadFile(file)
	rig.OK(t, err)
	rig.OK(t, os.WriteFile(answer, []byte(strings.Replace(string(text), listen, address, 1)), 0o600))
	return answer, address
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

func TestInvoices(t *testing.T) {
	e, fs := build(t, "invoices"), faultfs.New()
	w := rig.New(t)
	t.Setenv("ZCOM_SYSTEM", w.At.System)
	datafolder.Write(t, w.At, fs)
	e.expect(e.start("order", "tea", "milk"), "")

	fs = fs.OnlySynced() // The power fails.
	at := datafolder.Restore(t, fs)
	t.Setenv("ZCOM_SYSTEM", at.System)
	datafolder.Write(t, at, fs)
	e.expect(e.start("bill"), "invoice for tea\ninvoice for milk\n")
	all, err := datafolder.Messages(fs.OnlySynced())
	if rig.OK(t, err); len(all["ORDERS"]) != 0 || len(all["INVOICES"]) != 2 {
		t.Errorf("the disk has %v", all)
	}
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

	sys, me := attach(t)
	jobs, err := sys.Lookup(t.Context(), "SQUARES")
	rig.OK(t, err)
	_, err = me.Call(t.Context(), jobs, []byte("no number"))
	rig.Fails(t, err, zcom.ErrUnavailable, "dead-letter")
	second.Signal(syscall.SIGTERM)
	e.expect(second, "")
}

// attach joins the examples' system until the test ends, and opens an anonymous queue.
func attach(t *testing.T) (*zcom.System, *zcom.Program) {
	t.Helper()
	sys, err := zcom.Attach("")
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, sys.Close()) })
	me, err := sys.Open("")
	rig.OK(t, err)
	return sys, me
}

func TestMarketData(t *testing.T) {
	e := build(t, "marketdata")
	e.expect(e.start("feed", "md.fx.eur=1.07", "md.fx.eur=1.08", "md.eq.acme=99"), "")
	dashboard := e.start("show", "md.fx.*")
	dashboard.Await("showing")
	dashboard.Await("md.fx.eur 1.08 (0 missed)")
	dashboard.Stop()
	e.expect(e.start("feed", "md.fx.gbp=1.25", "md.fx.gbp=1.26", "md.fx.gbp=1.27"), "")
	dashboard.Signal(syscall.SIGCONT)
	dashboard.Await("md.fx.gbp 1.27 (2 missed)")
	dashboard.Signal(syscall.SIGINT)
	e.expect(dashboard, "")
}

func TestDeadlines(t *testing.T) {
	p := build(t, "deadlines").start()
	p.Await("the quote: it expired")
	p.Await("the call: context deadline exceeded")
	p.Await("skipping report of trace 4bf92f: its caller gave up after 0.")
	rig.OK(t, p.Wait())
}

func TestPayments(t *testing.T) {
	p, got := build(t, "payments").start(), map[string]bool{}
	for line, ok := p.Line(); ok; line, ok = p.Line() { // A slow machine may settle after the other has fallen due.
		got[line] = true
	}
	rig.OK(t, p.Wait())
	if len(got) != 2 || !got[`settle 7, in place of "reverse 7"`] || !got["reverse 8"] {
		t.Errorf("it printed %v", got)
	}
}

func TestLookout(t *testing.T) {
	e := build(t, "lookout")
	sys, me := attach(t)
	server, err := sys.Open("SERVER")
	rig.OK(t, err)
	rig.OK(t, me.TrySend(server.Addr(), nil))
	p := e.start("SERVER")
	p.Await("watching")
	rig.OK(t, server.Close())
	e.expect(p, "the server has gone; requests dropped: 1\n")
}

func TestTopics(t *testing.T) {
	e := build(t, "topics")
	first, second := e.start("watch", "FIRST"), e.start("watch", "SECOND")
	first.Await("watching")
	second.Await("watching")
	second.Kill()
	e.expect(e.start("publish", "tea 3", "rye 5"), "")
	first.Await("tea 3")
	first.Await("rye 5")
	first.Signal(syscall.SIGINT)
	e.expect(first, "")

	second = e.start("watch", "SECOND") // Its queue has kept them.
	second.Await("tea 3")
	second.Await("rye 5")
}

func TestFrames(t *testing.T) {
	e := build(t, "frames")
	watchers := []*child.Process{e.start("watch"), e.start("watch"), e.start("watch")}
	for _, w := range watchers {
		w.Await("watching")
	}
	e.expect(e.start("film"), "filmed 20 frames of 6220800 bytes\n") // That is more than the pool holds.
	for _, w := range watchers {
		e.expect(w, "saw 20 frames, and 190 rows change\n")
	}
}

func TestTills(t *testing.T) {
	e := build(t, "tills")
	answer, address := onFreePort(t, "tills/tills.answ", "127.0.0.1:7010")

	t.Setenv("ZCOM_SYSTEM", "tills")
	zmon := serve(t, answer)
	server := e.start("serve")
	server.Await("serving 3 tills")
	e.expect(e.start("shop", address, "01 250", "02 99", "01 100", "03 tea"), "01 total 250\n02 total 99\n01 total 350\n03 give a price\n")
	e.expect(e.start("shop", address, "01 5"), "01 total 5\n")
	server.Signal(syscall.SIGINT)
	e.expect(server, "")
	rig.OK(t, zmon.start("check").Wait())
}
