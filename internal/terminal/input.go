package terminal

import (
	"context"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// An Input is what a circuit's receivers are to be given.
type Input struct {
	Place
	Session uint32
	Control bool // For the control receivers.
	Data    []byte
}

// Input gives input to every receiver, waiting for room. It reports whether there
// was any, and where the first that is not lossy has it.
func (x *Server) Input(ctx context.Context, in Input) (heard bool, m queue.Mark, err error) {
	h := msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeInput, Request: msg.Read, Session: in.Session}}
	if in.Control {
		h.Request = msg.ControlWrite
	}
	// Counted first, so that a receiver finds it so.
	received := &x.ts.core.Tables.PTTs()[in.PTT].PTRXCT
	atomic.AddUint32(received, 1)
	d, err := x.broadcast(ctx, in, &h)
	if err != nil {
		uncount(received)
	} else if !d.Delivered && !in.Control {
		x.ts.core.Count(queue.CountUnheard, 1)
	}
	return d.Delivered, d.Mark, err
}

// Announce tells a circuit's receivers that it has come up, with status 0, or gone down.
func (x *Server) Announce(ctx context.Context, at Place, session uint32, status int16) error {
	_, err := x.broadcast(ctx, Input{Place: at, Session: session},
		&msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeStatus, Status: status, Session: session}})
	return err
}

func (x *Server) broadcast(ctx context.Context, in Input, h *msg.Outgoing) (queue.Receipt, error) {
	if h.From = x.Routable(in.Place); h.From != 0 {
		if r, taken, err := x.ts.logins.RouteInput(ctx, x.client, *h, in.Data); taken || err != nil {
			return r, err
		}
	}
	ptt := &x.Tables().PTTs()[in.PTT]
	return x.client.p.Multicast(ctx, func(snapshot queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
		s := x.ts.View(snapshot)
		if get(s, &ptt.Life) != in.Life {
			return list, nil
		}
		h.From = s.addrOf(in.PTT)
		s.MarkInput(h, in.PTT)
		return s.Members(list, s.inputAudience(in.PTT, in.Control))
	}, h, in.Data)
}

// MarkInput records in h which PTT it comes by. A terminal can change that while its input waits.
func (s View) MarkInput(h *msg.Outgoing, ptt int) { h.PTT, h.Life = uint16(ptt), s.life(ptt) }

// life returns the low byte of a PTT's Life, which is what messages carry.
func (s View) life(ptt int) uint8 { return uint8(get(s, &s.Tables.PTTs()[ptt].Life)) }

// addrOf returns the address that a PTT's input comes from.
func (s View) addrOf(index int) msg.Addr {
	ptt := &s.Tables.PTTs()[index]
	return msg.NewAddr(s.Node, get(s, &ptt.PTZLU), uint32(get(s, &ptt.PTZCS)))
}

// Routable returns the terminal whose input a circuit's is, if the system has a log
// processor and that is not for a multiplexer to say.
func (x *Server) Routable(at Place) (addr msg.Addr) {
	if len(x.Tables().WGTA()) == 0 {
		return 0
	}
	_ = x.ts.Inspect(func(s View) error { // Damage is for the audit to report.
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
func (x *Server) Consumed(m queue.Mark) bool { return x.ts.core.Consumed(m) }
