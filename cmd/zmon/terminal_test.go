package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/test/child"
)

const loopTerminal = `Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Loop"`

// serve starts a monitor with those terminals on the loopback port 0:0.
func (w world) serve(terminals ...string) *child.Process {
	w.Helper()
	path := filepath.Join(w.TempDir(), "test.answ")
	w.must(os.WriteFile(path, fmt.Appendf(nil, "TTGEN\nConfiguration\nLogical-Size 8\nInterface-Definition\nLOOPBACK 0\nLOOPBACK 1\n"+
		"Port-Definition\nPort 0:0\nPort 1:0 Logon\nTerminal-Definition\n%s\nEnd$\n", strings.Join(terminals, "\n")), 0o600))
	p := w.start("start", path)
	p.Await(ready)
	return p
}

func (w world) lookup(sys *zcom.System, text string) zcom.Addr {
	w.Helper()
	addr, err := sys.Lookup(w.Context(), text)
	w.must(err)
	return addr
}

func (w world) terminals() (rows []show.Terminal) {
	w.Helper()
	w.must(json.Unmarshal([]byte(w.run("show", "terminals", "--json")), &rows))
	return rows
}

func TestNothingIsUpOnceTheMonitorIsKilled(t *testing.T) {
	w := newWorld(t)
	served := w.serve(loopTerminal)
	child.Until(t, "the terminal is up", func() bool { return w.report().TerminalsUp == 1 })
	served.Kill()
	w.wantText(w.run("status"), "1, with 0 up", "2, with 0 up", "not yet recovered", "no monitor is running, so every terminal is down")
	w.wantText(w.run("show", "terminals"), " down ")
	w.wantText(w.run("show", "interfaces"), "Not started")
	if ports := w.run("show", "ports", "--json"); strings.Count(ports, `"Stopped"`) != 2 || strings.Count(ports, `"connected": 0`) != 2 {
		t.Errorf("ports = %s", ports)
	}

	w.wantText(w.finish(w.start("terminal", "disable", "1"), 1), "no monitor is running", "not sent")
	if r := w.report(); r.Queued != 0 {
		t.Errorf("the refused request left %d queued", r.Queued)
	}
}

func TestControlThatTimesOutIsObeyedLater(t *testing.T) {
	w := newWorld(t)
	served := w.serve(loopTerminal)
	served.Stop()
	w.wantText(w.finish(w.start("terminal", "disable", "1", "--timeout", "200ms"), 1), "timed out", "it may yet")
	served.Signal(syscall.SIGCONT)
	child.Until(t, "the terminal is disabled", func() bool { return !w.terminals()[0].Enabled })
}

func TestEchoOutlivesTerminalsThatItCannotAnswer(t *testing.T) {
	w := newWorld(t)
	w.serve(loopTerminal)
	sys, echo := w.attach(), w.start("echo", "E")
	echo.Await("zmon: answering")
	p, terminal, to := w.open(sys, ""), w.lookup(sys, "1"), w.lookup(sys, "E")
	refused := func(size int, why string) {
		t.Helper()
		w.must(p.Send(t.Context(), to, make([]byte, size), zcom.From(terminal)))
		w.wantText(echo.Await(`zmon: not answering 1 ("Loop")`), why)
		w.wantText(w.run("call", "E", "alive"), "alive")
	}
	refused(1<<16, "over a terminal's limit")
	w.run("terminal", "disable", "1")
	refused(1, "disabled")

	echo.Stop()
	w.must(p.Send(t.Context(), to, nil, zcom.From(terminal)))
	w.run("terminal", "delete", "1")
	echo.Signal(syscall.SIGCONT)
	w.wantText(echo.Await("zmon: not answering 1:1"), "has gone")
	w.wantText(w.run("call", "E", "alive"), "alive")
}

func TestEventsCompletionsAndControlMessagesAreRemarks(t *testing.T) {
	w := newWorld(t)
	w.serve(loopTerminal)
	sys := w.attach()
	p, terminal := w.open(sys, "A"), w.lookup(sys, "1")
	w.must(errors.Join(p.Subscribe(zcom.Events()), p.Subscribe(terminal, zcom.As(zcom.RoleControl)), p.Close()))
	reader, other := w.start("read", "A", "--count", "1"), w.open(sys, "")

	w.must(other.Control(t.Context(), terminal, zcom.RequestControl, []byte("\x1b")))
	reader.Await(`zmon: control message from terminal 1 ("Loop"): "\x1b"`)
	w.must(other.Send(t.Context(), terminal, nil, zcom.Respond(zcom.Always), zcom.From(p.Addr())))
	reader.Await(`zmon: completion from terminal 1 ("Loop"): status 0 (done)`)
	for command, want := range map[string]string{
		"port set 1:2":               "port 1:2 has been set",
		"limits --queue-limit 9":     "the system's limits",
		"terminal move 1 --port 1:0": `terminal 1 ("Loop") has been added or moved`,
	} {
		w.run(strings.Fields(command)...)
		reader.Await("zmon: event: " + want)
	}
	w.run("terminal", "delete", "1")
	reader.Await("zmon: event: terminal 1 has been deleted")
	w.must(sys.Announce(zcom.Event{Class: 1000, Info: -5}))
	reader.Await("zmon: event: class 1000, info -5")
	w.run("send", "A", "data")
	if got := w.finish(reader, 0); got != "data\n" {
		t.Errorf("the reader ended with %q", got)
	}
}

