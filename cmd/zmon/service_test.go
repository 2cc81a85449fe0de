package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
)

const (
	monitorUnit = "zcom@.service"
	systemUnit  = "zcom-system@.service"
)

func (w world) unit(name string) string {
	w.Helper()
	text, err := os.ReadFile(filepath.Join("../../tools/release/systemd", name))
	w.must(err)
	return string(text)
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	child.Needs(t, "systemd-analyze")
	w, dir := newWorld(t), t.TempDir()
	program, err := exec.LookPath("zmon")
	w.must(err)
	args := []string{"verify", "--man=no"}
	for _, name := range []string{monitorUnit, systemUnit} {
		w.must(os.WriteFile(filepath.Join(dir, name), []byte(strings.ReplaceAll(w.unit(name), "/usr/bin/zmon", program)), 0o644))
		args = append(args, filepath.Join(dir, strings.Replace(name, "@", "@default", 1)))
	}
	// It only warns of a setting that it does not know, and also of the host's own units.
	if out, err := exec.Command("systemd-analyze", args...).CombinedOutput(); err != nil || strings.Contains(string(out), "zcom") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
}

func TestPlainLinesGiveTheJournalTheirPriority(t *testing.T) {
	w := newWorld(t)
	stream, err := os.Create(filepath.Join(t.TempDir(), "journal"))
	w.must(err)
	var stat syscall.Stat_t
	w.must(syscall.Fstat(int(stream.Fd()), &stat))
	cmd := exec.Command("zmon", "queue")
	cmd.Stderr, cmd.Env = stream, append(os.Environ(), fmt.Sprintf("JOURNAL_STREAM=%d:%d", stat.Dev, stat.Ino))
	if cmd.Run() == nil {
		t.Error("a warm start of nothing succeeded")
	}
	w.must(stream.Close())
	said, err := os.ReadFile(stream.Name())
	w.must(err)
	w.wantText(string(said), `<3>system "test" is not running`)
}

// A manager stands for systemd: it runs the units' commands, and hears their notifications.
type manager struct {
	world
	state  string // For /var/lib/zcom.
	notify *net.UnixConn
}

func newManager(t *testing.T) manager {
	m := manager{world: newWorld(t), state: t.TempDir()}
	var err error
	m.notify, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: fmt.Sprintf("@zcom-test-%d", os.Getpid())})
	m.must(err)
	t.Cleanup(func() { m.must(m.notify.Close()) })
	t.Setenv("NOTIFY_SOCKET", m.notify.LocalAddr().String())
	return m
}

func (m manager) exec(unit, setting string, more ...string) *child.Process {
	m.Helper()
	line := regexp.MustCompile("(?m)^" + setting + "=/usr/bin/zmon (.*)").FindStringSubmatch(m.unit(unit))[1]
	here := strings.NewReplacer("%i", "test", "/var/lib/zcom", m.state, "--group zcom", fmt.Sprint("--group ", os.Getegid()), "$ZMON_ARGS", "")
	return m.start(append(strings.Fields(here.Replace(line)), more...)...)
}

// awaitReady returns the PID that the notification names.
func (m manager) awaitReady() int {
	m.Helper()
	m.must(m.notify.SetReadDeadline(time.Now().Add(child.Patience)))
	message := make([]byte, 256)
	n, err := m.notify.Read(message)
	m.must(err)
	pid, err := strconv.Atoi(strings.TrimPrefix(string(message[:n]), "READY=1\nMAINPID="))
	m.must(err)
	return pid
}

func (m manager) startMonitor(more ...string) *child.Process {
	m.Helper()
	p := m.exec(monitorUnit, "ExecStart", more...)
	if pid := m.awaitReady(); pid != p.PID() {
		m.Fatalf("MAINPID = %d, want %d", pid, p.PID())
	}
	return p
}

func (m manager) stopMonitor(p *child.Process) {
	m.Helper()
	p.Signal(syscall.SIGTERM)
	m.wantText(m.finish(p, 0), "kept system")
}

func TestRestartingTheServiceKeepsTheSystem(t *testing.T) {
	m := newManager(t)
	answer := filepath.Join(m.state, "site.answ")
	m.must(os.WriteFile(answer, []byte("TTGEN\nConfiguration\nBuffer-Pool 1M\nEnd$\n"), 0o600))
	monitor := m.startMonitor(answer)
	m.run("open", "EMPTY")
	m.stopMonitor(monitor) // Nobody is attached, and nothing is queued.

	m.must(os.WriteFile(answer, []byte("half edited"), 0o600))
	sys := m.attach()
	m.stopMonitor(m.startMonitor(answer))
	_, err := sys.Lookup(t.Context(), "EMPTY")
	m.must(err)
}

func TestDetachNotifiesWithTheMonitorsPID(t *testing.T) {
	m := newManager(t)
	said := m.finish(m.start("start", "--detach"), 0)
	m.wantText(said, fmt.Sprintf("the monitor is pid %d\n", m.awaitReady()))
}

// shutDown leaves a save that holds the queue A, with one message.
func (m manager) shutDown() (save string) {
	m.Helper()
	monitor := m.startMonitor("--pool", "8M") // Which waits for a save to apply to.
	m.run("open", "A")
	m.run("send", "A", "precious")
	m.stopMonitor(monitor)
	m.finish(m.exec(systemUnit, "ExecStop"), 0)
	return filepath.Join(m.state, "test.save")
}

