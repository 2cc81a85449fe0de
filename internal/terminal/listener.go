package terminal

import (
	"context"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/tables"
)

// A ListenerAction is what ControlListener does.
type ListenerAction int

// The actions.
const (
	ListenerRestart ListenerAction = iota + 1 // Stop it, if it is running, and start it.
	ListenerStop
	ListenerStart
)

// ListenerName names a listener in messages.
func ListenerName(id int, socket bool) string {
	if socket {
		return fmt.Sprint("SOCKET listener ", id)
	}
	return fmt.Sprint("listener ", id)
}

func (s View) findListener(id int, socket bool) (int, error) {
	for i := range s.Tables.Ports() {
		p := &s.Tables.Ports()[i]
		if get(s, &p.Kind) == tables.PortListener && int(get(s, &p.ListenerID)) == id && (get(s, &p.Framing) == tables.FramingUSP) == socket {
			return i, nil
		}
	}
	return 0, errs.NotFound.Errorf("there is no %s; zmon show listeners lists them", ListenerName(id, socket))
}

// ControlListener restarts, stops or starts all that has one listener ID. SOCKET
// names are numbered apart. If a monitor is running and cannot open one of the
// listener's addresses, the change stands and the error says why.
func (ts *Terminals) ControlListener(ctx context.Context, id int, socket bool, action ListenerAction) error {
	if action < ListenerRestart || action > ListenerStart {
		return errs.Invalid.Errorf("%d is not an action; restart, stop or start the listener", action)
	}
	var port *tables.Port
	err := ts.request(ctx, func(e Edit) (Event, error) {
		i, err := e.findListener(id, socket)
		if err != nil {
			return Event{}, err
		}
		port = &ts.core.Tables.Ports()[i]
		flags := port.Flags &^ tables.PortDisabled
		if action == ListenerStop {
			flags |= tables.PortDisabled
		}
		set(e, &port.Flags, flags)
		// A stop counts too, so that it drops the connections even if the monitor sees only the next start.
		if action != ListenerStart {
			set(e, &port.Restarts, port.Restarts+1)
		}
		return Event{ClassPort, int32(port.Interface)<<8 | int32(port.Number)}, nil
	})
	if err != nil || action == ListenerStop {
		return err
	}
	var now tables.Port
	if ts.Query(func(s View) error { now = get(s, port); return nil }) == nil && now.State == tables.PortDown {
		return errs.Unavailable.Errorf("%s is started, but not all of it can be opened yet: %s", ListenerName(id, socket), tables.Text(now.Problem[:]))
	}
	return nil
}