func TestMultiplexedTerminalsHaveTheirOwnCounts(t *testing.T) {
	w := newWorld(t)
	w.serve("Pterm 0:0 LOOP.TERM 0 0", `Lterm 1 LOOP.TERM 01 1000 0 0 0 0 "One"`, `Lterm 2 LOOP.TERM 02 1000 0 0 0 0 "Two"`)
	sys := w.attach()
	in, out, app, two := w.open(sys, "MUX.IN"), w.open(sys, "MUX.OUT"), w.open(sys, "APP"), w.lookup(sys, "2")
	ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
	ended := make(chan error)
	go func() {
		ended <- zcom.Multiplexer{
			Wrap:   func(address [10]byte, data []byte) []byte { return append(address[:1:1], data...) },
			Unwrap: func(m []byte) (address, data []byte, more bool, err error) { return m[:1], m[1:], false, nil },
		}.Run(ctx, in, out, two)
	}()
	defer func() {
		cancel()
		if err := <-ended; err != nil && !errors.Is(err, context.Canceled) {
			t.Error(err)
		}
	}()
	w.must(app.Subscribe(two, zcom.Lossy()))
	child.Until(t, "the multiplexer is there", func() bool { return strings.Count(w.run("show", "terminals"), "through MUX") == 4 })

	w.run("send", "2", "hello")
	child.Until(t, "it has come back", func() bool { row := w.terminals()[1]; return row.Sent == 1 && row.Received == 1 })
	w.run("terminal", "disable", "2")
	if rows := w.terminals(); rows[0].Sent+rows[0].Received != 0 || !rows[0].Enabled || rows[1].Enabled {
		t.Errorf("terminals = %+v", rows)
	}
	w.wantText(w.run("show", "terminals"), "shared with APP (lossy), address 02 in group 1")
}

func TestShowHasWhatProgramsAddAndMiss(t *testing.T) {
	w := newWorld(t)
	w.serve(loopTerminal)
	sys := w.attach()
	queue, err := sys.QueueLabel(7, "SAF\x1b")
	w.must(err)
	w.must(sys.PutHeld(w.lookup(sys, "1"), queue, []byte("kept")))
	w.wantText(w.run("show", "labels"), `queue  SAF\x1b  7`)
	w.wantText(w.run("show", "terminals"), "1 held")

	topic, err := sys.Topic("T")
	w.must(err)
	p := w.open(sys, "SLOW")
	w.must(errors.Join(p.SetLimit(1), p.Subscribe(topic, zcom.Lossy())))
	for range 3 {
		w.run("send", "T", "news")
	}
	w.wantText(w.run("show", "programs"), "topic for SLOW (lossy)", "missed 2")
	w.wantText(w.run("status"), "missed 2", "1 message queued or held")
}

func TestShowNeverHasHalfAMove(t *testing.T) {
	w := newWorld(t)
	w.serve(loopTerminal, `Term 2 1:0 LOOP.TERM 0 0 1000 0 0 0 0 "Other"`)
	sys := w.attach()
	terminal := w.lookup(sys, "1")
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		var err error
		for i := 0; err == nil; i++ {
			err = sys.MoveTerminal(ctx, terminal, i%2, 0)
		}
		ended <- err
	}()
	for range 20 { // It is the first on port 0:0, and the second on 1:0.
		if row := w.terminals()[0]; row.Number != row.Interface+1 {
			t.Errorf("terminal = %+v", row)
		}
	}
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestLargeSystemIsShownWhole(t *testing.T) {
	const terminals = 55000
	w := newWorld(t)
	lines := []string{"Pterm 0:0 LOOP.TERM 0 0"}
	for zlu := 1; zlu <= terminals; zlu++ {
		lines = append(lines, fmt.Sprintf(`Lterm %d LOOP.TERM %04x 1000 0 0 0 0 "Till"`, zlu, zlu))
	}
	w.serve(lines...)
	rows, counted := strings.Count(w.run("show", "terminals"), "\n")-1, w.report().Terminals
	if rows != terminals || counted != terminals {
		t.Errorf("%d rows and a count of %d, want %d", rows, counted, terminals)
	}
}
