package terminal

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

func (m *counterPair) level() int {
	out := m.out.Load()
	return int(max(int32(m.in.Load()-out), 0))
}

func CheckSize(n int) error {
	if n > MaxTerminalMessage {
		return errs.TooLarge.Errorf("a message of %d bytes is over a terminal's limit, %d; split it", n, MaxTerminalMessage)
	}
	return nil
}

func outputQueue(ptt *tables.PTT, p msg.Priority) *tables.QueueHeader {
	return [msg.Priorities]*tables.QueueHeader{msg.High: &ptt.PTTXQA, msg.Low: &ptt.PTTXQB, msg.Express: &ptt.PTTXQX}[p]
}

func errDisabled(terminal string) error {
	return errs.Unavailable.Errorf("terminal %s is disabled; enable it first", terminal)
}

// carrierFor returns the terminal that takes l, which is sent to to, and binds l to a connection.
func (c *Client) carrierFor(s View, to msg.Addr, h *msg.Outgoing, made choices) (t Ref, err error) {
	if h.Session = h.Output.Session; h.Exempt { // It is about the terminal itself.
		return s.Find(to)
	}
	if t, err = s.Primary(to); err == nil {
		t, err = s.carrier(t, h, made)
	}
	if err != nil {
		return t, err
	}
	record := s.lterm(t.PTTIndex)
	if h.Session == 0 && (record == nil || record.Kind == tables.LTERMAssociation && t.Addr == to) {
		h.Session = c.SessionFor(s, t)
	}
	if record != nil {
		err = s.bind(t, record, h)
	}
	return t, err
}

// Control sends a request other than a write to a terminal.
func (c *Client) Control(ctx context.Context, to msg.Addr, request msg.Request, data []byte, opts msg.SendOptions) error {
	if !request.IsControl() {
		return errs.BadMode("%d is not a control request; use 3, 7, 8, 9, 10 or 12", request)
	}
	if request != msg.ControlWrite && len(data) > 0 {
		return errs.BadMode("only a control write carries data")
	}
	if err := c.ts.QueryOne(to, func(View, Ref) error { return nil }); err != nil && !c.ts.core.Remote(to) {
		return err
	}
	opts.Request = request
	return c.p.Send(ctx, to, data, opts)
}

// A TerminalQueue is one of the queues whose limit a terminal has.
type TerminalQueue int

// The queues. Holding queue n is Holding + n.
const (
	Unacknowledged = TerminalQueue(msg.Priorities) + iota
	Holding
)

// SetTerminalLimit changes the limit of one of a terminal's queues.
func (ts *Terminals) SetTerminalLimit(addr msg.Addr, q TerminalQueue, limit int) error {
	if err := queue.CheckLimit(limit); err != nil {
		return err
	}
	err := ts.AmendOne(addr, func(e Edit, t Ref) error {
		header := &t.PTT.PTTXQC
		switch {
		case q < 0 || q > Holding+TerminalQueue(HoldingQueues):
			return errs.Invalid.Errorf("a terminal has no queue %d", q)
		case q < Unacknowledged:
			header = outputQueue(t.PTT, msg.Priority(q))
		case q >= Holding:
			header = holding(t.LTT, int(q-Holding))
		default: // The monitor may be holding output back.
			set(e, &ts.control.configVersion, ts.control.configVersion+1)
		}
		set(e, &header.QLIMIT, uint32(limit))
		return nil
	})
	if err == nil && q == Unacknowledged {
		ts.Wake()
	}
	return err
}
