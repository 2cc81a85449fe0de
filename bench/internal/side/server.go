package side

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime/debug"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
	"github.com/zcomrt/zcom/internal/monitor/lifecycle"
	"github.com/zcomrt/zcom/internal/queue"
)

// AnswererName is the queue that the gateway's terminals must have as their receiver or,
// with Logon, the name of their application and of its program.
const AnswererName = "ECHO"

// A service is an actor that works in the background from its start, since the
// Caller needs answers as it connects.
type service struct {
	io.Closer
	// counts has a place for each goroutine that answers, to say how often it did.
	counts chan uint64
}

func newService(c io.Closer, answerers int) *service {
	s := &service{c, make(chan uint64, answerers)}
	debug.FreeOSMemory() // Or connections could fill the garbage of the start, and seem to cost less.
	return s
}

func (*service) connect() error { return nil }

func (s *service) play(w *window) (Result, error) {
	w.sleepThrough()
	var n uint64
	for range cap(s.counts) {
		n += <-s.counts
	}
	return w.result(n, n), nil
}

// answer checks each request and writes its answer afresh, until each of the
// connections behind l has sent its last.
func (s *service) answer(l link, connections int) {
	var n uint64
	for ; connections > 0; n++ {
		request, err := l.receive()
		exitOn(err)
		exitOn(l.send(request))
		if request&payload.Last != 0 {
			connections--
		}
	}
	s.counts <- n
}

// openPlainServer starts an ordinary Go echo server, with a goroutine for each connection.
func openPlainServer(spec Spec) (actor, error) {
	listener, err := net.Listen("tcp", spec.Socket)
	if err != nil {
		return nil, err
	}
	s := newService(listener, spec.Connections)
	go func() {
		for range spec.Connections {
			conn, err := listener.Accept()
			exitOn(err)
			go func() {
				s.answer(newTCPLink(conn, spec.Size), 1)
				_, _ = conn.Read(make([]byte, 1)) // The caller hangs up first, by a reset.
				exitOn(conn.Close())
			}()
		}
	}()
	return s, nil
}

// A runningMonitor does what "zmon start" does.
type runningMonitor struct {
	*lifecycle.Monitor
	stop  context.CancelFunc
	ended chan struct{}
}

func openMonitor(spec Spec) (actor, error) {
	at, err := queue.Locate(spec.Address)
	if err != nil {
		return nil, err
	}
	m, err := lifecycle.Load(at, lifecycle.Config{Warm: true}, slog.Default())
	if err != nil {
		return nil, err
	}
	if err := m.Claim(false); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	running := runningMonitor{m, stop, make(chan struct{})}
	go func() {
		exitOn(m.Serve(ctx, false))
		close(running.ended)
	}()
	return newService(running, 0), nil
}

func (m runningMonitor) Close() error {
	m.stop()
	<-m.ended
	return m.Monitor.Close()
}

// terminalLink receives the input of all the terminals, and sends a reply to the latest.
type terminalLink struct {
	zcomLink
	request *zcom.Message
}

func openAnswerer(spec Spec) (actor, error) {
	system, err := zcom.Attach(spec.Address)
	if err != nil {
		return nil, err
	}
	l := &terminalLink{zcomLink: zcomLink{codec: newCodec(spec), ctx: context.Background(), system: system}}
	if l.program, err = system.Open(AnswererName); err == nil {
		l.receiver, err = l.program.Receiver()
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	s := newService(l, 1)
	go s.answer(l, spec.Connections)
	return s, nil
}

func (l *terminalLink) receive() (_ payload.Stamp, err error) {
	for {
		if l.request, err = l.receiver.Next(l.ctx); err != nil {
			return 0, err
		}
		if m := l.request; m.Type == zcom.TypeInput {
			return l.read(m.Data)
		} else if m.Status != 0 {
			return 0, fmt.Errorf("terminal %v: %s", m.From, zcom.StatusText(m.Status))
		}
	}
}

func (l *terminalLink) send(s payload.Stamp) error {
	return l.program.Reply(l.ctx, l.request, l.write(s))
}
