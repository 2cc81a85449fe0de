package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
)

// This file stops a system that has a data folder.

// flushTime is how long a stop waits for the data folder to be written.
const flushTime = monitorExitTimeout

// whileWritten calls stop with core's data folder being written, if it has one: by its monitor, or else by this process.
// With bestEffort, it calls stop even if the folder cannot be opened.
func whileWritten(core *ldm.Attachment, bestEffort bool, stop func() error) error {
	if !core.HasDataFolder() || core.Holder(queue.ScribeRole) >= 0 {
		return stop()
	}
	f, err := openFolder(core.Location, core.DataFolder())
	if err == nil {
		if err = f.adopt(core); err == nil {
			err = f.write(core, slog.New(slog.DiscardHandler))
		}
	}
	if err != nil && !bestEffort {
		return errors.Join(fmt.Errorf("%w\nsystem %q has not been stopped; --save FILE keeps its messages without the folder", err, core.System), f.close())
	}
	err = stop()
	if failed := f.close(); !bestEffort {
		return errors.Join(err, failed)
	}
	return err
}

// stopOnceWritten is Attachment.Stop, but first has the data folder written, so that what that keeps is no reason to refuse.
func stopOnceWritten(core *ldm.Attachment, policy queue.StopPolicy) (census queue.Census, err error) {
	for range 3 { // A message may come between the two.
		ctx, cancel := context.WithTimeout(context.Background(), flushTime)
		failed := core.TryFlush(ctx)
		cancel()
		if census, err = core.Stop(policy); err != nil || census.Stopped || !census.Unsynced || census.Queued > census.Durable {
			return census, err
		} else if errors.Is(failed, errs.NotSynced) {
			return census, errs.Busy.Errorf("system %q has messages that are not yet in its data folder (%v); "+
				"mend that, or keep them with --save FILE", core.System, causeOf(core, failed))
		}
	}
	return census, errs.Busy.New("messages keep being sent; stop the senders first")
}

// keptInFolder says what a system that has been stopped has left in its data folder.
func keptInFolder(core *ldm.Attachment, census queue.Census) string {
	text := fmt.Sprintf("its tables and %s are kept, and %s brings them back",
		monitor.Count(census.Durable, "durable message"), monitor.Command(core.Location, "start --data "+monitor.ShellWord(core.DataFolder())))
	if census.Unsynced {
		text += ", but for any that had not reached the disk"
	}
	return text
}

// causeOf says why a flush has failed. An archive that cannot be written only makes it time out.
func causeOf(core *ldm.Attachment, failed error) string {
	archives, _ := core.Archives.List() // There is the flush's own error to fall back on.
	for _, a := range archives {
		if a.Trouble != "" {
			return fmt.Sprintf("archive %q: %s", a.Name, a.Trouble)
		}
	}
	if errors.Is(failed, context.DeadlineExceeded) {
		return fmt.Sprintf("nothing has been synced for %v, so the monitor is stopped or the disk is stuck", flushTime)
	}
	return queue.DiskCause(failed).Error()
}