func (m manager) wantState(want ...string) {
	m.Helper()
	entries, err := os.ReadDir(m.state)
	m.must(err)
	var names []string
	for _, entry := range entries {
		if entry.Name() != "test.data" {
			names = append(names, entry.Name())
		}
	}
	if !slices.Equal(names, want) {
		m.Fatalf("the state folder holds %q, want %q", names, want)
	}
}

func TestServiceRestoresASaveOnce(t *testing.T) {
	m := newManager(t)
	m.shutDown()
	monitor := m.startMonitor("--pool", "8M")
	m.wantState("test.save.restored")
	m.stopMonitor(monitor)
	monitor = m.startMonitor("--pool", "8M")
	if r := m.report(); r.Pool.Size > 8<<20 {
		t.Errorf("the pool has %d bytes", r.Pool.Size)
	}
	m.wantText(m.run("read", "A", "--count", "1"), "precious")

	monitor.Kill() // The power fails.
	m.must(os.Remove(m.segment()))
	m.startMonitor()
	if queued := m.report().Queued; queued != 0 {
		t.Errorf("%d messages came back", queued)
	}
}

func TestServiceThatCannotStartLosesNothing(t *testing.T) {
	m := newManager(t)
	monitor := m.startMonitor()
	m.run("open", "EMPTY")
	m.stopMonitor(monitor)
	m.finish(m.exec(systemUnit, "ExecStop"), 0)

	m.wantText(m.finish(m.exec(monitorUnit, "ExecStart", "--group", "no-such-group"), 1), "no group")
	m.wantState("test.save")

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	m.must(err)
	m.wantText(m.finish(m.exec(monitorUnit, "ExecStart", "--http", taken.Addr().String()), 1), "in use")
	m.must(taken.Close())
	m.wantState("test.save.restored")
	_, err = m.attach().Lookup(t.Context(), "EMPTY")
	m.must(err)
}

func TestServiceLeavesADoubtfulSaveToTheOperator(t *testing.T) {
	m := newManager(t)
	save := m.shutDown()
	m.must(m.attach().Close()) // A program has made a system first.
	m.wantText(m.finish(m.exec(monitorUnit, "ExecStart"), 1), "and so was a save")
	m.wantState("test.save.restoring")

	m.run("stop")
	m.wantText(m.finish(m.exec(monitorUnit, "ExecStart"), 1), "did not finish", "rename it to "+save)
	m.must(os.Rename(save+".restoring", save))
	m.startMonitor()
	m.wantText(m.run("read", "A", "--count", "1"), "precious")
}

func TestRestoreTakesOnlyASave(t *testing.T) {
	m := newManager(t)
	answer := filepath.Join(m.state, "site.answ")
	m.must(os.WriteFile(answer, []byte("TTGEN\nEnd$\n"), 0o600))
	m.wantText(m.finish(m.start("start", "--restore", answer), 1), "is not a save")
	m.wantText(m.finish(m.start("start", "--restore", m.state+"/unmounted/test.save"), 1), "look for a save")
	m.wantState("site.answ")
}

func TestServiceKeepsDurableQueuesOnEveryPath(t *testing.T) {
	m := newManager(t)
	site, save := m.answerFile(), filepath.Join(m.state, "test.save")
	m.startUp("--group", strconv.Itoa(os.Getegid()), site) // As the units of a release with no data folder did.
	m.awaitReady()
	monitor := m.startMonitor(site)
	m.run("open", "ORDERS", "--durable")
	m.run("open", "PLAIN")
	m.run("send", "PLAIN", "plain")
	sendAndRestart := func(want int, end func()) {
		t.Helper()
		m.run("send", "ORDERS", "tea")
		end()
		monitor = m.startMonitor(site)
		if r := m.report(); r.Queued != want || !r.Healthy || r.Data.Folder != filepath.Join(m.state, "test.data") {
			t.Fatalf("%d messages are queued, want %d; problems: %v; data: %+v", r.Queued, want, r.Warnings, r.Data)
		}
	}
	shutDown := func() { m.finish(m.exec(systemUnit, "ExecStop"), 0) }
	cutPower := func() { monitor.Kill(); m.must(os.Remove(m.segment())) }
	sendAndRestart(2, func() { monitor.Kill() })
	sendAndRestart(3, func() { m.stopMonitor(monitor); shutDown() })
	sendAndRestart(4, func() { monitor.Kill(); shutDown() })
	sendAndRestart(4, cutPower)
	sendAndRestart(5, func() { cutPower(); m.must(os.WriteFile(site, []byte("half edited"), 0o600)) })
	monitor.AwaitMention("could not be loaded by a fresh start")
	site = m.answerFile("Queue-Limit 77")
	sendAndRestart(6, cutPower)
	m.wantText(monitor.AwaitMention("was not applied"), "remove any save and the data folder")

	m.stopMonitor(monitor)
	shutDown()
	m.must(errors.Join(os.Remove(save), os.RemoveAll(filepath.Join(m.state, "test.data"))))
	m.startMonitor(site)
	m.wantText(m.run("limits"), " 77 ")
}

func TestServiceRestoresASaveThatHadNoDataFolder(t *testing.T) {
	m := newManager(t)
	m.open(m.attach(), "A")
	m.run("send", "A", "precious")
	m.finish(m.exec(systemUnit, "ExecStop"), 0)
	m.startMonitor()
	m.run("open", "A", "--durable")
	if data := m.report().Data; data.Queued != 1 {
		t.Errorf("the data folder has %d messages, want 1", data.Queued)
	}
}
