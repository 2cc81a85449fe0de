package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/driver"
	"github.com/zcomrt/zcom/internal/frame"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

const (
	// lingerTime is how long a caller who has finished sending is given for answers,
	// after the last traffic.
	lingerTime = 200 * time.Millisecond

	// A terminal's input may be up to two windows ahead of its receiver. Each message
	// counts as no less than its answer could take in the pool.
	maxWindow = 256 << 10
	leastCost = 256

	maxNap = 100 * time.Millisecond
)

var clockStart = time.Now()

func clock() time.Duration { return time.Since(clockStart) }

// A session is one connection of a terminal: the driver.Session.
type session struct {
	g      *Gateway
	t      *terminal
	port   *port
	at     ldm.Place
	number uint32
	peer   netip.AddrPort
	conn   driver.Conn
	remote bool

	ctx    context.Context // Ends when the connection must.
	cancel context.CancelFunc
	status int16 // Why, if the gateway ended it.
	fault  error // What ended the writing.

	writing bool // A writer has a batch,
	writer  sync.WaitGroup
	held    bool // or it is waiting for the port's limit.
	cleared bool // What the writer has is not to be sent again.
	lastUse time.Duration

	muted     atomic.Bool // It is disabled or deactivated.
	greeted   chan struct{}
	unmuted   chan struct{}
	sinceMark int      // Cost of the input since mark.
	mark      ldm.Mark // Input that must have been read before the next window is full.
	lastInput atomic.Int64
}

// connect starts a session on a vacant terminal.
func (g *Gateway) connect(t *terminal, peer netip.AddrPort, open func(driver.Session) driver.Conn) *session {
	s := &session{g: g, t: t, port: t.port, at: t.Place, peer: peer, remote: t.port.remote(), greeted: closed, unmuted: make(chan struct{}, 1)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.number, s.conn, t.session = g.x.Connected(t.Circuit, peer), open(s), s
	s.port.record.Connected++
	s.port.record.Connections++
	g.running.Add(1)
	if s.remote {
		s.greeted = make(chan struct{})
		g.running.Go(func() {
			defer close(s.greeted)
			_ = g.x.Announce(s.ctx, s.at, s.number, 0) // If it fails, so will the input.
		})
	}
	s.review()
	s.pump()
	return s
}

// review follows a change of the terminal's state.
func (s *session) review() {
	s.muted.Store(!s.t.is(tables.StateEnabled) || !s.t.is(tables.StateActivated))
	select {
	case s.unmuted <- struct{}{}:
	default:
	}
}

func (s *session) hangUp(status int16) {
	if s.ctx.Err() == nil {
		s.status = status
		s.cancel()
	}
	s.conn.Close()
}

func (s *session) Input(f frame.Frame) error {
	<-s.greeted
	for s.muted.Load() && s.ctx.Err() == nil {
		select {
		case <-s.unmuted:
		case <-s.ctx.Done():
		}
	}
	x := s.g.x
	heard, mark, err := x.Input(s.ctx, ldm.Input{Place: s.at, Session: s.number, Control: f.Control, Data: f.Data})
	if err != nil {
		return err
	}
	s.lastInput.Store(int64(clock()))
	if !heard && !f.Control {
		s.g.mu.Lock()
		s.port.remark("unheard", fmt.Sprintf("dropped input from terminal %d, which has no receiver; "+
			"name one with Receiver, or run zmon read NAME --from %[1]d", s.at.ZLU))
		s.g.mu.Unlock()
	}
	window := min(x.Share()/32, maxWindow)
	if s.sinceMark += max(len(f.Data), leastCost); s.sinceMark < window || !s.remote {
		return nil
	}
	// One who floods, or never reads the answers, must hold up nobody else. So it
	// waits for its receiver, and for its own output.
	for nap := 50 * time.Microsecond; s.ctx.Err() == nil && (!x.Consumed(s.mark) || x.Waiting(s.at.Circuit) > 4*window); nap = min(2*nap, maxNap) {
		time.Sleep(nap)
	}
	s.mark, s.sinceMark = mark, 0
	return nil
}

// faults gives the status for each way in which the other end can be to blame.
var faults = map[error]int16{
	frame.ErrTooLong: ldm.StatusLongMessage, driver.ErrTruncated: ldm.StatusShortMessage,
	driver.ErrTrickling: ldm.StatusTimeout, driver.ErrStalled: ldm.StatusTimeout,
}

func (s *session) End(why error) {
	g, t := s.g, s.t
	defer g.running.Done()
	if errors.Is(why, io.EOF) {
		s.linger()
	}
	g.mu.Lock()
	s.hangUp(ldm.StatusDisconnected)
	g.mu.Unlock()
	s.writer.Wait()
	<-s.greeted

	g.mu.Lock()
	ours := t.Life == s.at.Life // Or the PTT has been given up meanwhile.
	for fault, status := range faults {
		if errors.Is(why, fault) || errors.Is(s.fault, fault) {
			s.status = status
			s.port.record.Faults++
			s.port.remark(fault.Error(), fmt.Sprintf("dropped %v from terminal %d: %v", s.peer, s.at.ZLU, fault))
			if ours {
				atomic.AddUint32(&t.ptt.PTERCT, 1)
			}
		}
	}
	g.x.SetState(t.Circuit, tables.StateUp, false)
	s.port.record.Connected--
	g.sweep(t)
	g.mu.Unlock()
	if s.remote {
		g.running.Go(func() { g.announceEnd(t, s.at, s.number, s.status, true) }) // It can take long, and the driver need not wait.
	} else {
		g.announceEnd(t, s.at, s.number, s.status, false)
	}
}

// linger lets answers go to a caller who may have closed only the sending half,
// until another wants the terminal. Output that is to be kept is not risked so.
func (s *session) linger() {
	for {
		s.g.mu.Lock()
		last := max(s.lastUse, time.Duration(s.lastInput.Load()))
		over := s.port.keeps() || s.ctx.Err() != nil || s.lastInput.Load() == 0 ||
			!s.writing && (clock()-last > lingerTime || s.port.callers > 0)
		s.g.mu.Unlock()
		if over {
			return
		}
		time.Sleep(lingerTime / 20)
	}
}
