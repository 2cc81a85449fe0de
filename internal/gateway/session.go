package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/driver"
	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// lingerTime is how long a caller who has finished sending is given for answers,
// after the last traffic.
const lingerTime = 200 * time.Millisecond

var clockStart = time.Now()

func clock() time.Duration { return time.Since(clockStart) }

// A session is one connection of a terminal: the driver.Session.
type session struct {
	g      *Gateway
	t      *servedTerminal
	port   *port
	at     terminal.Place
	number uint32
	peer   netip.AddrPort
	conn   driver.Conn
	remote bool // It goes over the network, rather than loops back.
	caller bool // It is remote, and the other end made the call.

	ctx    context.Context // Ends when the connection must.
	cancel context.CancelFunc
	status int16 // Why the connection ended, if the gateway ended it.
	fault  error // What ended the writing.

	writing bool // A writer has a batch.
	writer  sync.WaitGroup
	blocked bool // It is waiting for the port's limit.
	cleared bool // A clear request came, so the writer's batch must not be sent again.
	lastUse time.Duration

	muted     atomic.Bool // The terminal is disabled or deactivated.
	announced chan struct{}
	unmuted   chan struct{}
	lastInput atomic.Int64
	allowance
	conversation
}

// connect starts a session on a vacant terminal.
func (g *Gateway) connect(t *servedTerminal, call driver.Call, open func(driver.Session) driver.Conn) *session {
	s := &session{
		g: g, t: t, port: t.port, at: t.Place, peer: call.Peer, announced: closed, unmuted: make(chan struct{}, 1),
		remote: t.port.remote(), caller: t.port.remote() && !call.Outgoing,
	}
	if t.discardsOutput() {
		g.purge(t)
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.number, s.conn = g.x.Connected(t.PTT, call.Peer), open(s)
	s.answer.Store(s.port.answer)
	t.begin(s)
	s.port.record.Connected++
	s.port.record.Connections++
	g.running.Add(1)
	if s.remote {
		s.announced = make(chan struct{})
		g.running.Go(func() {
			defer close(s.announced)
			// However short the connection, receivers must hear of its start before its end.
			_ = g.x.Announce(g.life, s.at, s.number, 0) // If it fails, so will the input.
		})
	}
	s.updateMuted()
	s.startWriter()
	return s
}

// trafficNumber returns the number that marks traffic as this connection's. Loopback traffic gets 0, which
// belongs to no connection.
func (s *session) trafficNumber() uint32 {
	if !s.remote {
		return 0
	}
	return s.number
}

// updateMuted stops or resumes input after a change of the terminal's state.
func (s *session) updateMuted() {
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
		if !s.t.keepsOn(s.port) {
			s.t.discarded = s.number
		}
	}
	s.conn.Close()
}

// faults gives the status and the logged event for each way in which the other end can be to blame.
var faults = [...]struct {
	kind   error
	status int16
	event  string
}{
	{frame.ErrTooLong, msg.StatusLongMessage, "frame_too_long"},
	{frame.ErrMalformed, msg.StatusDisconnected, "frame_malformed"},
	{errOverPool, msg.StatusLongMessage, "frame_over_pool"},
	{driver.ErrStalled, msg.StatusTimeout, "output_stalled"},
	{errDeaf, msg.StatusTimeout, "output_stalled"},
	{driver.ErrTrickling, msg.StatusTimeout, "frame_too_slow"},
	{driver.ErrTruncated, msg.StatusShortMessage, "frame_truncated"},
	{driver.ErrTLS, msg.StatusDisconnected, "tls_failed"},
}

// recordFault counts and logs why, if it is one of faults, and reports whether it is.
func (s *session) recordFault(why error) bool {
	for _, fault := range faults {
		if !errors.Is(why, fault.kind) {
			continue
		}
		s.status = fault.status
		s.port.record.Faults++
		s.port.warn(fault.event, fmt.Sprintf("dropped %v from terminal %s: %v", s.peer, s.g.x.Name(s.at), why),
			terminalAttr(s.at.ZLU), peerAttr(s.peer))
		if s.t.Life == s.at.Life { // Otherwise the terminal has been deleted meanwhile.
			atomic.AddUint32(&s.t.ptt.PTERCT, 1)
		}
		return true
	}
	return false
}

func (s *session) End(why error) {
	g, t := s.g, s.t
	defer g.running.Done()
	if errors.Is(why, io.EOF) {
		s.linger()
	}
	g.mu.Lock()
	s.hangUp(msg.StatusDisconnected)
	g.mu.Unlock()
	s.writer.Wait()

	g.mu.Lock()
	if !s.recordFault(s.fault) {
		s.recordFault(why)
	}
	if s.blocked {
		s.port.blocked = slices.DeleteFunc(s.port.blocked, func(other *session) bool { return other == s })
	}
	g.x.SetState(t.PTT, tables.StateUp, false)
	s.port.record.Connected--
	if g.failUnsendable(t); t.discardsOutput() {
		g.purge(t)
	}
	g.mu.Unlock()
	g.running.Go(func() { // Announcing can wait for a full queue, and the driver need not wait too.
		<-s.announced
		g.announceEnd(t, s.at, s.number, s.status, s.remote)
	})
}

func (s *session) Unconfirmed(bytes int) {
	s.g.mu.Lock()
	defer s.g.mu.Unlock()
	if errors.Is(s.fault, driver.ErrStalled) || errors.Is(s.fault, errDeaf) { // The stall has been logged, and implies this.
		return
	}
	s.port.warn("output_unconfirmed", fmt.Sprintf("closed the connection of %v to terminal %s with %d bytes of output unacknowledged; "+
		"they may not arrive, so check that the other end is reading", s.peer, s.g.x.Name(s.at), bytes), terminalAttr(s.at.ZLU), peerAttr(s.peer))
}

// linger keeps a connection open after the end of its input, since the caller may have closed only its sending
// half and still want answers. It ends early if another caller wants a terminal. A terminal whose output is
// kept across connections does not linger, since the caller may be gone and the output would be lost.
func (s *session) linger() {
	for {
		s.g.mu.Lock()
		last := max(s.lastUse, time.Duration(s.lastInput.Load()))
		over := s.t.keepsOn(s.port) || s.ctx.Err() != nil || s.lastInput.Load() == 0 ||
			!s.writing && (s.port.callers > 0 || !s.blocked && clock()-last > s.g.linger)
		s.g.mu.Unlock()
		if over {
			return
		}
		time.Sleep(lingerTime / 20)
	}
}
