package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// killmonitor kills the default system's monitor, which may be detached, and waits until it has gone.
func killMonitor(ts *testscript.TestScript, _ bool, _ []string) {
	var r diagnose.Report
	ts.Check(ts.Exec("zmon", "status", "--json"))
	ts.Check(json.Unmarshal([]byte(ts.ReadFile("stdout")), &r))
	for _, p := range r.Processes {
		if p.Monitor && p.Alive {
			fd, err := unix.PidfdOpen(p.PID, 0)
			ts.Check(err)
			ts.Check(unix.PidfdSendSignal(fd, unix.SIGKILL, nil, 0))
			for err = unix.EINTR; err == unix.EINTR; {
				_, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1)
			}
			ts.Check(unix.Close(fd))
		}
	}
}

// powercut is killmonitor, and then removes the segment.
func powerCut(ts *testscript.TestScript, _ bool, _ []string) {
	killMonitor(ts, false, nil)
	ts.Check(os.Remove(filepath.Join(ts.Getenv("ZCOM_DIR"), "zcom.default")))
}

// A shop is a world whose system has a data folder, and the durable queue ORDERS.
type shop struct {
	world
	data    string
	monitor *child.Process
}

func newShop(t *testing.T, args ...string) *shop {
	s := &shop{world: newParallelWorld(t), data: filepath.Join(t.TempDir(), "data")}
	s.serve(args...)
	s.run("open", "ORDERS", "--durable")
	return s
}

// serve starts a monitor in the foreground.
func (s *shop) serve(args ...string) {
	s.Helper()
	s.monitor = s.start(append([]string{"start", "--data", s.data}, args...)...)
	s.monitor.Await(ready)
}

func (s *shop) cutPower() {
	s.monitor.Kill()
	s.must(os.Remove(s.segment()))
}

