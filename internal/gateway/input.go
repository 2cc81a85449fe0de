package gateway

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

const (
	// A terminal's input may be up to two windows ahead of its receiver. Each message counts as at least
	// minCost bytes, the least that its answer could take in the pool.
	maxWindow = 256 << 10
	minCost   = 256

	minBackoff = 50 * time.Microsecond
	maxBackoff = 100 * time.Millisecond
)

var errOverPool = errors.New("a frame is over half the size of the pool; raise Buffer-Pool")

// A window measures how far a connection's input is ahead of its receiver. Only the connection's reading
// goroutine uses it, except for unanswered.
type window struct {
	cost     int        // Of the input since mark.
	mark     queue.Mark // Input that must have been read before the window fills again.
	receiver msg.Addr   // The queue that must read it.

	unanswered atomic.Int64 // Messages in, less messages written.
}

func (s *session) Input(f frame.Frame) error {
	g := s.g
	if len(f.Data) > g.maxInput && s.remote {
		return errOverPool
	}
	if s.t.outputOnly {
		s.dropInput()
		return nil
	}
	s.awaitInputAllowed()
	size := min(g.x.Share()/32, maxWindow)
	s.cost += max(len(f.Data), minCost)
	full := s.remote && s.cost >= size
	var receiver msg.Addr
	if full { // Find the receiver before queueing, so that a change of receiver meanwhile ends the wait rather than prolongs it.
		receiver = s.firstReceiver()
	}
	delivered, mark, err := g.x.Input(s.ctx, terminal.Input{Place: s.at, Session: s.trafficNumber(), Control: f.Control, Data: f.Data})
	if err != nil {
		return err
	}
	s.lastInput.Store(int64(clock()))
	s.unanswered.Add(1)
	if !delivered && !f.Control {
		g.mu.Lock()
		s.port.warn("input_unheard", fmt.Sprintf("dropped input from terminal %s, which has no receiver; "+
			"name one with Receiver, or run zmon read NAME --from %d", g.x.Name(s.at), s.at.ZLU), terminalAttr(s.at.ZLU))
		g.mu.Unlock()
	}
	if full && !f.Control {
		s.throttle(size)
		s.cost, s.mark, s.receiver = 0, mark, receiver
	}
	return nil
}

// awaitInputAllowed waits until the receivers have been told of the connection and the terminal is enabled and
// activated, or until the connection must end.
func (s *session) awaitInputAllowed() {
	select {
	case <-s.announced: // The fast path: most input avoids the slower select below.
	default:
		select {
		case <-s.announced:
		case <-s.ctx.Done():
		}
	}
	for s.muted.Load() && s.ctx.Err() == nil {
		select {
		case <-s.unmuted:
		case <-s.ctx.Done():
		}
	}
}

// throttle is flow control for a peer that floods, or that never reads its answers. It waits for the receiver
// and the peer's own output to catch up, so that the peer holds up nobody else.
func (s *session) throttle(size int) {
	var waiter queue.Waiter
	defer s.g.a.EndWait(&waiter)
	for backoff := minBackoff; s.ctx.Err() == nil && (s.aheadOfReceiver() || s.aheadOfAnswers(4*size)); backoff = min(2*backoff, maxBackoff) {
		if backoff == maxBackoff && s.aheadOfReceiver() {
			s.g.a.ShowWait(&waiter, errs.WantReading, s.receiver)
		} else {
			s.g.a.EndWait(&waiter)
		}
		select {
		case <-time.After(backoff):
		case <-s.ctx.Done():
		}
	}
}

// aheadOfReceiver reports whether the receiver has yet to read the previous window. It is false once that
// queue is no longer the terminal's receiver.
func (s *session) aheadOfReceiver() bool {
	return !s.g.x.Consumed(s.mark) && s.firstReceiver() == s.receiver
}

// aheadOfAnswers reports whether a caller's input has piled up more than limit bytes of output. It is false
// for a host that we called, and for a caller who only answers what it is sent: either may be unable to read
// until we do, so waiting could deadlock.
func (s *session) aheadOfAnswers(limit int) bool {
	return s.caller && s.unanswered.Load() > 0 && s.g.x.Waiting(s.at.PTT) > limit
}

// firstReceiver returns the queue that the mark from Exchange.Input refers to, or 0.
func (s *session) firstReceiver() msg.Addr {
	if application := s.g.a.Logons.ApplicationAt(s.g.x, s.at); application != 0 {
		return application
	}
	addr, err := s.g.a.Lookup(strconv.Itoa(int(s.t.ptt.PTZLU)))
	if err != nil {
		return 0
	}
	role := terminal.RoleNormal
	if t, err := s.g.a.Terminal(addr); err == nil && t.LTT.LTFLAG&tables.LTFlagIMX != 0 {
		role = terminal.RoleInbound
	}
	list, _ := s.g.a.Subscribers(addr, role) // After an error it is empty.
	if i := slices.IndexFunc(list, func(r queue.Subscriber) bool { return !r.Lossy }); i >= 0 {
		return list[i].Addr
	}
	return 0
}
