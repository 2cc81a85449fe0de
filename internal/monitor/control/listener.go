package control

import (
	"context"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/terminal"
)

// Listener restarts, stops or starts a listener: all the endpoints that share one class and one listener ID.
func Listener(ctx context.Context, sys *zcom.System, id int, socket bool, action zcom.ListenerAction, remark monitor.Remark) error {
	if err := sys.ControlListener(ctx, id, socket, action); err != nil || action == zcom.ListenerStop {
		return err
	}
	return monitor.WithCore(sys, ldm.Observe, func(core *ldm.Attachment) error {
		v, err := show.Look(core)
		if err == nil && !v.MonitorRunning {
			remark(fmt.Sprintf("no monitor is running, so %s takes no calls until %s", terminal.ListenerName(id, socket), monitor.Command(core.Location, "start")))
		}
		return err
	})
}
