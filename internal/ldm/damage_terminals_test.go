package ldm

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/zcomrt/zcom/tables"
)

// An ordeal is the use of a furnished branch that may be damaged.
type ordeal struct {
	*Attachment
	t  *testing.T
	ok func(error) bool
	p  *Program
}

func errOf[T any](_ T, err error) error { return err }

// briefly is for calls that wait for room, which damage can take away for good.
func (o ordeal) briefly(call func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Millisecond)
	defer cancel()
	if err := call(ctx); !errors.Is(err, context.DeadlineExceeded) {
		o.ok(err)
	}
}

// find returns the zero Addr, which every call refuses, if name has been lost.
func (o ordeal) find(name string) Addr {
	addr, err := o.Lookup(name)
	o.ok(err)
	return addr
}

// readTables makes the calls that an observer can.
func (o ordeal) readTables() {
	list, err := o.Terminals()
	o.ok(err)
	for _, addr := range list {
		o.ok(errOf(o.Terminal(addr)))
		o.ok(errOf(o.Group(addr)))
		o.ok(errOf(o.FindLogical(addr, nil)))
		o.ok(errOf(o.FindPhysical(addr, func(*tables.PTT) bool { return true })))
		o.ok(errOf(o.Subscribers(addr, RoleNormal)))
		o.ok(errOf(o.LogicalState(addr)))
		o.ok(errOf(o.Parts(addr)))
	}
	o.ok(errOf(o.ReadTables()))
	o.ok(errOf(o.Port(0, 1)))
	o.ok(errOf(o.Subscribers(Events, RoleNormal)))
}

// useTerminals makes the rest, unless each would wait two seconds for a process that is not there.
func (o ordeal) useTerminals() {
	var err error
	if _, locked := o.control.tableLock.Holder(); locked || o.control.monitor.Load() != 0 {
		return
	}
	if o.p, err = o.Open("LEFT", OpenOptions{}); !o.ok(err) {
		return
	}
	defer o.p.Close()
	o.send()
	o.amendData()
	if o.ok(o.AllowReconfiguration(true)) {
		o.reconfigure()
	}
	if o.ok(o.BecomeMonitor()) {
		o.serve()
	}
	o.multiplex()
	o.ok(o.DeleteTopic("NEWS"))
}

func (o ordeal) send() {
	for _, name := range []string{"NEWS", "1", "2", "3"} {
		for _, size := range []int{8, 900} {
			o.ok(o.p.TrySend(o.find(name), make([]byte, size), SendOptions{Mode: 7}))
		}
	}
	o.ok(o.p.TrySend(o.find("2"), nil, SendOptions{request: Clear}))
	o.ok(o.Announce(Event{Class: firstUserClass}))
}

func (o ordeal) amendData() {
	one, four := o.find("1"), o.find("4")
	for _, source := range []Addr{one, o.find("NEWS"), Events} {
		o.ok(o.p.Unsubscribe(source, RoleNormal))
		o.ok(o.p.Subscribe(source, RoleNormal, Subscriber{Addr: o.p.addr}))
	}
	o.ok(o.Put(one, 1, make([]byte, 600)))
	for range 4 {
		o.ok(errOf(o.Get(one, 1)))
	}
	o.ok(o.AddPart(four, 2, nil))
	o.ok(o.DropParts(four, 3, false))
	o.ok(o.Update(one, false, lttSize, make([]byte, 16)))
	o.ok(o.Update(one, true, pttUser, make([]byte, 4)))
	o.ok(o.SetTerminalLimit(one, Holding+1, 9))
	o.ok(o.SetLogicalState(four, tables.StateUp, 0))
	o.ok(o.SetMultiplexing(four, true, true))
	o.ok(errOf(o.StorageLabel(1, "MORE", 8)))
	o.ok(errOf(o.QueueLabel(1, "MORE")))
}

func (o ordeal) reconfigure() {
	ctx := o.t.Context()
	o.ok(o.SetPort(ctx, PortConfig{Number: 2}))
	o.ok(o.SetDefaults(ctx, Defaults{Title: "Damaged"}))
	o.ok(errOf(o.AddTerminal(ctx, TerminalConfig{})))
	o.ok(errOf(o.AddTerminal(ctx, TerminalConfig{Beside: o.find("3")})))
	o.ok(o.MoveTerminal(ctx, o.find("3"), 0, 0))
	o.ok(o.Regroup(ctx, o.find("4"), o.find("1")))
	o.ok(o.DeleteTerminal(ctx, o.find("4")))
	o.ok(o.DeleteTerminal(ctx, o.find("2")))
}

// serve does as the gateway does, until the output runs out.
func (o ordeal) serve() {
	x, parcels, err := o.OpenExchange()
	if !o.ok(err) {
		return
	}
	_, places := x.Survey()
	x.Obeyed()
	impatient, cancel := context.WithCancel(context.Background())
	cancel()
	for n := 0; err == nil; n++ {
		if n > len(o.mem) {
			o.t.Fatal("the output has no end")
		}
		if _, err = x.Next(impatient); err != nil {
			break
		}
		if n%2 == 0 {
			x.Finish(0)
		} else if p, err := x.Park(0); o.ok(err) {
			parcels = append(parcels, p)
		} else {
			x.Finish(StatusDown)
		}
	}
	if !errors.Is(err, context.Canceled) && !errors.Is(err, ErrReshaped) {
		o.ok(err)
	}
	x.Recount()
	for _, p := range parcels {
		x.Settle(p, int16(x.Output(p).Circuit))
	}
	for _, at := range places {
		session := x.Connected(at.Circuit, netip.AddrPort{})
		o.briefly(func(ctx context.Context) error {
			_, mark, err := x.Input(ctx, Input{Place: at, Session: session, Data: make([]byte, 900)})
			x.Consumed(mark)
			return errors.Join(err, x.Announce(ctx, at, session, StatusIsDown))
		})
		x.Ended(at.Circuit)
	}
}

// multiplex passes on whatever LEFT has that a multiplexer could.
func (o ordeal) multiplex() {
	three := o.find("3")
	for range 30 {
		m, err := tryRead(o.p)
		if !o.ok(err) {
			return
		}
		o.briefly(func(ctx context.Context) error {
			switch m.Type {
			case TypeInput:
				return o.p.Deliver(ctx, &m, three, m.Data)
			case TypeOutput:
				return errors.Join(o.p.Relay(ctx, &m, m.Data), o.p.Complete(ctx, &m, StatusDown, m.Data))
			}
			return nil
		})
	}
}