// limitFiles sets the largest file that the monitor can write. With 0 its disk fails.
func (s *shop) limitFiles(size uint64) {
	s.must(unix.Prlimit(s.monitor.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
}

// send starts zmon send with lines as its input.
func (s *shop) send(lines string, args ...string) *child.Process {
	path := filepath.Join(s.TempDir(), "lines")
	s.must(os.WriteFile(path, []byte(lines), 0o600))
	return s.start(append([]string{"send", "--format", "line", "--file", path}, args...)...)
}

func TestOrdersOutlastACutAndCtrlC(t *testing.T) {
	s := newShop(t)
	s.finish(s.send("tea\nmilk\n", "ORDERS"), 0)
	s.cutPower()
	s.serve()
	s.monitor.Signal(syscall.SIGINT)
	s.wantText(s.finish(s.monitor, 0), "removed system", "2 durable messages are kept")
	s.serve()
	s.wantText(s.run("read", "ORDERS", "--count", "2"), "tea\nmilk\n")
}

func TestSendSaysThatItWaitsForAMonitor(t *testing.T) {
	s := newShop(t)
	s.monitor.Kill()
	impatient, patient := s.start("send", "ORDERS", "never"), s.start("send", "ORDERS", "tea")
	impatient.AwaitMention("waiting: no monitor is running")
	patient.AwaitMention("waiting: no monitor is running")
	if r := s.report(); r.Healthy || len(r.Problems) != 1 || r.Problems[0].HeldUp != 2 {
		t.Errorf("problems = %+v, want one fault that holds up both", r.Problems)
	}
	impatient.Signal(syscall.SIGINT)
	s.wantText(s.finish(impatient, 1), "the message was not sent")
	s.serve()
	s.finish(patient, 0)
	rig.Equal(t, "messages queued", s.report().Queued, 1)
}

func TestInterruptedSendsCountWhatIsQueued(t *testing.T) {
	s := newShop(t)
	s.run("open", "TICKS", "--durable-within", "1h")
	s.monitor.Stop()
	senders := map[string]*child.Process{
		"do not send it again": s.start("send", "ORDERS", "one"),
		"(1 line sent in all)": s.send("a\nb\n", "ORDERS"),
		"(2 lines sent in all": s.send("a\nb\n", "ORDERS", "--atomic"),
		"(3 lines sent in all": s.send("a\nb\nc\n", "TICKS"),
	}
	for want, sender := range senders {
		sender.AwaitMention("waiting: the monitor is stopped")
		sender.Signal(syscall.SIGINT)
		s.wantText(s.finish(sender, 1), "queued, but not known to be on disk (interrupted)", want)
	}
	s.wantText(s.run("status"), "kill -CONT", "so sends to durable queues wait", "with 7 messages")
}

func TestFailingDiskHoldsSendsAndInput(t *testing.T) {
	desk, web := rig.FreeAddress(t), rig.FreeAddress(t)
	site := world{T: t}.answerFile("Interface-Definition", "TCP 0", "Port-Definition", fmt.Sprintf(`Port 0:0 Listen "%s"`, desk),
		"Terminal-Definition", `Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Desk"`)
	s := newShop(t, site, "--http", web)
	echo := s.start("echo", "ORDERS", "--from", "1")
	echo.Await("zmon: answering")
	caller, err := net.Dial("tcp", desk)
	s.must(err)
	t.Cleanup(func() { s.must(caller.Close()) })
	echo.AwaitMention("is up")

	s.limitFiles(0)
	_, err = caller.Write([]byte("tea\n"))
	s.must(err)
	s.monitor.AwaitMention("file too large")
	sender := s.start("send", "ORDERS", "milk")
	s.wantText(sender.AwaitMention("waiting: "), "file too large", "the monitor keeps trying")
	s.wantText(s.run("status"), "look first at the data folder, which holds up 1 process", "file too large")
	s.wantText(s.fetch(web, "/healthz"), "unhealthy", "file too large")
	s.wantText(s.fetch(web, "/metrics"), "zcom_data_up 0")
	s.wantText(s.finish(s.start("stop"), 1), "not yet in its data folder", "file too large")
	s.wantText(s.run("peek", "ORDERS"), " tea") // The reader has not been given it.

	s.limitFiles(unix.RLIM_INFINITY)
	s.finish(sender, 0)
	s.must(caller.SetDeadline(time.Now().Add(child.Patience)))
	answer, err := bufio.NewReader(caller).ReadString('\n')
	s.must(err)
	rig.Equal(t, "the answer", answer, "tea\n")
	s.wantText(s.fetch(web, "/metrics"), "zcom_data_up 1", "zcom_healthy 1")
}

func TestQueueBecomesDurableUnderItsReader(t *testing.T) {
	s := newShop(t)
	reader := s.open(s.attach(), "JOBS")
	s.finish(s.send("a\nb\nc\n", "JOBS"), 0)
	_, err := reader.Read(t.Context())
	s.must(err)
	s.wantText(s.finish(s.start("open", "JOBS", "--durable"), 0), "it is durable")
	s.cutPower()
	s.serve()
	rig.Equal(t, "the backlog", s.run("read", "JOBS", "--count", "2"), "b\nc\n")
}

func TestRequeueAndReplayFlush(t *testing.T) {
	s := newShop(t)
	s.run("open", "JOBS", "--durable-within", "1h", "--dead-letter", "FAILED", "--failures", "1")
	s.run("open", "NEWS", "--topic", "--retain", "1")
	s.run("send", "NEWS", "replayed")
	recording := filepath.Join(t.TempDir(), "news.zrec")
	s.run("record", "NEWS", recording, "--count", "1")
	s.run("send", "JOBS", "failed")
	jobs := s.open(s.attach(), "JOBS")
	receiver, err := jobs.Receiver()
	s.must(err)
	_, err = receiver.Next(t.Context())
	s.must(err)
	s.must(receiver.Retry(0))
	s.must(jobs.Flush(t.Context()))
	for _, command := range [][]string{{"requeue", "FAILED"}, {"replay", recording, "JOBS"}} {
		s.wantText(s.finish(s.start(command...), 0), " 1 ")
		rig.Equal(t, "the lag after "+command[0], s.report().Data.Lag, 0)
	}
	s.cutPower()
	s.serve()
	rig.Equal(t, "the backlog", s.run("read", "JOBS", "--count", "2"), "failed\nreplayed\n")
}

func TestBacklogThatFillsThePoolComesBack(t *testing.T) {
	s := newShop(t, "--pool", "1M")
	sys, sent := s.attach(), 0
	for q := range 4 { // Each can have only its share of the pool.
		p, err := sys.Open(fmt.Sprint("Q", q), zcom.DurableWithin(time.Hour))
		s.must(err)
		for p.TrySend(p.Addr(), []byte(strings.Repeat("x", sent%700))) == nil {
			sent++
		}
		s.must(p.Flush(t.Context()))
	}
	if pool := s.report().Pool; pool.Free > pool.Size/4 {
		t.Fatalf("the pool has %d bytes free", pool.Free)
	}
	s.cutPower()
	s.serve()
	rig.Equal(t, "messages queued", s.report().Queued, sent)
	s.run("check")
}
