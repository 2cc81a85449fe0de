package ldm

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"

	"github.com/zcomrt/zcom/tables"
)

// Adopt makes p the multiplexer of member in a role. It fails with ErrStale if
// member has left the group of another.
func (p *Program) Adopt(member, another Addr, role Role) error {
	if p.a.remote(member) {
		return errRemoteMultiplexer
	}
	return p.a.amend(func(e *edit) error {
		t, err := e.terminal(member)
		if err != nil {
			return err
		}
		if other, err := e.terminal(another); err != nil || other.circuit != t.circuit {
			return cmp.Or(err, stale(member))
		}
		return p.subscribe(e, member, role, Subscriber{Addr: p.addr, Primary: true})
	})
}

var errRemoteMultiplexer = Invalid("a multiplexer must run on its terminals' node")

// Narrow keeps p's queue to a quarter of the Pool-Share. A multiplexer can take a message
// off only by copying it, so its two queues must never fill the pool between them.
func (p *Program) Narrow() error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	header := &p.a.queues[p.queue]
	header.narrowed.Store(2)
	p.a.setLimit(p.queue, int(header.limit.Load())) // So that senders look again.
	return nil
}

// Deliver, Relay and Complete are what a multiplexer does with a message in hand.
// Each keeps the logical terminal's counters.

// insist calls try, inside the attachment, until it finds room.
func (p *Program) insist(ctx context.Context, to Addr, try func() error) error {
	entered := func() error {
		if err := p.a.enter(true); err != nil {
			return err
		}
		defer p.a.life.RUnlock()
		return try()
	}
	err := ctx.Err()
	if err == nil {
		err = entered()
	}
	if noRoom(err) {
		err = p.inLine(ctx, blockedAt(to, err), entered)
	}
	return err
}

// tally adds one to a counter of the LTT at addr, if that is still there.
func (a *Attachment) tally(addr Addr, counter func(*tables.LTT) *uint32) {
	var found *uint32
	if a.slot != observer && a.onTerminal(addr, func(_ snapshot, t terminal) error { found = counter(t.ltt); return nil }) == nil {
		atomic.AddUint32(found, 1)
	}
	a.keepMapped()
}

// Deliver passes input or status m, with new data, to a logical terminal's receivers.
func (p *Program) Deliver(ctx context.Context, m *Message, terminal Addr, data []byte) error {
	if m.Type != TypeInput && m.Type != TypeStatus {
		return Invalid("only a terminal's input or status can be delivered")
	}
	if err := checkTerminalSize(len(data)); err != nil {
		return err
	}
	l := letter{Envelope: Envelope{Type: m.Type, Status: m.Status, Request: m.Request, Session: m.Session}, from: terminal}
	find := func(s snapshot) (audience, error) {
		t, err := s.terminal(terminal)
		if err == nil {
			_, err = s.terminalAudience(t, RoleInbound) // Or it would come back to us.
		}
		if err != nil {
			return audience{}, err
		}
		return s.terminalAudience(t, RoleNormal)
	}
	var d delivery
	var taken bool
	err := p.a.query(func(s snapshot) error { _, err := find(s); return err })
	if err == nil {
		d, taken, err = p.routed(ctx, l, data)
	}
	if err == nil && !taken {
		err = p.insist(ctx, terminal, func() (err error) {
			d, err = p.post.broadcast(find, &l, data, nil)
			return err
		})
	}
	if err == nil && !d.heard && m.Type == TypeInput {
		p.a.count(countUnheard, 1)
		p.a.keepMapped()
	}
	if err == nil && m.Type == TypeInput {
		p.a.tally(terminal, func(ltt *tables.LTT) *uint32 { return &ltt.LTRXCT })
	}
	return err
}

