package gateway

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

const (
	// A terminal's input may be up to two windows ahead of its receiver. Each message
	// counts as no less than its answer could take in the pool.
	maxWindow = 256 << 10
	leastCost = 256

	firstNap = 50 * time.Microsecond
	lastNap  = 100 * time.Millisecond
)

var errOverPool = errors.New("a frame is over half the size of the pool; raise Buffer-Pool")

// A window measures how far a connection is ahead of those who serve it. It is
// the reading goroutine's, but for unanswered.
type window struct {
	cost     int      // Of the input since mark.
	mark     ldm.Mark // Input that must have been read before the window is full again,
	receiver ldm.Addr // by this queue.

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
	s.awaitLeave()
	size := min(g.x.Share()/32, maxWindow)
	s.cost += max(len(f.Data), leastCost)
	full := s.remote && s.cost >= size
	var receiver ldm.Addr
	if full { // It is found first, so that a change meanwhile frees us rather than binds us.
		receiver = s.firstReceiver()
	}
	heard, mark, err := g.x.Input(s.ctx, ldm.Input{Place: s.at, Session: s.stamp(), Control: f.Control, Data: f.Data})
	if err != nil {
		return err
	}
	s.lastInput.Store(int64(clock()))
	s.unanswered.Add(1)
	if !heard && !f.Control {
		g.mu.Lock()
		s.port.warn("input_unheard", fmt.Sprintf("dropped input from terminal %s, which has no receiver; "+
			"name one with Receiver, or run zmon read NAME --from %d", g.x.Name(s.at), s.at.ZLU), terminalAttr(s.at.ZLU))
		g.mu.Unlock()
	}
	if full && !f.Control {
		s.holdBack(size)
		s.cost, s.mark, s.receiver = 0, mark, receiver
	}
	return nil
}

// awaitLeave waits until the receivers know of the connection and the terminal
// passes input, or until the connection must end.
func (s *session) awaitLeave() {
	select {
	case <-s.greeted: // This spares most input the dearer wait.
	default:
		select {
		case <-s.greeted:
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

// holdBack makes one who floods, or never reads the answers, wait for its receiver
// and for its own output, so that it holds up nobody else.
func (s *session) holdBack(size int) {
	var waiter ldm.Waiter
	defer s.g.a.EndWait(&waiter)
	for nap := firstNap; s.ctx.Err() == nil && (s.aheadOfReceiver() || s.aheadOfAnswers(4*size)); nap = min(2*nap, lastNap) {
		if nap == lastNap && s.aheadOfReceiver() {
			s.g.a.NoteBehind(&waiter, s.receiver)
		} else {
			s.g.a.EndWait(&waiter)
		}
		select {
		case <-time.After(nap):
		case <-s.ctx.Done():
		}
	}
}

// aheadOfReceiver does not wait for a queue that has been displaced, or has left.
func (s *session) aheadOfReceiver() bool {
	return !s.g.x.Consumed(s.mark) && s.firstReceiver() == s.receiver
}

// aheadOfAnswers reports whether a caller's input has piled up output. A host, or a
// caller who only answers what it is sent, may be unable to read until we do.
func (s *session) aheadOfAnswers(limit int) bool {
	return s.caller && s.unanswered.Load() > 0 && s.g.x.Waiting(s.at.Circuit) > limit
}

// firstReceiver returns the queue whose place Exchange.Input reports, or 0.
func (s *session) firstReceiver() ldm.Addr {
	if application := s.g.x.Application(s.at); application != 0 {
		return application
	}
	addr, err := s.g.a.Lookup(strconv.Itoa(int(s.t.ptt.PTZLU)))
	if err != nil {
		return 0
	}
	role := ldm.RoleNormal
	if t, err := s.g.a.Terminal(addr); err == nil && t.LTT.LTFLAG&tables.LTFlagIMX != 0 {
		role = ldm.RoleInbound
	}
	list, _ := s.g.a.Subscribers(addr, role) // After an error it is empty.
	if i := slices.IndexFunc(list, func(r ldm.Subscriber) bool { return !r.Lossy }); i >= 0 {
		return list[i].Addr
	}
	return 0
}
