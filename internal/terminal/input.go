package terminal

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// An Input is a message for a PTT's receivers.
type Input struct {
	Place
	Session uint32
	Control bool // For the control receivers.
	Data    []byte
}

// Input gives input to every receiver, waiting for room. It reports whether there was a
// receiver, and the message's place in the queue of the first receiver that is not lossy.
func (srv *Server) Input(ctx context.Context, in Input) (delivered bool, m queue.Mark, err error) {
	return srv.input(ctx, srv.client, in)
}

// Ask is Input for input that is likely to be answered within microseconds. If Next is asleep, Ask takes its place for
// that long, so that the answer wakes nobody. It gives handle the PTT's next output, and any that comes before that.
// handle must Finish or Spool each without waiting, and its error is returned by Next.
func (srv *Server) Ask(ctx context.Context, in Input, handle func(Output) error) (delivered bool, m queue.Mark, err error) {
	err = ErrMustWait
	srv.receiver.StandIn(func() bool {
		delivered, m, err = srv.input(ctx, srv.hasty, in)
		return delivered && err == nil
	}, func() bool {
		if err := srv.take(); err != nil {
			return !errors.Is(err, errs.Empty) // Next meets any other error again.
		}
		out := srv.inHand()
		srv.failure = handle(out)
		return out.PTT == in.PTT || srv.failure != nil
	})
	if errors.Is(err, ErrMustWait) { // No output is taken during a stand-in, so any wait comes after it.
		return srv.Input(ctx, in)
	}
	return delivered, m, err
}

// ErrMustWait refuses input that a hasty Client brings, and that cannot be dealt with at once. Nothing has been done.
var ErrMustWait = errors.New("the input must wait")

// Hasty reports whether the Client must not wait.
func (c *Client) Hasty() bool { return c.hasty }

// Multicast is its Program's, except that a hasty Client gets ErrMustWait rather than wait for room.
func (c *Client) Multicast(ctx context.Context, find queue.Finder, h *msg.Outgoing, data []byte) (queue.Receipt, error) {
	if !c.hasty || ctx.Err() != nil {
		return c.p.Multicast(ctx, find, h, data)
	}
	r, err := c.p.TryMulticast(find, h, data)
	if queue.NoRoom(err) {
		err = ErrMustWait
	}
	return r, err
}

func (srv *Server) input(ctx context.Context, by *Client, in Input) (delivered bool, m queue.Mark, err error) {
	h := msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeInput, Request: msg.Read, Session: in.Session}}
	if in.Control {
		h.Request = msg.ControlWrite
	}
	// Count first, so that a receiver finds the input counted.
	received := &srv.ts.core.Tables.PTTs()[in.PTT].PTRXCT
	atomic.AddUint32(received, 1)
	receipt, err := srv.broadcast(ctx, by, in, &h)
	if err != nil {
		uncount(received)
	} else if !receipt.Delivered && !in.Control {
		srv.ts.core.Count(queue.CountUnheard, 1)
	}
	return receipt.Delivered, receipt.Mark, err
}

// Announce tells a PTT's receivers that its connection has come up (status 0) or gone down.
func (srv *Server) Announce(ctx context.Context, at Place, session uint32, status int16) error {
	_, err := srv.broadcast(ctx, srv.client, Input{Place: at, Session: session},
		&msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeStatus, Status: status, Session: session}})
	return err
}

func (srv *Server) broadcast(ctx context.Context, by *Client, in Input, h *msg.Outgoing) (queue.Receipt, error) {
	if h.From = srv.Routable(in.Place); h.From != 0 {
		if r, taken, err := srv.ts.logins.RouteInput(ctx, by, *h, in.Data); taken || err != nil {
			return r, err
		}
	}
	ptt := &srv.Tables().PTTs()[in.PTT]
	return by.Multicast(ctx, func(snapshot queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
		s := srv.ts.View(snapshot)
		if get(s, &ptt.Life) != in.Life {
			return list, nil
		}
		h.From = s.addrOf(in.PTT)
		s.MarkInput(h, in.PTT)
		return s.Members(list, s.inputAudience(in.PTT, in.Control))
	}, h, in.Data)
}

// MarkInput records in h the PTT that input comes by, since the terminal may be regrouped before the input is read.
func (s View) MarkInput(h *msg.Outgoing, ptt int) { h.PTT, h.Life = uint16(ptt), s.life(ptt) }

// life returns the low byte of a PTT's Life, which is what messages carry.
func (s View) life(ptt int) uint8 { return uint8(get(s, &s.Tables.PTTs()[ptt].Life)) }

