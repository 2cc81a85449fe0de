package terminal

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// Adopt makes the Program the multiplexer of member in a role. It fails with errs.Stale
// unless member is still in the same group as the terminal at another.
func (c *Client) Adopt(member, another msg.Addr, role Role) error {
	if c.ts.core.Remote(member) {
		return ErrRemoteMultiplexer
	}
	return c.ts.AmendOne(member, func(e Edit, t Ref) error {
		if other, err := e.Find(another); err != nil || other.PTTIndex != t.PTTIndex {
			return cmp.Or(err, errs.StaleAddr(member))
		}
		of, err := e.AudienceAt(member, role)
		if err != nil {
			return err
		} else if !e.Alive(c.p.Addr()) {
			return errs.StaleAddr(c.p.Addr())
		}
		return e.Change.Subscribe(member, of, queue.Subscriber{Addr: c.p.Addr(), Primary: true})
	})
}

// ErrRemoteMultiplexer refuses a multiplexer for another node's terminal.
var ErrRemoteMultiplexer = errs.Invalid.New("a multiplexer must run on its terminals' node")

// Deliver, Relay and Complete are what a multiplexer does with a message in hand.
// Each keeps the logical terminal's counters.

// countInLTT adds one to a counter in the LTT of the terminal at addr, unless the terminal has been deleted.
func (ts *Terminals) countInLTT(addr msg.Addr, counter func(*tables.LTT) *uint32) {
	if ts.core.Enter(true) != nil {
		return
	}
	defer ts.core.Leave()
	var t Ref
	if ts.Inspect(func(s View) (err error) { t, err = s.Find(addr); return err }) == nil {
		atomic.AddUint32(counter(t.LTT), 1)
	}
}

// Deliver passes input or status m, with new data, to a logical terminal's receivers.
func (c *Client) Deliver(ctx context.Context, m *msg.Message, terminal msg.Addr, data []byte) error {
	if !m.FromTerminal() {
		return errs.Invalid.New("only a terminal's input or status can be delivered")
	}
	if err := CheckSize(len(data)); err != nil {
		return err
	}
	h := msg.Outgoing{Envelope: msg.Envelope{Type: m.Type, Status: m.Status, Request: m.Request, Session: m.Session}, From: terminal}
	audience := func(s View) (of queue.Audience, err error) {
		t, err := s.Find(terminal)
		if err == nil {
			_, err = s.Audience(t, RoleInbound) // Unless it is multiplexed, the input would come back to the caller.
		}
		if err != nil {
			return of, err
		}
		s.MarkInput(&h, t.PTTIndex)
		return s.Audience(t, RoleNormal)
	}
	var r queue.Receipt
	var taken bool
	err := c.ts.Query(func(s View) error { _, err := audience(s); return err })
	if err == nil {
		r, taken, err = c.ts.logins.RouteInput(ctx, c, h, data)
	}
	if err == nil && !taken {
		r, err = c.p.Multicast(ctx, func(s queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
			of, err := audience(c.ts.View(s))
			if err != nil {
				return list, err
			}
			return s.Members(list, of)
		}, &h, data)
	}
	if err != nil || m.Type != msg.TypeInput {
		return err
	} else if !r.Delivered {
		c.ts.core.Count(queue.CountUnheard, 1)
	}
	c.ts.countInLTT(terminal, func(ltt *tables.LTT) *uint32 { return &ltt.LTRXCT })
	return nil
}

// Relay passes output m, with new data, to the terminal's own connection. Its
// completion, if its mode asks for one, comes to the Program. It does not wait for the
// terminal's limits, which m met when it was first sent.
func (c *Client) Relay(ctx context.Context, m *msg.Message, data []byte) error {
	if m.Type != msg.TypeOutput {
		return errs.Invalid.New("only output that came to a multiplexer can be relayed")
	} else if !c.ts.core.IsDevice(m.To) {
		return c.ts.QueryOne(m.To, func(View, Ref) error { return nil }) // Find's error says why m.To is no terminal.
	}
	_, err := c.p.SendItem(ctx, queue.Item{To: m.To, Data: data, Header: msg.Outgoing{
		Envelope: msg.Envelope{Mode: m.Mode, Tags: m.Tags, Call: m.Call, ReplyTo: m.ReplyTo, Origin: m.From, Expires: m.Expires}, From: c.p.Addr(),
		Output: msg.OutputOptions{Session: m.Session, Priority: m.Priority, Request: m.Request, Direct: true},
	}})
	if err == nil {
		c.ts.countInLTT(m.To, func(ltt *tables.LTT) *uint32 {
			if m.Request == msg.Write {
				return &ltt.LTTXCT
			}
			return &ltt.LTCWCT
		})
	}
	return err
}

