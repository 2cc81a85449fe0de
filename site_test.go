package zcom_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// A site is a world with terminals of every kind, and room for five more.
type site struct {
	*rig.World
	t            *testing.T
	desk, other  zcom.Addr // 1 and 2, on loopback port 0:0.
	loopA, loopB zcom.Addr // 3 and 4, a group on loopback port 0:1.
	tillA, tillB zcom.Addr // 5 and 6, a group on Listen port 1:0.
	booth        zcom.Addr // 7, on Listen port 1:1.
	shop, kiosk  string    // The addresses of those two ports.
}

var byWaiting = zcom.Respond(zcom.ByWaiting)

// newSite makes a site that nobody serves yet.
func newSite(t *testing.T, settings ...string) *site {
	t.Helper()
	s := &site{t: t, shop: rig.FreeAddress(t), kiosk: rig.FreeAddress(t)}
	s.World = rig.New(t, append(settings, "Terminal-ZLU 12", "Logical-Term 12", "Physical-Term 8", "Logical-Size 256",
		"Interface-Definition", "LOOPBACK 0", "TCP 1",
		"Port-Definition", "Port 0:0", "Port 0:1", fmt.Sprintf("Port 1:0 Listen %q", s.shop), fmt.Sprintf("Port 1:1 Listen %q", s.kiosk),
		"Terminal-Definition", `Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Desk"`, `Term 2 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Other"`,
		"Pterm 0:1 LOOP.TERM 0 0", `Lterm 3 LOOP.TERM 61 1000 0 0 0 0 "Loop a"`, `Lterm 4 LOOP.TERM 62 1000 0 0 0 0 "Loop b"`,
		"Pterm 1:0 TCP.TERM 0 0", `Lterm 5 TCP.TERM 78 1000 0 0 0 0 "Till x"`, `Lterm 6 TCP.TERM 79 1000 0 0 0 0 "Till y"`,
		`Term 7 1:1 TCP.TERM 0 0 1000 0 0 0 0 "Booth"`)...)
	for i, addr := range []*zcom.Addr{&s.desk, &s.other, &s.loopA, &s.loopB, &s.tillA, &s.tillB, &s.booth} {
		*addr = s.Lookup(strconv.Itoa(i + 1))
	}
	return s
}

// serve runs the drivers until the test ends, as zmon would.
func (s *site) serve() *site {
	s.t.Helper()
	a, err := ldm.Attach(s.At)
	rig.OK(s.t, err)
	rig.OK(s.t, a.Assume(queue.Monitor))
	g, err := gateway.Open(a, gateway.Options{Log: slog.New(slog.NewTextHandler(s.t.Output(), nil))})
	rig.OK(s.t, err)
	stop, stopTime := s.background(g.Run), s.background(a.ServeDelayed)
	s.t.Cleanup(func() {
		stop()
		stopTime()
		g.Close()
		rig.OK(s.t, a.Close())
	})
	return s
}

// background calls run, which must last until stop or the end of the test.
func (s *site) background(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(s.Ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := run(ctx); !errors.Is(err, context.Canceled) {
			s.t.Errorf("a background job ended with %v", err)
		}
	}()
	stop = func() { cancel(); <-done }
	s.t.Cleanup(stop)
	return stop
}

// subscriber opens a program that receives from sources.
func subscriber(t *testing.T, w *rig.World, sources ...zcom.Addr) *zcom.Program {
	t.Helper()
	p := w.Open("")
	for _, source := range sources {
		rig.OK(t, p.Subscribe(source))
	}
	return p
}

func (s *site) subscriber(sources ...zcom.Addr) *zcom.Program {
	s.t.Helper()
	return subscriber(s.t, s.World, sources...)
}

func (s *site) terminal(addr zcom.Addr) zcom.Terminal {
	s.t.Helper()
	d, err := s.Sys.Terminal(addr)
	rig.OK(s.t, err)
	return d
}

func (s *site) header() tables.Header {
	s.t.Helper()
	all, err := s.Sys.Tables()
	rig.OK(s.t, err)
	return all.Header
}

func (s *site) add(c zcom.TerminalConfig) zcom.Addr {
	s.t.Helper()
	addr, err := s.Sys.AddTerminal(s.Ctx, c)
	rig.OK(s.t, err)
	return addr
}

// hear reads a message, which must be as described.
func (s *site) hear(p *zcom.Program, kind zcom.Type, from zcom.Addr, status int, text string) *zcom.Message {
	s.t.Helper()
	m := s.Read(p, text)
	const format = "type %d from %v with status %d"
	rig.Equal(s.t, "the message", fmt.Sprintf(format, m.Type, m.From, m.Status), fmt.Sprintf(format, kind, from, status))
	return m
}

func (s *site) input(p *zcom.Program, from zcom.Addr, text string) *zcom.Message {
	s.t.Helper()
	return s.hear(p, zcom.TypeInput, from, 0, text)
}

func (s *site) control(p *zcom.Program, terminal zcom.Addr, request zcom.Request) {
	s.t.Helper()
	rig.OK(s.t, p.Control(s.Ctx, terminal, request, nil, byWaiting))
}

// until waits for a change in the tables.
func (s *site) until(what string, done func() bool) {
	s.t.Helper()
	child.Until(s.t, what, done)
}

// A line is the far end of a connection.
type line struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

func (s *site) dial(address string) line {
	s.t.Helper()
	conn, err := net.Dial("tcp", address)
	rig.OK(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() }) // The test may have hung up.
	rig.OK(s.t, conn.SetDeadline(time.Now().Add(child.Patience)))
	return line{s.t, conn, bufio.NewReader(conn)}
}

func (l line) say(texts ...string) {
	l.t.Helper()
	for _, text := range texts {
		rig.OK(l.t, failure(io.WriteString(l.conn, text+"\n")))
	}
}

func (l line) hear(want string) {
	l.t.Helper()
	got, err := l.in.ReadString('\n')
	rig.OK(l.t, err)
	rig.Equal(l.t, "the line", got, want+"\n")
}

// A refusal is a call's result, and what that should have been.
type refusal struct {
	err, kind error
	code      int // 0 for the kind's own.
	mentions  string
}

func refused(t *testing.T, cases map[string]refusal) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			rig.Fails(t, c.err, c.kind, c.mentions)
			if c.code == 0 {
				c.code = codes[c.kind]
			}
			rig.Equal(t, "code", zcom.Code(c.err), c.code)
		})
	}
}

// same ends the test unless got prints as want does.
func same(t *testing.T, what string, got, want any) {
	t.Helper()
	rig.Equal(t, what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
}

// must returns a function that ends the test on an error: must(call())(t).
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		rig.OK(t, err)
		return value
	}
}
