package ldm

import (
	"context"
	"sync/atomic"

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
func (x *Exchange) Input(ctx context.Context, in Input) (heard bool, m Mark, err error) {
	l := letter{Envelope: Envelope{Type: TypeInput, Request: Read, Session: in.Session}}
	if in.Control {
		l.Request = ControlWrite
	}
	// Counted first, so that a receiver finds it so.
	received := &x.a.block.PTTs()[in.Circuit].PTRXCT
	atomic.AddUint32(received, 1)
	d, err := x.broadcast(ctx, in, &l)
	if err != nil {
		uncount(received)
	} else if !d.heard && !in.Control {
		x.a.count(countUnheard, 1)
	}
	return d.heard, d.mark, err
}

// Announce tells a circuit's receivers that it has come up, with status 0, or gone down.
func (x *Exchange) Announce(ctx context.Context, at Place, session uint32, status int16) error {
	_, err := x.broadcast(ctx, Input{Place: at, Session: session},
		&letter{Envelope: Envelope{Type: TypeStatus, Status: status, Session: session}})
	return err
}

func (x *Exchange) broadcast(ctx context.Context, in Input, l *letter) (d delivery, err error) {
	ptt := &x.a.block.PTTs()[in.Circuit]
	find := func(s snapshot) (audience, error) {
		if get(s, &ptt.Life) != in.Life {
			return audience{}, nil
		}
		l.from = newAddr(s.node, get(s, &ptt.PTZLU), uint32(get(s, &ptt.PTZCS)))
		return s.inputAudience(in.Circuit, in.Control), nil
	}
	if from := x.routable(in.Place); from != 0 {
		l.from = from
		if d, taken, err := x.p.routed(ctx, *l, in.Data); taken || err != nil {
			return d, err
		}
	}
	err = x.p.insist(ctx, 0, func() (err error) {
		d, err = x.p.post.broadcast(find, l, in.Data, nil)
		return err
	})
	return d, err
}

// routable returns the terminal whose input a circuit's is, if the system has a log
// processor and that is not for a multiplexer to say.
func (x *Exchange) routable(at Place) (addr Addr) {
	if len(x.a.rcbs) == 0 {
		return 0
	}
	_ = x.a.inspect(func(s snapshot) error { // Damage is for the audit to report.
		ptt := &s.block.PTTs()[at.Circuit]
		t, err := s.terminalAt(get(s, &ptt.PTZLU))
		if addr = t.addr; err != nil || addr == 0 || get(s, &ptt.Life) != at.Life || get(s, &t.ltt.LTFLAG)&tables.LTFlagIMX != 0 {
			addr = 0
		}
		return err
	})
	return addr
}

// Consumed reports whether the input at m has been read.
func (x *Exchange) Consumed(m Mark) bool { return x.a.consumed(m) }
