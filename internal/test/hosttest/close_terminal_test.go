package hosttest

import (
	"cmp"
	"context"
	"errors"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// racersTerminals has a spare for each terminal that a round of the race may leave behind.
const racersTerminals = `Terminal-ZLU 40
Logical-Term 40
Physical-Term 40
Logical-Size 64
Interface-Definition
LOOPBACK 0
Port-Definition
Port 0:0
Port 0:1
Terminal-Definition
Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Desk"
Pterm 0:0 LOOP.TERM 0 0
Lterm 2 LOOP.TERM 01 1000 0 0 0 0 "Till"`

var terminalCalls = map[string]func(x *racer) error{
	"Topic":   func(x *racer) error { return cmp.Or(failure(x.sys.Topic("BRIEF")), x.sys.DeleteTopic("BRIEF")) },
	"Publish": func(x *racer) error { return x.count(x.p.Publish(x.ctx, x.topic, x.data())) },
	"Subscribe": func(x *racer) error {
		err := cmp.Or(x.p.Subscribe(x.desk), failure(x.sys.Subscribers(x.desk, zcom.RoleNormal)), x.p.Unsubscribe(x.desk))
		return closedIfStale(err)
	},
	"Output": func(x *racer) error {
		if !x.mayOutput(10_000) {
			return failure(x.sys.Terminal(x.desk))
		}
		return cmp.Or(x.p.TrySend(x.desk, nil), x.p.Control(x.ctx, x.desk, zcom.RequestActivate, nil))
	},
	"Deliver": func(x *racer) error {
		return x.count(x.p.Deliver(x.ctx, &zcom.Message{Type: zcom.TypeInput}, x.till, x.data()))
	},
	"Relay": func(x *racer) error {
		err := cmp.Or(x.p.Subscribe(x.till, zcom.As(zcom.RoleOutbound)), x.p.Send(x.ctx, x.till, nil))
		if err != nil {
			return closedIfStale(err)
		}
		m, err := x.p.Read(x.ctx)
		if err != nil {
			return err
		}
		if !x.mayOutput(800) {
			return x.p.Complete(x.ctx, m, 0, nil)
		}
		return cmp.Or(x.p.Relay(x.ctx, m, nil), x.p.Complete(x.ctx, m, 0, nil))
	},
	"Terminal": func(x *racer) error {
		return cmp.Or(failure(x.sys.Terminal(x.till)), failure(x.sys.Terminals()), failure(x.sys.Group(x.till)),
			failure(x.sys.Tables()), failure(x.sys.Port(0, 0)), failure(x.sys.FindLogical(x.till, []byte{1})),
			failure(x.sys.FindPhysical(x.till, func(*tables.PTT) bool { return true })))
	},
	"Update": func(x *racer) error {
		return cmp.Or(x.sys.UpdateLogical(x.desk, 400, []byte{1}), x.sys.UpdatePhysical(x.desk, 368, []byte{1}),
			x.sys.SetMultiplexing(x.till, true, true), x.sys.SetTerminalLimit(x.desk, zcom.QueueLow, 5))
	},
	"Labels": func(x *racer) error {
		return cmp.Or(failure(x.sys.StorageLabel(1, "L", 8)), failure(x.sys.QueueLabel(1, "L")))
	},
	"Held": func(x *racer) error {
		return cmp.Or(x.sys.PutHeld(x.desk, 1, x.data()), failure(x.sys.GetHeld(x.desk, 1)))
	},
	"AddTerminal": func(x *racer) error {
		added, err := x.sys.AddTerminal(x.ctx, zcom.TerminalConfig{Beside: x.till})
		if err != nil {
			return err
		}
		return cmp.Or(x.sys.Regroup(x.ctx, added, x.desk), x.sys.MoveTerminal(x.ctx, added, 0, 1), x.sys.DeleteTerminal(x.ctx, added))
	},
	"SetPort": func(x *racer) error {
		return cmp.Or(x.sys.SetPort(x.ctx, zcom.PortConfig{}), x.sys.SetDefaults(x.ctx, zcom.Defaults{}), x.sys.AllowReconfiguration(true))
	},
	"Announce": func(x *racer) error {
		return closedIfStale(cmp.Or(x.p.Subscribe(zcom.Events()), x.sys.Announce(zcom.Event{Class: 1000}), failure(x.p.Read(x.ctx))))
	},
}

// mayOutput rations a round's output. No driver takes any, so a round whose closer
// was slow to run would otherwise use up the terminal's share of the pool, and the
// next round would wait for room in its run-up, where nothing closes it.
func (x *racer) mayOutput(ration int) bool {
	x.outputs++
	return x.outputs <= ration
}

// closedIfStale allows for Delete, which ends the queue, and with it any part as a
// multiplexer, before it ends the Program.
func closedIfStale(err error) error {
	if errors.Is(err, zcom.ErrStale) || errors.Is(err, zcom.ErrUnavailable) {
		return zcom.ErrClosed
	}
	return err
}

// A closingContext closes an attachment in the middle of a call, when that asks whether its context has ended.
type closingContext struct {
	context.Context
	sys *zcom.System
}

func (c closingContext) Err() error { return c.sys.Close() }

// A closed attachment sees zeros in the place of the segment, and zeros look like a stopped system.
func TestCloseDuringCompleteIsNotTakenForAStop(t *testing.T) {
	w := rig.New(t)
	sys := w.Attach()
	p, err := sys.Open("")
	rig.OK(t, err)
	rig.Fails(t, p.Complete(closingContext{w.Ctx, sys}, &zcom.Message{Type: zcom.TypeOutput}, 0, nil), zcom.ErrClosed)
}