// Relay passes output m, with new data, to the terminal's own connection. Its
// completion, if its mode asks for one, comes to p.
func (p *Program) Relay(ctx context.Context, m *Message, data []byte) error {
	if m.Type != TypeOutput {
		return Invalid("only output that came to a multiplexer can be relayed")
	}
	l := letter{
		Envelope: Envelope{Mode: m.Mode, Tags: m.Tags, call: m.call, replyTo: m.replyTo, Origin: m.From}, from: p.addr, size: len(data),
		terminal: terminalOptions{session: m.Session, priority: m.Priority, request: m.Request, direct: true},
	}
	err := p.insist(ctx, m.To, func() error {
		_, err := p.transmit(m.To, l, data)
		return err
	})
	if err == nil {
		p.a.tally(m.To, func(ltt *tables.LTT) *uint32 {
			if m.Request == Write {
				return &ltt.LTTXCT
			}
			return &ltt.LTCWCT
		})
	}
	return err
}

// Complete tells the first sender of m, if its mode asks, what became of it. m is
// output that p has dealt with itself, or the completion of what p relayed.
func (p *Program) Complete(ctx context.Context, m *Message, status int16, data []byte) error {
	original := *m
	switch {
	case m.Type == TypeCompletion && m.Origin != 0:
		original.From, original.To, original.Origin = m.Origin, m.From, 0
	case m.Type != TypeOutput:
		return Invalid("only output that came to a multiplexer, or the completion of what it relayed, can be completed")
	}
	if p.post.isClosed() {
		return ErrClosed
	} else if err := checkTerminalSize(len(data)); err != nil {
		return err
	}
	if status != 0 {
		p.a.tally(original.To, func(ltt *tables.LTT) *uint32 { return &ltt.LTERCT })
	}
	if original.Mode&modeWithData == 0 {
		data = nil
	}
	original.Type = typeTransmit
	l, to := original.response(status)
	l.size = len(data)
	uncounted := status != 0 && m.Type == TypeOutput // The exchange counts what was relayed.
	return p.insist(ctx, to, func() (err error) {
		if uncounted { // First, so that whoever hears of the failure finds it counted.
			p.a.count(countFailedOutput, 1)
			uncounted = false
		}
		if original.wantsResponse(status) {
			_, err = p.post.send(to, &l, data)
		}
		if errors.Is(err, ErrStale) || indirect(err) {
			p.a.count(countLateReplies, 1)
			err = nil
		}
		return err
	})
}

// Group returns a terminal that is now on the connection that the input or status
// in hand came by. Its sender may have been regrouped or deleted since.
func (rc *Receiver) Group() (addr Addr, err error) {
	m := &rc.r.held
	err = rc.r.a.query(func(s snapshot) error {
		ptts := s.block.PTTs()
		if int(m.circuit) >= len(ptts) || uint8(get(s, &ptts[m.circuit].Life)) != m.life {
			return stale(m.From)
		}
		addr = newAddr(s.node, get(s, &ptts[m.circuit].PTZLU), uint32(get(s, &ptts[m.circuit].PTZCS)))
		return nil
	})
	return addr, err
}

// A LogicalState is what a multiplexer needs to know of a terminal.
type LogicalState struct {
	Address [10]byte
	Flags   uint16 // LTSTAT.
	Parts   int    // In its holding queue 0.
	Spoiled bool   // A part of the message under way has been dropped.
	Last    Stamp  // Of the input that last changed those two.
}

// LogicalState reads a terminal's LTT.
func (a *Attachment) LogicalState(addr Addr) (state LogicalState, err error) {
	err = a.onTerminal(addr, func(s snapshot, t terminal) error {
		q := get(s, &t.ltt.LTHLDQ)
		state = LogicalState{get(s, &t.ltt.LTADDR), get(s, &t.ltt.LTSTAT), int(q.QNMSG), q.QFLAG&flagSpoiled != 0, Stamp(q.QFDATA)}
		return nil
	})
	return state, err
}

// CountDropped counts input that a multiplexer could not pass on.
func (a *Attachment) CountDropped(addr Addr) {
	a.tally(addr, func(ltt *tables.LTT) *uint32 { return &ltt.LTERCT })
	if a.enter(true) == nil {
		a.count(countUnheard, 1)
		a.life.RUnlock()
	}
}
