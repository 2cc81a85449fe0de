package gateway

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

var errOverPool = errors.New("a frame is over half the size of the pool; raise Buffer-Pool")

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
	if s.unanswered.Add(1); s.remote {
		s.throttle(len(f.Data))
	}
	g.entering.Add(int64(len(f.Data)))
	delivered, mark, err := s.pass(terminal.Input{Place: s.at, Session: s.trafficNumber(), Control: f.Control, Data: f.Data})
	g.entering.Add(-int64(len(f.Data)))
	if err != nil {
		return err
	}
	s.lastInput.Store(int64(clock()))
	if !delivered && !f.Control {
		g.mu.Lock()
		s.port.warn("input_unheard", fmt.Sprintf("dropped input from terminal %s, which has no receiver; "+
			"name one with Receiver, or run zmon read NAME --from %d", g.x.Name(s.at), s.at.ZLU), terminalAttr(s.at.ZLU))
		g.mu.Unlock()
	}
	if !f.Control {
		s.current.mark = mark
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
