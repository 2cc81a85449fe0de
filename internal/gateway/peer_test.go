package gateway_test

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func listen(t *testing.T, address string) net.Listener {
	t.Helper()
	l, err := net.Listen("tcp", address)
	rig.OK(t, err)
	rig.OK(t, l.(*net.TCPListener).SetDeadline(time.Now().Add(child.Patience)))
	t.Cleanup(func() { _ = l.Close() }) // The test may have closed it.
	return l
}

func receive[T any](t *testing.T, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(child.Patience):
		t.Fatalf("nothing has come for %v", child.Patience)
	}
	return value
}

// A peer is the far end of a connection. It does its own framing.
type peer struct {
	net.Conn
	t     *testing.T
	in    *bufio.Reader
	width int // Of each message's length; 0 for lines.
}

var widths = map[string]int{"line": 0, "len2": 2, "len4": 4}

func newPeer(t *testing.T, c net.Conn) *peer {
	rig.OK(t, c.SetDeadline(time.Now().Add(child.Patience)))
	t.Cleanup(func() { _ = c.Close() }) // The test may have closed it.
	return &peer{Conn: c, t: t, in: bufio.NewReader(c)}
}

func dialFrom(t *testing.T, host, address string) *peer {
	t.Helper()
	c, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(host)}}).Dial("tcp", address)
	rig.OK(t, err)
	return newPeer(t, c)
}

// dial calls from 127.0.0.1.
func dial(t *testing.T, address string) *peer {
	t.Helper()
	c, err := net.Dial("tcp", address)
	rig.OK(t, err)
	return newPeer(t, c)
}

func accept(t *testing.T, l net.Listener) *peer {
	t.Helper()
	c, err := l.Accept()
	rig.OK(t, err)
	return newPeer(t, c)
}

// call calls port 0:0, and has APP read that it has got the terminal zlu.
func (s *site) call(zlu int) *peer {
	s.t.Helper()
	s.until("the terminal is down", func() bool { return !s.terminal(zlu).Up })
	p := dial(s.t, s.address)
	s.status(zlu, up)
	return p
}

// leave hangs up, and has APP read that.
func (s *site) leave(zlu int, p *peer) {
	s.t.Helper()
	p.reset()
	s.status(zlu, down+disconnected)
}

// reset ends both halves at once.
func (p *peer) reset() {
	p.t.Helper()
	rig.OK(p.t, errors.Join(p.Conn.(*net.TCPConn).SetLinger(0), p.Close()))
}

func (p *peer) closeWrite() {
	p.t.Helper()
	rig.OK(p.t, p.Conn.(interface{ CloseWrite() error }).CloseWrite())
}

func (p *peer) frame(texts ...string) (stream []byte) {
	for _, text := range texts {
		stream = append(stream, binary.BigEndian.AppendUint32(nil, uint32(len(text)))[4-p.width:]...)
		if stream = append(stream, text...); p.width == 0 {
			stream = append(stream, '\n')
		}
	}
	return stream
}

func (p *peer) write(stream string) {
	p.t.Helper()
	_, err := io.WriteString(p, stream)
	rig.OK(p.t, err)
}

func (p *peer) say(texts ...string) {
	p.t.Helper()
	p.write(string(p.frame(texts...)))
}

func (p *peer) read() (string, error) {
	if p.width == 0 {
		line, err := p.in.ReadString('\n')
		return strings.TrimSuffix(line, "\n"), err
	}
	var length [4]byte
	if _, err := io.ReadFull(p.in, length[4-p.width:]); err != nil {
		return "", err
	}
	data := make([]byte, binary.BigEndian.Uint32(length[:]))
	_, err := io.ReadFull(p.in, data)
	return string(data), err
}

func (p *peer) check(want string) error {
	if got, err := p.read(); err != nil || got != want {
		return errors.Join(fmt.Errorf("the peer read %d bytes, %.40q; want %d bytes, %.40q", len(got), got, len(want), want), err)
	}
	return nil
}

func (p *peer) hear(texts ...string) {
	p.t.Helper()
	for _, want := range texts {
		rig.OK(p.t, p.check(want))
	}
}

// ask says something, which must come back.
func (p *peer) ask(text string) {
	p.t.Helper()
	p.say(text)
	p.hear(text)
}

// ended expects the end of the connection, with nothing before it.
func (p *peer) ended() {
	p.t.Helper()
	if rest, err := io.ReadAll(p.in); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("the peer read %.40q and %v; want the end of the connection", rest, err)
	}
}

// flood writes count messages, from a goroutine of its own.
func (p *peer) flood(count, size int) *rig.Task {
	return rig.Go(p.t, func() error {
		out := bufio.NewWriter(p)
		for n := range count {
			if _, err := out.Write(p.frame(text(n, size))); err != nil {
				return err
			}
		}
		return out.Flush()
	})
}

// chatter keeps asking until the test ends, and every answer must be right. The
// function that it returns waits for a few more.
func (p *peer) chatter() (goesOn func()) {
	p.t.Helper()
	p.ask("first")
	var rounds atomic.Int64
	var over, failed atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		for n := 0; !over.Load(); n++ {
			_, err := p.Write(p.frame(text(n, 20)))
			if err = errors.Join(err, p.check(text(n, 20))); err != nil {
				p.t.Errorf("the bystander: %v", err)
				failed.Store(true)
				return
			}
			rounds.Add(1)
			time.Sleep(time.Millisecond) // It leaves the CPUs to the rest.
		}
	})
	p.t.Cleanup(func() { over.Store(true); running.Wait() })
	return func() {
		p.t.Helper()
		goal := rounds.Load() + 5
		child.Until(p.t, "the bystander is answered", func() bool { return rounds.Load() >= goal || failed.Load() })
	}
}

// repeat calls step every few milliseconds, until the function that it returns is called.
func repeat(t *testing.T, step func() error) (stop func()) {
	var over atomic.Bool
	task := rig.Go(t, func() (err error) {
		for ; err == nil && !over.Load(); time.Sleep(10 * time.Millisecond) {
			err = step()
		}
		return err
	})
	t.Cleanup(func() { over.Store(true) })
	return func() {
		t.Helper()
		over.Store(true)
		rig.OK(t, task.Wait())
	}
}
