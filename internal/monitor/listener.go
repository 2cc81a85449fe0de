package monitor

import (
	"context"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// ControlListener restarts, stops or starts all that has one class and one listener ID.
func ControlListener(ctx context.Context, sys *zcom.System, id int, socket bool, action zcom.ListenerAction, remark Remark) error {
	if err := sys.ControlListener(ctx, id, socket, action); err != nil || action == zcom.ListenerStop {
		return err
	}
	return withCore(sys, ldm.Observe, func(core *ldm.Attachment) error {
		v, err := Look(core)
		if err == nil && !v.served {
			remark(fmt.Sprintf("no monitor is running, so %s takes no calls until %s", ldm.ListenerName(id, socket), command(core.Location, "start")))
		}
		return err
	})
}