// Complete sends the response that output's mode asks for to its original sender. m is either output
// that the Program has dealt with itself, or the completion of output that the Program relayed.
func (c *Client) Complete(ctx context.Context, m *msg.Message, status int16, data []byte) error {
	original := *m
	switch {
	case m.Type == msg.TypeCompletion && m.Origin != 0:
		original.From, original.To, original.Origin = m.Origin, m.From, 0
	case m.Type != msg.TypeOutput:
		return errs.Invalid.New("only output that came to a multiplexer, or the completion of what it relayed, can be completed")
	}
	if err := cmp.Or(c.p.CheckOpen(), CheckSize(len(data)), ctx.Err()); err != nil {
		return err
	} else if err := c.ts.core.Enter(false); err != nil { // It tells a stop from a Close that has just come.
		return err
	}
	c.ts.core.Leave()
	if status != 0 { // Count first, so that whoever hears of the failure finds it counted.
		c.countFailure(original.To, status, m.Type != msg.TypeOutput)
	}
	if original.Type = msg.TypeTransmit; !original.WantsResponse(status) {
		return nil
	} else if original.Mode&msg.ModeWithData == 0 {
		data = nil
	}
	h, to := original.Response(status)
	_, err := c.p.SendItem(ctx, queue.Item{To: to, Header: h, Data: data, Policy: queue.SkipIfGone})
	return err
}

// countFailure counts a logical terminal's output that was not written. The Server has counted what was relayed, but not in the LTT.
func (c *Client) countFailure(terminal msg.Addr, status int16, relayed bool) {
	counter := queue.CountExpired
	if status != msg.StatusExpired {
		counter = queue.CountFailedOutput
		c.ts.countInLTT(terminal, func(ltt *tables.LTT) *uint32 { return &ltt.LTERCT })
	}
	if !relayed {
		c.ts.core.Count(counter, 1)
	}
}

// GroupOf returns a terminal that is now on the PTT that input or status m came by. m.From
// will not do, since that terminal may have been regrouped or deleted.
func (ts *Terminals) GroupOf(m *msg.Message) (addr msg.Addr, err error) {
	err = ts.Query(func(s View) error {
		if int(m.PTT) >= len(s.states) || s.life(int(m.PTT)) != m.Life {
			return errs.StaleAddr(m.From)
		}
		addr = s.addrOf(int(m.PTT))
		return nil
	})
	return addr, err
}

// A LogicalState is what a multiplexer needs to know of a terminal.
type LogicalState struct {
	Address [10]byte
	Flags   uint16      // LTSTAT.
	Parts   int         // How many wait in holding queue 0.
	Spoiled bool        // A part of the message under way has been dropped.
	Last    queue.Stamp // The stamp of the input that last changed Parts or Spoiled.
}

// LogicalState reads a terminal's LTT.
func (ts *Terminals) LogicalState(addr msg.Addr) (state LogicalState, err error) {
	err = ts.QueryOne(addr, func(s View, t Ref) error {
		q := get(s, &t.LTT.LTHLDQ)
		state = LogicalState{get(s, &t.LTT.LTADDR), get(s, &t.LTT.LTSTAT), int(q.QNMSG), q.QFLAG&flagSpoiled != 0, queue.Stamp(q.QFDATA)}
		return nil
	})
	return state, err
}

// CountDropped counts input that a multiplexer could not pass on.
func (ts *Terminals) CountDropped(addr msg.Addr) {
	ts.countInLTT(addr, func(ltt *tables.LTT) *uint32 { return &ltt.LTERCT })
	ts.core.Count(queue.CountUnheard, 1)
}
