package gateway

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// dispatch handles the message that the Exchange's Next has just returned: it completes, writes or spools it.
func (g *Gateway) dispatch(out terminal.Output) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	t := &g.terminals[out.PTT]
	s := t.live()
	if t.Life != out.Life { // The PTT has been reused, and the output is for a new terminal that is not yet on its port.
		s = nil
	}
	switch {
	case out.Deleted:
		g.x.Finish(msg.StatusNoTerminal)
		return nil
	case msg.HasCome(out.Expires):
		g.x.Finish(msg.StatusExpired)
		return nil
	case out.Request.Immediate():
		g.applyRequest(t, out.Request)
		g.x.Finish(0)
		return nil
	case t.ptt.PTTYPE != 0 && !t.is(tables.StateEnabled): // A PTT with no type is still being added.
		g.x.Finish(msg.StatusDisabled)
		return nil
	case t.orphaned(out):
		g.x.Finish(msg.StatusDisconnected)
		return nil
	case s != nil:
		out.Session, s.lastUse = s.trafficNumber(), clock()
		if s.owesReading() {
			s.port.answer = int64(len(out.Data))
			s.answer.Store(s.port.answer)
		}
	}
	offered := s != nil && out.Request == msg.Write && s.ready(out)
	if offered && s.conn.Offer(out.Data) {
		s.unanswered.Add(-1)
		g.x.Finish(0)
		return nil
	}
	p, err := g.x.Spool(out.Session)
	switch {
	case err != nil:
	case offered: // Part of it may have gone, so the connection must write it next, whatever the limits are by now.
		s.write(&batch{parcels: []terminal.Spooled{p}, data: [][]byte{g.x.Output(p).Data}, bytes: len(out.Data), priority: out.Priority})
	case s != nil:
		g.push(t, p, out.Priority)
		s.startWriter()
	default:
		g.push(t, p, out.Priority)
		t.signalDemand()
	}
	return err
}

func (g *Gateway) applyRequest(t *servedTerminal, request msg.Request) {
	switch request {
	case msg.Enable, msg.Disable:
		g.x.SetState(t.PTT, tables.StateEnabled, request == msg.Enable)
	case msg.Activate, msg.Deactivate:
		g.x.SetState(t.PTT, tables.StateActivated, request == msg.Activate)
	default:
		if t.session != nil {
			t.session.cleared = true
			t.session.hangUp(msg.StatusDisconnected)
		}
		g.purge(t)
	}
	if s := t.session; s != nil {
		s.updateMuted()
		s.startWriter()
	} else if t.port != nil {
		t.port.vacate(t)
	}
}
