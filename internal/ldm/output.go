package ldm

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// All terminals' output goes by ordinary lanes to one queue, the exchange's,
// which the monitor reads. A sender first books it in the terminal's circuit.

type terminalOptions struct {
	session  uint32
	priority Priority
	request  Request
	direct   bool
	own      bool   // It is the log processor's, which may be running in the multiplexer that it goes to.
	slave    uint16 // For a bundle, 1 more than the circuit to prefer.
}

func (v *view) exchangeQueue() int { return len(v.queues) - 1 }

func (m *meter) level() int {
	out := m.out.Load()
	return int(max(int32(m.in.Load()-out), 0))
}

func checkTerminalSize(n int) error {
	if n > MaxTerminalMessage {
		return ErrTooLarge.because(fmt.Errorf("a message of %d bytes is over a terminal's limit, %d; split it", n, MaxTerminalMessage))
	}
	return nil
}

func outputQueue(ptt *tables.PTT, p Priority) *tables.QueueHeader {
	return [priorities]*tables.QueueHeader{High: &ptt.PTTXQA, Low: &ptt.PTTXQB, Express: &ptt.PTTXQX}[p]
}

// An exit is the way that output to a terminal takes.
type exit struct {
	multiplexer Addr
	limit       uint32
}

// transmit sends once to a terminal.
func (p *Program) transmit(to Addr, l letter, data []byte) (target, error) {
	if err := checkTerminalSize(len(data)); err != nil {
		return target{}, err
	}
	var x exit
	if err := p.a.inspect(func(s snapshot) (err error) { x, err = p.exitFor(s, to, &l, nil); return err }); err != nil {
		return target{}, err
	}
	if x.multiplexer == 0 {
		return p.admit(&l, x.limit, data)
	}
	l.exempt = l.exempt || l.terminal.own && x.multiplexer == p.addr
	t, err := p.post.send(x.multiplexer, &l, data)
	if noRoom(err) {
		err = p.a.blockage(x.multiplexer, err)
	}
	return t, err
}

func errDisabled(terminal string) error {
	return ErrUnavailable.because(fmt.Errorf("terminal %s is disabled; enable it first", terminal))
}

// carrierFor returns the terminal that takes l, which is sent to to, and binds l to a connection.
func (p *Program) carrierFor(s snapshot, to Addr, l *letter, made choices) (t terminal, err error) {
	if l.Session = l.terminal.session; l.exempt { // It is about the terminal itself.
		return s.terminal(to)
	}
	if t, err = s.primary(to); err == nil {
		t, err = s.carrier(t, l, made)
	}
	if err != nil {
		return t, err
	}
	record := s.lterm(t.circuit)
	if l.Session == 0 && (record == nil || record.Kind == tables.LTERMAssociation && t.addr == to) {
		l.Session = p.sessionFor(s, t)
	}
	if record != nil {
		err = s.bind(t, record, l)
	}
	return t, err
}

// exitFor also makes l into output for the terminal at to.
func (p *Program) exitFor(s snapshot, to Addr, l *letter, made choices) (x exit, err error) {
	l.Type, l.Priority, l.Request = typeTransmit, l.terminal.priority, cmp.Or(l.terminal.request, Write)
	if l.exempt = l.Request.Immediate(); l.exempt {
		l.Priority = Express
	}
	t, err := p.carrierFor(s, to, l, made)
	if err != nil {
		return x, err
	}
	l.To, l.circuit, l.life = t.addr, uint16(t.circuit), uint8(get(s, &t.ptt.Life))
	enabled := get(s, &t.ptt.PTDRST)&tables.StateEnabled != 0
	if get(s, &t.ltt.LTFLAG)&tables.LTFlagOMX != 0 && !l.terminal.direct {
		if x.multiplexer = s.expand(get(s, &t.ltt.LTZMXP)); x.multiplexer == 0 {
			return x, ErrUnavailable.because(fmt.Errorf("terminal %s is multiplexed, and has no outbound multiplexer; start that program first", s.label(t)))
		}
		l.Type, enabled = TypeOutput, get(s, &t.ltt.LTSTAT)&tables.StateEnabled != 0
	} else if n := int(get(s, &t.ptt.PTMUX)); n >= len(s.block.IFTs()) || s.block.IFTs()[n].State == tables.InterfaceUnavailable {
		return x, ErrUnavailable.because(fmt.Errorf("terminal %s is on one of HP's cards, which has no driver; "+
			"zmon start --loopback stands in for one", s.label(t)))
	}
	// In any other mode, the completion says so.
	if !enabled && !l.exempt && l.Mode == 0 && l.Origin == 0 {
		return x, errDisabled(s.label(t))
	}
	x.limit = get(s, &outputQueue(t.ptt, l.Priority).QLIMIT)
	return x, nil
}

// Control sends a request other than a write to a terminal.
func (p *Program) Control(ctx context.Context, to Addr, request Request, data []byte, opts SendOptions) error {
	if !request.control() {
		return errMode(fmt.Errorf("%d is not a control request; use 3, 7, 8, 9, 10 or 12", request))
	}
	if request != ControlWrite && len(data) > 0 {
		return errMode(errors.New("only a control write carries data"))
	}
	if err := p.a.onTerminal(to, func(snapshot, terminal) error { return nil }); err != nil && !p.a.remote(to) {
		return err
	}
	opts.request = request
	return p.Send(ctx, to, data, opts)
}

// A TerminalQueue is one of the queues whose limit a terminal has.
type TerminalQueue int

// The queues. Holding queue n is Holding + n.
const (
	Unacknowledged = TerminalQueue(priorities) + iota
	Holding
)

// SetTerminalLimit changes the limit of one of a terminal's queues.
func (a *Attachment) SetTerminalLimit(addr Addr, q TerminalQueue, limit int) error {
	if err := checkLimit(limit); err != nil {
		return err
	}
	err := a.amendTerminal(addr, func(e *edit, t terminal) error {
		header := &t.ptt.PTTXQC
		switch {
		case q < 0 || q > Holding+TerminalQueue(HoldingQueues):
			return ErrInvalid.because(fmt.Errorf("a terminal has no queue %d", q))
		case q < Unacknowledged:
			header = outputQueue(t.ptt, Priority(q))
		case q >= Holding:
			header = holding(t.ltt, int(q-Holding))
		default: // The monitor may be holding output back.
			set(e, &a.control.shape, a.control.shape+1)
		}
		set(e, &header.QLIMIT, uint32(limit))
		return nil
	})
	if err == nil && q == Unacknowledged && a.enter(true) == nil {
		a.signal(&a.control.reshaped)
		a.life.RUnlock()
	}
	return err
}
