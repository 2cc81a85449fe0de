package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

func TestReaderEndedInMidLineLosesNothing(t *testing.T) {
	t.Parallel()
	ends := map[string]func(reader *os.Process, pipe *os.File) error{
		"killed":      func(reader *os.Process, _ *os.File) error { return reader.Kill() },
		"terminated":  func(reader *os.Process, _ *os.File) error { return reader.Signal(syscall.SIGTERM) },
		"pipe closed": func(_ *os.Process, pipe *os.File) error { return pipe.Close() },
	}
	for name, end := range ends {
		t.Run(name, func(t *testing.T) {
			w := newParallelWorld(t)
			p := w.open(w.attach(), "A")
			line := strings.Repeat("x", 4<<20) // More than a pipe holds.
			w.must(p.Send(t.Context(), p.Addr(), []byte(line)))
			w.must(p.Close())

			out, in, err := os.Pipe()
			w.must(err)
			defer func() { _, _ = out.Close(), in.Close() }()
			reader := w.inside(exec.Command("zmon", "read", "A"))
			reader.Stdout = in
			w.must(reader.Start())
			_, err = out.Read(make([]byte, 1))
			w.must(err)
			w.must(end(reader.Process, out))
			if reader.Wait() == nil {
				t.Error("the reader claims success")
			}
			if got := w.run("read", "A", "--count", "1", "--timeout", child.Patience.String()); got != line+"\n" {
				t.Errorf("its successor printed %d bytes, want %d", len(got), len(line)+1)
			}
		})
	}
}

func TestLinesFlowAsTheyCome(t *testing.T) {
	w := newWorld(t)
	w.attach()
	w.run("open", "A")
	reader, sender := w.start("read", "A"), w.start("send", "A")
	for _, line := range []string{"one", "two"} {
		sender.Say(line)
		if got, _ := reader.Line(); got != line {
			t.Fatalf("read printed %q, want %q", got, line)
		}
	}
	w.run("stop", "--discard")
	w.wantText(w.finish(reader, 1), "has been stopped")
	w.wantText(w.finish(sender, 1), "has been stopped", "2 lines sent")
}

func TestSignalsEndCommandsCleanly(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			w := newWorld(t)
			w.attach()
			w.run("open", "A")
			reader, echo, sender := w.start("read", "A"), w.start("echo", "E"), w.start("send", "A")
			sender.Say("seen")
			reader.Await("seen")
			echo.Await("zmon: answering")
			for p, status := range map[*child.Process]int{reader: 0, echo: 0, sender: 1} {
				p.Signal(signal)
				w.finish(p, status)
			}
			if r := w.report(); r.Queued != 0 || len(r.Processes) != 1 || r.Counters.Recoveries != 0 {
				t.Errorf("they left something behind: %+v", r)
			}
		})
	}
}

func TestSharedReadersEachTakeTheirCount(t *testing.T) {
	w := newWorld(t)
	w.attach()
	w.run("open", "A")
	first, second := w.start("read", "A", "--shared", "--count", "2"), w.start("read", "A", "--shared", "--count", "2")
	child.Until(t, "both are reading", func() bool { return len(w.report().Programs[0].Readers) == 2 })
	for _, text := range []string{"a", "b", "c", "d", "e"} {
		w.run("send", "A", text)
	}
	got := w.finish(first, 0) + w.finish(second, 0) + w.run("read", "A", "--count", "1")
	if lines := strings.Fields(got); len(lines) != 5 {
		t.Errorf("lines = %q, want each of five once", lines)
	}
	w.wantText(got, "a\n", "b\n", "c\n", "d\n", "e\n")
}

func TestTimersAndResponsesAreRemarks(t *testing.T) {
	w := newWorld(t)
	p := w.open(w.attach(), "A")
	w.must(p.Send(t.Context(), p.Addr(), nil, zcom.Respond(zcom.Always), zcom.Tags(4, 5)))
	_, err := p.Read(t.Context())
	w.must(err)
	w.must(p.SetTimer(10 * time.Millisecond))
	w.must(p.Close())

	reader := w.start("read", "A", "--count", "1")
	w.wantText(reader.Await("zmon: response from"), "status 0, tags 4 and 5")
	reader.Await("zmon: timer tick")
	w.run("send", "A", "data")
	w.wantText(w.finish(reader, 0), "data\n")
}

func TestNamesAreEscaped(t *testing.T) {
	w := newWorld(t)
	w.attach()
	const name, escaped = "a\x1b[2J\n\tb\xff", `a\x1b[2J\n\tb\xff`
	for _, args := range [][]string{{"open", name}, {"show", "programs"}, {"show", "zlus"}, {"delete", name}} {
		w.wantText(w.finish(w.start(args...), 0), escaped)
	}
}

func TestPayloadsAreEscapedOnATerminal(t *testing.T) {
	w := newWorld(t)
	w.attach()
	w.run("open", "A")
	w.run("send", "A", "é\x1b[2J")

	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("this host has no pseudo-terminals: %v", err)
	}
	defer func() { _ = screen.Close() }()
	w.must(unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	n, err := unix.IoctlGetUint32(int(screen.Fd()), unix.TIOCGPTN)
	w.must(err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	w.must(err)
	defer func() { _ = terminal.Close() }()

	reader := exec.Command("zmon", "read", "A", "--count", "1")
	reader.Stdout = terminal
	w.must(reader.Run())
	line, err := bufio.NewReader(screen).ReadString('\n')
	w.must(err)
	w.wantText(line, `é\x1b[2J`)
}

func TestSendAtIsNeverEarly(t *testing.T) {
	w := newWorld(t)
	w.run("start", "--detach")
	inbox := w.open(w.attach(), "INBOX")
	due := time.Now().Add(500 * time.Millisecond)
	w.run("send", "INBOX", "tea", "--at", due.In(time.FixedZone("", 3600)).Format(time.RFC3339Nano))
	ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
	defer cancel()
	m, err := inbox.Read(ctx)
	w.must(err)
	if early := time.Until(due); early > 0 || string(m.Data) != "tea" {
		t.Errorf("got %q, %v early; want tea when it is due", m.Data, early)
	}
}
