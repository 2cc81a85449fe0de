// Package rig is the fixture of the tests that use zcom as a program would: a
// private system that is audited when the test ends, and real processes that
// do as they are told.
package rig

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
)

// Main is the body of a TestMain. It keeps every segment in a folder of its
// own, and lets children play the puppet or one of roles.
func Main(m *testing.M, roles map[string]func(args []string) error) int {
	all := map[string]func([]string) error{"puppet": func([]string) error { return Play() }}
	maps.Copy(all, roles)
	if _, isChild := os.LookupEnv("ZCOM_TEST_ROLE"); isChild {
		return child.Main(m, all)
	}
	return child.WithScratch(func() int {
		if err := errors.Join(os.Setenv("ZCOM_DIR", child.Scratch()), os.Setenv("ZCOM_SYSTEM", "")); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		return child.Main(m, all)
	})
}

var names atomic.Int64

// Place returns a location that nothing has used, and clears it when the test ends.
func Place(t TB) queue.Location {
	t.Helper()
	at, err := queue.Locate(fmt.Sprintf("rig%d", names.Add(1)))
	OK(t, err)
	t.Cleanup(func() { _ = os.Remove(at.Path) }) // It may never have been made.
	return at
}

// Answer returns the answer file of a small system, changed by lines.
func Answer(lines ...string) string {
	text := strings.Join(lines, "\n")
	if !strings.Contains(text, "Buffer-Pool") {
		text = "Buffer-Pool 4M\n" + text
	}
	return "TTGEN\nConfiguration\n" + text + "\nEnd$\n"
}

// Create makes the system that Answer describes.
func Create(at queue.Location, group int, lines ...string) error {
	config, _, err := ttgen.Compile("rig.answ", []byte(Answer(lines...)))
	if err != nil {
		return err
	}
	return ldm.Create(at, config, group)
}

// A World is a system and the test's own attachment to it. Its methods end the
// test if they fail, so only the test's goroutine may call them.
type World struct {
	Sys *zcom.System
	At  queue.Location
	Ctx context.Context // Ends with the test, or once that must have hung.

	t        testing.TB
	observer *ldm.Attachment
}

// New makes the system that Answer describes, and joins it.
func New(t testing.TB, lines ...string) *World {
	t.Helper()
	at := Place(t)
	OK(t, Create(at, shm.Private, lines...))
	return Join(t, at)
}

// Join attaches to a system, which is audited when the test ends.
func Join(t testing.TB, at queue.Location) *World {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*child.Patience) // It spans every wait, and any build.
	t.Cleanup(cancel)
	observer, err := ldm.Observe(at)
	OK(t, err)
	w := &World{At: at, Ctx: ctx, t: t, observer: observer}
	t.Cleanup(func() {
		defer func() { OK(t, observer.Close()) }()
		if _, err := observer.Status(); err == nil && observer.Named() {
			w.Audit()
		}
	})
	w.Sys = w.Attach()
	return w
}

// Attach makes one more attachment, which is closed when the test ends.
func (w *World) Attach(opts ...zcom.Option) *zcom.System {
	w.t.Helper()
	sys, err := zcom.Attach(w.At.System, opts...)
	OK(w.t, err)
	w.t.Cleanup(func() { OK(w.t, sys.Close()) })
	return sys
}

// Status looks at the system as an observer, and so recovers nobody.
func (w *World) Status() queue.Status {
	w.t.Helper()
	status, err := w.observer.Status()
	OK(w.t, err)
	return status
}

// Process returns what Status says of a process, or the zero value.
func (w *World) Process(pid int) queue.ProcessStatus {
	w.t.Helper()
	for _, p := range w.Status().Processes {
		if p.PID == pid {
			return p
		}
	}
	return queue.ProcessStatus{}
}

// Audit recovers the dead, and ends the test if the segment has a fault.
func (w *World) Audit() queue.Audit {
	w.t.Helper()
	a, err := ldm.Attach(w.At)
	OK(w.t, err)
	audit, err := a.Check()
	OK(w.t, errors.Join(err, a.Close()))
	if len(audit.Faults) > 0 || audit.Leaked > 0 {
		w.t.Fatalf("the audit failed: %+v", audit)
	}
	return audit
}

// Stop stops the system, whatever it holds.
func (w *World) Stop() {
	w.t.Helper()
	a, err := ldm.Attach(w.At)
	OK(w.t, err)
	_, err = a.Stop(queue.StopAndDiscard)
	OK(w.t, errors.Join(err, a.Close()))
}

// Open opens a program on the test's attachment.
func (w *World) Open(name string, opts ...zcom.OpenOption) *zcom.Program {
	w.t.Helper()
	p, err := w.Sys.Open(name, opts...)
	OK(w.t, err)
	return p
}

// Queue makes a named queue that has no reader.
func (w *World) Queue(name string, opts ...zcom.OpenOption) zcom.Addr {
	w.t.Helper()
	p := w.Open(name, opts...)
	OK(w.t, p.Close())
	return p.Addr()
}

// Lookup finds an address.
func (w *World) Lookup(text string) zcom.Addr {
	w.t.Helper()
	addr, err := w.Sys.Lookup(w.Ctx, text)
	OK(w.t, err)
	return addr
}

// Stat describes a queue.
func (w *World) Stat(addr zcom.Addr) zcom.QueueStat {
	w.t.Helper()
	stat, err := w.Sys.Stat(addr)
	OK(w.t, err)
	return stat
}

// Sender makes a Sender.
func (w *World) Sender(p *zcom.Program, to zcom.Addr, opts ...zcom.SendOption) *zcom.Sender {
	w.t.Helper()
	s, err := p.Sender(to, opts...)
	OK(w.t, err)
	return s
}

// Receiver makes a Receiver.
func (w *World) Receiver(p *zcom.Program) *zcom.Receiver {
	w.t.Helper()
	r, err := p.Receiver()
	OK(w.t, err)
	return r
}

// Loan borrows n bytes.
func (w *World) Loan(s *zcom.Sender, n int) []byte {
	w.t.Helper()
	loan, err := s.Loan(w.Ctx, n)
	OK(w.t, err)
	return loan
}

// Send sends each text as a message.
func (w *World) Send(p *zcom.Program, to zcom.Addr, texts ...string) {
	w.t.Helper()
	for _, text := range texts {
		OK(w.t, p.Send(w.Ctx, to, []byte(text)))
	}
}

// Read reads a message, which must say want.
func (w *World) Read(p *zcom.Program, want string) *zcom.Message {
	w.t.Helper()
	m, err := p.Read(w.Ctx)
	return w.expect(m, err, want)
}

// Next takes a message, which must say want.
func (w *World) Next(r *zcom.Receiver, want string) *zcom.Message {
	w.t.Helper()
	m, err := r.Next(w.Ctx)
	return w.expect(m, err, want)
}

// Drain reads exactly these messages, and then finds the queue empty.
func (w *World) Drain(p *zcom.Program, want ...string) {
	w.t.Helper()
	for _, text := range want {
		m, err := p.TryRead()
		w.expect(m, err, text)
	}
	if m, err := p.TryRead(); err == nil {
		w.t.Fatalf("read %.40q (type %d) from a queue that should be empty", m.Data, m.Type)
	} else {
		Fails(w.t, err, zcom.ErrEmpty)
	}
}

func (w *World) expect(m *zcom.Message, err error, want string) *zcom.Message {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("reading %.40q: %v", want, err)
	}
	if string(m.Data) != want {
		w.t.Fatalf("read %d bytes, %.40q; want %d bytes, %.40q", len(m.Data), m.Data, len(want), want)
	}
	return m
}