// addrOf returns the address that a PTT's input comes from.
func (s View) addrOf(index int) msg.Addr {
	ptt := &s.Tables.PTTs()[index]
	return msg.NewAddr(s.Node, get(s, &ptt.PTZLU), uint32(get(s, &ptt.PTZCS)))
}

// Routable returns the terminal at a place if the log processor should see its input there, or 0. That needs
// a log processor, and a terminal with no inbound multiplexer, which would call the log processor itself.
func (srv *Server) Routable(at Place) (addr msg.Addr) {
	if len(srv.Tables().WGTA()) == 0 {
		return 0
	}
	_ = srv.ts.Inspect(func(s View) error { // Damage is for the audit to report.
		ptt := &s.Tables.PTTs()[at.PTT]
		t, err := s.At(get(s, &ptt.PTZLU))
		if addr = t.Addr; err != nil || addr == 0 || get(s, &ptt.Life) != at.Life || get(s, &t.LTT.LTFLAG)&tables.LTFlagIMX != 0 {
			addr = 0
		}
		return err
	})
	return addr
}

// Consumed reports whether the input at m has been read.
func (srv *Server) Consumed(m queue.Mark) bool { return srv.ts.core.Consumed(m) }

// Unread returns how many messages, from all terminals, wait for the receiver of the input at m.
func (srv *Server) Unread(m queue.Mark) int { return srv.ts.core.LaneBacklog(m) }

// A Role is which of a terminal's traffic a receiver gets. The numbers are HP's.
type Role uint8

// The roles.
const (
	RoleNormal   Role = iota // Input and status.
	RoleInbound              // Input and status, before they are demultiplexed.
	RoleOutbound             // What others send to the terminal.
	RoleControl
)

// Audience returns where a terminal's receivers in a role are kept.
func (s View) Audience(t Ref, role Role) (queue.Audience, error) {
	flags := get(s, &t.LTT.LTFLAG)
	switch in := flags&tables.LTFlagIMX != 0; {
	case role == RoleNormal && in:
		return queue.Audience{Primary: &t.LTT.LTZPRCVR, Shared: &t.LTT.LTZSHRCVRS}, nil
	case role == RoleNormal, role == RoleInbound && in:
		return s.inputAudience(t.PTTIndex, false), nil
	case role == RoleOutbound && flags&tables.LTFlagOMX != 0:
		return queue.Audience{Primary: &t.LTT.LTZMXP}, nil
	case role == RoleControl:
		return s.inputAudience(t.PTTIndex, true), nil
	}
	return queue.Audience{}, errs.Invalid.Errorf(
		"terminal %s is not multiplexed in that direction; define it with Lterm, or turn multiplexing on", s.Label(t)).WithCode(errs.CodeRole)
}

// inputAudience returns the receivers of a PTT's input, or of its control input. A slave has its master's too.
func (s View) inputAudience(index int, control bool) (of queue.Audience) {
	receivers := func(ptt *tables.PTT) (*tables.Addr, *uint64) {
		if control {
			return &ptt.PTZPCTL_RCVR, &ptt.PTZSHCTLRCVRS
		}
		return &ptt.PTZPRCVR, &ptt.PTZSHRCVRS
	}
	of.Primary, of.Shared = receivers(&s.Tables.PTTs()[index])
	if record := s.lterm(index); record != nil {
		if master, err := s.At(get(s, &record.Master)); err == nil && master.Addr != 0 { // The audit reports a broken link.
			of.Fallback, of.Extra = receivers(master.PTT)
		}
	}
	return of
}

// AudienceAt is Audience for an address. An alias has no input of its own, so it gets its primary's Audience.
func (s View) AudienceAt(addr msg.Addr, role Role) (queue.Audience, error) {
	t, err := s.Primary(addr)
	if err != nil {
		return queue.Audience{}, err
	}
	return s.Audience(t, role)
}

func (s View) receives(of queue.Audience, addr msg.Addr) bool {
	members, _ := s.Members(nil, of) // The next input reports any damage.
	return slices.ContainsFunc(members, func(m queue.Subscriber) bool { return m.Addr == addr })
}

// uncount subtracts one from counter, unless the counter has been reset since it was raised.
func uncount(counter *uint32) {
	for n := atomic.LoadUint32(counter); n != 0 && !atomic.CompareAndSwapUint32(counter, n, n-1); {
		n = atomic.LoadUint32(counter)
	}
}
