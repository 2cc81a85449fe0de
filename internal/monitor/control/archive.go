package control

import (
	"cmp"
	"context"
	"fmt"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
)

// AddArchive makes an archive, or changes its limits.
func AddArchive(ctx context.Context, core *ldm.Attachment, config archive.Config, remark monitor.Remark) error {
	if err := cmp.Or(core.NeedDataFolder("an archive"), diagnose.RequireMonitor(core)); err != nil {
		return err
	} else if err := core.Archives.Add(ctx, config); err != nil {
		return monitor.WordInterrupt(err)
	}
	remark(fmt.Sprintf("archive %q keeps every topic that matches %q", config.Name, config.Pattern))
	return nil
}

// RemoveArchive ends an archive, and deletes its messages.
func RemoveArchive(ctx context.Context, core *ldm.Attachment, name string, remark monitor.Remark) error {
	if err := diagnose.RequireMonitor(core); err != nil {
		return err
	} else if found, err := core.Archives.Remove(ctx, name); err != nil {
		return monitor.WordInterrupt(err)
	} else if !found {
		return archive.NotFound(name)
	}
	remark(fmt.Sprintf("removed archive %q and its messages", name))
	return nil
}
